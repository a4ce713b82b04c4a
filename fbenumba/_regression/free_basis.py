"""Giving nearly collinear unpenalised columns, such as powers of a year, an orthogonal basis.

No penalty sees their coefficients, so any basis of their span gives the same problem. In the user's
own, the fit is a tiny difference of huge terms, and float64 can neither find it nor certify it.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from .._base.jit import Array
from .._base.summation import exact_product
from .._design.dense import dense_design
from .._design.stacked import Stacked
from .model import Basis, Model
from .projection import MAX_COPY

MOST_COLUMNS = 64
# What a column adds to those before it, as a share of its norm. Below the first the steps lose too
# many digits; below the second it may be rounding, and the column is left as it is.
SLIGHT, LOST = 1e-5, 1e-13


def rebased(model: Model) -> Model:
    """Return the same problem, in a better basis if its unpenalised columns need one."""
    if model.penalty_weight is None or not (model.family.rowwise and model.design.has_columns):
        return model
    design, cols, first = model.design, _free_columns(model), int(model.fit_intercept)
    if not 2 <= cols.size <= MOST_COLUMNS or cols.size * design.m > MAX_COPY:
        return model
    M, places = design.columns(cols)
    F = np.concatenate([np.ones((first, design.m)), M[places]])
    with np.errstate(all="ignore"):  # the first pass will refuse what is not finite
        weighted = F * np.sqrt(model.sample_weight / model.mass)
        if (T := _orthogonaliser(weighted, first)) is None:
            return model
        Q = exact_product(T[first:], F)
        magnified = (np.abs(T) @ np.linalg.norm(weighted, axis=1)).max()
    if not np.isfinite(Q).all():
        return model
    order = np.arange(design.n)
    order[cols] = design.n + np.arange(cols.size)
    stacked = Stacked([design, dense_design(Q.T)], order)
    stacked.names, stacked.variants, stacked.levels = design.names, design.variants, design.levels
    return dataclasses.replace(model, design=stacked, basis=Basis(cols, T, float(magnified)))


def _free_columns(model: Model) -> Array:
    """Return the unpenalised columns that have no bound. Outputs share their weights."""
    free = model.variables(model.unpenalised())[0]
    if model.bounds is not None:
        free = free[np.isinf(model.bounds[:, free]).all(axis=0)]
    return np.unique(free // model.K)


def _orthogonaliser(F: Array, first: int) -> Array | None:
    """Return a triangular T that makes the rows of TF orthonormal, or None if F will do.

    The first few are left as they are, and so is any that adds only rounding.
    """
    norms, T = np.linalg.norm(F, axis=1), np.eye(len(F))
    if not np.isfinite(norms).all():
        return None
    Q, least = np.zeros_like(F), 1.0
    for j, row in enumerate(F):
        mix = np.zeros(len(F))
        for _ in range(2):  # the second time removes the rounding of the first
            along = Q[:j] @ row
            row, mix[:j] = row - along @ Q[:j], mix[:j] + along
        if (left := float(np.linalg.norm(row))) > LOST * norms[j]:
            # Centring takes care of a column that is merely close to the constant.
            spread = float(np.linalg.norm(F[j] - (Q[:first] @ F[j]) @ Q[:first]))
            Q[j], T[j] = row / left, (T[j] - mix @ T) / left
            least = min(least, left / spread if j >= first else 1.0)
    T[:first] = np.eye(first, len(F))
    return T if least < SLIGHT else None
