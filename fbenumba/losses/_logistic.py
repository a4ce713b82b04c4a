"""Logistic loss."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import frames
from .._base.elementary import exp, log_of_sum
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family
from ._linear import bend_rows
from ._links import sigmoid
from ._on_design import DesignLoss, signs
from ._sizes import NO_ROWS, Sizes, least_positive, with_row


@term
class LogisticRows(NamedTuple):
    """Σ wᵢ log(1 + exp(−bᵢzᵢ)), for b = ±1."""

    b: Array
    weight: Array
    slope: Array
    curvature: Array
    quadratic: bool = False

    def bend(self, u: Array) -> None:
        bend_rows(self.curvature, u)

    @kernel
    def evaluate(self, z: Array) -> float:
        b, weight, slope, curvature, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                margin = b[i] * z[i]
                e = exp(-abs(margin))
                larger = 1.0 / (1.0 + e)
                smaller = e * larger
                slope[i] = -b[i] * weight[i] * (smaller if margin > 0.0 else larger)
                curvature[i] = weight[i] * smaller * larger
                part += weight[i] * (log_of_sum(1.0, e) + (0.0 if margin > 0.0 else -margin))
            total = added(total, part)
        return total[0]

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                p = -b[i] * s * theta[i] / weight[i] if theta[i] != 0.0 else 0.0
                inside, p = (p >= 0.0) & (p <= 1.0 + 2 * EPS), min(p, 1.0)
                entropy = p * log_of_sum(0.0, p) + (1 - p) * log_of_sum(1.0, -p)
                part += weight[i] * (entropy + p * b[i] * z[i]) if inside else np.inf
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, sizes = self.weight, NO_ROWS
        for i in range(z.size):
            # The entropy and the product with z cancel, and each is about |θz|.
            sizes = with_row(sizes, theta[i], weight[i], weight[i] / 4, 4 * abs(z[i]))
        return sizes

    def quantum(self) -> float:
        return least_positive(self.weight)

    def best_constant(self) -> float:
        return math.log(self.weight @ (self.b > 0)) - math.log(self.weight @ (self.b < 0))


def logistic_rows(b: Array, weight: Array) -> LogisticRows:
    """Build the row loss with its workspace."""
    return LogisticRows(b, weight, np.empty(b.size), np.empty(b.size))


class LogisticFamily(Family):
    name = "logistic"
    targets = "any two labels"
    scores = ("mae", "error", "auc", "mse")
    mean = staticmethod(sigmoid)

    def __init__(self, b: Any, weight: Array) -> None:
        self.b = signs(b, weight)
        self.classes = frames.values(b).ravel()[[self.b.argmin(), self.b.argmax()]]

    def rows(self, b: Array, weight: Array) -> LogisticRows:
        return logistic_rows(b, weight)

    def fold_classes(self) -> Array:
        return self.b

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        signed = weight * self.b
        if signed.item(signed.argmin()) < 0 < signed.item(signed.argmax()):
            return None
        return "b has one class only; it needs rows of positive weight in both"

    @staticmethod
    def example(z: Array) -> Array:
        return z > np.median(z)

    @staticmethod
    def observed(b: Array) -> Array:
        return (b > 0).astype(np.float64)

    @staticmethod
    def likeliest(z: Array) -> Array:
        return (z > 0).astype(np.intp)


class Logistic(DesignLoss):
    """The loss Σ log(1 + exp(−bᵢ aᵢᵀx)).

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
        Any two labels; the one that sorts last is the positive class.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _targets = staticmethod(signs)

    def _rows(self) -> LogisticRows:
        return logistic_rows(self._b, self._weight)
