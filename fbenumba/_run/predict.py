"""Predictions on new rows, for several solutions at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import checks, order
from .._base.caller import warn_caller
from .._base.jit import Array
from ..losses._families import FAMILIES
from ..losses._links import exponential
from .fitted import Fitted
from .used_columns import product
from .used_levels import has_named_columns, product_by_levels

_OWNERS = {kind: name for name, family in FAMILIES.items() for kind in family.kinds}


def predictions(
    fitted: Fitted,
    shape: tuple[int, ...],
    solutions: Sequence[tuple[Array, Array]],
    intercepts: Array,
    A: Any,
    kind: Any,
    offset: Any,
    **asked: Any,
) -> Array:
    """Predict with a leading row for each solution: the flat indices and values of an x."""
    check_kind(fitted, kind, asked)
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
    flat = X.reshape(cols.size, len(solutions) * K)
    if fitted.levels is None or _spelt_out(A, n):
        AX = product(A, n, fitted.names, cols, flat, fitted.variants)
    else:
        AX = product_by_levels(A, fitted.levels, cols, flat, fitted.variants)
    m = len(AX)
    z = np.ascontiguousarray(AX.reshape(m, len(solutions), *shape[1:]).swapaxes(0, 1))
    z += intercepts.reshape(len(z), 1, *(intercepts.shape[1:] or [1] * (z.ndim - 2)))
    if offset is not None:
        z += _checked_offset(offset, (m, *shape[1:]))
        order.check_rows(A=A, offset=offset)
    if kind != "link":
        order.check_rows(A=A, strata=asked.get("strata"))
    return from_link(fitted, z, kind, asked)


def from_link(fitted: Fitted, z: Array, kind: str, asked: dict[str, Any]) -> Array:
    """Turn z, which has a leading row for each solution, into a checked kind of prediction."""
    if kind == "link":
        return z
    assert fitted.loss is not None
    if kind == "response":
        return means(fitted.loss, z)
    family = FAMILIES[fitted.loss]
    if kind in family.kinds:
        assert fitted.baseline is not None
        return family.predict(kind, z, fitted.baseline, **asked)
    assert fitted.classes is not None
    return fitted.classes[family.likeliest(z)]


def means(loss: str, z: Array) -> Array:
    """Return the response, and warn if float64 cannot hold it. A probability may well be 0."""
    family = FAMILIES[loss]
    mean = family.mean(z)
    if family.mean is exponential and (lost := np.isinf(mean) | (mean == 0)).any():
        relative = "or kind='risk', which is relative to the fitted rows, " * (
            "risk" in family.kinds
        )
        warn_caller(
            f"{np.count_nonzero(lost)} of {mean.size} predictions are {mean[lost][0]:g}, since "
            f"exp(z) is out of float64's range at z = {z[lost][0]:.4g}; use kind='link', which "
            f"gives z, {relative}or centre the columns that are far from zero"
        )
    return mean


def check_kind(fitted: Fitted, kind: Any, asked: dict[str, Any]) -> None:
    """Refuse a kind that the model cannot give, and any argument that the kind does not take."""
    checks.choice("kind", kind, ("response", "link", "class", *_OWNERS))
    taken = FAMILIES[_OWNERS[kind]].kinds[kind] if kind in _OWNERS else ()
    for name, value in asked.items():
        if value is not None and name not in taken:
            owner = next(k for k, loss in _OWNERS.items() if name in FAMILIES[loss].kinds[k])
            raise ValueError(f"{name} is for kind={owner!r}, not {kind!r}; leave it out")
    if kind == "link":
        return
    if fitted.loss not in FAMILIES:
        raise ValueError(
            f"kind={kind!r} needs the loss, which this result does not know: it comes from "
            "minimize, or was stored by another release; use kind='link', or fit it again"
        )
    if kind in _OWNERS and fitted.loss != _OWNERS[kind]:
        raise ValueError(
            f"kind={kind!r} needs the {_OWNERS[kind]} loss, but this model's is {fitted.loss!r}; "
            "use kind='response' or 'link'"
        )
    if kind in _OWNERS and fitted.baseline is None:
        raise ValueError(
            f"kind={kind!r} needs the fitted rows' baseline, which this result lacks: it was "
            "stored by an earlier release, or shown to a callback; fit it again, with it as x0"
        )
    if kind == "class" and not FAMILIES[fitted.loss].classifies():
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
    return not has_named_columns(A) and getattr(A, "shape", ())[1:] == (n,)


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
