"""The objective and the gap of a round's points, in float64.

They are measured on A itself. Only least squares on the Gram matrix of all columns needs no pass:
it is quadratic, so that matrix and one exact gradient give everything, to a known rounding.
"""

from __future__ import annotations

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import EPS, Array, kernel
from .._base.threads import split
from .._base.vectors import copy
from .._run.run import Assessment
from ..losses._least_squares import squared_rows
from ..losses._linear import LinearModel, linear_model
from . import costs, rounding
from .decrement import decrement
from .gap import COLUMNS, GAP, OBJECTIVE, OUTSIDE, ZERO, assess
from .gram import longest_sum
from .least_norm import least_norm_rows
from .projection import Projection, centre
from .screen import Products, Screen
from .working_set import WorkingSet

MOST_ROUNDING = 1e-7  # of the objective, for a gap from the Gram matrix
MOST_TIGHTENED = 2**26  # entries of the columns on which a dual point is solved for
_NO_UNITS = np.arange(0)


class Points(NamedTuple):
    """Some points of a working set, and what their steps found out."""

    lams: Array  # a row (lam, l2) for each
    U: Array
    gamma: float
    gradients: Array | None = None
    thetas: Array | None = None  # Newton dual points, in the rows that `has_theta` marks
    has_theta: Array | None = None


class Anchor(NamedTuple):
    """A point at which least squares is known exactly."""

    u: Array
    gradient: Array
    level: float


class Measured(NamedTuple):
    """Points in the user's units, with their predictors, dual points and losses."""

    points: Points
    X: Array
    intercepts: Array
    Z: Array  # empty if the points were not measured on A
    thetas: Array
    levels: Array


class Certified(NamedTuple):
    """What is known of measured points. `outside` has each one's violation outside the set."""

    measured: Measured
    assessments: list[Assessment]
    residuals: list[float]
    products: Products | None = None
    outside: Array | None = None


class Certificate:
    """Certifies points of one working set, as it changes."""

    _loss: Any = None
    _projection: Projection | None = None
    _tightened = False
    _repairing = False

    def __init__(self, variables: WorkingSet, counts: Array, threads: int, tol: float) -> None:
        self.variables, self.counts, self.threads, self.tol = variables, counts, threads, tol
        self.problem, self.model = variables.problem, variables.model
        self.screen = Screen(self.problem, counts, threads)
        self._spare = threading.local()

    def tighten(self) -> bool:
        """From now on solve for the dual point on the whole face. Say whether that is news."""
        was, self._tightened = self._tightened, True
        return not was

    def relax(self) -> None:
        """Hear that a point has passed. The next may do without a large projection."""
        if self._projection is not None and self._projection.cols.size > costs.LEAST_ROOM:
            self._tightened = False

    def measure(self, points: Points) -> Measured:
        """Evaluate the loss on A, and make dual points that are feasible up to scale."""
        variables, model, U = self.variables, self.model, points.U
        if model.family.shift_invariant:
            U = least_norm_rows(variables, U, *points.lams[0])
        X, intercepts = variables.points(U)
        if model.family.shift_invariant:  # the columns' means have added a constant
            intercepts -= intercepts.mean(axis=1, keepdims=True)
        Z, levels = variables.predict(X, intercepts, self.threads), np.empty(len(U))
        self.counts[MATVEC] += np.count_nonzero(X) / model.n_variables
        thetas = np.empty(Z.shape) if points.thetas is None else points.thetas
        given = np.zeros(len(U)) if points.has_theta is None else points.has_theta
        penalised = model.has_gap(*points.lams[0])
        projected = penalised and self._projects()
        centred = model.K * (penalised and model.fit_intercept and not projected)
        self._loss = self._loss or model.new_loss()

        def evaluate(i: int, j: int) -> None:
            _evaluate(
                self._own(i, self._loss), Z[i:j], given[i:j], centred, thetas[i:j], levels[i:j]
            )

        if not projected:
            split(evaluate, len(U), self._row_work(Z), self.threads)
        for p in range(len(U) * projected):
            if p and not self._tightened and (U[p] == U[p - 1]).all():  # as after a time limit
                thetas[p], levels[p] = thetas[p - 1], levels[p - 1]
                continue
            part = slice(p, p + 1)
            _evaluate(self._loss, Z[part], given[part], 0, thetas[part], levels[part])
            thetas[p] = self.project(thetas[p], U[p], *points.lams[p])
        return Measured(points._replace(U=U), X, intercepts, Z, thetas, levels)

    def _own(self, start: int, loss: Any) -> Any:
        """Return a loss for the share that starts at some point; the first share takes `loss`."""
        if not start:
            return loss
        self._spare.loss = getattr(self._spare, "loss", None) or self.model.new_loss()
        return self._spare.loss

    def _row_work(self, Z: Array) -> float:
        return Z.size * (3 if self.problem.quadratic else 15)

    def _projects(self) -> bool:
        """Say whether a dual point needs more than to sum to zero in each output."""
        variables, coupled = self.variables, self.model.family.shift_invariant
        if self._repairing:
            return True
        return self._tightened or variables.n_free > (0 if coupled else variables.first)

    def _open(self) -> Array:
        """Return the variables that lack a bound on either side, but for the intercept."""
        base, first = self.variables.base, self.variables.first
        return first + np.flatnonzero(np.isinf(base.upper[first:] - base.lower[first:]))

    def project(self, theta: Array, u: Array, lam: float, l2: float) -> Array:
        """Give θ the products that optimality asks for: on the free variables, or on the face."""
        variables, model, first = self.variables, self.model, self.variables.first
        side, slope = np.empty((2, u.size))
        variables.weighed(lam, l2).face(u, u, math.inf, side, slope)
        chosen = self._open() if model.box_only else np.arange(first, variables.n_free)
        if self._tightened and np.count_nonzero(side) * theta.size <= MOST_TIGHTENED:
            chosen = np.union1d(chosen, first + np.flatnonzero(side[first:]))
        cols, place = np.unique(variables.column[chosen], return_inverse=True)
        if self._projection is None or not np.array_equal(self._projection.cols, cols):
            self._projection = Projection(model.design, cols, bool(first), model.sample_weight)
        tied, sign, target = np.zeros((3, model.K, cols.size))
        where = variables.output[chosen], place
        tied[where] = np.abs(side[chosen])
        target[where] = -tied[where] * slope[chosen] / variables.scale[chosen]
        if model.bounds is not None:  # at a bound, the product must not pull away from it
            lower, upper = model.bounds[:, variables.variables[chosen - first]]
            at_lower = (u[chosen] < 0) | ((u[chosen] == 0) & (lower == 0))
            sign[where] = np.where(at_lower, 1.0, -1.0) * (lower < upper)
        goal = target if target.any() else None
        return self._projection(self._loss, theta, tied > 0, sign, goal)

    def wanted(self, measured: Measured) -> Array | None:
        """Return the variables whose products with the dual points are needed, or None for all."""
        if self.model.box_only:
            return None
        return self.screen.wanted(measured.thetas, measured.points.lams[:, 0], self.variables)

    def certify(self, measured: Measured, products: Products) -> Certified:
        """Assess measured points, given their dual points' products."""
        variables, model, points = self.variables, self.model, measured.points
        inside = products.of(variables.variables)
        if not model.has_gap(*points.lams[0]):
            return self._stationarity(measured, variables.gradient(inside[0], measured.thetas[0]))
        C, R, violators = np.zeros(points.U.shape), points.gradients, _NO_UNITS
        np.multiply(inside, variables.scale[variables.first :], out=C[:, variables.first :])
        R = self.gradient(measured, products, 0)[0][None] if R is None else R.copy()
        thresholds = model.thresholds(points.lams[:, 0])
        if variables.units.size < model.n_units and thresholds[-1]:
            units, ratios = self.screen.ratios(products, thresholds)
            ratios[variables.units if units is None else units.searchsorted(variables.units)] = 0.0
            violators = np.flatnonzero(ratios > 1)
            violators = violators if units is None else units[violators]
        known, again = (violators, products), (R.copy(), C.copy()) if self._tightened else None
        table, residuals = self._assess(measured, self._loss, R, C, *known, self._tightened)
        # To forgive all products their rounding may cost more than to scale θ.
        if again is not None and (table[:, GAP] > self.tol * table[:, OBJECTIVE]).any():
            strict = self._assess(measured, self._loss, *again, *known, False)[0]
            table[:, GAP] = np.minimum(table[:, GAP], strict[:, GAP])
        return Certified(measured, self._assessments(table), residuals, products, table[:, OUTSIDE])

    def repair(self, certified: Certified, tol: float) -> Certified:
        """Under bounds alone, project the dual point if nothing else keeps a point from passing."""
        (now,), outside = certified.assessments, certified.outside
        entering = outside is not None and outside[0] > 0
        if now.error <= tol * now.scale or entering or self._projects() or not self._open().size:
            return certified
        self._repairing = True
        measured = self.measure(certified.measured.points._replace(thetas=None, has_theta=None))
        repaired = self.certify(measured, self.screen.correlate(measured.thetas, None))
        self._repairing = False
        # The next round takes its gradient from the products that were not projected.
        return certified._replace(assessments=repaired.assessments)

    def _assessments(self, table: Array) -> list[Assessment]:
        return [
            Assessment(row[OBJECTIVE], row[GAP], row[GAP], row[OBJECTIVE], row[ZERO])
            for row in table.tolist()
        ]

    def _assess(
        self,
        measured: Measured,
        loss: Any,
        R: Array,
        C: Array,
        violators: Array = _NO_UNITS,
        products: Products | None = None,
        forgive_all: bool = False,
    ) -> tuple[Array, list[float]]:
        """Return `gap.assess`'s table, and ‖R‖ in the user's coordinates. R starts as ∇f."""
        variables, problem, (points, _, _, Z, thetas, levels) = (
            self.variables,
            self.problem,
            measured,
        )
        U, table = points.U, np.empty((len(points.U), len(COLUMNS)))
        rest, C_rest = variables.nobody, np.empty((len(U), 0))
        if violators.size and products is not None:
            outside = self.model.variables(violators)[0]
            scale = np.ones(outside.size) if problem.spread is None else 1 / problem.spread[outside]
            rest, C_rest = problem.penalty(violators, scale), products.of(outside) * scale
        # No scaling can absorb the rounding in a product that must be zero, or nearly so.
        noise = rounding.product_error(self.model.design.shape[0]) * variables.norm
        if not (forgive_all or self.model.box_only):
            noise[variables.n_free :] = 0.0
        columns = variables.norm, noise, points.gamma
        precision: Any = tuple(problem.precision)  # kernels take no named tuples but terms

        def run(i: int, j: int) -> None:
            penalties = variables.base.blank(), variables.base, rest.blank(), rest
            work = np.empty((2, max(variables.size, C_rest.shape[1])))
            rows, these = (Z[i:j], thetas[i:j], levels[i:j]), (U[i:j], R[i:j], C[i:j], C_rest[i:j])
            own = self._own(i, loss)
            assess(
                own, rows, penalties, points.lams[i:j], these, columns, precision, work, table[i:j]
            )

        split(run, len(U), self._row_work(Z) * (Z.shape[1] > 1), self.threads)
        R = R / variables.scale
        if first := variables.first:
            R[:, first:] += variables.mean[first:] * R[:, variables.output[first:]]
        return table, np.sqrt(np.square(R).sum(axis=1) + table[:, OUTSIDE] ** 2).tolist()

    def _stationarity(self, measured: Measured, gradient: Array) -> Certified:
        """With nothing penalised, the residual must be small, and so must a Newton step's gain."""
        variables, problem, R = self.variables, self.problem, gradient[None].copy()
        table, residuals = self._assess(measured, self._loss, R, R.copy())
        # What centring leaves of a constant column is rounding, and must not count.
        noise = (1e6 * EPS * variables.norm) ** 2
        size = np.sqrt(variables.energy + noise)
        error = float(np.linalg.norm(R[0] / np.where(size > 0, size, 1.0)))
        objective, u, tol = table.item(0, OBJECTIVE), measured.points.U[0], self.tol
        sizes = self._loss.rounding(measured.Z[0], measured.thetas[0])
        reach, quantum = float(np.abs(u) @ variables.norm), problem.precision.quantum
        allowed = rounding.allowed_decrement(sizes, u.size, reach, quantum, objective, tol)
        # The null model's slope may be huge beside all that is left to gain here.
        curvature, scale = rounding.mean_curvature(sizes), problem.steepness
        scale = min(scale, math.sqrt(curvature) * allowed / tol) if tol else scale
        if 0.0 < error <= tol * scale and not problem.quadratic:
            f, unit = self._on_face(u, R[0], size)
            error = max(error, tol * scale * decrement(f, R[0], unit, curvature, allowed) / allowed)
        now = Assessment(objective, None, error, scale, table.item(0, ZERO))
        return Certified(measured, [now], residuals)

    def _on_face(self, u: Array, R: Array, size: Array) -> tuple[LinearModel, Array]:
        """Return f, and one over each column's size, or 0 where a bound holds its variable."""
        variables, model, side = self.variables, self.model, np.empty(u.size)
        variables.weighed(0.0, 0.0).face(u, u, math.inf, side, np.empty(u.size))
        unit = np.divide((side != 0) | (R != 0), size, out=np.zeros(u.size), where=size > 0)
        A, share = model.design.operator(), 1 / model.n_variables
        return linear_model(A, self._loss, variables.layout(), self.counts, share, model.K), unit

    def gradient(
        self, measured: Measured, products: Products | None, p: int
    ) -> tuple[Array, Array]:
        """Return the gradient and the slope at a point that was measured on A."""
        variables, model, first = self.variables, self.model, self.variables.first
        self._loss.evaluate(measured.Z[p])
        slope, theta = self._loss.slope.copy(), measured.thetas[p]
        # Centred columns do not see the correction for the intercept.
        unseen = self.problem.quadratic and variables.centred and not self._projects()
        if products is not None and (unseen or np.array_equal(slope, theta)):
            gradient = variables.gradient(products.of(variables.variables)[p], theta)
            gradient[:first] = (
                variables.scale[:first] * slope.reshape(model.K, -1).sum(axis=1)[:first]
            )
            return gradient, slope
        cols, place = np.unique(variables.column[first:], return_inverse=True)
        c = model.design.rmatmat(slope.reshape(model.K, -1), self.threads, cols)
        self.counts[RMATVEC] += cols.size / model.design.shape[1] if model.design.selective else 1
        return variables.gradient(c[variables.output[first:], place], slope), slope

    def from_gram(self, points: Points, K: Array, anchor: Anchor, tol: float) -> Certified | None:
        """Assess points of least squares on all columns, unless rounding could matter."""
        variables, U, D = self.variables, points.U, points.U - anchor.u
        gradients = anchor.gradient + D @ K
        self.counts[MATVEC] += len(U) * K.size / self.model.design.entries
        levels = np.maximum(anchor.level + (D * (gradients + anchor.gradient)).sum(axis=1) / 2, 0)
        C, squares = gradients.copy(), 2 * levels
        if variables.first:  # θ is the residual less its mean
            step = C[:, :1] / K[0, 0]
            C, squares = C - step * K[0], squares - step[:, 0] * C[:, 0]
            C[:, 0] = 0.0
        # The gap sees θ only through its norm, so one row can stand for all.
        theta, one_row = np.sqrt(np.maximum(squares, 0))[:, None], squared_rows(*np.eye(2)[:, 1:])
        measured = Measured(points, *variables.points(U), theta, theta, levels)
        table, residuals = self._assess(measured, one_row, gradients, C)
        m, (move, reach) = self.model.design.shape[0], np.abs([D, U]) @ variables.norm
        allowance: Any = rounding.of_gram(
            math.sqrt(2 * anchor.level), move, reach, m, longest_sum(m)
        )
        if self.model.origin is not None:
            sizes, shift = (0.0, 0.0, 0.0, self.model.mass, 0.0), self.model.origin.shift
            allowance += [rounding.of_origin(sizes, shift, gap) for gap in table[:, GAP]]
        if not (allowance <= min(tol / 4, MOST_ROUNDING) * table[:, OBJECTIVE]).all():
            return None
        table[:, GAP] += allowance
        return Certified(measured._replace(Z=theta[:, :0]), self._assessments(table), residuals)


@kernel
def _evaluate(
    loss: Any, Z: Array, given: Array, centred: int, thetas: Array, levels: Array
) -> None:
    """Evaluate the loss; take the slope where no θ is given; centre so many outputs."""
    for p in range(len(Z)):
        levels[p] = loss.evaluate(Z[p])
        if not given[p]:
            copy(thetas[p], loss.slope)
        for k in range(centred):
            m = Z.shape[1] // centred
            part = thetas[p][k * m : (k + 1) * m]
            centre(part, loss.curvature[k * m :], part)
