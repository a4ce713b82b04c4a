"""The Gram matrix of a tall A, a band of rows at a time, so that A is never copied.

In single precision each column of a band is rounded to 16-bit integers, whose products are over
twice as fast as float32 ones. The result is the exact Gram matrix of columns that are off by about
2e-4 of their norm, whatever their tails; over m rows that error averages down by √m.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._base.jit import Array, kernel
from .._base.simd import LANES, aligned, integer_tile
from .._base.threads import split
from .gram import Gram

HEIGHT = 1008  # a taller band leaves fewer bits for an entry
_STRIDE = 96  # so many rounded columns stay in the core's cache


@kernel
def _round_band(
    M: Array,
    rows: Array,
    offset: int,
    mean: Array,
    scale: Array,
    root: Array,
    slope: Array,
    Q: Array,
    unit: Array,
    grad: Array,
    v: Array,
) -> None:
    """Write a band's columns, standardised and times `root`, as unit[i]·Q[i]. Add to `grad`."""
    for i in range(rows.size):
        a, q, shift, factor = M[rows[i]][offset:], Q[i], mean[i], scale[i]
        inner, squares, along = 0.0, np.float32(0.0), np.float32(0.0)
        for t in range(root.size):
            value = (a[t] - shift) * factor
            inner += value * slope[t]
            v[t] = value * root[t]
        grad[i] += inner
        for t in range(root.size, v.size):
            v[t] = 0.0
        for t in range(v.size):
            squares += v[t] * v[t]
        # So every inner product fits in 32 bits. An entry could then need 17, if it stood alone.
        gain = np.float32(46_300 / (math.sqrt(squares) + 1e-15))
        peak = np.int32(0)
        for t in range(v.size):
            peak = max(peak, np.int32(abs(v[t] * gain)))
        gain = gain * np.float32(0.7) if peak > 32_700 else gain
        for t in range(v.size):
            rounded = np.rint(v[t] * gain)
            q[t] = np.int32(rounded)
            along += v[t] * rounded
        # The rounding of a column with few distinct values is not noise: it has a part along it.
        unit[i] = squares / along if along > 0.0 else 0.0


@kernel
def _add_products(Q: Array, unit: Array, start: int, k: int, out: Array) -> None:
    """Add unit[i]·unit[j]·⟨Q[i], Q[j]⟩ to out[i − start, j], for j ≤ i and a few more."""
    for left in range(0, k, _STRIDE):
        for i in range(start + max(left - start, 0) // 4 * 4, k, 4):
            for j in range(left, min(left + _STRIDE, i + 4), 2):
                tile = integer_tile(Q, i, j)
                for t in range(8):
                    row, col = np.uint64(i + t // 2), np.uint64(j + t % 2)
                    out[row - np.uint64(start), col] += np.float32(tile[t]) * unit[row] * unit[col]


@kernel
def mirror(K: Array, start: int, k: int) -> None:
    """Copy the lower triangle of K[start:k, start:k] to the upper one."""
    for top in range(start, k, 16):
        for j in range(start, min(top + 16, k)):
            for i in range(max(top, j + 1), min(top + 16, k)):
                K[j, i] = K[i, j]


class BandGram(Gram):
    """Straight from a design that `has_bands`."""

    speed, advance = 13, 45

    def _fill(self, start: int, k: int, slope: Array) -> None:
        variables, m = self.variables, slope.size
        start, first = self._fill_intercept(start, k, slope), variables.first
        count = -(-m // (HEIGHT * self.threads)) * self.threads
        edges = [m * i // count for i in range(count + 1)]
        root, parts = np.sqrt(variables.model.sample_weight), {}
        sums = self._rounded if self.K.itemsize == 4 else self._exact

        def multiply(i: int, j: int) -> None:
            parts[i] = sums(edges[i : j + 1], start - first, root, slope)

        split(multiply, count, m * k, self.threads)
        strip, grad = self.K[start:k, first:k], variables.grad[start:]
        strip[:], grad[:] = parts.pop(0)
        for i in sorted(parts):
            strip += parts[i][0]
            grad += parts[i][1]
        if self.K.itemsize == 4:
            mirror(self.K, start, k)

    def _rounded(
        self, edges: list[int], old: int, root: Array, slope: Array
    ) -> tuple[Array, Array]:
        variables, first = self.variables, self.variables.first
        cols, mean, scale = variables.cols, variables.mean[first:], variables.scale[first:]
        k, height = cols.size, -(-int(np.diff(edges).max()) // LANES) * LANES
        # Tiles reach a little past the last column.
        Q, unit, grad = aligned((k + 4, height), np.int16), np.zeros(k + 4, np.float32), np.zeros(k)
        out, v = np.zeros((k + 4 - old, k + 4), np.float32), np.empty(height, np.float32)
        for i, j in itertools.pairwise(edges):
            band = variables.model.design.band(cols, i, j)
            _round_band(*band, mean, scale, root[i:j], slope[i:j], Q, unit, grad, v)
            _add_products(Q, unit, old, k, out)
        return out[: k - old, :k], grad[old:]

    def _exact(self, edges: list[int], old: int, root: Array, slope: Array) -> tuple[Array, Array]:
        variables, first = self.variables, self.variables.first
        cols, mean, scale = variables.cols, variables.mean[first:], variables.scale[first:]
        out, grad = np.zeros((cols.size - old, cols.size)), np.zeros(cols.size - old)
        for i, j in itertools.pairwise(edges):
            M, rows, offset = variables.model.design.band(cols, i, j)
            X = M[rows, offset : offset + j - i].astype(np.float64, copy=False)
            if first:
                X -= mean[:, None]
            grad += X[old:] @ slope[i:j]
            if variables.model.weighted:
                X *= root[i:j]
            out += X[old:] @ X.T
        out *= scale[old:, None]
        out *= scale
        return out, grad * scale[old:]
