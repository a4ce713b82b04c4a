"""The stopping test of a problem without a gap.

It depends on the point alone: not on the start, and not on the loop's γ, which may have collapsed
or be far too large. The residual is compared with the size of the terms that have to cancel in it:
the gradient, and how much the gradient changes when x changes by its own size.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import PROX
from .._base.jit import EPS, Array
from .._methods.envelope import evaluate
from .._run.first_step import first_gamma
from .pair import Pair

VANISHING = 1e-100  # a γ at which the prox only projects onto g's domain


def norm(v: Array) -> float:
    """Return ‖v‖₂, even where its square overflows or underflows."""
    top = float(np.abs(v).max(initial=0.0))
    return top * math.sqrt(np.square(v / top).sum()) if 0.0 < top < math.inf else top


def residual(pair: Pair, x: Array, grad: Array, gamma: float) -> tuple[Array, Array]:
    """Return R(x) and T(x). A step too short to change x still counts in R."""
    y, T = x - gamma * grad, np.empty(x.size)
    pair.g.prox(y, gamma, T)
    pair.counts[PROX] += 1
    hidden = EPS * np.abs(x) / gamma
    return np.where(x != T, (x - T) / gamma, np.clip((y - T) / gamma + grad, -hidden, hidden)), T


def _stretch(pair: Pair, f: Any, x: Array, grad: Array, v: Array, tol: float) -> Array:
    """Return about ∇²f·v, by a secant: beside a barrier, the tangent would let any x pass."""
    t, other = min(max(100 * tol, 1e-4), 0.1), np.empty(x.size)
    for step in (-t, t):
        if math.isfinite(evaluate(f, x + step * v, other, pair.counts) + norm(other)):
            return (other - grad) / t
    return np.zeros(x.size)


def stationarity(
    pair: Pair, f: Any, x: Array, grad: Array, floor: float, tol: float
) -> tuple[float, float]:
    """Return the residual's size, and a scale of at least `floor` to compare it with."""
    v = x - pair.anchor
    size = norm(v)
    if not size:  # x has no size to set γ by, and only a vanishing one is surely small enough
        R = residual(pair, x, grad, first_gamma(None, f, x, 0.0))[0]
        R = residual(pair, x, grad, VANISHING)[0] if R.any() else R
        return norm(R / pair.unit), floor
    stretch = _stretch(pair, f, x, grad, v, tol)
    # The test's own γ makes a step of the size of x, which rounding cannot swallow.
    least = max(norm(stretch), floor * float(np.max(pair.unit)))
    force = max(least, norm(grad)) or abs(pair.g.value(x)) / size or size
    R, T = residual(pair, x, grad, size / force)
    # A steep slope on an entry that g holds still says nothing about the others.
    grad_free = np.where(x != T, grad, 0.0)
    if 0.0 < (rest := max(least, norm(grad_free))) < 1e-3 * force:
        R = residual(pair, x, grad, size / max(rest, 1e-6 * force))[0]
    error = norm(R / pair.unit)
    scale = max(norm(stretch / pair.unit), norm(grad_free / pair.unit), floor)
    if not math.isfinite(error + scale):
        return math.inf, 0.0
    scale = scale or norm(grad / pair.unit)
    return max(error, EPS * scale), scale
