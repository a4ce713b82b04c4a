"""The duality gap of loss(Ax) + g(x).

For any θ, with c = Aᵀθ, weak duality bounds the optimum below by −ℓ*(θ) − g*(−c). The gap to that
bound is summed here as two Fenchel–Young terms, each at least 0, so that a large offset in b never
has to cancel.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

from .._base.jit import EPS, Array, generic, kernel
from .._base.vectors import combine, dot

# Columns of the table that `assess` fills in.
OBJECTIVE, GAP, OUTSIDE = range(3)


class Dual(Protocol):
    """A penalty's side of the gap."""

    def dual_scales(self, c: Array) -> tuple[float, float]:
        """Return two factors s ≤ 1 that are worth trying, and put −sc in the domain of g*."""

    def conjugate(self, c: Array, s: float) -> float:
        """Return g*(−sc), for such a factor."""


@generic
def duality_gap(
    loss: Any,
    z: Array,
    theta: Array,
    objective: float,
    inner: float,
    g: Dual,
    c: Array,
    rest: Dual | None,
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


@generic
def fixed_point_residual(
    g: Any, u: Array, gradient: Array, gamma: float, y: Array, R: Array
) -> None:
    """Set R = (u − T)/γ, in such a way that a step below one ulp is not lost."""
    combine(y, 1.0, u, -gamma, gradient)
    g.prox(y, gamma, R)
    for i in range(u.size):
        R[i] = (y[i] - R[i]) / gamma + gradient[i]


@kernel
def assess(
    loss: Any,
    measured: tuple[Array, Array, Array],
    penalties: tuple[Any, Any, Any, Any],
    lams: Array,
    variables: tuple[Array, Array, Array, Array],
    columns: tuple[Array, Array, float],
    work: Array,
    out: Array,
) -> None:
    """Find the objective and the gap of several points, and turn their gradients into R.

    `measured` has their Z, Θ and loss. `penalties` has a term to work in and its base, for the
    working set and for the violators outside it. `variables` has U, the gradients, and the
    products of Θ with both sets of columns. `columns` has their norms, the multiple of ‖θ‖ within
    which a product is taken for rounding, and γ.
    """
    (Z, thetas, levels), (g, base, rest, rest_base) = measured, penalties
    (U, gradients, C, C_rest), (norm, noise, gamma) = variables, columns
    for p in range(len(U)):
        u, c, theta = U[p], C[p], thetas[p]
        g.weigh(base, lams[p, 0], lams[p, 1])
        rest.weigh(rest_base, lams[p, 0], lams[p, 1])
        size, terms, forgiven = math.sqrt(dot(theta, theta)), math.sqrt(dot(Z[p], Z[p])), 0.0
        for i in range(u.size):
            cut = min(abs(c[i]), noise[i] * size)
            c[i] -= math.copysign(cut, c[i])
            terms, forgiven = terms + abs(u[i]) * norm[i], forgiven + abs(u[i]) * cut
        objective = levels[p] + g.value(u)
        gap = duality_gap(loss, Z[p], theta, objective, dot(c, u), g, c, rest, C_rest[p])
        # Allow for rounding, which is mostly that of Ax and Aᵀθ.
        gap += EPS * (8 * objective + size * terms) + forgiven
        # The losses are never negative, so the objective itself is a bound too.
        out[p, OBJECTIVE], out[p, GAP] = objective, gap if gap < objective else objective
        fixed_point_residual(g, u, gradients[p], gamma, work[0], work[1][: u.size])
        combine(gradients[p], 1.0, work[1], 0.0, u)
        outside = work[1][: C_rest.shape[1]]
        pull = work[0][: outside.size]
        combine(pull, -1.0, C_rest[p], 0.0, C_rest[p])
        rest.prox(pull, 1.0, outside)
        out[p, OUTSIDE] = math.sqrt(dot(outside, outside))
