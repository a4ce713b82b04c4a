"""The weighted Gram matrix of some levels of categories, from one pass over their codes.

A row adds its weight once for each pair of categories. To make the pairs fewer, small categories
are joined in *bundles*, which have a *cell* for each combination of their levels.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.arena import Arena, indices, ints, shaped, zero_ints, zeros
from .._base.jit import Array, generic
from .._base.team import Team, spread
from .._base.vectors import combine, fill

PAIR_TIME, CELL_TIME = 0.5, 4.0  # nanoseconds for a row's pair, and for an entry of the table
_MOST_CELLS = 144  # of a bundle, so that the table of all pairs of cells stays in the second cache
_TILE = 128  # rows, whose cells stay in the first


@generic
def cross_tabulate(
    A: Any, chosen: Array, cols: Array, weight: Array, out: Array, team: Team
) -> None:
    """Set out to the Gram matrix of some columns of `Codes`, which the chosen categories own."""
    scratch, mark = team.scratch, team.scratch.mark()
    part, bundle = zero_ints(scratch, A.owner.size), ints(scratch, chosen.size)
    pairs = ints(scratch, 2, cols.size * _MOST_CELLS // 2)
    side, count = _bundle(scratch, A, chosen, cols, part, bundle, pairs)
    work = PAIR_TIME * weight.size * (chosen.size + (bundle[-1] + 1) * (bundle[-1] + 2) / 2)
    shares = min(team.shares(work), int(work / (CELL_TIME * side * side)) + 1)
    tables = zeros(scratch, shares * side, side)
    spread(team, shares, work, _count, (A, chosen, bundle, part, weight, tables))
    for i in range(side, len(tables)):
        combine(tables[i % side], 1.0, tables[i % side], 1.0, tables[i])
    for i in range(side):
        for j in range(i):
            tables[j, i] = tables[i, j]
    rows, places, cells = zeros(scratch, cols.size, side), pairs[0][:count], pairs[1]
    for e in range(count):
        combine(rows[places[e]], 1.0, rows[places[e]], 1.0, tables[cells[e]])
    for t in range(cols.size):
        fill(out[t], 0.0)
        for e in range(count):
            out[t, places[e]] += rows[t, cells[e]]
    scratch.rewind(mark)


@generic
def _bundle(
    scratch: Arena, A: Any, chosen: Array, cols: Array, part: Array, bundle: Array, pairs: Array
) -> tuple[int, int]:
    """Give each category its bundle, and each level its part of a cell's number.

    A cell's number has a digit for each category, which is 0 for the levels that are not listed.
    `pairs` gets each column's place with each cell that has it. Count the cells, and those pairs.
    """
    radix, unit = zero_ints(scratch, len(A.codes)), ints(scratch, len(A.codes))
    first, home = zero_ints(scratch, chosen.size + 2), ints(scratch, len(A.codes))
    fill(radix, 1)
    for j in cols:
        part[j], radix[A.owner[j]] = radix[A.owner[j]], radix[A.owner[j]] + 1
    number, size, count = 0, 1, 0
    for s in range(chosen.size):
        c = chosen[s]
        if size > 1 and size * radix[c] > _MOST_CELLS:
            number, size = number + 1, 1
        bundle[s], home[c], unit[c], size = number, number, size, size * radix[c]
        first[number + 1] = first[number] + size
    for t in range(cols.size):
        j, c = cols[t], A.owner[cols[t]]
        part[j] *= unit[c]
        for low in range(first[home[c]] + part[j], first[home[c] + 1], unit[c] * radix[c]):
            for cell in range(low, low + unit[c]):
                pairs[0, count], pairs[1, count], count = t, cell, count + 1
    for c in chosen:  # a bundle's first category also carries where its cells start
        for j in range(A.starts[c], A.starts[c + 1] * (unit[c] == 1)):
            part[j] += first[home[c]]
    return first[number + 1], count


@generic
def _count(
    member: Team, A: Any, chosen: Array, bundle: Array, part: Array, weight: Array, tables: Array
) -> None:
    """Add each row's weight to the lower half of a share's table, for each pair of its cells."""
    mark, side, bundles = member.scratch.mark(), tables.shape[1], bundle[-1] + 1
    table = shaped(tables[member.part * side], side * side)
    cells, stop = indices(member.scratch, bundles, _TILE), member.stop(weight.size)
    for top in range(member.start(weight.size), stop, _TILE):
        some = weight[top : min(top + _TILE, stop)]
        fill(shaped(cells, cells.size), 0)
        for s in range(chosen.size):
            codes, own, target = (
                A.codes[chosen[s]][top:],
                part[A.starts[chosen[s]] :],
                cells[bundle[s]],
            )
            for i in range(some.size):
                target[i] += own[codes[i]]
        for s in range(bundles):
            for t in range(s + 1):
                left, right = cells[s], cells[t]
                for i in range(some.size):
                    table[np.uint64(left[i]) * np.uint64(side) + right[i]] += some[i]
    member.scratch.rewind(mark)
