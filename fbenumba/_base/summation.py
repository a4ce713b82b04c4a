"""Sums over the rows, whose error does not grow with their length.

Equal terms round the same way, so a plain sum of m of them can be off by m ulps. Here each block
is summed plainly, in vectors, and the blocks are added with Kahan's compensation:

    total = NOTHING
    for start in range(0, m, BLOCK):
        part = 0.0
        for i in block(start, m):
            part += ...
        total = added(total, part)
    return total[0]
"""

from __future__ import annotations

import math

import numpy as np

from .jit import Array, strict

BLOCK = 128  # long enough to fill the vectors, and short enough to leave a tol of 1e-13 in reach

Total = tuple[float, float]  # a sum, and by how much rounding has made it too large
NOTHING: Total = (0.0, 0.0)


@strict
def block(start: int, size: int) -> range:
    """Return the indices of one block. They are unsigned, which lets a loop vectorise."""
    return range(np.uint64(start), np.uint64(min(start + BLOCK, size)))


@strict
def added(total: Total, term: float) -> Total:
    """Return the total with one more term."""
    corrected = term - total[1]
    rounded = total[0] + corrected
    return rounded, (rounded - total[0]) - corrected if abs(rounded) < math.inf else 0.0


@strict
def scaled(total: Total, factor: float) -> Total:
    """Return the total times a factor."""
    return factor * total[0], factor * total[1]


def exact_product(A: Array, B: Array) -> Array:
    """Return A @ B as if it were computed in twice the precision. The inner side is short."""
    total, error = np.zeros((2, len(A), B.shape[1]))
    for a, b in zip(A.T[:, :, None], B, strict=True):
        (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(b), a * b
        error += a_low * b_low - (((product - a_high * b_high) - a_low * b_high) - a_high * b_low)
        earlier, total = total, total + product
        taken = total - earlier
        error += (earlier - (total - taken)) + (product - taken)
    return total + error


def _halves(x: Array) -> tuple[Array, Array]:
    """Split each number into two whose products are exact, as Veltkamp did."""
    scaled = (2**27 + 1) * x
    high = scaled - (scaled - x)
    return high, x - high
