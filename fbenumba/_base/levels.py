"""A frame's column as a category: its distinct values, and which of them each row has.

A *level* is a Python object, so that levels compare by value across pandas, polars and Arrow. The
level of a missing entry is None.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .groups import starts_of
from .jit import Array
from .optional import is_instance

# Each column of a frame, as its label and its levels, or None if it holds numbers. It is made of
# plain types, since a pickle names no private class.
Levels: TypeAlias = list[tuple[Any, tuple[Any, ...] | None]]


class Keyed(NamedTuple):
    """Row i has ``values[keys[i]]``. Values may repeat, or have no row; the last is None."""

    keys: Array  # a missing entry's may be −1
    values: list[Any]
    ordered: bool  # whether the values are in an order that the column declares

    def counts(self) -> Array:
        """Return how many rows have each key."""
        shifted = np.add(self.keys, 1, dtype=np.intp)
        return np.roll(np.bincount(shifted, minlength=len(self.values)), -1)

    def places(self, levels: Sequence[Any]) -> Array:
        """Return the place of each value among some levels, or −1."""
        place = {level: k for k, level in enumerate(levels)}
        return np.array([place.get(value, -1) for value in self.values])

    def levels(self, counts: Array) -> tuple[Any, ...]:
        """Return the values that occur, in the declared order or else sorted, and None last."""
        found = dict.fromkeys(self.values[k] for k in np.flatnonzero(counts).tolist())
        present = [value for value in found if value is not None]
        return (*(present if self.ordered else _sorted(present)), *[None] * (None in found))


def _sorted(values: list[Any]) -> list[Any]:
    try:
        return sorted(values)
    except TypeError:  # numbers among text, say
        return sorted(values, key=lambda value: (type(value).__name__, str(value)))


def keyed(name: str, label: Any, column: Any) -> Keyed:
    """Read a column of the frame `name`, without making a Python object of each row."""
    try:
        if is_instance(column, "polars", "Series"):
            keys, values, ordered = _of_polars(column)
        elif not is_instance(column, "pandas", "Series"):
            keys, values, ordered = _of_arrow(column)
        elif is_instance(column.dtype, "pandas", "ArrowDtype"):
            keys, values, ordered = _of_arrow(sys.modules["pyarrow"].array(column))
        else:
            keys, values, ordered = _of_pandas(column)
        set(values)  # each must be hashable
    except (TypeError, NotImplementedError) as error:
        raise TypeError(
            f"{name}'s column {str(label)!r} cannot be a category ({error}); give each row one "
            "label, such as a string, a number or a date"
        ) from None
    return Keyed(keys, [*map(_plain, values), None], ordered)


def _plain(value: Any) -> Any:
    if isinstance(value, np.number | np.bool_ | np.character) and value.dtype.kind != "m":
        value = value.item()
    return None if value != value else value  # NaN is missing in every library


def _of_pandas(column: Any) -> tuple[Array, list[Any], bool]:
    if is_instance(column.dtype, "pandas", "CategoricalDtype"):
        return column.array.codes, column.dtype.categories.tolist(), True
    keys, values = column.factorize()
    return keys, values.tolist(), False


def _of_polars(column: Any) -> tuple[Array, list[Any], bool]:
    polars = sys.modules["polars"]
    ordered, kind = column.dtype == polars.Enum, column.dtype
    if kind == polars.Object or kind == polars.Null or kind.is_nested():
        place: dict[Any, int] = {}
        keys = np.array([place.setdefault(value, len(place)) for value in column.to_list()], int)
        return keys, list(place), False
    if kind == polars.String or kind == polars.Categorical:
        column = column.cast(polars.Enum(column.drop_nulls().unique().cast(polars.String)))
    if column.dtype == polars.Enum:
        ranks, values = column.to_physical().cast(polars.Int32), column.dtype.categories
    else:
        ranks, values = column.rank("dense").cast(polars.Int32) - 1, column.drop_nulls().unique()
        values = values.sort()
    return ranks.fill_null(-1).to_numpy(), values.to_list(), ordered


def _of_arrow(column: Any) -> tuple[Array, list[Any], bool]:
    if not hasattr(column.type, "index_type"):
        column = column.dictionary_encode()
    keys, values, known, first = [np.empty(0, np.int32)], list[Any](), None, 0
    for chunk in getattr(column, "chunks", [column]):
        if known is None or not chunk.dictionary.equals(known):
            known, first = chunk.dictionary, len(values)
            values += known.to_pylist()
        keys.append(chunk.indices.cast("int32").fill_null(-1 - first).to_numpy() + first)
    return np.concatenate(keys), values, column.type.ordered


def variable_name(label: Any, level: Any) -> str:
    """Return the name of the 0/1 variable for a level of a column."""
    return f"{label}[{'missing' if level is None else level}]"


def column_starts(levels: Levels) -> Array:
    """Return where each column's variables start, and where the last one's end."""
    return starts_of(np.array([1 if own is None else len(own) for _, own in levels]))
