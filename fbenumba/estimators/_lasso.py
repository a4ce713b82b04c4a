"""The lasso."""

from __future__ import annotations

from typing import Any

from ._chosen_alpha import ChosenAlpha
from ._docs import documented
from ._given_alpha import GivenAlpha
from ._targets import Regressor


@documented
class Lasso(Regressor, GivenAlpha):
    """Minimise the mean of ½(y − Xw)², plus alpha‖w‖₁."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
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
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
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
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


@documented
class LassoCV(Regressor, ChosenAlpha):
    """`Lasso`, with alpha chosen by cross-validation."""

    def __init__(
        self,
        *,
        eps: float = 1e-3,
        alphas: Any = 100,
        n_alphas: int | None = None,
        cv: Any = None,
        scoring: Any = None,
        rule: str = "min",
        fit_intercept: bool = True,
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
        precompute: Any = "auto",
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.eps = eps
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.fit_intercept = fit_intercept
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
        self.precompute = precompute
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection
