"""The Newton decrement, √(gᵀH⁻¹g): half its square is what a Newton step would gain."""

from __future__ import annotations

import math

import numpy as np

from .._base.jit import Array
from ..losses._linear import LinearModel

MOST_STEPS = 50  # each costs two passes over the columns
FLAT = 1e-13  # of the typical curvature: rounding cannot tell less than this from none
SOLVED = 1e-4  # of `enough`: what is left would need 1e-8 of the last curvature to matter


def decrement(f: LinearModel, gradient: Array, unit: Array, typical: float, enough: float) -> float:
    """Estimate it from below by conjugate gradients, and stop once it is above `enough`.

    H is f's Hessian where its loss was last evaluated. `unit` is one over each column's norm, or 0
    for a variable that is held still. `typical` is the mean curvature of a unit of weight.
    """
    r = gradient * unit
    size = float(np.linalg.norm(r))
    if not size:
        return size
    r /= size
    p, image, squares, gain = r.copy(), np.empty(r.size), 1.0, 0.0
    for _ in range(min(2 * r.size, MOST_STEPS)):
        f.hessian_vector(p, f.every, p * unit, image)
        image *= unit
        image += FLAT * typical * p
        if not (curvature := float(p @ image)) > 0.0:
            break
        step = squares / curvature
        gain, r = gain + step * squares, r - step * image
        squares, before = float(r @ r), squares
        left = math.sqrt(squares * (p @ p) / curvature)
        if size * math.sqrt(gain) > enough or size * left <= SOLVED * enough:
            break
        p = r + squares / before * p
    return size * math.sqrt(gain)
