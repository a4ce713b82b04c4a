"""Bounds on each entry."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from ._l1 import L1Norm
from ._penalty import Penalty, Shape, spread


def _bound(name: str, value: Any, open_end: float) -> Array:
    array = np.array(checks.real_array(name, open_end if value is None else value), np.float64)
    bad = np.isnan(array) | (array == -open_end)
    checks.refuse_where(name, bad, array, f"must be a number, or {open_end} for no bound")
    return array


class Box(Penalty):
    """The constraint lower ≤ x ≤ upper.

    Parameters
    ----------
    lower, upper : float or array
        One bound for all entries, or one each. An infinite bound, or None, leaves that side open.
    """

    def __init__(self, lower: Any, upper: Any) -> None:
        self._lower, self._upper = _bound("lower", lower, -np.inf), _bound("upper", upper, np.inf)
        try:
            low, high = np.broadcast_arrays(self._lower, self._upper)
        except ValueError:
            raise ValueError(
                "lower and upper must have shapes that broadcast together; "
                f"got {self._lower.shape} and {self._upper.shape}"
            ) from None
        checks.refuse_where("lower", low > high, low, "must be at most upper")
        self._compact = bool(np.isfinite(low).all() and np.isfinite(high).all())

    def _bounds(self, shape: Shape) -> tuple[Array, Array]:
        return spread("lower", self._lower, shape), spread("upper", self._upper, shape)

    def _term(self, shape: Shape) -> L1Norm:
        lower, upper = self._bounds(shape)
        return L1Norm(None, np.zeros(lower.size), np.zeros(lower.size), lower, upper)

    def _free(self, shape: Shape) -> Array | None:
        # The dual of an open side is the regression engine's to find.
        return super()._free(shape) if self._compact else None

    def _rescaled(self, shape: Shape, scale: Array) -> Box:
        lower, upper = self._bounds(shape)
        return Box(lower / scale, upper / scale)
