"""Aᵀθ for a round's dual points, without reading the columns that cannot violate optimality.

Two bounds on |aᵀθ| rule a column a out. For sparse columns ‖a‖₁‖θ‖∞ is often far below lam, and
such columns are left out of the *pool*. And if θ is a combination of earlier dual points, whose
products are known, plus a remainder e, then aᵀθ is known to within ‖a‖‖e‖. Both bounds are
rigorous, so the certificate covers every column.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.arena import Arena, counting, floats, ints, shaped, zero_ints, zeros
from .._base.counts import RMATVEC
from .._base.jit import Floats, Ints, Matrix
from .._base.linking import apart
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import combine, copy, dot, fill, largest
from .._methods.cholesky import solve_small
from .points import Products
from .problem import Problem
from .working_set import WorkingSet

MEMORY = 4  # earlier dual points
MOST_POINTS = 2  # in a round; more would move too far from those
MOST_DOUBT = 0.35  # with more of the pool in doubt, a full pass is better: it renews the bound
POOL_MARGIN = 1.5  # so that a pool serves a few rounds
ROUNDING = 1e-12  # of the earlier products, as a share of their terms
UNDERFLOW = 1e-150  # a norm whose square is lost
_EVERY = 0  # in place of a pool's number


class Screen(Struct):
    """Answers for Aᵀθ on the working set, and on every other unit that may matter."""

    problem: Problem
    variables: WorkingSet
    units: Ints  # all of them
    natural: Ints  # each variable's place among the products with all columns
    listed: Ints  # the units that `choose` picked
    cols: Ints  # and their columns; empty for all
    _screens: bool
    _place: Ints
    _pool: Ints
    _pool_number: int
    _reach: float  # the pool serves while ‖θ‖∞ ≤ reach × lam
    _renews: bool  # whether all of the pool was picked
    _thetas: Matrix
    _products: Matrix  # by variable
    _covers: Ints  # the pool on which each of those rows is known
    _passes: int
    _counts: Floats
    _team: Team
    _arena: Arena

    def __init__(self, arena: Arena, variables: WorkingSet, counts: Floats, team: Team) -> None:
        problem, self.variables, self._arena = variables.problem, variables, arena
        self.problem, self._counts, self._team, A, K = problem, counts, team, problem.A, problem.K
        self.natural = counting(arena, A.n * K)
        self.units = self.natural[: problem.penalty.size]
        if K > 1:
            self.natural = ints(arena, A.n * K)
            for j in range(A.n * K):
                self.natural[j] = j % K * A.n + j // K
        least = max(problem.limits.least_pool, problem.limits.least_width * A.m)
        self._screens = A.selective and A.entries >= least and K == 1

    def begin(self, arena: Arena) -> Products:
        """Turn to the problem's null model, and return its products."""
        self._pool, self._pool_number, self._reach, self._passes = self.units, _EVERY, -1.0, 0
        return self.everywhere(arena, shaped(self.problem.correlation, 1, self.natural.size))

    def everywhere(self, arena: Arena, C: Matrix) -> Products:
        return Products(arena, C, self.units, self.natural)

    @apart
    def ratios(self, arena: Arena, products: Products, C: Matrix, lams: Floats) -> Floats:
        """Return, for the units listed, the most of dual norm over lam among some rows of products.

        For a group it is only a bound on that. Above 1, a unit at zero violates optimality.
        """
        out, scratch, penalty = (
            floats(arena, products.units.size),
            self._team.scratch,
            self.problem.penalty,
        )
        mark = scratch.mark()
        down = zeros(scratch, C.shape[1])
        up = zeros(scratch, down.size) if penalty.lower.size else down
        for p in range(len(C)):
            row, inverse = C[p], 1 / self.problem.threshold(lams[p])
            for i in range(0 if penalty.lower.size else down.size):
                size = abs(row[i]) * inverse
                down[i] = down[i] if down[i] > size else size
            for i in range(down.size if penalty.lower.size else 0):
                size = row[i] * inverse
                down[i], up[i] = (
                    down[i] if down[i] > size else size,
                    up[i] if up[i] > -size else -size,
                )
        penalty.dual_norms(products.units, products.place, up, down, out)
        scratch.rewind(mark)
        return out

    @apart
    def choose(self, arena: Arena, thetas: Matrix, lams: Floats) -> None:
        """Pick the units whose products with some dual points must be computed."""
        self.listed, self.cols, self._renews = self.units, self.cols[:0], self._screens
        if not self._screens or self.variables.units.size == self.units.size:
            return
        if self.problem.box_only:
            return
        if lams[-1] and self.problem.magnitude.size:
            self._renew_pool(thetas, lams)
        self.listed = self._pool if lams[-1] else self.units[:0]
        if lams[-1] and len(thetas) <= MOST_POINTS:
            doubtful = self._doubtful(arena, thetas, lams)
            if doubtful.size <= MOST_DOUBT * (self._pool.size - self.variables.units.size):
                self.listed, self._renews = doubtful, False
        self._renews &= lams[-1] > 0.0
        if self.listed.size < self.units.size:
            self._list(arena)

    @apart
    def _reaching(self, arena: Arena, units: Ints, bound: Floats) -> Ints:
        """Return those units at which a bound by variable reaches 1."""
        chosen, norms, count = (
            ints(arena, units.size + 1),
            floats(self._team.scratch, units.size),
            0,
        )
        self.problem.penalty.dual_norms(units, self.natural, bound, bound, norms)
        for t in range(units.size):
            chosen[count] = units[t]
            count += not norms[t] < 1.0
        return chosen[:count]

    @apart
    def _renew_pool(self, thetas: Matrix, lams: Floats) -> None:
        magnitude, scratch, ratio = self.problem.magnitude, self._team.scratch, 0.0
        for p in range(len(thetas)):
            ratio = max(largest(thetas[p]) / lams[p], ratio)
        if ratio <= self._reach:
            return
        mark, self._reach = scratch.mark(), POOL_MARGIN * ratio
        bound = floats(scratch, magnitude.size)
        combine(bound, self._reach, magnitude, 0.0, magnitude)
        pool = self._reaching(scratch, self.units, bound)
        if self._pool_number != _EVERY:
            self._arena.discard(self._pool)
        self._pool, self._pool_number = ints(self._arena, pool.size), self._pool_number + 1
        copy(self._pool, pool)
        scratch.rewind(mark)

    @apart
    def _doubtful(self, arena: Arena, thetas: Matrix, lams: Floats) -> Ints:
        """Return the pool's units outside the working set that earlier products do not rule out."""
        problem, penalty, scratch, pool = (
            self.problem,
            self.problem.penalty,
            self._team.scratch,
            self._pool,
        )
        mark, count = scratch.mark(), 0
        rows, sizes = ints(scratch, MEMORY), floats(scratch, MEMORY)
        self._remember_null()
        for h in range(min(self._passes, MEMORY)):
            rows[count], sizes[count] = (
                h,
                math.sqrt(dot(self._thetas[h], self._thetas[h])) + UNDERFLOW,
            )
            count += self._covers[h] == _EVERY or self._covers[h] == self._pool_number
        G, mix, radius = floats(scratch, count, count), floats(scratch, len(thetas), count), 0.0
        rest, bound = floats(scratch, problem.A.m), floats(scratch, problem.A.n)
        for p in range(len(thetas)):  # any combination will do, since what it leaves is measured
            for a in range(count):
                mix[p, a] = dot(self._thetas[rows[a]], thetas[p]) / sizes[a]
                for b in range(a, count):
                    G[a, b] = (
                        dot(self._thetas[rows[a]], self._thetas[rows[b]]) / sizes[a] / sizes[b]
                    )
                G[a, a] += ROUNDING
            if not solve_small(G, mix[p]):
                fill(mix[p], 0.0)
            copy(rest, thetas[p])
            error = 0.0
            for a in range(count):
                error += ROUNDING * abs(mix[p, a])
                combine(rest, 1.0, rest, -mix[p, a] / sizes[a], self._thetas[rows[a]])
                mix[p, a] /= sizes[a] * lams[p]
            radius = max((math.sqrt(dot(rest, rest)) + error) / lams[p], radius)
        for unit in pool:
            for member in range(penalty.width(unit)):
                j, top = penalty.variable(unit, member), 0.0
                for p in range(len(thetas)):
                    guess = 0.0
                    for a in range(count):
                        guess += mix[p, a] * self._products[rows[a], j]
                    top = max(abs(guess), top)
                bound[j] = top + radius * (math.sqrt(problem.rough_energy(j)) + UNDERFLOW)
        doubtful, count = self._reaching(arena, pool, bound), 0
        for unit in doubtful:
            doubtful[count] = unit
            count += 1 - self.variables.holds[unit]
        scratch.rewind(mark)
        return doubtful[:count]

    @apart
    def _list(self, arena: Arena) -> None:
        """Add the working set to the units that were picked, and list their columns."""
        penalty, members, count, size = (
            self.problem.penalty,
            self.variables.units,
            self.variables.units.size,
            0,
        )
        listed = ints(arena, members.size + self.listed.size)
        copy(listed[: members.size], members)
        for unit in self.listed:
            if not self.variables.holds[unit]:
                listed[count], count = unit, count + 1
        for unit in listed[:count]:
            size += penalty.width(unit)
        self.listed, self.cols, size = listed[:count], ints(arena, max(size, 1)), 0
        self.cols[0] = 0  # an empty list would stand for all
        for unit in self.listed:
            for member in range(penalty.width(unit)):
                self.cols[size], size = penalty.variable(unit, member), size + 1

    @apart
    def correlate(self, arena: Arena, thetas: Matrix) -> Products:
        """Multiply by the columns that `choose` picked."""
        problem, A, cols, count = self.problem, self.problem.A, self.cols, len(thetas)
        if count == 1 and problem.K == 1 and _same(thetas[0], problem.theta):
            return self.everywhere(arena, shaped(problem.correlation, 1, A.n))
        C = floats(arena, count, cols.size or problem.n_variables())
        outputs = count * problem.K
        A.correlate(
            cols, shaped(thetas, outputs, A.m), shaped(C, outputs, C.size // outputs), self._team
        )
        return self.take(arena, thetas, C, not cols.size)

    @apart
    def take(self, arena: Arena, thetas: Matrix, C: Matrix, every: bool) -> Products:
        """Take products with every column, or with those that `choose` picked."""
        n, products = self.natural.size, self.everywhere(arena, C)
        self._counts[RMATVEC] += C.size / n
        if not every:
            self._place = self._place if self._place.size else ints(self._arena, n)
            fill(self._place, -1)
            for t in range(self.cols.size):
                self._place[self.cols[t]] = t
            products = Products(arena, C, self.listed, self._place)
        if self._screens and (every or self._renews) and len(C) <= MOST_POINTS:
            self._remember_null()
            self._remember(thetas[-1], C[-1], self.cols[: 0 if every else self.cols.size])
        return products

    def _remember_null(self) -> None:
        if not self._passes:
            self._remember(self.problem.theta, self.problem.correlation, self.cols[:0])

    @apart
    def _remember(self, theta: Floats, c: Floats, cols: Ints) -> None:
        if not self._covers.size:
            self._thetas = floats(self._arena, MEMORY, theta.size)
            self._products = floats(self._arena, MEMORY, self.natural.size)
            self._covers = zero_ints(self._arena, MEMORY)
        h, self._passes = self._passes % MEMORY, self._passes + 1
        row, self._covers[h] = self._products[h], self._pool_number if cols.size else _EVERY
        copy(self._thetas[h], theta)
        copy(row[: 0 if cols.size else row.size], c)
        for t in range(cols.size):
            row[np.uint64(cols[t])] = c[t]


@apart
def _same(x: Floats, y: Floats) -> bool:
    for i in range(x.size):  # noqa: SIM110  (Numba has no generators in all())
        if x[i] != y[i]:
            return False
    return True
