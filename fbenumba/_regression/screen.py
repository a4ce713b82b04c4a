"""Finding the units outside the working set that violate optimality, without reading all of A.

Two bounds on |aᵀθ| rule a column a out. For sparse columns ‖a‖₁‖θ‖∞ is often far below lam, and
such columns are left out of the *pool* altogether. In the pool, θ is written as a combination of
the dual points of the last few full passes, whose products are known, plus a remainder e; then aᵀθ
is known to within ‖a‖‖e‖. Both bounds are rigorous, so the certificate covers every column.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.counts import RMATVEC
from .._base.jit import EPS, Array, generic, kernel
from .._design.design import Survey
from .model import Model
from .passes import Passes

NEAR = 0.8  # a unit this close to violating may soon do so
MAX_DOUBT = 0.35  # with more of the pool in doubt, a full pass is better: it renews the bound
LEAST_POOL = 100_000  # a pass over fewer entries is quicker than the bound

# Rows of the pool's two tables: by unit, then by candidate.
_NORM, _WEIGHT, _SAVED, _FOUND_SIZE, _FOUND_WEIGHT, _FOUND_NORM = range(6)
_DOUBTFUL, _FOUND = range(2)


class Candidates(NamedTuple):
    """Units outside the working set, among them all whose dual norm exceeds lam × weight."""

    units: Array
    size: Array  # the dual norm of the unit's part of Aᵀθ
    weight: Array
    norm: Array  # of the unit's columns
    violators: int


_NO_INDEX, _NO_VALUE = np.arange(0), np.empty(0)
NO_CANDIDATES = Candidates(_NO_INDEX, _NO_VALUE, _NO_VALUE, _NO_VALUE, 0)


def passes_left(lams: Array) -> list[float]:
    """Estimate the passes over a tall A from each of some descending lams on.

    Once lam is down to a twentieth, the bounds rule little out.
    """
    share = 0.05 * lams[0] / np.maximum(lams, 0.05 * lams[0] + 1e-300)
    return np.maximum(share, 0.15)[::-1].cumsum()[::-1].tolist()


@generic
def _dual_norm(c: Array, start: int, stop: int, positive: bool) -> float:
    total = 0.0
    for value in c[start:stop]:
        total += 0.0 if positive and value > 0.0 else value * value
    return math.sqrt(total)


@generic
def _unsure(size: float, error: float, threshold: float) -> bool:
    return (size + error > threshold) | (size > NEAR * threshold)


@kernel
def _doubt(
    starts: Array,
    positive: bool,
    table: Array,
    lists: Array,
    members: Array,
    c: Array,
    radius: float,
    lam: float,
    places: Array,
) -> tuple[int, int]:
    """List the other units that are near, or may violate when c is off by radius × norm.

    `places` gets the members' columns and then theirs. Return the lengths of both lists.
    """
    norm, weight, saved, doubtful = table[_NORM], table[_WEIGHT], table[_SAVED], lists[_DOUBTFUL]
    for i in range(members.size):
        saved[i], weight[members[i]] = weight[members[i]], np.nan  # so no comparison holds
    count = total = 0
    if starts.size:
        for u in range(norm.size):
            size = _dual_norm(c, starts[u], starts[u + 1], positive)
            doubtful[u] = _unsure(size, radius * norm[u], lam * weight[u])
    else:
        for u in range(norm.size):
            doubtful[u] = _unsure(
                -c[u] if positive else abs(c[u]), radius * norm[u], lam * weight[u]
            )
    for u in range(norm.size):
        mark, doubtful[np.uint64(count)] = doubtful[u], u
        count += mark
    for i in range(members.size + count):
        if i < members.size:
            u, weight[members[i]] = members[i], saved[i]
        else:
            u = doubtful[i - members.size]
        for place in range(starts[u], starts[u + 1]) if starts.size else range(u, u + 1):
            places[total] = place
            total += 1
    return count, total


@kernel
def _confirm(
    starts: Array,
    positive: bool,
    table: Array,
    lists: Array,
    units: Array,
    count: int,
    c: Array,
    lam: float,
) -> tuple[int, int]:
    """Keep the doubtful units that are near, given their exact c. Count them and the violators."""
    kept = violators = place = 0
    for u in lists[_DOUBTFUL][:count]:
        if starts.size:
            size = _dual_norm(c, place, place + starts[u + 1] - starts[u], positive)
            place += starts[u + 1] - starts[u]
        else:
            size = -c[place] if positive else abs(c[place])
            place += 1
        weight = table[_WEIGHT, u]
        if size > NEAR * lam * weight:
            lists[_FOUND, kept], table[_FOUND_SIZE, kept] = units[u], size
            table[_FOUND_WEIGHT, kept], table[_FOUND_NORM, kept] = weight, table[_NORM, u]
            kept += 1
            violators += size > lam * weight
    return kept, violators


class Screen:
    """Answers for Aᵀθ on all the units that count."""

    def __init__(self, model: Model, survey: Survey, counts: Array, threads: int) -> None:
        self.model, self.survey, self.counts, self.threads = model, survey, counts, threads
        self.n_included = model.n_units if model.penalty_weight is None else model.included().size
        self._reach = -1.0  # the pool serves while ‖θ‖∞ ≤ reach × lam
        self._supplied: tuple[Array, Array] | None = None
        self._calm = True  # after many violators θ moves too far for the bound to be worth trying

    def supply(self, theta: Array, c: Array) -> None:
        """Take Aᵀθ from elsewhere, to be used if θ is the next point asked about."""
        self._supplied = theta, c

    def _fill_pool(self, ratio: float, members: Array) -> None:
        model, (_, energy, total, magnitude) = self.model, self.survey
        m, n = model.design.shape
        self._reach = 1.5 * ratio if magnitude is not None else math.inf
        if magnitude is None or ratio == math.inf:
            units = model.included()
        else:
            if model.groups is not None:
                magnitude = np.sqrt(model.per_unit(magnitude**2))
            weight = 1.0 if model.penalty_weight is None else model.penalty_weight
            with np.errstate(all="ignore"):
                chosen = magnitude >= weight / np.float64(self._reach * (1 + 1e-9))
            chosen[members] = True
            units = np.flatnonzero(chosen)
        self.units = units
        self.cols, starts = model.columns(units)
        self._whole = starts is None and units.size == n
        if model.fit_intercept and total is not None:
            # Dual points sum to zero, so only the centred column matters.
            energy = np.maximum(energy - total**2 / m, 0) + 4 * m * EPS * energy
        energy = model.per_unit(energy)
        table, lists = np.empty((6, units.size)), np.empty((2, units.size), np.int64)
        np.sqrt(energy if self._whole else energy[units], out=table[_NORM])
        table[_NORM] += 1e-150  # for squares that underflowed
        table[_WEIGHT] = 1.0 if model.penalty_weight is None else model.penalty_weight[units]
        self._pool = _NO_INDEX if starts is None else starts, model.positive, table, lists
        self._found = lists[_FOUND], *table[_FOUND_SIZE:]
        self._places = np.empty(self.cols.size, np.int64)
        worthwhile = model.design.selective and self.cols.size * m > LEAST_POOL
        self._passes = Passes(m, self.cols.size) if worthwhile else None
        self._members: tuple[Array, Array] | None = None

    def _in_doubt(self, c: Array, radius: float, lam: float, members: Array) -> tuple[int, Array]:
        """Return how many outsiders are in doubt, and the members' and their places in the pool."""
        if self._members is None or members is not self._members[0]:
            self._members = members, members if self._whole else self.units.searchsorted(members)
        count, total = _doubt(*self._pool, self._members[1], c, radius, lam, self._places)
        return count, self._places[:total]

    def _bounded(self, theta: Array, lam: float, members: Array) -> tuple[int, Array] | None:
        """Return what is in doubt without a pass, if there is a bound worth trying."""
        if not (self._passes and self._calm):
            return None
        c, radius = self._passes.estimate(theta)
        return self._in_doubt(c, radius, lam, members) if radius < math.inf else None

    def rmatvec(self, cols: Array | None, r: Array) -> Array:
        """Multiply by some columns, or all, and count the work."""
        design = self.model.design
        partial = cols is not None and design.selective
        self.counts[RMATVEC] += cols.size / design.shape[1] if partial else 1.0  # type: ignore[union-attr]
        return design.rmatvec(cols, r, self.threads)

    def correlate(
        self, theta: Array, lam: float, members: Array, cols: Array
    ) -> tuple[Array, Candidates]:
        """Return Aᵀθ on the working set's columns, and the candidates outside it.

        The next call overwrites the candidates.
        """
        supplied, self._supplied = self._supplied, None
        known = supplied[1] if supplied is not None and supplied[0] is theta else None
        if members.size == self.n_included:
            return self.rmatvec(cols, theta) if known is None else known[cols], NO_CANDIDATES
        ratio = 0.0
        if self.survey.magnitude is not None:
            ratio = float(np.abs(theta).max()) / lam if lam else math.inf
        if ratio > self._reach:
            self._fill_pool(ratio, members)
        doubt, k = self._bounded(theta, lam, members) if known is None else None, cols.size
        if doubt and doubt[1].size - k <= MAX_DOUBT * (self.cols.size - k):
            count, places = doubt
            exact = self.rmatvec(places if self._whole else self.cols[places], theta)
        else:
            c = self._full_pass(theta, known)
            count, places = self._in_doubt(c, 0.0, lam, members)
            exact = c[places]
        kept, violators = _confirm(*self._pool, self.units, count, exact[k:], lam)
        self._calm = violators <= members.size
        units, size, weight, norm = self._found
        found = Candidates(units[:kept], size[:kept], weight[:kept], norm[:kept], violators)
        return exact[:k], found

    def needs_more(self, most: float, theta: Array, lam: float, members: Array, k: int) -> bool:
        """Say whether `correlate` would read over `most` columns besides the working set's k."""
        if members.size == self.n_included or (self._supplied and self._supplied[0] is theta):
            return False
        doubt = self._bounded(theta, lam, members) if self._reach >= 0 else None
        return doubt is None or doubt[1].size - k > most

    def _full_pass(self, theta: Array, known: Array | None) -> Array:
        if known is None:
            c = self.rmatvec(None if self._whole else self.cols, theta)
        else:
            c = known if self._whole else known[self.cols]
        if self._passes is not None:
            self._passes.add(theta, c)
        return c
