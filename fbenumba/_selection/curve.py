"""From the folds' scores along one path to their mean, and the lams that it picks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.jit import Array
from .scoring import higher_is_better


class Curve(NamedTuple):
    """A score's mean over the folds, and its standard error, at each lam."""

    lams: Array
    mean: Array
    se: Array
    scoring: str | None

    @property
    def cost(self) -> Array:
        """The mean, turned so that lower is better. NaN is the worst."""
        cost = -self.mean if higher_is_better(self.scoring) else self.mean
        return np.where(np.isnan(cost), np.inf, cost)

    @property
    def best(self) -> int:
        """The place of the best mean; of the largest lam, if several tie."""
        return int(np.lexsort((-self.lams, self.cost))[0])

    @property
    def best_1se(self) -> int:
        """The place of the largest lam whose mean is within one standard error of the best."""
        best, cost = self.best, self.cost
        close = np.flatnonzero(cost <= cost[best] + self.se[best])
        return int(close[self.lams[close].argmax()]) if close.size else best


def stacked(curves: Sequence[Curve]) -> Array:
    """Return each curve's lams, mean and se. Those that ended early are filled up with NaN."""
    table = np.full((len(curves), 3, max(curve.lams.size for curve in curves)), np.nan)
    for rows, curve in zip(table, curves, strict=True):
        rows[:, : curve.lams.size] = curve[:3]
    return table


def unstacked(table: Array, scoring: str | None) -> list[Curve]:
    """Undo `stacked`."""
    trimmed = (rows[:, ~np.isnan(rows[0])] for rows in table)
    return [Curve(lams, mean, se, scoring) for lams, mean, se in trimmed]


def curve_of(lams: Array, scores: Array, scoring: str | None, weights: Array | None) -> Curve:
    """Average scores that have one row per fold. One fold has no standard error."""
    # Losses are squares already, and may not bear squaring again. A rate may have overflowed.
    unit = np.abs(scores[np.isfinite(scores)]).max(initial=0.0) or 1.0
    weights = None if weights is None else weights / weights.max()
    with np.errstate(over="ignore", invalid="ignore"):
        mean = np.average(scores, axis=0, weights=weights)
        variance = np.average((scores / unit - mean / unit) ** 2, axis=0, weights=weights)
    se = unit * np.sqrt(variance / (len(scores) - 1 or np.nan))
    return Curve(lams, mean, se, scoring)
