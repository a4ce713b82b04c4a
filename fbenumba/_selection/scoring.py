"""Scores of held-out rows, for all the lams at once.

Each takes b as the solver holds it, the rows' weights, and z with a leading row per lam. That b is
±1 for the logistic loss, class numbers or one-hot rows for the multinomial, and the columns that
`losses/_cox.py` names for Cox's.
"""

from __future__ import annotations

import functools
import inspect
import threading
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base import checks
from .._base.foreign import returned_number
from .._base.jit import Array, kernel
from ..losses._cox import EVENT, START, STOP, STRATUM
from ..losses._families import FAMILIES

# Predictors this close, relative to their size, tie. A matrix product may sum equal rows in
# different orders, and a ranking would turn that rounding into whole pairs.
TIE = 2.0**-40


def _mean_error(
    size: Callable[[Array], Array], loss: str, b: Array, weight: Array, z: Array
) -> Array:
    family, scored = FAMILIES[loss], weight > 0  # the others may have overflowed
    with np.errstate(over="ignore"):
        error = size(family.mean(z[:, scored]) - family.observed(b[scored]))
        return (error.mean(axis=2) if z.ndim == 3 else error) @ weight[scored] / weight.sum()


def _error(loss: str, b: Array, weight: Array, z: Array) -> Array:
    truth = b.argmax(axis=1) if b.ndim == 2 else FAMILIES[loss].observed(b)
    # A sum by rows, unlike BLAS's, gives equal predictions exactly equal scores.
    return ((FAMILIES[loss].likeliest(z) != truth) * weight).sum(axis=1) / weight.sum()


@kernel
def _concordant(
    z: Array,
    order: Array,
    level: Array,
    left: Array,
    lead: Array,
    weight: Array,
    tree: Array,
    usual: float,
) -> float:
    """Sum lead[i] × weight[j] over the pairs with level[j] < level[i] ≤ left[j] and z[j] < z[i].

    A tie in z counts half. The rows enter a Fenwick tree over the levels, at first all zero,
    in the `order` of z.
    """
    total, first = 0.0, 0
    while first < z.size:
        last, least = first + 1, z[order[first]]
        most = least + TIE * max(abs(least), usual)
        while last < z.size and (z[order[last]] == least or z[order[last]] <= most):
            last += 1
        for entering in (True, False):  # half before the tied rows enter, and half after
            for p in range(first, last):
                k = level[order[p]]
                while k > 0:
                    total += 0.5 * lead[order[p]] * tree[k]
                    k -= k & -k
            for p in range(first, last if entering else first):
                for k, sign in ((level[order[p]] + 1, 1.0), (left[order[p]] + 1, -1.0)):
                    while k < tree.size:
                        tree[k] += sign * weight[order[p]]
                        k += k & -k
        first = last
    return total


def _share_in_order(
    level: Array, left: Array | None, leads: Array, weight: Array, z: Array
) -> Array:
    """Return the weighted share of the pairs of a leading row and a lower one that z orders so.

    A row is not paired with those above the level at which it has `left`.
    """
    level, weight = level.astype(np.int64), weight / weight.max()
    lead, size = weight * leads, level.max() + 2
    left = np.full(level.size, size - 1) if left is None else np.minimum(left, size - 1)

    def present(values: Array) -> Array:
        changes = np.bincount(level + 1, values, size + 1) - np.bincount(left + 1, values, size + 1)
        return np.cumsum(changes)[level]

    if not present(weight > 0)[lead > 0].any():
        return np.full(len(z), np.nan)
    pairs = lead @ present(weight)
    totals = np.empty(len(z))
    for i, row in enumerate(np.require(z, np.float64, ["C", "W"])):
        order, tree = row.argsort(), np.zeros(size)
        # A sum that nearly cancels has the rounding of its terms, for which the usual size stands.
        usual = np.median(np.abs(row[weight > 0]))
        totals[i] = _concordant(row, order, level, left, lead, weight, tree, usual)
    return totals / pairs


def _auc(loss: str, b: Array, weight: Array, z: Array) -> Array:
    return _share_in_order(b > 0, None, b > 0, weight, z)


def _concordance(loss: str, b: Array, weight: Array, z: Array) -> Array:
    # An event outranks every later time, and those censored at its own.
    event = b[:, EVENT] > 0
    if b.shape[1] <= START:
        level = np.unique(-b[:, STOP], return_inverse=True)[1]
        return _share_in_order(2 * level + event, None, event, weight, z)
    # It is compared only with the rows of its stratum that have started by then.
    ranks = np.unique(-b[:, [STOP, START]].T.ravel(), return_inverse=True)[1].reshape(2, -1)
    keys = ranks + b[:, STRATUM].astype(np.int64) * ranks.size
    level, left = 2 * np.unique(keys.ravel(), return_inverse=True)[1].reshape(2, -1)
    return _share_in_order(level + event, left, event, weight, z)


class Score(NamedTuple):
    """A way to score. `needs` says what a fold must hold for the score to be defined."""

    function: Callable[[str, Array, Array, Array], Array]
    label: str
    higher_is_better: bool = False
    needs: str | None = None


SCORES = {
    "mae": Score(functools.partial(_mean_error, np.abs), "mean absolute error"),
    "error": Score(_error, "error rate"),
    "auc": Score(_auc, "AUC", True, "both classes"),
    "concordance": Score(_concordance, "concordance", True, "an event and a row that outlasts it"),
    "mse": Score(functools.partial(_mean_error, np.square), "mean squared error"),
}


def checked_scoring(scoring: Any, loss: str) -> str | None:
    """Return the name of a score that suits the loss, or None for the held-out loss."""
    if scoring is None or checks.choice("scoring", scoring, SCORES) in FAMILIES[loss].scores:
        return scoring
    suited = "".join(f" or {name!r}" for name in FAMILIES[loss].scores)
    raise ValueError(f"scoring={scoring!r} does not suit the {loss} loss; use None{suited}")


def check_fold(scoring: str, loss: str, k: int, b: Array, weight: Array) -> None:
    """Refuse fold k, given its held-out rows, if no z could be scored on them."""
    needs = SCORES[scoring].needs
    if needs and np.isnan(scores(scoring, loss, b, weight, np.zeros((1, weight.size)))[0]):
        raise ValueError(
            f"scoring={scoring!r} is undefined on fold {k} of cv: its test rows of positive weight "
            f"must include {needs}; use fewer folds, stratified ones, or another scoring"
        )


def scores(scoring: str, loss: str, b: Array, weight: Array, z: Array) -> Array:
    """Return the score of each row of z, which has shape (lams, rows) or (lams, rows, K)."""
    return SCORES[scoring].function(loss, b, weight, z)


class HeldOut(NamedTuple):
    """The rows that a fold scores, with their b and their weights."""

    rows: Array
    b: Array
    weight: Array


class Predictors(Protocol):
    """What some points of a fold's path say of its held-out rows. Each has a leading row."""

    def link(self) -> Array:
        """Return z, of shape (points, rows) or (points, rows, K)."""

    def loss(self) -> Array:
        """Return the weighted mean held-out loss."""


class Scoring:
    """The `scoring` argument, checked. This base is None, the held-out loss.

    `name` is a key of `SCORES`, or a user's function's name followed by ``()``.
    """

    name: str | None = None

    def check(self, k: int, part: HeldOut) -> None:
        """Refuse fold k if it cannot be scored."""

    def __call__(self, part: HeldOut, predictors: Predictors) -> Array:
        return predictors.loss()


class _Named(Scoring):
    name: str

    def __init__(self, name: str, loss: str) -> None:
        self.name, self._loss = name, loss

    def check(self, k: int, part: HeldOut) -> None:
        check_fold(self.name, self._loss, k, part.b, part.weight)

    def __call__(self, part: HeldOut, predictors: Predictors) -> Array:
        return scores(self.name, self._loss, part.b, part.weight, predictors.link())


class _Function(Scoring):
    """A user's function. It gets copies, and one call at a time, so it need take no care."""

    def __init__(self, function: Callable[..., Any], loss: str) -> None:
        if not _takes_three(function):
            raise TypeError(
                "scoring must be a function of (b, mean, weight) that is better lower; wrap a "
                "metric as lambda b, mean, weight: metric(b, mean, sample_weight=weight)"
            )
        name = str(getattr(function, "__name__", ""))
        self.name = f"{name if name.isidentifier() else 'score'}()"
        self._function, self._loss, self._lock = function, loss, threading.Lock()

    def __call__(self, part: HeldOut, predictors: Predictors) -> Array:
        means = np.array((family := FAMILIES[self._loss]).mean(predictors.link()))
        with self._lock:
            given = ((family.observed(part.b), mean, part.weight.copy()) for mean in means)
            return np.array([returned_number("scoring", self._function(*each)) for each in given])


def _takes_three(function: Callable[..., Any]) -> bool:
    if checks.is_instance(function, "sklearn.metrics._scorer", "_BaseScorer"):
        return False  # its three are an estimator, X and y
    try:
        inspect.signature(function).bind(None, None, None)
    except TypeError:
        return False
    except ValueError:  # compiled code may not tell
        pass
    return True


def as_scoring(scoring: Any, loss: str) -> Scoring:
    """Read None, the name of a score that suits the loss, or a function."""
    if callable(scoring):
        return _Function(scoring, loss)
    name = checked_scoring(scoring, loss)
    return Scoring() if name is None else _Named(name, loss)


def higher_is_better(name: str | None) -> bool:
    """Say which way the score of this `Scoring.name` runs."""
    return name in SCORES and SCORES[name].higher_is_better


def label(name: str | None) -> str:
    """Return the words for the score of this `Scoring.name`."""
    return SCORES[name].label if name in SCORES else (name or "loss").removesuffix("()")
