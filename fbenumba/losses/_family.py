"""What the regression solvers need to know of a loss, besides its row loss."""

from __future__ import annotations

import abc
from typing import Any

import numpy as np

from .._base.jit import Array
from ._linear import RowLoss


class Family(abc.ABC):
    """A loss with its checked targets `b`, which have one entry or row for each row of A.

    Attributes
    ----------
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
    keywords: tuple[str, ...] = ()  # the loss's own, which its constructor takes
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

    def coupling(self, loss: Any, k: int, other: int) -> Array | None:
        """Return each row's second derivative in two outputs; None if all are zero."""
        return loss.curvature.reshape(self.K or 1, -1)[k] if k == other else None

    def strata(self) -> Array | None:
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
