"""What one path solves, and the keywords of it that a cross-validation can search."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array

# No l2 makes x zero, so a ridge path's default grid is that of this l1_ratio, as in glmnet.
NEARLY_RIDGE = 1e-3


class Leg(NamedTuple):
    """A path to follow: its lams, in the user's order, and its value on each of `AXES`."""

    lams: Array
    l1_ratio: float = 1.0

    def points(self, l2: float) -> Array:
        """Return a row (lam, l2) for each of the lams, given the l2 that they add to."""
        lams, ratio = self.lams, self.l1_ratio
        if ratio == 0:
            return np.column_stack([np.zeros(lams.size), l2 + lams])
        return np.column_stack([lams, l2 + lams * ((1 - ratio) / ratio)])

    def scaled(self, share: float) -> Leg:
        """Return the same path for a share of the data's weight."""
        return self._replace(lams=share * self.lams)


def checked_l1_ratio(value: Any) -> float:
    """Return a number from 0 to 1."""
    ratio = checks.number("l1_ratio", value)
    if ratio > 1:
        raise ValueError(f"l1_ratio must be between 0 and 1, got {ratio}")
    return ratio


# The fields of a leg that may be given as lists, each with the check of one value.
AXES: dict[str, Callable[[Any], float]] = {"l1_ratio": checked_l1_ratio}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "shape", ()) != ()


def one_candidate(keywords: Mapping[str, Any]) -> dict[str, float]:
    """Return a single path's checked value on each axis."""
    for name in AXES:
        if _is_list(keywords[name]):
            raise TypeError(f"{name} must be one number for a path; cross_validate searches a list")
    return {name: check(keywords[name]) for name, check in AXES.items()}


def candidates(keywords: Mapping[str, Any]) -> tuple[list[dict[str, float]], list[str]]:
    """Return every combination of the axes' checked values, and the axes that were lists."""
    searched, axes = [name for name in AXES if _is_list(keywords[name])], []
    for name, check in AXES.items():
        values = list(keywords[name]) if name in searched else [keywords[name]]
        if not values:
            raise ValueError(f"{name} is empty; give a number or a list of numbers")
        axes.append([check(value) for value in values])
    return [dict(zip(AXES, values, strict=True)) for values in itertools.product(*axes)], searched


def describe(values: Mapping[str, float]) -> str:
    """Write a candidate's values as keywords."""
    return ", ".join(f"{name}={value:g}" for name, value in values.items())
