"""A[:, cols] @ X for a model with categories. Levels are matched to the fit's by value."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._base import frames
from .._base.caller import warn_caller
from .._base.jit import Array
from .._base.levels import Levels, column_starts, keyed
from .._design.variants import Variants
from .._design.view import View
from .cohort import Match, matched
from .used_columns import product, product_of_parts, used_of_frame


def has_named_columns(A: Any) -> bool:
    """Say whether a model's categories can be looked for in A."""
    return frames.is_frame(A) or (isinstance(A, View) and A._names is not None)


def _column_at(A: View, j: int, name: str) -> Any:
    """Return column j, which must be a frame's."""
    label = (A._names or [])[j]
    for part in A._parts:
        if j < part.shape[1]:
            break
        j -= part.shape[1]
    if not frames.is_frame(part):
        raise TypeError(
            f"{name}'s column {str(label)!r} is a category of the model; give it in a data frame"
        )
    return next(frames.columns(frames.columns_at(part, [j])))


def product_by_levels(
    A: Any, levels: Levels, cols: Array, X: Array, variants: Variants | None, name: str = "A"
) -> Array:
    """Return what `product` does, for ascending variables. An unseen level adds nothing."""
    if not has_named_columns(A):
        raise TypeError(
            f"{name} must be a data frame, or have one by hstack, since the model has categories, "
            f"whose levels are matched by value; got {type(A).__name__}"
        )
    starts, labels = column_starts(levels), [label for label, _ in levels]
    edges = np.searchsorted(cols, starts)
    used, unseen = np.flatnonzero(np.diff(edges)), []
    plain = np.array([levels[j][1] is None for j in used], bool)
    if isinstance(A, View):
        if variants is not None:
            variants = variants._replace(columns=starts.searchsorted(variants.columns))
        match = matched(A, labels, used, variants)
        out = product_of_parts(A, Match(*(each[plain] for each in match)), X[edges[used[plain]]])
        categories = [_column_at(A, j, name) for j in match.places[~plain].tolist()]
    else:
        A = used_of_frame(A, len(levels), labels, used)
        out = product(A, used.size, None, np.flatnonzero(plain), X[edges[used[plain]]])
        categories = list(itertools.compress(frames.columns(A), ~plain))
    for j, column in zip(used[~plain].tolist(), categories, strict=True):
        label, own = labels[j], levels[j][1] or ()
        found, part = keyed(name, label, column), slice(edges[j], edges[j + 1])
        effects = np.zeros((len(own) + 1, X.shape[1]))  # the last is for the unseen
        effects[cols[part] - starts[j]] = X[part]
        places = found.places(own)[found.keys]
        out += effects[places]
        if (rows := np.flatnonzero(places < 0)).size:
            level = found.values[found.keys[rows[0]]]
            unseen.append(
                f"column {str(label)!r} in {rows.size} row{'s' * (rows.size > 1)}, such as "
                + ("a missing entry" if level is None else f"{level!r:.60}")
            )
    if unseen:
        warn_caller(
            f"{name} has levels that the fit did not see, which add nothing to z: "
            f"{'; '.join(unseen)}. To give them an effect, map them to levels of the fit"
        )
    return out
