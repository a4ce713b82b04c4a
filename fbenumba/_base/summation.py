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

from .jit import strict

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
