"""Scores of held-out rows, for all the lams at once.

Each takes b as the solver holds it, the rows' weights, and z with a leading row per lam. That b is
±1 for the logistic loss, class numbers or one-hot rows for the multinomial, and the columns time
and event for Cox's.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array, kernel
from .._run.fitted import CLASSES, MEANS

# Predictors this close, relative to their size, tie. A matrix product may sum equal rows in
# different orders, and a ranking would turn that rounding into whole pairs.
TIE = 2.0**-40


def _mae(loss: str, b: Array, weight: Array, z: Array) -> Array:
    error = np.abs(MEANS[loss](z) - (b > 0 if loss == "logistic" else b))
    scored = weight > 0  # the others may have overflowed
    return (error.mean(axis=2) if z.ndim == 3 else error)[:, scored] @ weight[scored] / weight.sum()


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


SCORES = {
    "mae": Score(
        _mae, ("squared", "logistic", "poisson", "gamma", "multitask"), "mean absolute error"
    ),
    "error": Score(_error, ("logistic", "multinomial"), "error rate"),
    "auc": Score(_auc, ("logistic",), "AUC", True, "both classes"),
    "concordance": Score(
        _concordance, ("cox",), "concordance", True, "an event and a row that outlasts it"
    ),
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
