"""Sparse logistic regression."""

from __future__ import annotations

from typing import Any

from ._chosen_alpha import ChosenAlpha
from ._docs import documented
from ._given_alpha import GivenAlpha
from ._targets import Classifier


@documented
class SparseLogisticRegression(Classifier, GivenAlpha):
    """Minimise the mean log-loss, plus the penalty of `ElasticNet`.

    More than two classes give the multinomial model. With `groups`, Σ‖w_g‖₂ takes the place of
    ‖w‖₁. scikit-learn's ``C`` is ``1 / (alpha * n_samples)``.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        groups: Any = None,
        l1_share: float = 0.0,
        joint: bool = False,
        class_weight: Any = None,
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
    ) -> None:
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.l1_share = l1_share
        self.joint = joint
        self.class_weight = class_weight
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


@documented
class SparseLogisticRegressionCV(Classifier, ChosenAlpha):
    """`SparseLogisticRegression`, with alpha and l1_ratio chosen by cross-validation."""

    def __init__(
        self,
        *,
        l1_ratio: Any = 1.0,
        groups: Any = None,
        l1_share: float = 0.0,
        joint: bool = False,
        class_weight: Any = None,
        eps: float = 1e-3,
        alphas: Any = 100,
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
    ) -> None:
        self.l1_ratio = l1_ratio
        self.groups = groups
        self.l1_share = l1_share
        self.joint = joint
        self.class_weight = class_weight
        self.eps = eps
        self.alphas = alphas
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
