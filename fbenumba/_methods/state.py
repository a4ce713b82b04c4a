"""Everything that a loop needs in order to stop, and later go on as if it had not."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.jit import Array, term
from .._base.vectors import Vector

# Places in Point.at: f(x), g(T), φ_γ(x), ‖R‖, and the rounding error to expect in ‖R‖.
F, G, FBE, NORM, NOISE = range(5)

# Places in State.scalars.
(
    GAMMA,
    ITERATION,
    OBJECTIVE,  # φ at the latest iterate
    BEST,  # φ at State.solution
    LEAST,  # the least ‖R‖ so far
    IDLE,  # iterations since φ or ‖R‖ last set a record
    TARGET,  # the loop stops once ‖R‖ is below this
    REDUCTION,  # if not 0, the next call first sets TARGET to this share of ‖R‖
    MOMENTUM,
    LANDING,  # g(x + d), from a direction that knows it
    READY,  # whether State.x has been evaluated
) = range(11)

FRESH = np.zeros(READY + 1)
FRESH[[BEST, LEAST, MOMENTUM, LANDING]] = np.inf, np.inf, 1.0, np.inf

# Why a loop returned.
PAUSED, REACHED, STALLED, DIVERGED = range(4)


@term
class Point(NamedTuple):
    """A point x with ∇f(x), T(x), R(x), D = ∇φ_γ(x), and the scalars that go with them."""

    x: Vector
    grad: Vector
    T: Vector
    R: Vector
    D: Vector
    at: Array


@term
class State(NamedTuple):
    """The iterate x, the trial point w = x + τd, and the best output of a prox so far."""

    x: Point
    w: Point
    d: Vector
    Hd: Vector
    grad_T: Vector
    solution: Vector
    every: Array  # the indices of all variables
    scalars: Array
    counts: Array
    beta: float
    sigma: float
    adaptive: bool


def new_state(
    x0: Vector,
    gamma: float,
    counts: Array,
    beta: float,
    sigma: float,
    adaptive: bool,
    clone: Callable[[Vector], Vector] | None = None,
) -> State:
    """Allocate the workspace; `clone` copies a vector that is not an array."""
    if clone is None:
        vectors, every = list(np.zeros((14, x0.size))), np.arange(x0.size)
        vectors[0][:] = vectors[13][:] = x0
    else:
        vectors, every = [clone(x0) for _ in range(14)], np.arange(0)
    scalars = FRESH.copy()
    scalars[GAMMA] = gamma
    x, w = Point._make([*vectors[:5], np.zeros(5)]), Point._make([*vectors[5:10], np.zeros(5)])
    return State._make([x, w, *vectors[10:], every, scalars, counts, beta, sigma, adaptive])
