"""Newton's system for K tasks that share their columns, at the price of one task's.

The variables are n rows of K. With G the Gram matrix of the n columns, the Hessian is

    (G + B) ⊗ I − WWᵀ,

where the diagonal B has the curvature of each row's norm, and column j of W takes that curvature
away again along row j itself. So by Woodbury's identity two matrices of order n stand for one of
order nK.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.arena import Arena, floats, ints
from ..._base.fortran import LOWER, NO, TRANSPOSE, dgemm, dpotrf, dpotri, dtrsv
from ..._base.jit import Array, Floats, Ints, Matrix, generic
from ..._base.vectors import fill
from ..._design.storage import Operator
from ..._methods.cholesky import LEAST_DIAGONAL, RIDGE, RIDGE_GROWTH, Factor
from ...penalties._group_l2 import GroupNorm


@generic
def _times(M: Array, n: int, K: int, v: Array, keep: float, out: Array) -> None:
    """Set out = keep·out + MV, where V is v in rows of K, for a symmetric M[:n, :n]."""
    dgemm((NO, NO, K, n, n, 1.0, v, K, M, len(M), keep, out, K))


class Kronecker(Operator):
    """The operator G[:n, :n] ⊗ I on K tasks."""

    G: Matrix
    K: int
    _v: Floats

    def __init__(self, arena: Arena, G: Matrix, n: int, K: int) -> None:
        self.G, self.K, self._v = G, K, floats(arena, n * K)

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        v = self._v
        fill(v, 0.0)
        for t in range(cols.size):
            v[cols[t]] = coef[t]
        _times(self.G, v.size // self.K, self.K, v, 0.0, out)


class TaskFactor(Factor):
    """The face is the rows ``order[:size]``, which are g's groups.

    `inverse` is that of G + B there, and `S` a Cholesky factor of I − Wᵀ(inverse ⊗ I)W.
    """

    G: Matrix
    g: GroupNorm
    K: int
    order: Ints
    size: int
    inverse: Matrix
    S: Matrix
    _W: Floats
    _v: Floats
    _y: Floats
    _t: Floats

    def __init__(self, arena: Arena, G: Matrix, g: GroupNorm, n: int, K: int) -> None:
        self.G, self.g, self.K, self.order = G, g, K, ints(arena, n)
        self.inverse, self.S = floats(arena, n | 8, n | 8), floats(arena, n | 8, n | 8)
        self._W, self._v = floats(arena, n * K), floats(arena, n * K)
        self._y, self._t = floats(arena, n * K), floats(arena, n)

    def forget(self) -> None:
        self.size = 0

    def renewal(self, k: int) -> float:
        return self.size / (8 * self.K + 16)  # n³ operations against those of three products

    def follow(self, side: Floats) -> None:
        order, n, same = self.order, 0, True
        for j in range(order.size):
            if side[j * self.K]:
                same = same and n < self.size and order[n] == j
                order[n] = j
                n += 1
        ridge, same, self.size = RIDGE, same and n == self.size, n
        while n and not same and not self._factor(ridge) and ridge < 1.0:
            ridge *= RIDGE_GROWTH

    def _factor(self, ridge: float) -> bool:
        """Make both matrices, and say whether they were positive definite."""
        N, S, G, g, K, order, n, w = (
            self.inverse,
            self.S,
            self.G,
            self.g,
            self.K,
            self.order,
            self.size,
            self._W,
        )
        extra = g.lam.size - order.size  # an intercept is K groups of one
        for p in range(n):
            j, row, source = order[p], N[p], G[order[p]]
            for q in range(p, n):
                row[q] = source[np.uint64(order[q])]
            bend = g.bend[j + extra]
            least = ridge * (row[p] + bend + LEAST_DIAGONAL * G[0, 0]) + 1e-300
            row[p] += bend + g.l2[j + extra] + least
            for k in range(K):
                w[k * n + p] = math.sqrt(bend) * g.unit[j * K + k]
        if dpotrf((LOWER, n, N, len(N), 0)):
            return False
        dpotri((LOWER, n, N, len(N), 0))
        for p in range(n):
            row, source = S[p][p:n], N[p][p:n]
            for q in range(row.size):
                row[q], N[p + q, p] = 0.0, source[q]
            for k in range(K):
                later, own = w[k * n + p :], w[k * n + p]
                for q in range(row.size):
                    row[q] -= own * later[q] * source[q]
            row[0] += 1.0
        return bool(dpotrf((LOWER, n, S, len(S), 0)) == 0)

    def apply(self, d: Floats) -> None:
        K, order, n, w, v, y, t = self.K, self.order, self.size, self._W, self._v, self._y, self._t
        for p in range(n):
            for k in range(K):
                v[p * K + k] = d[order[p] * K + k]
        _times(self.inverse, n, K, v, 0.0, y)
        for p in range(n):
            t[p] = 0.0
            for k in range(K):
                t[p] += w[k * n + p] * y[p * K + k]
        dtrsv((LOWER, NO, NO, n, self.S, len(self.S), t, 1))
        dtrsv((LOWER, TRANSPOSE, NO, n, self.S, len(self.S), t, 1))
        for p in range(n):
            for k in range(K):
                v[p * K + k] = w[k * n + p] * t[p]
        _times(self.inverse, n, K, v, 1.0, y)
        for p in range(n):
            for k in range(K):
                d[order[p] * K + k] = y[p * K + k]
