"""What every estimator shares: reading X, the solvers' keywords, and the linear predictor."""

from __future__ import annotations

import abc
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y, validate_data

from .._base import checks, frames, order
from .._base.jit import Array
from .._base.levels import Levels
from .._design import as_design, with_categories
from .._design.convert import float_csc
from .._design.design import Design
from .._design.encoding import variable_names
from .._design.sparse import check_structure
from .._design.variants import Variants
from .._design.view import View
from .._facade.by_column import is_by_columns, uses_names
from .._facade.keywords import SHRINKAGE
from .._regression.model import Model
from .._run.result import Result
from .._run.tables import coefficient_table
from .._run.used_columns import product
from .._run.used_levels import product_by_levels
from ._frames import check_names, coded_design, has_categories, matrix_of
from ._plain_gap import plain_gap

# The parameters that the solvers take as they are.
_SHARED = "fit_intercept standardize penalty_weight l1_share positive bounds tol max_iter".split()


class Data(NamedTuple):
    """X and y as the solvers take them, and the loss that y calls for, with its own keywords."""

    X: Any
    y: Array
    loss: str
    keywords: dict[str, Any]
    classes: Array | None = None  # all of y's, be they fitted or not


class Linear(BaseEstimator, abc.ABC):
    """A penalised linear model. One subclass gives the loss, and another the way to alpha."""

    _path: tuple[str, float]  # the attribute for held-out scores, and their ratio to the loss
    fit_intercept: bool
    penalty_weight: Any
    positive: bool
    tol: float
    max_iter: int | None
    coef_: Array
    intercept_: Any
    n_iter_: Any
    # For the classes that lack these parameters, and for pickles from before they had them.
    l1_ratio: Any = 1.0
    groups: Any = None
    l1_share = 0.0
    standardize = False
    bounds: Any = None
    categorical: Any = None
    selection = "cyclic"
    relax: Any = 1.0
    penalty = "l1"
    concavity: Any = None
    _variants: dict[str, Array] | None = None  # plain, since a pickle names no private class
    _levels: Levels | None = None

    @abc.abstractmethod
    def _read(self, X: Any, y: Any, *, multi_output: bool) -> Data:
        """Check X and y. `multi_output` says whether targets can be fitted one by one."""

    def _shrinkage(self) -> dict[str, Any]:
        """Return `relax`, `penalty` and `concavity` as they were given."""
        return {name: vars(self).get(name, default) for name, default in SHRINKAGE.items()}

    def _keep(self, results: Sequence[Result], mass: float, data: Data) -> None:
        """Set the fitted attributes from the result of each solve."""
        (result,) = results
        self.coef_, self.intercept_ = result.x.T, result.intercept
        self.dual_gap_, self.n_iter_ = mean_gap(result, mass), result.n_iter

    def _keep_levels(self, data: Data) -> Self:
        """End a fit. One that fails must leave the last levels and variants as they were."""
        self._levels = data.X.levels if isinstance(data.X, Design) else None
        variants = data.X.variants if isinstance(data.X, Design) else None
        self._variants = None if variants is None else variants._asdict()
        return self

    def _fit_without_solving(self, data: Data) -> bool:
        """Set the fitted attributes if y alone settles them, and say whether it does."""
        return False

    def _read_all(self, X: Any, y: Any, sample_weight: Any, *, multi_output: bool) -> Data:
        """Return the data with all the solvers' keywords. Pandas labels are lost after this."""
        order.check_rows(X=X, y=y, sample_weight=sample_weight)
        by_column = self.groups is None or is_by_columns(self.groups)
        weights = self.penalty_weight if by_column else None
        order.check_columns("X", X, groups=self.groups, penalty_weight=weights)
        if isinstance(self.bounds, tuple | list):
            order.check_columns("X", X, **{f"bounds[{k}]": b for k, b in enumerate(self.bounds)})
        data = self._read(X, y, multi_output=multi_output)
        keywords = {name: getattr(self, name) for name in _SHARED} | data.keywords
        keywords["sample_weight"] = checks.sample_weight(sample_weight, len(data.y))
        return data._replace(keywords=keywords)

    def _validate(self, X: Any, y: Any, **demands: bool) -> tuple[Any, Array]:
        checks.choice("selection", self.selection, ("cyclic", "random"))
        if frames.is_frame(y) and not is_classifier(self):
            y = checks.finite_array("y", y)
        elif not frames.is_pandas(y) and (frames.is_frame(y) or frames.is_column(y)):
            y = checks.real_array("y", y) if np.shape(y)[1:] > (1,) else frames.values(y)
        # The solver's first pass finds entries that are not finite, at no cost.
        demands |= {"accept_sparse": True, "ensure_all_finite": False}
        if isinstance(X, View):
            _, y = check_X_y(np.zeros((X.shape[0], 1)), y, estimator=self, **demands)
            self._remember(X)
            X = with_categories(X, self.categorical)
        elif has_categories(X, self.categorical):
            X = coded_design(X, self)
            _, y = check_X_y(np.empty((X.m, 1)), y, estimator=self, **demands)
        elif frames.is_frame(X):
            names = frames.column_labels(X)
            X, y = check_X_y(matrix_of(X, self, fitting=True), y, estimator=self, **demands)
            if uses_names(self.penalty_weight, self.bounds):
                X = as_design(X)
                X.names = names
        else:
            X, y = validate_data(self, _checked(X), y, **demands)
        if y.dtype.kind == "f":
            assert_all_finite(y, input_name="y")  # it may have been an array of objects
        return X, y

    def _remember(self, X: View) -> None:
        """Record the columns' number and names, as scikit-learn does for a frame."""
        self.n_features_in_ = X.shape[1]
        if X._names is not None:
            self.feature_names_in_ = np.array(list(map(str, X._names)), object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _linear_predictor(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        coef = np.asarray(self.coef_).T
        z = self._product(X, coef.reshape(len(coef), -1))
        return np.asarray(z.reshape(-1, *coef.shape[1:]) + self.intercept_)

    def _product(self, X: Any, W: Array) -> Array:
        formats, used = ["csr", "csc", "coo"], np.flatnonzero(W.any(axis=1))
        variants = Variants(**self._variants) if self._variants else None
        if self._levels is not None:
            if frames.is_frame(X):
                check_names(X, self, fitting=False)
            return product_by_levels(X, self._levels, used, W[used], variants, "X")
        if frames.is_frame(X):
            X = matrix_of(X, self, fitting=False)
            X = check_array(X, formats, ensure_all_finite=False, estimator=self, input_name="X")
        elif isinstance(X, View):
            names = list(getattr(self, "feature_names_in_", ())) or None
            return product(X, len(W), names, used, W[used], variants)
        else:
            X = validate_data(self, _checked(X), accept_sparse=formats, reset=False)
        if checks.is_sparse(X):
            return np.asarray((X if X.dtype.kind == "f" else float_csc("X", X)) @ W)
        return product(checks.real_array("X", X), len(W), None, used, W[used])

    def coefficients(self, full: bool = False) -> Any:
        """Return `coef_` by name, as `fbenumba.Result.coefficients` does: a row a level."""
        check_is_fitted(self, "coef_")
        x, classes = np.asarray(self.coef_).T, getattr(self, "classes_", None)
        names = getattr(self, "feature_names_in_", None)
        names = names if self._levels is None else variable_names(self._levels)
        x = x[:, 0] if classes is not None and classes.size == 2 else x
        return coefficient_table(x, self.intercept_, names, classes, full)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _checked(X: Any) -> Any:
    """Refuse what scikit-learn's own checks would crash on, or run out of memory with."""
    if checks.is_sparse(X) and X.ndim == 2:
        check_structure("X", X)
    checks.require_loading("X", X)
    return X


def with_gap(result: Result, model: Callable[[], Model], plain: bool) -> Result:
    """Return a result that has a gap, even if nothing is penalised.

    One that is not `plain`, but relaxed or concave, gets NaN where it has none.
    """
    if result.gap is not None:
        return result
    return dataclasses.replace(result, gap=plain_gap(model(), result) if plain else math.nan)


def mean_gap(result: Result, mass: float) -> float:
    """Return the gap on the scale of the mean loss."""
    assert result.gap is not None
    return result.gap / mass
