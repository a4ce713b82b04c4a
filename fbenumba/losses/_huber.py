"""Huber's loss."""

from __future__ import annotations

import bisect
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family, Keyword
from ._linear import bend_rows
from ._on_design import DesignLoss, real_targets, weighted_median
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


def huber_rows(b: Array, weight: Array, delta: float) -> HuberRows:
    """Build the row loss with its workspace."""
    return HuberRows(b, weight, delta, np.empty(b.size), np.empty(b.size))


class HuberFamily(Family):
    name = "huber"
    keywords = {
        "delta": Keyword(
            1.0, "float", "For the Huber loss, the residual beyond which it is linear."
        )
    }
    of_residual = True

    def __init__(self, b: Any, weight: Array, delta: Any = 1.0) -> None:
        self.delta = checks.number("delta", delta, positive=True)
        self.b = real_targets(b, weight)

    def rows(self, b: Array, weight: Array) -> HuberRows:
        return huber_rows(b, weight, self.delta)

    def constant(self, loss: HuberRows) -> float:
        # The slope rises, and is linear between its kinks. Its root is within delta of the median.
        median, delta = loss.best_constant(), self.delta
        counted = loss.weight > 0
        b, weight = loss.b[counted] - median, loss.weight[counted]
        kinks = np.r_[b - delta, b + delta]
        reach = min(delta, np.abs(b).max())
        kinks = np.unique(np.r_[-reach, kinks[np.abs(kinks) < reach], reach])

        def slope(constant: float) -> float:
            return float(weight @ np.clip(constant - b, -delta, delta))

        above = min(bisect.bisect_left(kinks, 0.0, key=slope), kinks.size - 1)
        low, high = kinks[max(above - 1, 0)], kinks[above]
        inside = np.abs((low + high) / 2 - b) < delta
        # The rows on the linear part pull with a constant force.
        force = delta * (weight[~inside] @ np.sign(b[~inside] - low))
        mass = weight[inside].sum()
        root = (weight[inside] @ b[inside] + force) / mass if mass else high
        return median + float(np.clip(root, low, high))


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
        return huber_rows(self._b, self._weight, self._delta)
