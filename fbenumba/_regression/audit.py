"""The working set's point, measured on A itself in float64: objective, gradient and gap."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import MATVEC
from .._base.jit import EPS, Array
from .._run.run import Assessment
from ..penalties._l1 import L1Norm
from .certificate import NO_REST, certify, step_residual
from .origin import Origin
from .screen import NO_CANDIDATES, Screen
from .unpenalised import Unpenalised
from .working_set import WorkingSet


class Audit:
    """Measures on demand, and remembers until it is told of a change.

    Attributes
    ----------
    f, loss
        The loss at the point, and the row loss with its derivatives there.
    point
        What was measured on A, if anything.
    c, outside
        Aᵀθ in the working set's variables, and the candidates outside it.
    """

    def __init__(self, origin: Origin, variables: WorkingSet, screen: Screen) -> None:
        """The working set must hold the unpenalised units, and no others yet."""
        self.origin, self.variables, self.screen = origin, variables, screen
        self.model = model = origin.model
        self.n_free = variables.cols.size
        self.unpenalised = Unpenalised(
            model.design, variables.cols, model.fit_intercept, model.positive, model.sample_weight
        )
        self.f, self.loss, self._theta = origin.f, origin.loss, origin.theta
        self._dual = origin.loss, origin.z, origin.theta
        self.moved = self.n_free > 0
        self.point: tuple[Array, Array, float] | None = None
        self.c, self.outside = origin.z[:0], NO_CANDIDATES
        self._checked_lam, self._checked_index = math.inf, variables.index
        screen.supply(origin.theta, origin.survey.correlation)

    def dual_point(self) -> Array:
        """Return a feasible dual point."""
        if self.moved:
            design, variables, screen = self.model.design, self.variables, self.screen
            cols, x, intercept = self.point = variables.point()
            z = design.matvec(cols, x, screen.threads)
            screen.counts[MATVEC] += cols.size / design.shape[1] if design.has_columns else 1
            if intercept:
                z += intercept
            self.loss = loss = self.model.new_loss()
            self.f = loss.evaluate(z)
            free = variables.u[variables.first : variables.first + self.n_free]
            self._theta = self.unpenalised.dual_point(loss.slope, loss.curvature, free)
            self._dual = loss, z, self._theta
            self.moved, self._checked_lam = False, math.inf
        return self._theta

    def check(self, lam: float) -> None:
        """Bring Aᵀθ up to date, on the working set and wherever else it matters at this lam."""
        theta, variables = self.dual_point(), self.variables
        if lam != self._checked_lam or variables.index is not self._checked_index:
            c, self.outside = self.screen.correlate(theta, lam, variables.units, variables.cols)
            self.c = variables.gradient(c, 0.0)
            self._checked_lam, self._checked_index = lam, variables.index

    def gradient(self) -> Array:
        """Return ∇f at the point last checked. It differs from Aᵀθ where θ was corrected."""
        variables, slope = self.variables, self.loss.slope
        if self._theta is slope:
            return self.c
        total = float(slope.sum())
        if variables.centre and self.loss.quadratic and not self.n_free:
            # Centred columns do not see the intercept's correction.
            return np.concatenate([[variables.scale[0] * total], self.c[1:]])
        return variables.gradient(self.screen.rmatvec(variables.cols, slope), total)

    def gap(self, g: Any, lam: float, l2: float) -> Assessment:
        """Assess the point last checked by its duality gap."""
        variables, c, outside = self.variables, self.c, self.outside
        if self.n_free:
            c = c.copy()
            free = c[variables.first :][: self.n_free]
            # These products are zero to rounding, or have the sign that `positive` allows.
            free[:] = np.maximum(free, 0) if self.model.positive else 0.0
        rest = NO_REST
        if outside.violators:
            weight = outside.weight
            rest = L1Norm(lam * weight, l2 * weight, weight.size), outside.size
        objective, gap = certify(*self._dual, self.f, g, variables.u, c, variables.norm, *rest)
        return Assessment(objective, gap, gap, objective, self.origin.zero)

    def stationarity(self, g: Any, gamma: float) -> Assessment:
        """With nothing penalised, compare the residual with the slope at x = 0, per unit column."""
        variables, weight = self.variables, self.model.sample_weight
        # What centring leaves of a constant column is rounding, and must not count.
        noise = (1e6 * EPS * variables.norm) ** 2 * weight.mean()
        size = np.sqrt(variables.energy + noise)
        R = self._step(g, gamma)[0]
        error = float(np.linalg.norm(R / np.where(size > 0, size, 1.0)))
        scale = np.linalg.norm(self.origin.loss.slope / np.sqrt(np.where(weight > 0, weight, 1.0)))
        objective = self.f + g.value(variables.u)
        return Assessment(objective, None, error, float(scale), self.origin.zero)

    def _step(self, g: Any, gamma: float) -> tuple[Array, float]:
        variables = self.variables
        columns = variables.scale, variables.mean, variables.first
        return step_residual(g, variables.u, self.gradient(), gamma, *columns)

    def residual(self, g: Any, gamma: float, lam: float) -> float:
        """Return ‖R‖ for the whole problem, in the user's coordinates."""
        outside, norm = self.outside, self._step(g, gamma)[1]
        if outside.violators:
            excess = np.maximum(outside.size - lam * outside.weight, 0)
            return math.hypot(norm, math.sqrt(excess.dot(excess)))
        return norm
