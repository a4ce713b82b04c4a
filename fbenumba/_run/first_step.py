"""Where γ starts when the user does not say."""

from __future__ import annotations

import math
from typing import Any

from .._base.arena import Arena, counting, zeros
from .._base.jit import Array, generic, leaf
from .._base.vectors import combine, dot, largest


@leaf
def _wave(v: Array) -> None:
    for i in range(v.size):
        v[i] = math.cos(i)


@generic
def first_gamma(arena: Arena | None, f: Any, x: Array, beta: float) -> float:
    """Return (1 − β) over the curvature along the gradient, which follows any change of units.

    That curvature is at most L, so γ starts on the large side, and the loops shrink it as needed.
    """
    v, Hv = zeros(arena, x.size), zeros(arena, x.size)
    if not x.size or not math.isfinite(f.value(x)):
        return 1.0
    f.gradient(x, v)
    steepness = largest(v)
    if steepness > 0.0:
        combine(v, 1 / steepness, v, 0.0, v)
    else:
        _wave(v)
    f.hessian_vector(x, counting(arena, x.size), v, Hv)
    size = math.sqrt(dot(Hv, Hv))
    gamma = (1 - beta) * math.sqrt(dot(v, v)) / size if size else 0.0
    if not 0.0 < gamma < math.inf and steepness > 0.0:  # flat here: take a step as long as x
        gamma = (largest(x) or 1.0) / steepness
    return gamma if 0.0 < gamma < math.inf else 1.0
