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
from .._base.jit import generic, kernel, term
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
from .state import DIVERGED, PAUSED, REACHED, STALLED, Point, State

_GO_ON = -1
# Iterations without a record that end a run: when ‖R‖ is within this factor of its rounding; else.
_NEAR_ROUNDING, _BRIEF, _PATIENT = 30, 10, 50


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
def _reason(state: State, p: Point, until: int) -> int:
    """Say why to stop before the next iteration, if at all."""
    if not (math.isfinite(p.f) and state.gamma > 1e-290 and state.objective > -1e290):
        return DIVERGED
    if state.reduction > 0.0 and math.isfinite(p.norm):
        state.target = state.reduction * p.norm
        state.reduction, state.idle = 0.0, 0
    elif state.iteration > 0:
        # Above rounding, FISTA may go as long without a record as it took to get there.
        near_rounding = p.norm <= _NEAR_ROUNDING * p.noise
        patience = _BRIEF if near_rounding else max(_PATIENT, state.iteration - state.idle)
        if p.norm <= p.noise or state.idle > patience:
            return STALLED
        if p.norm <= state.target:
            return REACHED
    return PAUSED if state.iteration >= until else _GO_ON


@generic
def _accept(state: State, T: Vector, objective: float, norm: float) -> None:
    """Count an iteration that led to T."""
    margin = SLACK * abs(objective)
    state.idle = 0 if objective < state.best - margin or norm < state.least else state.idle + 1
    # Once φ is flat to rounding, only the residual tells points apart.
    if objective <= state.best + (1e3 * margin if norm < state.least else 0.0):
        copy(state.solution, T)
        state.best = objective
    state.objective, state.least = objective, min(norm, state.least)
    state.iteration += 1


@generic
def _lands(state: State) -> bool:
    """Say whether w itself passes the second test: φ(w) + βγ/2·‖R(x)‖² ≤ φ_γ(x).

    That is all the descent which the forward-backward step would be taken for.
    """
    p = state.x
    decrease = state.rule.beta * state.gamma / 2 * p.norm * p.norm
    return state.w.f + state.landing + decrease <= p.fbe + slack(p)


@kernel
def descend(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run Algorithm 1, or Algorithm 2 if γ is not adaptive."""
    x, w, grad_T, counts = state.x, state.w, state.grad_T, state.counts
    if not state.ready:
        x.f, state.ready = evaluate(f, x.x, x.grad, counts), True
        forward_backward(g, x, state.gamma, counts)
    while True:
        reason = _reason(state, x, until)
        if reason != _GO_ON:
            return reason
        gamma = state.gamma
        trials = direction.propose(f, g, state) if math.isfinite(x.norm) else 0
        tau = backtrack(f, g, state, trials)
        p, state.shortened = w if tau > 0.0 else x, trials > 0 and tau < 1.0
        if tau == 1.0 and _lands(state):
            point, gradient, level, objective = w.x, w.grad, w.f, w.f + state.landing
        else:
            secant, state.landing = direction.secant and tau > 0.0, math.inf
            if secant and not f.quadratic:
                envelope_gradient(f, w, gamma, state.every)
            f_T = evaluate(f, p.T, grad_T, counts)
            if state.rule.adaptive and not gamma_holds(
                p, f_T, grad_T, gamma, state.rule.beta, f.quadratic
            ):
                state.gamma *= state.rule.sigma
                direction.forget()
                if not f.quadratic:
                    f.value(x.x)  # so that the Hessian is the one at x again
                    counts[VALUE] += 1
                forward_backward(g, x, state.gamma, counts)
                continue
            if secant and f.quadratic:
                combine(w.D, 1.0, grad_T, -1.0, w.grad)  # = −γ∇²f·R
                combine(w.D, 1.0, w.R, 1.0, w.D)
            point, gradient, level, objective = p.T, grad_T, f_T, f_T + p.g
        direction.learn(state, tau)
        copy(x.x, point)
        copy(x.grad, gradient)
        x.f = level
        forward_backward(g, x, gamma, counts)
        _accept(state, x.x, objective, x.norm)


@kernel
def classical(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run a quasi-Newton method on φ_γ with a Wolfe search, and no forward-backward step."""
    x, w = state.x, state.w
    if not state.ready:
        _restart(f, g, state)
        state.ready = True
    while True:
        reason = _reason(state, x, until)
        if reason != _GO_ON:
            return reason
        gamma = state.gamma
        direction.steer(x.D, gamma, state.d)
        tau = wolfe(f, g, state)
        p = w if tau > 0.0 else x
        if f.quadratic:
            bend = p.norm * p.norm - dot(p.D, p.R)
            f_T = p.f - gamma * (dot(p.grad, p.R) - bend / 2)
            holds = bends_little(p, bend, state.rule.beta)
        else:
            f_T, holds = _test_on_values(f, p, state)
        if state.rule.adaptive and not holds:
            state.gamma *= state.rule.sigma
            direction.forget()
            _restart(f, g, state)
            continue
        _accept(state, p.T, f_T + p.g, p.norm)
        if tau > 0.0:
            direction.learn(state, tau)
            copy(x.x, w.x)
            copy(x.grad, w.grad)
            copy(x.T, w.T)
            copy(x.R, w.R)
            copy(x.D, w.D)
            x.f, x.g, x.fbe, x.norm, x.noise = w.f, w.g, w.fbe, w.norm, w.noise
        else:  # the search failed, and a forward-backward step cannot
            direction.forget()
            copy(x.x, x.T)
            _restart(f, g, state)


@generic
def _restart(f: Any, g: Any, state: State) -> None:
    x, gamma = state.x, state.gamma
    x.f = evaluate(f, x.x, x.grad, state.counts)
    forward_backward(g, x, gamma, state.counts)
    if math.isfinite(x.norm):
        envelope_gradient(f, x, gamma, state.every)


@generic
def _test_on_values(f: Any, p: Any, state: State) -> tuple[float, bool]:
    """Return f(T) and whether γ holds at p, with no gradient where the values decide."""
    gamma = state.gamma
    f_T = f.value(p.T)
    state.counts[VALUE] += 1
    if f.quadratic or not decisive(p, excess(p, f_T, gamma, state.rule.beta)):
        f.gradient(p.T, state.grad_T)
        state.counts[GRADIENT] += 1
    return f_T, gamma_holds(p, f_T, state.grad_T, gamma, state.rule.beta, f.quadratic)


@kernel
def accelerate(f: Any, g: Any, direction: Any, state: State, until: int) -> int:
    """Run Fast FBS (FISTA). ``state.x`` is the extrapolated point, and ``state.w`` the last T."""
    y, last, grad_T, counts = state.x, state.w, state.grad_T, state.counts
    if not state.ready:
        y.f, state.ready = evaluate(f, y.x, y.grad, counts), True
        forward_backward(g, y, state.gamma, counts)
    while True:
        reason = _reason(state, y, until)
        if reason != _GO_ON:
            return reason
        f_T, holds = _test_on_values(f, y, state)
        if state.rule.adaptive and not holds:
            state.gamma *= state.rule.sigma
            forward_backward(g, y, state.gamma, counts)
            continue
        _accept(state, y.T, f_T + y.g, y.norm)
        t = state.momentum
        state.momentum = (1 + math.sqrt(1 + 4 * t * t)) / 2
        push = (t - 1) / state.momentum
        combine(state.d, push, y.T, -push, last.x)
        combine(y.x, 1.0, y.T, 1.0, state.d)
        copy(last.x, y.T)
        if f.quadratic:
            combine(y.grad, 1 + push, grad_T, -push, last.grad)
            copy(last.grad, grad_T)
            y.f = f_T + (dot(grad_T, state.d) + dot(y.grad, state.d)) / 2
        else:
            y.f = evaluate(f, y.x, y.grad, counts)
            if not math.isfinite(y.f):  # the momentum left f's domain
                copy(y.x, last.x)
                y.f, state.momentum = evaluate(f, y.x, y.grad, counts), 1.0
        forward_backward(g, y, state.gamma, counts)
