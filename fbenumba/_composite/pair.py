"""f + g in the loop's own variables, with what is known about them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.counts import NAMES, Meter
from .._base.jit import Array
from ..losses._custom import CustomSmooth
from ..penalties._penalty import Penalty, Shape


class Pair:
    """The defaults claim nothing; a subclass says what it knows.

    Attributes
    ----------
    g, start
        The penalty's term and the first point, in the loop's flat variables.
    entries
        About how many numbers a gradient reads.
    gamma
        A first γ, if one is known.
    energy
        About the diagonal of ∇²f, up to a factor; by default the square of `unit`.
    hessian_time
        The time that `hessian` takes, in the units of `costs`; infinite if it may not be called.
    opaque
        Whether a product with ∇²f costs a gradient.
    has_gap, costly_gap
        Whether `gap` may be called, and whether it is worth it only near a solution.
    bounded
        Whether the objective is known to be bounded below.
    anchor, unit
        For the stationarity test: the point from which x's size is measured, and the size of a
        unit change in each variable.
    """

    gamma: float | None = None
    meter: Meter | None = None
    energy: Array | None = None
    hessian_time = math.inf
    has_gap = costly_gap = bounded = opaque = False
    anchor: Array | float = 0.0
    unit: Array | float = 1.0
    new_f: Callable[[], Any]  # returns the smooth term, with a workspace of its own

    def __init__(self, g: Any, x0: Array, entries: float) -> None:
        self.g, self.start, self.shape, self.entries = g, x0.flatten(), x0.shape, entries
        self.counts = np.zeros(len(NAMES))

    def gap(self, f: Any, x: Array, grad: Array, objective: float) -> tuple[float, float]:
        """Return the gap, and the objective that is zero to rounding. f was last valued at x."""
        raise NotImplementedError

    def zero(self, f: Any, x: Array) -> float:
        """Return a level within which an objective is optimal; negative if there is none."""
        return -1.0

    def ceiling(self, f: Any, x: Array, level: float, tol: float) -> float:
        """Return the most that the residual may be compared with. f was last valued at x."""
        return math.inf

    def sharpen(self) -> bool:
        """Make the gap tighter at some cost, and say whether that was possible."""
        return False

    def hessian(self, f: Any, x: Array) -> Array:
        """Return ∇²f(x), which is positive semidefinite."""
        raise NotImplementedError

    def floor(self, f: Any) -> float | None:
        """Return a scale for the residual at the point where f was last valued, if there is one."""
        return None

    def point(self, x: Array) -> tuple[Array, float]:
        """Return the user's x and intercept."""
        return x.reshape(self.shape).copy(), 0.0

    def slope(self, R: Array) -> Array:
        """Return a residual in the user's coordinates."""
        return R


class CustomPair(Pair):
    """A user's f with any penalty."""

    def __init__(self, f: Any, penalty: Penalty, x0: Array) -> None:
        shape: Shape = x0.shape
        # The cost of a user's call is unknown, so the first slices are kept short.
        super().__init__(penalty._term(shape), x0, 1e7)
        self.new_f = lambda: CustomSmooth(f, shape, self.counts)
        self.opaque = not self.new_f().exact
