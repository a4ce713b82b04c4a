"""The duality gap of loss(Ax) + g(x).

For any θ, with c = Aᵀθ, weak duality bounds the optimum below by −ℓ*(θ) − g*(−c). The gap to that
bound is summed here as two Fenchel–Young terms, each at least 0, so that a large offset in b never
has to cancel. A penalty provides ``dual_scales(c)``, two factors s ≤ 1 worth trying that put −sc in
the domain of g*, and ``conjugate(c, s)``, which is g*(−sc) for such a factor.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.jit import EPS, Array, generic, kernel
from .._base.vectors import combine, dot, total
from .._methods.sweep import set_penalty
from ..penalties._l1 import L1Norm

NO_REST = L1Norm(np.empty(0), np.empty(0), 0), np.empty(0)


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
    if rest is not None:
        scales = rest.dual_scales(c_rest)
        tight, loose = min(tight, scales[0]), min(loose, scales[1])
    best = math.inf
    for s in (tight, loose):
        gap = objective + loss.dual_excess(z, theta, s) + s * inner + g.conjugate(c, s)
        if rest is not None:
            gap += rest.conjugate(c_rest, s)
        best = gap if gap < best else best  # NaN never wins
        if tight == loose:
            break
    return max(best, 0.0)


@kernel
def certify(
    loss: Any,
    z: Array,
    theta: Array,
    f: float,
    g: Any,
    u: Array,
    c: Array,
    norm: Array,
    rest: Any,
    c_rest: Any,
) -> tuple[float, float]:
    """Return the objective and the gap, given the loss f at z = Au and the norms of the columns."""
    objective = f + g.value(u)
    gap = duality_gap(loss, z, theta, objective, dot(c, u), g, c, rest, c_rest)
    # Allow for rounding, which is mostly that of Ax and Aᵀθ.
    terms = math.sqrt(dot(z, z))
    for i in range(u.size):
        terms += abs(u[i]) * norm[i]
    gap += EPS * (8 * objective + math.sqrt(dot(theta, theta)) * terms)
    # The losses are never negative, so the objective itself is a bound too.
    return objective, gap if gap < objective else objective


@kernel
def _step(
    g: Any,
    u: Array,
    gradient: Array,
    gamma: float,
    scale: Array,
    mean: Array,
    first: int,
    work: Array,
) -> float:
    """Set work[0] = (u − T)/γ, in such a way that a step below one ulp is not lost."""
    R, y = work[0], work[1]
    combine(y, 1.0, u, -gamma, gradient)
    g.prox(y, gamma, R)
    combine(y, 1.0, y, -1.0, R)
    combine(R, 1 / gamma, y, 1.0, gradient)
    lead = R[0] / scale[0] if first else 0.0
    squares = lead * lead
    for i in range(first, u.size):
        value = R[i] / scale[i] + mean[i] * lead
        squares += value * value
    return math.sqrt(squares)


def step_residual(
    g: Any, u: Array, gradient: Array, gamma: float, scale: Array, mean: Array, first: int
) -> tuple[Array, float]:
    """Return R in a working set's variables, and its norm in the user's."""
    work = np.empty((2, u.size))
    return work[0], _step(g, u, gradient, gamma, scale, mean, first, work)


@kernel
def certify_rows(
    loss: Any,
    Z: Array,
    Theta: Array,
    U: Array,
    C: Array,
    columns: Any,
    penalties: Any,
    work: Array,
    out: Array,
) -> None:
    """Put the objective, gap and ‖R‖ of several least-squares points into the rows of `out`.

    Their θ must be feasible outside the working set. C is overwritten.
    """
    (norm, scale, mean, first), (g, unit, lams, l2s, gamma) = columns, penalties
    for j in range(len(U)):
        set_penalty(g, unit, lams[j], l2s[j])
        f, u, c = loss.evaluate(Z[j]), U[j], C[j]
        out[j, 0], out[j, 1] = certify(loss, Z[j], Theta[j], f, g, u, c, norm, None, None)
        if first:  # centred columns do not see what sets θ apart from the slope
            c[0] = scale[0] * total(loss.slope)
        out[j, 2] = _step(g, u, c, gamma, scale, mean, first, work)
