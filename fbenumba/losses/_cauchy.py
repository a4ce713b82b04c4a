"""The Cauchy loss, which is not convex."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.elementary import log_of_sum
from .._base.jit import Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._linear import bend_rows
from ._on_design import DesignLoss, weighted_median
from ._sizes import NO_ROWS, Sizes, with_row


@term
class CauchyRows(NamedTuple):
    """Σ wᵢ log(1 + ((zᵢ − bᵢ)/scale)²)."""

    b: Array
    weight: Array
    scale: float
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, weight, scale, slope, curvature, _ = self
        inverse, total = 1 / scale, NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = (z[i] - b[i]) * inverse if weight[i] > 0.0 else 0.0
                share = 1.0 / (1.0 + t * t)
                factor = 2 * inverse * weight[i] * share
                slope[i], curvature[i] = factor * t, factor * inverse * (2 * share - 1)
                part += weight[i] * (log_of_sum(1.0, t * t) if t * t < 1e300 else t * t * np.inf)
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, most, sizes = self.weight, 2 / (self.scale * self.scale), NO_ROWS
        for i in range(z.size):
            sizes = with_row(sizes, theta[i], weight[i], most * weight[i], abs(z[i]))
        return sizes

    def quantum(self) -> float:
        return 0.0

    def best_constant(self) -> float:
        return weighted_median(self.b, self.weight)


def cauchy_rows(b: Array, weight: Array, scale: float) -> CauchyRows:
    """Build the row loss with its workspace."""
    return CauchyRows(b, weight, scale, np.empty(b.size), np.empty(b.size))


class Cauchy(DesignLoss):
    """The loss Σ log(1 + ((aᵢᵀx − bᵢ)/scale)²).

    It is not convex, so `minimize` finds a stationary point, which may depend on ``x0``.

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
    scale : float, default 1.0
        Greater than 0, in the units of b. Residuals far above it have little influence.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _convex = False

    def __init__(
        self,
        A: Any,
        b: Any,
        scale: float = 1.0,
        *,
        sample_weight: Any = None,
        fit_intercept: bool = False,
    ) -> None:
        self._scale = checks.number("scale", scale, positive=True)
        super().__init__(A, b, sample_weight=sample_weight, fit_intercept=fit_intercept)

    def _rows(self) -> CauchyRows:
        return cauchy_rows(self._b, self._weight, self._scale)
