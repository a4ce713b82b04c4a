"""A Cholesky factor of the Hessian on a face, kept up to date as variables enter and leave."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.fortran import LOWER, NO, POTRF, RIGHT, SYRK, TRANSPOSE, TRSM, TRSV, addresses, fortran
from .._base.jit import Array, generic, kernel, leaf, term
from .._base.vectors import copy, take

# The ridge, as a share of the diagonal. Along dependent columns it makes the step so long that it
# ends where a coefficient reaches zero.
RIDGE = 1e-13
# Level-3 BLAS does this many operations in the time that a rotation takes for one.
BLOCKED_SPEED = 8


@term
class Cholesky(NamedTuple):
    """RᵀR is the Hessian on the variables ``order[:size[0]]``; `place` is the inverse, or −1.

    R is upper triangular, so that rotations run along its rows. To BLAS it is the lower one.
    """

    R: Array
    order: Array
    place: Array
    size: Array
    work: Array
    routines: Array

    def follow(self, K: Array, g: Any, side: Array) -> None:
        follow(self, K, g, side)

    def renewal(self, k: int) -> float:
        """Return how many steps on k variables take as long as factoring anew."""
        return float(self.size[0]) * self.size[0] / (3 * BLOCKED_SPEED * (self.size[0] + k))

    @kernel
    def apply(self, d: Array) -> None:
        """Multiply d by the Hessian's inverse. It is zero off the face."""
        R, order, _, size, work, routines = self
        y, n = work[0], size[0]
        take(d, order[:n], y)
        for transpose in (NO, TRANSPOSE):
            fortran(routines[TRSV], (LOWER, transpose, NO, n, R, len(R), y, 1))
        for p in range(n):
            d[order[p]] = y[p]

    def truncate(self, n: int) -> None:
        """Keep the first n variables."""
        for p in range(n, self.size[0]):
            self.place[self.order[p]] = -1
        self.size[0] = n


@leaf
def follow(factor: Cholesky, K: Array, g: Any, side: Array) -> None:
    """Make the factor that of K plus g's curvature, on the variables whose `side` is not 0."""
    R, order, place, size, _, _ = factor
    n, first, rotations = size[0], size[0], 0.0
    for p in range(n - 1, -1, -1):
        if not side[order[p]]:
            first, rotations = p, rotations + float(n - p) * n
    if 6 * BLOCKED_SPEED * rotations > float(n) * n * n - float(first) * first * first + 1e5:
        factor.truncate(first)
    for p in range(size[0] - 1, first - 1, -1):
        if not side[order[p]]:
            _leave(R, order, place, size[0], p)
            size[0] -= 1
    old = n = size[0]
    for j in range(side.size):
        if side[j] and place[j] < 0:
            order[n], place[j] = j, n
            n += 1
    size[0], ridge = n, RIDGE
    while n > old and not _enter(factor, K, g, old, ridge) and ridge < 1.0:
        old, ridge = 0 if ridge > RIDGE else old, 30 * ridge


@leaf
def _leave(R: Array, order: Array, place: Array, n: int, p: int) -> None:
    """Delete column p of n, and rotate the rows below it back into a triangle."""
    place[order[p]] = -1
    for i in range(p):
        _shift(R[i][p:n])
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


@generic
def _shift(row: Array) -> None:
    for t in range(row.size - 1):
        row[t] = row[t + 1]


@generic
def _enter(factor: Cholesky, K: Array, g: Any, old: int, ridge: float) -> bool:
    """Extend the factor from `old` variables to all. Say whether it stayed positive definite."""
    R, order, place, size, work, routines = factor
    n, unit, row, ld = size[0], work[1], work[0], len(R)
    for p in range(old, n):
        j = order[p]
        copy(row, K[j])
        unit[j] = 1.0
        g.add_curvature(unit, row)
        unit[j] = 0.0
        # The first variable stands for the scale, where a column has no curvature of its own.
        row[j] += ridge * (row[j] + 1e-3 * K[0, 0]) + 1e-300
        take(row, order[p:n], R[p][p:])
        for q in range(old):
            R[q, p] = row[order[q]]
    strip, corner, new = R[0][old:], R[old][old:], n - old
    if old:
        fortran(routines[TRSM], (RIGHT, LOWER, TRANSPOSE, NO, new, old, 1.0, R, ld, strip, ld))
        fortran(routines[SYRK], (LOWER, NO, new, old, -1.0, strip, ld, 1.0, corner, ld))
    return fortran(routines[POTRF], (LOWER, new, corner, ld, 0)) == 0


def cholesky(k: int, old: Cholesky | None = None, renumbered: Array | None = None) -> Cholesky:
    """Return a factor for k variables: an empty one, or `old`, with its variables renumbered."""
    R, size = (np.empty((0, 0)), 0) if old is None else (old.R, old.size.item())
    if k > len(R):
        room = (k if old is None else 3 * k // 2) | 8  # the stride is never a power of two
        previous, R = R, np.empty((room, room))
        R[:size, :size] = previous[:size, :size]
    order, place = np.empty(k, np.int64), np.full(k, -1)
    if old is not None and size:
        order[:size] = old.order[:size] if renumbered is None else renumbered[old.order[:size]]
        place[order[:size]] = np.arange(size)
    routines = addresses() if k else np.empty(0, np.uint64)
    return Cholesky(R, order, place, np.array([size]), np.zeros((2, k)), routines)
