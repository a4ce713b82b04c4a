"""The optimal row of least norm, for a loss that ignores a constant added to a row of x."""

from __future__ import annotations

import numpy as np

from .._base.jit import Array
from .._core.working_set import WorkingSet
from .model import Model


def least_norm_rows(model: Model, variables: WorkingSet, U: Array, lam: float, l2: float) -> None:
    """Shift each row of each point as near to a zero sum as costs no penalty.

    A row with a variable outside the working set stays, which is optimal unless that variable is
    a violator too: a row is free to move only if all its entries are.
    """
    K = model.K
    order = np.argsort(variables.column, kind="stable")
    _, starts, sizes = np.unique(variables.column[order], return_index=True, return_counts=True)
    places = order[starts[sizes == K, None] + np.arange(K)]
    free = (places[:, 0] < variables.n_free) | (lam == 0)  # a ridge alone wants a zero sum too
    reweighted = variables.discount is not None and variables.discount.active
    if l2 or reweighted or K % 2 or (model.groups is not None and model.l1_share < 1):
        places, free = places[free], free[free]  # the penalty leaves no choice
    rows = U[:, places]
    ranked = np.sort(rows, axis=2)
    # An ℓ₁ norm is least for any shift between the two middle entries.
    low = np.where(free, -np.inf, ranked[:, :, (K - 1) // 2])
    high = np.where(free, np.inf, ranked[:, :, K // 2])
    shift = rows.mean(axis=2).clip(low, high)
    if model.bounds is not None:
        bounds = model.bounds[:, variables.variable]
        bounds[:, : variables.first] = [[-np.inf], [np.inf]]
        lower, upper = (bounds / variables.scale)[:, places[:, 0]]
        shift = shift.clip(ranked[:, :, -1] - upper, ranked[:, :, 0] - lower)
        U[:, places] = (rows - shift[:, :, None]).clip(lower[:, None], upper[:, None])
    else:
        U[:, places] = rows - shift[:, :, None]
