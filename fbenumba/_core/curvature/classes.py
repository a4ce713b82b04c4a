"""An approximate inverse of the Hessian for many classes: each class alone, on its own face.

The whole Gram matrix has a block for every pair of classes, each under weights of its own. These K
blocks cost K times less, and lie within a factor of two of it from above.
"""

from __future__ import annotations

import math

from ..._base.arena import Arena, floats, ints, zeros
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.structs import Struct
from ..._base.vectors import take
from ..._methods.cholesky import Cholesky, Factor
from ...penalties._interfaces import Separable
from ...penalties._l1 import L1Norm
from .gram import gram
from .gram_matrix import GramMatrix

DAMPING = 1e-4  # of the diagonal, since the weights will move


class OneClass(Struct):
    """A list of the classes that have variables."""

    members: Ints
    factor: Cholesky
    l2: Floats
    room: Floats
    rest: OneClass | None

    def __init__(self, arena: Arena, members: Ints, G: Matrix, rest: OneClass | None) -> None:
        k, self.members, self.rest = members.size, members, rest
        self.factor, self.l2, self.room = Cholesky(arena), zeros(arena, k), floats(arena, k)
        self.factor.attach(G, L1Norm(arena, self.l2, self.l2, self.l2, self.l2), k)


class ClassFactor(Factor):
    """For a penalty g that is `entrywise`."""

    g: Separable
    _classes: OneClass | None
    _terms: Matrix
    _columns: GramMatrix
    _curvature: Floats
    _memory: Arena

    def __init__(
        self, arena: Arena, memory: Arena, g: Separable, columns: GramMatrix, curvature: Floats
    ) -> None:
        self.g, self._terms = g, floats(arena, 4, columns.variables.size)
        self._memory, self._columns, self._curvature = memory, columns, curvature

    def forget(self) -> None:
        """Make the blocks anew, under the curvature that the loss has now."""
        arena, columns, curvature = self._memory, self._columns, self._curvature
        block, output, self._classes = columns.gathered(), columns.variables.output, None
        arena.clear()
        members, used = ints(arena, output.size), 0
        for k in range(columns.problem.K):
            first = used
            for i in range(output.size):
                if output[i] == k:
                    members[used], used = i, used + 1
            if used > first:
                weight = curvature[k * block.m : (k + 1) * block.m]
                self._add(arena, columns, members[first:used], weight)

    @apart
    def _add(self, arena: Arena, columns: GramMatrix, members: Ints, weight: Floats) -> None:
        G, place = floats(arena, members.size, members.size), ints(arena, members.size)
        take(columns.place, members, place)
        gram(columns.gathered(), weight, place, place[:0], columns.problem.limits, G)
        for i in range(members.size):
            G[i, i] *= 1 + DAMPING
        self._classes = OneClass(arena, members, G, self._classes)

    def follow(self, side: Floats) -> None:
        self.g.entrywise(self._terms)
        one = self._classes
        while one:
            take(self._terms[1], one.members, one.l2)
            take(side, one.members, one.room)
            one.factor.follow(one.room)
            one = one.rest

    def apply(self, d: Floats) -> None:
        one = self._classes
        while one:
            members, room = one.members, one.room
            take(d, members, room)
            one.factor.apply(room)
            for t in range(members.size):
                d[members[t]] = room[t]
            one = one.rest

    def renewal(self, k: int) -> float:
        return math.inf  # each direction gets a new one anyway
