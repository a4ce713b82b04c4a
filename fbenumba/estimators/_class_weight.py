"""The classifiers' `class_weight`, as a factor of the rows' weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array


def class_weighted(class_weight: Any, classes: Array, y: Array, weight: Array) -> Array:
    """Return each row's weight times that of its class. `classes` is sorted."""
    if class_weight is None:
        return weight
    codes = np.searchsorted(classes, y)
    if isinstance(class_weight, Mapping):
        factors = _by_label(class_weight, classes.tolist())
    elif isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(codes, weight, classes.size)
        factors = totals.sum() / np.count_nonzero(totals) / np.where(totals, totals, np.inf)
    else:
        raise ValueError(
            "class_weight must be None, 'balanced', or a dict from label to weight; "
            f"got {class_weight!r}"
        )
    weighted = weight * factors[codes]
    if not weighted.any():
        raise ValueError("class_weight leaves no row any weight; give some class a positive one")
    return weighted


def _by_label(weights: Mapping[Any, Any], labels: list[Any]) -> Array:
    # A spare key is a slip only beside a class that has none: a subset of rows may lack a class.
    spare = [key for key in weights if key not in labels]
    if spare and any(label not in weights for label in labels):
        raise ValueError(
            f"class_weight has the key {spare[0]!r}, which is no class of y; use {labels}"
        )
    return np.array([checks.number(f"class_weight[{k!r}]", weights.get(k, 1.0)) for k in labels])
