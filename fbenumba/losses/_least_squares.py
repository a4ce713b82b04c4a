"""Squared loss."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array, kernel, term
from ._family import Family
from ._linear import bend_rows
from ._on_design import DesignLoss, real_targets


@term
class SquaredRows(NamedTuple):
    """Σ wᵢ (zᵢ − bᵢ)² / 2. The curvature is the weight."""

    b: Array
    curvature: Array
    slope: Array
    quadratic: bool = True

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, weight, slope, _ = self
        total = 0.0
        for i in range(z.size):
            r = z[i] - b[i]
            slope[i] = weight[i] * r
            total += weight[i] * r * r
        return total / 2

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, _, _ = self
        total = 0.0
        for i in range(z.size):
            if weight[i] > 0.0:
                t = s * theta[i]
                total += t * (t / (2 * weight[i]) - (z[i] - b[i]))
        return total

    def best_constant(self) -> float:
        # About b[0], so that a constant b gives exactly that constant.
        return float(self.b[0] + self.curvature @ (self.b - self.b[0]) / self.curvature.sum())


def squared_rows(b: Array, weight: Array) -> SquaredRows:
    """Build the row loss with its workspace."""
    return SquaredRows(b, weight, np.empty(b.size))


class SquaredFamily(Family):
    name = "squared"

    def __init__(self, b: Any, weight: Array) -> None:
        self.b = real_targets(b, weight)

    def rows(self, b: Array, weight: Array) -> SquaredRows:
        return squared_rows(b, weight)


class LeastSquares(DesignLoss):
    """The loss ½‖Ax − b‖².

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
    sample_weight : array, shape (m,), optional
        Multiplies each row's loss.
    fit_intercept : bool, default False
        Whether `minimize` also fits an unpenalised intercept.
    """

    def _rows(self) -> SquaredRows:
        return squared_rows(self._b, self._weight)
