"""The iteration loops.

Each runs until iteration `until`, or until it has a reason to stop, and returns that reason.

A *direction* has ``propose(f, g, state)``, which sets ``state.d`` and returns how many steps along
it are worth trying; ``learn(state, tau)``, called after an accepted step; ``forget()``, called
when γ changes; and the field ``secant``, which says whether ``learn`` needs ∇φ_γ at x and w.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._base.counts import GRADIENT, VALUE
from .._base.jit import Array, generic, kernel, term
from .._base.vectors import Vector, combine, copy, dot
from .envelope import (
    SLACK,
    bends_little,
    decisive,
    envelope_gradient,
    evaluate,
    excess,
    forward_backward,
    gamma_holds,
    slack,
)
from .line_search import backtrack, wolfe
from .state import (
    BEST,
    DIVERGED,
    FBE,
    GAMMA,
    IDLE,
    ITERATION,
    LANDING,
    LEAST,
    MOMENTUM,
    NOISE,
    NORM,
    OBJECTIVE,
    PAUSED,
    REACHED,
    READY,
    REDUCTION,
    STALLED,
    TARGET,
    F,
    G,
    State,
)

_GO_ON = -1


@term
class NoDirection(NamedTuple):
    """τ = 0 at every step, which makes Algorithm 1 plain forward-backward splitting."""

    secant: bool = False

    def propose(self, f: Any, g: Any, state: State) -> int:
        return 0

    def learn(self, state: State, tau: float) -> None:
        pass

    def forget(self) -> None:
        pass


@generic
def _reason(s: Array, at: Array, until: int) -> int:
    """Say why to stop before the next iteration, if at all."""
    if not (math.isfinite(at[F]) and s[GAMMA] > 1e-290 and s[OBJECTIVE] > -1e290):
        return DIVERGED
    if s[REDUCTION] > 0.0 and math.isfinite(at[NORM]):
        s[TARGET] = s[REDUCTION] * at[NORM]
        s[REDUCTION] = s[IDLE] = 0.0
    elif s[ITERATION] > 0:
        # Above rounding, FISTA may go as long without a record as it took to get there.
        patience = 10.0 if at[NORM] <= 30 * at[NOISE] else max(50.0, s[ITERATION] - s[IDLE])
        if at[NORM] <= at[NOISE] or s[IDLE] > patience:
            return STALLED
        if at[NORM] <= s[TARGET]:
            return REACHED
    return PAUSED if s[ITERATION] >= until else _GO_ON


@generic
def _accept(s: Array, solution: Vector, T: Vector, objective: float, norm: float) -> None:
    """Count an iteration that led to T."""
    margin = SLACK * abs(objective)
    s[IDLE] = 0.0 if objective < s[BEST] - margin or norm < s[LEAST] else s[IDLE] + 1
    # Once φ is flat to rounding, only the residual tells points apart.
    if objective <= s[BEST] + (1e3 * margin if norm < s[LEAST] else 0.0):
        copy(solution, T)
        s[BEST] = objective
    s[OBJECTIVE], s[LEAST] = objective, min(norm, s[LEAST])
    s[ITERATION] += 1


@generic
def _lands(state: State) -> bool:
    """Say whether w itself passes the second test: φ(w) + βγ/2·‖R(x)‖² ≤ φ_γ(x).

    That is all the descent which the forward-backward step would be taken for.
    """
    s, at = state.scalars, state.x.at
    decrease = state.beta * s[GAMMA] / 2 * at[NORM] * at[NORM]
    return state.w.at[F] + s[LANDING] + decrease <= at[FBE] + slack(at)


@kernel
def descend(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run Algorithm 1, or Algorithm 2 if γ is not adaptive."""
    x, w, grad_T, s, counts = state.x, state.w, state.grad_T, state.scalars, state.counts
    if not s[READY]:
        x.at[F], s[READY] = evaluate(f, x.x, x.grad, counts), 1.0
        forward_backward(g, x, s[GAMMA], counts)
    while True:
        reason = _reason(s, x.at, until)
        if reason != _GO_ON:
            return reason
        gamma = s[GAMMA]
        trials = direction.propose(f, g, state) if math.isfinite(x.at[NORM]) else 0
        tau = backtrack(f, g, state, trials)
        p = w if tau > 0.0 else x
        if tau == 1.0 and _lands(state):
            point, gradient, level, objective = w.x, w.grad, w.at[F], w.at[F] + s[LANDING]
        else:
            secant, s[LANDING] = direction.secant and tau > 0.0, math.inf
            if secant and not f.quadratic:
                envelope_gradient(f, w, gamma, state.every)
            f_T = evaluate(f, p.T, grad_T, counts)
            if state.adaptive and not gamma_holds(p, f_T, grad_T, gamma, state.beta, f.quadratic):
                s[GAMMA] *= state.sigma
                direction.forget()
                if not f.quadratic:
                    f.value(x.x)  # so that the Hessian is the one at x again
                    counts[VALUE] += 1
                forward_backward(g, x, s[GAMMA], counts)
                continue
            if secant and f.quadratic:
                combine(w.D, 1.0, grad_T, -1.0, w.grad)  # = −γ∇²f·R
                combine(w.D, 1.0, w.R, 1.0, w.D)
            point, gradient, level, objective = p.T, grad_T, f_T, f_T + p.at[G]
        direction.learn(state, tau)
        copy(x.x, point)
        copy(x.grad, gradient)
        x.at[F] = level
        forward_backward(g, x, gamma, counts)
        _accept(s, state.solution, x.x, objective, x.at[NORM])


@kernel
def classical(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run a quasi-Newton method on φ_γ with a Wolfe search, and no forward-backward step."""
    x, w, s = state.x, state.w, state.scalars
    if not s[READY]:
        _restart(f, g, state)
        s[READY] = 1.0
    while True:
        reason = _reason(s, x.at, until)
        if reason != _GO_ON:
            return reason
        gamma = s[GAMMA]
        direction.steer(x.D, gamma, state.d)
        tau = wolfe(f, g, state)
        p = w if tau > 0.0 else x
        if f.quadratic:
            bend = p.at[NORM] * p.at[NORM] - dot(p.D, p.R)
            f_T = p.at[F] - gamma * (dot(p.grad, p.R) - bend / 2)
            holds = bends_little(p.at, bend, state.beta)
        else:
            f_T, holds = _test_on_values(f, p, state)
        if state.adaptive and not holds:
            s[GAMMA] *= state.sigma
            direction.forget()
            _restart(f, g, state)
            continue
        _accept(s, state.solution, p.T, f_T + p.at[G], p.at[NORM])
        if tau > 0.0:
            direction.learn(state, tau)
            copy(x.x, w.x)
            copy(x.grad, w.grad)
            copy(x.T, w.T)
            copy(x.R, w.R)
            copy(x.D, w.D)
            copy(x.at, w.at)
        else:  # the search failed, and a forward-backward step cannot
            direction.forget()
            copy(x.x, x.T)
            _restart(f, g, state)


@generic
def _restart(f: Any, g: Any, state: State) -> None:
    x, gamma = state.x, state.scalars[GAMMA]
    x.at[F] = evaluate(f, x.x, x.grad, state.counts)
    forward_backward(g, x, gamma, state.counts)
    if math.isfinite(x.at[NORM]):
        envelope_gradient(f, x, gamma, state.every)


@generic
def _test_on_values(f: Any, p: Any, state: State) -> tuple[float, bool]:
    """Return f(T) and whether γ holds at p, with no gradient where the values decide."""
    gamma = state.scalars[GAMMA]
    f_T = f.value(p.T)
    state.counts[VALUE] += 1
    if f.quadratic or not decisive(p.at, excess(p.at, f_T, gamma, state.beta)):
        f.gradient(p.T, state.grad_T)
        state.counts[GRADIENT] += 1
    return f_T, gamma_holds(p, f_T, state.grad_T, gamma, state.beta, f.quadratic)


@kernel
def accelerate(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run Fast FBS (FISTA). ``state.x`` is the extrapolated point, and ``state.w`` the last T."""
    y, last, grad_T, s, counts = state.x, state.w, state.grad_T, state.scalars, state.counts
    if not s[READY]:
        y.at[F], s[READY] = evaluate(f, y.x, y.grad, counts), 1.0
        forward_backward(g, y, s[GAMMA], counts)
    while True:
        reason = _reason(s, y.at, until)
        if reason != _GO_ON:
            return reason
        f_T, holds = _test_on_values(f, y, state)
        if state.adaptive and not holds:
            s[GAMMA] *= state.sigma
            forward_backward(g, y, s[GAMMA], counts)
            continue
        _accept(s, state.solution, y.T, f_T + y.at[G], y.at[NORM])
        t = s[MOMENTUM]
        s[MOMENTUM] = (1 + math.sqrt(1 + 4 * t * t)) / 2
        push = (t - 1) / s[MOMENTUM]
        combine(state.d, push, y.T, -push, last.x)
        combine(y.x, 1.0, y.T, 1.0, state.d)
        copy(last.x, y.T)
        if f.quadratic:
            combine(y.grad, 1 + push, grad_T, -push, last.grad)
            copy(last.grad, grad_T)
            y.at[F] = f_T + (dot(grad_T, state.d) + dot(y.grad, state.d)) / 2
        else:
            y.at[F] = evaluate(f, y.x, y.grad, counts)
            if not math.isfinite(y.at[F]):  # the momentum left f's domain
                copy(y.x, last.x)
                y.at[F], s[MOMENTUM] = evaluate(f, y.x, y.grad, counts), 1.0
        forward_backward(g, y, s[GAMMA], counts)
