"""Fitting at the alpha that the user gives."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import UNUSED

from .._base import checks
from .._base.jit import Array
from .._design import as_design
from .._facade.inputs import new_model
from .._facade.keywords import MODEL
from .._facade.regression import solve_group_lasso, solve_lasso, solve_logistic
from .._regression.model import Model, Start
from .._run.result import Result
from ._base import Linear, checked_l1_ratio, with_gap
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
        y : array, shape (n_samples,)
            A regressor also takes one column per target, and fits each by itself.
        sample_weight : array, shape (n_samples,), optional
            Weight 2 equals the row twice.
        check_input : bool, default True
            No effect: the input is always checked.

        Returns
        -------
        self
        """
        alpha, l1_ratio = checks.number("alpha", self.alpha), checked_l1_ratio(self.l1_ratio)
        X, y, weight = self._read_all(X, y, sample_weight, multi_output=True)
        design = as_design(X)
        targets = y.reshape(len(y), -1).T
        mass = float(weight.sum())
        lam, l2 = mass * alpha * l1_ratio, mass * alpha * (1 - l1_ratio)
        results = [
            self._solve(design, b, lam, l2=l2, x0=x0, progress=False, **self._keywords(weight))
            for b, x0 in zip(targets, self._starts(len(targets), X.shape[1]), strict=True)
        ]
        self._keep(results, mass, y)
        return self

    def _solve(self, A: Any, b: Array, lam: float, **keywords: Any) -> Result:
        def model() -> Model:
            stated: Any = {name: keywords.get(name, default) for name, default in MODEL.items()}
            return new_model(A, b, self._loss, self.groups, **stated)

        if self._loss == "logistic":
            result = solve_logistic(A, b, lam, groups=self.groups, **keywords)
        elif self.groups is None:
            result = solve_lasso(A, b, lam, **keywords)
        else:
            result = solve_group_lasso(A, b, lam, self.groups, **keywords)
        return with_gap(result, model)

    def _starts(self, targets: int, n: int) -> list[Start | None]:
        """Return the last fit for each target, if it is wanted and has the right shape."""
        if checks.flag("warm_start", self.warm_start) and hasattr(self, "coef_"):
            coef = np.atleast_2d(self.coef_)
            if coef.shape == (targets, n):
                intercepts = np.broadcast_to(getattr(self, "intercept_", 0.0), targets)
                return list(map(Start, coef, intercepts))
        return [None] * targets

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = self._loss == "squared"
        return tags
