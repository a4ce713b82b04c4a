"""From a round's solutions to their losses, and to dual points that are feasible up to scale."""

from __future__ import annotations

import math

from .._base.arena import Arena, floats, ints, shaped, zeros
from .._base.counts import MATVEC, RMATVEC
from .._base.jit import EPS, Floats, Matrix
from .._base.linking import apart
from .._base.structs import Struct
from .._base.team import Team, spread
from .._base.vectors import combine, copy, dot, fill, largest, total
from ..losses._interfaces import Loss
from . import costs, rounding
from .points import Goals, Measured, Solved, Spot
from .problem import Host, Problem, centre
from .working_set import WorkingSet

RETREAT = 1e-4  # of the way to zero; far more than a rounded copy of the columns can be off
_QUADRATIC_ROW = 0.2  # a row of least squares, beside one of another loss
_MOST_STEPS = 100  # of conjugate gradients, which take about as many as there are classes


class Losses(Struct):
    """A list of the loss's copies, one for each share of a job."""

    loss: Loss
    rest: Losses | None

    def __init__(self, arena: Arena, loss: Loss) -> None:
        self.loss = loss

    def grow(self, arena: Arena, host: Host, size: int) -> None:
        node = self
        for _ in range(size - 1):
            if not node.rest:
                node.rest = Losses(arena, host.new_loss(False))
            node = node.rest

    def of_share(self, part: int) -> Loss:
        node = self
        for _ in range(part):
            node = node.rest  # type: ignore[assignment]
        return node.loss


class Gauge(Struct):
    """Measures points of a working set on A."""

    problem: Problem
    variables: WorkingSet
    losses: Losses
    tightened: bool  # whether θ is solved for on the whole face
    team: Team
    _projected: int  # columns, the last time
    _host: Host
    _counts: Floats
    _arena: Arena

    def __init__(
        self, arena: Arena, variables: WorkingSet, host: Host, counts: Floats, team: Team
    ) -> None:
        self.problem, self.variables, self._arena = variables.problem, variables, arena
        self._host, self._counts, self.team = host, counts, team
        self.losses = Losses(arena, self.problem.loss)

    def begin(self) -> None:
        self.tightened = False

    def tighten(self) -> bool:
        """From now on solve for the dual point on the whole face. Say whether that is news."""
        was, self.tightened = self.tightened, True
        return not was

    def relax(self) -> None:
        """Hear that a point has passed. The next may do without a large projection."""
        small = self._projected <= 2 * self.problem.limits.least_room
        self.tightened &= small and not bool(self.variables.discount)

    def projects(self) -> bool:
        """Say whether a dual point needs more than to sum to zero in each output."""
        return self.tightened or self.variables.n_free > self.variables.first

    def shares(self, points: int) -> tuple[int, float]:
        """Return the shares and the time of a job on every row of some points, with a loss each."""
        loss = self.problem.loss
        work = costs.ROW * points * loss.slope.size * (_QUADRATIC_ROW if loss.quadratic else 1.0)
        parts = min(self.team.shares(work / 4), points)  # a copy of the loss has its price
        self.losses.grow(self._arena, self._host, parts)
        return parts, work

    @apart
    def unmeasured(self, arena: Arena, U: Matrix) -> Measured:
        """Return some points with their coefficients, and nothing else yet."""
        measured = Measured(arena, U, self.problem.K)
        for p in range(len(U)):
            intercept = measured.intercepts[p]
            self.variables.coefficients(U[p], measured.X[p], intercept)
            mean = total(intercept) / intercept.size if self.problem.shift_invariant else 0.0
            for k in range(intercept.size):  # the columns' means have added a constant
                intercept[k] -= mean
        return measured

    @apart
    def measure(self, arena: Arena, solved: Solved, goals: Goals, project: bool) -> Measured:
        """Evaluate the loss, and make the dual points. With `project`, do so from the slope."""
        measured, outside = self._measure(arena, solved, goals, project), False
        for p in range(solved.size):
            # The steps may end on the very edge of the loss's domain, and z is rounded anew here.
            if measured.levels[p] == math.inf:
                combine(solved.U[p], 1 - RETREAT, solved.U[p], 0.0, solved.U[p])
                outside = True
        return self._measure(arena, solved, goals, project) if outside else measured

    @apart
    def _measure(self, arena: Arena, solved: Solved, goals: Goals, project: bool) -> Measured:
        problem, variables, count = self.problem, self.variables, solved.size
        U, lam, l2 = solved.U[:count], goals[0].lam, goals[0].l2
        if problem.shift_invariant:
            self._host.least_norm(U, lam, l2)
        measured, size = self.unmeasured(arena, U), problem.loss.slope.size
        measured.Z = floats(arena, count, size)
        measured.thetas = (
            solved.thetas[:count]
            if solved.thetas.size and not project
            else floats(arena, count, size)
        )
        nonzeros = variables.predict(measured.X, measured.intercepts, measured.Z)
        self._counts[MATVEC] += nonzeros / problem.n_variables()
        feasible = problem.has_gap(lam, l2)
        if feasible and (project or self.projects()):
            for p in range(count):
                _evaluate(problem.loss, measured, p, solved.has_theta[p] and not project)
                self.project(measured.thetas[p], U[p], goals[p].point, goals[p].lam, goals[p].l2)
                measured.is_slope[p] = False
        else:
            parts, work = self.shares(count)
            job = self, measured, solved, feasible and problem.fit_intercept
            spread(self.team, parts, work, _evaluate_share, job)
        return measured

    @apart
    def loss_at(self, arena: Arena, u: Floats) -> Measured:
        """Evaluate the loss at one point, whose θ is its slope."""
        measured, size = self.unmeasured(arena, shaped(u, 1, u.size)), self.problem.z.size
        measured.Z, measured.thetas = floats(arena, 1, size), floats(arena, 1, size)
        self.variables.predict(measured.X, measured.intercepts, measured.Z)
        _evaluate(self.problem.loss, measured, 0, False)
        return measured

    @apart
    def project(self, theta: Floats, u: Floats, point: int, lam: float, l2: float) -> None:
        """Have Python move θ, with the loss last evaluated at u."""
        scratch, mark = self.team.scratch, self.team.scratch.mark()
        g, side, slope = (
            self.variables.base.blank(scratch),
            floats(scratch, u.size),
            floats(scratch, u.size),
        )
        g.weigh(lam, l2)
        self.variables.discounted(scratch, g, u, point, lam)
        g.face(u, u, math.inf, side, slope)
        self._projected = self._host.project(theta, u, side, slope, self.tightened)
        scratch.rewind(mark)

    @apart
    def gradient(self, spot: Spot, out: Floats) -> None:
        """Find ∇f in the working set's variables, at a point that was measured on A."""
        problem, v, measured, products, p = (
            self.problem,
            self.variables,
            spot.measured,
            spot.products,
            spot.row,
        )
        scratch, K, m, mark = self.team.scratch, problem.K, problem.A.m, self.team.scratch.mark()
        slope, known = measured.thetas[p], bool(products) and measured.is_slope[p] > 0
        if products and known:
            row, place, variable = products.C[p], products.place, v.variable
            for i in range(v.first, v.size):
                out[i], known = row[place[variable[i]]], known & (place[variable[i]] >= 0)
        if not known:
            problem.loss.evaluate(measured.Z[p])
            slope, places = problem.loss.slope, ints(scratch, v.size)
            cols = v.columns(scratch, v.scale, places)
            C = floats(scratch, K, cols.size)
            if cols.size:
                problem.A.correlate(cols, shaped(slope, K, m), C, self.team)
                self._counts[RMATVEC] += cols.size / problem.A.n if problem.A.selective else 1.0
            for i in range(v.first, v.size):
                out[i] = C[v.output[i], places[i]]
        sums = floats(scratch, K)
        for k in range(K):
            sums[k] = total(slope[k * m : (k + 1) * m])
        scale, mean, output = v.scale, v.mean, v.output
        for i in range(v.first, v.size if v.centred else 0):
            out[i] -= mean[i] * sums[output[i]]
        copy(out[: v.first], measured.slopes[p])
        for i in range(scale.size):
            out[i] *= scale[i]
        for i in range(v.first, v.n_free):
            out[i] = 0.0 if v.is_silent(i) else out[i]
        scratch.rewind(mark)

    @apart
    def null(self, arena: Arena) -> Measured:
        """Return the null model, which is measured already."""
        problem, size = self.problem, self.problem.z.size
        measured = Measured(arena, floats(arena, 1, 0), problem.K)
        measured.Z, measured.thetas = shaped(problem.z, 1, size), shaped(problem.theta, 1, size)
        measured.levels[0] = problem.null_loss
        measured.is_slope[0] = problem.K > 1 or self.sees_slope()
        copy(measured.slopes[0], problem.null_slopes)
        return measured

    def sees_slope(self) -> bool:
        """Say whether the columns are blind to the correction that an intercept asks of θ."""
        problem = self.problem
        return not problem.fit_intercept or (problem.loss.quadratic and self.variables.centred)


@apart
def _evaluate(loss: Loss, measured: Measured, p: int, has_theta: bool) -> None:
    measured.levels[p], K = loss.evaluate(measured.Z[p]), measured.slopes.shape[1]
    m = loss.slope.size // K
    for k in range(K):
        measured.slopes[p, k] = total(loss.slope[k * m : (k + 1) * m])
    if not has_theta:
        copy(measured.thetas[p], loss.slope)
    measured.is_slope[p] = not has_theta


@apart
def _evaluate_share(
    member: Team, gauge: Gauge, measured: Measured, solved: Solved, centred: bool
) -> None:
    loss, problem, m = gauge.losses.of_share(member.part), gauge.problem, gauge.problem.A.m
    for p in range(member.start(solved.size), member.stop(solved.size)):
        _evaluate(loss, measured, p, solved.has_theta[p] > 0)
        if centred and problem.shift_invariant:
            _centre_classes(member.scratch, loss, problem.weight, measured.thetas[p])
        for k in range(problem.K * (centred and not problem.shift_invariant)):
            centre(measured.thetas[p][k * m : (k + 1) * m], loss.curvature[k * m :])
        measured.is_slope[p] &= not centred or gauge.sees_slope()


@apart
def _centre_classes(scratch: Arena, loss: Loss, weight: Floats, theta: Floats) -> None:
    """Make θ sum to zero in each class by a Newton step on the intercepts, or else make it 0.

    The step is found by conjugate gradients, so the Hessian is never formed.
    """
    mark, m, before = scratch.mark(), weight.size, 0.0
    K, bent = theta.size // m, floats(scratch, theta.size)
    r, y, p, diagonal = (
        floats(scratch, K),
        floats(scratch, K),
        zeros(scratch, K),
        floats(scratch, K),
    )
    for k in range(K):
        diagonal[k] = total(loss.curvature[k * m : (k + 1) * m]) + 1e-300
    terms = 0.0
    for i in range(theta.size):
        terms += abs(theta[i])
    for _ in range(_MOST_STEPS):
        for k in range(K):
            r[k] = total(theta[k * m : (k + 1) * m])
        if not largest(r) > 2 * EPS * terms / K:
            break
        excess = total(r) / total(diagonal)  # rounding, which no step can remove
        for k in range(K):
            r[k] -= excess * diagonal[k]
            y[k] = r[k] / diagonal[k]
        now = dot(r, y)
        combine(p, now / before if before else 0.0, p, 1.0, y)
        for k in range(K):
            fill(bent[k * m : (k + 1) * m], p[k])
        loss.bend(bent)
        curvature, before = 0.0, now
        for k in range(K):
            curvature += p[k] * total(bent[k * m : (k + 1) * m])
        if not (curvature > 0.0 and largest(r) > EPS * terms / K):
            break
        combine(theta, 1.0, theta, -dot(r, p) / curvature, bent)
    tiny, slope = EPS * largest(theta), loss.slope
    for i in range(theta.size):  # where a probability is all but zero, rounding must not cross it
        theta[i] = 0.0 if (abs(theta[i]) < tiny) & (theta[i] * slope[i] <= 0.0) else theta[i]
    for k in range(K):
        r[k] = total(theta[k * m : (k + 1) * m])
    if not largest(r) <= rounding.product_error(m) * terms:
        fill(theta, 0.0)
    scratch.rewind(mark)
