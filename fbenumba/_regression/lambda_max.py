"""The least lam at which every penalised coefficient is zero."""

from __future__ import annotations

import dataclasses
import math
import time

import numpy as np

from .._base.jit import EPS, Array
from .._run.settings import Settings
from .engine import Engine
from .problem import Problem

EXACT = 16  # a fit may stall this far above the level that is zero to rounding


def fit_free(problem: Problem, threads: int, deadline: float) -> Array | None:
    """Fit the unpenalised variables alone. Return the dual point, or None if the fit is exact."""
    model, now = problem.model, time.perf_counter()
    weight = np.where(model.weights(np.arange(model.n_units)) > 0, np.inf, 0.0)
    alone = problem.with_model(dataclasses.replace(model, penalty_weight=weight, shrinkage=None))
    settings = Settings(tol=1e-13, max_time=max(deadline - now, 0), progress=False, n_jobs=threads)
    engine = Engine(alone, settings, np.zeros((1, 2)), None, now)
    engine.watch.leave_calls()
    with engine:
        (fit,) = engine.solve().table
        return None if fit["objective"] <= EXACT * fit["zero"] else engine.dual_point()


def largest_lam(problem: Problem, threads: int, deadline: float = math.inf) -> float:
    """Return the largest dual norm over weight, once the unpenalised variables are fitted."""
    model, theta, c = problem.model, problem.theta, problem.correlation
    if model.unpenalised().size:
        if (fitted := fit_free(problem, threads, deadline)) is None:
            return 0.0
        theta = fitted
        c = model.design.rmatmat(theta.reshape(model.K, -1), threads).ravel()
    noise = 4 * EPS * np.sqrt(problem.columns.survey.energy) * np.linalg.norm(theta)
    pull = np.abs(c := c.reshape(model.K, -1).T.ravel())
    doubtful = np.flatnonzero((pull > 0) & (pull <= np.repeat(noise, model.K)))
    if model.weighted and doubtful.size:  # a row of little weight may have made the norm large
        weight, (cols, place) = model.sample_weight, np.unique(doubtful // model.K, False, True)
        size = np.linalg.norm(theta.reshape(model.K, -1) / np.sqrt(weight + (weight == 0)))
        noise = 4 * EPS * np.sqrt(model.design.moments(cols, weight, False)[1]) * size
        doubtful = doubtful[pull[doubtful] <= noise[place]]
    pull[doubtful] = 0.0
    up, down, norms = pull * (c < 0), pull * (c > 0), np.empty(model.n_units)
    units, place = np.arange(model.n_units), np.arange(c.size)
    model.regulariser(problem.spread).dual_norms(units, place, up, down, norms)
    return float(norms.max())
