"""Fitting at the alpha that the user gives."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from .._base import checks
from .._base.jit import Array
from .._base.threads import default_threads
from .._design import as_design
from .._facade.inputs import new_model
from .._facade.keywords import LOSS, MODEL, SHRINKAGE
from .._facade.regression import solve_glm
from .._regression.model import Model, Start
from .._run.result import Result
from .._selection.legs import checked_l1_ratio
from ._base import Linear, with_gap
from ._messages import as_estimator


class GivenAlpha(Linear):
    """An estimator with the parameters `alpha` and `warm_start`."""

    __metadata_request__fit = {"check_input": UNUSED}
    alpha: float
    warm_start: bool

    @as_estimator
    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array, sparse matrix or data frame, shape (n_samples, n_features)
        y : array, shape (n_samples,) or (n_samples, n_targets)
            `Lasso`, `ElasticNet` and `GroupLasso` fit each of several targets by itself, and the
            multi-task classes fit them together. For Cox's model, the times and the events.
        sample_weight : array, shape (n_samples,), optional
            Weight 2 equals the row twice, except under Efron's rule for ties.
        check_input : bool, default True
            No effect: the input is always checked.

        Returns
        -------
        self
        """
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any, **by_row: Any) -> Self:
        alpha, l1_ratio = checks.number("alpha", self.alpha), checked_l1_ratio(self.l1_ratio)
        data = self._read_all(X, y, sample_weight, multi_output=True)
        data.keywords.update(by_row)
        if self._fit_without_solving(data):
            return self._keep_levels(data)
        X, y, loss, keywords, _ = data
        targets = list(y.reshape(len(y), -1).T) if loss == "squared" else [y]
        if len(targets) > 1 or not alpha:  # X is used more than once
            X = as_design(X, default_threads())
        mass = float(keywords["sample_weight"].sum())
        lam, l2 = mass * alpha * l1_ratio, mass * alpha * (1 - l1_ratio)
        starts = self._starts(loss, y, len(targets), X.shape[1])
        results = [
            self._solve(X, b, lam, loss, l2=l2, x0=x0, progress=False, **keywords)
            for b, x0 in zip(targets, starts, strict=True)
        ]
        self._keep(results, mass, data)
        return self._keep_levels(data)

    def _solve(self, A: Any, b: Array, lam: float, loss: str, **keywords: Any) -> Result:
        def model() -> Model:
            stated = {name: keywords.get(name, value) for name, value in (LOSS | MODEL).items()}
            return new_model(A, b, loss, self.groups, **stated)

        shrinkage = self._shrinkage()
        result = solve_glm(A, b, lam, loss=loss, groups=self.groups, **keywords, **shrinkage)
        return with_gap(result, model, shrinkage == SHRINKAGE)

    def _starts(self, loss: str, y: Array, solves: int, n: int) -> Sequence[Start | None]:
        """Return the last fit for each solve, if it is wanted and has the right shape."""
        if checks.flag("warm_start", self.warm_start) and hasattr(self, "coef_"):
            coef, joined = np.atleast_2d(self.coef_), loss in ("multitask", "multinomial")
            rows = solves if not joined else y.shape[1] if y.ndim == 2 else np.unique(y).size
            if coef.shape == (rows, n):
                intercepts = np.broadcast_to(getattr(self, "intercept_", 0.0), rows)
                return [Start(coef.T, intercepts)] if joined else list(map(Start, coef, intercepts))
        return [None] * solves
