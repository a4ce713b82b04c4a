"""The working set's columns and their Gram matrix, grown as variables enter."""

from __future__ import annotations

import numpy as np

from ..._base.arena import Arena, extended_ints, filled, floats, ints, shaped, zero_ints
from ..._base.counts import MATVEC
from ..._base.fortran import NO, TRANSPOSE, dgemm
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.team import Team, spread
from ..._base.vectors import copy, fill
from ..._design.dense_kernels import add_rows
from ..._design.storage import Operator
from ...losses._interfaces import Loss
from .. import costs
from ..problem import Problem
from ..working_set import WorkingSet
from .block import Block
from .gather import Source, gather
from .gram import Columns, gram, gram_by_bands
from .own_gram import own_gram

# Rounding could make a singular float32 Gram matrix indefinite. Raised like this, it cannot be.
SINGLE_MARGIN = 1 + 2.0**-18
_LEAST_GROWTH = 64  # rows
_TILE = 32  # a square that is transposed in the first cache


class GramMatrix(Operator):
    """``K[:size, :size]`` is the Gram matrix of the first `size` variables.

    If `repeat` is above 1, so many variables in a row are tasks on one column, and count as one.
    """

    problem: Problem
    variables: WorkingSet
    is_single: bool
    repeat: int
    K: Matrix
    size: int
    block: Block | None  # the copy of the columns, on the rows of positive weight
    place: Ints  # each variable's column in it
    _placed: int
    _source: Source
    _column_place: Ints  # with several outputs: for the intercept and each column, 1 + its place
    _counts: Floats
    _team: Team
    _arena: Arena

    def __init__(
        self,
        arena: Arena,
        variables: WorkingSet,
        single: bool,
        repeat: int,
        counts: Floats,
        team: Team,
    ) -> None:
        self.problem, self.variables, self._arena = variables.problem, variables, arena
        self.is_single, self.repeat, self._counts, self._team = single, repeat, counts, team

    def forget(self) -> None:
        """Give up the matrix, but not the block."""
        self.size = 0

    def product_time(self) -> float:
        """Return the time of a product with the working set's columns."""
        if not self.block:
            return costs.DOUBLE * self.problem.A.entries * self.problem.K
        return self.block.product_time() * self.variables.size / max(self.block.size, 1)

    def trace(self) -> float:
        diagonal = 0.0
        for i in range(self.size):
            diagonal += self.K[i, i]
        return diagonal

    def matvec(self, cols: Ints, coef: Floats, out: Floats) -> None:
        work = costs.DOUBLE * cols.size * out.size
        spread(self._team, self._team.shares(work), work, _multiply, (self.K, cols, coef, out))

    @apart
    def keep(self, kept: Ints) -> None:
        """Follow the working set as it drops variables."""
        K, size, scratch = self.K, 0, self._team.scratch
        mark = scratch.mark()
        rows = ints(scratch, kept.size)
        for i in range(0, kept.size, self.repeat):
            rows[size] = kept[i] // self.repeat
            size += rows[size] < self.size
        for i in range(size):
            source, target = K[rows[i]], K[i]
            for j in range(size):
                target[j] = source[np.uint64(rows[j])]
        self.size = size
        if self.block:
            self._keep_columns(self.block, kept)
        scratch.rewind(mark)

    def _keep_columns(self, block: Block, kept: Ints) -> None:
        scratch, place, placed, count = self._team.scratch, self.place, 0, 0
        new, staying = zero_ints(scratch, block.size + 1), ints(scratch, block.size)
        while placed < kept.size and kept[placed] < self._placed:
            place[placed] = place[kept[placed]]
            new[place[placed] + 1], placed = 1, placed + 1
        for c in range(block.size):
            if new[c + 1]:
                staying[count], new[c + 1], count = c, count + 1, count + 1
        for i in range(placed):
            place[i] = new[place[i] + 1] - 1
        for j in range(self._column_place.size):
            self._column_place[j] = new[self._column_place[j]]
        self._placed = placed
        block.keep(staying[:count])

    @apart
    def gathered(self) -> Block:
        """Return the block, with every variable's column in it."""
        problem, variables, arena, scratch = (
            self.problem,
            self.variables,
            self._arena,
            self._team.scratch,
        )
        A, old, k, count = problem.A, self._placed, variables.size, 0
        if not self.block:
            m = problem.rows.size or A.m
            self._source = Source(arena, A, problem.rows, 0, m, problem.limits)
            self.block = Block(arena, m, self.is_single, A.n + 1, self._team)
            self._column_place = zero_ints(arena, (A.n + 1) * (problem.K > 1))
        if old == k:
            return self.block
        if k > self.place.size:
            self.place = extended_ints(arena, self.place, 2 * k)
        mark, known = scratch.mark(), self._column_place
        cols, mean, scale = (
            ints(scratch, k - old),
            floats(scratch, k - old),
            floats(scratch, k - old),
        )
        for i in range(old, k):
            j = variables.column[i]
            if known.size and known[j + 1]:  # outputs share columns
                self.place[i] = known[j + 1] - 1
                continue
            cols[count], mean[count] = j, variables.mean[i]
            scale[count] = 0.0 if variables.is_silent(i) else variables.scale[i]
            self.place[i], count = self.block.size + count, count + 1
            if known.size:
                known[j + 1] = self.block.size + count
        gather(self.block, self._source, cols[:count], mean, scale)
        self._placed = k
        scratch.rewind(mark)
        return self.block

    @apart
    def _append(self, rows: Matrix) -> None:
        """Take the rows of the variables that are new."""
        problem, old, k = self.problem, self.size, self.size + len(rows)
        if k > len(self.K):
            every = (problem.n_variables() + self.variables.first) // self.repeat
            room = max(min(3 * k // 2 + _LEAST_GROWTH, every, costs.MOST_GRAM), k) | 8
            previous, self.K = self.K, floats(self._arena, room, room)  # never a power of two
            for i in range(old):
                copy(self.K[i][:old], previous[i])
            self._arena.discard(previous)
        K = self.K
        for i in range(old, k):
            copy(K[i][:k], rows[i - old])
            K[i, i] *= SINGLE_MARGIN if self.is_single else 1.0
        for top in range(old, k, _TILE):
            for j in range(old):
                for i in range(top, min(top + _TILE, k)):
                    K[j, i] = rows[i - old, j]
        outputs, self.size = problem.K // self.repeat, k
        self._counts[MATVEC] += (k - old) * (k + old) / 2 / problem.A.n / outputs / outputs

    @apart
    def extend(self, loss: Loss | None) -> None:
        """Catch up by way of the block, under a loss's Hessian or, for None, the rows' weights."""
        problem, old, k, scratch = (
            self.problem,
            self.size,
            self.variables.size // self.repeat,
            self._team.scratch,
        )
        if old == k:
            return
        block, mark = self.gathered(), scratch.mark()
        place, rows = ints(scratch, k), floats(scratch, k - old, k)
        for i in range(k):
            place[i] = self.place[i * self.repeat]
        if loss and problem.coupled_rows:
            _by_bending(block, place, loss, rows)
        elif self.repeat < problem.K:
            self._by_outputs(block, loss, rows)
        else:
            weight = self.weights(loss)
            if not (self.is_single and own_gram(block, self.variables, self.repeat, weight, rows)):
                gram(block, weight, place[old:], place[: k if old else 0], problem.limits, rows)
        self._append(rows)
        scratch.rewind(mark)

    @apart
    def weights(self, loss: Loss | None) -> Floats:
        """Return a loss's curvature or else the weights of the rows in use; none if those are 1."""
        if loss:
            return loss.curvature
        problem, others = self.problem, 0
        weight = floats(self._team.scratch, (problem.rows.size or problem.A.m) * problem.weighted)
        for i in range(weight.size):
            weight[i] = problem.weight[problem.rows[i] if problem.rows.size else i]
            others += weight[i] != 1.0
        return weight[: weight.size if others else 0]

    @apart
    def _by_outputs(self, block: Block, loss: Loss | None, out: Matrix) -> None:
        """Find the new rows, one pair of outputs at a time."""
        output, old, scratch, m = self.variables.output, self.size, self._team.scratch, block.m
        k, K = output.size, self.problem.K
        members, columns, starts, count = (
            ints(scratch, k),
            ints(scratch, k),
            ints(scratch, K + 1),
            0,
        )
        new, coupling = ints(scratch, K), floats(scratch, m)
        for a in range(K):
            starts[a] = new[a] = count
            for i in range(k):
                if output[i] == a:
                    members[count], columns[count], count = i, self.place[i], count + 1
                    new[a] += i < old
        starts[K] = k
        fill(shaped(out, out.size), 0.0)
        for a in range(K):
            for b in range(K if old else a + 1):
                left, right = columns[new[a] : starts[a + 1]], columns[starts[b] : starts[b + 1]]
                if not (left.size and right.size):
                    continue
                if a != b and not (loss.couple(a, b, coupling) if loss else False):
                    continue
                mark = scratch.mark()
                part = floats(scratch, left.size, right.size)
                weight = loss.curvature[a * m : (a + 1) * m] if loss else self.weights(None)
                weight = weight if a == b else coupling
                gram(
                    block,
                    weight,
                    left,
                    right[: right.size * (a != b or old > 0)],
                    self.problem.limits,
                    part,
                )
                for s in range(left.size):
                    for t in range(right.size):
                        i, j = members[new[a] + s], members[starts[b] + t]
                        out[i - old, j] = part[s, t]
                        if not old:
                            out[j, i] = part[s, t]
                scratch.rewind(mark)

    @apart
    def extend_by_bands(self) -> None:
        """Do as `extend` does for least squares, but copy only a band of A at a time."""
        problem, v, scratch = self.problem, self.variables, self._team.scratch
        if self.size == v.size:
            return
        mark = scratch.mark()
        rows = floats(scratch, v.size - self.size, v.size)
        columns = Columns(
            scratch,
            problem.A,
            problem.rows,
            v.column,
            v.mean,
            v.scale,
            self.is_single,
            problem.limits,
        )
        gram_by_bands(self._team, columns, self.weights(None), rows)
        self._append(rows)
        scratch.rewind(mark)

    @apart
    def take_whole(self) -> None:
        """Take the matrix of all columns, in the working set's own scales."""
        whole, v, scratch = self.problem.whole, self.variables, self._team.scratch
        assert whole
        mark = scratch.mark()
        rows, place, factor = (
            floats(scratch, v.size, v.size),
            ints(scratch, v.size),
            floats(scratch, v.size),
        )
        for i in range(v.size):
            place[i] = v.column[i] + v.first
            factor[i] = v.scale[i] / whole.scale[place[i]]
        for i in range(v.size):
            source, target = whole.matrix[place[i]], rows[i]
            for j in range(v.size):
                target[j] = factor[i] * source[np.uint64(place[j])] * factor[j]
        self._append(rows)
        scratch.rewind(mark)


@apart
def _multiply(member: Team, K: Matrix, cols: Ints, coef: Floats, out: Floats) -> None:
    start, stop = member.start(out.size), member.stop(out.size)
    add_rows(K, cols, coef, start, out[start:stop])


@apart
def _by_bending(block: Block, place: Ints, loss: Loss, out: Matrix) -> None:
    """Find the last rows under a Hessian that couples the rows, from the columns spelt out."""
    scratch, m, k, new = block.team.scratch, block.m, place.size, len(out)
    columns, bent, one = floats(scratch, k, m), floats(scratch, new, m), filled(scratch, 1, 1.0)
    for j in range(k):
        column, shift = columns[j], block.shift[place[j]]
        block.matvec(place[j : j + 1], one, column)
        for i in range(m):
            column[i] += shift
    for j in range(new):
        copy(bent[j], columns[k - new + j])
        loss.bend(bent[j])
    dgemm((TRANSPOSE, NO, k, new, m, 1.0, columns, m, bent, m, 0.0, out, k))
