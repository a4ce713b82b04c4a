"""Binomial loss, for shares of successes."""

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
from ._links import sigmoid
from ._on_design import real_targets
from ._sizes import NO_ROWS, Sizes, least_positive, with_row


@term
class BinomialRows(NamedTuple):
    """Half the deviance of successes and failures whose log odds are z + shift.

    Each row is held by its rarer outcome, whose probability is p and whose observed `share` is at
    most ½. With e(t) = eᵗ − 1 − t, the row's loss is its trials times

        share·e(log(p/share)) + (1 − share)·e(log((1 − p)/(1 − share))),

    in which nothing cancels, however many trials there are. At a share of 0 the first term is p.
    """

    sign: Array  # 1 where successes are the rarer, and otherwise −1
    share: Array
    log_share: Array  # 0 where the share is
    log_rest: Array  # of 1 − share
    trials: Array  # weighted
    weight: Array
    shift: float
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        sign, share, log_share, log_rest, trials, _, shift, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                odds = sign[i] * (z[i] + shift) if trials[i] > 0.0 else 0.0
                e = exp(-abs(odds))
                larger, log_larger = 1.0 / (1.0 + e), -log_of_sum(1.0, e)
                p, q = (larger, e * larger) if odds > 0.0 else (e * larger, larger)
                t = log_larger + (0.0 if odds > 0.0 else odds) - log_share[i]
                u = log_larger - (odds if odds > 0.0 else 0.0) - log_rest[i]
                rare = share[i] * exp_tail(t, p / share[i]) if share[i] > 0.0 else p
                near = (share[i] > 0.0) & (abs(t) < 1.0)
                slope[i] = sign[i] * trials[i] * (rare + share[i] * t if near else p - share[i])
                curvature[i] = trials[i] * p * q
                part += trials[i] * (rare + (1 - share[i]) * exp_tail(u, q / (1 - share[i])))
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        sign, share, log_share, log_rest, trials, _, shift, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                # θ stands for the probability share + change.
                change = sign[i] * s * theta[i] / trials[i] if theta[i] != 0.0 else 0.0
                one, level = (1.0, share[i]) if share[i] > 0.0 else (0.0, 1.0)
                gain, loss = change / level, change / (1 - share[i])
                inside = (gain >= -one * (1 + 8 * EPS)) & (loss <= 1 + 8 * EPS)
                gain, loss = max(gain, -one), min(loss, 1.0)
                entropy = level * (one + gain) * log_of_sum(one, gain)
                entropy += (1 - share[i]) * (1 - loss) * log_of_sum(1.0, -loss)
                miss = sign[i] * (z[i] + shift) - (log_share[i] - log_rest[i])
                part += trials[i] * (entropy - change * miss) if inside else np.inf
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        sign, share, log_share, _, trials, weight, shift, _, _, _ = self
        sizes = NO_ROWS
        for i in range(z.size):
            expected = abs(trials[i] * share[i] + sign[i] * theta[i])  # at least the curvature
            size = 2 * TAIL_ULPS + 4 * (abs(z[i]) + abs(shift) + abs(log_share[i]))
            sizes = with_row(sizes, theta[i], weight[i], expected, size)
        return sizes

    def quantum(self) -> float:
        least = least_positive(self.weight)
        return min(least_positive(self.trials * self.share) or least, least)

    def best_constant(self) -> float:
        rare, usual = self.trials * self.share, self.trials * (1 - self.share)
        successes, failures = np.where(self.sign > 0, [rare, usual], [usual, rare]).sum(axis=1)
        if not (successes and failures):
            return 0.0
        return math.log(successes) - math.log(failures) - self.shift


def binomial_rows(successes: Array, failures: Any, weight: Array, shift: float) -> BinomialRows:
    """Build the row loss with its workspace."""
    trials, m = successes + failures, weight.size
    sign, share = (
        np.where(successes > failures, -1.0, 1.0),
        np.minimum(successes, failures) / trials,
    )
    logs = np.log(share + (share == 0)), np.log1p(-share)
    return BinomialRows(
        sign, share, *logs, weight * trials, weight, shift, np.empty(m), np.empty(m)
    )


class BinomialFamily(Family):
    name = "binomial"
    targets = "shares from 0 to 1, with the trials as `sample_weight`"
    mean = staticmethod(sigmoid)

    def __init__(self, b: Any, weight: Array) -> None:
        self.b = b = real_targets(b, weight)
        rule = (
            "must be a share from 0 to 1 for the binomial loss; divide the successes by the "
            "trials, and give those as sample_weight"
        )
        checks.refuse_where("b", (b < 0) | (b > 1), b, rule)

    def rows(self, b: Array, weight: Array) -> BinomialRows:
        return binomial_rows(b, 1 - b, weight, 0.0)

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        if not intercept or (weight[self.b > 0].any() and weight[self.b < 1].any()):
            return None
        return "b is all 0 or all 1, so the intercept is infinite; include both outcomes"

    @staticmethod
    def example(z: Array) -> Array:
        return sigmoid(z).round(1)
