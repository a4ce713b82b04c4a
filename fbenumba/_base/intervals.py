"""Sums between places 0 to n − 1 and intervals of them, with no subtraction.

A running sum that items enter and leave loses the small ones to a large one that has gone. Here
each interval is cut in two at the most even number that it reaches, its *pivot*. The pieces on one
side of a pivot are nested, so a running sum along that *chain* serves them all. An interval costs
two additions, and a place one for each chain that covers it: a few, and at most 1 + log₂ n.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .groups import starts_of
from .jit import Array, leaf, strict, term
from .summation import NOTHING, added


@term
class Intervals(NamedTuple):
    """Chain c is the cells ``chains[c] : chains[c + 1]``, which run towards its pivot.

    `place` is each cell's. `ends` has the cells at which each interval's two pieces begin, where a
    last cell that is in no chain stands for an empty piece. The intervals with a piece that begins
    at cell c are ``members[firsts[c] : firsts[c + 1]]``.
    """

    chains: Array
    place: Array
    ends: Array
    members: Array
    firsts: Array
    cells: Array  # scratch: a sum for each

    def to_places(self, values: Array, out: Array) -> None:
        """Set each entry of out to the sum of the values of the intervals that hold its place."""
        _to_places(self, values, out)

    def to_intervals(self, values: Array, out: Array) -> None:
        """Set each interval's entry of out to the sum of its places' values."""
        _to_intervals(self, values, out)


@strict
def _sum_of(values: Array, some: Array) -> float:
    """Add four terms at a time, since each compensated addition must wait for the last."""
    total, whole = NOTHING, some.size & -4
    for q in range(whole >> 2):
        i = np.uint64(4 * q)
        left = values[some[i]] + values[some[i + np.uint64(1)]]
        right = values[some[i + np.uint64(2)]] + values[some[i + np.uint64(3)]]
        total = added(total, left + right)
    for k in some[whole:]:
        total = added(total, values[k])
    return total[0]


@leaf
def _to_places(intervals: Intervals, values: Array, out: Array) -> None:
    chains, place, _, members, firsts, cells = intervals
    for c in range(place.size):
        cells[c] = _sum_of(values, members[firsts[c] : firsts[c + 1]])
    for t in range(out.size):
        out[t] = 0.0
    for chain in range(chains.size - 1):
        total = NOTHING
        for c in range(chains[chain], chains[chain + 1]):
            total = added(total, cells[c])
            out[np.uint64(place[c])] += total[0]


@leaf
def _to_intervals(intervals: Intervals, values: Array, out: Array) -> None:
    chains, place, ends, _, _, cells = intervals
    cells[-1] = 0.0
    for chain in range(chains.size - 1):
        total = NOTHING
        for c in range(chains[chain + 1] - 1, chains[chain] - 1, -1):
            total = added(total, values[np.uint64(place[c])])
            cells[c] = total[0]
    for i in range(len(ends)):
        out[i] = cells[np.uint64(ends[i, 0])] + cells[np.uint64(ends[i, 1])]


def intervals(first: Array, stop: Array) -> Intervals:
    """Lay out the intervals from each `first` up to its `stop`, which may be empty."""
    stop = np.maximum(stop, first)
    low_bits = np.maximum(np.frexp(first ^ stop)[1] - 1, 0)  # below the highest that differs
    pivot = stop >> low_bits << low_bits
    # Chain 2·pivot lies below it, and the next above.
    chain, length = 2 * pivot[:, None] + [0, 1], np.column_stack([pivot - first, stop - pivot])
    longest = np.zeros(2 * stop.max(initial=0) + 2, np.int64)
    np.maximum.at(longest, chain.ravel(), length.ravel())
    after, used = longest.cumsum(), np.flatnonzero(longest)
    owner = used.repeat(longest[used])
    distance = after[owner] - np.arange(owner.size)
    place = owner // 2 + np.where(owner % 2, distance - 1, -distance)
    ends = np.where(length > 0, after[chain] - length, owner.size)
    members = (ends.ravel().argsort(kind="stable") // 2).astype(np.uint64)
    firsts = starts_of(np.bincount(ends.ravel(), minlength=owner.size))
    return Intervals(np.r_[0, after[used]], place, ends, members, firsts, np.empty(owner.size + 1))
