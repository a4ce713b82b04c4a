"""A compact copy of some columns of A, centred and scaled, in one form for every storage.

A column that is constant on most rows, as an indicator is, is held as sparse plus a constant.
"""

from __future__ import annotations

from typing import Annotated, TypeAlias

import numpy as np

from ..._base.arena import (
    Arena,
    extended,
    extended_ints,
    filled,
    fits,
    floats,
    indices,
    ints,
    shaped,
    singles,
)
from ..._base.jit import Array, Floats, Ints, Matrix, generic
from ..._base.linking import apart
from ..._base.numba_internals.layouts import ArrayOf
from ..._base.team import Team, spread
from ..._base.vectors import combine, copy, dot, fill
from ..._design.dense_kernels import add_rows, dot_rows
from ..._design.storage import Indices, Operator
from .. import costs

Singles: TypeAlias = Annotated[Array, ArrayOf(np.float32, 2)]

GROWTH = 3  # pages that are never touched cost nothing
_SHARING = 3.0  # the time for each row that it takes to hand a vector to another core, and back
_MOST_SHARES = 8  # past this, adding up their parts takes as long as they save


class Block(Operator):
    """Column c is what slot ``slots[c]`` holds, plus the constant ``shift[c]``.

    Slot 2i is row i of `double` or, in single precision, of `single`. Slot 2i + 1 is sparse column
    i, whose entries lie from ``starts[i]`` to ``starts[i + 1]``; if they are all equal,
    ``uniform[i]`` has their value. As an operator, the block leaves the constants out.
    """

    m: int
    is_single: bool
    size: int
    slots: Ints
    shift: Floats
    n_dense: int
    double: Matrix
    single: Singles
    n_sparse: int
    starts: Ints
    uniform: Floats
    data: Floats
    indices: Indices
    team: Team
    _meetings: float
    _counted: int  # the entries that there were when those were counted
    _arena: Arena
    _most: int  # columns that there could ever be

    def __init__(self, arena: Arena, m: int, is_single: bool, most: int, team: Team) -> None:
        self.m, self.is_single, self._most, self.team, self._arena = m, is_single, most, team, arena
        self.starts = extended_ints(arena, self.starts, 1)

    def nnz(self) -> int:
        return int(self.starts[self.n_sparse])

    def dense_entry(self, i: int, t: int) -> float:
        return float(self.single[i, t] if self.is_single else self.double[i, t])

    @apart
    def meetings(self) -> float:
        """Count the ordered pairs of stored entries that share a row."""
        if self._counted != self.stored():
            scratch, rows, mark = self.team.scratch, self.indices, self.team.scratch.mark()
            lengths = filled(scratch, self.m, float(self.n_dense))
            for p in range(self.nnz()):
                lengths[rows[p]] += 1.0
            self._meetings, self._counted = dot(lengths, lengths), self.stored()
            scratch.rewind(mark)
        return self._meetings

    def most_products(self, k: int) -> float:
        """Bound how many products of two of its k columns are not zero, as they are stored."""
        return min(self.meetings(), float(k) * k)

    def stored(self) -> int:
        return self.nnz() + self.n_dense * self.m

    def dense_time(self) -> float:
        """Return the dense part's time in a product on one thread."""
        return (costs.SINGLE if self.is_single else costs.DOUBLE) * self.n_dense * self.m

    def is_mostly_sparse(self) -> bool:
        return 2 * self.dense_time() < costs.SPARSE * self.nnz()

    @apart
    def energy(self, column: int, weight: Floats, mass: float) -> float:
        """Return a column's sum of squares under some weights, whose sum is `mass`."""
        i, shift, squares = self.slots[column] >> 1, self.shift[column], 0.0
        if self.slots[column] & 1:
            data, rows = self.data, self.indices
            for p in range(np.uint64(self.starts[i]), np.uint64(self.starts[i + 1])):
                squares += weight[rows[p]] * data[p] * (data[p] + 2 * shift)
            return max(squares + mass * shift * shift, 0.0)
        for t in range(weight.size):
            squares += weight[t] * self.dense_entry(i, t) * self.dense_entry(i, t)
        return squares

    def product_time(self) -> float:
        return self.dense_time() + self.m + costs.SPARSE * self.nnz()

    @apart
    def reserve(self, columns: int, dense: int, entries: int) -> None:
        """Make room for so many more columns, of which some may be dense, and sparse entries."""
        arena, nnz, m = self._arena, self.nnz(), self.m
        if self.size + columns > self.slots.size:
            room = min(2 * self.size, self._most) + columns
            self.slots, self.shift = (
                extended_ints(arena, self.slots, room),
                extended(arena, self.shift, room),
            )
            self.starts = extended_ints(arena, self.starts, room + 1)
            self.uniform = extended(arena, self.uniform, room)
        if nnz + entries > self.data.size:
            data, rows, room = self.data, self.indices, nnz + entries + nnz
            self.data, self.indices = floats(arena, room), indices(arena, room)
            copy(self.data[:nnz], data)
            copy(self.indices[:nnz], rows)
            arena.discard(data)
            arena.discard(rows)
        needed = self.n_dense + dense
        if needed > max(len(self.single), len(self.double)):
            room = max(min(GROWTH * needed, self._most), needed)
            room = room if fits(8.0 / (1 + self.is_single) * room * m) else needed
            single, double, used = self.single, self.double, self.n_dense * m
            if self.is_single:
                self.single = singles(arena, room, m)
                copy(shaped(self.single, used), shaped(single, used))
            else:
                self.double = floats(arena, room, m)
                copy(shaped(self.double, used), shaped(double, used))
            arena.discard(single)
            arena.discard(double)

    def make_room(self, m: int, columns: int) -> None:
        """Prepare to hold one band after another, each of at most m rows."""
        self.m = m
        self.reserve(columns, columns, 0)

    def empty(self, m: int) -> None:
        """Drop every column, and take those of a band of m rows from now on."""
        self.m, self.size, self.n_dense, self.n_sparse = m, 0, 0, 0
        self.single = shaped(self.single, len(self.single), m)
        self.double = shaped(self.double, len(self.double), m)

    def append(self, count: int) -> int:
        """Add some columns, each of which is yet to get a slot. Return the first."""
        self.size += count
        return self.size - count

    def make_dense(self, column: int) -> None:
        self.slots[column], self.shift[column] = 2 * self.n_dense, 0.0
        self.n_dense += 1

    def make_sparse(self, column: int, length: int, shift: float) -> None:
        i, self.n_sparse = self.n_sparse, self.n_sparse + 1
        self.slots[column], self.shift[column] = 2 * i + 1, shift
        self.starts[i + 1], self.uniform[i] = self.starts[i] + length, 0.0

    def find_uniform(self, i: int) -> None:
        """Note whether sparse column i has one value, which a product then need not read."""
        data, others = self.data[self.starts[i] : self.starts[i + 1]], 0
        for p in range(data.size):
            others += data[p] != data[0]
        self.uniform[i] = data[0] if data.size and not others else 0.0

    @apart
    def keep(self, kept: Ints) -> None:
        """Drop all columns but those kept, which ascend, and close up."""
        scratch = self.team.scratch
        mark = scratch.mark()
        owner = ints(scratch, 2 * max(self.n_dense, self.n_sparse))
        fill(owner, -1)
        for c in range(kept.size):
            owner[self.slots[kept[c]]], self.shift[c] = c, self.shift[kept[c]]
        self.size, self.n_dense, self.n_sparse, end = kept.size, 0, 0, 0
        for slot in range(owner.size):
            c, i = owner[slot], slot >> 1
            if c >= 0 and slot & 1:
                low, high, j = self.starts[i], self.starts[i + 1], self.n_sparse
                copy(self.data[end : end + high - low], self.data[low:high])
                copy(self.indices[end : end + high - low], self.indices[low:high])
                self.starts[j], self.uniform[j], end = end, self.uniform[i], end + high - low
                self.slots[c], self.n_sparse = 2 * j + 1, j + 1
            elif c >= 0:
                if i > self.n_dense and self.is_single:
                    copy(self.single[self.n_dense], self.single[i])
                elif i > self.n_dense:
                    copy(self.double[self.n_dense], self.double[i])
                self.slots[c], self.n_dense = 2 * self.n_dense, self.n_dense + 1
        self.starts[self.n_sparse], self._counted = end, -1
        scratch.rewind(mark)

    def _shares(self, columns: int) -> tuple[int, float]:
        work = self.product_time() * columns / max(self.size, 1)
        return min(self.team.shares(work - _SHARING * self.m), _MOST_SHARES), work

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        (parts, work), scratch = self._shares(cols.size), self.team.scratch
        mark = scratch.mark()
        others = floats(scratch, parts - 1, out.size)
        spread(self.team, parts, work, _add_share, (self, cols, coef, out, others))
        for part in range(parts - 1):
            combine(out, 1.0, out, 1.0, others[part])
        scratch.rewind(mark)

    def rmatvec(self, cols: Ints, r: Floats, out: Floats) -> None:
        parts, work = self._shares(cols.size)
        spread(self.team, parts, work, _dot_share, (self, cols, r, out))


# Share p of P takes the columns p, p + P, …, which spreads long and short ones evenly.


@apart
def _add_share(
    member: Team, block: Block, cols: Ints, coef: Floats, first: Floats, others: Matrix
) -> None:
    mark, out, count = member.scratch.mark(), others[member.part - 1] if member.part else first, 0
    rows, values = ints(member.scratch, cols.size), floats(member.scratch, cols.size)
    for t in range(member.part, cols.size, member.parts):
        slot = block.slots[cols[t]]
        rows[count], values[count] = slot >> 1, coef[t]
        count += 1 - (slot & 1)
    if block.is_single:
        add_rows(block.single, rows[:count], values, np.int64(0), out)
    else:
        add_rows(block.double, rows[:count], values, np.int64(0), out)
    for t in range(member.part, cols.size if block.n_sparse else 0, member.parts):
        slot = block.slots[cols[t]]
        if slot & 1:
            add_sparse(block, slot >> 1, coef[t], out)
    member.scratch.rewind(mark)


@apart
def _dot_share(member: Team, block: Block, cols: Ints, r: Floats, out: Floats) -> None:
    scratch, mark, count = member.scratch, member.scratch.mark(), 0
    rows, values = ints(scratch, cols.size), floats(scratch, cols.size)
    sums = floats(scratch, cols.size)  # shares that wrote to `out` in turn would share its lines
    if member.part:  # in order, it comes from the other core's cache far sooner
        r, given = floats(scratch, r.size), r
        copy(r, given)
    for t in range(member.part, cols.size, member.parts):
        slot = block.slots[cols[t]]
        if slot & 1:
            sums[t] = dot_sparse(block, slot >> 1, r)
        else:
            rows[count], count = slot >> 1, count + 1
    if block.is_single:
        dot_rows(block.single, rows[:count], r, values)
    else:
        dot_rows(block.double, rows[:count], r, values)
    count = 0
    for t in range(member.part, cols.size, member.parts):
        sparse = block.slots[cols[t]] & 1
        out[t], count = sums[t] if sparse else values[count], count + 1 - sparse
    scratch.rewind(mark)


@generic
def add_sparse(block: Block, i: int, factor: float, out: Array) -> None:
    """Add a multiple of sparse column i to a vector."""
    data, rows, value = block.data, block.indices, factor * block.uniform[i]
    entries = range(np.uint64(block.starts[i]), np.uint64(block.starts[i + 1]))
    if value:
        for p in entries:
            out[rows[p]] += value
    else:
        for p in entries:
            out[rows[p]] += factor * data[p]


@generic
def dot_sparse(block: Block, i: int, r: Array) -> float:
    """Return sparse column i's product with a vector."""
    data, rows, value, total = block.data, block.indices, block.uniform[i], 0.0
    entries = range(np.uint64(block.starts[i]), np.uint64(block.starts[i + 1]))
    if value:
        for p in entries:
            total += r[rows[p]]
        return float(value * total)
    for p in entries:
        total += data[p] * r[rows[p]]
    return total
