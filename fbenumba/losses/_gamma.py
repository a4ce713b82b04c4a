"""Gamma loss, with a log link."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.elementary import TAIL_ULPS, exp, exp_tail, log_of_sum
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family
from ._linear import bend_rows
from ._links import exponential
from ._on_design import DesignLoss, real_targets
from ._sizes import NO_ROWS, Sizes, with_row


@term
class GammaRows(NamedTuple):
    """Σ wᵢ (eᵗ − 1 − t), where t = log b − z."""

    log_b: Array
    weight: Array
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        log_b, weight, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = log_b[i] - z[i] if weight[i] > 0.0 else 0.0
                ratio = exp(t)
                tail = exp_tail(t, ratio)
                slope[i] = -weight[i] * (tail + t if t > -1.0 else ratio - 1.0)
                curvature[i] = weight[i] * ratio
                part += weight[i] * tail
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        log_b, weight, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                y = -s * theta[i] / weight[i] if theta[i] != 0.0 else 0.0
                inside, y = y >= -1 - 4 * EPS, max(y, -1.0)
                excess = (1 + y) * log_of_sum(1.0, y) - y * (1 + log_b[i] - z[i])
                part += weight[i] * excess if inside else np.inf
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        log_b, weight, sizes = self.log_b, self.weight, NO_ROWS
        for i in range(z.size):
            size = TAIL_ULPS + abs(z[i]) + abs(log_b[i])
            sizes = with_row(sizes, theta[i], weight[i], abs(weight[i] - theta[i]), size)
        return sizes

    def quantum(self) -> float:
        return 0.0

    def best_constant(self) -> float:
        top = self.log_b[self.weight > 0].max()
        ratio = np.exp(np.minimum(self.log_b - top, 0))
        return float(top + math.log(self.weight @ ratio / self.weight.sum()))


def gamma_rows(b: Array, weight: Array) -> GammaRows:
    """Build the row loss with its workspace."""
    return GammaRows(np.log(b), weight, np.empty(b.size), np.empty(b.size))


def amounts(b: Any, weight: Array) -> Array:
    """Check that b is positive."""
    b = real_targets(b, weight)
    checks.refuse_where("b", b <= 0, b, "must be above 0 for the Gamma loss")
    return b


class GammaFamily(Family):
    name = "gamma"
    targets = "above 0"
    mean = staticmethod(exponential)

    def __init__(self, b: Any, weight: Array) -> None:
        self.b = amounts(b, weight)

    def rows(self, b: Array, weight: Array) -> GammaRows:
        return gamma_rows(b, weight)

    @staticmethod
    def example(z: Array) -> Array:
        return np.exp(z)


class Gamma(DesignLoss):
    """The loss Σ bᵢ exp(−zᵢ) + zᵢ − 1 − log bᵢ, where z = Ax: half the Gamma deviance.

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
        Above 0.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _targets = staticmethod(amounts)

    def _rows(self) -> GammaRows:
        return gamma_rows(self._b, self._weight)
