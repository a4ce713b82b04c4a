"""A[:, cols] @ X for a model with categories. Levels are matched to the fit's by value."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import frames
from .._base.caller import warn_caller
from .._base.jit import Array
from .._base.levels import Levels, column_starts, keyed
from .used_columns import product, used_of_frame


def product_by_levels(A: Any, levels: Levels, cols: Array, X: Array, name: str = "A") -> Array:
    """Return what `product` does, for ascending variables. An unseen level adds nothing."""
    if not frames.is_frame(A):
        raise TypeError(
            f"{name} must be a data frame, since the model has categories, whose levels are "
            f"matched by value; got {type(A).__name__}"
        )
    starts = column_starts(levels)
    edges = np.searchsorted(cols, starts)
    used = np.flatnonzero(np.diff(edges))
    A = used_of_frame(A, len(levels), [label for label, _ in levels], used)
    plain = np.flatnonzero([levels[j][1] is None for j in used])
    out, unseen = product(A, used.size, None, plain, X[edges[used[plain]]]), []
    for j, column in zip(used.tolist(), frames.columns(A), strict=True):
        label, own = levels[j]
        if own is None:
            continue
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
