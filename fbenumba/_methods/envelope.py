"""The forward-backward envelope φ_γ, its gradient, and the test on γ."""

from __future__ import annotations

import math
from typing import Any

from .._base.counts import GRADIENT, PROX, VALUE
from .._base.jit import EPS, Array, generic, vector_kernel
from .._base.vectors import Vector, combine, dot
from .state import FBE, NOISE, NORM, F, G, Point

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
    at = p.at
    if not math.isfinite(at[F]):
        at[FBE] = at[NORM] = math.nan
        return
    combine(p.R, 1.0, p.x, -gamma, p.grad)
    at[G] = g.prox(p.R, gamma, p.T)
    counts[PROX] += 1
    squares, slope, size = residual(p.x, p.T, p.grad, gamma, p.R)
    at[FBE] = at[F] + at[G] - gamma * (slope - squares / 2)
    at[NORM], at[NOISE] = math.sqrt(abs(squares)), EPS * math.sqrt(size)


@generic
def envelope_gradient(f: Any, p: Point, gamma: float, every: Array) -> None:
    """Set D = (I − γ∇²f)R."""
    f.hessian_vector(p.x, every, p.R, p.D)
    combine(p.D, 1.0, p.R, -gamma, p.D)


@generic
def slack(at: Array) -> float:
    """Return the rounding error to expect in φ_γ at a point."""
    return SLACK * (abs(at[F]) + abs(at[G]))


@generic
def excess(at: Array, f_T: float, gamma: float, beta: float) -> float:
    """Return φ(T) + βγ/2·‖R‖² − φ_γ(x), which the test on γ requires to be at most 0."""
    return f_T + at[G] + beta * gamma / 2 * at[NORM] * at[NORM] - at[FBE]


@generic
def decisive(at: Array, excess: float) -> bool:
    """Say whether the sign of `excess` can be trusted, whatever cancelled inside f."""
    return not abs(excess) <= 1e-9 * (abs(at[F]) + abs(at[G]))


@generic
def bends_little(at: Array, bend: float, beta: float) -> bool:
    """Make the test on γ with gradients, given bend = ⟨∇f(x) − ∇f(T), R⟩.

    For quadratic f this is the same test, and for others the same to second order. It stays
    meaningful down to rounding in R, where the test on values gives out at its square root.
    """
    return bend <= at[NORM] * ((1 - beta) * at[NORM] + 16 * at[NOISE])


@generic
def gamma_holds(
    p: Point, f_T: float, grad_T: Vector, gamma: float, beta: float, quadratic: bool
) -> bool:
    """Make Algorithm 1's test on γ at p, given f at T and, unless it is `decisive`, ∇f."""
    over = excess(p.at, f_T, gamma, beta)
    if not math.isfinite(over):
        return False
    if not quadratic and decisive(p.at, over):
        return over <= 0.0
    return bends_little(p.at, dot(p.grad, p.R) - dot(grad_T, p.R), beta)
