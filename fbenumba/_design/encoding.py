"""From a frame and `categorical=` to blocks of codes and of numbers, and its variables' names."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base import checks, frames
from .._base.caller import warn_caller
from .._base.groups import Groups
from .._base.jit import Array
from .._base.levels import Levels, column_starts, keyed, variable_name
from .categories import Categories, code_type
from .design import Design
from .stacked import Stacked

# A column is likely an ID if it has this many levels for each row, and too many for a toy table.
ID_SHARE, LEAST_IDS = 0.8, 20


def checked_categorical(value: Any) -> str | tuple[str, ...]:
    """Return "auto", or the names as text."""
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        such = value if isinstance(value, str) else "fuel"
        error = ValueError if isinstance(value, str) else TypeError
        raise error(
            f"categorical must be None, 'auto' or a list of column names, such as [{such!r}]; "
            f"got {value!r:.60}"
        )
    return tuple(map(str, value))


def categorical_places(A: Any, categorical: str | tuple[str, ...]) -> list[int]:
    """Return the places of the columns that a checked `categorical` takes."""
    names = frames.column_names(A)
    if categorical == "auto":
        return [] if names is None else frames.coded_columns(A)
    if names is None and categorical:
        raise TypeError(
            f"categorical names the columns of a data frame, but A is a {type(A).__name__}; pass "
            "a frame of pandas or polars, or an Arrow table"
        )
    wanted = set(categorical)
    if unknown := wanted.difference(names or ()):
        shown = frames.listed([name for name in categorical if name in unknown])
        raise ValueError(f"categorical has {shown}, but A has no such column; give columns' names")
    return [j for j, name in enumerate(names or ()) if name in wanted]


def encoded(frame: Any, places: list[int], numeric: Callable[[Any], Design]) -> Design:
    """Hold the columns at some places as codes, and the others as `numeric` does."""
    labels, columns = frames.column_labels(frame) or [], list(frames.columns(frame))
    size = 6.0 * frame.shape[0] * len(places)
    checks.require_memory("holding the categories of A as codes", size, "take fewer columns")
    coded = {j: _coded(labels[j], columns[j]) for j in places}
    levels = [(label, coded[j].levels if j in coded else None) for j, label in enumerate(labels)]
    names, parts, held = variable_names(levels), list[Design](), []
    for kind in dict.fromkeys(column.codes.dtype for column in coded.values()):
        held += (same := [j for j in places if coded[j].codes.dtype == kind])
        codes = np.stack([coded[j].codes for j in same])
        parts.append(Categories(codes, [coded[j].counts for j in same]))
    if others := [j for j in range(len(labels)) if j not in coded]:
        held += others
        parts.append(numeric(frames.columns_at(frame, others)))
        parts[-1].places = others
    variables = Groups(np.arange(len(names)), column_starts(levels)).select(np.array(held)).order
    design = parts[0] if len(parts) == 1 else Stacked(parts, variables.argsort())
    design.names, design.levels = names, levels
    return design


class _Coded(NamedTuple):
    levels: tuple[Any, ...]
    codes: Array  # each row's place among them
    counts: Array  # of each one's rows


def _coded(label: Any, column: Any) -> _Coded:
    found = keyed("A", label, column)
    counts = found.counts()
    levels = found.levels(counts)
    places, kind = found.places(levels), code_type(len(levels))
    used = np.flatnonzero(counts)
    in_place = not counts[-1] and np.array_equal(places[used], used)
    codes: Array = found.keys.astype(kind) if in_place else places.astype(kind)[found.keys]
    return _Coded(levels, codes, np.bincount(places[used], counts[used]).astype(np.int64))


def warn_of_ids(design: Design) -> None:
    """Warn of the categories that have nearly a level for each row."""
    m, levels = design.m, design.levels or []
    most = max(ID_SHARE * m, LEAST_IDS)
    if ids := [(label, len(own)) for label, own in levels if own and len(own) >= most]:
        warn_caller(
            f"A has nearly as many levels as rows in {frames.listed([label for label, _ in ids])} "
            f"({ids[0][1]} in {m}), as an ID has, so each such row gets a coefficient of its own; "
            "drop the column, or to keep it, give categorical a list of names"
        )


def variable_names(levels: Levels) -> list[Any]:
    """Return the name of each variable, and refuse names that are the same as text."""
    names: list[Any] = []
    for label, own in levels:
        names += [label] if own is None else [variable_name(label, level) for level in own]
    for things, some in ("columns", [label for label, _ in levels]), ("variables", names):
        if len(set(map(str, some))) < len(some):
            ((name, uses),) = collections.Counter(map(str, some)).most_common(1)
            raise ValueError(
                f"with categorical, A would have {uses} {things} named {name!r}; rename a column "
                "or a level, so that each has a name of its own"
            )
    return names
