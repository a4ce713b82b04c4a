"""Dense matrices, in memory or mapped, read where they lie in either order: floats or bytes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arena import counting, floats, zeros
from .._base.fortran import NO, TRANSPOSE, dgemm
from .._base.jit import Array, generic, term
from .._base.team import Team, spread
from .._base.threads import split
from .._base.vectors import combine, fill, take
from . import dense_kernels as kernels
from .dense_kernels import add_many, add_rows, dot_entries, dot_many, dot_rows, row_moments
from .design import Design, InMemory, Survey, read_only
from .storage import Storage, pass_time, predict_by_tiles

IN_PLACE = tuple(map(np.dtype, (np.float64, np.float32, np.int8, np.uint8, np.bool_)))
FEW, MANY = 3, 13  # from so many vectors on, BLAS's copy of A pays: if A is by rows; by columns
_LEAST_ROW = 32  # entries that make a vectorised loop along a row worth starting
_GATHER_HEIGHT = 16  # rows whose cache lines serve every column that is gathered from them


@term
class DenseColumns(NamedTuple):
    """A `Storage` whose columns are the rows of M. `blas` says that BLAS can read M as it is."""

    M: Array
    blas: bool = False

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        add_rows(self.M, cols, coef, np.int64(0), out)  # type: ignore[arg-type]

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        dot_rows(self.M, cols, r, out)

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        for t in range(cols.size):
            column, target = self.M[cols[t]], out[t]
            band = column[low:]
            for i in range(rows.size):
                target[i] = column[np.uint64(rows[i])]
            for i in range(0 if rows.size else target.size):
                target[i] = band[i]

    def predict(self, cols: Array, X: Array, Z: Array, team: Team) -> None:
        work = pass_time(cols.size * Z.shape[1], len(X))
        spread(team, team.shares(work), work, _add_columns, (self.M, cols, X, Z))

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        mark, work = team.scratch.mark(), pass_time(out.shape[1] * R.shape[1], len(R))
        blas = self.blas and not cols.size and len(R) >= MANY
        cols = cols if cols.size else counting(team.scratch, out.shape[1])
        spread(team, team.shares(work), work, _dot_columns, (self.M, blas, cols, R, out))
        team.scratch.rewind(mark)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Team) -> None:
        work = pass_time(cols.size * weight.size, 2)
        spread(team, team.shares(work), work, _moments, (self.M, cols, weight, centre, out))


@generic
def _add_columns(member: Team, M: Array, cols: Array, X: Array, Z: Array) -> None:
    start, stop = member.start(Z.shape[1]), member.stop(Z.shape[1])
    for p in range(len(Z)):
        fill(Z[p][start:stop], 0.0)
    add_many(M, cols, start, X, np.int64(0), Z, start, stop - start)  # type: ignore[arg-type]


@generic
def _dot_columns(member: Team, M: Array, blas: bool, cols: Array, R: Array, out: Array) -> None:
    (count, m), start, stop = R.shape, member.start(cols.size), member.stop(cols.size)
    if count == 1:
        dot_rows(M, cols[start:stop], R[0], out[0][start:])
    elif blas and start < stop:
        target, n = out[0][start:], cols.size
        dgemm((TRANSPOSE, NO, stop - start, count, m, 1.0, M[start], m, R, m, 0.0, target, n))
    else:
        for p in range(count):
            fill(out[p][start:stop], 0.0)
        dot_many(M, cols[start:stop], R, np.int64(0), out, start)  # type: ignore[arg-type]


@generic
def _moments(member: Team, M: Array, cols: Array, weight: Array, centre: bool, out: Array) -> None:
    start, stop = member.start(cols.size), member.stop(cols.size)
    row_moments(M, cols[start:stop], weight, centre, out[0][start:], out[1][start:])


@term
class DenseRows(NamedTuple):
    """A `Storage` whose rows are the rows of M. `rows` counts them."""

    M: Array
    blas: bool
    rows: Array
    scratch: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        dot_entries(self.M, cols, coef, np.int64(0), out)  # type: ignore[arg-type]

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        add_rows(self.M, self.rows, r, np.int64(0), self.scratch)  # type: ignore[arg-type]
        take(self.scratch, cols, out)

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        M, rows = self.M, rows if rows.size else self.rows[low : low + out.shape[1]]
        for start in range(0, rows.size, _GATHER_HEIGHT):
            some = rows[start : start + _GATHER_HEIGHT]
            for t in range(cols.size):
                target, j = out[t][start:], np.uint64(cols[t])
                for i in range(some.size):
                    target[i] = M[np.uint64(some[i]), j]

    def predict(self, cols: Array, X: Array, Z: Array, team: Team) -> None:
        n, mark = self.M.shape[1], team.scratch.mark()
        if n < _LEAST_ROW or 4 * cols.size < n:
            predict_by_tiles(self, cols, X, Z, team)
            return
        whole, work = zeros(team.scratch, len(X), n), pass_time(self.M.size, len(X))
        for p in range(len(X)):
            for t in range(cols.size):
                whole[p, cols[t]] = X[p, t]
        spread(team, team.shares(work), work, _dot_columns, (self.M, False, self.rows, whole, Z))
        team.scratch.rewind(mark)

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        (m, n), mark, work = self.M.shape, team.scratch.mark(), pass_time(self.M.size, len(R))
        parts = team.shares(work)
        bands = parts if m > n else 1  # each band of rows has sums of its own
        sums = floats(team.scratch, bands * len(R), n) if bands > 1 or cols.size else out
        spread(team, parts, work, _add_rows, (self, R, bands, sums))
        for p in range(len(R) if bands > 1 or cols.size else 0):
            for band in range(1, bands):
                combine(sums[p], 1.0, sums[p], 1.0, sums[band * len(R) + p])
            for t in range(out.shape[1]):
                out[p, t] = sums[p, cols[t] if cols.size else t]
        team.scratch.rewind(mark)


@generic
def _add_rows(member: Team, A: DenseRows, R: Array, bands: int, sums: Array) -> None:
    (m, n), count, first = A.M.shape, len(R), member.part * len(R) if bands > 1 else 0
    top, bottom = (member.start(m), member.stop(m)) if bands > 1 else (0, m)
    left, right = (0, n) if bands > 1 else (member.start(n), member.stop(n))
    if A.blas and count >= FEW and top < bottom and left < right:
        part, some, target = A.M[top][left:], R[0][top:], sums[first][left:]
        dgemm((NO, NO, right - left, count, bottom - top, 1.0, part, n, some, m, 0.0, target, n))
        return
    for p in range(count):
        fill(sums[first + p][left:right], 0.0)
    add_many(A.M, A.rows[top:bottom], left, R, top, sums[first:], left, right - left)


class _Dense(InMemory):
    has_bands = True

    def __init__(self, A: Array) -> None:
        self.A = read_only(A)
        self.shape = A.shape
        self.entries = A.size
        self.blas = A.dtype.char == "d" and A.flags.forc and max(A.shape) < 2**31

    @property
    def _numbers(self) -> Array:
        """A as the kernels take it. Booleans are bytes to them, which saves a compilation."""
        return self.A.view(np.uint8) if self.A.dtype.kind == "b" else self.A


class ColumnMajor(_Dense):
    """A matrix in Fortran order."""

    selective = True

    def operator(self) -> DenseColumns:
        return DenseColumns(self._numbers.T, self.blas)

    def survey(self, r: Array, threads: int) -> Survey:
        M, out = self._numbers.T, np.empty((3, self.shape[1]))
        split(lambda i, j: kernels.survey_rows(M, r, i, j, out), len(M), M.size, threads)
        return self.verified(Survey(out[0], out[1], out[2]))

    def columns(self, cols: Array) -> tuple[Array, Array]:
        return (self.A.T, cols) if self.A.dtype.kind == "f" else super().columns(cols)


class RowMajor(_Dense):
    """A matrix in C order."""

    def operator(self) -> DenseRows:
        return DenseRows(
            self._numbers, self.blas, np.arange(self.shape[0]), np.empty(self.shape[1])
        )

    def storage(self) -> Storage:
        return Design.storage(self)  # each has a scratch vector of its own

    def survey(self, r: Array, threads: int) -> Survey:
        A, n = self._numbers, self.shape[1]
        out = np.zeros((3, n))
        split(lambda i, j: kernels.survey_columns(A, r, i, j, out), n, A.size, threads)
        return self.verified(Survey(out[0], out[1], out[2]))


def dense_design(A: Array) -> Design:
    """Wrap an array of a type in IN_PLACE; a strided view is read along its shorter stride."""
    by_column = A.flags.f_contiguous or abs(A.strides[0]) < abs(A.strides[1])
    return ColumnMajor(A) if by_column else RowMajor(A)
