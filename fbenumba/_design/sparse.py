"""Sparse matrices, by columns. A working set is read in place: it is contiguous already."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.arena import Arena, counting, floats, zeros
from .._base.jit import Array, generic, kernel, term
from .._base.simd import LANES, mix_rows
from .._base.team import Team, spread
from .._base.threads import split
from .._base.vectors import fill
from .convert import float_csc, require_copies, summed
from .design import InMemory, Survey, read_only

ENTRY_TIME, COLUMN_TIME = 1.0, 4.0  # nanoseconds in a product with one vector


@term
class SparseColumns(NamedTuple):
    """A CSC operator. The indices are unsigned, which spares Numba's test for negative ones."""

    data: Array
    indices: Array
    indptr: Array

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        data, indices, indptr = self
        fill(out, 0.0)
        for t in range(cols.size):
            j, factor = cols[t], coef[t]
            if factor:
                for p in range(indptr[j], indptr[j + 1]):
                    out[indices[p]] += factor * data[p]

    @kernel
    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        data, indices, indptr = self
        for t in range(cols.size):
            j, total = cols[t], 0.0
            for p in range(indptr[j], indptr[j + 1]):
                total += data[p] * r[indices[p]]
            out[t] = total

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        data, indices, indptr = self
        for t in range(cols.size):
            target, i = out[t], 0
            fill(target, 0.0)
            for p in range(indptr[cols[t]], indptr[cols[t] + 1]):
                row = np.int64(indices[p])
                while i < rows.size - 1 and rows[i] < row:
                    i += 1
                if rows[i] == row if rows.size else 0 <= row - low < target.size:
                    target[i if rows.size else row - low] = data[p]

    def lengths(self, cols: Array, out: Array) -> None:
        for t in range(cols.size):
            out[t] = self.indptr[cols[t] + 1] - self.indptr[cols[t]]

    def nonzeros(self, cols: Array, at: Array, rows: Array, values: Array, scratch: Arena) -> None:
        for t in range(cols.size):
            first, last = self.indptr[cols[t]], self.indptr[cols[t] + 1]
            data, indices = self.data[first:last], self.indices[first:]
            own_rows, own_values = rows[at[t] :], values[at[t] :]
            for p in range(data.size):
                own_rows[p], own_values[p] = indices[p], data[p]

    def predict(self, cols: Array, X: Array, Z: Array, team: Team) -> None:
        work = len(X) * _time(self, cols)
        spread(team, min(team.shares(work), len(X)), work, _predict, (self, cols, X, Z))

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        mark = team.scratch.mark()
        cols = cols if cols.size else counting(team.scratch, out.shape[1])
        work = _time(self, cols)
        # A panel costs a few products to fill and to read, if its rows are read several times.
        if len(R) <= LANES // 4 or work < LANES // 4 * R.shape[1]:
            work *= len(R)
            spread(team, team.shares(work), work, _correlate, (self, cols, R, out))
        else:
            panel = zeros(team.scratch, R.shape[1], LANES)
            for top in range(0, len(R), LANES):
                width = min(LANES, len(R) - top)
                fill_time = float(width * len(panel))
                spread(team, team.shares(fill_time), fill_time, _fill, (R, top, width, panel))
                job = self, cols, panel, top, width, out
                spread(team, team.shares(4 * work), 4 * work, _times_panel, job)
        team.scratch.rewind(mark)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Team) -> None:
        data, indices, indptr = self
        mass = 0.0
        for i in range(weight.size if centre else 0):
            mass += weight[i]
        for t in range(cols.size):
            first, last = indptr[cols[t]], indptr[cols[t] + 1]
            shift = squares = stored = 0.0
            if centre:
                for p in range(first, last):
                    shift += weight[indices[p]] * data[p]
                    stored += weight[indices[p]]
                shift /= mass
                if last - first < weight.size:
                    others = mass - stored
                    if others < stored:  # the difference has lost digits
                        others = _weight_outside(indices[first:last], weight)
                    squares = others * shift * shift
            for p in range(first, last):
                squares += weight[indices[p]] * (data[p] - shift) * (data[p] - shift)
            out[0, t], out[1, t] = shift, squares


@generic
def _weight_outside(rows: Array, weight: Array) -> float:
    """Return the weight of all but some rows, which ascend."""
    total, p = 0.0, 0
    for i in range(weight.size):
        stored = p < rows.size and rows[p] == i
        total, p = total + (0.0 if stored else weight[i]), p + stored
    return total


_STRIP = 64  # shares take strips of columns in turn, since the long columns may lie together


@generic
def _time(A: SparseColumns, cols: Array) -> float:
    """Return the time of a product with some columns, from a sample of them."""
    step, entries = cols.size // 256 + 1, 0.0
    for t in range(0, cols.size, step):
        entries += A.indptr[cols[t] + 1] - A.indptr[cols[t]]
    return ENTRY_TIME * entries * step + COLUMN_TIME * cols.size


@generic
def _strip(member: Team, columns: int) -> int:
    return max(min(_STRIP, columns // (8 * member.parts)), 1)


@generic
def _predict(member: Team, A: SparseColumns, cols: Array, X: Array, Z: Array) -> None:
    for p in range(member.start(len(X)), member.stop(len(X))):
        A.matvec(cols, X[p], Z[p])


@generic
def _correlate(member: Team, A: SparseColumns, cols: Array, R: Array, out: Array) -> None:
    strip = _strip(member, cols.size)
    for p in range(len(R)):
        for t in range(member.part * strip, cols.size, member.parts * strip):
            A.rmatvec(cols[t : t + strip], R[p], out[p][t:])


@generic
def _fill(member: Team, R: Array, top: int, width: int, panel: Array) -> None:
    for i in range(member.start(len(panel)), member.stop(len(panel))):
        for lane in range(width):
            panel[i, lane] = R[top + lane, i]


@generic
def _times_panel(
    member: Team, A: SparseColumns, cols: Array, panel: Array, top: int, width: int, out: Array
) -> None:
    mark, strip = member.scratch.mark(), _strip(member, cols.size)
    sums = floats(member.scratch, strip, LANES)
    for first in range(member.part * strip, cols.size, member.parts * strip):
        some = cols[first : first + strip]
        for t in range(some.size):
            low, high = A.indptr[some[t]], A.indptr[some[t] + 1]
            mix_rows(panel, 0, A.indices[low:high], A.data[low:high], sums[t])
        for lane in range(width):
            target = out[top + lane][first:]
            for t in range(some.size):
                target[t] = sums[t, lane]
    member.scratch.rewind(mark)


@kernel
def _survey(A: SparseColumns, r: Array, start: int, stop: int, out: Array) -> int:
    """Survey some columns. Return 0, or 1 if rows repeat or are unsorted, or 2 if out of range."""
    data, indices, indptr = A
    m, disorder = np.uint64(r.size), False
    for j in range(start, stop):
        correlation = energy = magnitude = 0.0
        least = np.uint64(0)
        for p in range(indptr[j], indptr[j + 1]):
            i, a = np.uint64(indices[p]), np.float64(data[p])
            if i >= m:
                return 2
            disorder |= bool(i < least)
            least = i + np.uint64(1)
            correlation += a * r[i]
            energy += a * a
            magnitude += abs(a)
        out[0, j], out[1, j], out[2, j] = correlation, energy, magnitude
    return int(disorder)


def _unsigned(index: Array) -> Array:
    index = np.ascontiguousarray(index)
    return read_only(index.view(f"u{index.itemsize}"))


def _broken(name: str, what: str) -> ValueError:
    return ValueError(f"{name} is a broken sparse matrix: {what}; build it again from valid parts")


def check_structure(name: str, A: Any, *, indices: bool = True) -> None:
    """Refuse what would make SciPy's conversions, or our kernels, read out of bounds."""
    if len(A.shape) != 2:
        raise ValueError(
            f"{name} is sparse, so it must have two dimensions, got shape {A.shape}; "
            f"for a single column use {name}.reshape(-1, 1), and for a vector {name}.toarray()"
        )
    if A.format in ("csr", "csc", "bsr"):
        shape = np.array(A.shape) // getattr(A, "blocksize", 1)
        major, minor = shape[::-1] if A.format == "csc" else shape
        indptr = A.indptr
        if (
            indptr.shape != (major + 1,)
            or indptr[0] != 0
            or indptr[-1] > min(len(A.indices), len(A.data))
            or (indptr[1:] < indptr[:-1]).any()
        ):
            raise _broken(name, "its indptr does not rise from 0 to the number of entries")
        axes = [(A.indices[: indptr[-1]], minor)] if indices else []
    elif A.format == "coo":
        if not len(A.row) == len(A.col) == len(A.data):
            raise _broken(name, "its coordinates and data differ in length")
        axes = [(A.row, A.shape[0]), (A.col, A.shape[1])]
    else:
        axes = []
    for index, size in axes:
        if index.size and _unsigned(index).max() >= size:
            p = np.argmax(_unsigned(index) >= size)
            raise _broken(name, f"entry {p} has index {index[p]}, out of range for size {size}")


class Sparse(InMemory):
    """A SciPy sparse matrix. CSC is read in place; other formats are converted once."""

    gathers = False
    selective = True

    def __init__(self, A: Any, threads: int = 1) -> None:
        in_place = A.format == "csc" and A.dtype in (np.float32, np.float64)
        check_structure("A", A, indices=not in_place)  # else the survey does it for free
        self.shape = A.shape
        self._adopt(float_csc("A", A, threads))

    def _adopt(self, A: Any) -> None:
        vars(self).pop("_storage", None)
        self.A = A
        self.entries = int(A.indptr[-1])
        data = read_only(np.ascontiguousarray(A.data))
        self._columns = SparseColumns(data, _unsigned(A.indices), _unsigned(A.indptr))

    def operator(self) -> SparseColumns:
        return self._columns

    def sparse_columns(self, cols: Array) -> Any:
        return self.A[:, cols]

    def survey(self, r: Array, threads: int) -> Survey:
        A, n = self._columns, self.shape[1]
        out = np.empty((3, n))
        faults: list[int] = []
        split(lambda i, j: faults.append(_survey(A, r, i, j, out)), n, 4 * self.entries, threads)
        if max(faults):
            check_structure("A", self.A)
            # Repeated entries add up, so the sums of squares were wrong.
            require_copies("A", self.A, 1)
            self._adopt(summed(self.A, copy=True))
            return self.survey(r, threads)
        return self.verified(Survey(out[0], out[1], magnitude=out[2]))
