"""A compact copy of some columns of A, centred and scaled, in one form for every storage.

A column that is constant on most rows, as an indicator is, is held as sparse plus a constant.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array, kernel, leaf, term
from .._base.threads import split
from .._design.dense_kernels import add_rows, dot_rows
from .._design.design import CHUNK, Design, read_only
from .._design.sparse import Sparse, SparseColumns
from ..losses._linear import INTERCEPT
from . import costs

_SAMPLES = 64
_NONE = np.arange(0)
_NO_SPARSE = SparseColumns(np.empty(0), np.empty(0, np.uint32), np.zeros(1, np.uint64))
_NO_DOUBLE, _NO_SINGLE = np.empty((0, 0)), np.empty((0, 0), np.float32)


@term
class Slots(NamedTuple):
    """A block as an operator. Slot 2i is row i of the dense part, and 2i + 1 sparse column i.

    One of `double` and `single` is empty, so that one compiled loop serves both precisions.
    """

    double: Array
    single: Array
    sparse: SparseColumns
    lists: Array
    values: Array

    def matvec(self, slots: Array, coef: Array, out: Array) -> None:
        double, single, sparse, lists, values = self
        dense, rest = _deal(slots, coef, lists, values)
        if single.size:
            add_rows(single, lists[0][:dense], values[0], np.int64(0), out)
        else:
            add_rows(double, lists[0][:dense], values[0], np.int64(0), out)
        sparse.add(lists[1][:rest], values[1], out)

    def rmatvec(self, slots: Array, r: Array, out: Array) -> None:
        double, single, sparse, lists, values = self
        dense, rest = _deal(slots, out, lists, values)
        if single.size:
            dot_rows(single, lists[0][:dense], r, values[0])
        else:
            dot_rows(double, lists[0][:dense], r, values[0])
        sparse.rmatvec(lists[1][:rest], r, values[1])
        _collect(slots, values, out)


@leaf
def _deal(slots: Array, coef: Array, lists: Array, values: Array) -> tuple[int, int]:
    """Sort the slots into dense and sparse ones, and count each kind."""
    dense = rest = np.uint64(0)
    for t in range(slots.size):
        slot, value = slots[t], coef[t]
        if slot & 1:
            lists[1, rest], values[1, rest], rest = slot >> 1, value, rest + np.uint64(1)
        else:
            lists[0, dense], values[0, dense], dense = slot >> 1, value, dense + np.uint64(1)
    return int(np.int64(dense)), int(np.int64(rest))


@leaf
def _collect(slots: Array, values: Array, out: Array) -> None:
    dense = rest = np.uint64(0)
    for t in range(slots.size):
        if slots[t] & 1:
            out[t], rest = values[1, rest], rest + np.uint64(1)
        else:
            out[t], dense = values[0, dense], dense + np.uint64(1)


@kernel
def _count(M: Array, rows: Array, start: int, m: int, mode: Array, counts: Array) -> None:
    """Guess each column's commonest value from a sample, and count the others; m if many."""
    for i in range(rows.size):
        a, value, lead, others = M[rows[i]][start:], 0.0, 0, 0
        for t in range(_SAMPLES):  # a majority vote
            value = value if lead else a[t * m // _SAMPLES]
            lead += 1 if a[t * m // _SAMPLES] == value else -1
        for t in range(m if 2 * lead > _SAMPLES else 0):
            others += a[t] != value
        mode[i], counts[i] = value, others if 2 * lead > _SAMPLES else m


@kernel
def _copy_dense(M: Array, rows: Array, start: int, mean: Array, scale: Array, out: Array) -> None:
    for i in range(rows.size):
        a, target, shift, factor = M[rows[i]][start:], out[i], mean[i], scale[i]
        for t in range(target.size):
            target[t] = (a[t] - shift) * factor


@kernel
def _copy_others(
    M: Array, rows: Array, start: int, mode: Array, scale: Array, out: SparseColumns
) -> None:
    for i in range(rows.size):
        a, value, p, t = M[rows[i]][start:], mode[i], out.indptr[i], np.uint64(0)
        while p < out.indptr[i + 1]:  # no branch, since which rows differ cannot be foreseen
            out.data[p], out.indices[p] = (a[t] - value) * scale[i], t
            p += np.uint64(a[t] != value)
            t += np.uint64(1)


@kernel
def _copy_sparse(A: SparseColumns, cols: Array, scale: Array, out: SparseColumns) -> None:
    for i in range(cols.size):
        low, high = A.indptr[cols[i]], A.indptr[cols[i] + 1]
        source, rows = A.data[low:high], A.indices[low:high]
        data, indices = out.data[out.indptr[i] :], out.indices[out.indptr[i] :]
        for p in range(source.size):
            data[p], indices[p] = source[p] * scale[i], rows[p]


@kernel
def _select(M: Array, rows: Array, places: Array, out: Array) -> None:
    for i in range(rows.size):
        a, target = M[rows[i]], out[i]
        for t in range(places.size):
            target[t] = a[np.uint64(places[t])]


@kernel
def close_up(M: Array, rows: Array) -> None:
    """Move M[rows], which ascend, to the top."""
    for i in range(rows.size):
        source, target = M[rows[i]], M[i]
        for j in range(target.size if rows[i] != i else 0):
            target[j] = source[j]


def _grown(array: Array, used: int, needed: int, most: int) -> Array:
    """Return an array with room for `needed` rows, and the first `used` of this one."""
    if needed <= len(array):
        return array
    size, room = array.itemsize * math.prod(array.shape[1:]), max(min(3 * needed, most), needed)
    if not checks.fits(room * size):  # else pages that are never touched cost nothing
        remedy = "raise lam, or pass Options(working_set=False) to read A in place"
        checks.require_memory("a copy of the working set", (room := needed) * size, remedy)
    grown = np.empty((room, *array.shape[1:]), array.dtype)
    grown[:used] = array[:used]
    return grown


class Block:
    """Column c is what slot ``slots[c]`` holds, plus the constant ``shift[c]``.

    `rows` are A's rows that it covers: a range, or ascending indices.
    """

    def __init__(self, design: Design, rows: range | Array, dtype: type, threads: int) -> None:
        self.design, self.rows, self.threads, self.m = design, rows, threads, len(rows)
        self.dense: Array = np.empty((0, self.m), dtype)
        self.sparse, self.slots, self.shift = _NO_SPARSE, _NONE, np.empty(0)
        self.n_dense = self._n_sparse = self.nnz = 0

    @property
    def product_time(self) -> float:
        dense = costs.DENSE[self.dense.itemsize] * self.n_dense
        return (dense + 1.0) * self.m + costs.SPARSE * self.nnz

    def operator(self) -> Slots:
        """Return the term, with a workspace of its own."""
        dense, k = self.dense, self.slots.size
        double, single = (_NO_DOUBLE, dense) if dense.itemsize == 4 else (dense, _NO_SINGLE)
        return Slots(double, single, self.sparse, np.empty((2, k), np.int64), np.empty((2, k)))

    def correlate(self, columns: Array, r: Array) -> Array:
        """Return some columns' products with a vector."""
        slots, out = self.slots[columns], np.empty(columns.size)
        if self.n_dense == self.slots.size:
            dot_rows(self.dense, slots >> 1, r, out)
            return out
        odd = slots % 2 == 1
        dense, rest = np.empty(slots.size - np.count_nonzero(odd)), out[: np.count_nonzero(odd)]
        dot_rows(self.dense, slots[~odd] >> 1, r, dense)
        self.sparse.rmatvec(slots[odd] >> 1, r, rest)
        out = self.shift[columns] * r.sum()
        out[odd], out[~odd] = out[odd] + rest, out[~odd] + dense
        return out

    def extend(self, cols: Array, mean: Array, scale: Array) -> None:
        """Append ``scale * (A[:, cols] - mean)``. The first may be INTERCEPT."""
        design, old, new = self.design, self.slots.size, np.arange(cols.size)
        self.slots = np.concatenate([self.slots, new])
        self.shift = np.concatenate([self.shift, np.zeros(cols.size)])
        first = int(cols.size > 0 and cols[0] == INTERCEPT)
        new = new[first:]
        if isinstance(design, Sparse):
            short = design.lengths(cols[first:]) <= costs.DENSE_SHARE * design.shape[0]
            these, new = new[short], new[~short]
            A, where = design.on_rows(cols[these], self.rows)
            lengths = A.indptr[where + 1] - A.indptr[where]
            _copy_sparse(A, where, scale[these], self._sparse_room(old + these, lengths))
            self.shift[old + these] = -mean[these] * scale[these]
        self.dense = _grown(
            self.dense, self.n_dense, self.n_dense + first + new.size, design.shape[1] + 1
        )
        if first:
            self._dense_room(np.array([old]))[:] = scale[0]
        in_place = design.selective and design.has_bands and isinstance(self.rows, range)
        step = max(new.size, 1) if in_place else max(4 * CHUNK // self.m, 16)
        design.prefetch(cols[new])
        for low in range(0, new.size, step):
            part = new[low : low + step]
            self._gather(old + part, cols[part], mean[part], scale[part])

    def _dense_room(self, places: Array) -> Array:
        first, self.n_dense = self.n_dense, self.n_dense + places.size
        self.slots[places] = np.arange(2 * first, 2 * self.n_dense, 2)
        return self.dense[first : self.n_dense]

    def _sparse_room(self, places: Array, lengths: Array) -> SparseColumns:
        (data, indices, indptr), first = self.sparse, self._n_sparse
        used, added, self._n_sparse = int(indptr[first]), int(lengths.sum()), first + places.size
        indptr = np.concatenate([indptr, used + lengths.cumsum().astype(np.uint64)])
        data, indices = (
            _grown(a, used, used + added, self.design.entries) for a in (data, indices)
        )
        self.sparse, self.nnz = SparseColumns(data, indices, indptr), self.nnz + added
        self.slots[places] = np.arange(2 * first + 1, 2 * self._n_sparse + 1, 2)
        return SparseColumns(data, indices, indptr[first:])

    def _gather(self, places: Array, cols: Array, mean: Array, scale: Array) -> None:
        rows, m, threads = self.rows, self.m, self.threads
        M, where, start = self.design.band(cols, int(rows[0]), int(rows[-1]) + 1, threads)
        if not isinstance(rows, range):
            chosen = np.empty((cols.size, m), M.dtype)
            _select(M, where, rows - rows[0] + start, chosen)
            M, where, start = read_only(chosen), np.arange(cols.size), 0
        if self.design.shape[0] >= costs.SPARSE_FROM:
            mode, counts = np.empty(cols.size), np.empty(cols.size, np.int64)
            _count(M, where, start, m, mode, counts)
            if (few := counts <= costs.SPARSE_SHARE * m).any():
                data, indices, indptr = self._sparse_room(places[few], counts[few])
                source, mode, factor = where[few], mode[few], scale[few]

                def compress(i: int, j: int) -> None:
                    target = SparseColumns(data, indices, indptr[i:])
                    _copy_others(M, source[i:j], start, mode[i:j], factor[i:j], target)

                split(compress, mode.size, 4 * m * mode.size, threads)
                self.shift[places[few]] = (mode - mean[few]) * factor
                places, where, mean, scale = (a[~few] for a in (places, where, mean, scale))
        out = self._dense_room(places)

        def copy(i: int, j: int) -> None:
            _copy_dense(M, where[i:j], start, mean[i:j], scale[i:j], out[i:j])

        split(copy, len(out), 3 * out.size, threads)

    def keep(self, kept: Array) -> None:
        """Drop all columns but those kept. The dense ones close up."""
        self.slots, self.shift = self.slots[kept], self.shift[kept]
        dense = np.flatnonzero(self.slots % 2 == 0)
        close_up(self.dense, self.slots[dense] >> 1)
        self.n_dense, self.slots[dense] = dense.size, 2 * np.arange(dense.size)
        self.nnz = int(np.diff(self.sparse.indptr)[self.slots[self.slots % 2 == 1] >> 1].sum())
