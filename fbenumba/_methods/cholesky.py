"""A Cholesky factor of the Hessian on a face, kept up to date as variables enter and leave."""

from __future__ import annotations

import math

import numpy as np

from .._base.arena import Arena, floats, ints, zeros
from .._base.fortran import LOWER, NO, RIGHT, TRANSPOSE, dpotrf, dsyrk, dtrsm, dtrsv
from .._base.jit import Array, Floats, Ints, Matrix, generic, leaf
from .._base.linking import apart, entry
from .._base.structs import Interface, abstract
from .._base.vectors import copy, dot, fill, take
from ..penalties._interfaces import Nonsmooth

# The ridge, as a share of the diagonal. Along dependent columns it makes the step so long that it
# ends where a coefficient reaches zero.
RIDGE = 1e-13
RIDGE_GROWTH = 30  # each time that the matrix turns out not to be positive definite
# The first variable stands for the scale, by this share, where a column has no curvature.
LEAST_DIAGONAL = 1e-3
# Level-3 BLAS does this many operations in the time that a rotation takes for one.
BLOCKED_SPEED = 8
# Up to this order, calling BLAS costs more than it saves, and its lock would hold up other threads.
SMALL = 48
_REFACTORING = 1e5  # operations that factoring anew costs beside its own


class Factor(Interface):
    """The inverse of the Hessian on a face."""

    @abstract
    def follow(self, side: Floats) -> None:
        """Move to the face where `side` is not 0."""

    @abstract
    def apply(self, d: Floats) -> None:
        """Multiply d by the inverse. It is zero off the face."""

    @abstract
    def forget(self) -> None:
        """Factor anew on the next face."""

    @abstract
    def renewal(self, k: int) -> float:
        """Return how many steps on k variables take as long as factoring anew."""


class Cholesky(Factor):
    """RᵀR is K plus g's curvature, on the variables ``order[:size]``; `place` inverts that, or −1.

    R is upper triangular, so that rotations run along its rows. To BLAS it is the lower one.
    """

    K: Matrix
    g: Nonsmooth
    R: Matrix
    order: Ints
    place: Ints
    size: int
    _arena: Arena | None
    _row: Floats
    _unit: Floats

    def __init__(self, arena: Arena | None) -> None:
        self._arena = arena

    @apart
    def attach(self, K: Matrix, g: Nonsmooth, k: int) -> None:
        """Serve k variables, of which the earlier ones keep their numbers, from a Gram matrix."""
        arena, self.K, self.g = self._arena, K, g
        if k > self.place.size or not self.place.size:
            room, old = k + k // 2 * (self.place.size > 0), self.order
            self.order, self.place = ints(arena, room), ints(arena, room)
            self._row, self._unit = floats(arena, room), zeros(arena, room)
            fill(self.place, -1)
            for p in range(self.size):
                self.order[p], self.place[old[p]] = old[p], p
        if not arena:  # a factor that Python holds cannot grow later
            self.R = floats(arena, k | 8, k | 8)

    def holds(self, variable: int) -> bool:
        """Say whether a variable is on the face."""
        return variable < self.place.size and bool(self.place[variable] >= 0)

    @apart
    def renumber(self, kept: Ints) -> None:
        """Follow the variables as all but `kept` are dropped, none of which is on the face."""
        place, known = self.place, self.place.size
        for i in range(known):
            place[i] = place[kept[i]] if i < kept.size and kept[i] < known else -1
            if place[i] >= 0:
                self.order[place[i]] = i

    def renewal(self, k: int) -> float:
        return self.size * self.size / (3 * BLOCKED_SPEED * (self.size + k))

    @entry
    def apply(self, d: Floats) -> None:
        R, order, y, n = self.R, self.order, self._row, self.size
        take(d, order[:n], y)
        if n > SMALL:
            dtrsv((LOWER, NO, NO, n, R, len(R), y, 1))
            dtrsv((LOWER, TRANSPOSE, NO, n, R, len(R), y, 1))
        else:
            _forward(R, y[:n])
            _backward(R, y[:n])
        for p in range(n):
            d[order[p]] = y[p]

    def forget(self) -> None:
        self._truncate(0)

    def _truncate(self, n: int) -> None:
        for p in range(n, self.size):
            self.place[self.order[p]] = -1
        self.size = n

    @entry
    def follow(self, side: Floats) -> None:
        order, place, n = self.order, self.place, self.size
        first, rotations = n, 0.0
        for p in range(n - 1, -1, -1):
            if not side[order[p]]:
                first, rotations = p, rotations + float(n - p) * n
        if (
            6 * BLOCKED_SPEED * rotations
            > float(n) * n * n - float(first) * first * first + _REFACTORING
        ):
            self._truncate(first)
        for p in range(self.size - 1, first - 1, -1):
            if not side[order[p]]:
                _leave(self.R, order, place, self.size, p)
                self.size -= 1
        old = n = self.size
        entering = -n
        for j in range(side.size):  # this loop vectorises, and can often spare the next
            entering += side[j] != 0.0
        for j in range(side.size if entering else 0):
            if side[j] and place[j] < 0:
                order[n], place[j] = j, n
                n += 1
        if n > len(self.R):
            self._grow(min(2 * n + SMALL, place.size))
        self.size, ridge = n, RIDGE
        while n > old and not self._enter(side.size, old, ridge) and ridge < 1.0:
            old, ridge = 0 if ridge > RIDGE else old, RIDGE_GROWTH * ridge

    def _grow(self, room: int) -> None:
        R, self.R = self.R, floats(self._arena, room | 8, room | 8)  # never a power of two
        for p in range(self.size):
            copy(self.R[p][p : self.size], R[p][p:])
        self._arena.discard(R)  # type: ignore[union-attr]

    def _enter(self, k: int, old: int, ridge: float) -> bool:
        """Extend the factor from `old` variables to all. Say if it stayed positive definite."""
        R, K, order, n, ld = self.R, self.K, self.order, self.size, len(self.R)
        unit, row = self._unit[:k], self._row[:k]
        for p in range(old, n):
            j = order[p]
            copy(row, K[j])
            unit[j] = 1.0
            self.g.add_curvature(unit, row)
            unit[j] = 0.0
            row[j] += ridge * (row[j] + LEAST_DIAGONAL * K[0, 0]) + 1e-300
            take(row, order[p:n], R[p][p:])
            for q in range(old):
                R[q, p] = row[order[q]]
        if n <= SMALL:
            return _eliminate(R, old, n)
        strip, corner, new = R[0][old:], R[old][old:], n - old
        if old:
            dtrsm((RIGHT, LOWER, TRANSPOSE, NO, new, old, 1.0, R, ld, strip, ld))
            dsyrk((LOWER, NO, new, old, -1.0, strip, ld, 1.0, corner, ld))
        return bool(dpotrf((LOWER, new, corner, ld, 0)) == 0)


@generic
def _forward(R: Array, y: Array) -> None:
    """Solve Rᵀx = y in place."""
    for i in range(y.size):
        y[i] = value = y[i] / R[i, i]
        for j in range(i + 1, y.size):
            y[np.uint64(j)] -= value * R[i, np.uint64(j)]


@generic
def _backward(R: Array, y: Array) -> None:
    """Solve Rx = y in place."""
    for i in range(y.size - 1, -1, -1):
        total = y[i]
        for j in range(i + 1, y.size):
            total -= R[i, np.uint64(j)] * y[np.uint64(j)]
        y[i] = total / R[i, i]


@apart
def solve_small(M: Matrix, y: Floats) -> bool:
    """Solve Mx = y in place, from M's upper triangle. Say whether M was positive definite."""
    if not _eliminate(M, np.int64(0), y.size):  # type: ignore[arg-type]
        return False
    _forward(M, y)
    _backward(M, y)
    return True


@generic
def _eliminate(R: Array, old: int, n: int) -> bool:
    """Turn the matrix's columns from `old` to n into the factor's, one at a time."""
    for p in range(old, n):
        column = R[p][:p]  # the other triangle is free
        for q in range(p):
            column[q] = R[q, p]
        _forward(R, column)
        for q in range(p):
            R[q, p] = column[q]
        pivot = R[p, p] - dot(column, column)
        if not pivot > 0.0:
            return False
        R[p, p] = math.sqrt(pivot)
    return True


@leaf
def _leave(R: Array, order: Array, place: Array, n: int, p: int) -> None:
    """Delete column p of n, and rotate the rows below it back into a triangle."""
    place[order[p]] = -1
    for i in range(p):
        row = R[i][p:n]
        for t in range(row.size - 1):
            row[t] = row[t + 1]
    for i in range(p, n - 1):
        # Row i keeps its old places until it is rotated with the next one.
        upper, lower = R[i][i:n], R[i + 1][i + 1 : n]
        inverse = 1 / math.sqrt(upper[1] * upper[1] + lower[0] * lower[0])
        cos, sin = upper[1] * inverse, lower[0] * inverse
        for t in range(lower.size):
            a, b = upper[t + 1], lower[t]
            upper[t], lower[t] = cos * a + sin * b, cos * b - sin * a
        order[i] = order[i + 1]
        place[order[i]] = i
