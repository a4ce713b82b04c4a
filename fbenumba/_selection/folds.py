"""From the `cv` argument to checked folds."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._regression.model import Model


class Fold(NamedTuple):
    """Rows to fit and rows to score. Without `train`, every row that is not scored is fitted."""

    train: Array | None
    test: Array

    def train_weight(self, weight: Array) -> Array:
        """Return the weights that fit the training rows alone; a row listed twice counts twice."""
        if self.train is not None:
            return weight * np.bincount(self.train, minlength=weight.size)
        weight = weight.copy()
        weight[self.test] = 0.0
        return weight


def as_folds(cv: Any, A: Any, b: Any, model: Model) -> list[Fold]:
    """Read a number of folds, a splitter or (train, test) pairs."""
    m = model.design.shape[0]
    if isinstance(cv, numbers.Number | np.bool_):
        strata = model.family.strata()
        folds = _consecutive(checks.integer("cv", cv, 2), np.zeros(m) if strata is None else strata)
    else:
        folds = [_listed(f"cv[{k}]", pair, m) for k, pair in enumerate(_pairs(cv, A, b, m))]
        if not folds:
            raise ValueError("cv gives no folds; if it is a generator, it may be used up")
    for k, fold in enumerate(folds):
        _check_weight(k, fold, model)
    return folds


def _consecutive(count: int, strata: Array) -> list[Fold]:
    """Cut each stratum into runs, as long as if the rows were dealt out one stratum at a time."""
    m = strata.size
    if count > m:
        raise ValueError(f"cv={count} needs at least {count} rows (n_samples={m}); use fewer folds")
    place, dealt = np.empty(m, np.int64), 0
    for first in np.sort(np.unique(strata, return_index=True)[1]):  # in order of appearance
        rows = np.flatnonzero(strata == strata[first])
        place[rows] = np.sort((dealt + np.arange(rows.size)) % count)
        dealt += rows.size
    return [Fold(None, np.flatnonzero(place == k)) for k in range(count)]


def _pairs(cv: Any, A: Any, b: Any, m: int) -> Iterable[Any]:
    if isinstance(cv, str | bytes | type) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(
            "cv must be a number of folds, a list of (train, test) indices or a splitter; "
            f"got {cv!r}"
        )
    if not hasattr(cv, "split"):
        return cv
    if checks.is_instance(A, "scipy.sparse.linalg", "LinearOperator"):
        A = np.empty((m, 0))  # an operator has no rows to show
    try:
        return list(cv.split(A, b))
    except ValueError as error:
        raise ValueError(
            f"cv cannot split these rows ({error}); for a splitter that needs more than the data, "
            "pass list(splitter.split(A, b, groups_of_rows))"
        ) from error


def _listed(name: str, pair: Any, m: int) -> Fold:
    try:
        train, test = (np.asarray(side) for side in pair)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a pair (train, test) of lists of row indices") from None
    return Fold(_rows(f"{name}[0]", train, m), _rows(f"{name}[1]", test, m))


def _rows(name: str, rows: Array, m: int) -> Array:
    if rows.dtype.kind == "b" and rows.shape == (m,):
        rows = np.flatnonzero(rows)
    if not rows.size:
        raise ValueError(f"{name} is empty; every fold needs rows to fit and rows to score")
    if rows.ndim != 1 or rows.dtype.kind not in "iu":
        raise TypeError(f"{name} must be a flat list of integer row indices, or a mask of {m} rows")
    checks.refuse_where(name, (rows < 0) | (rows >= m), rows, f"must lie between 0 and {m - 1}")
    return rows.astype(np.int64, copy=False)


def _check_weight(k: int, fold: Fold, model: Model) -> None:
    train = fold.train_weight(model.sample_weight)
    if not train.any() or not model.sample_weight[fold.test].any():
        side = "test" if train.any() else "training"
        raise ValueError(
            f"sample_weight is zero on every {side} row of fold {k} of cv; "
            "drop the rows of weight zero, or choose other folds"
        )
    if reason := model.family.refusal(train, model.fit_intercept):
        raise ValueError(
            f"fold {k} of cv cannot be trained: on its rows, {reason}. Use fewer folds, or "
            "stratified ones"
        )
