"""Where γ starts when the user does not say."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.jit import Array


def first_gamma(f: Any, x: Array, beta: float) -> float:
    """Return (1 − β) over the curvature along the gradient, which follows any change of units.

    That curvature is at most L, so γ starts on the large side, and the loops shrink it as needed.
    """
    v, Hv = np.zeros((2, x.size))
    with np.errstate(all="ignore"):
        if not x.size or not math.isfinite(f.value(x)):
            return 1.0
        f.gradient(x, v)
        steepness = np.abs(v).max()
        v = v / steepness if steepness > 0 else np.cos(np.arange(x.size))
        f.hessian_vector(x, np.arange(x.size), v, Hv)
        gamma = (1 - beta) * np.linalg.norm(v) / np.linalg.norm(Hv)
        if not 0 < gamma < np.inf:  # flat here: take a step as long as x
            gamma = (np.abs(x).max() or 1.0) / steepness
    return float(gamma) if 0 < gamma < np.inf else 1.0
