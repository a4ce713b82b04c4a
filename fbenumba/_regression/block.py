"""Compact copies of the working set's columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array, kernel
from .._base.simd import aligned
from .._base.threads import split
from .._design.dense import DenseColumns
from .._design.dense_kernels import standardise
from .._design.design import CHUNK
from .._design.rough import ROUNDING, RoughColumns, roughen, words
from .._design.sparse import SparseColumns
from .working_set import WorkingSet

_NOWHERE = np.arange(0)


def _refuse_unless_fits(k: int, size: float) -> None:
    remedy = "raise lam, or pass Options(working_set=False) to read A in place"
    checks.require_memory(f"a working set of {k} columns", size, remedy)


class DenseBlock:
    """Row place[i] of `rows` is the column of variable i, centred and scaled.

    Dropped columns stay until the room runs out, or `close_up` is called.
    """

    def __init__(self, variables: WorkingSet, dtype: type, threads: int) -> None:
        self.variables, self.threads = variables, threads
        self.rows: Array = np.empty((0, variables.model.design.shape[0]), dtype)
        self.place = _NOWHERE
        self._used = self._roughened = 0
        self._rough: Array | None = None

    @property
    def entries(self) -> int:
        return self.place.size * self.rows.shape[1]

    def _reserve(self, k: int) -> None:
        variables, old = self.variables, self.rows
        m, n = variables.model.design.shape
        capacity = max(min(3 * k + 64, n + variables.first), k)  # pages never touched cost nothing
        size = m * (6 if old.itemsize == 4 else 8)  # with the rough copy
        if not checks.fits(capacity * size):
            capacity = k
            _refuse_unless_fits(k, k * size)
        self.rows, self._rough = np.empty((capacity, m), old.dtype), None
        if self._used:
            old.take(self.place, axis=0, out=self.rows[: self.place.size], mode="clip")
        self._used, self.place = self.place.size, np.arange(self.place.size)

    def close_up(self) -> None:
        """Make row i the column of variable i."""
        if self._used > self.place.size:
            move_rows(self.rows, self.place)
            self._used, self._roughened, self.place = self.place.size, 0, np.arange(self.place.size)

    def extend(self, slope: Array) -> None:
        """Gather the variables added since the last call, and fill in their gradient."""
        variables, start, k = self.variables, self.place.size, self.variables.index.size
        if start == k:
            return
        if k > len(self.rows):
            self._reserve(k)
        elif self._used + k - start > len(self.rows):
            self.close_up()
        design, rows, m = variables.model.design, self.rows[self._used - start :], slope.size
        first = max(start, variables.first)
        if start < first:
            rows[0], variables.grad[0] = variables.scale[0], variables.scale[0] * slope.sum()
        step = k if design.selective else max(CHUNK // m, 16)
        design.prefetch(variables.index[first:])

        def gather(i: int, j: int) -> None:
            for low in range(first + i, first + j, step):
                part = slice(low, min(low + step, first + j))
                M, where = design.columns(variables.index[part])
                mean, scale = variables.mean[part], variables.scale[part]
                standardise(M, where, mean, scale, slope, rows[part], variables.grad[part])

        split(gather, k - first, (k - first) * m * (3 if design.selective else 8), self.threads)
        new = np.arange(self._used, self._used + k - start)
        self.place = np.concatenate([self.place, new]) if start else new
        self._used += new.size

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables."""
        self.place = self.place[kept[kept < self.place.size]]

    def view(self) -> tuple[Any, tuple[Array, Array, Array]]:
        """Return an operator, and the variables' index, scale and mean in it."""
        k = self.place.size
        return DenseColumns(self.rows), (self.place, np.ones(k), np.zeros(k))

    def rough(self) -> tuple[Any, int, float]:
        """Return a cheaper operator for float32 vectors, its rows, and its relative error."""
        capacity, m = self.rows.shape
        if self._rough is None:
            self._rough, self._roughened = aligned((capacity, words(m)), np.uint32), 0
        bits, out, done = self.rows.view(np.uint32), self._rough, self._roughened
        new, self._roughened = self._used - done, self._used
        split(lambda i, j: roughen(bits, done + i, done + j, out), new, new * m, self.threads)
        return RoughColumns(out), 2 * words(m), ROUNDING


@kernel
def move_rows(M: Array, rows: Array) -> None:
    """Move M[rows], which ascend, to the top."""
    for i in range(rows.size):
        source, target = M[rows[i]], M[i]
        for j in range(target.size if rows[i] != i else 0):
            target[j] = source[j]


class SparseBlock:
    """The columns side by side, scaled, in float32 and with the narrowest row indices.

    Products on it are about three times as fast as on A's scattered columns. Dropped columns stay
    until the room runs out. Centring remains implicit.
    """

    def __init__(self, variables: WorkingSet, source: SparseColumns) -> None:
        self.variables, self.source = variables, source
        m = variables.model.design.shape[0]
        self._row_type = np.uint16 if m <= 2**16 else source.indices.dtype
        self._reserve(0, 0)

    def _reserve(self, k: int, entries: int) -> None:
        _refuse_unless_fits(k, 8 * entries)
        parts = np.empty(entries, np.float32), np.empty(entries, self._row_type)
        self.columns = SparseColumns(*parts, np.zeros(k + 1, np.uint64))
        self.place = np.full(self.variables.first, -1)
        self._used = 0

    def lengths(self, cols: Array) -> Array:
        """Return how many entries each of some columns of A has."""
        return self.source.indptr[cols + 1] - self.source.indptr[cols]

    def extend(self, slope: Array) -> None:
        """Gather the variables added since the last call."""
        variables, (data, _, indptr) = self.variables, self.columns
        new = variables.index[self.place.size :]
        self.entries = int(self.lengths(variables.cols).sum())
        if self._used + new.size >= indptr.size or (
            int(indptr[self._used]) + int(self.lengths(new).sum()) > data.size
        ):
            room = min(4 * self.entries, self.source.data.size)
            self._reserve(16 * variables.cols.size, room)
            new = variables.cols
        _append(self.source, new, variables.scale[self.place.size :], self.columns, self._used)
        self.place = np.concatenate([self.place, self._used + np.arange(new.size)])
        self._used += new.size

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables."""
        self.place = self.place[kept[kept < self.place.size]]

    def view(self) -> tuple[Any, tuple[Array, Array, Array]]:
        """Return an operator, and the variables' index, scale and mean in it."""
        variables = self.variables
        mean = variables.mean * variables.scale
        return self.columns, (self.place, np.ones(mean.size), mean)

    def rough(self) -> tuple[Any, int, float]:
        """Return an operator for float32 vectors, its rows, and its relative error."""
        variables = self.variables
        return self.columns, variables.model.design.shape[0], 1e-5 * variables.offset()


@kernel
def _append(A: SparseColumns, cols: Array, scale: Array, block: SparseColumns, used: int) -> None:
    q = block.indptr[used]
    for t in range(cols.size):
        for p in range(A.indptr[cols[t]], A.indptr[cols[t] + 1]):
            block.data[q], block.indices[q] = A.data[p] * scale[t], A.indices[p]
            q += np.uint64(1)
        block.indptr[used + t + 1] = q
