"""Partitions of the columns into groups."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np

from . import checks
from .jit import Array


class Groups(NamedTuple):
    """Group g holds the columns ``order[starts[g] : starts[g + 1]]``."""

    order: Array
    starts: Array

    @property
    def size(self) -> int:
        return self.starts.size - 1

    def select(self, chosen: Array) -> Groups:
        """Return the partition that holds only the chosen groups, in that order."""
        first = self.starts[chosen]
        sizes = self.starts[chosen + 1] - first
        starts = starts_of(sizes)
        return Groups(
            self.order[np.arange(starts[-1]) + np.repeat(first - starts[:-1], sizes)], starts
        )


def starts_of(sizes: Array) -> Array:
    """Return where each of some consecutive blocks starts, and where the last one ends."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def as_groups(groups: Any, n: int) -> Groups:
    """Read a block size, one label per column, or a list of index lists."""
    if isinstance(groups, numbers.Number | np.bool_):
        size = checks.integer("groups", groups, 1)
        if n % size:
            raise ValueError(
                f"groups={size} does not divide the {n} columns; "
                "for uneven groups give one label per column"
            )
        return Groups(np.arange(n), np.arange(0, n + 1, size))
    if isinstance(groups, str | dict | set) or not hasattr(groups, "__len__"):
        raise TypeError(
            "groups must be a block size, one label per column, or a list of index lists, or in a "
            f"regression 'columns'; got {type(groups).__name__}"
        )
    if len(groups) and np.ndim(next(iter(groups))):
        return _from_lists(groups, n)
    codes = checks.labels("groups", groups, n, "column")[1]
    return Groups(np.argsort(codes, kind="stable"), starts_of(np.bincount(codes)))


def _from_lists(lists: Any, n: int) -> Groups:
    members = [np.asarray(group) for group in lists]
    for g, group in enumerate(members):
        if group.size == 0:
            raise ValueError(f"groups[{g}] is empty; remove it")
        if group.ndim != 1 or group.dtype.kind not in "iu":
            raise TypeError(f"groups[{g}] must be a flat list of integer column indices")
        outside = (group < 0) | (group >= n)
        checks.refuse_where(f"groups[{g}]", outside, group, f"must lie between 0 and {n - 1}")
    order = np.concatenate([group.astype(np.int64) for group in members])
    uses = np.bincount(order, minlength=n)
    if (uses != 1).any():
        j = int(np.argmax(uses != 1))
        fault = f"overlap at column {j}" if uses[j] else f"miss column {j}"
        raise ValueError(f"groups {fault}; put each column in exactly one group")
    return Groups(order, starts_of(np.array([group.size for group in members])))
