"""The variables that the steps work on: the intercept and some of x, centred and rescaled."""

from __future__ import annotations

import math

import numpy as np

from .._base.arena import Arena, counting, floats, ints, shaped, zero_ints, zeros
from .._base.jit import EPS, Floats, Ints, Matrix
from .._base.linking import apart
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import copy, fill
from ..losses._linear_model import INTERCEPT, Layout
from ..penalties._interfaces import Separable
from .problem import Problem
from .reweighting.discount import Discount

CANCELLATION = 1e4  # the most by which the first pass's rounding may be magnified in an energy
CONSTANT = 16 * EPS  # a column whose spread is a smaller share of its mean is constant
# What centring leaves of a nearly constant column and its gradient is rounding. Counting this share
# of its mean in its size keeps that small.
BLUR = 1e6 * EPS
# The scale of an unpenalised column that only repeats the intercept, over the usual one. No step
# can then make use of its rounding.
SILENT = 1e-60


class WorkingSet(Struct):
    """Variable i multiplies ``scale[i] * (A[:, column[i]] - mean[i])`` in output ``output[i]``.

    The `first` variables are the intercept's. The unpenalised ones follow, up to `n_free`, and
    never leave. New units go at the end.
    """

    problem: Problem
    rescale: bool
    centred: bool
    first: int
    n_free: int
    size: int
    version: int  # counts the changes
    units: Ints  # the problem's numbers for them, without the intercept
    holds: Ints  # whether each of the problem's units is here
    variable: Ints  # the problem's number for each variable
    column: Ints
    output: Ints
    scale: Floats
    mean: Floats
    energy: Floats  # each column's weighted sum of squares
    norm: Floats  # and its weighted norm before centring
    base: Separable  # the penalty in these variables, at lam = l2 = 1
    discount: Discount | None  # what multiplies its lam, for a relaxed or a concave fit
    u: Floats  # the point
    earlier: Floats  # the solution for the lam before
    lam: float  # the lams that those two solve, or NaN
    earlier_lam: float
    _team: Team
    _memory: Arena  # holds the arrays, which move to the other at each change
    _other: Arena

    def __init__(self, arena: Arena, problem: Problem, rescale: bool, team: Team) -> None:
        self.problem, self.rescale, self._team = problem, rescale, team
        self._memory, self._other = Arena(arena), Arena(arena)
        self.holds = zero_ints(arena, problem.penalty.size)
        self.first = problem.K * problem.fit_intercept
        # Cox's loss ignores a constant too, but has no intercept to report one in.
        self.centred = rescale and (problem.fit_intercept or problem.coupled_rows)

    def is_whole(self) -> bool:
        """Say whether every unit that may enter is here."""
        everyone = self.units.size == self.problem.penalty.size - self.problem.excluded
        return everyone or self.is_closed()

    def is_closed(self) -> bool:
        """Say whether a refit holds the other units at zero."""
        return self.discount.closed if self.discount else False

    def reweigh_by(self, discount: Discount) -> None:
        self.discount = discount

    @apart
    def discounted(self, arena: Arena, g: Separable, u: Floats, point: int, lam: float) -> Floats:
        """Give a weighed g the slopes that a point has at u. Return their factors, if any."""
        if not (self.discount and self.discount.active):
            return u[:0]
        factors = floats(arena, u.size)
        self.discount.factors(u, point, lam, factors)
        g.discount(factors)
        return factors

    def is_crowded(self, u: Floats, crowd: int) -> bool:
        """Say whether a point has so many penalised non-zeros, unless that number is 0."""
        count = 0
        for i in range(self.n_free, u.size if crowd else 0):
            count += u[i] != 0.0
        return 0 < crowd <= count

    def _mass(self) -> float:
        return self.problem.whole.mass if self.problem.whole else self.problem.mass

    def _heavier(self) -> float:
        return self.problem.whole.heavier if self.problem.whole else 1.0

    @apart
    def begin(self) -> None:
        """Hold the intercept and the unpenalised units alone."""
        penalty, scratch, first = self.problem.penalty, self._team.scratch, self.first
        for unit in self.units:
            self.holds[unit] = 0
        self.units, self.size = self.units[:0], 0
        self._resize(self.units, first)
        scale = 1 / math.sqrt(self._mass()) if self.rescale else 1.0
        for k in range(first):
            self.variable[k], self.column[k], self.output[k] = INTERCEPT, INTERCEPT, k
            self.scale[k], self.mean[k], self.energy[k] = scale, -1.0, self._mass() * scale * scale
            self.norm[k] = self._heavier() * math.sqrt(self.energy[k])
        mark, count = scratch.mark(), 0
        free = ints(scratch, self.problem.unpenalised)
        for unit in range(penalty.size if free.size else 0):
            if penalty.weight[unit] == 0.0:
                free[count], count = unit, count + 1
        self.add(free)
        self.n_free = self.size
        scratch.rewind(mark)

    @apart
    def _resize(self, kept: Ints, size: int) -> None:
        """Move the variables `kept` to new arrays of some size."""
        memory, self._other = self._other, self._memory
        self._memory = memory
        memory.clear()
        self.variable = _some_ints(memory, self.variable, kept, size)
        self.column = _some_ints(memory, self.column, kept, size)
        self.output = _some_ints(memory, self.output, kept, size)
        self.scale = _some(memory, self.scale, kept, size)
        self.mean = _some(memory, self.mean, kept, size)
        self.energy = _some(memory, self.energy, kept, size)
        self.norm = _some(memory, self.norm, kept, size)
        self.u = _some(memory, self.u, kept, size)
        self.earlier = _some(memory, self.earlier, kept, size)
        self.size, self.version = size, self.version + 1

    @apart
    def add(self, units: Ints) -> None:
        """Append units, with the value zero."""
        penalty, old, K = self.problem.penalty, self.size, self.problem.K
        scratch, size, count = self._team.scratch, self.size, self.units.size
        mark = scratch.mark()
        for unit in units:
            size, self.holds[unit] = size + penalty.width(unit), 1
        self._resize(counting(scratch, old), size)
        self.units = _some_ints(
            self._memory, self.units, counting(scratch, count), count + units.size
        )
        cols, place, i, n_cols = ints(scratch, size - old), ints(scratch, size), old, 0
        for t in range(units.size):
            self.units[count + t] = units[t]
            for member in range(penalty.width(units[t])):
                j = self.variable[i] = penalty.variable(units[t], member)
                self.column[i], self.output[i] = (j // K, j % K) if K > 1 else (j, 0)
                if not n_cols or cols[n_cols - 1] != self.column[i]:
                    cols[n_cols], n_cols = self.column[i], n_cols + 1
                place[i], i = n_cols - 1, i + 1
        moments = self._moments(cols[:n_cols])
        for i in range(old, size):
            self.mean[i], self.energy[i] = moments[0, place[i]], moments[1, place[i]]
        for unit in units:
            stop = old + penalty.width(unit)
            if penalty.weight_of(unit):
                self._scale_together(old, stop)
            else:
                self._scale_apart(old, stop)
            old = stop
        self.base = penalty.on(self._memory, self.units, self.scale, self.first)
        scratch.rewind(mark)

    @apart
    def _moments(self, cols: Ints) -> Matrix:
        """Return the means, or zeros, and the sums of squares about them: unread, if possible."""
        problem, whole, scratch = self.problem, self.problem.whole, self._team.scratch
        out, unread = zeros(scratch, 2, cols.size), problem.A.has_columns and not problem.weighted
        doubtful, where, count = ints(scratch, cols.size), ints(scratch, cols.size), 0
        for t in range(cols.size):
            j = cols[t]
            if whole:
                out[0, t], out[1, t] = whole.mean[self.first + j], whole.energy[self.first + j]
                continue
            if self.centred and problem.total.size:
                out[0, t] = problem.total[j] / problem.mass
            out[1, t] = problem.energy[j] - problem.mass * out[0, t] * out[0, t]
            known = unread and (problem.total.size > 0 or not self.centred)
            if not known or CANCELLATION * out[1, t] < problem.energy[j]:
                doubtful[count], where[count], count = j, t, count + 1
        if count:
            exact = floats(scratch, 2, count)
            problem.A.moments(doubtful[:count], problem.weight, self.centred, exact, self._team)
            for t in range(count):
                out[0, where[t]], out[1, where[t]] = exact[0, t], exact[1, t]
        return out

    def _scale_apart(self, start: int, stop: int) -> None:
        """Scale unpenalised variables, which no norm ties together."""
        for i in range(start, stop):
            level = self._mass() * self.mean[i] * self.mean[i]
            constant = level > 0.0 and self.energy[i] <= CONSTANT * CONSTANT * level
            self._scale_together(i, i + 1)
            if constant:
                self.scale[i], self.norm[i] = SILENT * self.scale[i], SILENT * self.norm[i]
                self.energy[i] = 0.0

    def is_silent(self, i: int) -> bool:
        """Say whether a variable is unpenalised, and its column a constant that is not needed."""
        return bool(self.centred and i < self.n_free and 0.0 < self.norm[i] < math.sqrt(SILENT))

    @apart
    def _scale_together(self, start: int, stop: int) -> None:
        """Give a unit's columns a mean square of 1; a norm allows one scale for them all."""
        penalty, mass, size, level = self.problem.penalty, self._mass(), 0.0, 0.0
        for i in range(start, stop):
            spread = penalty.spread_of(self.variable[i])
            size += self.energy[i] / spread / spread / (stop - start)
            level += mass * (self.mean[i] / spread) * (self.mean[i] / spread) / (stop - start)
        size = size + BLUR * BLUR * level if size > CONSTANT * CONSTANT * level else level
        common = 1 / math.sqrt(size) if self.rescale and size >= 1e-300 else 1.0
        for i in range(start, stop):
            self.scale[i] = scale = common / penalty.spread_of(self.variable[i])
            raw = self.energy[i] + mass * self.mean[i] * self.mean[i]
            self.norm[i] = self._heavier() * scale * math.sqrt(raw)
            self.energy[i] = self.energy[i] * scale * scale

    @apart
    def add_all(self) -> None:
        """Append every unit that is neither here nor excluded."""
        penalty, scratch, count = self.problem.penalty, self._team.scratch, 0
        mark = scratch.mark()
        others = ints(scratch, penalty.size)
        for unit in range(penalty.size):
            if not self.holds[unit] and penalty.weight_of(unit) < math.inf:
                others[count], count = unit, count + 1
        if count:
            self.add(others[:count])
        scratch.rewind(mark)

    @apart
    def keep(self, arena: Arena, wanted: Ints) -> Ints:
        """Drop the units that are not wanted, and return the places of the variables that stay."""
        penalty, kept, i, size = (
            self.problem.penalty,
            counting(arena, self.size),
            self.first,
            self.first,
        )
        staying, count = ints(arena, self.units.size), 0
        for t in range(self.units.size):
            self.holds[self.units[t]] = wanted[t]
            staying[count], count = t, count + wanted[t]
            for _ in range(penalty.width(self.units[t])):
                kept[size], size, i = i, size + wanted[t], i + 1
        self._resize(kept[:size], size)
        self.units = _some_ints(self._memory, self.units, staying[:count], count)
        self.base = penalty.on(self._memory, self.units, self.scale, self.first)
        return kept[:size]

    @apart
    def start_at(self, x: Floats, intercept: Floats) -> None:
        """Set the point from all the problem's coefficients, or none for 0, and an intercept."""
        u, first, penalty = self.u, self.first, self.problem.penalty
        fill(u, 0.0)
        fill(self.earlier, 0.0)
        copy(u[:first], intercept)
        for i in range(first, self.size if x.size else 0):
            j = self.variable[i]
            value = (
                min(max(x[j], penalty.lower[j]), penalty.upper[j]) if penalty.lower.size else x[j]
            )
            u[i] = 0.0 if self.is_silent(i) else value / self.scale[i]
            if first:
                u[self.output[i]] += self.mean[i] * value
        for k in range(first):
            u[k] /= self.scale[k]
        self.lam = self.earlier_lam = math.nan

    def move_to(self, u: Floats, lam: float) -> None:
        """Take the solution for a lam as the point."""
        if lam != self.lam:
            copy(self.earlier, self.u)
            self.earlier_lam, self.lam = self.lam, lam
        copy(self.u, u)

    @apart
    def coefficients(self, u: Floats, x: Floats, intercept: Floats) -> None:
        """Find the user's coefficient of each variable, and the intercept."""
        first, scale, mean, penalty = self.first, self.scale, self.mean, self.problem.penalty
        for i in range(u.size):
            x[i] = u[i] * scale[i]
        for i in range(first, self.n_free):
            x[i] = 0.0 if self.is_silent(i) else x[i]
        for i in range(first, u.size if penalty.lower.size else 0):  # scaling may be an ulp off
            lower, upper = penalty.lower[self.variable[i]], penalty.upper[self.variable[i]]
            inside = min(max(x[i], lower), upper)
            x[i] = (
                lower if u[i] <= lower / scale[i] else upper if u[i] >= upper / scale[i] else inside
            )
        fill(intercept, 0.0)
        for i in range(u.size if first else 0):
            intercept[self.output[i]] -= x[i] * mean[i]

    @apart
    def columns(self, arena: Arena, marks: Floats, place: Ints) -> Ints:
        """List the columns of the variables whose mark is not 0, and give each its place there."""
        cols, count = ints(arena, self.size), 0
        seen = zero_ints(arena, self.problem.A.n * (self.problem.K > 1))
        for i in range(self.first, self.size):
            j = self.column[i]
            if marks[i] and seen.size and seen[j]:
                place[i] = seen[j] - 1
            elif marks[i]:
                cols[count], place[i], count = j, count, count + 1
                if seen.size:
                    seen[j] = count
        return cols[:count]

    @apart
    def predict(self, X: Matrix, intercepts: Matrix, Z: Matrix) -> int:
        """Find z for the `coefficients` of some points, and return how many of those are not 0."""
        problem, scratch, K, m = self.problem, self._team.scratch, self.problem.K, self.problem.A.m
        mark, nonzeros = scratch.mark(), 0
        used, place = zeros(scratch, self.size), ints(scratch, self.size)
        for p in range(len(X)):
            x = X[p]
            for i in range(self.first, self.size):
                used[i] += x[i] != 0.0
                nonzeros += x[i] != 0.0
        cols = self.columns(scratch, used, place)
        coef, outputs = zeros(scratch, len(X) * K, cols.size), shaped(Z, len(X) * K, m)
        for p in range(len(X)):
            for i in range(self.first, self.size):
                if used[i]:
                    coef[p * K + self.output[i], place[i]] = X[p, i]
        if cols.size:
            problem.A.predict(cols, coef, outputs, self._team)
        for row in range(len(outputs)):
            z, constant = outputs[row], intercepts[row // K, row % K]
            offset = problem.offset[row % K * m :]
            for i in range(m if constant or not cols.size else 0):
                z[i] = z[i] + constant if cols.size else constant
            for i in range(min(m, offset.size)):
                z[i] += offset[i]
        scratch.rewind(mark)
        return nonzeros

    def layout(self, arena: Arena) -> Layout:
        """Return the variables' place in A itself."""
        return Layout(arena, self.column, self.scale, self.mean, self.output, self.problem.K)


@apart
def _some(arena: Arena, values: Floats, kept: Ints, size: int) -> Floats:
    out = zeros(arena, size)
    for i in range(kept.size):
        out[i] = values[np.uint64(kept[i])]
    return out


@apart
def _some_ints(arena: Arena, values: Ints, kept: Ints, size: int) -> Ints:
    out = zero_ints(arena, size)
    for i in range(kept.size):
        out[i] = values[np.uint64(kept[i])]
    return out
