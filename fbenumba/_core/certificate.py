"""The objective and the gap of a round's points, in float64.

They are measured on A itself. Only least squares on the Gram matrix of all columns needs no pass:
it is quadratic, so that matrix and one exact gradient give everything, to a known rounding.
"""

from __future__ import annotations

import math

from .._base.arena import Arena, floats, ints, zeros
from .._base.jit import Floats, Matrix
from .._base.linking import apart
from .._base.structs import Struct
from .._base.team import Team, spread
from .._base.vectors import combine, copy, dot
from ..losses._interfaces import Loss
from ..losses._quadratic_form import QuadraticForm
from ..losses._sizes import Sizes
from ..penalties._interfaces import Separable
from . import rounding
from .curvature.gram import longest_sum
from .dual_points import Gauge
from .gap import duality_gap, fixed_point_residual, reach_of
from .points import Assessments, Goals, Measured, Products, Solved, Spot, new_assessments
from .problem import Problem
from .reweighting.discount import forgive_freed
from .screen import Screen
from .stationarity import assess_stationarity
from .working_set import WorkingSet

MOST_ROUNDING, ROUNDING_SHARE = (
    1e-7,
    0.25,
)  # in a gap from the Gram matrix: of the objective; of tol


class Evidence(Struct):
    """All that the gaps of a round's points are made of.

    If there is one measured point for several goals, they all share it.
    """

    measured: Measured
    goals: Goals
    gamma: float
    C: Matrix  # θ's products with the working set's columns
    R: Matrix  # the gradients
    rest: Separable | None  # the penalty on the violators outside the set
    C_rest: Matrix

    def __init__(self, arena: Arena, measured: Measured, goals: Goals, gamma: float) -> None:
        self.measured, self.goals, self.gamma = measured, goals, gamma
        self.C = zeros(arena, len(measured.U), measured.U.shape[1])


class _Norm(Loss):
    """Least squares, whose gap sees θ only through its norm, as one row with z = θ."""

    def __init__(self, arena: Arena) -> None:
        self.quadratic = True

    def evaluate(self, z: Floats) -> float:
        return float(z[0] * z[0] / 2)

    def dual_excess(self, z: Floats, theta: Floats, s: float) -> float:
        return float(theta[0] * theta[0] * s * (s / 2 - 1))

    def rounding(self, z: Floats, theta: Floats) -> Sizes:
        square = theta[0] * theta[0]
        return square, square, square, 1.0, 1.0


class _Chord(Loss):
    """A loss at one z and θ, at no cost: its dual excess is convex in s, and at most 0 at s = 0."""

    _excess: float
    _sizes: Floats

    def __init__(self, arena: Arena, loss: Loss, z: Floats, theta: Floats) -> None:
        self._excess, sizes = loss.dual_excess(z, theta, 1.0), floats(arena, 5)
        sizes[0], sizes[1], sizes[2], sizes[3], sizes[4] = loss.rounding(z, theta)
        self._sizes = sizes

    def evaluate(self, z: Floats) -> float:
        return math.nan

    def dual_excess(self, z: Floats, theta: Floats, s: float) -> float:
        return s * self._excess

    def rounding(self, z: Floats, theta: Floats) -> Sizes:
        sizes = self._sizes
        return sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]


class Certificate(Struct):
    """Certifies points of one working set, as it changes."""

    problem: Problem
    variables: WorkingSet
    gauge: Gauge
    screen: Screen
    tol: float
    _counts: Floats

    def __init__(
        self, arena: Arena, gauge: Gauge, screen: Screen, tol: float, counts: Floats
    ) -> None:
        self.problem, self.variables, self.gauge = gauge.problem, gauge.variables, gauge
        self.screen, self.tol, self._counts = screen, tol, counts

    @apart
    def assess(
        self, arena: Arena, solved: Solved, measured: Measured, products: Products, goals: Goals
    ) -> Assessments:
        """Assess points that were measured on A, given their dual points' products."""
        v, count, out = self.variables, len(measured.U), new_assessments(arena, len(goals))
        evidence = Evidence(arena, measured, goals, solved.gamma)
        for p in range(count):
            c, row = evidence.C[p], products.C[p]
            for i in range(v.first, v.size):
                c[i] = v.scale[i] * row[products.place[v.variable[i]]]
            for i in range(v.n_free if self.problem.coupled_rows else 0):
                c[i] = 0.0 if v.is_silent(i) else c[i]  # Cox's loss does not depend on it at all
        has_gap, evidence.R = self.problem.has_gap(goals[0].lam, goals[0].l2), solved.gradients
        if not (has_gap and solved.gradients.size):
            evidence.R = floats(arena, 1, v.size)
            self.gauge.gradient(Spot(arena, measured, products, 0), evidence.R[0])
        if has_gap and not v.is_whole() and self.problem.threshold(goals[-1].lam):
            self._find_violators(arena, products, evidence)
        parts, work = self.gauge.shares(count)
        spread(self.gauge.team, parts, work, _assess_share, (self, evidence, out))
        if len(goals) > count:
            chord = _Chord(arena, self.problem.loss, measured.Z[0], measured.thetas[0])
            self.gaps(self.gauge.team.scratch, chord, evidence, count, len(goals), out)
        if not has_gap:
            assess_stationarity(
                self.gauge, measured, evidence.R[0], solved.gamma, self.tol, self._counts, out
            )
        return out

    @apart
    def _find_violators(self, arena: Arena, products: Products, evidence: Evidence) -> None:
        penalty, count, size, C = self.problem.penalty, 0, 0, products.C
        ratios = self.screen.ratios(arena, products, C, lams_of(arena, evidence.goals, len(C)))
        units = ints(arena, ratios.size)
        for t in range(ratios.size):
            if ratios[t] > 1.0 and not self.variables.holds[products.units[t]]:
                units[count], count = products.units[t], count + 1
                size += penalty.width(products.units[t])
        scale, evidence.C_rest, size = floats(arena, size), floats(arena, len(C), size), 0
        for unit in units[:count]:
            for member in range(penalty.width(unit)):
                j = penalty.variable(unit, member)
                scale[size] = 1 / penalty.spread_of(j)
                for p in range(len(C)):
                    evidence.C_rest[p, size] = scale[size] * C[p, products.place[j]]
                size += 1
        if count:
            evidence.rest = penalty.on(arena, units[:count], scale, 0)

    @apart
    def gaps(
        self,
        scratch: Arena,
        loss: Loss,
        evidence: Evidence,
        start: int,
        stop: int,
        out: Assessments,
    ) -> None:
        """Find the objective, the gap and the residual of some of a round's points."""
        problem, v, measured, mark = self.problem, self.variables, evidence.measured, scratch.mark()
        k, rows, outside = v.size, problem.z.size, evidence.C_rest.shape[1]
        g, c, y, R = (
            v.base.blank(scratch),
            floats(scratch, k),
            floats(scratch, k),
            floats(scratch, k),
        )
        rest = evidence.rest.blank(scratch) if evidence.rest else evidence.rest
        pull, excess, noise = (
            floats(scratch, outside),
            floats(scratch, outside),
            rounding.product_error(problem.A.m),
        )
        for p in range(start, stop):
            row, goal, now = min(p, len(measured.U) - 1), evidence.goals[p], out[p]
            u, theta = measured.U[row], measured.thetas[row]
            z = measured.Z[row] if measured.Z.size else theta
            g.weigh(goal.lam, goal.l2)
            factors = v.discounted(scratch, g, u, goal.point, goal.lam)
            sizes, (reach, nonzeros), penalty = (
                loss.rounding(z, theta),
                reach_of(u, v.norm),
                g.value(u),
            )
            now.objective = now.scale = objective = measured.levels[row] + penalty
            now.gap, reach = (
                math.inf,
                rounding.of_terms(reach, nonzeros, rows) + problem.offset_reach,
            )
            left = _left(evidence.C[row][: v.n_free], v.norm) if problem.condition > 1.0 else 0.0
            if rest:
                rest.weigh(goal.lam, goal.l2)
                combine(pull, -1.0, evidence.C_rest[row], 0.0, evidence.C_rest[row])
                rest.prox(pull, 1.0, excess)
                now.outside = math.sqrt(dot(excess, excess))
            c_rest = evidence.C_rest[row] if rest else excess
            free = reach_of(u[: v.n_free], v.norm)[0] / math.sqrt(problem.mass)
            shift = problem.shift + problem.magnified * free
            # No scaling can absorb the rounding in a product that must be all but zero. But to
            # forgive that of the whole face may cost more than to scale θ, so both are tried.
            for again in range(1 + self.gauge.tightened):
                copy(c, evidence.C[row])
                exact = c[: k if again or problem.box_only else v.n_free]
                gap = _forgive(exact, u, v.norm, noise * rounding.dual_size(sizes))
                if again and nonzeros > rows and gap > penalty:
                    break  # lam is below the rounding, which may hide a direction that still gains
                if v.discount and v.discount.frees(goal.l2):
                    gap += forgive_freed(problem, v.norm, u, measured.levels[row], factors, 1.0, c)
                inner = dot(c, u)
                gap += duality_gap(loss, z, theta, objective, inner, g, c, rest, c_rest)
                allowance = rounding.of_loss(sizes, rows, reach, objective)
                allowance += rounding.of_penalty(penalty, inner, nonzeros, problem.scale_error)
                allowance += rounding.of_origin(sizes, shift, min(gap, abs(objective)))
                gap += rounding.of_distance(
                    sizes, problem.condition, min(gap, abs(objective)), left
                )
                gap = rounding.widened(gap, allowance, objective)
                now.gap = now.error = now.gap if again and now.gap < gap else gap
                if now.gap <= self.tol * objective:
                    break
            reach += shift * math.sqrt(sizes[4])
            now.zero = rounding.zero_level(sizes, rows, reach, problem.quantum, problem.ceiling)
            fixed_point_residual(g, u, evidence.R[row], evidence.gamma, y, R)
            inside = _in_users_units(v, R)
            now.residual = math.sqrt(inside * inside + now.outside * now.outside)
        scratch.rewind(mark)

    @apart
    def measure_on_gram(self, arena: Arena, solved: Solved, f: QuadraticForm) -> Measured:
        """Measure points of least squares on the Gram matrix of all columns."""
        measured, k = self.gauge.unmeasured(arena, solved.U[: solved.size]), f.anchor.size
        measured.gradients, measured.thetas = (
            floats(arena, solved.size, k),
            floats(arena, solved.size, 1),
        )
        for p in range(solved.size):
            measured.levels[p] = max(f.value(measured.U[p]), 0.0)
            f.gradient(measured.U[p], measured.gradients[p])
        return measured

    @apart
    def assess_on_gram(
        self,
        arena: Arena,
        measured: Measured,
        goals: Goals,
        gamma: float,
        f: QuadraticForm,
        K: Matrix,
    ) -> Assessments:
        """Assess those points; or return nothing, if rounding could matter."""
        problem, v, out = self.problem, self.variables, new_assessments(arena, len(goals))
        evidence, m = Evidence(arena, measured, goals, gamma), problem.A.m
        evidence.R, step = measured.gradients, floats(arena, v.size)
        for p in range(len(goals)):  # θ is the residual less its mean
            gradient = measured.gradients[p]
            along = gradient[0] / K[0, 0] if v.first else 0.0
            combine(evidence.C[p][v.first :], 1.0, gradient[v.first :], -along, K[0][v.first :])
            measured.thetas[p, 0] = math.sqrt(
                max(2 * measured.levels[p] - along * gradient[0], 0.0)
            )
        self.gaps(self.gauge.team.scratch, _Norm(arena), evidence, 0, len(goals), out)
        for p in range(len(goals)):
            now, reach = out[p], reach_of(measured.U[p], v.norm)[0]
            combine(step, 1.0, measured.U[p], -1.0, f.anchor)
            move, terms = reach_of(step, v.norm)[0], longest_sum(m, problem.limits)
            allowance = rounding.of_gram(math.sqrt(2 * f.level), move, reach, m, terms)
            allowance += rounding.of_origin(
                (0.0, 0.0, 0.0, problem.mass, 0.0), problem.shift, now.gap
            )
            if not allowance <= min(ROUNDING_SHARE * self.tol, MOST_ROUNDING) * now.objective:
                return out[:0]
            now.gap = now.error = now.gap + allowance
        return out


@apart
def _assess_share(
    member: Team, certificate: Certificate, evidence: Evidence, out: Assessments
) -> None:
    loss, count = certificate.gauge.losses.of_share(member.part), len(evidence.measured.U)
    certificate.gaps(member.scratch, loss, evidence, member.start(count), member.stop(count), out)


@apart
def lams_of(arena: Arena, goals: Goals, rows: int) -> Floats:
    """Return the lam of each of some measured points; the last stands for all that share it."""
    lams = floats(arena, rows)
    for p in range(len(goals)):
        lams[min(p, rows - 1)] = goals[p].lam
    return lams


@apart
def _forgive(c: Floats, u: Floats, norm: Floats, noise: float) -> float:
    """Take from each product what may be its rounding, and return the gap's charge for that."""
    charge = 0.0
    for i in range(c.size):
        cut = min(abs(c[i]), noise * norm[i])
        c[i] -= math.copysign(cut, c[i])
        charge += abs(u[i]) * cut
    return charge


@apart
def _left(c: Floats, norm: Floats) -> float:
    """Return the norm of some products, for columns of unit norm."""
    squares = 0.0
    for i in range(c.size):
        squares += c[i] / norm[i] * (c[i] / norm[i]) if norm[i] > 0.0 else 0.0
    return math.sqrt(squares)


@apart
def _in_users_units(v: WorkingSet, R: Floats) -> float:
    """Return the norm of a residual in the user's coordinates. This overwrites it."""
    scale, mean, output = v.scale, v.mean, v.output
    for i in range(R.size):
        R[i] /= scale[i]
    for i in range(v.first, R.size if v.first else 0):
        R[i] += mean[i] * R[output[i]]
    return math.sqrt(dot(R, R))
