"""The duality gap of loss(Ax) + g(x).

For any θ, with c = Aᵀθ, weak duality bounds the optimum below by −ℓ*(θ) − g*(−c). The gap to that
bound is summed here as two Fenchel–Young terms, each at least 0, so that a large offset in b never
has to cancel. A penalty provides ``dual_scales(c)``, two factors s ≤ 1 worth trying that put −sc in
the domain of g*, and ``conjugate(c, s)``, which is g*(−sc) for such a factor.
"""

from __future__ import annotations

import math
from typing import Any

from .._base.jit import Array, generic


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
