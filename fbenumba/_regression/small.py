"""A small dense problem, on all its columns at once.

Here a working set, its copies and the screen would take several times as long as the solve.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import MATVEC, NAMES, RMATVEC
from .._base.jit import Array
from .._design.dense import DenseColumns
from .._methods.loops import descend
from .._methods.newton import newton
from .._methods.select import Loop
from .._methods.state import ENOUGH, GAMMA, REDUCTION, TIGHT, new_state
from .._run.first_step import unit_gamma
from .._run.fitted import explained
from .._run.result import Result
from .._run.run import Assessment, asked_of_loop
from .._run.settings import Settings
from ..losses._linear import linear_model
from ..penalties._l1 import L1Norm
from .certificate import NO_REST, certify, step_residual
from .origin import Origin
from .unpenalised import centred
from .working_set import padded, unit_scale

MOST_COLUMNS, MOST_ENTRIES = 256, 40_000


def is_small(origin: Origin, settings: Settings, lam: float) -> bool:
    """Say whether a problem is small and plain, and its solution well away from zero."""
    model, design = origin.model, origin.model.design
    if design.entries > MOST_ENTRIES or design.shape[1] > MOST_COLUMNS:
        return False
    if not (settings.tuned and design.has_bands):
        return False
    if model.groups or model.penalty_weight is not None or model.positive or model.weighted:
        return False
    return 0 < 2 * lam < np.maximum.reduce(np.abs(origin.survey.correlation))


class SmallRegression:
    """The variables are those of a `WorkingSet` that holds every column."""

    in_rounds = True

    def __init__(self, origin: Origin, settings: Settings, lam: float) -> None:
        self.origin, model, survey = origin, origin.model, origin.survey
        self.A, (m, n) = model.design.A, model.design.shape  # type: ignore[attr-defined]
        self.first = first = int(model.fit_intercept)
        self.counts = counts = np.zeros(len(NAMES))
        counts[RMATVEC] = 1
        k, energy = first + n, survey.energy
        X, zero, start = np.empty((k, m)), np.zeros(k), np.zeros(k)
        X[first:] = self.A.T
        if first:
            X[0], start[0] = 0.0, origin.intercept * math.sqrt(m)
            mean = X.mean(axis=1)
            mean[0] = -1.0
            X -= mean[:, None]
            scale = unit_scale(padded(np.einsum("ij,ij->i", X, X), mean, m))
            energy = np.append(m, energy)
        else:
            mean, scale = zero, unit_scale(energy)
        self.mean, self.scale, self.norm = mean, scale, np.sqrt(energy) * scale
        g = L1Norm(lam * scale, model.l2 * scale * scale if model.l2 else zero, k)
        if first:
            g.lam[0] = g.l2[0] = 0.0
        f = linear_model(
            DenseColumns(X), model.new_loss(), np.arange(k), scale, zero, counts, 1 / n
        )
        gamma = unit_gamma(origin.loss.curvature, m)
        state = new_state(start, gamma, counts, settings.beta, settings.options.sigma, True)
        state.scalars[REDUCTION], state.scalars[ENOUGH] = (
            TIGHT,
            settings.tol * np.add.reduce(g.lam) / n,
        )
        self.loop = Loop(descend, f, g, newton(zero + 1, 2 * X.size, False), state, 80 * X.size)

    def assess(self) -> Assessment:
        first, loss, g, u = self.first, self.origin.loss, self.loop.g, self.loop.state.solution
        x = self.scale * u
        self.x, self.intercept = x[first:], -float(self.mean.dot(x)) if first else 0.0
        z = self.A.dot(self.x)
        if first:
            z += self.intercept
        self.f = f = loss.evaluate(z)
        theta = centred(loss.slope, loss.curvature) if first else loss.slope
        self.c = c = self._in_variables(theta, 0.0)
        self.counts[MATVEC] += 1
        self.counts[RMATVEC] += 1
        objective, gap = certify(loss, z, theta, f, g, u, c, self.norm, *NO_REST)
        return Assessment(objective, gap, gap, objective, self.origin.zero)

    def _in_variables(self, r: Array, total: float) -> Array:
        c = r.dot(self.A)
        return self.scale * (np.append(0.0, c) - self.mean * total if self.first else c)

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        scalars = self.loop.state.scalars
        if not scalars[REDUCTION]:  # else the loop has not run yet
            scalars[REDUCTION], scalars[ENOUGH] = asked_of_loop(reduction), 0.0
        return self.loop, False

    def result(self, **fields: Any) -> Result:
        state, slope = self.loop.state, self.origin.loss.slope
        gradient = self._in_variables(slope, slope.sum()) if self.first else self.c
        columns = self.scale, self.mean, self.first
        g, gamma = self.loop.g, state.scalars[GAMMA]
        norm = step_residual(g, state.solution, gradient, gamma, *columns)[1]
        fields |= {
            "_fitted": self.origin.model.fitted,
            "_explained": explained(self.f, self.origin.f),
        }
        return Result(x=self.x, intercept=self.intercept, residual=norm, **fields)
