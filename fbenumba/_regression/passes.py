"""Estimating Aᵀθ from the last few full passes, with a rigorous bound on the error."""

from __future__ import annotations

import math

import numpy as np

from .._base.jit import Array, kernel
from .._base.vectors import combine, copy, dot
from .._design.dense_kernels import add_rows

MEMORY = 4


@kernel
def _estimate(
    P: Array, C: Array, G: Array, theta: Array, order: Array, work: Array, e: Array, c: Array
) -> float:
    """Fit θ by the unit rows of P, whose Gram matrix is G, and mix the rows of C likewise into c.

    Return a bound on the norm of what the fit leaves. That is measured, so any fit will do.
    """
    r, alpha = len(P), work[-1]
    for i in range(r):  # Cholesky, and the forward substitution with it
        for j in range(i + 1):
            rest = G[i, j] - dot(work[i][:j], work[j][:j])
            work[i, j] = rest / work[j, j] if j < i else math.sqrt(abs(rest) + 1e-12)
        alpha[i] = (dot(P[i], theta) - dot(work[i][:i], alpha[:i])) / work[i, i]
    copy(e, theta)
    rounding = 0.0
    for i in range(r - 1, -1, -1):
        a = alpha[i] / work[i, i]
        combine(alpha[:i], 1.0, alpha[:i], -a, work[i][:i])
        combine(e, 1.0, e, -a, P[i])
        alpha[i] = a
        rounding += 1e-12 * abs(a)
    add_rows(C, order[:r], alpha, np.int64(0), c)
    return math.sqrt(dot(e, e)) + rounding


class Passes:
    """A ring of dual points, scaled to unit norm, and their products with n columns."""

    def __init__(self, m: int, n: int) -> None:
        self._P, self._C = np.empty((MEMORY, m)), np.empty((MEMORY, n))
        self._G = np.empty((MEMORY, MEMORY))
        self._work = np.arange(MEMORY), np.empty((MEMORY + 1, MEMORY)), np.empty(m), np.empty(n)
        self._count = 0

    def __bool__(self) -> bool:
        return self._count > 0

    def add(self, theta: Array, c: Array) -> None:
        """Remember that Aᵀθ is c, in place of the oldest pass."""
        i, factor = self._count % MEMORY, 1 / (math.sqrt(theta.dot(theta)) + 1e-150)
        self._count += 1
        np.multiply(theta, factor, out=self._P[i])
        np.multiply(c, factor, out=self._C[i])
        r = min(self._count, MEMORY)
        self._G[i, :r] = self._G[:r, i] = self._P[:r].dot(self._P[i])

    def estimate(self, theta: Array) -> tuple[Array, float]:
        """Return an estimate of Aᵀθ, and a bound on its error for a column of unit norm."""
        radius = _estimate(self._P[: self._count], self._C, self._G, theta, *self._work)
        return self._work[-1], radius
