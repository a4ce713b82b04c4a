"""The factors of a concave penalty's slopes, and those of a refit on a lasso's support."""

from __future__ import annotations

import math

from ..._base.arena import Arena, floats, ints
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.vectors import fill
from ..outcomes import Outcomes
from ..points import Assessments, Goals
from ..problem import Reweighting
from ..working_set import WorkingSet
from .discount import Discount


class Slopes(Discount):
    """The factors of the first solves or, between `close` and `open`, those of their refits."""

    shape: Reweighting
    variables: WorkingSet
    outcomes: Outcomes
    first: int  # of the points that are being refitted
    _starts: Ints  # where their first solutions are among the outcomes' entries
    _sizes: Ints
    _place: Ints  # of each of the problem's variables in the working set
    _scratch: Arena

    def __init__(
        self, arena: Arena, shape: Reweighting, variables: WorkingSet, outcomes: Outcomes
    ) -> None:
        self.shape, self.variables, self.outcomes = shape, variables, outcomes
        self._scratch = Arena(arena)
        self.open()

    def open(self) -> None:
        """Turn to first solves."""
        self.closed, self.active = False, self.shape.is_concave()

    @apart
    def close(self, arena: Arena, first: int, stop: int) -> None:
        """Turn to the refits of some points, and bring their supports into the working set."""
        v, penalty, outcomes = self.variables, self.variables.problem.penalty, self.outcomes
        self.first, self.closed, self.active = first, True, True
        self._starts, self._sizes = ints(arena, stop - first), ints(arena, stop - first)
        self._place = place = ints(arena, v.problem.n_variables())
        fill(place, 0)
        for p in range(stop - first):
            self._starts[p], self._sizes[p] = outcomes.set_aside(first + p)
            for j in outcomes.cols[self._starts[p] :][: self._sizes[p]]:
                place[j] = 1
        dropped, count = ints(arena, penalty.size), 0
        for unit in range(penalty.size):
            used = 0
            for member in range(0 if v.holds[unit] else penalty.width(unit)):
                used |= place[penalty.variable(unit, member)]
            if used:
                dropped[count], count = unit, count + 1
        if count:
            v.add(dropped[:count])
        for i in range(v.first, v.size):
            place[v.variable[i]] = i

    @apart
    def first_solution(self, point: int, u: Floats) -> None:
        """Set u to the solution that a point is refitted from."""
        v, outcomes, start = self.variables, self.outcomes, self._starts[point - self.first]
        fill(u, 0.0)
        for t in range(start, start + self._sizes[point - self.first]):
            i = self._place[outcomes.cols[t]]
            u[i] = outcomes.values[t] / v.scale[i]
            if v.first:
                u[v.output[i]] += v.mean[i] * outcomes.values[t]
        for k in range(v.first):
            u[k] = (u[k] + outcomes.intercepts[point, k]) / v.scale[k]

    def factors(self, u: Floats, point: int, lam: float, out: Floats) -> float:
        share = self.shape.relax if self.closed else 1.0
        if self.closed:
            self._confine(point, out)
        else:
            fill(out, 1.0)
        excess = self._bend(u, share * lam, out) if self.shape.is_concave() and share * lam else 0.0
        fill(out[: self.variables.n_free], 1.0)
        return excess

    @apart
    def _bend(self, u: Floats, lam: float, out: Floats) -> float:
        """Multiply each unit's factors by its slope over lam. Return as `factors` does."""
        v, penalty, knee, end = (
            self.variables,
            self.variables.problem.penalty,
            self.shape.knee,
            self.shape.end,
        )
        alpha, start, excess = lam / v.problem.mass, v.first, 0.0
        for unit in v.units:
            stop, squares = start + penalty.width(unit), 0.0
            for i in range(start, stop):
                squares += u[i] * u[i]
            if squares:
                size = math.sqrt(squares) * v.scale[start] * penalty.spread_of(v.variable[start])
                t = min(max(size / alpha, knee), end)
                lost = (t - knee) / (end - knee)
                excess += penalty.weight_of(unit) * lost * (knee + t) / 2
                for i in range(start, stop):
                    out[i] = out[i] * (1.0 - lost) if out[i] < math.inf else math.inf
            start = stop
        return excess * alpha * lam

    @apart
    def _confine(self, point: int, out: Floats) -> None:
        """Give a point's support the factor `relax`, and hold the rest.

        A group is in the support whole, unless its entries have a penalty of their own.
        """
        v, penalty, at = self.variables, self.variables.problem.penalty, point - self.first
        fill(out, math.inf)
        for j in self.outcomes.cols[self._starts[at] :][: self._sizes[at]]:
            out[self._place[j]] = self.shape.relax
        start = v.first
        for unit in v.units[: v.units.size * self.shape.whole_groups]:
            members, least = out[start : start + penalty.width(unit)], math.inf
            for factor in members:
                least = min(least, factor)
            fill(members, least)
            start += members.size

    def frees(self, l2: float) -> bool:
        return self.shape.is_concave() or (self.closed and not (self.shape.relax or l2))

    def restate(self, U: Matrix, goals: Goals, assessments: Assessments) -> None:
        self._scratch.clear()
        factors = floats(self._scratch, U.shape[1])
        for p in range(len(goals)):
            goal, now = goals[p], assessments[p]
            if self.shape.is_concave():
                excess = self.factors(U[min(p, len(U) - 1)], goal.point, goal.lam, factors)
                # The stopping test is the weighted lasso's, of an objective that is zero too.
                now.zero = math.inf if abs(now.objective) <= now.zero else 0.0
                now.objective += excess
            if self.frees(goal.l2):
                now.gap = math.nan
