"""Newton steps for matrix completion that keep the rank low.

The matrices of T(x)'s rank are to the nuclear norm what a support is to the ℓ₁ norm. On them φ is
the least, over X = ABᵀ, of the smooth function

    F(A, B) = ½‖observed(ABᵀ) − b‖² + lam/2·(‖A‖² + ‖B‖²).

The direction lowers F from T(x) and proposes the end point w. Then
φ_γ(w) ≤ φ(w) ≤ φ(T(x)) ≤ φ_γ(x), so only rounding can make w fail the envelope's test.

With a small lam, spare columns of A and B fit the error in the others, and take very long to fade.
So far from the solution F has a larger weight mu in lam's place, as long as that lowers φ too.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import EPS, Array
from .._base.vectors import combine
from .._methods.state import NORM, State
from .low_rank import LowRank
from .observed import OnPattern

FIRST_RANK = 5
MAX_STEPS, MAX_CG = 8, 100
FORCING = 0.1  # how far CG lowers its residual
REDUCTION = 0.01  # how far one proposal lowers F's gradient
EASING = 4  # the factor by which mu falls
FADED = 0.01  # a singular value below this share of mu is on its way to zero


def _objective(X: LowRank, b: Array, lam: float) -> float:
    r = X.observed - b
    return r @ r / 2 + lam * X.s.sum()


class _Model:
    """F near the balanced factors of X, which are stacked as Z = [A; B]."""

    def __init__(self, X: LowRank, b: Array, lam: float, ones: OnPattern) -> None:
        self.pattern, self.lam, self.m = X.pattern, lam, X.pattern.shape[0]
        self.Z = np.vstack([X.U, X.V]) * np.sqrt(X.s)
        self.G = OnPattern(self.pattern, X.observed - b)
        self.gradient = self._spread(self.G, self.Z) + lam * self.Z
        self.diagonal = self._spread(ones, self.Z**2) + lam
        self.size = math.sqrt(np.vdot(self.gradient, self.gradient / self.diagonal))

    def _spread(self, S: OnPattern, Z: Array) -> Array:
        return np.vstack([S @ Z[self.m :], S.T @ Z[: self.m]])

    def _change(self, D: Array) -> Array:
        """Return the first-order change in the observed entries along D."""
        Z, m = self.Z, self.m
        return self.pattern.sample(np.hstack([D[:m], Z[:m]]), np.hstack([Z[m:], D[m:]]))

    def hessian(self, D: Array) -> Array:
        change = OnPattern(self.pattern, self._change(D))
        return self._spread(change, self.Z) + self._spread(self.G, D) + self.lam * D

    def minimum_along(self, D: Array) -> LowRank:
        """Search exactly: F is a quartic along any line."""
        first, second = self._change(D), self.pattern.sample(D[: self.m], D[self.m :])
        bend = (first @ first + self.lam * np.vdot(D, D)) / 2 + self.G.values @ second
        slope = np.vdot(self.gradient, D)
        quartic = np.array([second @ second / 2, first @ second, bend, slope, 0.0])
        steps = np.append(np.roots(np.polyder(quartic)).real, [0.0, 1.0])
        Z = self.Z + steps[np.nanargmin(np.polyval(quartic, steps))] * D
        return LowRank.from_product(self.pattern, Z[: self.m], Z[self.m :])


class FactoredNewton:
    """Truncated Newton-CG on F. With a working set it also decides how far the rank may grow."""

    secant = False

    def __init__(self, ones: OnPattern, working_set: bool, deadline: float) -> None:
        self.ones, self.working_set, self.deadline = ones, working_set, deadline
        self.mu = math.inf

    def propose(self, f: Any, g: Any, state: State) -> int:
        T, lam = f.space.factors(state.x.T), g.lam
        self.mu = max(lam, min(self.mu, (lam + state.x.at[NORM]) / (2 * EASING)))
        try:
            W = self._improve(T, f.b, lam, state.counts)
        except np.linalg.LinAlgError:
            return 0
        rank_is_short = self._pruned(W).rank >= g.limit
        if not rank_is_short:
            self.mu /= EASING
        if self.working_set:
            g.limit = W.rank + max(W.rank if rank_is_short else 0, FIRST_RANK)
        combine(state.d, 1.0, f.space.vector(W), -1.0, state.x.x)
        return 1

    def learn(self, state: State, tau: float) -> None:
        pass

    def forget(self) -> None:
        pass

    def _improve(self, T: LowRank, b: Array, lam: float, counts: Array) -> LowRank:
        """Return a matrix no worse than T, easing mu as far as that takes."""
        while self.mu > lam:
            W = self._pruned(self._descend(T, b, self.mu, counts))
            if _objective(W, b, lam) <= _objective(T, b, lam):
                return W
            self.mu = max(lam, self.mu / EASING)
        return self._descend(T, b, lam, counts)

    def _pruned(self, X: LowRank) -> LowRank:
        """Drop the singular values that F is driving to zero, which it never quite reaches."""
        rank = np.count_nonzero(X.s > FADED * self.mu)
        return X if rank == X.rank else LowRank(X.pattern, X.U[:, :rank], X.s[:rank], X.V[:, :rank])

    def _descend(self, X: LowRank, b: Array, lam: float, counts: Array) -> LowRank:
        """Return a matrix of no higher rank where F, with this lam, is lower."""
        target = 4 * EPS * math.sqrt(b @ b)
        for step in range(MAX_STEPS):
            model = _Model(X, b, lam, self.ones)
            counts[[MATVEC, RMATVEC]] += 1
            if not model.size > target:
                break
            if step == 0:
                target = max(target, REDUCTION * model.size)
            X = model.minimum_along(self._solve(model, counts))
            counts[MATVEC] += 2
            if time.perf_counter() >= self.deadline:
                break
        return X

    def _solve(self, model: _Model, counts: Array) -> Array:
        """Run preconditioned CG on Newton's equations, as far as the curvature is positive."""
        D, r = np.zeros_like(model.Z), -model.gradient
        p, rho = r / model.diagonal, model.size**2
        for _ in range(MAX_CG):
            Hp = model.hessian(p)
            counts[[MATVEC, RMATVEC]] += 1
            curvature = np.vdot(p, Hp)
            if not curvature > 0.0:
                return D + rho / np.vdot(p, model.diagonal * p) * p
            D += rho / curvature * p
            r -= rho / curvature * Hp
            z = r / model.diagonal
            rho, last = np.vdot(r, z), rho
            if rho <= (FORCING * model.size) ** 2 or time.perf_counter() >= self.deadline:
                break
            p = z + rho / last * p
        return D
