"""Algorithm 1 on a working set, for one lam after another.

The steps only estimate each gap, on the working set and from its copies of the data. The
certificate is measured afterwards, on A.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._base.arena import Arena, floats, zeros
from .._base.jit import Array, Floats, generic, leaf, source, term
from .._base.linking import apart
from .._base.structs import Interface, Struct, abstract, known_as
from .._base.vectors import combine, copy, dot, fill
from .._methods import loops
from .._methods.direction import Direction
from .._methods.envelope import evaluate, forward_backward
from .._methods.state import DIVERGED, PAUSED, STALLED, State, state_in
from .._run.first_step import first_gamma
from ..losses._interfaces import Loss, Smooth
from ..losses._linear_model import LinearModel
from ..penalties._interfaces import Nonsmooth
from .costs import FACTOR
from .curvature.grades import Curvature, Terms
from .gap import duality_gap
from .points import Goals, Outlook, Solved, Spot
from .problem import Clock, Request
from .reweighting.discount import forgive_freed
from .working_set import WorkingSet

MOST_LEAD = 3.0  # times the last step in lam, beyond which a prediction is not trusted
# A Newton dual point stays within this multiple of a row's curvature from its slope. A row whose
# curvature has died away would leave the conjugate's domain, over next to nothing.
ROOM = 0.9
# What an iteration on a stale matrix counts for: the second, which even a fresh one often needs;
# one that halves the gap; and one that does not.
SECOND, GOOD, POOR = 0.3, 1.0, 3.0
FORGIVEN = 0.25  # of the rounding that the certificate forgives a freed variable

_descend = generic(source(loops.descend))


@apart
def descend(f: Smooth, g: Nonsmooth, direction: Direction, state: State) -> int:
    """Take one iteration of Algorithm 1, whatever its terms."""
    return _descend(f, g, direction, state, state.iteration + 1)


@apart
def guess_gamma(arena: Arena, f: Smooth, x: Floats, request: Request) -> float:
    """Return the user's first γ, or else one from the curvature at x."""
    return request.gamma or first_gamma(arena, f, x, request.rule.beta)


class Steps(Interface):
    """A way to take a round's steps."""

    @abstract
    def begin(self) -> None:
        """Turn to a new problem."""

    @abstract
    def take(self, arena: Arena, goals: Goals, outlook: Outlook, spot: Spot) -> Solved:
        """Work through the goals from the working set's point, which is at a spot."""


class Trend(Struct):
    """A vector at the last two solutions, and what it is predicted to be at the next."""

    earlier: Floats
    next: Floats

    def __init__(self, arena: Arena, size: int) -> None:
        self.earlier, self.next = zeros(arena, size), zeros(arena, size)

    @apart
    def extrapolate(self, now: Floats, lead: float, base: float) -> None:
        """Set next = base·now + lead·(now − earlier), and then earlier = now."""
        earlier, out = self.earlier, self.next
        for i in range(out.size):
            out[i] = base * now[i] + (lead * (now[i] - earlier[i]) if lead else 0.0)
            earlier[i] = now[i]


@term
class Misfit(NamedTuple):
    """A stand-in for a loss of this size, whose dual is taken to be that of least squares."""

    level: float

    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        return self.level * s * (s - 2)


class DefaultSteps(Steps):
    """``method="auto"``: directions from whatever curvature pays, each from a predicted point."""

    curvature: Curvature
    variables: WorkingSet
    clock: Clock
    terms: Terms
    state: State
    _x: Trend  # these two predict the change
    _gradient: Trend
    _z: Trend  # and these, with a stale matrix on a path, where the Newton model is made
    _slope: Trend
    _theta: Floats  # the Newton dual point
    _has_theta: bool
    _c: Floats
    _outlook: Outlook
    _lam: float  # that the state's point solves, or NaN
    _earlier_lam: float
    _gamma: float  # of the last steps that did not land; or 0
    _debt: float  # iterations spent for want of a fresh matrix
    _built_for: int  # a version of the working set
    _counts: Floats
    _memory: Arena

    def __init__(self, arena: Arena, curvature: Curvature, clock: Clock, counts: Floats) -> None:
        self.curvature, self.variables, self.clock = curvature, curvature.variables, clock
        self._counts, self._memory = counts, Arena(arena)

    def begin(self) -> None:
        self._gamma = self._debt = 0.0
        self._built_for = 0

    def take(self, arena: Arena, goals: Goals, outlook: Outlook, spot: Spot) -> Solved:
        if not outlook.resume or self._built_for != self.variables.version:
            self._build(outlook, spot)
        self._outlook = outlook
        if outlook.start.size:
            self.state.start_at(outlook.start, self.state.gamma)
            self._lam = self._earlier_lam = math.nan
        terms, state, k, count = self.terms, self.state, self.variables.size, 0
        solved, products = Solved(arena, len(goals), k, 0.0), terms.direction.products
        solved.gradients = floats(arena, len(goals), k)
        solved.thetas = floats(
            arena, len(goals), self.curvature.problem.z.size * (self._theta.size > 0)
        )
        while count < len(goals) and not (count and (solved.cut_short or self.clock.stopped())):
            solved.cut_short = not self._solve(goals, count, products, solved)
            self._record(solved, count)
            count += 1
            if self.variables.is_crowded(state.x.x, outlook.crowd):
                break
        solved.size, solved.gamma, iterations = count, state.gamma, 1.0
        for p in range(count):
            iterations += solved.n_iter[p]
        steps = terms.direction.products - products
        solved.work = steps * terms.step_time + iterations * terms.iteration_time
        fall = terms.direction.largest / (state.x.norm + 1e-300)
        self.curvature.choice.learn(
            steps + 2 * (iterations - 1), math.log10(fall) if fall > 1.0 else 0.0, count
        )
        self._gamma = self._gamma if terms.gamma else state.gamma
        self._built_for *= not solved.cut_short
        return solved

    @apart
    def _build(self, outlook: Outlook, spot: Spot) -> None:
        memory, v, curvature = self._memory, self.variables, self.curvature
        memory.clear()
        self.terms = terms = curvature.update(memory, outlook, spot)
        terms.direction.expect(curvature.problem.bend)
        self.state = state_in(memory, v.size, self._counts, curvature.request.rule)
        self.state.start_at(v.u, terms.gamma or self._first_gamma())
        # A single solve is certified by its own gradient, so that anyone can check it.
        rows = terms.stale.slope.size if terms.stale and curvature.is_path else 0
        self._x, self._gradient = Trend(memory, v.size), Trend(memory, v.size)
        self._z, self._slope = Trend(memory, rows), Trend(memory, rows)
        self._theta, self._c = floats(memory, rows), floats(memory, v.size)
        copy(self._x.earlier, v.earlier)
        self._lam, self._earlier_lam, self._built_for = v.lam, v.earlier_lam, v.version

    def _first_gamma(self) -> float:
        problem, request = self.curvature.problem, self.curvature.request
        if self._gamma:  # a loss that is not quadratic flattens as the fit improves
            return self._gamma * (2 if request.tuned and not problem.loss.quadratic else 1)
        if request.tuned:
            return 0.5 / problem.bend
        return guess_gamma(self._memory, self.terms.f, self.variables.u, request)

    @apart
    def _turn_to(self, lam: float, l2: float) -> bool:
        """Turn to the next lam. Predict how far the solution will move; say if that is known."""
        state, x, f, model = self.state, self.state.x, self.terms.f, self.terms.model
        if not state.ready:
            if self._earlier_lam > self._lam:
                evaluate(f, self._x.earlier, self._gradient.earlier, state.counts)
                if model and self._theta.size:
                    copy(self._z.earlier, model.z)
                    copy(self._slope.earlier, model.loss.slope)
            x.f, state.ready = evaluate(f, x.x, x.grad, state.counts), True
        state.forget_progress()
        self.terms.g.weigh(lam, l2)
        self.terms.g.discount(self._outlook.factors)
        forward_backward(self.terms.g, x, state.gamma, state.counts)
        latest, earlier, lead = self._lam, self._earlier_lam, 0.0
        if 0.0 < lam < latest < earlier:
            # A lasso's path is linear in lam, and that of a log link more nearly so in log lam.
            linear = (latest - lam) / (earlier - latest)
            lead = linear if f.quadratic else math.log(latest / lam) / math.log(earlier / latest)
            lead = lead if lead < MOST_LEAD else 0.0
        if lam != latest:
            self._x.extrapolate(x.x, lead, 0.0)
            self._gradient.extrapolate(x.grad, lead, 0.0)
            if model and self._theta.size:
                self._z.extrapolate(model.z, lead, 1.0)
                self._slope.extrapolate(model.loss.slope, lead, 1.0)
            self._earlier_lam, self._lam = latest, lam
        return lead > 0.0

    @apart
    def _solve(self, goals: Goals, p: int, products: int, solved: Solved) -> bool:
        """Iterate until a goal is met. Return False if a better grade came to pay first."""
        terms, state, goal, x = self.terms, self.state, goals[p], self.state.x
        direction, model, reason, last_gap = terms.direction, terms.model, PAUSED, math.inf
        predicted = self._turn_to(goal.lam, goal.l2)
        enough = max(goal.enough, goal.reduction * x.norm)
        while True:
            gap, solved.n_iter[p], solved.reason[p] = self._gap(goal.tol), state.iteration, reason
            if reason >= STALLED or state.iteration >= goal.limit or self.clock.stopped():
                return True
            if (gap <= goal.tol and goal.tol > 0.0) or x.norm <= enough:
                return True
            gap = gap if goal.tol > 0.0 else x.norm  # with nothing penalised it shows no progress
            if direction.products - products >= terms.price:
                return False
            if model:
                self._mind_curvature(model, gap < last_gap / 2)
            if predicted:
                direction.predict(terms.f, terms.g, state, self._x.next, self._gradient.next)
            elif model and self._theta.size:
                copy(self._z.next, model.z)
                copy(self._slope.next, model.loss.slope)
            state.target = max(self._wanted(goal.tol, gap), enough / 2)
            if self.curvature.choice.grade == FACTOR:
                direction.allow(goal.limit - state.iteration)
            last_gap, predicted, reason = gap, False, self._iterate(goal.point)

    @apart
    def _mind_curvature(self, model: LinearModel, halved: bool) -> None:
        """Damp it if need be, and renew a stale matrix once its iterations have cost as much."""
        state, curvature = self.state, self.curvature
        risen = state.iteration > 0 and curvature.damping.learn(state.shortened)
        if not self.terms.stale:
            curvature.raise_to_floor(model.loss, state.x.f)
            return
        if state.iteration:
            self._debt += SECOND if state.iteration == 1 else GOOD if halved else POOR
        if risen or self._debt >= self.terms.renewal:
            curvature.refresh(model.z)
            self._debt = 0.0

    def _wanted(self, tol: float, gap: float) -> float:
        """Return the ‖R‖ to aim for. The gap is about 2‖R‖‖x‖."""
        x, held = self.state.x, self.state.x.x[self.variables.n_free :]
        size = math.sqrt(dot(held, held)) + self.state.gamma * x.norm
        wanted = min(tol * (x.f + x.g) / (4 * size), x.norm * tol / gap / 2)
        return wanted if wanted > 0.0 else 0.0

    def _iterate(self, point: int) -> int:
        terms, state, clock = self.terms, self.state, self.clock
        gamma, iteration, products = state.gamma, state.iteration, terms.direction.products
        reason = descend(terms.f, terms.g, terms.direction, state)
        state.landing = state.landing if state.gamma == gamma else math.inf
        clock.count(0, state.iteration - iteration)
        clock.spend(terms.iteration_time + terms.step_time * (terms.direction.products - products))
        if state.iteration > iteration and self.curvature.request.stepwise:
            clock.hear(clock.host.iterated(point, state))
        return reason if state.iteration > iteration else max(reason, STALLED)

    @apart
    def _estimate(self, gradient: Floats, objective: float) -> float:
        """Estimate the gap at a dual point whose products with the columns are `gradient`."""
        x, c = self.state.x, self._c
        copy(c, gradient)
        fill(c[: self.variables.n_free], 0.0)
        if self._outlook.frees:
            v, factors = self.variables, self._outlook.factors
            forgive_freed(v.problem, v.norm, x.x, x.f, factors, FORGIVEN, c)
        return duality_gap(
            Misfit(x.f), c, c, objective, dot(c, x.x), self.terms.g, c, known_as(Nonsmooth, 0), c
        )

    @apart
    def _gap(self, tol: float) -> float:
        """Estimate the gap over the objective, and keep the Newton dual point if that is better."""
        terms, x, free, self._has_theta = self.terms, self.state.x, self.variables.n_free, False
        objective, size = x.f + terms.g.value(x.x), math.sqrt(dot(x.x[free:], x.x[free:]))
        # Making the dual point orthogonal to the free columns moves its other products as much.
        tilt = math.sqrt(dot(x.R[:free], x.R[:free]))
        gap = self._estimate(x.grad, objective) + tilt * (size + tilt / terms.direction.curvature)
        landed = self.state.landing < math.inf
        if terms.model and terms.stale and self._theta.size and landed and gap > tol * objective:
            second = self._estimate(terms.direction.gradient, objective)
            if second <= tol * objective:
                second += self._newton_dual(terms.model, terms.stale, size)
                gap, self._has_theta = min(gap, second), second < gap
        return gap / objective if gap > 0.0 else gap

    def _newton_dual(self, f: LinearModel, stale: Loss, size: float) -> float:
        """Make θ the Newton model's slope. Return what that adds to the gap, if ‖x‖ is `size`."""
        problem, theta, loss = self.curvature.problem, self._theta, f.loss
        diagonal = problem.K == 1 and not problem.coupled_rows and not loss.quadratic
        combine(theta, 1.0, f.z, -1.0, self._z.next)
        stale.bend(theta)
        cut, excess = _confine(
            theta, self._slope.next, loss.slope, loss.curvature, ROOM if diagonal else math.inf
        )
        return cut * size + (
            excess if diagonal else self.state.x.f + loss.dual_excess(f.z, theta, 1.0)
        )

    @apart
    def _record(self, solved: Solved, p: int) -> None:
        state, problem = self.state, self.curvature.problem
        copy(solved.U[p], state.solution if solved.reason[p] == DIVERGED else state.x.x)
        copy(solved.gradients[p], state.x.grad)
        copy(solved.counts[p], state.counts)
        fill(state.counts, 0.0)
        solved.has_theta[p], rows, m = self._has_theta, problem.rows, problem.A.m
        if self._has_theta and rows.size:
            fill(solved.thetas[p], 0.0)
            for k in range(problem.K):
                for t in range(rows.size):
                    solved.thetas[p, k * m + rows[t]] = self._theta[k * rows.size + t]
        elif self._has_theta:
            copy(solved.thetas[p], self._theta)


@leaf
def _confine(
    theta: Array, base: Array, slope: Array, curvature: Array, room: float
) -> tuple[float, float]:
    """Add `base` to θ, but stay within room × curvature of the slope.

    Return the norm cut off, and to second order the loss's part of the gap at θ.
    """
    squares = excess = 0.0
    for i in range(theta.size):
        wanted, most = theta[i] + base[i] - slope[i], room * curvature[i]
        change = most if wanted > most else -most if wanted < -most else wanted
        theta[i] = slope[i] + change
        squares += (wanted - change) * (wanted - change)
        excess += change * change / (curvature[i] + 1e-300)
    return math.sqrt(squares), excess / 2
