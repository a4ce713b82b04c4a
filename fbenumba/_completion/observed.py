"""The observed entries of a matrix, and sparse matrices with that pattern."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._base.jit import Array, kernel
from .._base.threads import split


@kernel
def _sample(indptr: Array, indices: Array, A: Array, B: Array, out: Array) -> None:
    for i in range(indptr.size - 1):
        for p in range(indptr[i], indptr[i + 1]):
            j, total = indices[p], 0.0
            for k in range(A.shape[1]):
                total += A[i, k] * B[j, k]
            out[p] = total


@kernel
def _multiply(indptr: Array, indices: Array, values: Array, B: Array, out: Array) -> None:
    for i in range(indptr.size - 1):
        p, end = indptr[i], indptr[i + 1]
        while p + 4 <= end:  # four entries a pass over the row of out
            a, b, c, d = values[p], values[p + 1], values[p + 2], values[p + 3]
            ja, jb, jc, jd = indices[p], indices[p + 1], indices[p + 2], indices[p + 3]
            for k in range(B.shape[1]):
                out[i, k] += a * B[ja, k] + b * B[jb, k] + c * B[jc, k] + d * B[jd, k]
            p += 4
        for q in range(p, end):
            a, ja = values[q], indices[q]
            for k in range(B.shape[1]):
                out[i, k] += a * B[ja, k]


def _plain(A: Array) -> Array:
    """Return the one kind of array that the kernels are compiled for."""
    return np.require(A, np.float64, ["C", "W"])


class Pattern:
    """The places of a canonical CSR matrix's entries. Values on it are in that matrix's order."""

    def __init__(self, matrix: Any, threads: int) -> None:
        self.shape: tuple[int, int] = matrix.shape
        self.indptr, self.indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)
        self.size, self.threads = self.indices.size, threads

    def csr(self, values: Array) -> Any:
        """Return a SciPy matrix with these values."""
        from scipy.sparse import csr_array

        return csr_array((values, self.indices.astype(np.int64), self.indptr), self.shape)

    @functools.cached_property
    def transposed(self) -> tuple[Pattern, Array]:
        """The transpose's pattern, and where each of its entries is in this one."""
        places = self.csr(np.arange(self.size)).T.tocsr()
        return Pattern(places, self.threads), places.data

    def flat(self) -> Array:
        """Return the entries' places in a flattened dense matrix."""
        m, n = self.shape
        return np.repeat(np.arange(m) * n, np.diff(self.indptr)) + self.indices

    def _by_rows(self, task: Any, width: int) -> None:
        split(task, self.shape[0], self.size * width / 4, self.threads)

    def sample(self, A: Array, B: Array) -> Array:
        """Return the entries of ABᵀ."""
        A, B, out = _plain(A), _plain(B), np.empty(self.size)
        indptr, indices = self.indptr, self.indices
        self._by_rows(lambda i, j: _sample(indptr[i : j + 1], indices, A[i:j], B, out), A.shape[1])
        return out

    def multiply(self, values: Array, B: Array) -> Array:
        """Return SB, for the matrix S with these values."""
        B, out = _plain(B), np.zeros((self.shape[0], B.shape[1]))
        indptr, indices = self.indptr, self.indices
        self._by_rows(
            lambda i, j: _multiply(indptr[i : j + 1], indices, values, B, out[i:j]), B.shape[1]
        )
        return out


class OnPattern:
    """A sparse matrix that multiplies blocks of columns, as ``S @ B`` and ``S.T @ A``."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern, self.values, self.shape = pattern, values, pattern.shape

    def __matmul__(self, B: Array) -> Array:
        return self.pattern.multiply(self.values, B)

    @functools.cached_property
    def T(self) -> OnPattern:
        pattern, places = self.pattern.transposed
        return OnPattern(pattern, self.values[places])
