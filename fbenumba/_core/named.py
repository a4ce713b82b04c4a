"""A round's steps by one of the paper's named methods, exactly. It takes one lam a round."""

from __future__ import annotations

from .._base.arena import Arena
from .._base.jit import Floats, generic, source
from .._base.linking import apart
from .._base.vectors import copy, fill
from .._methods import loops
from .._methods.direction import Direction
from .._methods.state import PAUSED, State, state_in
from ..losses._interfaces import Smooth
from ..penalties._interfaces import Nonsmooth
from . import costs
from .curvature.grades import ENTRIES_PER_TIME, Curvature, newton_in
from .points import Goals, Outlook, Solved, Spot
from .problem import ACCELERATE, CLASSICAL, NEWTON, Clock
from .steps import Steps, descend, guess_gamma

PRODUCTS, NEWTON_PRODUCTS = 3, 20  # with the Hessian, about, in one iteration

_classical, _accelerate = generic(source(loops.classical)), generic(source(loops.accelerate))


@apart
def classical(f: Smooth, g: Nonsmooth, direction: Direction, state: State) -> int:
    """Take one iteration of a classical quasi-Newton method."""
    return _classical(f, g, direction, state, state.iteration + 1)


@apart
def accelerate(f: Smooth, g: Nonsmooth, direction: Direction, state: State) -> int:
    """Take one iteration of Fast FBS."""
    return _accelerate(f, g, direction, state, state.iteration + 1)


class NamedSteps(Steps):
    """One run goes on from round to round, until the lam or the working set changes."""

    curvature: Curvature
    clock: Clock
    f: Smooth
    g: Nonsmooth
    direction: Direction
    state: State
    _time: float  # of an iteration
    _gamma: float
    _version: int
    _lam: float
    _l2: float
    _counts: Floats
    _memory: Arena

    def __init__(self, arena: Arena, curvature: Curvature, clock: Clock, counts: Floats) -> None:
        self.curvature, self.clock, self._counts, self._memory = (
            curvature,
            clock,
            counts,
            Arena(arena),
        )

    def begin(self) -> None:
        self._version, self._gamma = 0, 0.0

    def take(self, arena: Arena, goals: Goals, outlook: Outlook, spot: Spot) -> Solved:
        v, goal, clock, request = (
            self.curvature.variables,
            goals[0],
            self.clock,
            self.curvature.request,
        )
        if self._version != v.version or self._lam != goal.lam or self._l2 != goal.l2:
            self._build(goal.lam, goal.l2)
        state, reason, first = self.state, PAUSED, self.state.iteration
        state.reduction = goal.reduction
        while reason == PAUSED and state.iteration - first < goal.limit and not clock.stopped():
            before, reason = state.iteration, self._iterate(request.method)
            clock.count(0, state.iteration - before)
            clock.spend(self._time)
            if request.stepwise and state.iteration > before:
                clock.hear(clock.host.iterated(goal.point, state))
        solved, self._gamma = Solved(arena, 1, v.size, state.gamma), state.gamma
        solved.n_iter[0], solved.reason[0], solved.work = (
            state.iteration - first,
            reason,
            self._time,
        )
        copy(solved.U[0], state.solution)
        copy(solved.counts[0], state.counts)
        fill(state.counts, 0.0)
        return solved

    def _iterate(self, method: int) -> int:
        if method == CLASSICAL:
            return classical(self.f, self.g, self.direction, self.state)
        if method == ACCELERATE:
            return accelerate(self.f, self.g, self.direction, self.state)
        return descend(self.f, self.g, self.direction, self.state)

    def _build(self, lam: float, l2: float) -> None:
        memory, curvature, v, request = (
            self._memory,
            self.curvature,
            self.curvature.variables,
            self.curvature.request,
        )
        memory.clear()
        g, self.f = v.base.blank(memory), curvature.smooth(memory)
        g.weigh(lam, l2)
        step = 2 * curvature.gram.product_time() + costs.vector_work(v.size)
        if request.method == NEWTON:
            self.direction = newton_in(
                memory, v.energy, ENTRIES_PER_TIME * step, not request.working_set
            )
        else:
            self.direction = self.clock.host.new_direction(v.size)
        self.g, self._time = g, step * (NEWTON_PRODUCTS if request.method == NEWTON else PRODUCTS)
        self.state = state_in(memory, v.size, self._counts, request.rule)
        self.state.start_at(v.u, self._gamma or guess_gamma(memory, self.f, v.u, request))
        self._version, self._lam, self._l2 = v.version, lam, l2
