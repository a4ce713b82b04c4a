"""What one path solves, and the keywords of it that a cross-validation can search."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._regression.shrinkage import checked_concavity, checked_relax

# No l2 makes x zero, so a ridge path's default grid is that of this l1_ratio, as in glmnet.
NEARLY_RIDGE = 1e-3


class Leg(NamedTuple):
    """A path to follow: its lams, in the user's order, and the keywords that shape it."""

    lams: Array
    l1_ratio: float = 1.0
    relax: float = 1.0
    concavity: float | None = None
    penalty: str = "l1"
    max_nonzeros: int | None = None

    def order(self) -> Array:
        """Return the places of the lams from the largest down."""
        return np.argsort(-self.lams, kind="stable")

    def top(self, count: int) -> Array:
        """Return the places of so many of the largest lams, in the user's order."""
        return np.sort(self.order()[:count])

    def ended_after(self, count: int) -> Leg:
        """Return the path on so many of the largest lams, which it follows to their end."""
        return self._replace(lams=self.lams[self.top(count)], max_nonzeros=None)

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
AXES: dict[str, Callable[[Any], Any]] = {
    "l1_ratio": checked_l1_ratio,
    "relax": checked_relax,
    "concavity": checked_concavity,
}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "shape", ()) != ()


def one_candidate(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return a single path's checked value on each axis, and its penalty."""
    for name in AXES:
        if _is_list(keywords[name]):
            raise TypeError(f"{name} must be one number for a path; cross_validate searches a list")
    return candidates(keywords)[0][0]


def candidates(keywords: Mapping[str, Any]) -> tuple[list[dict[str, Any]], list[str]]:
    """Return every combination of the axes' values, with the penalty; and the axes searched."""
    searched, axes = [name for name in AXES if _is_list(keywords[name])], []
    for name, check in AXES.items():
        values = list(keywords[name]) if name in searched else [keywords[name]]
        if not values:
            raise ValueError(f"{name} is empty; give a number or a list of numbers")
        if name in searched and any(value is None for value in values):
            raise TypeError(f"a list of {name} must hold numbers, but it holds None")
        axes.append([check(value) for value in values])
    found = [
        dict(zip(AXES, values, strict=True), penalty=keywords["penalty"])
        for values in itertools.product(*axes)
    ]
    return found, searched


def differing(legs: Sequence[Leg]) -> list[str]:
    """Return the axes on which some legs differ."""
    return [name for name in AXES if len({getattr(leg, name) for leg in legs}) > 1]


def describe(values: Mapping[str, float]) -> str:
    """Write a candidate's values as keywords."""
    return ", ".join(f"{name}={value:g}" for name, value in values.items())
