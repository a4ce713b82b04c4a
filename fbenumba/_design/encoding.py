"""From a frame and `categorical=` to blocks of codes and of numbers, and its variables' names."""

from __future__ import annotations

import collections
import itertools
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
from .side_by_side import SideBySide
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
    parts = zip(A._starts, A._parts, strict=False) if isinstance(A, SideBySide) else [(0, A)]
    tables = [(left, part) for left, part in parts if frames.is_frame(part)]
    if categorical == "auto":
        return [left + j for left, table in tables for j in frames.coded_columns(table)]
    if categorical and not tables:
        raise TypeError(
            "categorical names the columns of a data frame, but A is not one and has none; pass "
            "a frame of pandas or polars, or an Arrow table, alone or by hstack"
        )
    wanted, names = set(categorical), dict[int, str]()
    for left, table in tables:
        names.update(enumerate(frames.column_names(table) or (), left))
    if unknown := wanted.difference(names.values()):
        shown = frames.listed([name for name in categorical if name in unknown])
        raise ValueError(
            f"categorical has {shown}, but A has no such column; name the columns of a frame"
        )
    return [j for j, name in names.items() if name in wanted]


def encoded_stack(A: SideBySide, places: list[int], numeric: Callable[[Any], Design]) -> Design:
    """Do as `encoded` does for each part that has some of the places."""
    parts, levels, labels = list[Design](), Levels(), A._names or []
    for part, (left, right) in zip(A._parts, itertools.pairwise(A._starts), strict=True):
        if own := [j - left for j in places if left <= j < right]:
            parts.append(encoded(part, own, numeric, left))
        else:
            parts.append(numeric(part))
            parts[-1].corner = 0, left
        levels += parts[-1].levels or [(label, None) for label in labels[left:right]]
    design = Stacked(parts)
    design.names, design.levels = variable_names(levels), levels
    _refuse_collisions(levels, design.names, [levels[j] for j in places])
    if variants := A._scored():
        design.variants = variants._replace(columns=column_starts(levels)[variants.columns])
    return design


def encoded(
    frame: Any, places: list[int], numeric: Callable[[Any], Design], left: int = 0
) -> Design:
    """Hold the columns at some places as codes, and the others as `numeric` does.

    The frame's first column is column `left` of the user's matrix.
    """
    labels, columns = frames.column_labels(frame) or [], list(frames.columns(frame))
    size = 6.0 * frame.shape[0] * len(places)
    checks.require_memory("holding the categories of A as codes", size, "take fewer columns")
    coded = {j: _coded(labels[j], columns[j]) for j in places}
    levels = [(label, coded[j].levels if j in coded else None) for j, label in enumerate(labels)]
    names, parts, held = variable_names(levels), list[Design](), []
    _refuse_collisions(levels, names, levels)
    for kind in dict.fromkeys(column.codes.dtype for column in coded.values()):
        held += (same := [j for j in places if coded[j].codes.dtype == kind])
        codes = np.stack([coded[j].codes for j in same])
        parts.append(Categories(codes, [coded[j].counts for j in same]))
    if others := [j for j in range(len(labels)) if j not in coded]:
        held += others
        parts.append(numeric(frames.columns_at(frame, others)))
        parts[-1].places, parts[-1].corner = others, (0, left)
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
    """Return the name of each variable."""
    names: list[Any] = []
    for label, own in levels:
        names += [label] if own is None else [variable_name(label, level) for level in own]
    return names


def _refuse_collisions(levels: Levels, names: list[Any], checked: Levels) -> None:
    """Refuse a name that is another's as text, if it is of the checked columns. IDs may repeat."""
    for things, every in ("columns", [label for label, _ in levels]), ("variables", names):
        if len(set(map(str, every))) == len(every):
            continue
        uses = collections.Counter(map(str, every))
        own = [label for label, _ in checked] if things == "columns" else variable_names(checked)
        if uses[name := max(map(str, own), key=uses.__getitem__)] > 1:
            raise ValueError(
                f"with categorical, A would have {uses[name]} {things} named {name!r}; rename a "
                "column or a level, so that each has a name of its own"
            )
