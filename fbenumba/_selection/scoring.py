"""Scores of held-out rows, for all the lams at once.

Each takes b as the solver holds it, the rows' weights, and z with a leading row per lam. That b is
±1 for the logistic loss, class numbers or one-hot rows for the multinomial, and the columns time
and event for Cox's.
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
from .._run.fitted import CLASSES, MEANS

# Predictors this close, relative to their size, tie. A matrix product may sum equal rows in
# different orders, and a ranking would turn that rounding into whole pairs.
TIE = 2.0**-40


def _observed(loss: str, b: Array) -> Array:
    """Return a copy of b on the scale of the predicted mean."""
    return (b > 0).astype(np.float64) if loss == "logistic" else b.copy()


def _mean_error(
    size: Callable[[Array], Array], loss: str, b: Array, weight: Array, z: Array
) -> Array:
    scored = weight > 0  # the others may have overflowed
    with np.errstate(over="ignore"):
        error = size(MEANS[loss](z[:, scored]) - _observed(loss, b[scored]))
        return (error.mean(axis=2) if z.ndim == 3 else error) @ weight[scored] / weight.sum()


def _error(loss: str, b: Array, weight: Array, z: Array) -> Array:
    truth = b > 0 if loss == "logistic" else b.argmax(axis=1) if b.ndim == 2 else b
    # A sum by rows, unlike BLAS's, gives equal predictions exactly equal scores.
    return ((CLASSES[loss](z) != truth) * weight).sum(axis=1) / weight.sum()


@kernel
def _concordant(
    z: Array, order: Array, level: Array, lead: Array, weight: Array, tree: Array, usual: float
) -> float:
    """Sum lead[i] × weight[j] over the pairs with level[j] < level[i] and z[j] < z[i].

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
                k = level[order[p]] + 1
                while k < tree.size:
                    tree[k] += weight[order[p]]
                    k += k & -k
        first = last
    return total


def _share_in_order(level: Array, leads: Array, weight: Array, z: Array) -> Array:
    """Return the weighted share of the pairs of a leading row and a lower one that z orders so."""
    level, weight = level.astype(np.int64), weight / weight.max()
    lead = weight * leads
    pairs = lead @ np.cumsum(np.bincount(level + 1, weight))[level]
    if not pairs:
        return np.full(len(z), np.nan)
    totals = np.empty(len(z))
    for i, row in enumerate(np.require(z, np.float64, ["C", "W"])):
        order, tree = row.argsort(), np.zeros(level.max() + 2)
        # A sum that nearly cancels has the rounding of its terms, for which the usual size stands.
        usual = np.median(np.abs(row[weight > 0]))
        totals[i] = _concordant(row, order, level, lead, weight, tree, usual)
    return totals / pairs


def _auc(loss: str, b: Array, weight: Array, z: Array) -> Array:
    return _share_in_order(b > 0, b > 0, weight, z)


def _concordance(loss: str, b: Array, weight: Array, z: Array) -> Array:
    # An event outranks every later time, and those censored at its own.
    event = b[:, 1] > 0
    return _share_in_order(
        2 * np.unique(-b[:, 0], return_inverse=True)[1] + event, event, weight, z
    )


class Score(NamedTuple):
    """A way to score. `needs` says what a fold must hold for the score to be defined."""

    function: Callable[[str, Array, Array, Array], Array]
    losses: tuple[str, ...]
    label: str
    higher_is_better: bool = False
    needs: str | None = None


_WITH_A_MEAN = "squared", "logistic", "poisson", "gamma", "multitask"
SCORES = {
    "mae": Score(functools.partial(_mean_error, np.abs), _WITH_A_MEAN, "mean absolute error"),
    "error": Score(_error, ("logistic", "multinomial"), "error rate"),
    "auc": Score(_auc, ("logistic",), "AUC", True, "both classes"),
    "concordance": Score(
        _concordance, ("cox",), "concordance", True, "an event and a row that outlasts it"
    ),
    "mse": Score(functools.partial(_mean_error, np.square), _WITH_A_MEAN, "mean squared error"),
}


def checked_scoring(scoring: Any, loss: str) -> str | None:
    """Return the name of a score that suits the loss, or None for the held-out loss."""
    if scoring is None or loss in SCORES[checks.choice("scoring", scoring, SCORES)].losses:
        return scoring
    suited = "".join(f" or {name!r}" for name, score in SCORES.items() if loss in score.losses)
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
        means = np.array(MEANS[self._loss](predictors.link()))
        with self._lock:
            given = ((_observed(self._loss, part.b), mean, part.weight.copy()) for mean in means)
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
