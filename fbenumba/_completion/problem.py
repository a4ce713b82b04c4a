"""Matrix completion as a problem for a run."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.counts import NAMES
from .._base.jit import Array
from .._methods.select import Loop, first_order_direction, new_loop
from .._methods.state import Rule, new_state
from .._run.fitted import explained
from .._run.run import Assessment
from .._run.settings import Settings
from .certificate import certify
from .effects import Fit, Observations
from .factored_newton import FIRST_RANK, FactoredNewton
from .loss import ObservedSquares
from .low_rank import Combination, LowRank
from .matrix_spaces import Factored, Flat
from .partial_nuclear import PartialNuclear
from .result import CompletionResult

# How many singular values beyond the rank count towards a result's residual.
RESIDUAL_ROOM = 50


def _trimmed(X: LowRank, b: Array) -> LowRank:
    """Zero a start where the solution is known to be zero: iterations would only approach that."""
    pattern = X.pattern
    if not (X.rank and b.any()):
        return LowRank.zero(pattern)
    rows, cols = (count[:, None] > 0 for count in (pattern.in_row, pattern.in_column))
    return LowRank.from_product(pattern, rows * X.U * X.s, cols * X.V)


class Completion:
    """½‖observed(X) − b‖² + lam‖X‖_* for a wide X, which is the user's transposed if `flipped`."""

    in_rounds = False

    def __init__(
        self,
        start: LowRank,
        data: Observations,
        lam: float,
        flipped: bool,
        settings: Settings,
        deadline: float,
    ) -> None:
        start = _trimmed(start, data.b)
        self.X, self.lam, self.flipped, self.whole = start, lam, flipped, data
        # Where X costs nothing it fits every entry, and leaves none to the effects.
        self.data = data = data if lam > 0.0 else Observations(data.pattern, data.b, None)
        self.pattern, self.counts = start.pattern, np.zeros(len(NAMES))
        self._assessed: tuple[LowRank, Fit, Assessment] | None = None
        self._started, self.tol = False, settings.tol
        method, (m, n) = settings.method, self.pattern.shape
        dense = method.endswith("bfgs")
        if dense:
            vectors = 16 + (2 * settings.options.memory if method.endswith("lbfgs") else 0)
            what = f"method: {method!r} on {vectors} dense {m} × {n} matrices"
            checks.require_memory(what, 8.0 * vectors * m * n, "use method='auto'")
        self.space: Any = (Flat if dense else Factored)(self.pattern)
        g = PartialNuclear(self.space, lam, m)
        if method in ("auto", "newton") and lam > 0.0:
            direction: Any = FactoredNewton(data, settings.working_set, settings.tol, deadline)
            g.limit = start.rank + FIRST_RANK if settings.working_set else m
        else:
            direction = first_order_direction(method, m * n, settings.options.memory)
        # L = 1 is known, so γ adapts only from a value that the user chose.
        gamma = 1 - settings.beta if settings.gamma is None else settings.gamma
        adaptive = settings.adaptive and settings.gamma is not None
        rule = Rule(settings.beta, settings.options.sigma, adaptive)
        state = new_state(self.space.vector(start), gamma, self.counts, rule, self.space.clone)
        f = ObservedSquares(self.space, data, self.counts)
        self.loop = new_loop(method, f, g, direction, state, math.inf, compiled=False)

    def assess(self) -> Assessment:
        if self._started:
            with contextlib.suppress(np.linalg.LinAlgError):  # the last point is still certified
                self.X = self.space.factors(self.loop.state.solution)
        if self._assessed is None or self._assessed[0] is not self.X:
            fit = self.data.fit(self.X.observed)
            self._assessed = self.X, fit, certify(self.X, fit, self.data, self.lam, self.tol)
        return self._assessed[2]

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        self._started = True
        # The gap falls about as ‖R‖ does. It costs about an iteration, and Newton's gain far more.
        least = 1e-3 if isinstance(self.loop.direction, FactoredNewton) else 0.1
        self.loop.state.reduction = min(max(reduction / 2, least), 0.5)
        return self.loop, False

    def _residual(self, r: Array) -> float:
        """Return ‖R(X)‖, given ∇f(X)."""
        X, state = self.X, self.loop.state
        if self.lam == 0.0:
            return math.sqrt(r @ r)
        if self._started and isinstance(self.space, Factored):
            point: Any = state.x  # whose vectors are those of the space
            T = self.space.factors(point.T)
            exact = T.rank < self.loop.g.limit or T.rank == X.pattern.shape[0]
            if exact and point.x.terms == {X: 1.0} and math.isfinite(state.x.norm):
                return float(state.x.norm)
        space, gamma = Factored(self.pattern), float(state.gamma)
        x, R = space.vector(X), Combination(self.pattern, {X: 1.0}, -gamma * r)
        PartialNuclear(space, self.lam, X.rank + RESIDUAL_ROOM).prox(R, gamma, R)
        R.assign(1 / gamma, x, -1 / gamma, R)
        return math.sqrt(R.inner(R))

    def result(self, **fields: Any) -> CompletionResult:
        assert self._assessed is not None
        X, fit, _ = self._assessed
        effects = fit.effects or (np.zeros(len(X.U)), np.zeros(len(X.V)))
        sides = list(zip((X.U, X.V), effects, strict=True))
        (U, rows), (V, columns) = sides[::-1] if self.flipped else sides
        fields |= {"U": U.copy(), "s": X.s.copy(), "Vt": V.T.copy()}  # a callback may change them
        if self.whole.effects:
            fields |= {"row_effects": rows.copy(), "column_effects": columns.copy()}
        b, r = self.data.b, fit.residual
        fields["_explained"] = explained(float(r @ r), float(b @ b))
        intercept = self.whole.mean + fit.intercept
        return CompletionResult(
            lam=self.lam, intercept=intercept, residual=self._residual(fit.residual), **fields
        )
