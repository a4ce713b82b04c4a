"""Several targets that share their columns."""

from __future__ import annotations

from typing import Any

from ._chosen_alpha import ChosenAlpha
from ._docs import documented
from ._given_alpha import GivenAlpha
from ._targets import TaskRegressor


@documented
class MultiTaskLasso(TaskRegressor, GivenAlpha):
    """Minimise the mean of ½‖y − Wx‖², plus alpha Σ‖w_j‖₂, where w_j is column j of W."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_share: float = 0.0,
        fit_intercept: bool = True,
        relax: float = 1.0,
        penalty: str = "l1",
        concavity: float | None = None,
        standardize: bool = False,
        categorical: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_share = l1_share
        self.fit_intercept = fit_intercept
        self.relax = relax
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.categorical = categorical
        self.penalty_weight = penalty_weight
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


@documented
class MultiTaskLassoCV(TaskRegressor, ChosenAlpha):
    """`MultiTaskLasso`, with alpha chosen by cross-validation."""

    def __init__(
        self,
        *,
        l1_share: float = 0.0,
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
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = False,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_share = l1_share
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
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


@documented
class MultiTaskElasticNet(TaskRegressor, GivenAlpha):
    """`MultiTaskLasso` with the penalty alpha (l1_ratio Σ‖w_j‖₂ + (1 − l1_ratio)/2 ‖W‖²)."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        l1_share: float = 0.0,
        fit_intercept: bool = True,
        relax: float = 1.0,
        penalty: str = "l1",
        concavity: float | None = None,
        standardize: bool = False,
        categorical: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        tol: float = 1e-6,
        max_iter: int | None = None,
        warm_start: bool = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.l1_share = l1_share
        self.fit_intercept = fit_intercept
        self.relax = relax
        self.penalty = penalty
        self.concavity = concavity
        self.standardize = standardize
        self.categorical = categorical
        self.penalty_weight = penalty_weight
        self.positive = positive
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection


@documented
class MultiTaskElasticNetCV(TaskRegressor, ChosenAlpha):
    """`MultiTaskElasticNet`, with alpha and l1_ratio chosen by cross-validation."""

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        l1_share: float = 0.0,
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
        tol: float = 1e-6,
        max_iter: int | None = None,
        verbose: int = False,
        n_jobs: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self.l1_ratio = l1_ratio
        self.l1_share = l1_share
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
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.copy_X = copy_X
        self.random_state = random_state
        self.selection = selection
