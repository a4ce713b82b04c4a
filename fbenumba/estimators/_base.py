"""What every estimator shares: reading X, the solvers' keywords, and the linear predictor."""

from __future__ import annotations

import abc
import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base import checks
from .._base.jit import Array
from .._design.sparse import check_structure
from .._run.result import Result


@contextlib.contextmanager
def estimator_names() -> Iterator[None]:
    """Let the solvers' refusals speak of X and y, where they say A and b."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"^A(?=\[)|(?<=but )A\b|(?<=row of )A\b", "X", str(error))
        message = re.sub(r"^b\b|(?<=class of )b\b", "y", message)
        if message != str(error):
            error.args = (message,)
        raise


def checked_l1_ratio(value: Any) -> float:
    """Return a number from 0 to 1."""
    ratio = checks.number("l1_ratio", value)
    if ratio > 1:
        raise ValueError(f"l1_ratio must be between 0 and 1, got {ratio}")
    return ratio


class Linear(BaseEstimator, abc.ABC):
    """A penalised linear model. One subclass gives the loss, and another the way to alpha."""

    _loss: str
    fit_intercept: bool
    penalty_weight: Any
    positive: bool
    tol: float
    max_iter: int | None
    coef_: Array
    intercept_: Any
    # For the classes that lack these parameters.
    l1_ratio: Any = 1.0
    groups: Any = None
    selection = "cyclic"

    @abc.abstractmethod
    def _read(self, X: Any, y: Any, *, multi_output: bool) -> tuple[Any, Array]:
        """Return X, and y as the solvers take it."""

    @abc.abstractmethod
    def _keep(self, results: Sequence[Result], mass: float, y: Array) -> None:
        """Set the fitted attributes from one result per target."""

    def _validate(self, X: Any, y: Any, **demands: bool) -> tuple[Any, Array]:
        checks.choice("selection", self.selection, ("cyclic", "random"))
        if checks.is_sparse(X) and X.ndim == 2:
            check_structure("X", X)
        # The solver's first pass finds entries that are not finite, at no cost.
        X, y = validate_data(self, X, y, accept_sparse=True, ensure_all_finite=False, **demands)
        if y.dtype.kind == "f":
            assert_all_finite(y, input_name="y")  # it may have been an array of objects
        return X, y

    def _keywords(self, weight: Array) -> dict[str, Any]:
        shared = "fit_intercept", "penalty_weight", "positive", "tol", "max_iter"
        return {"sample_weight": weight, **{name: getattr(self, name) for name in shared}}

    def _linear_predictor(self, X: Any) -> Array:
        check_is_fitted(self, "coef_")
        if checks.is_sparse(X) and X.ndim == 2:
            check_structure("X", X)
        X = validate_data(self, X, accept_sparse=["csr", "csc", "coo"], reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def mean_gap(result: Result, mass: float) -> float:
    """Return the gap on the scale of the mean loss, or NaN if nothing is penalised."""
    return np.nan if result.gap is None else result.gap / mass
