"""Weighted Gram matrices of a block's columns, a band of rows at a time."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._base.arena import (
    Arena,
    counting,
    filled,
    fits,
    floats,
    indices,
    ints,
    shaped,
    singles,
    zero_ints,
    zeros,
)
from ..._base.fortran import LOWER, NO, TRANSPOSE, dgemm, dsyrk, sgemm, ssyrk
from ..._base.jit import Array, Floats, Ints, Matrix, generic, leaf
from ..._base.linking import apart, entry
from ..._base.structs import Struct
from ..._base.team import Team, spread
from ..._base.vectors import combine, fill, total
from ..._design.dense_kernels import dot_rows
from ..._design.storage import Indices, Storage
from .. import costs
from ..costs import Thresholds
from .block import Block
from .gather import Source, gather

BAND = 2**18  # entries, within the limits on a band's rows, so that it stays in cache
NEGLIGIBLE = 1e-14  # of the largest weight; less would fall below float32's range when multiplied
_FEW = 40  # columns, for which BLAS spends most of its time on copying them
_TILE = 16  # rows that are transposed together
_MEETINGS = 2  # sparse entries in a stretch of rows, for each entry of the product


@generic
def longest_sum(m: int, limits: Thresholds) -> int:
    """Return the most terms that are added one after another: a band's, and then the bands."""
    return min(m, limits.highest_band) + m // limits.lowest_band


class Side(Struct):
    """Some of a block's columns, by kind: where they are stored, and their places in the list."""

    dense: Ints
    dense_at: Ints
    consecutive: bool  # whether the dense ones are, which spares a copy
    sparse: Ints
    sparse_at: Ints
    shift: Floats

    def __init__(self, arena: Arena, block: Block, columns: Ints) -> None:
        n = 0
        for column in columns:
            n += 1 - (block.slots[column] & 1)
        stored, at = ints(arena, columns.size), ints(arena, columns.size)
        shift, self.consecutive, dense = floats(arena, columns.size), True, 0
        for t in range(columns.size):
            slot = block.slots[columns[t]]
            i, dense = n + t - dense if slot & 1 else dense, dense + 1 - (slot & 1)
            stored[i], at[i], shift[i] = slot >> 1, t, block.shift[columns[t]]
            self.consecutive &= i >= n or stored[i] == stored[0] + i
        self.dense, self.dense_at = stored[:n], at[:n]
        self.sparse, self.sparse_at, self.shift = stored[n:], at[n:], shift[n:]


@apart
def _side(arena: Arena, block: Block, columns: Ints) -> Side:
    return Side(arena, block, columns)


class Bands(Struct):
    """A sum over bands of m rows, of which each share of a job has its own part."""

    m: int
    count: int
    parts: int
    work: float
    _out: Matrix
    _others: Matrix

    def __init__(
        self, arena: Arena, team: Team, limits: Thresholds, m: int, work: float, out: Matrix
    ) -> None:
        parts = min(team.shares(work / 4), m)  # each share also has a matrix to clear and to add
        while parts > 1 and not fits(16.0 * parts * out.size):
            parts //= 2
        height = min(max(BAND // max(out.shape[1], 1), limits.lowest_band), limits.highest_band)
        self.m, self.count = m, min(-(-m // (height * parts)) * parts, m)
        self.parts, self.work, self._out = parts, work, out
        self._others = floats(arena, parts - 1, out.size)

    def start(self, band: int) -> int:
        return self.m * band // self.count

    @apart
    def begin(self, part: int) -> Matrix:
        """Return a share's sum, as zero."""
        out = self._out
        own = shaped(self._others[part - 1], len(out), out.shape[1]) if part else out
        fill(shaped(own, own.size), 0.0)
        return own

    @apart
    def finish(self, symmetric: bool) -> None:
        """Add up the shares. A symmetric product has each pair once, so add its transpose."""
        M, flat = self._out, shaped(self._out, self._out.size)
        for part in range(self.parts - 1):
            combine(flat, 1.0, flat, 1.0, self._others[part])
        for top in range(0, len(M) * symmetric, _TILE):
            for j in range(min(top + _TILE, len(M))):
                for i in range(max(top, j), min(top + _TILE, len(M))):
                    M[i, j] = M[j, i] = M[i, j] + M[j, i]


@apart
def _bands(team: Team, limits: Thresholds, m: int, work: float, out: Matrix) -> Bands:
    return Bands(team.scratch, team, limits, m, work, out)


@apart
def gram(
    block: Block, weight: Floats, left: Ints, right: Ints, limits: Thresholds, out: Matrix
) -> None:
    """Set out = Lᵀ diag(weight) R for two lists of the block's columns.

    An empty `weight` is all ones, and an empty `right` is `left` again.
    """
    team, mark, k = block.team, block.team.scratch.mark(), out.shape[1]
    L = _side(team.scratch, block, left)
    R = _side(team.scratch, block, right) if right.size else L
    nnz = block.nnz() * k / block.size
    work = costs.gram(
        block.m, float(R.dense.size), nnz, left.size, max(k, left.size), block.is_single
    )
    bands = _bands(team, limits, block.m, work, out)
    spread(team, bands.parts, work, _of_block, (bands, block, weight, L, R, not right.size))
    bands.finish(not right.size)
    team.scratch.rewind(mark)


@apart
def _of_block(
    member: Team, bands: Bands, block: Block, weight: Floats, L: Side, R: Side, symmetric: bool
) -> None:
    out, first, last = bands.begin(member.part), member.start(bands.count), member.stop(bands.count)
    for band in range(first, last):
        low, high = bands.start(band), bands.start(band + 1)
        _add_band(member.scratch, block, weight[low:high], low, high, L, R, symmetric, out)
    # Each stretch of rows costs the sparse columns a pass over `out`, so theirs are longer.
    step = max(_MEETINGS * out.size * bands.count // (block.nnz() + 1), 1)
    for band in range(first, last, step):
        low, high = bands.start(band), bands.start(min(band + step, last))
        _by_sparse(member.scratch, block, L, R, weight[low:high], low, high, symmetric, out)


class Columns(Struct):
    """``scale * (A[:, cols] - mean)`` on some rows, or if none are listed on all."""

    A: Storage
    rows: Ints
    cols: Ints
    mean: Floats
    scale: Floats
    is_single: bool
    limits: Thresholds

    def __init__(
        self,
        arena: Arena | None,
        A: Storage,
        rows: Ints,
        cols: Ints,
        mean: Floats,
        scale: Floats,
        is_single: bool,
        limits: Thresholds,
    ) -> None:
        self.A, self.rows, self.cols, self.mean, self.scale = A, rows, cols, mean, scale
        self.is_single, self.limits = is_single, limits


@entry
def gram_by_bands(team: Team, columns: Columns, weight: Floats, out: Matrix) -> None:
    """Find the last rows of some columns' Gram matrix, and copy only a band of them at a time."""
    mark, m, k = team.scratch.mark(), columns.rows.size or columns.A.m, columns.cols.size
    work = costs.gram(m, float(k), 0.0, len(out), k, columns.is_single) + costs.COPY * m * k
    bands = _bands(team, columns.limits, m, work, out)
    spread(team, bands.parts, work, _of_columns, (bands, columns, weight))
    bands.finish(len(out) == k)
    team.scratch.rewind(mark)


@apart
def _of_columns(member: Team, bands: Bands, columns: Columns, weight: Floats) -> None:
    out, k, kept = bands.begin(member.part), columns.cols.size, member.kept
    start = kept.mark()
    block, every = Block(kept, 0, columns.is_single, k, member), counting(kept, k)
    block.make_room(bands.m // bands.count + 1, k)
    for band in range(member.start(bands.count), member.stop(bands.count)):
        low, high, mark = bands.start(band), bands.start(band + 1), member.scratch.mark()
        block.empty(high - low)
        source = Source(kept, columns.A, columns.rows[low:high], low, high - low, columns.limits)
        gather(block, source, columns.cols, columns.mean, columns.scale)
        L, R = (
            _side(member.scratch, block, every[k - len(out) :]),
            _side(member.scratch, block, every),
        )
        _add_band(member.scratch, block, weight[low:high], 0, block.m, L, R, len(out) == k, out)
        _by_sparse(member.scratch, block, L, R, weight[low:high], 0, block.m, len(out) == k, out)
        member.scratch.rewind(mark)
    kept.rewind(start)


@apart
def _add_band(
    scratch: Arena,
    block: Block,
    weight: Floats,
    low: int,
    high: int,
    L: Side,
    R: Side,
    symmetric: bool,
    out: Matrix,
) -> None:
    """Add the dense columns' products over some rows. If symmetric, add each pair once."""
    mark = scratch.mark()
    if L.dense.size and R.dense.size:
        if block.is_single:
            _add_singles(scratch, block, weight, low, high, L, R, symmetric, out)
        else:
            _add_doubles(scratch, block, weight, low, high, L, R, symmetric, out)
    if (L.sparse.size and R.dense.size) or (R.sparse.size and L.dense.size):
        weight = weight if weight.size else filled(scratch, high - low, 1.0)
        a = _within(scratch, block, L, weight, low)
        b = a if symmetric else _within(scratch, block, R, weight, low)
        _by_dense(block, a, R, weight, low, False, out)
        if not symmetric:
            _by_dense(block, b, L, weight, low, True, out)
    scratch.rewind(mark)


@apart
def _add_singles(
    scratch: Arena,
    block: Block,
    w: Floats,
    low: int,
    high: int,
    L: Side,
    R: Side,
    sym: bool,
    out: Matrix,
) -> None:
    _add_dense(scratch, block.single, singles, sgemm, ssyrk, w, low, high, L, R, sym, out)


@apart
def _add_doubles(
    scratch: Arena,
    block: Block,
    w: Floats,
    low: int,
    high: int,
    L: Side,
    R: Side,
    sym: bool,
    out: Matrix,
) -> None:
    _add_dense(scratch, block.double, floats, dgemm, dsyrk, w, low, high, L, R, sym, out)


@generic
def _add_dense(
    scratch: Arena,
    D: Array,
    make: Any,
    gemm: Any,
    syrk: Any,
    weight: Array,
    low: int,
    high: int,
    L: Side,
    R: Side,
    symmetric: bool,
    out: Array,
) -> None:
    height, nl, nr, top = high - low, L.dense.size, R.dense.size, 0.0
    factor, part, unit = make(scratch, weight.size), make(scratch, nl, nr), make(scratch, 2)
    unit[0], unit[1] = 0.0, 1.0
    for i in range(weight.size):
        top = max(top, abs(weight[i]))
    top = top if top and D.itemsize < 8 else 1.0  # this keeps float32 within its range
    for i in range(weight.size):
        share = weight[i] / top if D.itemsize == 8 or abs(weight[i]) > NEGLIGIBLE * top else 0.0
        factor[i] = math.sqrt(share) if symmetric else share
    left, left_step = D[L.dense[0]][low:], D.shape[1]
    skinny = symmetric and nl <= _FEW
    if weight.size or skinny or not L.consecutive:
        left, left_step = make(scratch, nl * height), height
        _pack(D, L.dense, low, factor, shaped(left, nl, height))
    if skinny:
        packed, every = shaped(left, nl, height), counting(scratch, nl)
        for i in range(nl):
            dot_rows(packed, every[i:], packed[i], part[i][i:])
    elif symmetric:
        syrk((LOWER, TRANSPOSE, nl, height, unit[1], left, left_step, unit[0], part, nl))
    else:
        right, step = D[R.dense[0]][low:], D.shape[1]
        if not R.consecutive:
            right, step = make(scratch, nr * height), height
            _pack(D, R.dense, low, factor[:0], shaped(right, nr, height))
        gemm(
            (
                TRANSPOSE,
                NO,
                nr,
                nl,
                height,
                unit[1],
                right,
                step,
                left,
                left_step,
                unit[0],
                part,
                nr,
            )
        )
    for i in range(nl):
        first, target = i * symmetric, out[L.dense_at[i]]
        source, places = part[i][first:], R.dense_at[first:]
        if symmetric:
            source[0] /= 2
        for j in range(source.size):
            target[np.uint64(places[j])] += top * source[j]


@leaf
def _pack(D: Array, rows: Array, low: int, factor: Array, out: Array) -> None:
    for i in range(rows.size):
        source, target = D[rows[i]][low:], out[i]
        for t in range(factor.size):
            target[t] = source[t] * factor[t]
        for t in range(0 if factor.size else target.size):
            target[t] = source[t]


class Spans(Struct):
    """A side's sparse columns within a band: where their entries lie, and their weighted sums."""

    side: Side
    first: Ints
    last: Ints
    sums: Floats

    def __init__(self, arena: Arena, block: Block, side: Side, weight: Floats, low: int) -> None:
        n, rows, data = side.sparse.size, block.indices, block.data
        self.side, self.first, self.last, self.sums = (
            side,
            ints(arena, n),
            ints(arena, n),
            floats(arena, n),
        )
        for t in range(n):
            self.first[t] = _first_from(block, side.sparse[t], low)
            self.last[t], summed = _first_from(block, side.sparse[t], low + weight.size), 0.0
            for p in self.entries(t):
                summed += weight[np.uint64(rows[p] - low)] * data[p]
            self.sums[t] = summed

    def entries(self, t: int) -> range:
        return range(np.uint64(self.first[t]), np.uint64(self.last[t]))


@apart
def _within(arena: Arena, block: Block, side: Side, weight: Floats, low: int) -> Spans:
    return Spans(arena, block, side, weight, low)


@generic
def _first_from(block: Block, i: int, row: int) -> int:
    low, high = block.starts[i], block.starts[i + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if block.indices[middle] < row else (low, middle)
    return int(low)


@apart
def _by_dense(
    block: Block, sparse: Spans, other: Side, weight: Floats, low: int, flipped: bool, out: Matrix
) -> None:
    if block.is_single:
        _by_rows(block, sparse, block.single, other, weight, low, flipped, out)
    else:
        _by_rows(block, sparse, block.double, other, weight, low, flipped, out)


@generic
def _by_rows(
    block: Block,
    sparse: Spans,
    D: Array,
    other: Side,
    weight: Array,
    low: int,
    flipped: bool,
    out: Array,
) -> None:
    """Multiply sparse columns by dense ones, four of those at a time."""
    at, shift, rows, places = sparse.side.sparse_at, sparse.side.shift, other.dense, other.dense_at
    data, indices, last = block.data, block.indices, rows.size - 1
    for i in range(0, rows.size if at.size else 0, 4):
        a, b = D[rows[i]][low:], D[rows[min(i + 1, last)]][low:]
        c, d = D[rows[min(i + 2, last)]][low:], D[rows[min(i + 3, last)]][low:]
        ta = tb = tc = td = 0.0
        for t in range(weight.size):
            ta, tb = ta + weight[t] * a[t], tb + weight[t] * b[t]
            tc, td = tc + weight[t] * c[t], td + weight[t] * d[t]
        for j in range(at.size):
            sa, sb, sc, sd = shift[j] * ta, shift[j] * tb, shift[j] * tc, shift[j] * td
            for p in sparse.entries(j):
                r = np.uint64(indices[p] - low)
                v = weight[r] * data[p]
                sa, sb, sc, sd = sa + v * a[r], sb + v * b[r], sc + v * c[r], sd + v * d[r]
            for q in range(min(4, rows.size - i)):
                row, col = (places[i + q], at[j]) if flipped else (at[j], places[i + q])
                out[row, col] += (sa, sb, sc, sd)[q]


@apart
def _by_sparse(
    scratch: Arena,
    block: Block,
    L: Side,
    R: Side,
    weight: Floats,
    low: int,
    high: int,
    symmetric: bool,
    out: Matrix,
) -> None:
    """Add the sparse columns' products with each other, as `_add_band` does for the rest.

    The right ones are listed by rows, so only entries that share a row ever meet. For two sets of
    dummies, that is their cross-tabulation.
    """
    if not (L.sparse.size and R.sparse.size):
        return
    mark, data, rows = scratch.mark(), block.data, block.indices
    weight = weight if weight.size else filled(scratch, high - low, 1.0)
    left = _within(scratch, block, L, weight, low)
    right = left if symmetric else _within(scratch, block, R, weight, low)
    by_rows = ByRows(scratch, block, right, low, weight.size)
    for b in range(0 if symmetric else R.sparse.size):
        by_rows.add(b)
    starts, stops, places, values = by_rows.starts, by_rows.stops, by_rows.places, by_rows.values
    for a in range(L.sparse.size):
        target, squares = out[L.sparse_at[a]], 0.0
        for p in left.entries(a):
            t = np.uint64(rows[p] - low)
            term = weight[t] * data[p]
            squares += term * data[p]
            for q in range(np.uint64(starts[t]), np.uint64(stops[t])):
                target[places[q]] += term * values[q]
        if symmetric:  # so each column meets only those before it
            target[L.sparse_at[a]] += squares / 2
            by_rows.add(a)
    whole, shift, mass = zeros(scratch, out.shape[1]), zeros(scratch, out.shape[1]), total(weight)
    for b in range(R.sparse.size):  # what the columns' constants add
        shift[R.sparse_at[b]] = R.shift[b]
        whole[R.sparse_at[b]] = right.sums[b] + mass * R.shift[b] / (1 + symmetric)
    for a in range(L.sparse.size):
        target, own, summed = out[L.sparse_at[a]], L.shift[a], 0.0 if symmetric else left.sums[a]
        for j in range(target.size):
            target[j] += own * whole[j] + summed * shift[j]
    scratch.rewind(mark)


class ByRows(Struct):
    """Row t has the entries from ``starts[t]`` to ``stops[t]``, of the columns added so far."""

    starts: Ints
    stops: Ints
    places: Indices
    values: Floats
    _block: Block
    _spans: Spans
    _low: int

    def __init__(self, arena: Arena, block: Block, spans: Spans, low: int, height: int) -> None:
        starts, stops, rows, count = ints(arena, height), zero_ints(arena, height), block.indices, 0
        for b in range(spans.first.size):
            for p in spans.entries(b):
                stops[np.uint64(rows[p] - low)] += 1
        for t in range(height):
            starts[t], stops[t], count = count, count, count + stops[t]
        self.starts, self.stops, self._block, self._spans = starts, stops, block, spans
        self.places, self.values, self._low = indices(arena, count), floats(arena, count), low

    def add(self, b: int) -> None:
        rows, data, place = self._block.indices, self._block.data, self._spans.side.sparse_at[b]
        stops, places, values, low = self.stops, self.places, self.values, self._low
        for p in self._spans.entries(b):
            t = np.uint64(rows[p] - low)
            q = np.uint64(stops[t])
            places[q], values[q], stops[t] = place, data[p], stops[t] + 1
