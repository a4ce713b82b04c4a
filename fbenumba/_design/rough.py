"""Dense columns rounded to 8 significant bits (bfloat16), which halves the bytes of a product.

Word t of a column of 2h entries holds entries t and h + t, so either is one instruction away from
a float32. Vectors and sums are float32.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array, kernel, leaf, strict, term

ROUNDING = 2e-3  # of a column, relative to its norm


@strict
def _first(word: Any) -> Any:
    return np.uint32(word & 0xFFFF0000).view(np.float32)


@strict
def _second(word: Any) -> Any:
    return np.uint32(word << 16).view(np.float32)


def words(m: int) -> int:
    """Return how many words hold m entries, in whole cache lines."""
    return -(-m // 32) * 16


@kernel
def roughen(bits: Array, start: int, stop: int, out: Array) -> None:
    """Round some rows of a float32 matrix, which is given as unsigned integers."""
    h = min(out.shape[1], bits.shape[1])
    for i in range(start, stop):
        first, second, target = bits[i], bits[i][h:], out[i]
        for t in range(second.size):
            target[t] = (first[t] + 0x8000) & 0xFFFF0000 | (second[t] + 0x8000) >> 16
        for t in range(second.size, target.size):
            target[t] = (first[t] + 0x8000) & 0xFFFF0000 if t < h else 0


@leaf
def _add(M: Array, rows: Array, coef: Array, out: Array) -> None:
    last, rest = rows.size - 1, out[M.shape[1] :]
    for t in range(out.size):
        out[t] = 0.0
    for i in range(0, rows.size, 4):
        j, k, h = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a, b, c, d = M[rows[i]], M[rows[j]], M[rows[k]], M[rows[h]]
        p, q, r, s = coef[i], coef[j] * (j > i), coef[k] * (k > j), coef[h] * (h > k)
        for t in range(rest.size):
            w, x, y, z = a[t], b[t], c[t], d[t]
            out[t] += p * _first(w) + q * _first(x) + r * _first(y) + s * _first(z)
            rest[t] += p * _second(w) + q * _second(x) + r * _second(y) + s * _second(z)


@leaf
def _dot(M: Array, rows: Array, v: Array, out: Array) -> None:
    rest = v[M.shape[1] :]
    for i in range(rows.size - 1, -1, -4):  # backwards: what `_add` read last is still in the cache
        j, k, h = max(i - 1, 0), max(i - 2, 0), max(i - 3, 0)
        a, b, c, d = M[rows[i]], M[rows[j]], M[rows[k]], M[rows[h]]
        p = q = r = s = np.float32(0.0)
        for t in range(rest.size):
            p += _first(a[t]) * v[t] + _second(a[t]) * rest[t]
            q += _first(b[t]) * v[t] + _second(b[t]) * rest[t]
            r += _first(c[t]) * v[t] + _second(c[t]) * rest[t]
            s += _first(d[t]) * v[t] + _second(d[t]) * rest[t]
        out[i], out[j], out[k], out[h] = p, q, r, s


@term
class RoughColumns(NamedTuple):
    """An operator with two rows for each word in a row of M."""

    M: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        _add(self.M, cols, coef, out)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        _dot(self.M, cols, r, out)
