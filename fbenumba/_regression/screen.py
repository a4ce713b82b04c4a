"""Aᵀθ for a round's dual points, without reading the columns that cannot violate optimality.

Two bounds on |aᵀθ| rule a column a out. For sparse columns ‖a‖₁‖θ‖∞ is often far below lam, and
such columns are left out of the *pool*. And if θ is a combination of earlier dual points, whose
products are known, plus a remainder e, then aᵀθ is known to within ‖a‖‖e‖. Both bounds are
rigorous, so the certificate covers every column.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.counts import RMATVEC
from .._base.jit import Array, kernel
from .problem import Problem
from .working_set import WorkingSet

MEMORY = 4
MAX_DOUBT = 0.35  # with more of the pool in doubt, a full pass is better: it renews the bound
LEAST_WIDTH = 12  # entries in a row
LEAST_POOL = 300_000  # a pass over fewer entries is quicker than the bounds


class Products(NamedTuple):
    """Aᵀθ for each point, on the ascending `variables`; None stands for all."""

    C: Array
    variables: Array | None

    def of(self, variables: Array) -> Array:
        """Return the products with some of these variables."""
        places = variables if self.variables is None else self.variables.searchsorted(variables)
        return self.C.take(places, axis=1)


@kernel
def _peak(C: Array, lams: Array, out: Array) -> None:
    """Set out to the most of |C|/lam over the points."""
    for p in range(len(C)):
        row, inverse = C[p], 1 / lams[p]
        for j in range(out.size):
            size = abs(row[j]) * inverse
            out[j] = out[j] if out[j] > size else size


class Screen:
    """Answers for Aᵀθ on the working set, and on every other unit that may matter."""

    def __init__(self, problem: Problem, counts: Array, threads: int) -> None:
        self.problem, self.model, self.counts, self.threads = (
            problem,
            problem.model,
            counts,
            threads,
        )
        design = self.model.design
        # The bounds read each dual point several times, which a pass over few columns does too.
        least = max(LEAST_POOL, LEAST_WIDTH * design.shape[0])
        self._screens = design.selective and design.entries >= least and self.model.K == 1
        self._pool: Array | None = None
        self._reach = -1.0  # the pool serves while ‖θ‖∞ ≤ reach × lam
        # The last few passes over the pool, which were on the variables `_among`.
        self._thetas, self._products = [problem.theta], [problem.correlation]
        self._among: Array | None = None
        self._norms: Array | None = None

    def ratios(self, products: Products, lams: Array) -> tuple[Array | None, Array]:
        """Return units, or None for all, and the most of dual norm over lam among the points.

        For a group it is only a bound on that. Above 1, a unit at zero violates optimality.
        """
        C, peak = products.C, np.zeros(products.C.shape[1])
        _peak(
            C if self.model.bounds is None else self.problem.pull(C, products.variables), lams, peak
        )
        return self.problem.dual_norms(peak, products.variables)

    def _reaching(self, bound: Array, among: Array | None, level: float, members: Array) -> Array:
        """Return the working set's variables, and those of units whose bound reaches a level."""
        units, norms = self.problem.dual_norms(bound, among)
        if units is not None:
            chosen = ~(norms < level)
            chosen[units.searchsorted(members)] = True
            return units[chosen]
        norms[members] = np.inf
        return np.sort(self.model.variables(np.flatnonzero(~(norms < level)))[0])

    def wanted(self, thetas: Array, lams: Array, variables: WorkingSet) -> Array | None:
        """Return the variables whose products must be computed, or None for all."""
        survey, members = self.problem.columns.survey, variables.units
        if not self._screens or variables.variables.size == self.model.n_variables:
            return None
        if not lams[-1]:
            return np.sort(variables.variables)
        if survey.magnitude is not None:
            ratio = float((np.abs(thetas).max(axis=1) / lams).max())
            if not ratio <= self._reach or self._strays(variables.variables, self._pool):
                self._reach = 1.5 * ratio
                self._pool = self._reaching(survey.magnitude * self._reach, None, 1.0, members)
        pool, among = self._pool, self._among
        if len(thetas) > 2 or self._strays(variables.variables, among) or self._strays(pool, among):
            return pool
        self._narrow(pool)
        P, among = np.array(self._thetas), pool
        G = P @ P.T  # any combination will do, since what it leaves is measured
        sizes = np.sqrt(G.diagonal()) + 1e-150
        G = G / sizes / sizes[:, None] + 1e-12 * np.eye(len(P))
        mix = np.linalg.solve(G, P @ thetas.T / sizes[:, None]).T / sizes
        radius = np.sqrt(np.square(thetas - mix @ P).sum(axis=1)) + 1e-12 * np.abs(mix) @ sizes
        if self._norms is None:
            energy = self.problem.columns.rough_energy(slice(None) if among is None else among)
            self._norms = np.sqrt(energy) + 1e-150  # for squares that underflowed
        bound = np.zeros(self._norms.size)
        _peak(mix @ np.array(self._products), lams.copy(), bound)
        bound += self._norms * (radius / lams).max()
        doubtful = self._reaching(bound, among, 1.0, members)
        rest = bound.size - variables.variables.size
        return doubtful if bound.size - doubtful.size >= (1 - MAX_DOUBT) * rest else self._pool

    def _narrow(self, pool: Array | None) -> None:
        """Keep the known products only on a new pool, or forget them if they do not cover it."""
        among = self._among
        if pool is among:
            return
        if pool is None or self._strays(pool, among):
            self._thetas, self._products = [], []
        else:
            places = pool if among is None else among.searchsorted(pool)
            self._products = [c[places] for c in self._products]
        self._among, self._norms = pool, None

    @staticmethod
    def _strays(variables: Array | None, among: Array | None) -> bool:
        """Say whether some variables lie outside an ascending list."""
        if among is None or variables is among:
            return False
        if variables is None or not among.size:
            return variables is None or variables.size > 0
        return bool(
            (among[among.searchsorted(variables).clip(max=among.size - 1)] != variables).any()
        )

    def correlate(
        self, thetas: Array, wanted: Array | None, given: Array | None = None
    ) -> Products:
        """Multiply by the columns that are wanted, unless the products with all are given."""
        design, K, points = self.model.design, self.model.K, len(thetas)
        if (
            points == 1
            and given is None
            and self._among is None
            and (thetas[0] == self._thetas[-1]).all()
        ):
            return Products(self._products[-1][None], None)
        if given is None:
            given = design.rmatmat(thetas.reshape(points * K, -1), self.threads, wanted)
            if K > 1:
                given = given.reshape(points, K, -1).transpose(0, 2, 1).reshape(points, -1)
        else:
            wanted = None
        self.counts[RMATVEC] += points * given.shape[1] / self.model.n_variables
        if self._screens and (wanted is None or wanted is self._pool):
            self._narrow(wanted)
            self._thetas = [*self._thetas[1 - MEMORY :], thetas[-1]]
            self._products = [*self._products[1 - MEMORY :], given[-1]]
        return Products(given, wanted)
