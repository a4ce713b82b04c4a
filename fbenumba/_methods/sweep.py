"""Algorithm 1 for one lam after another, without returning to Python."""

from __future__ import annotations

import math
from typing import Any

from .._base.jit import Array, generic, kernel, leaf
from .._base.vectors import combine, copy, dot
from .loops import descend
from .newton import STEPS
from .state import BEST, ENOUGH, FRESH, GAMMA, ITERATION, PAUSED, REACHED, REDUCTION, TIGHT, State


@leaf
def extrapolate(u: Array, earlier: Array, lams: tuple[float, float, float], start: Array) -> None:
    """Set `start` to a prediction for the last of three lams, and then `earlier` to u.

    The lasso's path is piecewise linear. No variable changes sign.
    """
    older, old, lam = lams
    lead = min((old - lam) / (older - old), 2.0) if old < older else 0.0
    for i in range(u.size):
        guess = u[i] + lead * (u[i] - earlier[i])
        start[i], earlier[i] = guess if guess * u[i] > 0.0 else 0.0, u[i]


@generic
def enough(tol: float, objective: float, u: Array, threshold: float) -> float:
    """Return a ‖R‖ at which the gap, a few times ‖R‖‖u‖ or else g·‖R‖/threshold, should pass."""
    size = math.sqrt(dot(u, u))
    return tol * objective / (10 * size) if size else tol * threshold


@generic
def set_penalty(g: Any, unit: Any, lam: float, l2: float) -> None:
    """Make g the multiple of a penalty whose lam and l2 are 1."""
    combine(g.lam, lam, unit.lam, 0.0, unit.lam)
    combine(g.l2, l2, unit.l2, 0.0, unit.l2)


@kernel
def sweep(
    terms: tuple[Any, Any, Any, State],
    unit: Any,
    lams: Array,
    l2s: Array,
    goal: tuple[float, float, float, int, int, int],
    earlier: Array,
    U: Array,
    record: Array,
) -> int:
    """Solve for lams[2:], which follow lams[:2], into the rows of U. Return how many were solved.

    `goal` has tol, the objective at ``state.solution``, the lam down to which that stays the
    solution, the first penalised variable, and the most iterations for a lam and Newton steps in
    all. A row of `record` gets the counts and the iterations.
    """
    f, g, direction, state = terms
    (tol, objective, top, first, iterations, steps), s, u = goal, state.scalars, state.solution
    for j in range(len(U)):
        set_penalty(g, unit, lams[j + 2], l2s[j + 2])
        gamma = s[GAMMA]
        copy(s, FRESH)
        s[GAMMA], s[REDUCTION] = gamma, TIGHT
        s[ENOUGH] = enough(tol, objective, u[first:], g.lam[-1])
        extrapolate(u, earlier, (lams[j], lams[j + 1], lams[j + 2]), state.x.x)
        reason = descend(f, g, direction, state, iterations) if lams[j + 2] < top else REACHED
        copy(U[j], u)
        copy(record[j][:-1], state.counts)
        record[j, -1], objective = s[ITERATION], min(s[BEST], objective)
        if reason == PAUSED or direction.scalars[STEPS] > steps:
            return j + 1
    return len(U)
