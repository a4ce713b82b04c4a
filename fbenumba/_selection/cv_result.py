"""What a cross-validation returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.jit import Array
from .._plots import plot_scores
from .._run.result import Result
from .._run.tables import Table, pandas
from .completion_path import CompletionPath
from .path import Path
from .scoring import SCORES


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CVResult:
    """The held-out score along a path, and the lams that it picks.

    Attributes
    ----------
    lams : ndarray
        The grid, on the scale of the whole data.
    mean, se : ndarray
        For each lam, the mean over the folds of the score, and its standard error. By default the
        score is the weighted mean held-out loss.
    lam_min : float
        The lam with the best `mean`, be that the least or the greatest; the largest, if several
        tie.
    lam_1se : float
        The largest lam whose `mean` is within one `se` of the best.
    path : Path or CompletionPath
        The path on all the data.
    best, best_1se : Result
        Its solutions at `lam_min` and at `lam_1se`.
    """

    lams: Array
    mean: Array
    se: Array
    lam_min: float
    lam_1se: float
    path: Any  # a Path or a CompletionPath
    _scoring: str | None = None

    def _place(self, lam: float) -> int:
        return self.lams.tolist().index(lam)

    @property
    def best(self) -> Result:
        return self.path[self._place(self.lam_min)]

    @property
    def best_1se(self) -> Result:
        return self.path[self._place(self.lam_1se)]

    def __repr__(self) -> str:
        return (
            f"CVResult(lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}, "
            f"{self._scoring or 'least_mean'}={self.mean[self._place(self.lam_min)]:.4g}, "
            f"{self.lams.size} lams)"
        )

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _label(self) -> str:
        return "held-out " + (SCORES[self._scoring].label if self._scoring in SCORES else "loss")

    def _columns(self) -> dict[str, Array]:
        return self.path._columns() | {"score": self.mean, "se": self.se}

    def _table(self) -> Table:
        title = f"Cross-validation of {self.lams.size} lams, scored by the {self._label()}"
        if 0 < self.lam_min == self.lams.min() < self.lams.max():
            title += ". The best lam is the smallest: a smaller one may be better still"
        rows = {"lam_min": self._place(self.lam_min), "lam_1se": self._place(self.lam_1se)}
        return Table(title, self._columns(), rows)

    def summary(self) -> Any:
        """Return the path's summary, with `mean` as the column ``score``, and ``se``."""
        return pandas("summary()").DataFrame(self._columns())

    def plot(self, ax: Any = None) -> Any:
        """Plot the score against lam, with its band and both lams; return the axes."""
        chosen = self.lam_min, self.lam_1se
        return plot_scores(self.lams, self.mean, self.se, chosen, self._label(), ax)


def summarise(path: Path | CompletionPath, scores: Array, scoring: str | None = None) -> CVResult:
    """Build the result from the held-out scores, which have one row per fold."""
    # Losses are squares already, and may not bear squaring again. A rate may have overflowed.
    unit = np.abs(scores[np.isfinite(scores)]).max(initial=0.0) or 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        lams, mean = path.lams, scores.mean(axis=0)
        se = unit * (scores / unit).std(axis=0, ddof=1) / math.sqrt(len(scores))
    cost = -mean if scoring and SCORES[scoring].higher_is_better else mean
    cost = np.where(np.isnan(cost), np.inf, cost)
    best = min(range(lams.size), key=lambda i: (cost[i], -lams[i]))
    lam_min = float(lams[best])
    lam_1se = float(lams[cost <= cost[best] + se[best]].max(initial=lam_min))
    return CVResult(
        lams=lams, mean=mean, se=se, lam_min=lam_min, lam_1se=lam_1se, path=path, _scoring=scoring
    )
