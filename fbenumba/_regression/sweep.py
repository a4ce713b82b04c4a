"""Algorithm 1 on a working set, for one lam after another, without returning to Python.

The sweep only estimates each gap, on the working set and from its copies of the data. The
certificate is measured afterwards, on A.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import NAMES
from .._base.jit import Array, generic, kernel, leaf, source, term
from .._base.vectors import combine, copy, dot
from .._methods import state as st
from .._methods.envelope import evaluate, forward_backward
from .._methods.loops import descend
from .._methods.newton import ALLOWED, CURVATURE, GRADIENT, STEPS, Newton
from .._methods.state import FRESH, GAMMA, ITERATION, LANDING, NORM, PAUSED, READY, TARGET, F, State
from .gap import duality_gap

_descend = generic(source(descend))  # compiled or interpreted, as the sweep is

FINISHED, STALE = 10, 11  # why a sweep returned, besides PAUSED

# Columns of Plan.table. The caller sets the first six: a point is done when its estimated gap is
# TOL times the objective, or ‖R‖ is down to ENOUGH, or to REDUCTION times its first value, or
# after LIMIT iterations. The sweep sets the rest.
LAM, L2, TOL, ENOUGH, REDUCTION, LIMIT, N_ITER, REASON, HAS_THETA, COUNTS = range(10)

(  # Places in Plan.at.
    POINT,  # the row of `table` in hand
    BEGUN,  # whether its penalty is in place
    LATEST_LAM,  # the lam of the solution that `state` holds, or NaN
    EARLIER_LAM,  # and that of the one in `trend`
    PREDICTED,  # whether `trend` holds a prediction that no step has used
    LAST_GAP,
    DEBT,  # iterations spent for want of a better curvature
    PRICE,  # the debt at which to ask for one
    N_FREE,  # the unpenalised variables, which come first
) = range(9)
# Rows of Plan.trend: the earlier solution and its gradient, their predicted changes, and scratch.
_X, _GRAD, _MOVE, _CHANGE, _C = range(5)


@term
class Plan(NamedTuple):
    """The points to solve, and their solutions, gradients and Newton dual points."""

    table: Array
    U: Array
    gradients: Array
    thetas: Array
    trend: Array
    at: Array


@term
class Rows(NamedTuple):
    """What a Newton dual point is made of. Without a stale Gram matrix the arrays are empty.

    The model is anchored at some z and slope, and its Hessian is that of the loss `stale`.
    """

    stale: Any
    earlier_z: Array
    earlier_slope: Array
    z: Array
    slope: Array
    diagonal: bool  # whether the rows can be changed one by one


@term
class Misfit(NamedTuple):
    """A stand-in for a loss of this size, whose dual is taken to be that of least squares."""

    level: float

    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        return self.level * s * (s - 2)


@leaf
def _extrapolate(now: Array, earlier: Array, lead: float, base: float, out: Array) -> None:
    """Set out = base·now + lead·(now − earlier), and then earlier = now."""
    for i in range(out.size):
        out[i] = base * now[i] + (lead * (now[i] - earlier[i]) if lead else 0.0)
        earlier[i] = now[i]


@leaf
def _confine(
    theta: Array, base: Array, slope: Array, curvature: Array, room: float
) -> tuple[float, float]:
    """Add `base` to θ, but stay within room × curvature of the slope.

    Return the norm cut off, and to second order the loss's part of the gap at θ.
    A row whose curvature has died away would leave the conjugate's domain, over next to nothing.
    """
    squares = excess = 0.0
    for i in range(theta.size):
        wanted, most = theta[i] + base[i] - slope[i], room * curvature[i]
        change = most if wanted > most else -most if wanted < -most else wanted
        theta[i] = slope[i] + change
        squares += (wanted - change) * (wanted - change)
        excess += change * change / (curvature[i] + 1e-300)
    return math.sqrt(squares), excess / 2


@generic
def _begin(f: Any, g: Any, base: Any, state: State, plan: Plan, rows: Rows | None) -> None:
    """Turn to the next lam, and predict how far the solution will move."""
    x, s, at, trend = state.x, state.scalars, plan.at, plan.trend
    point = plan.table[int(at[POINT])]
    if not s[READY]:
        if at[EARLIER_LAM] > at[LATEST_LAM]:
            evaluate(f, trend[_X], trend[_GRAD], state.counts)
            if rows is not None:
                copy(rows.earlier_z, f.z)
                copy(rows.earlier_slope, f.loss.slope)
        x.at[F] = evaluate(f, x.x, x.grad, state.counts)
    gamma = s[GAMMA]
    copy(s, FRESH)
    s[GAMMA], s[READY] = gamma, 1.0
    g.weigh(base, point[LAM], point[L2])
    forward_backward(g, x, gamma, state.counts)
    point[ENOUGH] = max(point[ENOUGH], point[REDUCTION] * x.at[NORM])
    lam, latest, earlier, lead = point[LAM], at[LATEST_LAM], at[EARLIER_LAM], 0.0
    if 0.0 < lam < latest < earlier:
        # A lasso's path is linear in lam, and that of a log link more nearly so in log lam.
        linear = (latest - lam) / (earlier - latest)
        lead = linear if f.quadratic else math.log(latest / lam) / math.log(earlier / latest)
        lead = lead if lead < 3.0 else 0.0
    if lam != latest:
        _extrapolate(x.x, trend[_X], lead, 0.0, trend[_MOVE])
        _extrapolate(x.grad, trend[_GRAD], lead, 0.0, trend[_CHANGE])
        if rows is not None:
            _extrapolate(f.z, rows.earlier_z, lead, 1.0, rows.z)
            _extrapolate(f.loss.slope, rows.earlier_slope, lead, 1.0, rows.slope)
        at[EARLIER_LAM], at[LATEST_LAM] = latest, lam
    at[BEGUN], at[PREDICTED], at[LAST_GAP], point[REASON] = 1.0, lead > 0.0, math.inf, PAUSED


@generic
def _estimate(g: Any, state: State, gradient: Array, objective: float, plan: Plan) -> float:
    """Estimate the gap at a dual point whose products with the columns are `gradient`."""
    x, c, free = state.x, plan.trend[_C], int(plan.at[N_FREE])
    copy(c, gradient)
    for i in range(free):
        c[i] = 0.0
    return duality_gap(Misfit(x.at[F]), c, c, objective, dot(c, x.x), g, c, None, None)


@generic
def _gap(f: Any, g: Any, direction: Newton, state: State, plan: Plan, rows: Rows | None) -> float:
    """Estimate the gap over the objective, and keep the Newton dual point if that is better."""
    x, i, free = state.x, int(plan.at[POINT]), int(plan.at[N_FREE])
    point, objective = plan.table[i], x.at[F] + g.value(x.x)
    # Making the dual point orthogonal to the free columns moves its other products as much.
    tilt = math.sqrt(dot(x.R[:free], x.R[:free]))
    reach = (
        math.sqrt(dot(x.x[free:], x.x[free:])) + tilt / direction.scalars[CURVATURE]
        if tilt
        else 0.0
    )
    gap = _estimate(g, state, x.grad, objective, plan) + tilt * reach
    point[HAS_THETA], goal = 0.0, point[TOL] * objective
    if rows is not None:  # noqa: SIM102 (Numba prunes this branch only if it stands alone)
        if rows.z.size and state.scalars[LANDING] < math.inf and gap > goal:
            second = _estimate(g, state, direction.work[GRADIENT], objective, plan)
            if second <= goal:
                theta = plan.thetas[i]
                combine(theta, 1.0, f.z, -1.0, rows.z)
                rows.stale.bend(theta)
                room = 0.9 if rows.diagonal else math.inf
                cut, excess = _confine(theta, rows.slope, f.loss.slope, f.loss.curvature, room)
                if not rows.diagonal:
                    excess = x.at[F] + f.loss.dual_excess(f.z, theta, 1.0)
                second += cut * math.sqrt(dot(x.x[free:], x.x[free:])) + excess
                if second < gap:
                    gap, point[HAS_THETA] = second, 1.0
    return gap / objective if gap > 0.0 else gap


@generic
def _record(state: State, plan: Plan) -> None:
    i = int(plan.at[POINT])
    point, diverged = plan.table[i], plan.table[i, REASON] == st.DIVERGED
    copy(plan.U[i], state.solution if diverged else state.x.x)
    copy(plan.gradients[i], state.x.grad)
    for k in range(state.counts.size):
        point[COUNTS + k], state.counts[k] = state.counts[k], 0.0
    plan.at[POINT], plan.at[BEGUN] = i + 1, 0.0


@kernel
def sweep(
    f: Any,
    g: Any,
    base: Any,
    direction: Newton,
    state: State,
    plan: Plan,
    rows: Rows | None,
    iterations: int,
) -> int:
    """Work through the plan, for so many iterations at most, and return the reason to stop."""
    x, s, at = state.x, state.scalars, plan.at
    while at[POINT] < len(plan.table):
        if not at[BEGUN]:
            _begin(f, g, base, state, plan, rows)
        point, norm = plan.table[int(at[POINT])], x.at[NORM]
        gap = _gap(f, g, direction, state, plan, rows)
        stopped = point[REASON] >= st.STALLED or point[N_ITER] >= point[LIMIT]
        if stopped or (gap <= point[TOL] and point[TOL] > 0.0) or norm <= point[ENOUGH]:
            _record(state, plan)
            continue
        stale = direction.factor.order.size > 0 and not f.quadratic
        gap = gap if point[TOL] > 0.0 else norm  # with nothing penalised it shows no progress
        if stale and point[N_ITER] and gap != at[LAST_GAP]:
            # A second iteration is often needed even with a fresh matrix.
            at[DEBT] += 0.3 if point[N_ITER] == 1 else 1.0 if gap < 0.5 * at[LAST_GAP] else 3.0
        at[LAST_GAP] = gap
        if (at[DEBT] if stale else direction.scalars[STEPS]) >= at[PRICE]:
            return STALE
        if at[PREDICTED]:
            direction.predict(f, g, state, plan.trend[_MOVE], plan.trend[_CHANGE])
        elif rows is not None:
            copy(rows.z, f.z)
            copy(rows.slope, f.loss.slope)
        # The gap is about 2‖R‖‖x‖.
        size = math.sqrt(dot(x.x[int(at[N_FREE]) :], x.x[int(at[N_FREE]) :])) + s[GAMMA] * norm
        wanted = min(point[TOL] * (x.at[F] + x.at[st.G]) / (4 * size), norm * point[TOL] / gap / 2)
        s[TARGET] = max(wanted if wanted > 0.0 else 0.0, point[ENOUGH] / 2)
        if direction.factor.order.size:  # a limit on iterations is one on work
            direction.scalars[ALLOWED] = min(direction.most, point[LIMIT] - point[N_ITER])
        gamma, at[PREDICTED] = s[GAMMA], 0.0
        reason = _descend(f, g, direction, state, int(s[ITERATION]) + 1)
        s[LANDING] = s[LANDING] if s[GAMMA] == gamma else math.inf
        taken = int(s[ITERATION] - point[N_ITER])
        point[N_ITER], point[REASON] = s[ITERATION], reason if taken else max(reason, st.STALLED)
        iterations -= taken
        if iterations <= 0:
            return PAUSED
    return FINISHED


def new_table(lams: Array) -> Array:
    """Allocate `Plan.table` for some rows (lam, l2)."""
    table = np.zeros((len(lams), COUNTS + len(NAMES)))
    table[:, : L2 + 1] = lams
    return table


def new_trend(earlier: Array) -> Array:
    """Allocate `Plan.trend`, given the solution before the latest."""
    trend = np.zeros((_C + 1, earlier.size))
    trend[_X] = earlier
    return trend
