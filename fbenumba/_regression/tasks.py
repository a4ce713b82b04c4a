"""Newton's system for K tasks that share their columns, at the price of one task's.

The variables are n rows of K. With G the Gram matrix of the n columns, the Hessian is

    (G + B) ⊗ I − WWᵀ,

where the diagonal B has the curvature of each row's norm, and column j of W takes that curvature
away again along row j itself. So by Woodbury's identity two matrices of order n stand for one of
order nK.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.fortran import GEMM, LOWER, NO, POTRF, POTRI, TRANSPOSE, TRSV, addresses, fortran
from .._base.jit import Array, generic, leaf, term
from .._methods.cholesky import RIDGE

# Rows of TaskFactor.work, each of which has a place for every variable.
_W, _D, _Y, _T = range(4)


@generic
def _times(routines: Array, M: Array, n: int, K: int, v: Array, keep: float, out: Array) -> None:
    """Set out = keep·out + MV, where V is v in rows of K, for a symmetric M[:n, :n]."""
    fortran(routines[GEMM], (NO, NO, K, n, n, 1.0, v, K, M, len(M), keep, out, K))


@term
class Kronecker(NamedTuple):
    """The operator M[:n, :n] ⊗ I on K tasks."""

    M: Array
    K: int
    v: Array
    routines: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        M, K, v, routines = self
        for i in range(v.size):
            v[i] = 0.0
        for t in range(cols.size):
            v[cols[t]] = coef[t]
        _times(routines, M, v.size // K, K, v, 0.0, out)


@term
class TaskFactor(NamedTuple):
    """Stands where a `Cholesky` does. The face is the rows ``order[:size[0]]``.

    `inverse` is that of G + B there, and `S` a Cholesky factor of I − Wᵀ(inverse ⊗ I)W.
    """

    inverse: Array
    S: Array
    K: int
    order: Array
    size: Array
    work: Array
    routines: Array

    def follow(self, G: Array, g: Any, side: Array) -> None:
        """Factor anew if the face has changed. g is a `GroupNorm` whose groups are the rows."""
        _follow(self, G, g, side)

    def apply(self, d: Array) -> None:
        _apply(self, d)

    def truncate(self, n: int) -> None:
        self.size[0] = n

    def renewal(self, k: int) -> float:
        """Return how many steps take as long as factoring anew."""
        return float(self.size[0]) / (8 * self.K + 16)


@leaf
def _follow(factor: TaskFactor, G: Array, g: Any, side: Array) -> None:
    _, _, K, order, size, _, _ = factor
    n, same = 0, True
    for j in range(order.size):
        if side[j * K]:
            same = same and n < size[0] and order[n] == j
            order[n] = j
            n += 1
    ridge, same = RIDGE, same and n == size[0]
    size[0] = n
    while n and not same and not _factor(factor, G, g, ridge) and ridge < 1.0:
        ridge *= 30


@generic
def _factor(factor: TaskFactor, G: Array, g: Any, ridge: float) -> bool:
    """Make both matrices, and say whether they were positive definite."""
    N, S, K, order, size, work, routines = factor
    n, w, extra = size[0], work[_W], g.lam.size - order.size  # an intercept is K groups of one
    for p in range(n):
        j, row, source = order[p], N[p], G[order[p]]
        for q in range(p, n):
            row[q] = source[np.uint64(order[q])]
        bend = g.bend[j + extra]
        row[p] += bend + g.l2[j + extra] + ridge * (row[p] + bend + 1e-3 * G[0, 0]) + 1e-300
        for k in range(K):
            w[k * n + p] = math.sqrt(bend) * g.unit[j * K + k]
    if fortran(routines[POTRF], (LOWER, n, N, len(N), 0)):
        return False
    fortran(routines[POTRI], (LOWER, n, N, len(N), 0))
    for p in range(n):
        row, source = S[p][p:n], N[p][p:n]
        for q in range(row.size):
            row[q], N[p + q, p] = 0.0, source[q]
        for k in range(K):
            later, own = w[k * n + p :], w[k * n + p]
            for q in range(row.size):
                row[q] -= own * later[q] * source[q]
        row[0] += 1.0
    return fortran(routines[POTRF], (LOWER, n, S, len(S), 0)) == 0


@leaf
def _apply(factor: TaskFactor, d: Array) -> None:
    """Multiply d by the Hessian's inverse. It is zero off the face."""
    N, S, K, order, size, work, routines = factor
    n, w, v, y, t = size[0], work[_W], work[_D], work[_Y], work[_T]
    for p in range(n):
        for k in range(K):
            v[p * K + k] = d[order[p] * K + k]
    _times(routines, N, n, K, v, 0.0, y)
    for p in range(n):
        t[p] = 0.0
        for k in range(K):
            t[p] += w[k * n + p] * y[p * K + k]
    for transpose in (NO, TRANSPOSE):
        fortran(routines[TRSV], (LOWER, transpose, NO, n, S, len(S), t, 1))
    for p in range(n):
        for k in range(K):
            v[p * K + k] = w[k * n + p] * t[p]
    _times(routines, N, n, K, v, 1.0, y)
    for p in range(n):
        for k in range(K):
            d[order[p] * K + k] = y[p * K + k]


def kronecker(G: Array, n: int, K: int) -> Kronecker:
    """Return the Gram matrix of K tasks on n columns, whose own is in G."""
    return Kronecker(G, K, np.empty(n * K), addresses())


def task_factor(n: int, K: int) -> TaskFactor:
    """Return an empty factor."""
    N, S = np.empty((2, n | 8, n | 8))
    order, size = np.empty(n, np.int64), np.zeros(1, np.int64)
    return TaskFactor(N, S, K, order, size, np.empty((_T + 1, n * K)), addresses())
