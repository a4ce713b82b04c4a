"""A loss of a linear predictor, as a smooth term for the loops.

A *smooth term* f has ``value(x)``, ``gradient(x, out)``, ``hessian_vector(x, variables, v, out)``
and the field ``quadratic``. Derivatives are asked for only at the point last given to ``value``.
In ``hessian_vector``, v is zero outside `variables`, and only those entries of out are read.

A *row loss* has ``evaluate(z)``, which returns the sum and fills the fields ``slope`` and
``curvature`` with its derivatives, and the field ``quadratic``. If convex, it has
``dual_excess(z, theta, s)`` = ℓ*(sθ) − s⟨θ, z⟩, infinite outside the conjugate's domain.
``best_constant()`` is where an intercept starts.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Array, leaf, term
from .._base.vectors import take, total

INTERCEPT = -1


@term
class LinearModel(NamedTuple):
    """f(u) = loss(Σ u[i]·scale[i]·(A[:, column[i]] − mean[i])).

    Variable 0 may have the column INTERCEPT. That stands for a zero column, so a mean of −1 makes
    it a column of ones.
    """

    A: Any
    loss: Any
    column: Array
    scale: Array
    mean: Array
    every: Array
    z: Array
    cols: Array
    coef: Array
    counts: Array
    share: float  # what one column adds to a count of products
    quadratic: bool

    def predict(self, variables: Array, v: Array) -> None:
        k, offset = _pack(variables, v, self.column, self.scale, self.mean, self.cols, self.coef)
        self.A.matvec(self.cols[:k], self.coef[:k], self.z)
        _affine(self.z, offset, self.z[:0])
        self.counts[MATVEC] += self.share * (variables.size - self.leading(variables))

    def correlate(self, variables: Array, r: Array, out: Array) -> None:
        first, k = self.leading(variables), variables.size
        take(self.column, variables, self.cols)
        self.coef[0] = 0.0
        self.A.rmatvec(self.cols[first:k], r, self.coef[first:k])
        _unpack(variables, self.coef, r, self.scale, self.mean, out)
        self.counts[RMATVEC] += self.share * (k - first)

    def leading(self, variables: Array) -> int:
        return 1 if variables.size and self.column[variables[0]] == INTERCEPT else 0

    def value(self, x: Array) -> float:
        self.predict(self.every, x)
        return self.loss.evaluate(self.z)

    def gradient(self, x: Array, out: Array) -> None:
        self.correlate(self.every, self.loss.slope, out)

    def hessian_vector(self, x: Array, variables: Array, v: Array, out: Array) -> None:
        self.predict(variables, v)
        _affine(self.z, 0.0, self.loss.curvature)
        self.correlate(variables, self.z, out)


def linear_model(
    A: Any, loss: Any, column: Array, scale: Array, mean: Array, counts: Array, share: float
) -> LinearModel:
    """Build the term with its workspace."""
    k = column.size
    work = np.arange(k), np.empty(loss.slope.size), np.empty(k + 1, np.int64), np.empty(k + 1)
    return LinearModel(A, loss, column, scale, mean, *work, counts, share, loss.quadratic)


@leaf
def _pack(
    variables: Array, v: Array, column: Array, scale: Array, mean: Array, cols: Array, coef: Array
) -> tuple[int, float]:
    """List the columns with a non-zero coefficient; return their number and the constant part."""
    k, offset = 0, 0.0
    for i in variables:
        cols[k], coef[k] = column[i], v[i] * scale[i]
        offset -= mean[i] * coef[k]
        k += (v[i] != 0.0) & (column[i] != INTERCEPT)
    return k, offset


@leaf
def _unpack(variables: Array, c: Array, r: Array, scale: Array, mean: Array, out: Array) -> None:
    offset = total(r)
    for t in range(variables.size):
        i = variables[t]
        out[i] = scale[i] * (c[t] - mean[i] * offset)


@leaf
def _affine(z: Array, offset: float, factor: Array) -> None:
    """Add an offset to z, and multiply it by a vector unless that is empty."""
    if offset != 0.0:
        for t in range(z.size):
            z[t] += offset
    for t in range(factor.size):
        z[t] *= factor[t]
