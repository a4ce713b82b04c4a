"""Sparse Cox regression."""

from __future__ import annotations

from typing import Any, Self

from .._base import order
from ._chosen_alpha import ChosenAlpha
from ._docs import documented
from ._given_alpha import GivenAlpha
from ._messages import as_estimator
from ._targets import Survival


@documented
class SparseCoxRegression(Survival, GivenAlpha):
    """Minimise minus the mean log partial likelihood, plus the penalty of `ElasticNet`.

    With `groups`, Σ‖w_g‖₂ takes the place of ‖w‖₁. y has two columns, the time and 1 for an event
    or 0 if censored; or three, the start, stop and event; or it is scikit-survival's structured
    array. There is no intercept.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        groups: Any = None,
        l1_share: float = 0.0,
        ties: str = "efron",
        relax: float = 1.0,
        penalty: str = "l1",
        concavity: float | None = None,
        standardize: bool = False,
        categorical: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        bounds: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.l1_share = l1_share
        self.ties = ties
        self.relax = relax
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.categorical = categorical
        self.penalty_weight = penalty_weight
        self.positive = positive
        self.bounds = bounds
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start

    @as_estimator
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        check_input: bool = True,
        *,
        strata: Any = None,
    ) -> Self:
        """Fit the model as `Lasso.fit` does. With a label a row, each of the `strata` has its own
        risk sets and baseline hazard.
        """
        order.check_rows(X=X, strata=strata)
        return self._fit(X, y, sample_weight, strata=strata)


@documented
class SparseCoxRegressionCV(Survival, ChosenAlpha):
    """`SparseCoxRegression`, with alpha and l1_ratio chosen by cross-validation."""

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        l1_share: float = 0.0,
        ties: str = "efron",
        eps: float = 1e-3,
        alphas: Any = 100,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        relax: Any = 1.0,
        penalty: str = "l1",
        concavity: Any = None,
        standardize: bool = False,
        categorical: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        bounds: Any = None,
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = False,
        n_jobs: int | None = None,
    ) -> None:
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.l1_share = l1_share
        self.ties = ties
        self.eps = eps
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.relax = relax
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.categorical = categorical
        self.penalty_weight = penalty_weight
        self.positive = positive
        self.bounds = bounds
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs

    @as_estimator
    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, **params: Any
    ) -> Self:
        """Pick alpha and fit as `LassoCV.fit` does, with `strata` as for `SparseCoxRegression`."""
        order.check_rows(X=X, strata=strata)
        return self._fit(X, y, sample_weight, params, strata=strata)
