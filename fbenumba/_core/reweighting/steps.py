"""A round's steps for a relaxed or a concave fit: the default ones, on one lasso after another.

A concave penalty lies below each of its tangents. So solving the weighted lasso that has the slopes
of a point lowers the objective, and a point that solves its own lasso is stationary. That iteration
is gradient descent on the slopes, which L-BFGS speeds up.
"""

from __future__ import annotations

import math

from ..._base.arena import Arena, floats
from ..._base.jit import Floats
from ..._base.linking import apart
from ..._base.vectors import combine, copy, dot, largest
from ..._methods.envelope import SLACK
from ..._methods.quasi_newton import Multiple, Pairs, two_loop
from ..._methods.state import DIVERGED
from ...penalties._interfaces import Separable
from ..points import Goals, Outlook, Solved, Spot, new_goals
from ..steps import DefaultSteps, Steps
from .slopes import Slopes

ROUGH = 0.03  # the fall in ‖R‖ that is asked of a lasso whose slopes are yet to settle
MISMATCH_SHARE = 0.2  # of tol: what the difference from a point's own slopes may add to its gap
MEMORY = 16  # pairs
MOST_IDLE = 8  # lassos in a row that lower neither the objective nor the mismatch
MOST_STRIDE = 64.0  # times the plain change of the slopes, where the objective is not convex
NEAR = 0.5  # a refit with a smaller share of its first solution's loss is far from that solution


class Tangents(Pairs):
    """The pairs of L-BFGS on the slopes, and the last point that lowered the objective."""

    u: Floats
    objective: float
    factors: Floats  # that it solves
    own: Floats  # and that it has
    stride: float
    _d: Floats
    _y: Floats

    def __init__(self, arena: Arena, k: int) -> None:
        self.S, self.Y = floats(arena, MEMORY, k), floats(arena, MEMORY, k)
        self.inverse, self.alpha = floats(arena, MEMORY), floats(arena, MEMORY)
        self.u, self.factors, self.own = floats(arena, k), floats(arena, k), floats(arena, k)
        self._d, self._y = floats(arena, k), floats(arena, k)

    def restart(self) -> None:
        self.forget()
        self.objective, self.stride = math.inf, 1.0

    @apart
    def advance(self, u: Floats, objective: float, own: Floats, top: float, w: Floats) -> None:
        """Hear that u solves the lasso with the factors w, and replace those by the next."""
        d, y, known = self._d, self._y, self.objective < math.inf
        for i in range(w.size):
            bent = 0.0 < own[i] < top
            d[i] = w[i] - self.factors[i] if bent and known else 0.0
            y[i] = d[i] - (own[i] - self.own[i]) if bent and known else 0.0
        sy = dot(d, y)
        if not sy > 0.0:
            self.forget()
        else:
            self.add(1.0, d, y, sy, MEMORY)
        self.stride = min(2 * self.stride, MOST_STRIDE) if sy < 0.0 else 1.0
        for i in range(w.size):
            y[i] = own[i] - w[i] if 0.0 < own[i] < top else 0.0
        two_loop(self, y, d, Multiple(self.stride))
        self.objective = objective
        copy(self.u, u)
        copy(self.factors, w)
        copy(self.own, own)
        for i in range(w.size):
            w[i] = min(max(w[i] + d[i], 0.0), top) if 0.0 < own[i] < top else own[i]


class ReweightedSteps(Steps):
    """Hands the default steps one weighted lasso at a time."""

    inner: DefaultSteps
    slopes: Slopes
    _cold: bool  # whether no slope has been taken yet
    _started: int  # the last point whose refit has been given its start
    _goal: Goals
    _outlook: Outlook
    _spot: Spot
    _found: Solved  # by the last lasso
    _tangents: Tangents
    _g: Separable
    _factors: Floats
    _own: Floats
    _before: Floats  # the factors of the refit before
    _u: Floats  # the latest point
    _memory: Arena  # for a round
    _brief: Arena  # for a lasso

    def __init__(self, arena: Arena, inner: DefaultSteps, slopes: Slopes) -> None:
        self.inner, self.slopes = inner, slopes
        self._memory, self._brief = Arena(arena), Arena(arena)

    def begin(self) -> None:
        self.inner.begin()
        self._cold, self._started = True, -1

    def take(self, arena: Arena, goals: Goals, outlook: Outlook, spot: Spot) -> Solved:
        inner, slopes, v, count = self.inner, self.slopes, self.inner.variables, 0
        if not slopes.active:
            return inner.take(arena, goals, outlook, spot)
        # From zero the first tangent is the lasso, whose slopes mean little while units enter.
        self._cold &= not (outlook.settled or slopes.closed)
        self._cold &= math.isfinite(v.lam) or not largest(v.u[v.n_free :])
        if self._cold:
            return inner.take(arena, goals[:1], outlook, spot)
        self._prepare(outlook, spot, slopes.frees(goals[0].l2))
        solved = Solved(arena, len(goals), v.size, 0.0)
        solved.gradients = floats(arena, len(goals), v.size)
        while count < len(goals) and not (count and self._ends_early(solved, outlook)):
            self._goal[0] = goals[count]
            if slopes.closed:
                self._start_refit()
            if slopes.shape.is_concave():
                self._descend(solved, count)
            else:
                slopes.factors(self._u, goals[count].point, goals[count].lam, self._factors)
                self._solve(solved, count, goals[count].reduction)
            self._record(arena, solved, count)
            count += 1
        solved.size = count
        return solved

    def _ends_early(self, solved: Solved, outlook: Outlook) -> bool:
        inner = self.inner
        return (
            solved.cut_short
            or inner.clock.stopped()
            or inner.variables.is_crowded(self._u, outlook.crowd)
        )

    @apart
    def _prepare(self, outlook: Outlook, spot: Spot, frees: bool) -> None:
        memory, v, k = self._memory, self.inner.variables, self.inner.variables.size
        memory.clear()
        self._goal, self._outlook, self._spot = new_goals(memory, 1), outlook, spot
        self._factors, self._own, self._u = floats(memory, k), floats(memory, k), floats(memory, k)
        self._before = floats(memory, k)
        if self.slopes.shape.is_concave():
            self._tangents, self._g = Tangents(memory, k), v.base.blank(memory)
        copy(self._u, v.u)
        # The freed variables' products must vanish on A itself, and not on a rounded copy.
        if frees and self.inner.curvature.use_double():
            self.inner.begin()
        outlook.discount(self._factors, frees)

    @apart
    def _start_refit(self) -> None:
        """Go on from the refit before, on the new support; or else from the first solution."""
        slopes, u, own, goal, level = self.slopes, self._u, self._own, self._goal[0], self._level()
        new, left, entered, before = goal.point > self._started, False, False, self._before
        slopes.factors(u, goal.point, goal.lam, self._factors)
        slopes.factors(u, max(self._started, slopes.first), goal.lam, before)
        slopes.first_solution(goal.point, own)
        for i in range(self.inner.variables.n_free, u.size):
            # What the refit before has set to zero mostly stays so, and is kept out of the factor.
            held, enters = self._factors[i] == math.inf, new and before[i] == math.inf and not u[i]
            left, entered = left or (held and u[i] != 0.0), entered or (enters and own[i] != 0.0)
            u[i] = 0.0 if held else own[i] if enters else u[i]
        # Where the classes are all but separated, to drop a variable makes the loss huge.
        far = left and level < NEAR * (1.0 - slopes.outcomes.table[goal.point].explained)
        if new and (far or self._started < slopes.first or goal.limit <= 0):
            copy(u, own)
            left = True
        if left or entered:
            self._outlook.start_from(u)
        self._started = max(self._started, goal.point)

    def _level(self) -> float:
        """Return the last refit's loss over the null model's; 1 where that does not matter."""
        problem = self.inner.variables.problem
        known = self._started >= self.slopes.first and not problem.loss.quadratic
        return self.inner.state.x.f / problem.null_loss if known else 1.0

    @apart
    def _solve(self, solved: Solved, p: int, reduction: float) -> None:
        """Solve the lasso that has `_factors`, and charge point p with the work."""
        goal = self._goal[0]
        self._brief.clear()
        goal.reduction = reduction
        self._found = found = self.inner.take(self._brief, self._goal, self._outlook, self._spot)
        self._outlook.go_on()
        copy(self._u, found.U[0])
        goal.limit -= found.n_iter[0]
        solved.n_iter[p] += found.n_iter[0]
        combine(solved.counts[p], 1.0, solved.counts[p], 1.0, found.counts[0])
        solved.work, solved.cut_short = solved.work + found.work, found.cut_short

    @apart
    def _descend(self, solved: Solved, p: int) -> None:
        """Solve weighted lassos until the solution of one has that lasso's slopes."""
        slopes, tangents, goal, w, own = (
            self.slopes,
            self._tangents,
            self._goal[0],
            self._factors,
            self._own,
        )
        top, final = slopes.shape.relax if slopes.closed else 1.0, goal.reduction
        settled, least, idle = False, math.inf, 0
        slopes.factors(self._u, goal.point, goal.lam, w)
        tangents.restart()
        while True:
            self._solve(solved, p, final if settled else ROUGH)
            objective, mismatch = self._compare()
            if solved.cut_short or goal.limit <= 0 or self.inner.clock.stopped():
                return
            fell = objective < tangents.objective * (1 - SLACK)
            idle, least = (0 if fell or mismatch < least else idle + 1), min(least, mismatch)
            agrees = mismatch <= MISMATCH_SHARE * goal.tol or idle > MOST_IDLE
            if (agrees and settled) or self._found.reason[0] == DIVERGED:
                return
            settled |= agrees
            leapt = tangents.last > tangents.first or tangents.stride > 1.0
            if leapt and not objective <= tangents.objective * (1 + SLACK):
                copy(w, tangents.own)  # the tangent at the last good point cannot fail
                self._outlook.start_from(tangents.u)
                tangents.restart()
            elif agrees or not self._found.n_iter[0]:
                copy(w, own)
                tangents.forget()
            else:
                tangents.advance(self._u, objective, own, top, w)

    @apart
    def _compare(self) -> tuple[float, float]:
        """Find the latest point's own slopes.

        Return its objective, and about how much they add to its relative gap: the dual point must
        be scaled by their greatest relative difference from those that it solves.
        """
        g, goal, u, w, own, worst = self._g, self._goal[0], self._u, self._factors, self._own, 0.0
        excess = self.slopes.factors(u, goal.point, goal.lam, own)
        g.weigh(goal.lam, goal.l2)
        g.discount(own)
        level, penalty = self.inner.state.x.f, g.value(u)
        for i in range(u.size):
            if w[i] != own[i]:
                worst = max(worst, abs(w[i] - own[i]) / max(w[i], own[i]))
        whole = level + penalty
        return whole + excess, worst * (2 * penalty + worst * level) / whole if whole > 0.0 else 0.0

    @apart
    def _record(self, arena: Arena, solved: Solved, p: int) -> None:
        found = self._found
        copy(solved.U[p], found.U[0])
        copy(solved.gradients[p], found.gradients[0])
        solved.reason[p], solved.gamma = found.reason[0], found.gamma
        solved.has_theta[p] = found.has_theta[0]
        if found.thetas.size and not solved.thetas.size:
            solved.thetas = floats(arena, len(solved.U), found.thetas.shape[1])
        if found.has_theta[0]:
            copy(solved.thetas[p], found.thetas[0])
