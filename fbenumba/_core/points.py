"""What the phases of a round hand to each other. Row p of each array is the round's point p."""

from __future__ import annotations

from typing import Annotated, TypeAlias

import numpy as np

from .._base.arena import Arena, floats, records, zero_ints, zeros
from .._base.counts import NAMES
from .._base.jit import Array, Floats, Ints, Matrix
from .._base.numba_internals.layouts import ArrayOf
from .._base.structs import Struct

N_COUNTS = len(NAMES)

# A point is done when its estimated gap is `tol` times the objective, or ‖R‖ is down to `enough` or
# to `reduction` times its first value, or after `limit` iterations.
GOAL = np.dtype(
    [("point", "i8"), ("limit", "i8")]
    + [(name, "f8") for name in ("lam", "l2", "tol", "enough", "reduction")]
)
# A point passes if error ≤ tol × scale, or |objective| ≤ zero. Without a gap, `gap` is NaN and the
# error is the residual's size. `outside` is the part of ‖R‖ that lies outside the working set.
ASSESSMENT = np.dtype(
    [(name, "f8") for name in ("objective", "gap", "error", "scale", "zero", "residual", "outside")]
)
Goals: TypeAlias = Annotated[Array, ArrayOf(GOAL)]
Assessments: TypeAlias = Annotated[Array, ArrayOf(ASSESSMENT)]
new_goals, new_assessments = records("goals", GOAL), records("assessments", ASSESSMENT)


class Solved(Struct):
    """Points of the working set, and what their steps found out. They may be fewer than asked."""

    size: int
    U: Matrix
    gradients: Matrix  # or empty
    thetas: Matrix  # Newton dual points, in the rows that `has_theta` marks
    has_theta: Ints
    n_iter: Ints
    reason: Ints  # why the loop last returned
    counts: Matrix
    gamma: float
    work: float  # the steps' time
    cut_short: bool  # whether a better grade of curvature came to pay

    def __init__(self, arena: Arena, size: int, k: int, gamma: float) -> None:
        self.size, self.gamma, self.U = size, gamma, floats(arena, size, k)
        self.has_theta, self.n_iter = zero_ints(arena, size), zero_ints(arena, size)
        self.reason, self.counts = zero_ints(arena, size), zeros(arena, size, N_COUNTS)


class Measured(Struct):
    """Points in the user's units, with their predictors, dual points and losses."""

    U: Matrix
    X: Matrix
    intercepts: Matrix
    levels: Floats
    Z: Matrix  # empty if the points were measured on a Gram matrix
    thetas: Matrix
    slopes: Matrix  # the sum of the loss's slope in each output
    is_slope: Ints  # whether θ's products with the working set's columns are the gradient
    gradients: Matrix  # from the Gram matrix, or else empty

    def __init__(self, arena: Arena, U: Matrix, K: int) -> None:
        count = len(U)
        self.U, self.X, self.intercepts = (
            U,
            floats(arena, count, U.shape[1]),
            floats(arena, count, K),
        )
        self.levels, self.slopes = floats(arena, count), floats(arena, count, K)
        self.is_slope = zero_ints(arena, count)


class Products(Struct):
    """Aᵀθ on some units. Variable j's products are in column ``place[j]`` of C, unless it is −1."""

    C: Matrix
    units: Ints
    place: Ints

    def __init__(self, arena: Arena, C: Matrix, units: Ints, place: Ints) -> None:
        self.C, self.units, self.place = C, units, place


class Spot(Struct):
    """One measured point, and its dual point's products if those are known."""

    measured: Measured
    products: Products | None
    row: int

    def __init__(
        self, arena: Arena, measured: Measured, products: Products | None, row: int
    ) -> None:
        self.measured, self.products, self.row = measured, products, row


class Outlook(Struct):
    """The work that is left."""

    lams: int
    digits: float  # that the first of them has yet to gain
    settled: bool  # whether few units are yet to enter
    ridge: bool
    resume: bool  # whether the last round's points all passed, so that its steps can go on

    def __init__(
        self, arena: Arena, lams: int, digits: float, settled: bool, ridge: bool, resume: bool
    ) -> None:
        self.lams, self.digits, self.settled, self.ridge = lams, digits, settled, ridge
        self.resume = resume
