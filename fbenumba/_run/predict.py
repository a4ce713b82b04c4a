"""Predictions on new rows, for several solutions at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import checks, frames, order
from .._base.caller import warn_caller
from .._base.jit import Array
from .fitted import CLASSES, MEANS, Fitted
from .used_columns import product
from .used_levels import product_by_levels


def predictions(
    fitted: Fitted,
    shape: tuple[int, ...],
    solutions: Sequence[tuple[Array, Array]],
    intercepts: Array,
    A: Any,
    kind: Any,
    offset: Any,
) -> Array:
    """Predict with a leading row for each solution: the flat indices and values of an x."""
    _check_kind(fitted, kind)
    if fitted.offset and offset is None:
        raise ValueError(
            "offset is missing, but the model was fitted with one; give the new rows' offset, "
            "or offset=0 to predict without it"
        )
    n, K = shape[0], int(np.prod(shape[1:]))
    nonzero = [(index[values != 0], values[values != 0]) for index, values in solutions]
    cols = np.unique(np.concatenate([np.arange(0), *(index // K for index, _ in nonzero)]))
    X = np.zeros((cols.size, len(solutions), K))
    for i, (index, values) in enumerate(nonzero):
        X[np.searchsorted(cols, index // K), i, index % K] = values
    X = X.reshape(cols.size, len(solutions) * K)
    if fitted.levels is None or _spelt_out(A, n):
        AX = product(A, n, fitted.names, cols, X)
    else:
        AX = product_by_levels(A, fitted.levels, cols, X)
    m = len(AX)
    z = np.ascontiguousarray(AX.reshape(m, len(solutions), *shape[1:]).swapaxes(0, 1))
    z += intercepts.reshape(len(z), 1, *(intercepts.shape[1:] or [1] * (z.ndim - 2)))
    if offset is not None:
        z += _checked_offset(offset, (m, *shape[1:]))
        order.check_rows(A=A, offset=offset)
    if kind == "link":
        return z
    assert fitted.loss is not None
    if kind == "response":
        return means(fitted.loss, z)
    assert fitted.classes is not None
    return fitted.classes[CLASSES[fitted.loss](z)]


def means(loss: str, z: Array) -> Array:
    """Return the response, and warn if float64 cannot hold it. A probability may well be 0."""
    mean = MEANS[loss](z)
    if loss not in CLASSES and (lost := np.isinf(mean) | ((mean == 0) & (z != 0))).any():
        warn_caller(
            f"{np.count_nonzero(lost)} of {mean.size} predictions are {mean[lost][0]:g}, since "
            f"exp(z) is out of float64's range at z = {z[lost][0]:.4g}; use kind='link', which "
            "gives z, or centre the columns that are far from zero"
        )
    return mean


def _check_kind(fitted: Fitted, kind: Any) -> None:
    if checks.choice("kind", kind, ("response", "link", "class")) == "link":
        return
    if fitted.loss not in MEANS:
        raise ValueError(
            f"kind={kind!r} needs the loss, which this result does not know: it comes from "
            "minimize, or was stored by another release; use kind='link', or fit it again"
        )
    if kind == "class" and fitted.loss not in CLASSES:
        raise ValueError(
            f"kind='class' needs the logistic or multinomial loss, but this model's is "
            f"{fitted.loss!r}; use kind='response' or 'link'"
        )
    if kind == "class" and fitted.classes is None:
        raise ValueError(
            "kind='class' needs the labels, which were of a type that a checkpoint cannot store; "
            "use kind='response', or fit with numbers or strings as labels"
        )


def _spelt_out(A: Any, n: int) -> bool:
    """Say whether A is a matrix with a column for each variable, and so for each level."""
    return not frames.is_frame(A) and getattr(A, "shape", ())[1:] == (n,)


def _checked_offset(offset: Any, shape: tuple[int, ...]) -> Array:
    offset = checks.finite_array("offset", offset)
    if offset.ndim and len(shape) == 1:
        return checks.one_each("offset", offset, shape[0], "row of A")
    if offset.ndim and offset.shape != shape:
        raise ValueError(
            f"offset must have one row per row of A and one column per column of x, so shape "
            f"{shape}; got shape {offset.shape}"
        )
    return offset
