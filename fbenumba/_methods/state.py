"""Everything that a loop needs in order to stop, and later go on as if it had not."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arena import Arena, counting, zeros
from .._base.jit import Floats, Ints
from .._base.linking import apart
from .._base.structs import Struct
from .._base.vectors import Vector, copy

# Why a loop returned.
PAUSED, REACHED, STALLED, DIVERGED = range(4)


class Point(Struct):
    """A point x with ∇f(x), T(x), R(x) and D = ∇φ_γ(x)."""

    x: Floats
    grad: Floats
    T: Floats
    R: Floats
    D: Floats
    f: float  # f(x)
    g: float  # g(T)
    fbe: float  # φ_γ(x)
    norm: float  # ‖R‖
    noise: float  # the rounding error to expect in that

    def __init__(self, arena: Arena | None, n: int) -> None:
        self.x, self.grad, self.T = zeros(arena, n), zeros(arena, n), zeros(arena, n)
        self.R, self.D = zeros(arena, n), zeros(arena, n)


class Rule(Struct):
    """How γ is tested: the decrease β, and the factor σ by which an `adaptive` γ shrinks."""

    beta: float
    sigma: float
    adaptive: bool

    def __init__(self, beta: float, sigma: float, adaptive: bool) -> None:
        self.beta, self.sigma, self.adaptive = beta, sigma, adaptive


class State(Struct):
    """The iterate x, the trial point w = x + τd, and the best output of a prox so far.

    It is the workspace that a loop, its line search and its direction share.
    """

    x: Point
    w: Point
    d: Floats
    Hd: Floats
    grad_T: Floats
    solution: Floats
    every: Ints  # the indices of all variables
    counts: Floats
    rule: Rule
    gamma: float
    ready: bool  # whether x has been evaluated
    iteration: int
    objective: float  # φ at the latest iterate
    best: float  # φ at `solution`
    least: float  # the least ‖R‖ so far
    idle: int  # iterations since φ or ‖R‖ last set a record
    target: float  # the loop stops once ‖R‖ is below this
    reduction: float  # if not 0, the next call first sets `target` to this share of ‖R‖
    momentum: float
    landing: float  # g(x + d), from a direction that knows it
    shortened: bool  # whether the last line search refused the full step

    def __init__(self, arena: Arena | None, n: int, counts: Floats, rule: Rule) -> None:
        self.x, self.w, self.every = Point(arena, n), Point(arena, n), counting(arena, n)
        self.d, self.Hd, self.grad_T = zeros(arena, n), zeros(arena, n), zeros(arena, n)
        self.solution, self.counts, self.rule = zeros(arena, n), counts, rule

    def start_at(self, x0: Vector, gamma: float) -> None:
        """Begin a run at a point."""
        copy(self.x.x, x0)
        copy(self.solution, x0)
        self.gamma, self.ready = gamma, False
        self.forget_progress()

    def forget_progress(self) -> None:
        """Begin a run on another problem, at the same point and with the same γ."""
        self.iteration = self.idle = 0
        self.objective = self.target = self.reduction = 0.0
        self.best = self.least = self.landing = math.inf
        self.momentum = 1.0


@apart
def state_in(arena: Arena, n: int, counts: Floats, rule: Rule) -> State:
    """Allocate a state for compiled code."""
    return State(arena, n, counts, rule)


class _AnyPoint(Point):
    x = grad = T = R = D = None  # type: ignore[assignment]


class _AnyState(State):
    """A state whose vectors are objects, which only an interpreted loop can take."""

    d = Hd = grad_T = solution = None  # type: ignore[assignment]


def new_state(
    x0: Vector,
    gamma: float,
    counts: Floats,
    rule: Rule,
    clone: Callable[[Vector], Vector] | None = None,
) -> State:
    """Allocate a state at x0; `clone` copies a vector that is not an array."""
    if clone is None:
        state = State(None, np.size(x0), counts, rule)
        state.start_at(x0, gamma)
        return state
    state = _AnyState(None, 0, counts, rule)
    state.x, state.w, state.gamma = _AnyPoint(None, 0), _AnyPoint(None, 0), gamma
    holders: list[tuple[Any, str]] = [(state, "d Hd grad_T solution")]
    for holder, names in [*holders, (state.x, "x grad T R D"), (state.w, "x grad T R D")]:
        for name in names.split():
            setattr(holder, name, clone(x0))
    state.forget_progress()
    return state
