"""The base of the public penalties.

A penalty's *term* works on flat arrays. It has ``prox(y, gamma, out)``, which returns g(out), and
``value(x)``. For a duality gap it also has ``dual_scales(c)`` and ``conjugate(c, s)``.
"""

from __future__ import annotations

import abc
import math
from typing import Any, TypeAlias

import numpy as np

from .._base import checks
from .._base.jit import Array

Shape: TypeAlias = tuple[int, ...]

# An infinite weight, as the kernels see it: this times zero is zero.
EXCLUDED = 1e290


class Penalty(abc.ABC):
    """A convex function with a cheap prox. A subclass gives the term."""

    _compact = False  # whether the domain is bounded
    _nonnegative = True

    @abc.abstractmethod
    def _term(self, shape: Shape) -> Any:
        """Return the term for an x of this shape, with a workspace of its own."""

    def _free(self, shape: Shape) -> Array | None:
        """Mark the variables that can go either way at no cost; None if there is no usable dual."""
        return np.zeros(math.prod(shape), bool)

    def _rescaled(self, shape: Shape, scale: Array) -> Penalty | None:
        """Return u ↦ g(scale·u) for flat u, if its prox is as cheap."""
        return None

    def value(self, x: Any) -> float:
        """Return the penalty at x, which is infinite outside its domain."""
        x = _point(x)
        value = float(self._term(x.shape).value(x.ravel()))
        return math.inf if value > math.sqrt(EXCLUDED) else value

    def prox(self, x: Any, gamma: float) -> Array:
        """Return the z that minimises g(z) + ‖z − x‖²/(2·gamma), in the shape of x."""
        x, gamma = _point(x), checks.number("gamma", gamma, positive=True)
        out = np.empty(x.size)
        self._term(x.shape).prox(x.ravel(), gamma, out)
        return out.reshape(x.shape)


def _point(x: Any) -> Array:
    x = checks.finite_array("x", x)
    if not x.size:
        raise ValueError(f"x must have at least one entry, got shape {x.shape}")
    return x


def checked_weights(name: str, value: Any) -> Array:
    """Return a copy of some weights, of any shape, that are at least 0; None stands for 1."""
    array = np.array(checks.real_array(name, 1.0 if value is None else value), dtype=np.float64)
    checks.refuse_where(name, ~(array >= 0), array, "must be at least 0")
    return array


def spread(name: str, array: Array, shape: Shape, of: str = "entry of x") -> Array:
    """Return a flat copy with one value for each entry: given flat, or broadcast to the shape."""
    size = math.prod(shape)
    if array.shape in ((size,), (size, 1)):
        return array.flatten()
    try:
        return np.broadcast_to(array, shape).flatten()
    except ValueError:
        raise ValueError(
            f"{name} must be one number or have one per {of}, so shape {shape}; "
            f"got shape {array.shape}"
        ) from None


def weighted(lam: float, weights: Array) -> Array:
    """Return lam × weights, where an infinite weight excludes its variable whatever lam is."""
    excluded = weights == np.inf
    return np.where(excluded, EXCLUDED, lam * np.where(excluded, 0.0, weights))
