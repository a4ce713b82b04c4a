"""What compiled code needs from a matrix, and the products that follow from reading its entries."""

from __future__ import annotations

import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from .._base.arena import Arena, counting, floats, shaped
from .._base.jit import Array, Floats, Ints, Matrix, generic
from .._base.linking import apart, entry
from .._base.numba_internals.layouts import ArrayOf
from .._base.structs import Interface, abstract
from .._base.team import Team, spread
from .._base.vectors import fill
from .dense_kernels import add_many, dot_many, row_moments

Indices: TypeAlias = Annotated[Array, ArrayOf(np.uint32)]

DENSE = 2**62  # the length of a column that is not stored by its non-zeros
TILE_HEIGHT, TILE_WIDTH = 1024, 32  # a tile of float64 stays in the second cache
READ_TIME, PRODUCT_TIME = 0.25, 0.07  # nanoseconds an entry, and for each vector that it meets


@generic
def pass_time(entries: float, vectors: int) -> float:
    """Return the nanoseconds that one thread takes to multiply dense entries by some vectors."""
    return entries * (READ_TIME + PRODUCT_TIME * vectors)


class Operator(Interface):
    """A linear map, used a list of columns at a time."""

    @abstract
    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        """Set out = A[:, cols] @ coef."""

    @abstract
    def rmatvec(self, cols: Ints, r: Floats, out: Floats) -> None:
        """Set out = A[:, cols].T @ r."""


class Storage(Operator):
    """A matrix, with the facts that `Design` describes. Sums are in float64.

    An implementation needs `matvec`, `rmatvec` and `read`, and may replace the rest.
    """

    m: int
    n: int
    entries: int
    gathers: bool
    selective: bool
    has_bands: bool
    has_columns: bool
    remote: bool

    @abstract
    def read(self, cols: Ints, rows: Ints, low: int, out: Matrix) -> None:
        """Set out = A[rows][:, cols].T. If `rows` is empty, they are those from `low` on.

        They ascend, unless the storage `has_bands`.
        """

    @abstract
    def lengths(self, cols: Ints, out: Ints) -> None:
        """Count the entries that `nonzeros` would give for each column, or say DENSE."""
        fill(out, DENSE)

    @abstract
    def nonzeros(self, cols: Ints, at: Ints, rows: Indices, values: Floats, scratch: Arena) -> None:
        """List the stored entries of column ``cols[t]`` from ``at[t]`` on, by ascending row."""

    @abstract
    def gram_time(self, cols: Ints) -> float:
        """Return the nanoseconds that `gram` would take on one thread; infinity if it has none."""
        return math.inf

    @abstract
    def gram(self, cols: Ints, weight: Floats, out: Matrix, sums: Floats, team: Team) -> None:
        """Set out = Bᵀ diag(weight) B and sums = weight @ B, for B = A[:, cols]."""

    @abstract
    def prefetch(self, cols: Ints) -> None:
        """Hear that `read` is about to be asked for these, a few at a time."""

    @abstract
    def predict(self, cols: Ints, X: Matrix, Z: Matrix, team: Team) -> None:
        """Set Z = X @ A[:, cols].T."""
        predict_by_tiles(self, cols, X, Z, team)

    @abstract
    def correlate(self, cols: Ints, R: Matrix, out: Matrix, team: Team) -> None:
        """Set out = R @ A[:, cols]. An empty `cols` stands for every column."""
        correlate_by_tiles(self, cols, R, out, team)

    @abstract
    def moments(self, cols: Ints, weight: Floats, centre: bool, out: Matrix, team: Team) -> None:
        """Put in out's two rows the weighted means, or zeros, and the squares about them."""
        moments_by_tiles(self, cols, weight, centre, out, team)


@generic
def predict_by_tiles(A: Any, cols: Array, X: Array, Z: Array, team: Team) -> None:
    """Do as `Storage.predict` says, by way of `read`."""
    work = pass_time(cols.size * Z.shape[1], len(X) + 4)
    spread(team, team.shares(work), work, _predict_tiles, (A, cols, X, Z))


@generic
def correlate_by_tiles(A: Any, cols: Array, R: Array, out: Array, team: Team) -> None:
    """Do as `Storage.correlate` says, by way of `read`."""
    mark = team.scratch.mark()
    cols = cols if cols.size else counting(team.scratch, out.shape[1])
    work = pass_time(cols.size * R.shape[1], len(R) + 4)
    spread(team, team.shares(work), work, _correlate_tiles, (A, cols, R, out))
    team.scratch.rewind(mark)


@generic
def moments_by_tiles(A: Any, cols: Array, w: Array, centre: bool, out: Array, team: Team) -> None:
    """Do as `Storage.moments` says, by way of `read`."""
    work = pass_time(cols.size * w.size, 8)
    spread(team, team.shares(work), work, _moments, (A, cols, w, centre, out))


@apart
def _add_tile(tile: Matrix, every: Ints, X: Matrix, first: int, Z: Matrix, at: int) -> None:
    add_many(tile, every[: len(tile)], np.int64(0), X, first, Z, at, tile.shape[1])  # type: ignore[arg-type]


@apart
def _dot_tile(tile: Matrix, every: Ints, R: Matrix, low: int, out: Matrix, at: int) -> None:
    dot_many(tile, every[: len(tile)], R, low, out, at)


@generic
def _predict_tiles(member: Team, A: Any, cols: Array, X: Array, Z: Array) -> None:
    mark, start, stop = member.scratch.mark(), member.start(Z.shape[1]), member.stop(Z.shape[1])
    room = floats(member.scratch, TILE_WIDTH * min(TILE_HEIGHT, stop - start))
    every = counting(member.scratch, TILE_WIDTH)
    for p in range(len(Z)):
        fill(Z[p][start:stop], 0.0)
    for low in range(start, stop, TILE_HEIGHT):
        for j in range(0, cols.size, TILE_WIDTH):
            some = cols[j : j + TILE_WIDTH]
            tile = shaped(room, some.size, min(TILE_HEIGHT, stop - low))
            A.read(some, cols[:0], low, tile)
            _add_tile(tile, every, X, j, Z, low)
    member.scratch.rewind(mark)


@generic
def _correlate_tiles(member: Team, A: Any, cols: Array, R: Array, out: Array) -> None:
    mark, start, stop = member.scratch.mark(), member.start(cols.size), member.stop(cols.size)
    room = floats(member.scratch, TILE_WIDTH * TILE_HEIGHT)
    every, m = counting(member.scratch, TILE_WIDTH), R.shape[1]
    for p in range(len(R)):
        fill(out[p][start:stop], 0.0)
    for j in range(start, stop, TILE_WIDTH):
        some = cols[j : min(j + TILE_WIDTH, stop)]
        for low in range(0, m, TILE_HEIGHT):
            tile = shaped(room, some.size, min(TILE_HEIGHT, m - low))
            A.read(some, cols[:0], low, tile)
            _dot_tile(tile, every, R, low, out, j)
    member.scratch.rewind(mark)


@apart
def _tile_moments(tile: Matrix, every: Ints, w: Floats, centre: bool, out: Matrix, at: int) -> None:
    row_moments(tile, every[: len(tile)], w, centre, out[0][at:], out[1][at:])


@generic
def _moments(member: Team, A: Any, cols: Array, weight: Array, centre: bool, out: Array) -> None:
    mark, start, stop = member.scratch.mark(), member.start(cols.size), member.stop(cols.size)
    width = min(max(TILE_WIDTH * TILE_HEIGHT // weight.size, 8), stop - start)
    room, every = floats(member.scratch, width * weight.size), counting(member.scratch, width)
    for j in range(start, stop, max(width, 1)):
        some = cols[j : min(j + width, stop)]
        tile = shaped(room, some.size, weight.size)
        A.read(some, cols[:0], np.int64(0), tile)
        _tile_moments(tile, every, weight, centre, out, j)
    member.scratch.rewind(mark)


@entry
def predict(A: Storage, cols: Ints, X: Matrix, Z: Matrix, team: Team) -> None:
    """Call `Storage.predict` from Python."""
    A.predict(cols, X, Z, team)


@entry
def correlate(A: Storage, cols: Ints, R: Matrix, out: Matrix, team: Team) -> None:
    """Call `Storage.correlate` from Python."""
    A.correlate(cols, R, out, team)


@entry
def moments(A: Storage, cols: Ints, weight: Floats, centre: bool, out: Matrix, team: Team) -> None:
    """Call `Storage.moments` from Python."""
    A.moments(cols, weight, centre, out, team)


@entry
def read(A: Storage, cols: Ints, rows: Ints, low: int, out: Matrix) -> None:
    """Call `Storage.read` from Python."""
    A.read(cols, rows, low, out)
