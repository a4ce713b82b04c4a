"""The observed entries of a wide matrix, and sparse matrices with that pattern.

Every pass goes by columns. It reads the long side's factor once, in order, and jumps about only in
the short side's, which is the likelier to stay in the cache.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.jit import Array, generic, kernel
from .._base.threads import split
from .lanes import add_to, blank, filled, load, padded, prefetch, registers, summed

T = TypeVar("T")

MOST_PARTS = 16
PART = 20_000  # the fewest entries that are worth a call


@generic
def ahead(rows: Array, p: int) -> int:
    """Return the row of an entry that is far enough on for a prefetch to arrive in time."""
    return rows[min(p + 12, rows.size - 1)]


@kernel
def _sample(indptr: Array, rows: Array, A: Array, B: Array, out: Array) -> None:
    for j in range(indptr.size - 1):
        for p in range(indptr[j], indptr[j + 1]):
            prefetch(A, ahead(rows, p))
            i, total = rows[p], filled(A, 0.0)
            for k in range(registers(A)):
                total = total + load(A, i, k) * load(B, j, k)
            out[p] = summed(total)


@kernel
def _gather(indptr: Array, rows: Array, values: Array, A: Array, out: Array) -> None:
    for j in range(indptr.size - 1):
        out[j] = 0.0
        p, end = np.int64(indptr[j]), np.int64(indptr[j + 1])
        while p + 4 <= end:  # four entries a pass, since each pass waits for the last one's sums
            for q in range(p, p + 4):
                prefetch(A, ahead(rows, q))
            a, b = filled(A, values[p]), filled(A, values[p + 1])
            c, d = filled(A, values[p + 2]), filled(A, values[p + 3])
            ia, ib, ic, id = rows[p], rows[p + 1], rows[p + 2], rows[p + 3]
            for k in range(registers(A)):
                half = a * load(A, ia, k) + b * load(A, ib, k)
                add_to(out, j, k, half + c * load(A, ic, k) + d * load(A, id, k))
            p += 4
        for q in range(p, end):
            a, ia = filled(A, values[q]), rows[q]
            for k in range(registers(A)):
                add_to(out, j, k, a * load(A, ia, k))


@kernel
def _scatter(indptr: Array, rows: Array, values: Array, B: Array, out: Array) -> None:
    for j in range(indptr.size - 1):
        for p in range(indptr[j], indptr[j + 1]):
            prefetch(out, ahead(rows, p))
            a, i = filled(B, values[p]), rows[p]
            for k in range(registers(B)):
                add_to(out, i, k, a * load(B, j, k))


@kernel
def _lower_gram(indptr: Array, rows: Array, values: Array, out: Array) -> None:
    for j in range(indptr.size - 1):
        for p in range(indptr[j], indptr[j + 1]):
            a, line = values[p], out[rows[p]]
            for q in range(indptr[j], np.uint64(p + 1)):
                line[rows[q]] += a * values[q]


class Part(NamedTuple):
    """A run of columns, and where the entries of each start."""

    columns: slice
    indptr: Array


class Pattern:
    """The places of a canonical CSC matrix's entries. Values on it are in that matrix's order.

    Its parts do not depend on the number of threads, so neither does the rounding of any sum.
    """

    def __init__(self, matrix: Any, threads: int) -> None:
        self.shape: tuple[int, int] = matrix.shape
        # Unsigned, so that kernels need not test for indices from the end.
        self.indptr, self.rows = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
        self.size, self.threads = self.rows.size, threads
        m, n = self.shape
        self.in_row, self.in_column = (
            np.bincount(matrix.indices, minlength=m),
            np.diff(matrix.indptr),
        )
        self.pairs = float(self.in_column @ (self.in_column + 1.0)) / 2
        # Each part has its own sums for the short side, which must be few beside its entries.
        count = min(max(self.size // max(PART, 20 * m), 1), MOST_PARTS)
        count = 1 << count.bit_length() - 1
        work = matrix.indptr + 2 * np.arange(n + 1)
        edges = np.searchsorted(work, work[-1] * np.arange(count + 1) // count).tolist()
        ends = zip(edges, edges[1:], strict=False)
        self.parts = [Part(slice(i, j), self.indptr[i : j + 1]) for i, j in ends]

    def csc(self, values: Array) -> Any:
        """Return a SciPy matrix with these values."""
        from scipy.sparse import csc_array

        return csc_array(
            (values, self.rows.astype(np.int64), self.indptr.astype(np.int64)), self.shape
        )

    def subset(self, kept: Array | None, threads: int) -> Pattern:
        """Return the pattern of the entries in a mask, or of all, for so many threads."""
        if kept is None:
            pattern = copy.copy(self)
            pattern.threads = threads
            return pattern
        matrix = self.csc(kept.copy())
        matrix.eliminate_zeros()
        return Pattern(matrix, threads)

    def columns(self) -> Array:
        """Return each entry's column."""
        return np.repeat(np.arange(self.shape[1]), self.in_column)

    def flat(self) -> Array:
        """Return the entries' places in a flattened dense matrix."""
        return self.rows * np.int64(self.shape[1]) + self.columns()

    def each(self, task: Callable[[slice, Array], T], width: float) -> list[T]:
        """Return ``task(columns, indptr)`` for each part; it reads `width` numbers an entry."""
        found: list[Any] = [None] * len(self.parts)

        def run(first: int, end: int) -> None:
            found[first:end] = [task(*part) for part in self.parts[first:end]]

        split(run, len(found), self.size * width / 2, self.threads)
        return found

    def total(self, task: Callable[[slice, Array, Array], T], out: Array) -> list[T]:
        """Like `each`, and set `out` to the sum of what the tasks add to a third argument."""

        def run(columns: slice, indptr: Array) -> tuple[Array, T]:
            sums = blank(len(out), out.shape[1], out.dtype) if out.ndim == 2 else np.empty_like(out)
            sums[:] = 0.0
            return sums, task(columns, indptr, sums)

        found = self.each(run, max(out[0].size, 4))
        out[:] = found[0][0]
        for sums, _ in found[1:]:
            out += sums
        return [value for _, value in found]

    def sample(self, A: Array, B: Array) -> Array:
        """Return the entries of ABᵀ, for padded factors."""
        out = np.empty(self.size)
        self.each(lambda j, indptr: _sample(indptr, self.rows, A, B[j], out), A.shape[1])
        return out

    def scatter(self, values: Array, B: Array, out: Array) -> None:
        """Set out = SB, for the matrix S with these values and padded arrays."""
        self.total(lambda j, indptr, sums: _scatter(indptr, self.rows, values, B[j], sums), out)

    def gather(self, values: Array, A: Array, out: Array) -> None:
        """Set out = SᵀA likewise."""
        self.each(lambda j, indptr: _gather(indptr, self.rows, values, A, out[j]), A.shape[1])

    def spread(self, values: Array, Z: Array) -> Array:
        """Return [SB; SᵀA], for the padded Z = [A; B]."""
        out, m = blank(len(Z), Z.shape[1], Z.dtype), self.shape[0]
        self.scatter(values, Z[m:], out[:m])
        self.gather(values, Z[:m], out[m:])
        return out


class OnPattern(NamedTuple):
    """A sparse matrix that multiplies blocks of columns, as ``S @ B`` and ``S.T @ A``."""

    pattern: Pattern
    values: Array
    transposed: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.pattern.shape[::-1] if self.transposed else self.pattern.shape

    @property
    def T(self) -> OnPattern:
        return self._replace(transposed=not self.transposed)

    def __matmul__(self, B: Array) -> Array:
        out = blank(self.shape[0], B.shape[1])
        multiply = self.pattern.gather if self.transposed else self.pattern.scatter
        multiply(self.values, padded(B), out)
        return out[:, : B.shape[1]]

    def gram(self) -> Array:
        """Return an array whose lower triangle is that of SSᵀ, for the wide S."""
        pattern, (m, n) = self.pattern, self.pattern.shape
        if pattern.size > 0.2 * m * n:
            S = pattern.csc(self.values).toarray()
            return S @ S.T
        out = np.zeros((m, m))
        _lower_gram(pattern.indptr, pattern.rows, self.values, out)
        return out
