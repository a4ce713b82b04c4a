"""Dense matrices, in memory or mapped, read where they lie in either order and precision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.jit import Array, term
from .._base.threads import split
from .._base.vectors import take
from . import dense_kernels as kernels
from .dense_kernels import add_rows, dot_entries, dot_rows
from .design import Design, Survey, read_only

_TILE = 2**17  # entries that are converted or gathered at a time
FEW = 3  # fewer vectors are multiplied one by one, since BLAS would first copy A
MANY = 13  # from so many vectors on, BLAS's copy of A pays for itself


@term
class DenseColumns(NamedTuple):
    """An operator whose columns are the rows of M."""

    M: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        add_rows(self.M, cols, coef, np.int64(0), out)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        dot_rows(self.M, cols, r, out)


@term
class DenseRows(NamedTuple):
    """An operator whose rows are the rows of M."""

    M: Array
    rows: Array
    scratch: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        dot_entries(self.M, cols, coef, np.int64(0), out)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        add_rows(self.M, self.rows, r, np.int64(0), self.scratch)
        take(self.scratch, cols, out)


class _Dense(Design):
    has_bands = True

    def __init__(self, A: Array) -> None:
        self.A = read_only(A)
        self.shape = A.shape
        self.entries = A.size
        self.blas = A.dtype == np.float64 and A.flags.forc  # else NumPy would copy it

    def _tile(self, rows: slice, cols: Array | slice) -> Array:
        """Return part of A in float64, where it lies if BLAS can read it so."""
        return self.A[rows, cols].astype(np.float64, copy=False)

    def matmat(self, cols: Array, X: Array, threads: int) -> Array:
        if len(X) < FEW:
            return super().matmat(cols, X, threads)
        (m, n), used = self.shape, X.any(axis=0)
        out, every = np.empty((len(X), m)), self.blas and 2 * np.count_nonzero(used) > n
        chosen: Array | slice = slice(None)
        coef = np.zeros((len(X), n * every))
        if every:  # reading the other columns costs less than copying these
            coef[:, cols] = X
        else:
            chosen, coef = cols[used], X[:, used]
        height = m if every else max(_TILE // max(coef.shape[1], 1), 256)

        def multiply(start: int, stop: int) -> None:
            for i in range(start, stop, height):
                rows = slice(i, min(i + height, stop))
                np.matmul(coef, self._tile(rows, chosen).T, out=out[:, rows])

        split(multiply, m, m * coef.shape[1] * (1 + len(X) / 4), threads)
        return out

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        if cols is not None or len(R) < FEW:
            return super().rmatmat(R, threads, cols)
        (m, n), out = self.shape, np.empty((len(R), self.shape[1]))
        # NumPy copies what BLAS cannot read as it is. A tile is long along the storage.
        height = m if self.blas else min(m, 4096) if self.selective else _TILE // min(n, 1024)
        width = n if self.blas else _TILE // height

        def multiply(start: int, stop: int) -> None:
            for j in range(start, stop, width):
                part = slice(j, min(j + width, stop))
                np.matmul(R[:, :height], self._tile(slice(height), part), out=out[:, part])
                for i in range(height, m, height):
                    out[:, part] += R[:, i : i + height] @ self._tile(slice(i, i + height), part)

        split(multiply, n, self.entries * (1 + len(R) / 4), threads)
        return out

    def matmat_on(self, rows: Array, cols: Array, X: Array) -> Array:
        A, out, height = self.A, np.empty((len(X), rows.size)), max(8 * _TILE // self.shape[1], 1)
        for i in range(0, rows.size, height):
            part = rows[i : i + height]
            band = A.T.take(part, axis=1).T if A.flags.f_contiguous else A[part]
            out[:, i : i + height] = dense_design(band).matmat(cols, X, 1)
        return out


class ColumnMajor(_Dense):
    """A matrix in Fortran order."""

    selective = True

    def operator(self) -> DenseColumns:
        return DenseColumns(self.A.T)

    def survey(self, r: Array, threads: int) -> Survey:
        M, out = self.A.T, np.empty((3, self.shape[1]))
        split(lambda i, j: kernels.survey_rows(M, r, i, j, out), len(M), M.size, threads)
        return self.verified(Survey(*out))

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        M, m = self.A.T, self.shape[0]
        out = np.empty(m)
        split(lambda i, j: add_rows(M, cols, coef, i, out[i:j]), m, m * cols.size, threads)
        return out

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        M, rows = self.A.T, np.arange(self.shape[1]) if cols is None else cols
        k, out = rows.size, np.empty(rows.size)
        split(lambda i, j: dot_rows(M, rows[i:j], r, out[i:j]), k, k * r.size, threads)
        return out

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        if len(R) == 1 or (cols is None and len(R) >= MANY):
            return super().rmatmat(R, threads, cols)
        M, rows = self.A.T, np.arange(self.shape[1]) if cols is None else cols
        R, out = np.require(R, np.float64, ("C", "W")), np.zeros((len(R), rows.size))
        work = rows.size * R.shape[1] * (1 + len(R) / 4)
        split(lambda i, j: kernels.dot_many(M, rows, R, i, j, out), rows.size, work, threads)
        return out

    def columns(self, cols: Array) -> tuple[Array, Array]:
        return self.A.T, cols


class RowMajor(_Dense):
    """A matrix in C order."""

    def operator(self) -> DenseRows:
        return DenseRows(self.A, np.arange(self.shape[0]), np.empty(self.shape[1]))

    def survey(self, r: Array, threads: int) -> Survey:
        A, n = self.A, self.shape[1]
        out = np.zeros((3, n))
        split(lambda i, j: kernels.survey_columns(A, r, i, j, out), n, A.size, threads)
        return self.verified(Survey(*out))

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        A, m = self.A, self.shape[0]
        order = np.argsort(cols)  # so that each row is read from left to right
        cols, coef, out = cols[order], coef[order], np.empty(m)
        work = min(8 * m * cols.size, A.size)
        split(lambda i, j: dot_entries(A, cols, coef, i, out[i:j]), m, work, threads)
        return out

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        A, (m, n) = self.A, self.shape
        rows, out = np.arange(m), np.empty(n)
        split(lambda i, j: add_rows(A, rows, r, i, out[i:j]), n, A.size, threads)
        return out if cols is None else out[cols]

    def columns(self, cols: Array) -> tuple[Array, Array]:
        return self.band(cols, 0, self.shape[0], 1)[:2]

    def band(self, cols: Array, start: int, stop: int, threads: int) -> tuple[Array, Array, int]:
        out = np.empty((cols.size, stop - start), self.A.dtype)
        rows = self.A[start:stop]
        split(
            lambda i, j: kernels.take_columns(rows, cols[i:j], out[i:j]),
            cols.size,
            8 * out.size,
            threads,
        )
        return read_only(out), np.arange(cols.size), 0


def dense_design(A: Array) -> Design:
    """Wrap a float32 or float64 array; a strided view is read along its shorter stride."""
    by_column = A.flags.f_contiguous or abs(A.strides[0]) < abs(A.strides[1])
    return ColumnMajor(A) if by_column else RowMajor(A)
