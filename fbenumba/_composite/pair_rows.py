"""A sum of row losses with any penalty, and its duality gap."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.counts import RMATVEC
from .._base.jit import EPS, Array
from .._core import costs, rounding
from .._core.gap import duality_gap
from .._methods.envelope import evaluate
from .._regression.collinear import condition_of
from .._regression.projection import Projection
from ..losses._linear_model import INTERCEPT, Layout, LinearModel
from ..losses._on_design import DesignLoss
from ..losses._sizes import Sizes
from ..penalties._intercept import AfterIntercept
from ..penalties._penalty import Penalty
from .pair import Pair
from .stationarity import norm

# First-order steps are held less tightly than Newton's: at the default tol, to 1e-8 of the value.
LOOSEST = 100


class RowsPair(Pair):
    """f is a term like `LinearModel`, and is never negative.

    `reach` is how far a unit change in each variable can move the predictor, before any centring.
    No objective above `zero_ceiling` is zero to rounding.
    """

    root_weight: Array | float = 1.0
    reach: Array | float
    zero_ceiling = -1.0
    quantum, condition = 0.0, 1.0

    def floor(self, f: Any) -> float:
        # Residuals at a right angle to every column, to within tol, are stationary.
        return norm(f.loss.slope / self.root_weight)

    def dual_point(self, f: Any, x: Array, grad: Array) -> tuple[Array, Array]:
        """Return a θ that is feasible up to scale, and Aᵀθ."""
        return f.loss.slope, grad

    def gap(self, f: Any, x: Array, grad: Array, objective: float) -> tuple[float, float]:
        theta, c = self.dual_point(f, x, grad)
        inner, sizes = float(c @ x), f.loss.rounding(f.z, theta)
        gap = duality_gap(f.loss, f.z, theta, objective, inner, self.g, c, None, None)
        # A projection leaves the unpenalised columns' products at about their own rounding.
        left = rounding.product_error(0) * rounding.dual_size(sizes) * (self.condition > 1)
        gap += rounding.of_distance(sizes, self.condition, min(gap, abs(objective)), left)
        nonzeros = int(np.count_nonzero(x))
        reach = rounding.of_terms(self.terms(x), nonzeros, f.z.size)
        allowance = rounding.of_loss(sizes, f.z.size, reach, objective)
        allowance += rounding.of_penalty(self.g.value(x), inner, nonzeros, 0.0)
        return rounding.widened(gap, allowance, objective), self._zero(f, sizes, x)

    def zero(self, f: Any, x: Array) -> float:
        return self._zero(f, f.loss.rounding(f.z, f.loss.slope), x)

    def _zero(self, f: Any, sizes: Sizes, x: Array) -> float:
        return rounding.zero_level(sizes, f.z.size, self.terms(x), self.quantum, self.zero_ceiling)

    def terms(self, x: Array) -> float:
        """Bound the norm of the sum of absolute terms in the predictor."""
        return float((np.abs(x) * self.reach).sum())


class DesignPair(RowsPair):
    """The variables are the intercept, if there is one, and then x.

    With `rescale`, the columns are centred and the intercept's is made as long as the longest.
    Where the penalty allows, they also get unit norm to within a power of two, which is exact.
    """

    def __init__(
        self, loss: DesignLoss, penalty: Penalty, x0: Array, intercept: float | None, rescale: bool
    ) -> None:
        design, weight, self._first = loss._design, loss._weight, int(loss._fit_intercept)
        (m, n), shape, first, mass = design.shape, x0.shape, self._first, float(weight.sum())
        super().__init__(penalty._term(shape), x0, design.entries + 10 * m)
        self.meter, index = design.meter, np.arange(n)
        mean, energy = design.moments(index, weight, loss._fit_intercept)
        rows = loss._rows()
        constant = rows.best_constant() if first else 0.0
        if intercept is None or not first:
            intercept = constant - float(mean @ self.start)
        reach = np.sqrt(energy + mass * mean**2)
        size = np.sqrt(energy + EPS * mass * mean**2) if rescale else reach
        size, scale = np.where(size > 0, size, size.max() or 1.0), np.ones(n)
        if rescale:
            powers = np.exp2(-np.round(np.log2(size)))
            if (rescaled := penalty._rescaled(shape, powers)) is not None:
                self.g, scale = rescaled._term((n,)), powers
        else:
            mean = np.zeros(n)
        if first:
            ones = math.sqrt(mass)
            scale = np.r_[(size * scale).max() / ones if rescale else 1.0, scale]
            self.g, self.start = (
                AfterIntercept(self.g),
                np.r_[intercept + mean @ x0.ravel(), x0.ravel()],
            )
            index, mean = np.r_[INTERCEPT, index], np.r_[-1.0, mean]
            size, reach = np.r_[ones, size], np.r_[ones, reach]
            self.anchor = np.r_[constant / scale[0], np.zeros(n)]
        self.start, self.unit, self.reach = self.start / scale, size * scale, reach * scale
        self.root_weight = np.sqrt(np.where(weight > 0, weight, 1.0))
        self._scale, self._mean = scale, mean
        layout = Layout(None, index, scale, mean, np.zeros(index.size, np.int64), 1)
        self.new_f = lambda: LinearModel(
            None, design.storage(), loss._rows(), layout, np.empty(0), self.counts, 1 / n
        )
        if penalty._nonnegative:
            level = rows.evaluate(np.full(m, constant))
            curvature = float(np.abs(rows.curvature).sum())
            self.zero_ceiling = rounding.zero_ceiling(level, constant, curvature)
            self.quantum, self.bounded = rows.quantum(), True
        if loss._convex:
            self._prepare_dual(loss, penalty)
            at_hand = design.has_columns and not design.remote
            if at_hand and n <= costs.MOST_GRAM and checks.fits(24.0 * n * (m + n)):
                self._design, self.hessian_time = design, costs.gram(m, n, 0, n, n, False)

    def ceiling(self, f: Any, x: Array, level: float, tol: float) -> float:
        # A large constant in b makes x large, and that must not loosen the test.
        sizes = f.loss.rounding(f.z, f.loss.slope)
        known = x.size, self.terms(x), self.quantum, LOOSEST**2 * (level + self.g.value(x))
        allowed = rounding.allowed_decrement(sizes, *known, tol)
        return allowed * math.sqrt(rounding.mean_curvature(sizes)) / tol if tol else math.inf

    def hessian(self, f: Any, x: Array) -> Array:
        evaluate(f, x, np.empty(x.size), self.counts)
        M, rows = self._design.columns(np.arange(x.size - self._first))
        columns = np.zeros((x.size, M.shape[1]))
        columns[self._first :] = M[rows]
        columns -= self._mean[:, None]
        # Where a loss is flat, a step must still have a length.
        columns *= np.sqrt(np.maximum(f.loss.curvature, 1e-9 * self.root_weight**2))
        self.counts[RMATVEC] += x.size / 2
        return np.asarray(columns @ columns.T * self._scale * self._scale[:, None])

    def _prepare_dual(self, loss: DesignLoss, penalty: Penalty) -> None:
        design, free = loss._design, penalty._free(self.shape)
        m, n = design.shape
        if free is None or (cols := np.flatnonzero(free)).size == n:
            return
        if design.gathers and not checks.fits(48.0 * m * cols.size):
            return  # the free columns are copied and factored
        self.condition = condition_of(design, cols, loss._fit_intercept, loss._weight)
        self.has_gap, self.costly_gap = True, cols.size > 32
        self._projection = Projection(design, cols, loss._fit_intercept, loss._weight)

    def dual_point(self, f: Any, x: Array, grad: Array) -> tuple[Array, Array]:
        cols = self._projection.cols
        if not (cols.size or self._first):
            return f.loss.slope, grad
        tied, c = np.ones((1, cols.size), bool), grad.copy()
        theta = self._projection(f.loss, f.loss.slope, tied, np.zeros(tied.shape))
        f.correlate(f.every, theta, c)
        c[: self._first] = c[cols + self._first] = 0.0  # as they are, to rounding
        return theta, c

    def point(self, x: Array) -> tuple[Array, float]:
        x = x * self._scale
        return x[self._first :].reshape(self.shape), -float(self._mean @ x) if self._first else 0.0

    def slope(self, R: Array) -> Array:
        R = R / self._scale
        if self._first:
            R[1:] += self._mean[1:] * R[0]
        return R
