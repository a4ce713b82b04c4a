"""The squared hinge loss."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.jit import Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._linear import bend_rows
from ._on_design import DesignLoss, signs
from ._sizes import NO_ROWS, Sizes, with_row


@term
class HingeRows(NamedTuple):
    """Σ wᵢ max(0, 1 − bᵢzᵢ)² / 2, for b = ±1."""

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
                short = 1.0 - b[i] * z[i]
                short = 0.0 if (short < 0.0) | (weight[i] == 0.0) else short  # NaN stays
                slope[i] = -b[i] * weight[i] * short
                curvature[i] = weight[i] if short > 0.0 else 0.0
                part += weight[i] * short * short
            total = added(total, part)
        return total[0] / 2

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, _, _, _ = self
        total = NOTHING
        for start in range(0, z.size, BLOCK):
            part = 0.0
            for i in block(start, z.size):
                t = s * theta[i]
                if t != 0.0:
                    if not b[i] * t < 0.0:
                        return np.inf
                    part += t * (t / (2 * weight[i]) - (z[i] - b[i]))
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, sizes = self.weight, NO_ROWS
        for i in range(z.size):
            sizes = with_row(sizes, theta[i], weight[i], weight[i], abs(z[i]))
        return sizes

    def quantum(self) -> float:
        return 0.0

    def best_constant(self) -> float:
        return float(self.weight @ self.b / self.weight.sum())


class SquaredHinge(DesignLoss):
    """The loss ½ Σ max(0, 1 − bᵢ aᵢᵀx)².

    Parameters
    ----------
    A : array, sparse matrix, data frame or LinearOperator, shape (m, n)
    b : array, shape (m,)
        Any two labels; the one that sorts last is the positive class.
    sample_weight, fit_intercept
        As for `LeastSquares`.
    """

    _targets = staticmethod(signs)

    def _rows(self) -> HingeRows:
        return HingeRows(self._b, self._weight, np.empty(self._b.size), np.empty(self._b.size))
