"""The smooth function of the factors that Newton's steps lower, with its derivatives.

    F(A, B) = ½‖observed(ABᵀ) − b‖² + lam/2·(‖A‖² + ‖B‖²)

Effects are two more columns: A has [rows/κ, κ] and B has [κ, columns/κ], with the κ held fixed.
At κ² = lam/effects, F's own ridge is theirs. The intercept joins the rows' effects, and their
ridge then applies about their mean.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.jit import Array
from .effects import Observations
from .lanes import blank
from .low_rank import LowRank
from .newton_system import NewtonSystem, without_intercept

# Beside a ridge of more than this times a row's length, rounding would hide the intercept. F takes
# the rest of it to first order: the effects then hardly move.
STIFF = 1e3


class Estimate(NamedTuple):
    """X with the effects, if there are any. The rows' include the intercept."""

    X: LowRank
    effects: tuple[Array, Array] | None = None
    ridge: float = 0.0
    slopes: tuple[Array, Array] | None = None  # those of the rest of the ridge


def estimate(X: LowRank, data: Observations) -> Estimate:
    """Return X with the effects that suit it best."""
    fit = data.fit(X.observed)
    if fit.effects is None:
        return Estimate(X)
    (rows, columns), ridge = fit.effects, min(data.ridge, STIFF * X.pattern.shape[1])
    rest = data.ridge - ridge
    return Estimate(X, (rows + fit.intercept, columns), ridge, (rest * rows, rest * columns))


class Model:
    """F near the balanced factors of an estimate, which are stacked as Z = [A; B]."""

    def __init__(self, at: Estimate, data: Observations, lam: float) -> None:
        X, pattern, (m, n), rank = at.X, data.pattern, data.pattern.shape, at.X.rank
        self.at, self.X, self.kappa = at, X, math.sqrt(lam / at.ridge) if at.ridge else 0.0
        effects_at = rank if at.effects else None
        self.Z = Z = blank(m + n, rank + 2 * bool(at.effects))
        Z[:, rank:] = 0.0
        np.multiply(X.U, np.sqrt(X.s), out=Z[:m, :rank])
        np.multiply(X.V, np.sqrt(X.s), out=Z[m:, :rank])
        if at.effects:
            Z[:m, rank], Z[m:, rank + 1] = (effect / self.kappa for effect in at.effects)
            Z[m:, rank] = Z[:m, rank + 1] = self.kappa
        residual = pattern.sample(Z[:m], Z[m:])
        residual -= data.b
        self.value = float(residual @ residual / 2 + lam * X.s.sum())  # less the effects' ridge
        self.gradient = pattern.spread(residual, Z)
        self.gradient[:m] += without_intercept(lam * Z[:m], effects_at)
        self.gradient[m:] += lam * Z[m:]
        if at.slopes:
            self.gradient[:m, rank] += self.kappa * at.slopes[0]
            self.gradient[m:, rank + 1] += self.kappa * at.slopes[1]
        self.system = NewtonSystem(pattern, Z, residual, lam, effects_at)
        self.size = self.system.norm(self.gradient)

    def reduction_for(self, tol: float) -> float:
        """Estimate how far the gradient must fall for the gap to pass, if the rank is right.

        To first order the gap comes from UᵀGV + lam·I, which is zero at the solution.
        """
        X = self.X
        core = X.U.T @ self.gradient[: len(X.U), : X.rank] / np.sqrt(X.s)
        excess = max(-np.linalg.eigvalsh(core + core.T)[0] / 2, 0.0)
        gap = float(excess * X.s.sum() + abs(np.diagonal(core) @ X.s))
        return tol * self.value / 2 / gap if gap else math.inf

    def newton_step(self, forcing: float, deadline: float) -> tuple[Estimate, float]:
        """Return the best point along Newton's direction, and by how much F is lower there."""
        Z, gain = self.system.step(self.gradient, self.size, forcing, deadline)
        Z += self.Z
        m, rank, kappa = len(self.X.U), self.X.rank, self.kappa
        X = LowRank.from_product(self.X.pattern, Z[:m, :rank], Z[m:, :rank])
        effects = (kappa * Z[:m, rank], kappa * Z[m:, rank + 1]) if kappa else None
        return self.at._replace(X=X, effects=effects), gain
