"""Matrices side by side. Each keeps its own storage, and is called through `Storage`'s table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arena import Arena, counting, floats, ints, shaped
from .._base.jit import EPS, Array, generic, leaf, term
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import combine, fill
from .design import Design, InMemory, Survey
from .storage import Storage


class Part(Struct):
    """A list of storages, which is of one type whatever they are."""

    A: Storage
    number: int
    rest: Part | None


@term
class StackedColumns(NamedTuple):
    """A `Storage` whose column j is column ``local[j]`` of the part with the number ``owner[j]``.

    The other arrays are scratch for the methods that one thread calls without a team.
    """

    first: Part
    owner: Array
    local: Array
    some: Array
    at: Array
    values: Array
    z: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        fill(out, 0.0)
        part: Part | None = self.first
        while part:
            count = _pick(self.owner, self.local, part.number, cols, self.some, self.at)
            for t in range(count):
                self.values[t] = coef[self.at[t]]
            if count:
                part.A.matvec(self.some[:count], self.values[:count], self.z)
                combine(out, 1.0, out, 1.0, self.z)
            part = part.rest

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        part: Part | None = self.first
        while part:
            count = _pick(self.owner, self.local, part.number, cols, self.some, self.at)
            if count:
                part.A.rmatvec(self.some[:count], r, self.values[:count])
            for t in range(count):
                out[self.at[t]] = self.values[t]
            part = part.rest

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        t = 0
        while t < cols.size:
            j, length = cols[t], _run_length(self.owner, cols[t:])
            target = shaped(out[t], length, out.shape[1])
            _holder(self, j).read(self.local[j : j + length], rows, low, target)
            t += length

    def lengths(self, cols: Array, out: Array) -> None:
        for t in range(cols.size):
            _holder(self, cols[t]).lengths(self.local[cols[t] : cols[t] + 1], out[t : t + 1])

    def nonzeros(self, cols: Array, at: Array, rows: Array, values: Array, scratch: Arena) -> None:
        mark = scratch.mark()
        some, own = ints(scratch, cols.size), ints(scratch, cols.size)
        part: Part | None = self.first
        while part:
            count = _pick(self.owner, self.local, part.number, cols, some, own)
            for t in range(count):
                own[t] = at[own[t]]
            if count:
                part.A.nonzeros(some[:count], own, rows, values, scratch)
            part = part.rest
        scratch.rewind(mark)

    def prefetch(self, cols: Array) -> None:
        part: Part | None = self.first
        while part:
            if part.A.remote:  # and then one thread gathers
                count = _pick(self.owner, self.local, part.number, cols, self.some, self.at)
                part.A.prefetch(self.some[:count])
            part = part.rest

    def predict(self, cols: Array, X: Array, Z: Array, team: Team) -> None:
        scratch, mark, total = team.scratch, team.scratch.mark(), shaped(Z, Z.size)
        some, at = ints(scratch, cols.size), ints(scratch, cols.size)
        room, own = floats(scratch, len(X) * cols.size), floats(scratch, len(Z), Z.shape[1])
        fill(total, 0.0)
        part: Part | None = self.first
        while part:
            count = _pick(self.owner, self.local, part.number, cols, some, at)
            coef = shaped(room, len(X), count)
            for p in range(len(X)):
                for t in range(count):
                    coef[p, t] = X[p, at[t]]
            if count:
                part.A.predict(some[:count], coef, own, team)
                combine(total, 1.0, total, 1.0, shaped(own, own.size))
            part = part.rest
        scratch.rewind(mark)

    def correlate(self, cols: Array, R: Array, out: Array, team: Team) -> None:
        part: Part | None = self.first
        start = team.scratch.mark()
        wanted = cols if cols.size else counting(team.scratch, out.shape[1])
        while part:
            mark = team.scratch.mark()
            some, at = ints(team.scratch, out.shape[1]), ints(team.scratch, out.shape[1])
            count = _pick(self.owner, self.local, part.number, wanted, some, at)
            if count:
                own, every = floats(team.scratch, len(R), count), count == part.A.n
                for t in range(count if every else 0):
                    every &= some[t] == t
                part.A.correlate(some[: 0 if every else count], R, own, team)
                _place(own, at, out)
            team.scratch.rewind(mark)
            part = part.rest
        team.scratch.rewind(start)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Team) -> None:
        scratch, mark = team.scratch, team.scratch.mark()
        some, at = ints(scratch, cols.size), ints(scratch, cols.size)
        room = floats(scratch, 2 * cols.size)
        part: Part | None = self.first
        while part:
            count = _pick(self.owner, self.local, part.number, cols, some, at)
            if count:
                part.A.moments(some[:count], weight, centre, shaped(room, 2, count), team)
                _place(shaped(room, 2, count), at, out)
            part = part.rest
        scratch.rewind(mark)


@generic
def _holder(A: StackedColumns, j: int) -> Storage:
    part = A.first
    for _ in range(A.owner[j]):
        part = part.rest  # type: ignore[assignment]
    return part.A


@leaf
def _pick(owner: Array, local: Array, number: int, cols: Array, some: Array, at: Array) -> int:
    """List a part's own indices of the columns that it holds, and their places; count them."""
    count = 0
    for t in range(cols.size):
        if owner[cols[t]] == number:
            some[count], at[count], count = local[cols[t]], t, count + 1
    return count


@generic
def _run_length(owner: Array, cols: Array) -> int:
    """Count the first columns that are neighbours in one part."""
    length = 1
    while length < cols.size and cols[length] == cols[0] + length:
        if owner[cols[length]] != owner[cols[0]]:
            break
        length += 1
    return length


@leaf
def _place(own: Array, at: Array, out: Array) -> None:
    for p in range(len(own)):
        for t in range(own.shape[1]):
            out[p, at[t]] = own[p, t]


class Stacked(InMemory):
    """Designs of equal height. Column j is column ``order[j]`` of them all; some may be unused."""

    def __init__(self, parts: Sequence[Design], order: Array | None = None) -> None:
        widths = [part.n for part in parts]
        self.parts, self.shape = (
            list(parts),
            (parts[0].m, sum(widths) if order is None else order.size),
        )
        self._order = slice(None) if order is None else order
        self._owner = np.repeat(np.arange(len(parts)), widths)[self._order]
        self._local = np.concatenate([np.arange(n) for n in widths])[self._order]
        self.entries = sum(part.entries for part in parts)
        self.has_bands = all(part.has_bands for part in parts)
        self.has_columns = all(part.has_columns for part in parts)
        self.remote = any(part.remote for part in parts)
        # These two only weigh costs, so a few covariates do not decide them.
        self.gathers = self.has_columns and 2 * sum(p.n for p in parts if p.gathers) >= self.n
        selective = sum(part.entries for part in parts if part.selective)
        self.selective = self.has_columns and 2 * selective >= self.entries

    def operator(self) -> StackedColumns:
        rest = None
        for number in reversed(range(len(self.parts))):
            first = Part()
            first.A, first.number, first.rest = self.parts[number].storage(), number, rest
            rest = first
        (some, at), values = np.empty((2, self.n), np.int64), np.empty(self.n)
        return StackedColumns(first, self._owner, self._local, some, at, values, np.empty(self.m))

    def storage(self) -> Storage:
        return Design.storage(self)  # each has scratch of its own

    def _joined(self, vectors: Sequence[Array | None]) -> Array | None:
        known = [vector for vector in vectors if vector is not None]
        return np.concatenate(known)[self._order] if len(known) == len(vectors) else None

    def survey(self, r: Array, threads: int) -> Survey:
        surveys = [part.survey(r, threads) for part in self.parts]
        if self.has_columns and any(survey.magnitude is not None for survey in surveys):
            slack = np.sqrt(self.m) * (1 + self.m * EPS)  # ‖a‖₁ ≤ √m ‖a‖₂, and rounding
            surveys = [
                s._replace(magnitude=slack * np.sqrt(s.energy)) if s.magnitude is None else s
                for s in surveys
            ]
        return Survey(*map(self._joined, zip(*surveys, strict=True)))  # type: ignore[arg-type]

    def sparse_columns(self, cols: Array) -> Any:
        from scipy.sparse import hstack

        owner, local = self._owner[cols], self._local[cols]
        own = [self.parts[k].sparse_columns(local[owner == k]) for k in np.unique(owner)]
        if any(part is None for part in own):
            return None
        return hstack(own, "csc", np.float64)[:, owner.argsort(kind="stable").argsort()]

    def exact_moments(self, cols: Array, weight: Array) -> tuple[Array, Array]:
        mean, energy = np.empty((2, cols.size))
        for number, part in enumerate(self.parts):
            if (at := np.flatnonzero(self._owner[cols] == number)).size:
                mean[at], energy[at] = part.exact_moments(self._local[cols[at]], weight)
        return mean, energy

    def prefetch(self, cols: Array) -> None:
        for number, part in enumerate(self.parts):
            part.prefetch(self._local[cols[self._owner[cols] == number]])

    def columns(self, cols: Array) -> tuple[Array, Array]:
        if self.remote:
            self.prefetch(cols)
        return super().columns(cols)
