"""Poisson loss."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.elementary import TAIL_ULPS, exp, exp_tail, log_of_sum
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family
from ._linear import bend_rows
from ._links import exponential
from ._on_design import DesignLoss, never_negative, no_positive_target
from ._sizes import NO_ROWS, Sizes, least_positive, with_row


@term
class PoissonRows(NamedTuple):
    """Σ wᵢ (eᶻ − bz − b + b log b). Around z = log b nothing cancels, however large b is."""

    b: Array
    log_b: Array  # 0 where b is
    weight: Array
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, log_b, weight, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = z[i] - log_b[i] if weight[i] > 0.0 else 0.0
                ratio = exp(t)
                tail, level = exp_tail(t, ratio), weight[i] * b[i]
                curvature[i] = mean = ratio * (level if b[i] > 0.0 else weight[i])
                slope[i] = level * (tail + t if t > -1.0 else ratio - 1.0) if b[i] > 0.0 else mean
                part += level * tail if b[i] > 0.0 else mean
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, log_b, weight, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                level, one = weight[i] * (b[i] if b[i] > 0.0 else 1.0), 1.0 if b[i] > 0.0 else 0.0
                y = s * theta[i] / level if theta[i] != 0.0 else 0.0
                inside, y = y >= -one * (1 + 4 * EPS), max(y, -one)
                excess = (one + y) * log_of_sum(one, y) - y * (1 + z[i] - log_b[i])
                part += level * excess if inside else np.inf
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        b, log_b, weight, sizes = self.b, self.log_b, self.weight, NO_ROWS
        for i in range(z.size):
            mean, size = abs(weight[i] * b[i] + theta[i]), TAIL_ULPS + abs(z[i]) + abs(log_b[i])
            sizes = with_row(sizes, theta[i], weight[i], mean, size)
        return sizes

    def quantum(self) -> float:
        return min(least_positive(self.b) or 1.0, 1.0) * least_positive(self.weight)

    def best_constant(self) -> float:
        mean = self.weight @ self.b / self.weight.sum()
        return math.log(mean) if mean else 0.0


def poisson_rows(b: Array, weight: Array) -> PoissonRows:
    """Build the row loss with its workspace."""
    return PoissonRows(b, np.log(b + (b == 0)), weight, np.empty(b.size), np.empty(b.size))


def counts(b: Any, weight: Array) -> Array:
    """Check that b is never negative."""
    return never_negative(b, weight, "Poisson")


class PoissonFamily(Family):
    name = "poisson"
    targets = "at least 0"
    mean = staticmethod(exponential)

    def __init__(self, b: Any, weight: Array) -> None:
        self.b = counts(b, weight)

    def rows(self, b: Array, weight: Array) -> PoissonRows:
        return poisson_rows(b, weight)

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        return no_positive_target(self.b, weight, "count") if intercept else None

    @staticmethod
    def example(z: Array) -> Array:
        return np.exp(z).round()


class Poisson(DesignLoss):
    """The loss Σ exp(zᵢ) − bᵢzᵢ − bᵢ + bᵢ log bᵢ, where z = Ax: half the Poisson deviance.

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
        At least 0, and not only integers.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _targets = staticmethod(counts)

    def __init__(
        self, A: Any, b: Any, *, sample_weight: Any = None, fit_intercept: bool = False
    ) -> None:
        super().__init__(A, b, sample_weight=sample_weight, fit_intercept=fit_intercept)
        if reason := PoissonFamily(self._b, self._weight).refusal(self._weight, fit_intercept):
            raise ValueError(reason)

    def _rows(self) -> PoissonRows:
        return poisson_rows(self._b, self._weight)
