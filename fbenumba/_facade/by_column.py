"""Keywords that speak of A's columns, where a category is one column and many variables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.groups import Groups, as_groups
from .._base.jit import Array
from .._base.levels import column_starts
from .._design.design import Design


def is_mapping(value: Any) -> bool:
    """Say whether a keyword is given by name. A pandas Series is matched by position."""
    return isinstance(value, Mapping) and not checks.is_sparse(value)


def uses_names(*keywords: Any) -> bool:
    """Say whether any keyword is a mapping, or a pair that has one."""
    pairs = [value for value in keywords if isinstance(value, tuple | list) and len(value) == 2]
    return any(map(is_mapping, [*keywords, *(side for pair in pairs for side in pair)]))


def is_by_columns(groups: Any) -> bool:
    """Say whether each column is to be a group."""
    return isinstance(groups, str) and groups == "columns"


def _starts(design: Design) -> Array:
    return np.arange(design.n + 1) if design.levels is None else column_starts(design.levels)


def partition_of(groups: Any, design: Design) -> Groups:
    """Read `groups`. Labels or index lists may be of the variables, or of a frame's columns."""
    if is_by_columns(groups):
        return Groups(np.arange(design.n), _starts(design))
    if design.levels is None or _members(groups) != len(design.levels):
        return as_groups(groups, design.n)
    of_columns = as_groups(groups, len(design.levels))
    order, starts = partition_of("columns", design).select(of_columns.order)
    return Groups(order, starts[of_columns.starts])


def _members(groups: Any) -> int | None:
    if isinstance(groups, str) or not hasattr(groups, "__len__"):
        return None
    lists = len(groups) and np.ndim(next(iter(groups)))
    return sum(map(np.size, groups)) if lists else len(groups)


def by_variable(name: str, value: Any, design: Design) -> Any:
    """Repeat an array that has an entry for each column of a frame, so that each level has it."""
    if design.levels is None:
        return value
    array, columns = checks.real_array(name, value), len(design.levels)
    if array.shape in ((columns,), (columns, 1)):
        return np.repeat(array, np.diff(_starts(design)))
    if array.ndim and len(array) != design.n:
        raise ValueError(
            f"{name} must have one entry for each of A's {columns} columns, or for each of their "
            f"{design.n} variables, or be a mapping by name; got shape {array.shape}"
        )
    return array


def _named(
    name: str, mapping: Mapping[Any, Any], design: Design, *, of_columns: bool = False
) -> Iterator[tuple[list[int], str, Any]]:
    """Yield the variables, or columns, that each key names; the entry's own name; and its value.

    A single level comes after its column, so that it overrides it.
    """
    if design.names is None:
        raise TypeError(
            f"{name} is a mapping by column name, but A has no names; pass a data frame, or give "
            "one entry per column"
        )
    labels = design.names if design.levels is None else [label for label, _ in design.levels]
    starts = range(len(labels) + 1) if of_columns else _starts(design).tolist()
    columns: dict[str, list[int]] = {}
    for j, label in enumerate(labels):
        columns.setdefault(str(label), []).extend(range(starts[j], starts[j + 1]))
    others = [key for key in mapping if str(key) not in columns]
    variables = {str(own): [j] for j, own in enumerate(design.names)} if others else {}
    for key in others:
        if str(key) not in variables:
            raise ValueError(f"{name} has the key {key!r}, but A has no such column or level")
        if of_columns:
            raise ValueError(
                f"{name} has the level {key!r}, but with groups='columns' a weight is a whole "
                "column's; name the column"
            )
    for key in sorted(mapping, key=lambda key: str(key) not in columns):
        yield columns.get(str(key)) or variables[str(key)], f"{name}[{key!r}]", mapping[key]


def _number(name: str, value: Any) -> float:
    if (array := checks.real_array(name, value)).ndim:
        raise ValueError(
            f"{name} must be one number, for the whole column; got shape {array.shape}"
        )
    return float(array)


def unit_weights(value: Any, groups: Any, partition: Groups | None, design: Design) -> Array | None:
    """Read `penalty_weight`: one for each group or, without groups, for each variable."""
    size, of = (design.n, "column") if partition is None else (partition.size, "group")
    of_columns = is_by_columns(groups)
    if value is not None and not is_mapping(value):
        value = by_variable("penalty_weight", value, design) if partition is None else value
        return checks.weights("penalty_weight", value, size, of, infinite=True)
    weights = np.sqrt(np.diff(_starts(design))) if of_columns else np.ones(size)
    if value is None:
        return weights if size < design.n and of_columns else None
    if partition is not None and not of_columns:
        raise ValueError(
            "penalty_weight is a mapping by column name, but these groups are not columns; give "
            "one weight per group, or groups='columns'"
        )
    for units, name, given in _named("penalty_weight", value, design, of_columns=of_columns):
        weights[units] = checks.weights(name, _number(name, given), 1, of, infinite=True)
    return weights


def named_bounds(mapping: Mapping[Any, Any], design: Design) -> Array:
    """Return the lower and the upper bound of each variable, from a pair for some names."""
    bounds = np.repeat([[-np.inf], [np.inf]], design.n, axis=1)
    for variables, name, pair in _named("bounds", mapping, design):
        if not isinstance(pair, tuple | list | np.ndarray) or np.shape(pair)[:1] != (2,):
            raise ValueError(f"{name} must be a pair (lower, upper) of numbers or None")
        lower, upper = (
            unbounded if given is None else _number(name, given)
            for given, unbounded in zip(pair, (-np.inf, np.inf), strict=True)
        )
        if not lower <= 0 <= upper:
            raise ValueError(f"{name} is {(lower, upper)}, but needs lower <= 0 <= upper")
        bounds[:, variables] = [[lower], [upper]]
    return bounds
