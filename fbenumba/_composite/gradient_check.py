"""Telling a user that the gradient of their f is not that of its values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.jit import EPS, Array
from .stationarity import norm

STEPS = 1e-7, 1e-6, 1e-5, 1e-4, 1e-3  # of the size of x
STEADY = 0.01  # differences at two steps that agree so closely are the true slope
WRONG = 0.1  # a gradient that misses them by this share is not merely inexact
VISIBLE = 1e4  # ulps by which the values must change


def wrong_gradient(f: Any, x: Array, counts: Any) -> str | None:
    """Return a warning's text if differences of f's values contradict its gradient near x.

    The calls to f are added to a result's `counts`.
    """
    level, gradient = f.value(x), np.empty(x.size)
    f.gradient(x, gradient)
    counts["f"] += 1
    counts["gradient"] += 1
    # The gradient itself would miss an entry that is wrongly zero.
    for direction in (gradient, np.cos(np.arange(x.size))):
        if not 0.0 < (length := norm(direction)) < math.inf:
            continue
        v, before = direction / length, math.nan
        claimed = float(gradient @ v)
        for step in np.multiply(STEPS, norm(x) or 1.0).tolist():
            rise, fall = f.value(x + step * v) - level, level - f.value(x - step * v)
            counts["f"] += 2
            slope = (rise + fall) / (2 * step)
            # At a kink, or where f is flat, the two sides differ.
            straight = abs(rise - fall) < WRONG * abs(rise) > VISIBLE * EPS * abs(level)
            if straight and abs(slope - before) <= STEADY * abs(slope):
                if abs(slope - claimed) <= WRONG * abs(slope):
                    break
                return (
                    f"f.gradient disagrees with f.value: along one direction it gives a slope of "
                    f"{claimed:.3g}, but the values change at {slope:.3g}; check the gradient's "
                    "sign and formula"
                )
            before = slope
    return None
