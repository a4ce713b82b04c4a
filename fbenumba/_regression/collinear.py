"""How nearly collinear the unpenalised columns are, and the warning if that is to rounding.

A dual point must be orthogonal to such columns. Where a combination of them is no larger than the
rounding in a product, it cannot be made so, and the gap is that of the problem without it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.caller import warn_caller
from .._base.jit import Array
from .._core import rounding
from .._design.design import Design
from .model import Model
from .projection import MAX_COPY

MOST_COLUMNS = 2048  # beyond this their Gram matrix would cost more than the solve
CLEAR = 1e-9  # a pivot of the unit Gram matrix that its own rounding cannot have made
APART = 1e-6  # an eigenvalue of the unit Gram matrix whose root is far above float32's rounding
MOST_APART = 256  # columns that are worth testing for that
MARGIN = 8  # times a product's rounding: a smaller combination cannot be resolved
EXACT = 4 * float(np.finfo(np.longdouble).eps)  # what extended precision leaves of nothing
REFINEMENTS = 3  # each gains at least six digits


def free_condition(model: Model) -> float:
    """Return `condition_of` a model's unpenalised columns, once A's entries have been checked."""
    if model.box_only and model.bounds is not None:
        free = np.flatnonzero(np.isinf(model.bounds).all(axis=0))
    elif model.penalty_weight is not None:
        free = model.variables(model.unpenalised())[0]
    else:
        return 1.0
    constant = model.fit_intercept or not model.family.rowwise
    return condition_of(model.design, np.unique(free // model.K), constant, model.sample_weight)


def free_apart(model: Model) -> bool:
    """Say whether no combination of the unpenalised columns is small enough for float32 to blur."""
    cols, weight = (
        np.unique(model.variables(model.unpenalised())[0] // model.K),
        model.sample_weight,
    )
    if not 0 < cols.size <= MOST_APART:
        return False
    F = _columns(model.design, cols, model.fit_intercept or not model.family.rowwise, weight)
    if not isinstance(F, np.ndarray):
        return False
    G = F.T @ (F * weight[weight > 0, None])
    unit = 1 / np.sqrt(np.where(G.diagonal() > 0, G.diagonal(), 1.0))
    return bool(np.linalg.eigvalsh(G * unit * unit[:, None])[0] > APART)


def condition_of(design: Design, cols: Array, constant: bool, weight: Array) -> float:
    """Return one over the least combination of some unit columns, and a constant if there is one.

    It is 1 if none is small. One that is lost to rounding does not count, but gets a warning.
    """
    if not 2 <= cols.size + constant <= MOST_COLUMNS:
        return 1.0
    if (F := _columns(design, cols, constant, weight)) is None:
        return 1.0
    sizes, shares = _small_combinations(F, weight[weight > 0])
    lost = sizes <= MARGIN * rounding.product_error(F.shape[0])
    if lost.any():
        _warn(design, cols, constant, np.abs(shares[lost][0]))
    return float(1 / sizes[~lost].min(initial=1.0))


def _warn(design: Design, cols: Array, constant: bool, share: Array) -> None:
    involved = share > 1e-3 * share.max()
    names = [j if design.names is None else design.names[j] for j in cols[involved[: cols.size]]]
    listed = ", ".join(map(str, names[:8])) + ", ..." * (len(names) > 8)
    warn_caller(
        f"the unpenalised columns {listed}{' and a constant' * bool(constant and involved[-1])} "
        "are collinear to within rounding, so the fit and its gap leave out the direction in which "
        "they differ; drop one of them, or replace it by that difference"
    )


def _columns(design: Design, cols: Array, constant: bool, weight: Array) -> Any:
    """Return the columns and then any constant, on the rows that count; None if too large."""
    rows, entries = np.flatnonzero(weight), cols.size * weight.size
    ones = np.ones((rows.size, int(constant)))
    if entries <= MAX_COPY or (design.gathers and checks.fits(64.0 * entries)):
        M, places = design.columns(cols)
        return np.concatenate([M[places].take(rows, axis=1), ones.T]).T
    if (own := design.sparse_columns(cols)) is not None:
        from scipy import sparse

        return sparse.hstack([own[rows], sparse.csc_array(ones)], "csc", np.float64)
    return None


def _small_combinations(F: Any, weight: Array) -> tuple[Array, Array]:
    """Return the sizes of those that are small but not zero, and each column's share in each."""
    from scipy.linalg.lapack import dpotrs, dpstrf

    G = F.T @ (F.multiply(weight[:, None]) if checks.is_sparse(F) else F * weight[:, None])
    G = G.toarray() if checks.is_sparse(G) else G
    norm = np.sqrt(G.diagonal())
    unit = 1 / np.where(norm > 0, norm, 1.0)
    factor, pivots, rank, _ = dpstrf(G * unit * unit[:, None], tol=CLEAR)
    if not 0 < rank < min(F.shape):
        return np.empty(0), G[:0]
    basis, others = pivots[:rank] - 1, pivots[rank:] - 1

    def fit(products: Array) -> Array:
        return unit[basis] * dpotrs(factor[:rank, :rank], unit[basis] * products[basis])[0]

    shares, remainders = [], []
    for j in others.tolist():
        y = np.zeros(unit.size, np.longdouble)
        y[j], y[basis] = 1.0, -fit(G[j])
        if not (F @ y.round().astype(np.float64)).any():
            continue  # a repeat, or a full set of dummies
        for _ in range(REFINEMENTS):
            y[basis] -= fit(F.T @ (weight * (F @ y).astype(np.float64)))
        size = np.abs(y) @ norm
        shares.append((y * norm / size).astype(np.float64))
        remainders.append((np.sqrt(weight) * (F @ y) / size).astype(np.float64))
    if not shares:
        return np.empty(0), G[:0]
    mixes, sizes, _ = np.linalg.svd(np.array(remainders), full_matrices=False)
    noise = max(EXACT * np.sqrt(len(shares)), rounding.product_error(0) * sizes[0])
    return sizes[sizes > noise], mixes.T[sizes > noise] @ np.array(shares)
