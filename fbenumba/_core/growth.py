"""Which units are in the working set, and how many lams a round takes on."""

from __future__ import annotations

import math

from .._base.arena import Arena, floats, ints, zero_ints
from .._base.jit import Floats, Ints
from .._base.linking import apart
from .._base.structs import Struct
from .._base.vectors import combine, copy, largest, nth_largest
from . import costs
from .curvature.grades import Curvature
from .points import Goals, Products
from .problem import Problem
from .screen import UNDERFLOW, Screen
from .working_set import WorkingSet

# Thresholds on a unit's dual norm over lam, which above 1 violates optimality.
NEAR = 0.9  # it may enter along with the violators
KEEP = 0.85  # it stays, though it is idle
SOON = 0.95  # if that is only predicted, it counts as a violator
GROSS = 5  # it is likely to be in the solution
URGENT = 1e3  # what multiplies it if the unit violates at the nearest point, which must come first

FEW = 16  # units that may always enter together
SLACK = 1.25  # so many times the room are not worth choosing among
IDLE_SHARE, IDLE_UNITS = 0.2, 8  # fewer idle units than both are not worth dropping
FIRST_LENGTH, LEAST_LENGTH = 8, 4  # of a round; and of the limit on that by memory
TREND_POINTS, MOST_LEAD = 4, 8.0  # products are predicted from so many points back, so far ahead
# While units are yet to enter, ‖R‖ falls by CROWDING times their share of the support, and at least
# to the loosest level: on a large problem, whose rounds cost more; on a small one.
CROWDING, LOOSEST_LARGE, LOOSEST_SMALL = 0.3, 0.1, 0.015
FREE_ALONE = -1.0  # in place of that fall: the unpenalised variables are to be fitted alone, fully


class Growth(Struct):
    """Lets units enter and leave, by what the last round's certificate showed."""

    problem: Problem
    variables: WorkingSet
    curvature: Curvature
    screen: Screen
    violation: float  # the null model's greatest dual norm over lam, if that is known and above 1
    _products: Products | None  # the last round's, or the null model's
    _lams: Floats  # those of the last round; none for the null model
    _n_passed: int
    _may_drop: bool
    _length: int
    _cold: bool  # whether the working set is at the null model

    def __init__(self, arena: Arena, curvature: Curvature, screen: Screen) -> None:
        self.problem, self.variables = curvature.problem, curvature.variables
        self.curvature, self.screen = curvature, screen

    def begin(self, null: Products, cold: bool) -> None:
        """Turn to a new problem, from its null model or from a warm start."""
        self._products = null if cold and not self.problem.unpenalised else None
        self._lams, self._cold, self._may_drop = self._lams[:0], cold, True
        self.violation, self._n_passed, self._length = 1.0, 0, FIRST_LENGTH

    def forget(self) -> None:
        """Hear that the last round says nothing of the next."""
        self._products = None

    def length(self) -> int:
        """Return how many lams the next round should take."""
        problem, A = self.problem, self.problem.A
        size = self.variables.size if self.curvature.certifier else max(A.m, A.n // 8) * problem.K
        most = max(costs.ROUND_ENTRIES // max(size, 1), LEAST_LENGTH)
        if self.variables.is_whole():
            return most
        if A.has_bands and A.entries >= problem.limits.large_from:
            most = min(most, costs.LARGE_ROUND)
        return 1 if problem.unpenalised and not self._lams.size else min(most, self._length)

    def learn(
        self, products: Products | None, lams: Floats, n_passed: int, stuck: bool, work: float
    ) -> None:
        """Hear of a round: the place of its first point that did not pass, and its steps' time."""
        self._products, self._lams, self._n_passed = products, lams, n_passed
        self._may_drop, self._cold = not stuck, False
        length = (
            2 * self._length if n_passed == lams.size else max(n_passed + 1, self._length // 2, 2)
        )
        check = costs.check_time(self.problem.limits, self.problem.A.entries)
        self._length = min(length, costs.round_length(work / lams.size, check))

    @apart
    def choose(self, arena: Arena, goals: Goals) -> float:
        """Make the working set for some goals.

        Return the fall in ‖R‖ after which to look for violators again: 0 if there is no hurry, or
        FREE_ALONE, which leaves the penalised variables exactly zero at `lambda_max`.
        """
        problem, variables, products, horizon = (
            self.problem,
            self.variables,
            self._products,
            goals[-1].lam,
        )
        if variables.is_whole():
            return 0.0
        if not (problem.box_only or (horizon and problem.penalises(goals[0].lam, goals[0].l2))):
            variables.add_all()
            return 0.0
        if not products:
            return FREE_ALONE if self._cold else 0.0
        ahead = len(goals) > 1 or horizon < variables.lam
        crowding = self._regroup(
            arena, products.units, self._ratios(arena, products, horizon), SOON if ahead else 1.0
        )
        loosest = (
            LOOSEST_LARGE if problem.A.entries >= problem.limits.single_from else LOOSEST_SMALL
        )
        return 0.0 if variables.is_whole() else min(CROWDING * crowding, loosest)

    @apart
    def _ratios(self, arena: Arena, products: Products, horizon: float) -> Floats:
        """Return the units' dual norms over lam: the most from here to the horizon.

        Past the last point the products are predicted: a lasso's are linear in lam on one face.
        """
        C, lams, screen = products.C, self._lams, self.screen
        ahead, seen = floats(arena, 1, C.shape[1]), floats(arena, 1)
        seen[0] = horizon
        if not lams.size:
            ratios = screen.ratios(arena, products, C, seen)
            self.violation = max(largest(ratios), 1.0)
            return ratios
        first, earlier = min(self._n_passed, lams.size - 1), max(lams.size - TREND_POINTS, 0)
        ratios = screen.ratios(arena, products, C[first : first + 1], lams[first:])
        if first + 1 == lams.size and horizon >= lams[-1]:
            return ratios
        span = lams[earlier] - lams[-1]
        lead = min(max(lams[-1] - horizon, 0.0) / span, MOST_LEAD) if span else 0.0
        combine(ahead[0], 1 + lead, C[-1], -lead, C[earlier])
        seen[0] = min(horizon, lams[-1])
        later = screen.ratios(arena, products, ahead, seen)
        between = (
            screen.ratios(arena, products, C[first + 1 :], lams[first + 1 :])
            if first + 1 < lams.size
            else later
        )
        for t in range(ratios.size):
            most = max(ratios[t], later[t], between[t])
            ratios[t] = URGENT * most if ratios[t] > 1.0 else most
        return ratios

    @apart
    def _regroup(self, arena: Arena, units: Ints, ratios: Floats, threshold: float) -> float:
        """Swap idle units for the worst violators; return the violators over the support."""
        problem, variables, count, violators, gross = self.problem, self.variables, 0, 0, 0
        near = ints(arena, units.size)
        staying = zero_ints(arena, 0 if self._cold else problem.penalty.size)
        for t in range(units.size):
            ratio = ratios[t]
            if ratio > NEAR and not variables.holds[units[t]]:
                near[count], ratios[count], count = units[t], ratio, count + 1
                violators, gross = violators + (ratio > threshold), gross + (ratio > GROSS)
            elif ratio > KEEP and not self._cold:
                staying[units[t]] = 1 + (ratio > 1.0)
        if not (violators or self._cold):
            return 0.0
        support = 0 if self._cold else self._prune(arena, staying, 0)
        room = self._room(gross, support, violators)
        if problem.A.entries >= problem.limits.large_from and self.curvature.gram.size:
            room = self._within_gram(arena, staying, support, room)
        if count > FEW and problem.penalty.size - variables.units.size <= SLACK * room:
            variables.add_all()
        elif count > max(FEW, SLACK * room):
            variables.add(self._best(arena, near[:count], ratios, room))
        else:
            variables.add(near[:count])
        return violators / max(support, 1)

    def _room(self, gross: int, support: int, violators: int) -> int:
        """Return how many units may enter."""
        problem = self.problem
        n, width = problem.n_variables(), problem.n_variables() / problem.penalty.size
        room = costs.room(problem.limits, problem.A.m * problem.K, n, gross * width)
        if problem.box_only:  # every violator is gross, so the set doubles instead
            room = max(problem.limits.least_room, self.variables.units.size)
        return int(min(max(room / math.sqrt(width), support, 2), 2 * violators + FEW))

    @apart
    def _within_gram(self, arena: Arena, staying: Ints, support: int, room: int) -> int:
        """Make way, and return a room that keeps the Gram matrix: the block would be far larger."""
        most = costs.MOST_GRAM * self.problem.penalty.size // self.problem.n_variables()
        if SLACK * support > most:
            return room
        for level in range(1, 3):
            if most - self.variables.units.size < room / 2:
                self._prune(arena, staying, level)
        spare = int((most - self.variables.units.size) / SLACK)
        return min(room, spare) if spare > FEW else room

    @apart
    def _prune(self, arena: Arena, staying: Ints, level: int) -> int:
        """Drop the idle units, if they are many. Return how many are in use.

        Those whose `staying` is above `level` are not idle.
        """
        v, curvature, m, i = self.variables, self.curvature, self.problem.A.m, self.variables.first
        wanted, n_used, n_wanted = ints(arena, v.units.size), 0, 0
        for t in range(v.units.size):
            used = False
            for _ in range(self.problem.penalty.width(v.units[t])):
                used |= (
                    i < v.n_free
                    or v.u[i] != 0.0
                    or v.earlier[i] != 0.0
                    or curvature.factor.holds(i)
                )
                i += 1
            wanted[t] = used or staying[v.units[t]] > level
            n_used, n_wanted = n_used + used, n_wanted + wanted[t]
        if self.problem.box_only and v.size < costs.TALL * m:
            return n_used  # with no lam to tell the idle ones apart, they would soon be back
        # Beside very many rows, idle variables cost less than gathering them again would.
        tall = costs.TALL * v.size < m and curvature.gram.size > 0
        may_drop = self._may_drop and (level > 0 or not tall)
        if may_drop and n_wanted + IDLE_UNITS < (1 - IDLE_SHARE) * wanted.size:
            curvature.keep(v.keep(arena, wanted))
        return n_used

    @apart
    def _best(self, arena: Arena, units: Ints, ratios: Floats, room: int) -> Ints:
        """Return the units that would move the fit furthest, each if it entered alone."""
        problem, penalty, gains, count = (
            self.problem,
            self.problem.penalty,
            floats(arena, units.size),
            0,
        )
        for t in range(units.size):
            energy = 0.0
            for member in range(penalty.width(units[t])):
                j = penalty.variable(units[t], member)
                energy += (
                    problem.rough_energy(j // problem.K)
                    / penalty.spread_of(j)
                    / penalty.spread_of(j)
                )
            gains[t] = (
                (ratios[t] - 1) * penalty.weight_of(units[t]) / (math.sqrt(energy) + UNDERFLOW)
            )
        copy(ratios[: gains.size], gains)
        least, ties = nth_largest(ratios[: gains.size], room - 1), room
        for t in range(gains.size):
            ties -= gains[t] > least
        for t in range(gains.size):
            if gains[t] > least or (gains[t] == least and ties > 0):
                units[count], count, ties = units[t], count + 1, ties - (gains[t] == least)
        return units[:count]
