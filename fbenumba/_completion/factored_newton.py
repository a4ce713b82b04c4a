"""Newton steps for matrix completion that keep the rank low.

The matrices of T(x)'s rank are to the nuclear norm what a support is to the ℓ₁ norm. On them φ is
the least, over X = ABᵀ, of the smooth function F of `factor_model`.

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
from .._methods.state import State
from .effects import Observations
from .factor_model import Model, estimate
from .low_rank import LowRank

FIRST_RANK, SPARE = 14, 5  # with the effects' two columns, the first rank fills two registers
MAX_STEPS = 8
# How far CG lowers its residual: at too low a rank, as a rule, and where F is nearly quadratic.
ROUGH, FORCING, TIGHT = 0.2, 0.1, 1e-3
REDUCTION = 0.01  # how far a proposal lowers F's gradient
OVERTIME = 30  # the products that it may then spend to reach tol: fewer than two proxes cost
EASING = 4  # the factor by which mu falls
FADED = 0.01  # a singular value below this share of mu is on its way to zero


class FactoredNewton:
    """Truncated Newton-CG on F. With a working set it also decides how far the rank may grow."""

    secant = False

    def __init__(self, data: Observations, working_set: bool, tol: float, deadline: float) -> None:
        self.data, self.working_set, self.tol, self.deadline = data, working_set, tol, deadline
        self.mu, self.limit = math.inf, 0
        self.short = False  # whether the latest estimate needs all the rank that it may have

    def propose(self, f: Any, g: Any, state: State) -> int:
        T, lam, self.limit = f.space.factors(state.x.T), g.lam, g.limit
        self.mu = max(lam, min(self.mu, (lam + state.x.norm) / (2 * EASING)))
        try:
            W = self._improve(T, lam, state.counts)
        except np.linalg.LinAlgError:
            return 0
        if not self.short:
            self.mu /= EASING
        if self.working_set:
            g.limit = W.rank + max(W.rank if self.short else 0, SPARE)
        combine(state.d, 1.0, f.space.vector(W), -1.0, state.x.x)
        return 1

    def learn(self, state: State, tau: float) -> None:
        pass

    def forget(self) -> None:
        pass

    def _objective(self, X: LowRank, lam: float) -> float:
        return self.data.fit(X.observed).value + lam * X.s.sum()

    def _improve(self, T: LowRank, lam: float, counts: Array) -> LowRank:
        """Return a matrix no worse than T, easing mu as far as that takes."""
        while self.mu > lam:
            W = self._descend(T, counts, final=False)
            W = W.only(W.s > FADED * self.mu)
            if self._objective(W, lam) <= self._objective(T, lam):
                return W
            self.mu = max(lam, self.mu / EASING)
        return self._descend(T, counts, final=True)

    def _fills_limit(self, X: LowRank) -> bool:
        return self.limit <= int(np.count_nonzero(X.s > FADED * self.mu)) < X.pattern.shape[0]

    def _descend(self, X: LowRank, counts: Array, *, final: bool) -> LowRank:
        """Return a matrix of no higher rank where F, with mu, is lower. `final`: mu is lam."""
        data, mu, at = self.data, self.mu, estimate(X, self.data)
        noise = 4 * EPS * math.sqrt(data.b @ data.b)
        sizes: list[float] = []
        forcing, gained, overtime, self.short = FORCING, 0.0, 0, self._fills_limit(X)
        while at.X.rank and len(sizes) < MAX_STEPS:
            model = Model(at, data, mu)
            counts[[MATVEC, RMATVEC]] += 1
            if not model.size > noise:
                break
            needed = model.reduction_for(self.tol) if final else 0.0
            near = bool(sizes) and model.size <= REDUCTION * sizes[0]
            if (sizes and needed >= 1) or (near and (not final or overtime >= OVERTIME)):
                break
            if self._fills_limit(at.X):
                forcing = ROUGH
            elif sizes and model.size < 1.5 * forcing * sizes[-1]:  # all that CG promised
                forcing = max(forcing**2, TIGHT, min(needed / 2, FORCING))
            else:
                forcing = FORCING
            sizes.append(model.size)
            at, gain = model.newton_step(forcing, self.deadline)
            products = model.system.products
            counts[[MATVEC, RMATVEC]] += products + 2, products
            gained, overtime = gained + gain, overtime + near * (products + 4)
            s, before = at.X.s, model.X.s[: at.X.rank]
            self.short = self._fills_limit(at.X) and s[-1] > before[-1] / 2
            # F never quite brings a value to zero, and CG crawls while it tries. Dropping the
            # values from s[k] on costs at most half of their squares, which the gain must cover.
            fading = (
                (s < 0.9 * before) & (s < FADED * mu) & (np.cumsum(s[::-1] ** 2)[::-1] < gained)
            )
            at = at._replace(X=at.X.only(~fading))
            # At too low a rank, the last digits are slow to come and are not kept.
            if (self.short and gain < gained / 10) or time.perf_counter() >= self.deadline:
                break
        return at.X
