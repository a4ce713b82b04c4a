"""The duality gap of loss(Ax) + g(x).

For any θ, with c = Aᵀθ, weak duality bounds the optimum below by −ℓ*(θ) − g*(−c). The gap to that
bound is summed here as two Fenchel–Young terms, each at least 0, so that a large offset in b never
has to cancel.
"""

from __future__ import annotations

import math
from typing import Any

from .._base.jit import Array, generic, leaf
from .._base.vectors import combine


@generic
def duality_gap(
    loss: Any,
    z: Array,
    theta: Array,
    objective: float,
    inner: float,
    g: Any,
    c: Array,
    rest: Any,
    c_rest: Any,
) -> float:
    """Return the gap at the best multiple of θ, before any allowance for rounding.

    `inner` is ⟨c, x⟩. `rest`, unless None, is the penalty on further variables, which are zero.
    """
    tight, loose = g.dual_scales(c)
    if rest:
        scales = rest.dual_scales(c_rest)
        tight, loose = min(tight, scales[0]), min(loose, scales[1])
    best = math.inf
    for s in (tight, loose):
        gap = objective + loss.dual_excess(z, theta, s) + s * inner + g.conjugate(c, s)
        if rest:
            gap += rest.conjugate(c_rest, s)
        best = gap if gap < best else best  # NaN never wins
        if tight == loose:
            break
    return max(best, 0.0)


@generic
def fixed_point_residual(
    g: Any, u: Array, gradient: Array, gamma: float, y: Array, R: Array
) -> None:
    """Set R = (u − T)/γ, in such a way that a step below one ulp is not lost."""
    combine(y, 1.0, u, -gamma, gradient)
    g.prox(y, gamma, R)
    for i in range(u.size):
        R[i] = (y[i] - R[i]) / gamma + gradient[i]


@leaf
def reach_of(u: Array, norm: Array) -> tuple[float, int]:
    """Return Σ|uᵢ|·normᵢ, and how many entries of u are not 0."""
    reach, nonzeros = 0.0, 0
    for i in range(u.size):
        reach, nonzeros = reach + abs(u[i]) * norm[i], nonzeros + (u[i] != 0.0)
    return reach, nonzeros
