"""Kernels over the rows of a matrix M, which is A or its transpose. All sums are float64.

Rows go four at a time, so that the vector is read once for four of them and four streams are in
flight. The last row is repeated to fill a short group.
"""

from __future__ import annotations

import numpy as np

from .._base.jit import Array, generic, kernel, leaf

# Compiled callers pass np.int64(0): a bare 0 would be a literal, and compile a second copy.
Offset = int | np.int64
Four = tuple[float, float, float, float]
_STRETCH = 768  # entries of four rows that stay in the first cache


@leaf
def dot_rows(M: Array, rows: Array, v: Array, out: Array) -> None:
    """Set out[i] = ⟨M[rows[i]], v⟩."""
    for i in range(rows.size - 1, -1, -4):  # backwards: what `add_rows` read last is in the cache
        j, k, h = max(i - 1, 0), max(i - 2, 0), max(i - 3, 0)
        a, b, c, d = M[rows[i]], M[rows[j]], M[rows[k]], M[rows[h]]
        sa = sb = sc = sd = 0.0
        for t in range(v.size):
            sa += a[t] * v[t]
            sb += b[t] * v[t]
            sc += c[t] * v[t]
            sd += d[t] * v[t]
        out[i], out[j], out[k], out[h] = sa, sb, sc, sd


@leaf
def dot_many(M: Array, rows: Array, V: Array, first: int, out: Array, at: int) -> None:
    """Add ⟨M[rows[i]], V[p, first:]⟩ to out[p, at + i].

    With few vectors, BLAS spends most of its time on copying M. Twelve sums fill the registers.
    """
    last = rows.size - 1
    for low in range(0, M.shape[1], _STRETCH):
        for i in range(0, rows.size, 4):
            j, k, h = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = M[rows[i]][low : low + _STRETCH], M[rows[j]][low:]
            c, d = M[rows[k]][low:], M[rows[h]][low:]
            for p in range(0, len(V), 3):
                q, r = min(p + 1, len(V) - 1), min(p + 2, len(V) - 1)
                u, v, w = V[p][first + low :], V[q][first + low :], V[r][first + low :]
                x = y = z = (0.0, 0.0, 0.0, 0.0)
                for t in range(a.size):
                    entries = a[t], b[t], c[t], d[t]
                    x, y, z = (
                        _plus(x, u[t], entries),
                        _plus(y, v[t], entries),
                        _plus(z, w[t], entries),
                    )
                _add_four(out[p][at + i : at + rows.size], x)
                if q > p:
                    _add_four(out[q][at + i : at + rows.size], y)
                if r > q:
                    _add_four(out[r][at + i : at + rows.size], z)


@leaf
def add_many(
    M: Array, rows: Array, low: int, X: Array, first: int, out: Array, at: int, size: int
) -> None:
    """Add Σ X[p, first + i]·M[rows[i], low : low + size] to out[p, at : at + size]."""
    last = rows.size - 1
    for t in range(0, size, _STRETCH):
        width = min(_STRETCH, size - t)
        for i in range(0, rows.size, 4):
            j, k, h = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = M[rows[i]][low + t :], M[rows[j]][low + t :]
            c, d = M[rows[k]][low + t :], M[rows[h]][low + t :]
            for p in range(0, len(X) - 1, 2):
                x, y = _at(X[p][first:], i, j, k, h), _at(X[p + 1][first:], i, j, k, h)
                u, v = out[p][at + t :], out[p + 1][at + t :]
                for s in range(width):
                    entries = a[s], b[s], c[s], d[s]
                    u[s], v[s] = _mix(u[s], x, entries), _mix(v[s], y, entries)
            x, u = _at(X[-1][first:], i, j, k, h), out[len(X) - 1][at + t :]
            for s in range(width * (len(X) & 1)):
                u[s] = _mix(u[s], x, (a[s], b[s], c[s], d[s]))


@generic
def _add_four(out: Array, sums: Four) -> None:
    out[0] += sums[0]
    if out.size > 1:
        out[1] += sums[1]
    if out.size > 2:
        out[2] += sums[2]
    if out.size > 3:
        out[3] += sums[3]


@generic
def _mix(total: float, x: Four, v: Four) -> float:
    return total + x[0] * v[0] + x[1] * v[1] + x[2] * v[2] + x[3] * v[3]


@generic
def _at(v: Array, i: int, j: int, k: int, h: int) -> Four:
    """Return four entries, with 0 for one that only fills the group."""
    return v[i], v[j] * (j > i), v[k] * (k > j), v[h] * (h > k)


@generic
def _plus(sums: Four, a: float, v: Four) -> Four:
    return sums[0] + a * v[0], sums[1] + a * v[1], sums[2] + a * v[2], sums[3] + a * v[3]


@leaf
def add_rows(M: Array, rows: Array, coef: Array, start: Offset, out: Array) -> None:
    """Set out = Σ coef[i]·M[rows[i], start : start + out.size]."""
    last = rows.size - 1
    for t in range(out.size):
        out[t] = 0.0
    for i in range(0, rows.size, 4):
        j, k, h = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b = M[rows[i]][start:], M[rows[j]][start:]
        c, d = M[rows[k]][start:], M[rows[h]][start:]
        wa, wb, wc, wd = coef[i], coef[j] * (j > i), coef[k] * (k > j), coef[h] * (h > k)
        for t in range(out.size):
            out[t] += wa * a[t] + wb * b[t] + wc * c[t] + wd * d[t]


@leaf
def dot_entries(M: Array, cols: Array, coef: Array, start: Offset, out: Array) -> None:
    """Set out[i] = ⟨M[start + i, cols], coef⟩."""
    for i in range(out.size):
        row = M[start + i]
        total = 0.0
        for t in range(cols.size):
            total += row[np.uint64(cols[t])] * coef[t]
        out[i] = total


@generic
def _tally(sums: tuple[float, float, float], entry: float, r: float) -> tuple[float, float, float]:
    a = np.float64(entry)
    return sums[0] + a * r, sums[1] + a * a, sums[2] + a


@kernel
def survey_rows(M: Array, r: Array, start: int, stop: int, out: Array) -> None:
    """Put the inner product with r, sum of squares and sum of rows start:stop into out[:, i]."""
    for i in range(start, stop, 4):
        j, k, h = min(i + 1, stop - 1), min(i + 2, stop - 1), min(i + 3, stop - 1)
        a, b, c, d = M[i], M[j], M[k], M[h]
        sa = sb = sc = sd = (0.0, 0.0, 0.0)
        for t in range(r.size):
            sa, sb = _tally(sa, a[t], r[t]), _tally(sb, b[t], r[t])
            sc, sd = _tally(sc, c[t], r[t]), _tally(sd, d[t], r[t])
        for row, sums in ((i, sa), (j, sb), (k, sc), (h, sd)):
            out[0, row], out[1, row], out[2, row] = sums


@kernel
def survey_columns(M: Array, r: Array, start: int, stop: int, out: Array) -> None:
    """Add to out what `survey_rows` would give for the transpose of M."""
    correlation, energy, total = out[0][start:stop], out[1][start:stop], out[2][start:stop]
    for i in range(0, r.size, 2):
        j = min(i + 1, r.size - 1)
        a, b = M[i][start:], M[j][start:]
        ra, rb, distinct = r[i], r[j], np.float64(j > i)
        for t in range(total.size):
            x, y = np.float64(a[t]), distinct * b[t]
            correlation[t] += x * ra + y * rb
            energy[t] += x * x + y * y
            total[t] += x + y


@leaf
def row_moments(
    M: Array, rows: Array, weight: Array, centre: bool, mean: Array, energy: Array
) -> None:
    """Find each row's weighted mean (0 unless `centre`) and its sum of squares about that."""
    mass = 0.0
    for t in range(weight.size):
        mass += weight[t]
    for i in range(rows.size):
        a = M[rows[i]]
        shift = squares = 0.0
        if centre:
            for t in range(weight.size):
                shift += weight[t] * a[t]
            shift /= mass
        for t in range(weight.size):
            deviation = a[t] - shift if weight[t] > 0.0 else 0.0
            squares += weight[t] * deviation * deviation
        mean[i], energy[i] = shift, squares
