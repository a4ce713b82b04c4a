"""Dense matrices, in memory or mapped, read where they lie in either order and precision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.jit import Array, term
from .._base.threads import split
from .._base.vectors import take
from . import dense_kernels as kernels
from .dense_kernels import add_rows, dot_entries, dot_rows
from .design import CHUNK, Design, Survey, read_only

_TILE = 4096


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

    def rmatmat(self, R: Array, threads: int) -> Array:
        A, (m, n) = self.A, self.shape
        out = np.empty((*R.shape[:-1], n))

        def whole(start: int, stop: int) -> None:
            np.matmul(R, A[:, start:stop], out=out[..., start:stop])

        def in_tiles(start: int, stop: int) -> None:
            # NumPy copies what BLAS cannot read as it is. A tile is long along the storage.
            height = min(m, _TILE) if self.selective else CHUNK // min(n, _TILE)
            width = CHUNK // height
            out[..., start:stop] = 0.0
            for j in range(start, stop, width):
                cols = slice(j, min(j + width, stop))
                for i in range(0, m, height):
                    out[..., cols] += R[..., i : i + height] @ A[i : i + height, cols]

        split(whole if self.blas else in_tiles, n, self.entries, threads)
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
        if cols is None and self.blas:
            return self.rmatmat(r, threads)
        M, rows = self.A.T, np.arange(self.shape[1]) if cols is None else cols
        k, out = rows.size, np.empty(rows.size)
        split(lambda i, j: dot_rows(M, rows[i:j], r, out[i:j]), k, k * r.size, threads)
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
        return self.band(cols, 0, self.shape[0])[:2]

    def band(self, cols: Array, start: int, stop: int) -> tuple[Array, Array, int]:
        out = np.empty((cols.size, stop - start), self.A.dtype)
        kernels.take_columns(self.A[start:stop], cols, out)
        return read_only(out), np.arange(cols.size), 0


def dense_design(A: Array) -> Design:
    """Wrap a float32 or float64 array; a strided view is read along its shorter stride."""
    by_column = A.flags.f_contiguous or abs(A.strides[0]) < abs(A.strides[1])
    return ColumnMajor(A) if by_column else RowMajor(A)
