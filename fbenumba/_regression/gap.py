"""The duality gap of loss(Ax) + g(x).

For any θ, with c = Aᵀθ, weak duality bounds the optimum below by −ℓ*(θ) − g*(−c). The gap to that
bound is summed here as two Fenchel–Young terms, each at least 0, so that a large offset in b never
has to cancel.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

from .._base.jit import Array, generic, kernel
from .._base.vectors import combine, dot
from . import rounding

# Columns of the table that `assess` fills in.
COLUMNS = OBJECTIVE, GAP, OUTSIDE, ZERO = range(4)


class Precision(NamedTuple):
    """What the allowance for rounding needs to know of a problem; see `rounding.py`."""

    rows: int
    offset_reach: float
    shift: float
    scale_error: float
    condition: float
    quantum: float
    ceiling: float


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
    precision: tuple[int, float, float, float, float, float, float],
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
    rows, offset_reach, shift, scale_error, condition, quantum, ceiling = precision
    for p in range(len(U)):
        u, c, theta = U[p], C[p], thetas[p]
        g.weigh(base, lams[p, 0], lams[p, 1])
        rest.weigh(rest_base, lams[p, 0], lams[p, 1])
        sizes, reach, forgiven, nonzeros = loss.rounding(Z[p], theta), offset_reach, 0.0, 0
        size = rounding.dual_size(sizes)
        for i in range(u.size):
            cut = min(abs(c[i]), noise[i] * size)
            c[i] -= math.copysign(cut, c[i])
            reach, forgiven = reach + abs(u[i]) * norm[i], forgiven + abs(u[i]) * cut
            nonzeros += u[i] != 0.0
        penalty, inner = g.value(u), dot(c, u)
        objective = levels[p] + penalty
        gap = duality_gap(loss, Z[p], theta, objective, inner, g, c, rest, C_rest[p]) + forgiven
        allowance = rounding.of_loss(sizes, rows, reach, objective)
        allowance += rounding.of_penalty(penalty, inner, nonzeros, scale_error)
        most = min(gap, abs(objective))
        allowance += rounding.of_origin(sizes, shift, most)
        gap += rounding.of_distance(sizes, condition, most)
        out[p, OBJECTIVE], out[p, GAP] = objective, rounding.widened(gap, allowance, objective)
        reach += shift * math.sqrt(sizes[4])
        out[p, ZERO] = rounding.zero_level(sizes, rows, reach, quantum, ceiling)
        fixed_point_residual(g, u, gradients[p], gamma, work[0], work[1][: u.size])
        combine(gradients[p], 1.0, work[1], 0.0, u)
        outside = work[1][: C_rest.shape[1]]
        pull = work[0][: outside.size]
        combine(pull, -1.0, C_rest[p], 0.0, C_rest[p])
        rest.prox(pull, 1.0, outside)
        out[p, OUTSIDE] = math.sqrt(dot(outside, outside))
