"""Copying columns of A into a block."""

from __future__ import annotations

import numpy as np

from ..._base.arena import Arena, floats, ints, shaped
from ..._base.jit import Array, Floats, Ints, Matrix, generic, leaf
from ..._base.linking import apart
from ..._base.structs import Struct
from ..._base.team import Team, spread
from ..._base.vectors import fill
from ..._design.storage import Storage
from ...losses._linear_model import INTERCEPT
from ..costs import Thresholds
from .block import Block

# A dense column that is constant on all but this share of rows is stored as sparse. A sparse one
# is stored densely only above the second share.
SPARSE_SHARE, DENSE_SHARE = 0.125, 0.25
TILE = 2**15  # entries that one thread reads at a time, and that stay in its cache
LINE = 8  # columns of a matrix by rows that share a cache line
ENTRY_TIME = 1.5
_SAMPLES = 64  # rows that vote on a column's commonest value


class Source(Struct):
    """Some rows of A: those listed or, if there are none, m from `low` on."""

    A: Storage
    rows: Ints
    low: int
    m: int
    limits: Thresholds
    _place: Ints  # of each row of A among those listed, or −1
    _arena: Arena

    def __init__(
        self, arena: Arena, A: Storage, rows: Ints, low: int, m: int, limits: Thresholds
    ) -> None:
        self.A, self.rows, self.low, self.m, self.limits, self._arena = (
            A,
            rows,
            low,
            m,
            limits,
            arena,
        )

    @apart
    def places(self) -> Ints:
        if self.rows.size and not self._place.size:
            self._place = ints(self._arena, self.A.m)
            fill(self._place, -1)
            for t in range(self.rows.size):
                self._place[self.rows[t]] = t
        return self._place


@apart
def gather(block: Block, source: Source, cols: Ints, mean: Floats, scale: Floats) -> None:
    """Append ``scale * (A[:, cols] - mean)``. The first column may be INTERCEPT."""
    A, team, scratch, m = source.A, block.team, block.team.scratch, source.m
    first, entries, dense = int(cols.size > 0 and cols[0] == INTERCEPT), 0, 0
    mark = scratch.mark()
    lengths, others, which = (
        ints(scratch, cols.size),
        ints(scratch, cols.size),
        ints(scratch, cols.size),
    )
    A.lengths(cols[first:], lengths[first:])
    for t in range(first, cols.size):
        if lengths[t] <= DENSE_SHARE * A.m:
            entries += lengths[t]
        else:
            others[dense], which[dense], dense = cols[t], t, dense + 1
    block.reserve(cols.size, first + dense, entries)
    old = block.append(cols.size)
    if first:
        _add_constant(block, old, scale[0], A.entries <= DENSE_SHARE * A.m * A.n)
    if first + dense < cols.size:
        _add_nonzeros(block, source, old, first, cols, lengths, mean, scale)
    A.prefetch(others[:dense])
    parts = 1 if A.remote else team.shares(ENTRY_TIME * m * dense)
    width = min(parts * max(TILE // m, 1 if A.selective else LINE), dense)
    room, modes = floats(scratch, width, m), floats(scratch, width)
    for low in range(0, dense, max(width, 1)):
        some, at = others[low : min(low + width, dense)], which[low:]
        tile, counts, entries = shaped(room, some.size, m), lengths[: some.size], 0
        spread(team, parts, ENTRY_TIME * tile.size, _read, (source, some, tile, modes, counts))
        for t in range(some.size):
            entries += counts[t] if counts[t] <= SPARSE_SHARE * m else 0
        block.reserve(0, 0, entries)
        for t in range(some.size):
            if counts[t] <= SPARSE_SHARE * m:
                block.make_sparse(old + at[t], counts[t], (modes[t] - mean[at[t]]) * scale[at[t]])
            else:
                block.make_dense(old + at[t])
        job = block, old, at, tile, modes, mean, scale
        spread(team, parts, ENTRY_TIME * tile.size, _store, job)
    scratch.rewind(mark)


@generic
def _add_constant(block: Block, column: int, value: float, sparse: bool) -> None:
    if sparse:
        block.make_sparse(column, 0, value)
        return
    block.make_dense(column)
    if block.is_single:
        fill(block.single[block.n_dense - 1], value)
    else:
        fill(block.double[block.n_dense - 1], value)


@apart
def _add_nonzeros(
    block: Block,
    source: Source,
    old: int,
    first: int,
    cols: Ints,
    lengths: Ints,
    mean: Floats,
    scale: Floats,
) -> None:
    """Fetch the short columns in one call. Then scale them, and close up the rows left out."""
    scratch, place, count, end = block.team.scratch, source.places(), 0, block.nnz()
    which, short, at = ints(scratch, cols.size), ints(scratch, cols.size), ints(scratch, cols.size)
    for t in range(first, cols.size):
        if lengths[t] <= DENSE_SHARE * source.A.m:
            which[count], short[count], at[count] = t, cols[t], end
            count, end = count + 1, end + lengths[t]
    source.A.nonzeros(short[:count], at, block.indices, block.data, scratch)
    for s in range(count):
        t, kept = which[s], 0
        given_data, given_rows, factor = block.data[at[s] :], block.indices[at[s] :], scale[t]
        data, rows = block.data[block.nnz() :], block.indices[block.nnz() :]
        for p in range(lengths[t]):
            row = place[given_rows[p]] if place.size else np.int64(given_rows[p]) - source.low
            data[kept], rows[kept] = given_data[p] * factor, row
            kept += int(0 <= row < source.m)
        block.make_sparse(old + t, kept, -mean[t] * factor)
        block.find_uniform(block.n_sparse - 1)


@apart
def _read(
    member: Team, source: Source, cols: Ints, tile: Matrix, modes: Floats, counts: Ints
) -> None:
    """Read columns, guess each one's commonest value, and count the others; m if they are many."""
    start, stop, m = member.start(cols.size), member.stop(cols.size), source.m
    if start < stop:
        own = shaped(tile[start], stop - start, m)
        source.A.read(cols[start:stop], source.rows, source.low, own)
    for t in range(start, stop):
        a, value, lead, others = tile[t], 0.0, 0, 0
        for i in range(_SAMPLES if source.A.m >= source.limits.sparse_from else 0):
            value = value if lead else a[i * m // _SAMPLES]  # a majority vote
            lead += 1 if a[i * m // _SAMPLES] == value else -1
        for i in range(m if 2 * lead > _SAMPLES else 0):
            others += a[i] != value
        modes[t], counts[t] = value, others if 2 * lead > _SAMPLES else m


@apart
def _store(
    member: Team,
    block: Block,
    old: int,
    at: Ints,
    tile: Matrix,
    modes: Floats,
    mean: Floats,
    scale: Floats,
) -> None:
    for t in range(member.start(len(tile)), member.stop(len(tile))):
        slot = block.slots[old + at[t]]
        if slot & 1:
            low, high = block.starts[slot >> 1], block.starts[(slot >> 1) + 1]
            _others(tile[t], modes[t], scale[at[t]], block.data[low:high], block.indices[low:])
            block.find_uniform(slot >> 1)
        elif block.is_single:
            _shifted(tile[t], mean[at[t]], scale[at[t]], block.single[slot >> 1])
        else:
            _shifted(tile[t], mean[at[t]], scale[at[t]], block.double[slot >> 1])


@leaf
def _shifted(a: Array, mean: float, scale: float, out: Array) -> None:
    for i in range(out.size):
        out[i] = (a[i] - mean) * scale


@leaf
def _others(a: Array, mode: float, scale: float, data: Array, rows: Array) -> None:
    p, i, size = np.uint64(0), np.uint64(0), np.uint64(data.size)
    while p < size:  # no branch, since which rows differ cannot be foreseen
        data[p], rows[p] = (a[i] - mode) * scale, i
        p += np.uint64(a[i] != mode)
        i += np.uint64(1)
