"""The sparse group penalty: an ℓ₁ norm plus a sum of group norms."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from ._group_l2 import GroupL2, GroupNorm
from ._l1 import L1
from ._penalty import Penalty, Shape, checked_weights, spread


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

    def _term(self, shape: Shape) -> GroupNorm:
        # Checked here, so that an error has this class's names for them.
        spread("l1_weights", self._l1._weights, shape)
        spread(
            "group_weights", self._group._weights, (self._group._partition(shape).size,), "group"
        )
        return self._group._term_with(shape, self._l1._term(shape).lam)

    def _free(self, shape: Shape) -> Array:
        return np.asarray(self._l1._free(shape) & self._group._free(shape))
