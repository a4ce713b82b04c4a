"""Genotypes as a PLINK file packs them, read where they lie."""

from __future__ import annotations

import functools
from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from .._base.arena import Arena, counting, floats, ints, shaped, zeros
from .._base.jit import Array, Ints, Matrix, generic, kernel, term
from .._base.linking import apart
from .._base.numba_internals.layouts import ArrayOf
from .._base.team import Team, Workplace, spread
from .._base.vectors import fill
from .design import InMemory, Survey
from .genotypes import Genotypes
from .packed_kernels import BLOCK, BLOCK_BYTES, MISSING, NONE, ONE, PEOPLE, TWO, look_up
from .storage import correlate_by_tiles, moments_by_tiles, pass_time

Bytes: TypeAlias = Annotated[Array, ArrayOf(np.uint8, 2)]

# Nanoseconds for one word and eight vectors: to make the tables, and to look a variant up in them.
TABLE_TIME, WORD_TIME = 2500.0, 6.0
_LEAST_BLOCK = 512  # variants, with fewer of which most of the time goes to the tables


@term
class PackedColumns(NamedTuple):
    """A `Storage` whose entry (i, j) is ``values[j, code]``, for a person's code of a variant.

    The variant is row ``variants[j]`` of `codes`. The person is ``people[i]``, or i if that is
    empty. `gaps` counts each column's missing calls among all `n_people`.
    """

    codes: Array
    n_people: int
    people: Array
    variants: Array
    values: Array
    gaps: Array

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        fill(out, 0.0)
        for t in range(cols.size):
            column, values = self.codes[self.variants[cols[t]]], self.values[cols[t]]
            for i in range(out.size if coef[t] else 0):
                out[i] += coef[t] * _entry(column, values, _person(self, i))

    @kernel
    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        for t in range(cols.size):
            column, values, total = self.codes[self.variants[cols[t]]], self.values[cols[t]], 0.0
            for i in range(r.size):
                total += r[i] * _entry(column, values, _person(self, i))
            out[t] = total

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        for t in range(cols.size):
            column, values, target = (
                self.codes[self.variants[cols[t]]],
                self.values[cols[t]],
                out[t],
            )
            if rows.size:
                for i in range(target.size):
                    target[i] = _entry(column, values, _person(self, rows[i]))
            elif self.people.size:
                people = self.people[low:]
                for i in range(target.size):
                    target[i] = _entry(column, values, people[i])
            else:
                _unpack(column, values, low, target)

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        work, mark = _table_time(self, out.shape[1], len(R)), team.scratch.mark()
        if work > pass_time(out.size // len(R) * R.shape[1], len(R) + 4):
            correlate_by_tiles(self, cols, R, out, team)
            return
        cols = cols if cols.size else counting(team.scratch, out.shape[1])
        whole = zeros(team.scratch, len(R), self.n_people)
        for p in range(len(R)):
            _add_by_person(self, R[p], whole[p])
        spread(team, team.shares(work), work, _correlate, (self, cols, whole, out))
        team.scratch.rewind(mark)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Team) -> None:
        if _table_time(self, cols.size, 4) > pass_time(cols.size * weight.size, 8):
            moments_by_tiles(self, cols, weight, centre, out, team)
        else:
            _tally(self, cols, weight, weight, centre, out, team)


@generic
def _person(A: PackedColumns, i: int) -> int:
    return int(A.people[np.uint64(i)]) if A.people.size else i


@generic
def _entry(column: Array, values: Array, person: int) -> float:
    byte = np.int64(column[np.uint64(person >> 2)])
    return float(values[np.uint64(byte >> 2 * (person & 3) & 3)])


@generic
def _unpack(column: Array, values: Array, low: int, out: Array) -> None:
    head = min(-low & 3, out.size)
    whole = (out.size - head) >> 2
    source, target = column[(low + head) >> 2 :], out[head:]
    for i in range(head):
        out[i] = _entry(column, values, low + i)
    for q in range(whole):
        byte = np.int64(source[q])
        for k in range(4):
            target[np.uint64(4 * q + k)] = values[np.uint64(byte >> 2 * k & 3)]
    for i in range(head + 4 * whole, out.size):
        out[i] = _entry(column, values, low + i)


@generic
def _block(A: PackedColumns) -> int:
    return int(min(max(BLOCK_BYTES // A.codes.shape[1], _LEAST_BLOCK), BLOCK))


@generic
def _table_time(A: PackedColumns, columns: int, vectors: int) -> float:
    """Return the time of a pass by tables, which reads every person, selected or not."""
    tables = 2 + columns // _block(A)
    return (
        (vectors + 4) / 12 * (1 + A.n_people / PEOPLE) * (TABLE_TIME * tables + WORD_TIME * columns)
    )


@generic
def _add_by_person(A: PackedColumns, r: Array, out: Array) -> None:
    """Add a vector over the rows to one over all the file's people."""
    for i in range(r.size):
        out[_person(A, i)] += r[i]


@apart
def _sums(
    scratch: Arena,
    codes: Bytes,
    variants: Ints,
    R: Matrix,
    values: Matrix,
    out: Matrix,
    gaps: Matrix,
) -> None:
    look_up(scratch, codes, variants, R, values, out, gaps)


@generic
def _blocks(member: Team, A: PackedColumns, size: int) -> tuple[int, int, int]:
    """Return the range of a member's share of some columns, in steps of about equal blocks."""
    start, stop = member.start(size), member.stop(size)
    return start, stop, (stop - start) // (1 + (stop - start) // _block(A)) + 1


@generic
def _block_sums(
    scratch: Arena, A: PackedColumns, cols: Array, R: Array, values: Array, sums: Array, gaps: Array
) -> None:
    """Do as `look_up` says, for some columns. `gaps` starts as zero."""
    variants, missing = ints(scratch, cols.size), 0
    for t in range(cols.size):
        variants[t], missing = A.variants[cols[t]], missing + A.gaps[cols[t]]
    codes = shaped(A.codes, len(A.codes), A.codes.shape[1])  # the same, but not read-only by type
    _sums(scratch, codes, variants, R, values, sums, gaps[: len(R) if missing else 0])


@generic
def _correlate(member: Team, A: PackedColumns, cols: Array, R: Array, out: Array) -> None:
    scratch, (start, stop, step) = member.scratch, _blocks(member, A, out.shape[1])
    for low in range(start, stop, step):
        mark, high = scratch.mark(), min(low + step, stop)
        values = zeros(scratch, len(R), 4)
        for p in range(len(R)):
            values[p, TWO], values[p, ONE] = 2.0, 1.0
        sums, gaps = floats(scratch, len(R), high - low), zeros(scratch, len(R), high - low)
        _block_sums(scratch, A, cols[low:high], R, values, sums, gaps)
        for p in range(len(R)):
            for t in range(low, high):
                mean = A.values[cols[t], MISSING]
                out[p, t] = sums[p, t - low] + mean * gaps[p, t - low]
        scratch.rewind(mark)


@kernel
def _tally(
    A: PackedColumns, cols: Array, weight: Array, r: Array, centre: bool, out: Array, team: Team
) -> None:
    """Do as `Storage.moments` says, and put the products with r in any third row of `out`."""
    mark, work = team.scratch.mark(), _table_time(A, cols.size, 4)
    R, values = zeros(team.scratch, 4, A.n_people), zeros(team.scratch, 4, 4)
    for code in (TWO, ONE, NONE):  # these rows add up the weight of the people with each code
        _add_by_person(A, weight, R[code])
        values[code, code] = 1.0
    _add_by_person(A, r, R[MISSING])
    values[MISSING, TWO], values[MISSING, ONE] = 2.0, 1.0
    spread(team, team.shares(work), work, _tally_share, (A, cols, R, values, centre, out))
    team.scratch.rewind(mark)


@generic
def _tally_share(
    member: Team, A: PackedColumns, cols: Array, R: Array, values: Array, centre: bool, out: Array
) -> None:
    scratch, (start, stop, step) = member.scratch, _blocks(member, A, cols.size)
    for low in range(start, stop, step):
        mark, high = scratch.mark(), min(low + step, stop)
        sums, gaps = floats(scratch, len(R), high - low), zeros(scratch, len(R), high - low)
        _block_sums(scratch, A, cols[low:high], R, values, sums, gaps)
        for t in range(high - low):
            value, mass, total, squares = A.values[cols[low + t]], 0.0, 0.0, 0.0
            if len(out) > 2:
                out[2, low + t] = sums[MISSING, t] + value[MISSING] * gaps[MISSING, t]
            sums[MISSING, t] = gaps[TWO, t]
            for code in range(4):
                mass, total = mass + sums[code, t], total + sums[code, t] * value[code]
            mean = total / mass if centre else 0.0
            for code in range(4):
                squares += sums[code, t] * (value[code] - mean) * (value[code] - mean)
            out[0, low + t], out[1, low + t] = mean, squares
        scratch.rewind(mark)


class Packed(InMemory):
    """Some people and variants of a PLINK file. It pickles as `A`, which names the file.

    For `matvec` and `matmat` alone, the columns that are `swapped` count the second allele, and
    `means` stand for missing calls where they are not NaN.
    """

    selective = True
    has_bands = True

    def __init__(
        self, A: Genotypes, swapped: Array | None = None, means: Array | None = None
    ) -> None:
        self._swapped, self._means = swapped, means
        self.A, self.shape, self.entries = A, A.shape, A.shape[0] * A.shape[1]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_term"}

    @functools.cached_property
    def _term(self) -> PackedColumns:
        file, people, variants = self.A._file, self.A._people, self.A._variants
        means, gaps = file.calls(variants)
        values = np.tile([2.0, 0.0, 1.0, 0.0], (self.n, 1))
        values[:, MISSING] = means
        if self._swapped is not None and self._means is not None:
            values[self._swapped] = 2.0 - values[self._swapped]
            values[:, MISSING] = np.where(np.isnan(self._means), values[:, MISSING], self._means)
        people = np.arange(0) if people is None else people
        return PackedColumns(file.codes, file.shape[0], people, variants, values, gaps)

    def operator(self) -> PackedColumns:
        return self._term

    def survey(self, r: Array, threads: int) -> Survey:
        mean, centred, correlation = out = np.empty((3, self.n))
        every, weight, r = np.arange(self.n), np.ones(self.m), np.array(r, np.float64)
        with Workplace() as place:
            _tally(self._term, every, weight, r, True, out, place.team(threads))
        return Survey(correlation, centred + self.m * mean * mean, self.m * mean)
