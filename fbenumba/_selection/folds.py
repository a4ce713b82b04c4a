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


class Routed(NamedTuple):
    """A splitter, and the keywords that its ``split`` is to get."""

    splitter: Any
    keywords: dict[str, Any]


def as_folds(cv: Any, A: Any, b: Any, model: Model) -> list[Fold]:
    """Read a number of folds, a splitter or (train, test) pairs."""
    m = model.design.shape[0]
    if isinstance(cv, numbers.Number | np.bool_):
        strata = model.family.fold_classes()
        folds = _consecutive(checks.integer("cv", cv, 2), np.zeros(m) if strata is None else strata)
    else:
        folds = [_listed(f"cv[{k}]", pair, m) for k, pair in enumerate(_pairs(cv, A, b, model))]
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


def _pairs(cv: Any, A: Any, b: Any, model: Model) -> Iterable[Any]:
    splitter, keywords = cv if isinstance(cv, Routed) else (cv, {})
    splits = hasattr(splitter, "split")
    if isinstance(splitter, str | bytes | type) or not (splits or isinstance(splitter, Iterable)):
        raise TypeError(
            "cv must be a number of folds, a list of (train, test) indices or a splitter; "
            f"got {cv!r}"
        )
    if not splits:
        return splitter
    if checks.is_instance(A, "scipy.sparse.linalg", "LinearOperator"):
        A = np.empty((A.shape[0], 0))  # an operator has no rows to show
    try:
        try:
            return list(splitter.split(A, b, **keywords))
        except (TypeError, ValueError):
            # scikit-learn stratifies by plain labels alone, and times with events are not that.
            stratifies = any("Stratified" in cls.__name__ for cls in type(splitter).__mro__)
            if not stratifies or (strata := model.family.fold_classes()) is None:
                raise
            return list(splitter.split(A, strata, **keywords))
    except ValueError as error:
        remedy = "give fewer folds, a splitter that suits b, or the (train, test) pairs themselves"
        if "'groups'" in str(error):
            remedy = (
                "for a splitter that needs more than the data, pass "
                "list(splitter.split(A, b, groups_of_rows))"
            )
        raise ValueError(f"cv cannot split these rows ({error}); {remedy}") from error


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
        row = _indispensable(np.flatnonzero((train == 0) & (model.sample_weight > 0)), model)
        remedy = (
            "Choose folds that spread such rows out, as shuffled, stratified ones do"
            if row is None
            else f"Row {row} is the only one of its kind, so no fit can do without it: drop it, "
            "merge its class with another, or give cv (train, test) pairs that always train on it"
        )
        fault = reason.rpartition("; ")[0] or reason  # its own remedy is for the whole data
        raise ValueError(f"fold {k} of cv cannot be trained: on its rows, {fault}. {remedy}")


def _indispensable(rows: Array, model: Model) -> int | None:
    """Return one of the rows whose absence alone leaves no fit, if bisection finds one."""

    def needed(part: Array) -> bool:
        weight = Fold(None, part).train_weight(model.sample_weight)
        return model.family.refusal(weight, model.fit_intercept) is not None

    while rows.size > 1:
        rows = next(filter(needed, np.array_split(rows, 2)), rows[:0])
    return rows.item() if rows.size else None
