"""The base of the public losses that act on Ax."""

from __future__ import annotations

import abc
import copy
from typing import Any

import numpy as np

from .._base import checks, order
from .._base.jit import Array
from .._design import as_design
from ._family import Family


class DesignLoss(abc.ABC):
    """Σ wᵢ ℓ(aᵢᵀx + intercept, bᵢ). A subclass gives the row loss."""

    _convex = True
    _of_residual = False

    def __init__(
        self, A: Any, b: Any, *, sample_weight: Any = None, fit_intercept: bool = False
    ) -> None:
        self._design = as_design(A)
        order.check_rows(A=A, b=b, sample_weight=sample_weight)
        m = self._design.shape[0]
        self._weight = checks.sample_weight(sample_weight, m)
        self._b = self._targets(b, self._weight)
        self._fit_intercept = checks.flag("fit_intercept", fit_intercept)
        self._design.survey(np.zeros(m), 1)

    @staticmethod
    def _targets(b: Any, weight: Array) -> Array:
        return real_targets(b, weight)

    @abc.abstractmethod
    def _rows(self) -> Any:
        """Return the row loss, with a workspace of its own."""

    def _at(self, x: Any, intercept: float) -> tuple[float, Any]:
        loss = self._rows()
        return loss.evaluate(self._predict("x", x) + float(intercept)), loss

    def _predict(self, name: str, x: Any) -> Array:
        n = self._design.shape[1]
        coef = checks.vector(name, checks.real_array(name, x).ravel(), n, "column of A")
        return self._design.matvec(np.arange(n), coef, 1)

    def value(self, x: Any, intercept: float = 0.0) -> float:
        """Return the loss at x."""
        return self._at(x, intercept)[0]

    def gradient(self, x: Any, intercept: float = 0.0) -> Array:
        """Return the gradient with respect to x, in the shape of x."""
        return self._design.rmatvec(None, self._at(x, intercept)[1].slope, 1).reshape(np.shape(x))

    def hessian_vector(self, x: Any, v: Any, intercept: float = 0.0) -> Array:
        """Return the Hessian at x times v, in the shape of x."""
        weighted = self._at(x, intercept)[1].curvature * self._predict("v", v)
        return self._design.rmatvec(None, weighted, 1).reshape(np.shape(x))


class OwnFamily(Family):
    """A public loss, for the regression engine."""

    def __init__(self, b: Array, weight: Array, loss: DesignLoss) -> None:
        self.b, self._loss, self.of_residual = b, loss, loss._of_residual

    def rows(self, b: Array, weight: Array) -> Any:
        loss = copy.copy(self._loss)
        loss._b, loss._weight = b, weight
        return loss._rows()


def real_targets(b: Any, weight: Array) -> Array:
    """Return b as float64, provided that its square is a float64 too."""
    return squarable(checks.vector("b", b, weight.size, "row of A"))


def never_negative(b: Any, weight: Array, loss: str) -> Array:
    """Return real targets that are at least 0."""
    b = real_targets(b, weight)
    checks.refuse_where("b", b < 0, b, f"must be at least 0 for the {loss} loss")
    return b


def no_positive_target(b: Array, weight: Array, thing: str) -> str | None:
    """Say why a log link has no intercept for these rows, if it has none."""
    if weight[b > 0].any():
        return None
    return f"every {thing} in b is zero, so the intercept is −∞; include a positive {thing}"


def squarable(b: Array) -> Array:
    """Return a flat b, unless its square would overflow or underflow."""
    largest = max(b.item(b.argmax()), -b.item(b.argmin()))
    if largest > 1e140 or 0.0 < largest < 1e-140:
        raise ValueError(f"b is as large as {largest:g}, too far from 1 to square; rescale it")
    return b


def signs(b: Any, weight: Array) -> Array:
    """Turn two labels into ±1; the one that sorts last is positive."""
    classes, codes = checks.labels("b", b, weight.size, "row of A")
    if classes.size != 2:
        shown = ", ".join(map(repr, classes[:4].tolist())) + ", ..." * (classes.size > 4)
        raise ValueError(
            f"b must hold exactly two classes, got {classes.size} ({shown}); "
            "for more, use solve_glm with loss='multinomial'"
        )
    if 0 in np.bincount(codes, weight).tolist():
        raise ValueError("sample_weight is zero on a whole class of b; give both some weight")
    order.check_categories("b", b, classes, f"{classes.tolist()[1]!r} is the positive class")
    return 2.0 * codes - 1.0


def weighted_median(b: Array, weight: Array) -> float:
    """Return the least b that has half of the weight at or below it."""
    order = np.argsort(b)
    below = np.cumsum(weight[order])
    return float(b[order[np.searchsorted(below, below[-1] / 2)]])
