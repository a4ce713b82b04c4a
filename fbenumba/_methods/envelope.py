"""The forward-backward envelope φ_γ, its gradient, and the test on γ."""

from __future__ import annotations

import math
from typing import Any

from .._base.counts import GRADIENT, PROX, VALUE
from .._base.jit import EPS, Array, generic, vector_kernel
from .._base.vectors import Vector, combine, dot
from .state import Point

# Values that differ by less than this share of their size are taken as equal.
SLACK = 8 * EPS


def _residual_of_objects(
    x: Vector, T: Vector, grad: Vector, gamma: float, R: Vector
) -> tuple[float, float, float]:
    combine(R, 1 / gamma, x, -1 / gamma, T)
    return dot(R, R), dot(grad, R), dot(x, x) / gamma / gamma + dot(grad, grad)


@vector_kernel(_residual_of_objects)
def residual(
    x: Vector, T: Vector, grad: Vector, gamma: float, R: Vector
) -> tuple[float, float, float]:
    """Set R = (x − T)/γ. Return ‖R‖², ⟨∇f, R⟩, and the squared size of what R was made from."""
    squares = slope = size = 0.0
    inverse = 1 / gamma
    for i in range(x.size):
        R[i] = r = (x[i] - T[i]) * inverse
        squares += r * r
        slope += grad[i] * r
        scaled = x[i] * inverse
        size += scaled * scaled + grad[i] * grad[i]
    return squares, slope, size


@generic
def evaluate(f: Any, x: Vector, grad: Vector, counts: Array) -> float:
    """Return f(x), and where that is finite set grad = ∇f(x)."""
    value = f.value(x)
    counts[VALUE] += 1
    if math.isfinite(value):
        f.gradient(x, grad)
        counts[GRADIENT] += 1
    return value


@generic
def forward_backward(g: Any, p: Point, gamma: float, counts: Array) -> None:
    """Find T, R and φ_γ at a point whose f and ∇f are known."""
    if not math.isfinite(p.f):
        p.fbe = p.norm = math.nan
        return
    combine(p.R, 1.0, p.x, -gamma, p.grad)
    p.g = g.prox(p.R, gamma, p.T)
    counts[PROX] += 1
    squares, slope, size = residual(p.x, p.T, p.grad, gamma, p.R)
    p.fbe = p.f + p.g - gamma * (slope - squares / 2)
    p.norm, p.noise = math.sqrt(abs(squares)), EPS * math.sqrt(size)


@generic
def envelope_gradient(f: Any, p: Point, gamma: float, every: Array) -> None:
    """Set D = (I − γ∇²f)R."""
    f.hessian_vector(p.x, every, p.R, p.D)
    combine(p.D, 1.0, p.R, -gamma, p.D)


@generic
def slack(p: Point) -> float:
    """Return the rounding error to expect in φ_γ at a point."""
    return SLACK * (abs(p.f) + abs(p.g))


@generic
def excess(p: Point, f_T: float, gamma: float, beta: float) -> float:
    """Return φ(T) + βγ/2·‖R‖² − φ_γ(x), which the test on γ requires to be at most 0."""
    return f_T + p.g + beta * gamma / 2 * p.norm * p.norm - p.fbe


@generic
def decisive(p: Point, excess: float) -> bool:
    """Say whether the sign of `excess` can be trusted, whatever cancelled inside f."""
    return not abs(excess) <= 1e-9 * (abs(p.f) + abs(p.g))


@generic
def bends_little(p: Point, bend: float, beta: float) -> bool:
    """Make the test on γ with gradients, given bend = ⟨∇f(x) − ∇f(T), R⟩.

    For quadratic f this is the same test, and for others the same to second order. It stays
    meaningful down to rounding in R, where the test on values gives out at its square root.
    """
    return bend <= p.norm * ((1 - beta) * p.norm + 16 * p.noise)


@generic
def gamma_holds(
    p: Point, f_T: float, grad_T: Vector, gamma: float, beta: float, quadratic: bool
) -> bool:
    """Make Algorithm 1's test on γ at p, given f at T and, unless it is `decisive`, ∇f."""
    over = excess(p, f_T, gamma, beta)
    if not math.isfinite(over):
        return False
    if not quadratic and decisive(p, over):
        return over <= 0.0
    return bends_little(p, dot(p.grad, p.R) - dot(grad_T, p.R), beta)
