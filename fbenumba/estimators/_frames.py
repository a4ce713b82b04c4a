"""Frames as X. scikit-learn makes a mostly sparse one dense, and misses the names of some."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import validate_data

from .._base import checks, frames
from .._base.caller import warn_caller
from .._design import with_categories
from .._design.convert import as_matrix, as_variables
from .._design.design import Design
from .._design.encoding import categorical_places, checked_categorical


def check_names(frame: Any, estimator: Any, *, fitting: bool) -> None:
    """Record a frame's names in a fit, and otherwise compare them."""
    if frames.is_pandas(frame):
        validate_data(estimator, frame, skip_check_array=True, reset=fitting)
    elif fitting:
        estimator.feature_names_in_ = np.array(frames.column_names(frame), object)
        estimator.n_features_in_ = frame.shape[1]
    else:
        _compare_names(frame, estimator)


def has_categories(X: Any, categorical: Any) -> bool:
    """Say whether `categorical` takes any column of X."""
    return categorical is not None and bool(categorical_places(X, checked_categorical(categorical)))


def coded_design(frame: Any, estimator: Any) -> Design:
    """Return a frame that has categories as the solvers take it, and record its names."""
    check_names(frame, estimator, fitting=True)
    return with_categories(frame, estimator.categorical)


def matrix_of(frame: Any, estimator: Any, *, fitting: bool) -> Any:
    """Return a frame's finite numbers, once its names have been recorded or compared."""
    check_names(frame, estimator, fitting=fitting)
    try:
        X = (as_variables if fitting else as_matrix)("X", frame, nan_fill_is_zero=True)
    except TypeError as error:
        if isinstance(error.__cause__, ValueError):  # text, for which scikit-learn raises this
            raise ValueError(str(error)) from None
        raise
    _refuse_gaps(X, frame)
    return X


def _compare_names(frame: Any, estimator: Any) -> None:
    """Refuse other names than the fit's, in the words that scikit-learn's checks look for."""
    names, fitted = frames.column_names(frame) or [], getattr(estimator, "feature_names_in_", None)
    if fitted is None:
        kind = type(estimator).__name__
        warn_caller(f"X has feature names, but {kind} was fitted without feature names")
        if len(names) != estimator.n_features_in_:
            raise ValueError(
                f"X has {len(names)} features, but {kind} is expecting "
                f"{estimator.n_features_in_} features as input"
            )
    elif names != list(fitted):
        differences = {
            "Feature names unseen at fit time:": sorted(set(names).difference(fitted)),
            "Feature names seen at fit time, yet now missing:": sorted(
                set(fitted).difference(names)
            ),
        }
        lines = [
            "\n- ".join([title, *odd[:5], *["..."] * (len(odd) > 5)])
            for title, odd in differences.items()
            if odd
        ] or ["Feature names must be in the same order as they were in fit."]
        head = "The feature names should match those that were passed during fit."
        raise ValueError("\n".join([head, *lines, ""]))


def _refuse_gaps(X: Any, frame: Any) -> None:
    """Name the column of an entry that is not finite, while the names are still known."""
    entries = X.data if checks.is_sparse(X) else X
    with np.errstate(all="ignore"):
        if entries.dtype.kind != "f" or np.isfinite(entries.sum()):
            return
    for j in range(X.shape[1]):
        stored = slice(*X.indptr[j : j + 2]) if checks.is_sparse(X) else None
        column = X[:, j] if stored is None else X.data[stored]
        if not (finite := np.isfinite(column)).all():
            p = int(finite.argmin())
            i, named = p if stored is None else X.indices[stored][p], frames.column_labels(frame)
            raise ValueError(
                f"X[{i}, {j}] is {column[p]}{checks.in_column(named, j)}, but X {checks.FINITE}"
            )
