"""Line searches on the envelope. Each leaves its accepted point in ``state.w``."""

from __future__ import annotations

import math
from typing import Any

from .._base.jit import generic
from .._base.vectors import combine, dot
from .envelope import envelope_gradient, evaluate, forward_backward, slack
from .state import State

MAX_TRIALS = 30
ARMIJO, CURVATURE = 1e-4, 0.9
# Where f grows like an exponential, φ_γ plunges far from x, and the test on γ there would shrink γ
# beyond use. So a trial may raise f only by this multiple of the size of f and g at x.
MOST_RISE = 100.0


@generic
def trial(f: Any, g: Any, state: State, tau: float, first: bool) -> None:
    """Evaluate the envelope at w = x + τd. For quadratic f only the first trial costs products."""
    x, w, d, Hd = state.x, state.w, state.d, state.Hd
    combine(w.x, 1.0, x.x, tau, d)
    if f.quadratic:
        if first:
            f.hessian_vector(x.x, state.every, d, Hd)
        combine(w.grad, 1.0, x.grad, tau, Hd)
        w.f = x.f + tau * (dot(x.grad, d) + dot(w.grad, d)) / 2
    else:
        w.f = evaluate(f, w.x, w.grad, state.counts)
    forward_backward(g, w, state.gamma, state.counts)


@generic
def backtrack(f: Any, g: Any, state: State, trials: int) -> float:
    """Return the first τ of 1, ½, ¼, … with φ_γ(x + τd) ≤ φ_γ(x), or else 0."""
    level = state.x.fbe + slack(state.x)
    size = abs(state.x.f) + abs(state.x.g) + abs(level)
    tau, ceiling = 1.0, math.inf if f.quadratic else state.x.f + MOST_RISE * size
    for k in range(trials):
        trial(f, g, state, tau, k == 0)
        if -math.inf < state.w.fbe <= level and state.w.f <= ceiling:
            return tau
        tau /= 2
    return 0.0


@generic
def wolfe(f: Any, g: Any, state: State) -> float:
    """Return a τ that meets the weak Wolfe conditions, by doubling and bisection, or else 0."""
    x, w, d = state.x, state.w, state.d
    slope = dot(x.D, d)
    if not slope < 0.0:
        return 0.0
    low, high, tau = 0.0, math.inf, 1.0
    for k in range(2 * MAX_TRIALS):
        trial(f, g, state, tau, k == 0)
        if -math.inf < w.fbe <= x.fbe + ARMIJO * tau * slope + slack(x):
            envelope_gradient(f, w, state.gamma, state.every)
            if dot(w.D, d) >= CURVATURE * slope:
                return tau
            low = tau
        else:
            high = tau
        tau = 2 * tau if high == math.inf else (low + high) / 2
    return 0.0
