"""All that is known of a regression loss, besides its row loss."""

from __future__ import annotations

import abc
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array
from ._linear import RowLoss


class Keyword(NamedTuple):
    """A keyword that only one loss takes, and its entry in the solvers' docstrings."""

    default: Any
    type: str
    text: str
    by_row: bool = False  # whether it has an entry for each row of A


class Family(abc.ABC):
    """A loss with its checked targets `b`, which have one entry or row for each row of A.

    A subclass with a `name`, in any file of this folder, is a `loss` of every regression solver.

    Attributes
    ----------
    targets
        What b is, in the words of the solvers' docstrings.
    keywords
        The loss's own, which its constructor takes.
    scores
        The names of the scores that suit it, from `_selection/scoring.py`.
    kinds
        Further kinds of prediction, which need a `baseline`, and the arguments that each takes.
    K
        The number of columns of x, or None where x is a vector.
    classes
        The user's labels, sorted.
    joint
        Whether the penalty is on the norms of the rows of x.
    rowwise
        Whether the loss is a sum over the rows.
    shift_invariant
        Whether it ignores a constant added to a row of x.
    of_residual
        Whether it depends on z − b alone.
    """

    name: str | None = None
    targets = "numbers"
    keywords: Mapping[str, Keyword] = {}
    scores: tuple[str, ...] = ("mae", "mse")
    kinds: Mapping[str, tuple[str, ...]] = {}
    b: Array
    K: int | None = None
    classes: Array | None = None
    joint = False
    rowwise = True
    shift_invariant = False
    of_residual = False

    @abc.abstractmethod
    def __init__(self, b: Any, weight: Array, **keywords: Any) -> None:
        """Check the targets."""

    @abc.abstractmethod
    def rows(self, b: Array, weight: Array) -> RowLoss:
        """Return the loss on some rows, with a workspace of its own."""

    def constant(self, loss: Any) -> Any:
        """Return the best intercept for x = 0."""
        return loss.best_constant()

    def fold_classes(self) -> Array | None:
        """Return a code for each row, if folds should have equal shares of each code."""
        return None

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        """Say why the rows of positive weight admit no fit, and the remedy."""
        return None

    def held_out(self, Z: Array, train: Array, test: Array, weight: Array) -> Array:
        """Return the mean loss on the rows `test`, for each Z[i], of shape (K, m).

        `train` has the weights that were fitted, and `weight` those of the whole data.
        """
        return self.mean_loss(Z.take(test, axis=2), test, weight)

    def mean_loss(self, Z: Array, test: Array, weight: Array) -> Array:
        """Do as `held_out` does for a sum over the rows, from those rows' predictors alone."""
        loss = self.rows(self.b[test], weight[test] / weight[test].sum())
        return np.array([loss.evaluate(z.ravel()) for z in Z])

    @staticmethod
    def example(z: Array) -> Any:
        """Return targets that a predictor explains in part, as a problem to compile the loss on.

        z has a dozen or more entries, which are about standard normal.
        """
        return z

    @staticmethod
    def mean(z: Array) -> Array:
        """Return the inverse link of z, whose last axis holds any outputs."""
        return z

    @staticmethod
    def observed(b: Array) -> Array:
        """Return a copy of the family's b, on the scale of the mean."""
        return b.copy()

    @staticmethod
    def likeliest(z: Array) -> Array:
        """Return the likeliest class's place among the sorted labels. A tie goes to the first."""
        raise NotImplementedError

    @classmethod
    def classifies(cls) -> bool:
        """Say whether the loss has a `likeliest` class."""
        return cls.likeliest is not Family.likeliest

    def baseline(self, weight: Array, predictors: Iterable[Array], count: int) -> dict[str, Any]:
        """Return what `predict` needs, given the fitted rows' z under so many solutions.

        It is saved with them. A value is an array or a list of labels, and one whose key starts
        with ``each/`` has a row for each solution.
        """
        raise NotImplementedError

    @staticmethod
    def predict(kind: str, z: Array, baseline: dict[str, Any], **asked: Any) -> Array:
        """Return one of the `kinds`, for a z with a row for each solution."""
        raise NotImplementedError
