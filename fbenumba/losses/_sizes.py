"""What a row loss reports of its own rounding, as sums over its rows."""

from __future__ import annotations

from .._base.jit import Array, generic, kernel

# With w a row's weight, h its curvature, and s the size of the numbers that its loss and conjugate
# round, these are Σ|θ|s, Σhs², Σθ²/w, Σh and Σw.
Sizes = tuple[float, float, float, float, float]
NO_ROWS: Sizes = (0.0, 0.0, 0.0, 0.0, 0.0)


@generic
def with_row(sizes: Sizes, theta: float, weight: float, curvature: float, size: float) -> Sizes:
    """Return the sums with one more row, which counts for nothing if its weight is 0."""
    size = size if weight > 0.0 else 0.0
    return (
        sizes[0] + abs(theta) * size,
        sizes[1] + curvature * size * size,
        sizes[2] + (theta * (theta / weight) if weight > 0.0 else 0.0),
        sizes[3] + curvature,
        sizes[4] + weight,
    )


@generic
def with_rounded(sizes: Sizes, size: float) -> Sizes:
    """Return the sums with a further term of this size, which is rounded whatever θ is."""
    return sizes[0] + size, sizes[1], sizes[2], sizes[3], sizes[4]


@kernel
def least_positive(values: Array) -> float:
    """Return the least entry above 0, or 0 if there is none."""
    least = 0.0
    for value in values:
        least = value if 0.0 < value < least or least == 0.0 else least
    return least
