"""The Gram matrix of a block whose rows have few entries, as sweeps need it.

Where the same columns meet again and again, as categories do, it has fewer entries than the block.
Otherwise it is left as a product of the block with itself.
"""

from __future__ import annotations

import math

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

    def dot(self, i: int, v: Floats) -> float:
        places, values, product = self.places, self.values, 0.0
        for p in self.entries(i):
            product += values[p] * v[places[p]]
        return product

    def add(self, i: int, factor: float, out: Floats) -> None:
        """Add a multiple of line i to a vector."""
        places, values = self.places, self.values
        for p in self.entries(i):
            out[places[p]] += factor * values[p]


@apart
def _lines(arena: Arena, lines: int, entries: int) -> Lines:
    return Lines(arena, lines, entries)


@apart
def _copy_stored(block: Block, place: Ints, first: int, out: Lines) -> None:
    """Copy some columns as the block stores them, but leave the first few empty."""
    end = 0
    fill(out.starts[: first + 1], 0)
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

    `lines` is S if that has been `multiplied` out, and otherwise B in S = BᵀB. The *image* of a
    vector d is Sd or Bd, to which each variable adds a multiple of its line.
    """

    multiplied: bool
    lines: Lines
    image_size: int
    diagonal: Floats  # of S
    t: Floats
    c: Floats
    mass: float
    _image: Floats
    _vectors: Matrix
    _arena: Arena

    def __init__(self, arena: Arena) -> None:
        self._arena, self.lines = arena, _lines(arena, 0, 0)

    def size(self) -> int:
        """Return how many entries a product reads."""
        return int(self.lines.starts[self.t.size]) * (1 if self.multiplied else 2)

    def trace(self) -> float:
        """Return a bound on the trace."""
        return total(self.diagonal) + self.mass * dot(self.c, self.c)

    def entry_of(self, i: int, image: Floats) -> float:
        """Return entry i of Sd, given the image of d."""
        return float(image[i]) if self.multiplied else self.lines.dot(i, image)

    def square_between(self, change: Floats, before: Floats, after: Floats) -> float:
        """Return the rise in ⟨d, Sd⟩ as d changes, given its two images."""
        rise = 0.0
        for i in range(before.size):
            rise += (change[i] if self.multiplied else after[i] - before[i]) * (
                after[i] + before[i]
            )
        return rise

    @apart
    def make(self, block: Block, place: Ints, first: int, weight: Floats, multiply: bool) -> None:
        """Take some columns, of which the first may be constant. No weights stand for ones."""
        scratch, k, mark = block.team.scratch, place.size, block.team.scratch.mark()
        self.multiplied, self.image_size = multiply, k if multiply else block.m
        self._reserve(k, int(block.most_products(k)) if multiply else block.stored())
        B = _lines(scratch, k, block.stored()) if multiply else self.lines
        _copy_stored(block, place, first, B)
        self._weigh(scratch, B, weight)
        if multiply:
            self._multiply(scratch, B, _transposed(scratch, B, block.m))
        self.mass = total(weight) if weight.size else float(block.m)
        for i in range(k):
            self.c[i] = block.shift[place[i]] + (self.t[i] / self.mass if self.mass else 0.0)
        if first and not block.slots[place[0]] & 1:
            self.c[0] = block.dense_entry(block.slots[place[0]] >> 1, 0)
        scratch.rewind(mark)

    def _reserve(self, k: int, entries: int) -> None:
        old, arena = self.lines, self._arena
        if k >= old.starts.size or entries >= old.values.size:
            self.lines = _lines(arena, 2 * k, 2 * entries + 1)  # pages never touched cost nothing
            self._vectors = floats(arena, 3, 2 * k)
            arena.discard(old.places)
            arena.discard(old.values)
        if not self.multiplied and self._image.size < self.image_size:
            self._image = floats(arena, self.image_size)
        vectors = self._vectors
        self.diagonal, self.t, self.c = vectors[0][:k], vectors[1][:k], vectors[2][:k]

    @apart
    def _weigh(self, scratch: Arena, B: Lines, weight: Floats) -> None:
        """Multiply the rows by the roots of their weights, and find `t` and `diagonal`."""
        root, rows, values = floats(scratch, weight.size), B.places, B.values
        for t in range(root.size):
            root[t] = math.sqrt(weight[t])
        for i in range(self.t.size):
            summed = squares = 0.0
            for p in B.entries(i):
                factor = root[rows[p]] if root.size else 1.0
                values[p] = value = values[p] * factor
                summed, squares = summed + value * factor, squares + value * value
            self.t[i], self.diagonal[i] = summed, squares

    @apart
    def _multiply(self, scratch: Arena, columns: Lines, rows: Lines) -> None:
        S, k, end = self.lines, self.t.size, np.uint64(0)
        sums, met, others, values = zeros(scratch, k), ints(scratch, k), rows.places, rows.values
        found = S.places
        fill(met, -1)
        for i in range(k):
            for p in columns.entries(i):
                term = columns.values[p]
                for q in rows.entries(columns.places[p]):
                    j = found[end] = others[q]
                    end += np.uint64(met[j] != i)
                    met[j], sums[j] = i, sums[j] + term * values[q]
            S.starts[i + 1] = end
            for p in S.entries(i):
                S.values[p], sums[found[p]] = sums[found[p]], 0.0

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        t, c, along_t, along_c = self.t, self.c, 0.0, 0.0
        image = out if self.multiplied else self._image[: self.image_size]
        fill(image, 0.0)
        for n in range(cols.size):
            self.lines.add(cols[n], coef[n], image)
            along_t, along_c = along_t + t[cols[n]] * coef[n], along_c + c[cols[n]] * coef[n]
        along_t, along_c = along_t / self.mass if self.mass else 0.0, along_c * self.mass
        for i in range(out.size):
            out[i] = self.entry_of(i, image) + along_c * c[i] - along_t * t[i]
