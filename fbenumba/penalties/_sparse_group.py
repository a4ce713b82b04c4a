"""The sparse group penalty: an ℓ₁ norm plus a sum of group norms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array, generic, kernel, term
from ._group_l2 import GroupL2, GroupNorm, group_shrink, span
from ._l1 import L1, L1Norm
from ._penalty import Free, Penalty, Shape, checked_weights, spread, unbounded


@generic
def _inside(c: Array, s: float, parts: Any, g: int, lam: Array, radius: float) -> bool:
    """Say whether sc, soft-thresholded, lies in a group's ball."""
    total = 0.0
    for j in span(parts, g):
        i = parts.member(j)
        total += max(s * abs(c[i]) - lam[i], 0.0) ** 2
    return math.sqrt(total) <= radius


@term
class SparseGroupNorm(NamedTuple):
    """The sum of two terms, whose prox is the second's after the first's."""

    entries: L1Norm
    groups: GroupNorm

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        g = self.groups
        self.entries.prox(y, gamma, out)
        total = group_shrink(out, gamma, g.parts, g.lam, g.l2, g.positive_from, out)
        return total + self.entries.value(out)

    def value(self, x: Array) -> float:
        return self.entries.value(x) + self.groups.value(x)

    @kernel
    def dual_scales(self, c: Array) -> tuple[float, float]:
        lam, groups = self.entries.lam, self.groups
        s = 1.0
        for g in range(groups.lam.size):
            radius = groups.lam[g]
            if not _inside(c, s, groups.parts, g, lam, radius):
                s, high = 0.0, s
                for _ in range(54):
                    middle = (s + high) / 2
                    if _inside(c, middle, groups.parts, g, lam, radius):
                        s = middle
                    else:
                        high = middle
        return s, s

    def conjugate(self, c: Array, s: float) -> float:
        return 0.0


class SparseGroup(Penalty):
    """The penalty lam_l1 Σ uᵢ|xᵢ| + lam_group Σ w_g‖x_g‖₂.

    Parameters
    ----------
    lam_l1, lam_group : float
    groups : int, array of labels, or list of index lists
        As for `GroupL2`.
    l1_weights, group_weights : array, optional
        u and w, as the `weights` of `L1` and of `GroupL2`.
    """

    def __init__(
        self,
        lam_l1: float,
        lam_group: float,
        groups: Any,
        *,
        l1_weights: Any = None,
        group_weights: Any = None,
    ) -> None:
        lam_l1, lam_group = checks.number("lam_l1", lam_l1), checks.number("lam_group", lam_group)
        self._l1 = L1(lam_l1, weights=checked_weights("l1_weights", l1_weights))
        weights = checked_weights("group_weights", group_weights)
        self._group = GroupL2(lam_group, groups, weights=weights)

    def _term(self, shape: Shape) -> SparseGroupNorm:
        # Checked here, so that an error has this class's names for them.
        spread("l1_weights", self._l1._weights, shape)
        spread(
            "group_weights", self._group._weights, (self._group._partition(shape).size,), "group"
        )
        return SparseGroupNorm(self._l1._term(shape), self._group._term(shape))

    def _free(self, shape: Shape) -> Free:
        marks = np.zeros(math.prod(shape), bool)
        marks[np.intersect1d(self._l1._free(shape).cols, self._group._free(shape).cols)] = True
        return unbounded(marks)
