"""What a cross-validation returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.jit import Array
from .._plots import plot_scores
from .._run.result import Result
from .._run.tables import Table, pandas
from .curve import Curve, unstacked
from .legs import describe
from .scoring import label


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CVResult:
    """The held-out score along a path, and the lams that it picks.

    Attributes
    ----------
    lams : ndarray
        The grid, on the scale of the whole data.
    mean, se : ndarray
        For each lam, the mean over the folds of the score, and its standard error. By default the
        score is the weighted mean held-out loss. With one split, `se` is NaN.
    scores : ndarray
        The score of each fold, in a row, at each lam. None if an earlier release made the result.
    lam_min : float
        The lam with the best `mean`, be that the least or the greatest; the largest, if several
        tie.
    lam_1se : float
        The largest lam whose `mean` is within one `se` of the best; `lam_min` with one split.
    chosen : dict
        The best value of each keyword that was a list. All the other attributes are for these.
    path : Path or CompletionPath
        The path on all the data.
    best, best_1se : Result
        Its solutions at `lam_min` and at `lam_1se`.
    predictions : ndarray or None
        With ``keep_predictions=True``, what ``path.predict(A)`` would give, but with each row
        predicted by the folds that held it out: their mean, or NaN if there was none.
    """

    lams: Array
    mean: Array
    se: Array
    lam_min: float
    lam_1se: float
    path: Any  # a Path or a CompletionPath
    scores: Array | None = None
    chosen: dict[str, float] = field(default_factory=dict)
    predictions: Array | None = None
    _scoring: str | None = None
    # After a search, every candidate's values, and its lams, mean and se: shape (candidates, 3, k).
    _candidates: list[dict[str, float]] = field(default_factory=list)
    _curves: Array | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"chosen": {}, "_candidates": []} | state)  # earlier releases lack these

    def _place(self, lam: float) -> int:
        return self.lams.tolist().index(lam)

    @property
    def best(self) -> Result:
        return self.path[self._place(self.lam_min)]

    @property
    def best_1se(self) -> Result:
        return self.path[self._place(self.lam_1se)]

    def __repr__(self) -> str:
        chosen = describe(self.chosen) + ", " * bool(self.chosen)
        score = (self._scoring or "least_mean").removesuffix("()")
        return (
            f"CVResult({chosen}lam_min={self.lam_min:.4g}, lam_1se={self.lam_1se:.4g}, "
            f"{score}={self.mean[self._place(self.lam_min)]:.4g}, "
            f"{self.lams.size} lams)"
        )

    def __str__(self) -> str:
        return "\n\n".join(table.text() for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(table.html() for table in self._tables())

    def _label(self) -> str:
        return "held-out " + label(self._scoring)

    def _columns(self) -> dict[str, Array]:
        return self.path._columns() | {"score": self.mean, "se": self.se}

    def _searched(self) -> list[tuple[dict[str, float], Curve]]:
        """Return the values and the curve of each candidate of a search."""
        if self._curves is None:
            return []
        return list(zip(self._candidates, unstacked(self._curves, self._scoring), strict=True))

    def _tables(self) -> list[Table]:
        return [self._search_table(), self._table()] if self.chosen else [self._table()]

    def _search_table(self) -> Table:
        searched = self._searched()
        lam, mean, se = np.array([[part[c.best] for part in c[:3]] for _, c in searched]).T
        labels = [("* " if v == self.chosen else "  ") + describe(v) for v, _ in searched]
        rows = {text.ljust(max(map(len, labels))): i for i, text in enumerate(labels)}
        title = f"Search of {len(searched)} on the same folds: {describe(self.chosen)} won"
        return Table(title, {"lam_min": lam, "score": mean, "se": se}, rows)

    def _table(self) -> Table:
        at = f" at {describe(self.chosen)}" if self.chosen else ""
        title = f"Cross-validation of {self.lams.size} lams{at}, scored by the {self._label()}"
        if 0 < self.lam_min == self.lams.min() < self.lams.max():
            title += ". The best lam is the smallest: a smaller one may be better still"
        rows = {"lam_min": self._place(self.lam_min), "lam_1se": self._place(self.lam_1se)}
        return Table(title, self._columns(), rows)

    def summary(self) -> Any:
        """Return the path's summary, with `mean` as the column ``score``, and ``se``."""
        return pandas("summary()").DataFrame(self._columns())

    def plot(self, ax: Any = None) -> Any:
        """Plot the score against lam, with its band and both lams; return the axes.

        After a search, the candidates that lost are drawn as thin lines.
        """
        rivals = {describe(v): (c.lams, c.mean) for v, c in self._searched() if v != self.chosen}
        curve, marks = (self.lams, self.mean, self.se), (self.lam_min, self.lam_1se)
        return plot_scores(*curve, marks, self._label(), describe(self.chosen), rivals, ax)


def summarise(path: Any, curve: Curve, **others: Any) -> CVResult:
    """Build the result from the path on all the data, and the curve of its folds."""
    lams, mean, se, scoring = curve
    picked = {"lam_min": lams.item(curve.best), "lam_1se": lams.item(curve.best_1se)}
    return CVResult(lams=lams, mean=mean, se=se, path=path, _scoring=scoring, **picked, **others)
