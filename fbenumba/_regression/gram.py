"""Weighted Gram matrices of a block's columns, a band of rows at a time."""

from __future__ import annotations

import threading
from collections.abc import Callable

import numpy as np

from .._base.jit import Array, generic, kernel
from .._base.simd import LANES, mix_rows
from .._base.threads import GRAIN, split
from .._design.sparse import SparseColumns
from .block import Block

# A band has about so many entries, within these limits on its rows, and so stays in cache.
BAND, LOWEST, HIGHEST = 2**18, 2048, 8192
BLAS_SPEED = 24  # multiply-adds in the time that a pass takes to read one entry
_NONE = np.arange(0)
_scratch = threading.local()  # a fresh panel's page faults would cost more than its use


def longest_sum(m: int) -> int:
    """Return the most terms that `sum_bands` adds one after another: a band's, then the bands."""
    return min(m, HIGHEST) + m // LOWEST


def sum_bands(
    add: Callable[[int, int, Array], object],
    m: int,
    shape: tuple[int, int],
    work: float,
    threads: int,
) -> Array:
    """Return the sum that ``add(low, high, total)`` builds over bands of m rows."""
    threads, sums = threads if work >= 2 * GRAIN else 1, {}
    height = min(max(BAND // max(shape), LOWEST), HIGHEST)
    count = min(-(-m // (height * threads)) * threads, m)

    def run(first: int, last: int) -> None:
        sums[first] = total = np.zeros(shape)
        for band in range(first, last):
            add(m * band // count, m * (band + 1) // count, total)

    split(run, count, work, threads)
    total = sums.pop(0)
    for first in sorted(sums):
        total += sums[first]
    return total


def gram(block: Block, weight: Array | None, left: Array, right: Array) -> Array:
    """Return Lᵀ diag(weight) R for two lists of the block's columns, which may be one object."""
    product = Product(block, weight, left, right)
    bands = block.m, product.shape, product.work, block.threads
    if block.n_dense < block.slots.size:
        total = sum_bands(product.add, *bands)
        if product.symmetric:
            mirror(total)
        return total
    if product.work < 2 * GRAIN and block.m <= HIGHEST:
        total = product.dense(0, block.m).astype(np.float64, copy=False)
    else:
        total = sum_bands(lambda low, high, out: np.add(out, product.dense(low, high), out), *bands)
    return total if product.top == 1.0 else np.multiply(total, product.top, out=total)


class _Side:
    """Some of a block's columns, by kind: their places in the list, and in the block's storage."""

    def __init__(self, block: Block, columns: Array) -> None:
        slots = block.slots[columns]
        self.dense, at = slots >> 1, _NONE
        if block.n_dense < block.slots.size:
            self.dense_at, at = np.flatnonzero(slots % 2 == 0), np.flatnonzero(slots % 2)
            indptr, j = block.sparse.indptr, self.dense[at]
            # With the long columns last, most sweeps are over short ones.
            at = at[(indptr[j + 1] - indptr[j]).argsort(kind="stable")]
            self.sparse, self.dense = (
                (self.dense[at], at, block.shift[columns[at]]),
                self.dense[self.dense_at],
            )
        else:
            self.dense_at, self.sparse = np.arange(slots.size), (at, at, block.shift[:0])
        self.view: Array | slice = self.dense
        if self.dense.size and not np.count_nonzero(self.dense[1:] - self.dense[:-1] - 1):
            self.view = slice(self.dense[0], self.dense[-1] + 1)  # which spares a copy


class Product:
    """The work of `gram`. A symmetric one adds each pair once, for `mirror` to complete."""

    def __init__(self, block: Block, weight: Array | None, left: Array, right: Array) -> None:
        self.block, self.symmetric, self.shape = block, left is right, (left.size, right.size)
        self.left = _Side(block, left)
        self.right = self.left if self.symmetric else _Side(block, right)
        self.weight, self.factor, self.top = weight, None, 1.0
        if weight is not None and self.left.dense.size:
            if block.dense.itemsize == 4:  # keep within float32's range
                self.top = float(np.abs(weight).max()) or 1.0
                weight = weight / self.top
                weight[np.abs(weight) < 1e-14] = 0.0
            self.factor = (np.sqrt(weight) if self.symmetric else weight).astype(block.dense.dtype)
        self.work = (block.m * self.right.dense.size / BLAS_SPEED + block.nnz / 2) * left.size

    def dense(self, low: int, high: int) -> Array:
        """Return the dense columns' products over some rows, divided by `top`."""
        L = self.block.dense[self.left.view, low:high]
        L = L if self.factor is None else L * self.factor[low:high]
        return L @ (L if self.symmetric else self.block.dense[self.right.view, low:high]).T

    def add(self, low: int, high: int, out: Array) -> None:
        """Add the products over some rows."""
        left, right, D, A = self.left, self.right, self.block.dense, self.block.sparse
        if left.dense.size and right.dense.size:
            part = self.dense(low, high)
            _scatter(part, self.top / (1 + self.symmetric), left.dense_at, right.dense_at, out)
        if not (left.sparse[0].size or right.sparse[0].size):
            return
        weight = np.ones(high - low) if self.weight is None else self.weight[low:high]
        a = _within(A, left.sparse, weight, low)
        b = a if self.symmetric else _within(A, right.sparse, weight, low)
        _by_dense(A, a, D, right.dense, right.dense_at, weight, low, False, out)
        if not self.symmetric:
            _by_dense(A, b, D, left.dense, left.dense_at, weight, low, True, out)
        if len(panel := getattr(_scratch, "panel", _NONE)) <= high - low:
            panel = np.zeros((high - low + 1, LANES))
        _scratch.panel = _NONE  # until it is known to be zero again
        _by_sparse(A, a, b, weight, weight.sum(), low, self.symmetric, panel, out)
        _scratch.panel = panel


Spans = tuple[Array, Array, Array, Array]  # entries' range, place, constant and weighted sum


def _within(
    A: SparseColumns, columns: tuple[Array, Array, Array], weight: Array, low: int
) -> Spans:
    spans, sums = np.empty((columns[0].size, 2), np.uint64), np.empty(columns[0].size)
    _find(A, columns[0], weight, low, spans, sums)
    return spans, columns[1], columns[2], sums


@generic
def _first_from(A: SparseColumns, j: int, row: int) -> int:
    low, high = np.int64(A.indptr[j]), np.int64(A.indptr[j + 1])
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if A.indices[middle] < row else (low, middle)
    return int(low)


@kernel
def _find(
    A: SparseColumns, cols: Array, weight: Array, low: int, spans: Array, sums: Array
) -> None:
    for t in range(cols.size):
        spans[t, 0] = _first_from(A, cols[t], low)
        spans[t, 1], total = _first_from(A, cols[t], low + weight.size), 0.0
        for p in range(spans[t, 0], spans[t, 1]):
            total += weight[np.uint64(A.indices[p] - low)] * A.data[p]
        sums[t] = total


@kernel
def _scatter(part: Array, factor: float, rows: Array, cols: Array, out: Array) -> None:
    for i in range(rows.size):
        source, target = part[i], out[rows[i]]
        for j in range(cols.size):
            target[np.uint64(cols[j])] += factor * source[j]


@kernel
def mirror(M: Array) -> None:
    """Add M's transpose to it, in tiles."""
    for top in range(0, len(M), 16):
        for j in range(min(top + 16, len(M))):
            for i in range(max(top, j), min(top + 16, len(M))):
                M[i, j] = M[j, i] = M[i, j] + M[j, i]


@kernel
def _by_dense(
    A: SparseColumns,
    sparse: Spans,
    D: Array,
    rows: Array,
    places: Array,
    weight: Array,
    low: int,
    flipped: bool,
    out: Array,
) -> None:
    """Multiply sparse columns by dense ones, four of those at a time."""
    (spans, at, shift, _), last = sparse, rows.size - 1
    for i in range(0, rows.size if at.size else 0, 4):
        a, b = D[rows[i]][low:], D[rows[min(i + 1, last)]][low:]
        c, d = D[rows[min(i + 2, last)]][low:], D[rows[min(i + 3, last)]][low:]
        ta = tb = tc = td = 0.0
        for t in range(weight.size):
            ta, tb = ta + weight[t] * a[t], tb + weight[t] * b[t]
            tc, td = tc + weight[t] * c[t], td + weight[t] * d[t]
        for j in range(at.size):
            sa, sb, sc, sd = shift[j] * ta, shift[j] * tb, shift[j] * tc, shift[j] * td
            for p in range(spans[j, 0], spans[j, 1]):
                r = np.uint64(A.indices[p] - low)
                v = weight[r] * A.data[p]
                sa, sb, sc, sd = sa + v * a[r], sb + v * b[r], sc + v * c[r], sd + v * d[r]
            for q in range(min(4, rows.size - i)):
                row, col = (places[i + q], at[j]) if flipped else (at[j], places[i + q])
                out[row, col] += (sa, sb, sc, sd)[q]


@kernel
def _by_sparse(
    A: SparseColumns,
    left: Spans,
    right: Spans,
    weight: Array,
    mass: float,
    low: int,
    symmetric: bool,
    panel: Array,
    out: Array,
) -> None:
    """Spread a few columns at a time into a panel, so that one sweep multiplies by them all."""
    (spans, at, shift, sums), (others, other_at, other_shift, other_sums) = left, right
    lanes = panel[-1]  # all of the panel is zero, before and after
    for top in range(0, at.size, LANES):
        end = min(top + LANES, at.size)
        for a in range(top, end):
            for p in range(spans[a, 0], spans[a, 1]):
                t = np.uint64(A.indices[p] - low)
                panel[t, a - top] = weight[t] * A.data[p]
        for b in range(end if symmetric else other_at.size):
            first, last = others[b, 0], others[b, 1]
            mix_rows(panel, low, A.indices[first:last], A.data[first:last], lanes)
            whole = other_sums[b] + mass * other_shift[b]
            for a in range(max(top, b) if symmetric else top, end):
                value = lanes[a - top] + shift[a] * whole + sums[a] * other_shift[b]
                out[at[a], other_at[b]] += value / 2 if symmetric and a == b else value
        for a in range(top, end):
            for p in range(spans[a, 0], spans[a, 1]):
                panel[np.uint64(A.indices[p] - low), a - top] = 0.0
    for q in range(LANES):
        lanes[q] = 0.0
