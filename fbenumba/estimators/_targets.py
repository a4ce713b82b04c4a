"""The two kinds of target: how each is read, and what a fitted model of it offers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit, log_expit
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets

from .._base import checks, order
from .._base.jit import Array
from .._run.result import Result
from ._base import Linear, mean_gap


class Regressor(RegressorMixin, Linear):
    """The squared loss."""

    _loss = "squared"

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> tuple[Any, Array]:
        X, y = self._validate(X, y, multi_output=multi_output, y_numeric=True)
        return X, checks.real_array("y", y)

    def _keep(self, results: Sequence[Result], mass: float, y: Array) -> None:
        def gather(values: list[Any], many: Any = np.array) -> Any:
            return values[0] if len(values) == 1 else many(values)

        self.coef_ = gather([result.x for result in results])
        self.dual_gap_ = gather([mean_gap(result, mass) for result in results])
        self.n_iter_ = gather([result.n_iter for result in results], list)
        intercepts = [result.intercept for result in results]
        each = y.ndim == 2 and self.fit_intercept
        self.intercept_ = np.array(intercepts) if each else intercepts[0]

    @property
    def sparse_coef_(self) -> Any:
        """`coef_` as a sparse array with one row per target."""
        return csr_array(np.atleast_2d(self.coef_))

    def predict(self, X: Any) -> Array:
        """Return the predicted targets for the rows of X."""
        return self._linear_predictor(X)


class Classifier(ClassifierMixin, Linear):
    """The logistic loss, for two classes."""

    _loss = "logistic"

    def _read(self, X: Any, y: Any, *, multi_output: bool) -> tuple[Any, Array]:
        given, (X, y) = y, self._validate(X, y)
        check_classification_targets(y)
        classes = np.unique(y)
        count = classes.size
        if count == 1:
            raise ValueError("y holds one class only; a classifier needs two")
        if count > 2:
            raise ValueError(
                f"Only binary classification is supported. y holds {count} classes; "
                "wrap the estimator in sklearn.multiclass.OneVsRestClassifier"
            )
        order.check_categories("y", given, classes, f"classes_ is {classes.tolist()}")
        return X, y

    @property
    def penalty(self) -> str:
        """The kind of penalty, by which ``SelectFromModel`` knows to keep the non-zeros."""
        ratio = getattr(self, "l1_ratio_", self.l1_ratio)
        return "l1" if np.all(np.equal(ratio, 1)) else "elasticnet"

    def _keep(self, results: Sequence[Result], mass: float, y: Array) -> None:
        (result,) = results
        self.classes_ = np.unique(y)
        self.coef_, self.intercept_ = result.x[None, :], np.array([result.intercept])
        self.dual_gap_, self.n_iter_ = mean_gap(result, mass), np.array([result.n_iter])

    def decision_function(self, X: Any) -> Array:
        """Return the log-odds of ``classes_[1]`` for the rows of X."""
        return self._linear_predictor(X)[:, 0]

    def predict(self, X: Any) -> Array:
        """Return the likelier class for the rows of X."""
        positive = self.decision_function(X) > 0
        return self.classes_[positive.astype(np.intp)]

    def predict_proba(self, X: Any) -> Array:
        """Return probabilities, with one column for each of `classes_`."""
        return expit(np.outer(self.decision_function(X), [-1.0, 1.0]))

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of the probabilities, without underflow."""
        return log_expit(np.outer(self.decision_function(X), [-1.0, 1.0]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
