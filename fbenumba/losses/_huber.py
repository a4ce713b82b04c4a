"""Huber's loss."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._linear import bend_rows
from ._on_design import DesignLoss, weighted_median
from ._sizes import NO_ROWS, Sizes, with_row

# The curvature reported on the linear part. The dual point is corrected in proportion to the
# curvature, and must be correctable when no row is on the quadratic part.
_FLAT = 1e-18


@term
class HuberRows(NamedTuple):
    """Σ wᵢ h(zᵢ − bᵢ), where h(r) is r²/2 up to delta and linear beyond."""

    b: Array
    weight: Array
    delta: float
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, weight, delta, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                r = z[i] - b[i]
                clipped = min(max(r, -delta), delta)
                slope[i] = weight[i] * clipped
                curvature[i] = weight[i] * (1.0 if clipped == r else _FLAT)
                part += slope[i] * (r - clipped / 2)
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, delta, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = s * theta[i]
                if t != 0.0:
                    if not abs(t) <= weight[i] * delta * (1 + 4 * EPS):
                        return np.inf
                    part += t * (t / (2 * weight[i]) - (z[i] - b[i]))
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, sizes = self.weight, NO_ROWS
        for i in range(z.size):
            sizes = with_row(sizes, theta[i], weight[i], weight[i], abs(z[i]))
        return sizes

    def quantum(self) -> float:
        return 0.0

    def best_constant(self) -> float:
        return weighted_median(self.b, self.weight)


class Huber(DesignLoss):
    """The loss Σ h(aᵢᵀx − bᵢ), with h(r) = ½r² up to `delta` and delta·(|r| − delta/2) beyond.

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
    delta : float
        Greater than 0, in the units of b.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _of_residual = True

    def __init__(
        self,
        A: Any,
        b: Any,
        delta: float,
        *,
        sample_weight: Any = None,
        fit_intercept: bool = False,
    ) -> None:
        self._delta = checks.number("delta", delta, positive=True)
        super().__init__(A, b, sample_weight=sample_weight, fit_intercept=fit_intercept)

    def _rows(self) -> HuberRows:
        m = self._b.size
        return HuberRows(self._b, self._weight, self._delta, np.empty(m), np.empty(m))
