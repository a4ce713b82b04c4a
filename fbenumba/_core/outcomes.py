"""Every point's status, numbers and solution, as arrays."""

from __future__ import annotations

from typing import Annotated, TypeAlias

from .._base.arena import Arena, extended, extended_ints
from .._base.jit import Array, Floats, Ints, Matrix
from .._base.linking import apart
from .._base.numba_internals.layouts import ArrayOf
from .._base.structs import Struct
from .._base.vectors import copy
from .._run.solutions import OUTCOME
from .points import Assessments

Table: TypeAlias = Annotated[Array, ArrayOf(OUTCOME)]

_LEAST_ROOM = 256  # entries


class Outcomes(Struct):
    """Point i's non-zeros are `size` entries of `cols` and `values`, from its `start` on."""

    table: Table
    intercepts: Matrix
    cols: Ints
    values: Floats
    used: int
    _arena: Arena

    def __init__(self, arena: Arena, table: Table, intercepts: Matrix) -> None:
        self.table, self.intercepts, self._arena = table, intercepts, arena

    @apart
    def charge(self, point: int, n_iter: int, counts: Floats, share: float) -> None:
        """Add some iterations, and a share of some counts, to a point's work."""
        outcome = self.table[point]
        outcome.n_iter += n_iter
        for kind in range(counts.size):
            outcome.counts[kind] += share * counts[kind]

    @apart
    def note(
        self, point: int, assessments: Assessments, p: int, explained: float, status: int
    ) -> None:
        """Take a point's latest assessment."""
        outcome, now = self.table[point], assessments[p]
        outcome.objective, outcome.gap, outcome.residual = now.objective, now.gap, now.residual
        outcome.error, outcome.scale, outcome.zero = now.error, now.scale, now.zero
        outcome.explained, outcome.status = explained, status

    def forget_entries(self) -> None:
        """Start `cols` and `values` again, once they have been copied out."""
        self.used = 0

    def set_aside(self, point: int) -> tuple[int, int]:
        """Return the start and size of a point's entries, which its next ones must not replace."""
        outcome = self.table[point]
        start, size = outcome.start, outcome["size"]
        outcome.start, outcome.size = (start, 0) if size else (0, 0)
        return start, size

    def end(self, point: int, status: int) -> None:
        self.table[point].status = status

    @apart
    def keep(self, point: int, variables: Ints, x: Floats, intercept: Floats) -> None:
        """Take a point's solution: the coefficients of some variables."""
        outcome, used = self.table[point], self.used
        if outcome.start + outcome["size"] == used:  # an earlier one of its own is the last
            used = outcome.start
        if used + x.size >= self.cols.size:
            room = 2 * (used + x.size) + _LEAST_ROOM
            self.cols = extended_ints(self._arena, self.cols, room)
            self.values = extended(self._arena, self.values, room)
        cols, values, outcome.start = self.cols, self.values, used
        for i in range(x.size):
            cols[used], values[used] = variables[i], x[i]
            used += x[i] != 0.0
        outcome.size, self.used = used - outcome.start, used
        copy(self.intercepts[point], intercept)
