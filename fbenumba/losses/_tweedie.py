"""Tweedie loss, with a log link and a power between 1 and 2."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.elementary import TAIL_ULPS, exp, exp_tail, log_of_sum
from .._base.jit import Array, kernel, strict, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family, Keyword
from ._linear import bend_rows
from ._links import exponential
from ._on_design import never_negative, no_positive_target
from ._sizes import NO_ROWS, Sizes, least_positive, with_row


@strict
def _powers(t: float, rise: float, fall: float) -> tuple[float, float, float, float]:
    """Return the two exponentials, and the loss and slope of a row whose level is 1."""
    up, down = exp(rise * t), exp(-fall * t)
    above, below = exp_tail(rise * t, up), exp_tail(-fall * t, down)
    slope = (above - below) + t if abs(t) < 1.0 else up - down
    return up, down, above / rise + below / fall, slope


@strict
def _entropy(change: float) -> float:
    """Return (1 + v) log(1 + v) − v, which is what changing an exponential by the share v costs."""
    return (1 + change) * log_of_sum(1.0, change) - change


@term
class TweedieRows(NamedTuple):
    """Σ levelᵢ (e(rise·t)/rise + e(−fall·t)/fall), where t = z − log b and e(t) = eᵗ − 1 − t.

    `rise` is 2 − p and `fall` is p − 1. A row with b = 0 has only w exp(rise·z)/rise.
    """

    b: Array
    log_b: Array  # 0 where b is
    weight: Array
    level: Array  # w b^rise, or w where b is 0
    rise: float
    fall: float
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, log_b, _, level, rise, fall, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = z[i] - log_b[i] if level[i] > 0.0 else 0.0
                up, down, loss, rate = _powers(t, rise, fall)
                slope[i] = level[i] * (rate if b[i] > 0.0 else up)
                curvature[i] = level[i] * (rise * up + (fall * down if b[i] > 0.0 else 0.0))
                part += level[i] * (loss if b[i] > 0.0 else up / rise)
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        # Any split of θ between the two exponentials bounds the conjugate. This one moves them as
        # a step in z would, to first order, for as long as both keep their signs.
        b, log_b, _, level, rise, fall, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = z[i] - log_b[i] if level[i] > 0.0 else 0.0
                y = s * theta[i] / level[i] if theta[i] != 0.0 else 0.0
                up, down, loss, rate = _powers(t, rise, fall)
                step = (y - rate) / (rise * up + fall * down)
                rising = y / up - 1 if fall * step > 1.0 else max(rise * step, -1.0)
                falling = -y / down - 1 if rise * step < -1.0 else max(-fall * step, -1.0)
                both = up / rise * _entropy(rising) + down / fall * _entropy(falling) - loss
                alone = y * ((log_of_sum(0.0, y) - 1) / rise - t) if y >= 0.0 else np.inf
                part += level[i] * (both if b[i] > 0.0 else alone)
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        b, log_b, weight, level, _, _, _, _, _ = self
        sizes = NO_ROWS
        for i in range(z.size):
            most = abs(theta[i]) + (level[i] if b[i] > 0.0 else 0.0)  # one exponential is below 1
            size = TAIL_ULPS * (1 + abs(z[i] - log_b[i])) + abs(z[i]) + abs(log_b[i])
            sizes = with_row(sizes, theta[i], weight[i], most, size)
        return sizes

    def quantum(self) -> float:
        return least_positive(self.level)

    def best_constant(self) -> float:
        mean = self.weight @ self.b / self.weight.sum()
        return math.log(mean) if mean else 0.0


class TweedieFamily(Family):
    name = "tweedie"
    targets = "at least 0"
    keywords = {"power": Keyword(1.5, "float", "For the Tweedie loss, above 1 and below 2.")}
    mean = staticmethod(exponential)

    def __init__(self, b: Any, weight: Array, power: Any = 1.5) -> None:
        self.power = checks.number("power", power)
        if not 1 < self.power < 2:
            raise ValueError(
                f"power must be above 1 and below 2, got {self.power}; "
                "for 1 use loss='poisson', and for 2 loss='gamma'"
            )
        self.b = never_negative(b, weight, "Tweedie")

    def rows(self, b: Array, weight: Array) -> TweedieRows:
        rise, fall, positive = 2 - self.power, self.power - 1, b + (b == 0)
        known = b, np.log(positive), weight, weight * positive**rise, rise, fall
        return TweedieRows(*known, np.empty(b.size), np.empty(b.size))

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        return no_positive_target(self.b, weight, "amount") if intercept else None

    @staticmethod
    def example(z: Array) -> Array:
        return np.maximum(z, 0)
