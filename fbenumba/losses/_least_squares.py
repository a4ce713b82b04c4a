"""Squared loss."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family
from ._linear import bend_rows
from ._on_design import DesignLoss, real_targets
from ._sizes import NO_ROWS, Sizes, with_row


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
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                r = z[i] - b[i] if weight[i] > 0.0 else 0.0
                slope[i] = weight[i] * r
                part += weight[i] * r * r
            total = added(total, part)
        return total[0] / 2

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                if weight[i] > 0.0:
                    t = s * theta[i]
                    part += t * (t / (2 * weight[i]) - (z[i] - b[i]))
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, sizes = self.curvature, NO_ROWS
        for i in range(z.size):
            sizes = with_row(sizes, theta[i], weight[i], weight[i], abs(z[i]))
        return sizes

    def quantum(self) -> float:
        return 0.0

    def best_constant(self) -> float:
        # About one row that counts, so that a constant b gives exactly that constant.
        b, weight = self.b, self.curvature
        centre = b[weight.argmax()]
        return float(centre + weight @ (b - centre) / weight.sum())


def squared_rows(b: Array, weight: Array) -> SquaredRows:
    """Build the row loss with its workspace."""
    return SquaredRows(b, weight, np.empty(b.size))


class SquaredFamily(Family):
    name = "squared"
    of_residual = True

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

    _of_residual = True

    def _rows(self) -> SquaredRows:
        return squared_rows(self._b, self._weight)
