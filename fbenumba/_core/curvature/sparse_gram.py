"""The Gram matrix of a block whose rows have few entries, so that few columns ever meet.

For text and for categories it has about as many entries as the block, and a product with it touches
only a vector of the variables, which stays in the first cache.
"""

from __future__ import annotations

import numpy as np

from ..._base.arena import Arena, floats, indices, ints, zero_ints, zeros
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.structs import Struct
from ..._base.vectors import copy, dot, fill, total
from ..._design.storage import Indices, Operator
from .block import Block


class Lines(Struct):
    """A sparse matrix by its rows or columns. Line i ends where line i + 1 starts."""

    starts: Ints
    places: Indices
    values: Floats

    def __init__(self, arena: Arena, lines: int, entries: int) -> None:
        self.starts = zero_ints(arena, lines + 1)
        self.places, self.values = indices(arena, entries), floats(arena, entries)

    def entries(self, i: int) -> range:
        return range(np.uint64(self.starts[i]), np.uint64(self.starts[i + 1]))

    def add(self, i: int, factor: float, out: Floats) -> None:
        """Add a multiple of line i to a vector."""
        places, values = self.places, self.values
        for p in self.entries(i):
            out[places[p]] += factor * values[p]


@apart
def _lines(arena: Arena, lines: int, entries: int) -> Lines:
    return Lines(arena, lines, entries)


@apart
def _stored(arena: Arena, block: Block, place: Ints, first: int) -> Lines:
    """Return some columns as the block stores them, but the first few as empty."""
    out, end = _lines(arena, place.size, block.stored()), 0
    for i in range(first, place.size):
        slot, rows, values = block.slots[place[i]], out.places[end:], out.values[end:]
        j, length = slot >> 1, block.m
        if slot & 1:
            length = block.starts[j + 1] - block.starts[j]
            copy(rows[:length], block.indices[block.starts[j] :])
            copy(values[:length], block.data[block.starts[j] :])
        else:
            for t in range(length):
                rows[t], values[t] = t, block.dense_entry(j, t)
        out.starts[i + 1] = end = end + length
    return out


@apart
def _transposed(arena: Arena, M: Lines, size: int) -> Lines:
    count, where, values = M.starts[-1], M.places, M.values
    out, ends = _lines(arena, size, count), zero_ints(arena, size)
    for p in range(count):
        ends[where[p]] += 1
    starts, places, moved = out.starts, out.places, out.values
    for t in range(size):
        starts[t + 1], ends[t] = starts[t] + ends[t], starts[t]
    for i in range(M.starts.size - 1):
        for p in M.entries(i):
            q = np.uint64(ends[where[p]])
            places[q], moved[q], ends[where[p]] = i, values[p], q + np.uint64(1)
    return out


class SparseGram(Operator):
    """The matrix is S − ttᵀ/mass + mass·ccᵀ.

    S is that of the columns as they are stored, t has their weighted sums, and c the weighted means
    of the columns as they really are. So the centring never fills anything in.
    """

    S: Lines
    diagonal: Floats  # of S
    t: Floats
    c: Floats
    mass: float
    _vectors: Matrix
    _arena: Arena

    def __init__(self, arena: Arena) -> None:
        self._arena, self.S = arena, _lines(arena, 0, 0)

    def size(self) -> int:
        return int(self.S.starts[self.t.size])

    def trace(self) -> float:
        """Return a bound on the trace."""
        return total(self.diagonal) + self.mass * dot(self.c, self.c)

    @apart
    def make(self, block: Block, place: Ints, first: int, weight: Floats) -> None:
        """Take some columns, of which the first may be constant. No weights stand for ones."""
        scratch, k = block.team.scratch, place.size
        mark = scratch.mark()
        columns = _stored(scratch, block, place, first)
        rows = _transposed(scratch, columns, block.m)
        self.mass = total(weight) if weight.size else float(block.m)
        self._reserve(k, int(block.most_products(k)))
        self._multiply(scratch, columns, rows, weight)
        for i in range(k):
            self.c[i] = block.shift[place[i]] + (self.t[i] / self.mass if self.mass else 0.0)
        if first and not block.slots[place[0]] & 1:
            self.c[0] = block.dense_entry(block.slots[place[0]] >> 1, 0)
        scratch.rewind(mark)

    def _reserve(self, k: int, entries: int) -> None:
        S, arena = self.S, self._arena
        if k >= S.starts.size or entries >= S.values.size:
            self.S = _lines(arena, 2 * k, 2 * entries + 1)  # pages never touched cost nothing
            self._vectors = floats(arena, 3, 2 * k)
            arena.discard(S.places)
            arena.discard(S.values)
        vectors = self._vectors
        self.diagonal, self.t, self.c = vectors[0][:k], vectors[1][:k], vectors[2][:k]

    @apart
    def _multiply(self, scratch: Arena, columns: Lines, rows: Lines, weight: Floats) -> None:
        S, k, end = self.S, self.t.size, np.uint64(0)
        sums, met, others, values = zeros(scratch, k), ints(scratch, k), rows.places, rows.values
        found = S.places
        fill(met, -1)
        for i in range(k):
            summed = 0.0
            for p in columns.entries(i):
                t = columns.places[p]
                term = columns.values[p] * (weight[t] if weight.size else 1.0)
                summed += term
                for q in rows.entries(t):
                    j = found[end] = others[q]
                    end += np.uint64(met[j] != i)
                    met[j], sums[j] = i, sums[j] + term * values[q]
            S.starts[i + 1], self.t[i], self.diagonal[i] = end, summed, sums[i]
            for p in S.entries(i):
                S.values[p], sums[found[p]] = sums[found[p]], 0.0

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        t, c, along_t, along_c = self.t, self.c, 0.0, 0.0
        for n in range(cols.size):
            along_t, along_c = along_t + t[cols[n]] * coef[n], along_c + c[cols[n]] * coef[n]
        along_t, along_c = along_t / self.mass if self.mass else 0.0, along_c * self.mass
        for i in range(out.size):
            out[i] = along_c * c[i] - along_t * t[i]
        for n in range(cols.size):
            self.S.add(cols[n], coef[n], out)
