"""Taking a large constant out of a problem before it is solved.

z is rounded at its own size, so a constant of 1e12 in b would leave a residual of 1 four digits.
The intercept, or an unpenalised constant column, gets the constant back afterwards.
"""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from .._base.jit import Array
from .model import Model, Origin

FAR = 1e3  # values this many times their range from 0 have lost digits that the gap needs
FAR_LINK = 8.0  # from this far off, the null model's curvature misleads by a factor of thousands


def recentred(model: Model) -> Model:
    """Return the same problem, with no large constant in its predictor."""
    if model.family.of_residual:
        return _of_residual(model)
    if model.fit_intercept or not model.family.rowwise:
        return _of_offset(model)
    return _of_link(model) if model.penalty_weight is not None else model


def may_move(model: Model, B: Array) -> Array:
    """Mark the targets of least squares, the rows of B, that `recentred` could change."""
    first, last = np.flatnonzero(model.sample_weight)[[0, -1]]
    far = FAR * np.abs(B[:, first] - B[:, last]) < np.abs(B[:, first])
    has_constant = model.fit_intercept or model.penalty_weight is not None
    return np.asarray((far & has_constant) | (model.offset is not None))


def _of_residual(model: Model) -> Model:
    """Move the offset, and any large constant, into b."""
    if model.offset is None and not model.fit_intercept and model.penalty_weight is None:
        return model
    b, lost = model.family.b, None
    if model.offset is not None:
        offset = model.offset.T.reshape(b.shape)
        with np.errstate(all="ignore"):  # the null model refuses an offset that overflows
            b, given = b - offset, b
            taken = given - b
            lost = (given - (b + taken)) + (taken - offset)  # Knuth's two-sum
    constant = _far_constant(b, model)
    origin = None if constant is None else _origin(model, constant)
    if origin is None and lost is None:
        return model
    family = copy.copy(model.family)
    family.b = b if origin is None else b - constant
    if lost is not None:
        family.b += lost
    return dataclasses.replace(
        model, family=family, offset=None, origin=origin, given_b=model.family.b
    )


def _of_offset(model: Model) -> Model:
    """Move a large constant from the offset to the intercept. Cox's loss needs none."""
    if model.offset is None or (constant := _far_constant(model.offset.T, model)) is None:
        return model
    origin = _origin(model, -constant) if model.fit_intercept else None
    offset = model.offset - constant[:, None]
    return dataclasses.replace(model, offset=offset, origin=origin, given_offset=model.offset)


def _of_link(model: Model) -> Model:
    """Start a constant column where an intercept would start, if that is far from 0."""
    if not model.unpenalised().size:
        return model
    offset = np.zeros((model.K, model.design.shape[0])) if model.offset is None else model.offset
    typical = np.median(offset[:, model.sample_weight > 0], axis=1)
    constant = model.family.constant(model.new_loss()) - typical
    if np.abs(constant).max() <= FAR_LINK or (origin := _origin(model, constant)) is None:
        return model
    return dataclasses.replace(model, offset=offset + constant[:, None], origin=origin)


def _far_constant(values: Array, model: Model) -> Array | None:
    """Return a constant for each column that lies far from 0, and 0 for the others.

    It is so near to the column's entries that subtracting it is exact.
    """
    if model.weighted:
        values = values[model.sample_weight > 0]
    if values.ndim == 1 and not FAR * abs(values.item(0) - values.item(-1)) < abs(values.item(0)):
        return None  # as most do, without a pass
    values = values.reshape(len(values), -1)
    with np.errstate(all="ignore"):
        far = FAR * np.ptp(values, axis=0) < np.abs(values[0])
    return np.where(far, values[0], 0.0) if far.any() else None


def _origin(model: Model, constant: Array) -> Origin | None:
    """Return a point that predicts a constant in each output, and that no penalty sees."""
    x, shift = np.zeros((model.design.shape[1], model.K)), float(np.abs(constant).max())
    if model.family.shift_invariant:
        constant = constant - constant.mean()
    if model.fit_intercept:
        return Origin(x.ravel(), constant, shift, None)
    if (found := _constant_column(model)) is None:
        return None
    x[found[0]] = constant / found[1]
    z = (
        np.zeros(model.K * model.design.shape[0])
        if model.offset is None
        else model.offset.flatten()
    )
    return Origin(x.ravel(), np.zeros(model.K), shift, model.new_loss().evaluate(z))


def _constant_column(model: Model) -> tuple[int, float] | None:
    """Return an unpenalised, unbounded column that has one value other than 0, and that value."""
    design, weight, free = (
        model.design,
        model.sample_weight,
        model.variables(model.unpenalised())[0],
    )
    if model.bounds is not None:
        free = free[np.isinf(model.bounds[:, free]).all(axis=0)]
    if model.basis is not None or not (cols := np.unique(free // model.K)).size:
        return None
    design.survey(np.zeros(weight.size), 1)  # A's entries have not been checked yet
    mean, energy = design.exact_moments(cols, weight)
    for j in cols[FAR**2 * energy < model.mass * mean**2].tolist():
        M, rows = design.columns(np.array([j]))
        column = M[rows[0]][weight > 0]
        if (column == column[0]).all():
            return j, float(column[0])
    return None
