"""Categories, held as codes. The matrix has a 0/1 column for each level, and is never formed.

A product reads one code for each row and category, however many of its levels take part.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arena import Arena, counting, floats, indices, ints
from .._base.groups import starts_of
from .._base.jit import Array, generic, leaf, term
from .._base.team import Team, spread
from .._base.vectors import fill, take
from .cross_tabulation import CELL_TIME, PAIR_TIME, cross_tabulate
from .design import Design, InMemory, Survey, read_only
from .storage import Storage

CODE_TIME = 0.5  # nanoseconds for one code in a product
_TILE = 2048  # rows, whose part of a vector stays in the first cache
# Among few levels one often follows itself, and each addition would wait for the last. So a level
# then has several sums, which the rows take in turn.
_FEW_LEVELS, _TURNS = 512, 4


@term
class Codes(NamedTuple):
    """A `Storage` whose row i is 1 in column ``starts[c] + codes[c, i]``, for each category c.

    Column j is of category ``owner[j]``, and has ``counts[j]`` ones. The last three are scratch.
    """

    codes: Array
    starts: Array
    owner: Array
    counts: Array
    table: Array
    turns: Array
    chosen: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        _spell_out(cols, coef, self.table)
        chosen = self.chosen[: _owners(self, cols, self.chosen)]
        _look_up(self, chosen, self.table, 0, out)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        for c in self.chosen[: _owners(self, cols, self.chosen)]:
            _tally(self.codes[c], r, self.turns, self.table[self.starts[c] : self.starts[c + 1]])
        take(self.table, cols, out)

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        for t in range(cols.size):
            c, target = self.owner[cols[t]], out[t]
            codes, level = self.codes[c], np.uint32(cols[t] - self.starts[c])
            band = codes[low:]
            for i in range(rows.size):
                target[i] = codes[np.uint64(rows[i])] == level
            for i in range(0 if rows.size else target.size):
                target[i] = band[i] == level

    def lengths(self, cols: Array, out: Array) -> None:
        for t in range(cols.size):
            out[t] = self.counts[cols[t]]

    def nonzeros(self, cols: Array, at: Array, rows: Array, values: Array, scratch: Arena) -> None:
        mark = scratch.mark()
        cursor, room = ints(scratch, self.owner.size), indices(scratch, _TILE)
        fill(cursor, -1)
        for t in range(cols.size):
            cursor[cols[t]] = at[t]
            fill(values[at[t] : at[t] + self.counts[cols[t]]], 1.0)
        chosen = ints(scratch, len(self.codes))
        for c in chosen[: _owners(self, cols, chosen)]:
            _deal(self.codes[c], cursor[self.starts[c] :], room, rows)
        scratch.rewind(mark)

    def gram_time(self, cols: Array) -> float:
        count, m = _owners(self, cols, self.chosen), self.codes.shape[1]
        return float(PAIR_TIME * m * count * (count + 3) / 2 + CELL_TIME * cols.size * cols.size)

    def gram(self, cols: Array, weight: Array, out: Array, sums: Array, team: Team) -> None:
        cross_tabulate(
            self, self.chosen[: _owners(self, cols, self.chosen)], cols, weight, out, team
        )
        for t in range(cols.size):
            sums[t] = out[t, t]

    def predict(self, cols: Array, X: Array, Z: Array, team: Team) -> None:
        mark = team.scratch.mark()
        chosen = ints(team.scratch, len(self.codes))
        chosen = chosen[: _owners(self, cols, chosen)]
        table, work = floats(team.scratch, self.owner.size), CODE_TIME * chosen.size * Z.shape[1]
        for p in range(len(X)):
            _spell_out(cols, X[p], table)
            spread(team, team.shares(work), work, _predict, (self, chosen, table, Z[p]))
        team.scratch.rewind(mark)

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        mark = team.scratch.mark()
        sums = floats(team.scratch, len(R), self.owner.size) if cols.size else out
        chosen = counting(team.scratch, len(self.codes))
        chosen = chosen[: _owners(self, cols, chosen) if cols.size else chosen.size]
        jobs, work = len(R) * chosen.size, CODE_TIME * chosen.size * R.size
        spread(team, min(team.shares(work), jobs), work, _correlate, (self, chosen, R, sums))
        for p in range(len(R) if cols.size else 0):
            take(sums[p], cols, out[p])
        team.scratch.rewind(mark)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Team) -> None:
        scratch, n = team.scratch, self.owner.size
        mark = scratch.mark()
        inside, outside = floats(scratch, n), floats(scratch, n)
        chosen, turns = ints(scratch, len(self.codes)), floats(scratch, self.turns.size)
        for c in chosen[: _owners(self, cols, chosen)]:
            first, last = self.starts[c], self.starts[c + 1]
            _tally(self.codes[c], weight, turns, inside[first:last])
            _sum_others(inside[first:last], outside[first:last])
        for t in range(cols.size):
            own, rest = inside[cols[t]], outside[cols[t]]
            out[0, t] = own / (own + rest) if centre else 0.0
            out[1, t] = out[0, t] * rest if centre else own
        scratch.rewind(mark)


@generic
def _owners(A: Codes, cols: Array, room: Array) -> int:
    """List the categories that some columns belong to, and count them."""
    fill(room, 0)
    for j in cols:
        room[A.owner[j]] = 1
    count = 0
    for c in range(room.size):
        if room[c]:
            room[count], count = c, count + 1
    return count


@generic
def _spell_out(cols: Array, coef: Array, table: Array) -> None:
    fill(table, 0.0)
    for t in range(cols.size):
        table[cols[t]] = coef[t]


@generic
def _look_up(A: Codes, chosen: Array, table: Array, low: int, out: Array) -> None:
    """Give each row, from `low` on, the sum of its levels' entries of a table."""
    for top in range(0, out.size, _TILE):
        target = out[top : top + _TILE]
        fill(target, 0.0)
        for c in chosen:
            codes, effects = A.codes[c][low + top :], table[A.starts[c] :]
            for i in range(target.size):
                target[i] += effects[codes[i]]


@generic
def _predict(member: Team, A: Codes, chosen: Array, table: Array, z: Array) -> None:
    start, stop = member.start(z.size), member.stop(z.size)
    _look_up(A, chosen, table, start, z[start:stop])


@leaf
def _tally(codes: Array, r: Array, turns: Array, sums: Array) -> None:
    """Add up a vector by level."""
    fill(sums, 0.0)
    dealt = r.size - r.size % _TURNS if sums.size <= _FEW_LEVELS else 0
    if dealt:
        fill(turns[: _TURNS * sums.size], 0.0)
        for first in range(dealt // _TURNS):
            for turn in range(_TURNS):
                i = np.uint64(_TURNS * first + turn)
                turns[np.uint64(_TURNS * np.int64(codes[i]) + turn)] += r[i]
        for k in range(_TURNS * sums.size):
            sums[k // _TURNS] += turns[k]
    others, rest = codes[dealt:], r[dealt:]
    for k in range(rest.size):
        sums[others[k]] += rest[k]


@generic
def _correlate(member: Team, A: Codes, chosen: Array, R: Array, sums: Array) -> None:
    mark, jobs = member.scratch.mark(), len(R) * chosen.size
    turns = floats(member.scratch, A.turns.size)
    for job in range(member.start(jobs), member.stop(jobs)):
        p, c = job // chosen.size, chosen[job % chosen.size]
        _tally(A.codes[c], R[p], turns, sums[p][A.starts[c] : A.starts[c + 1]])
    member.scratch.rewind(mark)


@generic
def _sum_others(values: Array, out: Array) -> None:
    """Give each entry the sum of the others. Taking it from the total could leave only rounding."""
    before = after = 0.0
    for k in range(values.size):
        out[k], before = before, before + values[k]
    for k in range(values.size - 1, -1, -1):
        out[k], after = out[k] + after, after + values[k]


@generic
def _deal(codes: Array, cursor: Array, room: Array, rows: Array) -> None:
    """Write each row where its level's cursor is, and move that on, unless it is negative."""
    for top in range(0, codes.size, room.size):
        some, count = codes[top : top + room.size], np.uint64(0)
        for i in range(some.size):  # no branch, since which rows are wanted cannot be foreseen
            room[count] = i
            count += np.uint64(cursor[some[i]] >= 0)
        for i in room[:count]:
            rows[np.uint64(cursor[some[i]])] = top + i
            cursor[some[i]] += 1


def code_type(levels: int) -> type:
    """Return the type that holds the codes of so many levels. Each is compiled apart."""
    return np.uint16 if levels <= 2**16 else np.uint32


class Categories(InMemory):
    """Some categories side by side. Each has a row of `codes`, and its levels' `counts` of rows."""

    gathers = False

    def __init__(self, codes: Array, counts: Sequence[Array]) -> None:
        sizes = np.array([len(each) for each in counts])
        self.codes, self.counts = read_only(codes), np.concatenate(counts, dtype=np.int64)
        self.starts, self.owner = starts_of(sizes), np.repeat(np.arange(sizes.size), sizes)
        self.shape, self.entries = (codes.shape[1], self.counts.size), codes.size

    def operator(self) -> Codes:
        scratch = np.empty(self.n), np.empty(_TURNS * _FEW_LEVELS), np.empty_like(self.starts[1:])
        return Codes(self.codes, self.starts, self.owner, self.counts, *scratch)

    def storage(self) -> Storage:
        return Design.storage(self)  # each has scratch of its own

    def sparse_columns(self, cols: Array) -> Any:
        from scipy.sparse import coo_array

        place, rows, where = np.full(self.n, -1), [np.arange(0)], [np.arange(0)]
        place[cols] = np.arange(cols.size)
        for c in np.unique(self.owner[cols]):
            own = place[self.starts[c] :][self.codes[c]]
            rows.append(np.flatnonzero(own >= 0))
            where.append(own[rows[-1]])
        entries = np.concatenate(rows), np.concatenate(where)
        return coo_array((np.ones(entries[0].size), entries), (self.m, cols.size)).tocsc()

    def survey(self, r: Array, threads: int) -> Survey:
        counts = self.counts.astype(np.float64)
        return Survey(self.rmatvec(None, r, threads), counts, counts, counts)
