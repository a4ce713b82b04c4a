"""Matrix completion as a problem for a run."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.counts import NAMES
from .._base.jit import EPS, Array
from .._methods.select import Loop, first_order_direction, new_loop
from .._methods.state import GAMMA, REDUCTION, new_state
from .._run.run import Assessment
from .._run.settings import Settings
from .factored_newton import FIRST_RANK, FactoredNewton
from .loss import ObservedSquares
from .low_rank import Combination, LowRank
from .matrix_spaces import Factored, Flat
from .observed import OnPattern
from .partial_nuclear import PartialNuclear
from .result import CompletionResult
from .spectral_bound import norm_bound

# How many singular values beyond the rank count towards a result's residual.
RESIDUAL_ROOM = 50


def _trimmed(X: LowRank, b: Array) -> LowRank:
    """Zero a start where the solution is known to be zero: iterations would only approach that."""
    pattern = X.pattern
    if not (X.rank and b.any()):
        return LowRank.zero(pattern)
    rows, cols = (np.diff(p.indptr)[:, None] > 0 for p in (pattern, pattern.transposed[0]))
    return LowRank.from_product(pattern, rows * X.U * X.s, cols * X.V)


class Completion:
    """½‖observed(X) − b‖² + lam‖X‖_* for a wide X, which is the user's transposed if `flipped`."""

    in_rounds = False

    def __init__(
        self,
        start: LowRank,
        b: Array,
        lam: float,
        flipped: bool,
        settings: Settings,
        deadline: float,
    ) -> None:
        start = _trimmed(start, b)
        self.X, self.b, self.lam, self.flipped = start, b, lam, flipped
        self.pattern, self.counts = start.pattern, np.zeros(len(NAMES))
        self._assessed: tuple[LowRank, Assessment] | None = None
        self._started = False
        method, (m, n) = settings.method, self.pattern.shape
        dense = method.endswith("bfgs")
        if dense:
            vectors = 16 + (2 * settings.options.memory if method.endswith("lbfgs") else 0)
            what = f"method: {method!r} on {vectors} dense {m} × {n} matrices"
            checks.require_memory(what, 8.0 * vectors * m * n, "use method='auto'")
        self.space: Any = (Flat if dense else Factored)(self.pattern)
        g = PartialNuclear(self.space, lam, m)
        if method in ("auto", "newton") and lam > 0.0:
            ones = OnPattern(self.pattern, np.ones(b.size))
            direction: Any = FactoredNewton(ones, settings.working_set, deadline)
            g.limit = start.rank + FIRST_RANK if settings.working_set else m
        else:
            direction = first_order_direction(method, m * n, settings.options.memory)
        # L = 1 is known, so γ adapts only from a value that the user chose.
        gamma = 1 - settings.beta if settings.gamma is None else settings.gamma
        adaptive = settings.adaptive and settings.gamma is not None
        rule = settings.beta, settings.options.sigma, adaptive
        state = new_state(self.space.vector(start), gamma, self.counts, *rule, self.space.clone)
        f = ObservedSquares(self.space, b, self.counts)
        self.loop = new_loop(method, f, g, direction, state, math.inf, compiled=False)

    def assess(self) -> Assessment:
        if self._started:
            with contextlib.suppress(np.linalg.LinAlgError):  # the last point is still certified
                self.X = self.space.factors(self.loop.state.solution)
        if self._assessed is None or self._assessed[0] is not self.X:
            self._assessed = self.X, self._certify(self.X)
        return self._assessed[1]

    def _certify(self, X: LowRank) -> Assessment:
        """Find the gap to the best multiple θ of the residual that has ‖θ‖₂ ≤ lam.

        The dual is to maximise −½‖θ‖² − ⟨θ, b⟩ over such θ on the pattern.
        """
        z, lam = X.observed, self.lam
        r = z - self.b
        squares, penalty, inner = float(r @ r), lam * float(X.s.sum()), float(r @ z)
        objective = squares / 2 + penalty
        size = math.sqrt(self.b @ self.b)
        if lam == 0.0:
            return Assessment(objective, None, math.sqrt(squares), size)
        norm = norm_bound(OnPattern(self.pattern, r), X.U, lam)
        t = min(lam / norm, max(1 - inner / squares, 0.0)) if squares else 0.0
        gap = (1 - t) ** 2 * squares / 2 + penalty + t * inner
        rounding = EPS * (32 * objective + 4 * math.sqrt(squares) * math.sqrt(X.s @ X.s))
        gap = min(max(gap, 0.0) + rounding, objective)
        return Assessment(objective, gap, gap, objective, EPS * size**2 / 2)

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        self._started = True
        # The gap falls about as ‖R‖ does.
        self.loop.state.scalars[REDUCTION] = min(max(reduction / 2, 0.1), 0.5)
        return self.loop, False

    def _residual(self) -> float:
        X, gamma = self.X, float(self.loop.state.scalars[GAMMA])
        r = X.observed - self.b
        if self.lam == 0.0:
            return math.sqrt(r @ r)
        space = Factored(self.pattern)
        x, R = space.vector(X), Combination(self.pattern, {X: 1.0}, -gamma * r)
        PartialNuclear(space, self.lam, X.rank + RESIDUAL_ROOM).prox(R, gamma, R)
        R.assign(1 / gamma, x, -1 / gamma, R)
        return math.sqrt(R.inner(R))

    def result(self, **fields: Any) -> CompletionResult:
        X = self.X
        U, V = (X.V, X.U) if self.flipped else (X.U, X.V)
        fields |= {"U": U.copy(), "s": X.s.copy(), "Vt": V.T.copy()}  # a callback may change them
        return CompletionResult(intercept=0.0, residual=self._residual(), **fields)
