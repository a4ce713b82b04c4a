"""The least lam at which every penalised coefficient is zero."""

from __future__ import annotations

import copy
import dataclasses
import math
import time

import numpy as np

from .._base.jit import EPS, Array
from .._run.settings import Settings
from .certificate import Measured
from .engine import Engine
from .problem import Problem


def fit_free(problem: Problem, threads: int, deadline: float) -> tuple[float, Array]:
    """Fit the intercept and the unpenalised variables alone; return the loss and its dual point."""
    model, alone = problem.model, copy.copy(problem)
    weight = np.where(model.weights(np.arange(model.n_units)) > 0, np.inf, 0.0)
    alone.model = dataclasses.replace(model, penalty_weight=weight)
    now = time.perf_counter()
    settings = Settings(tol=1e-13, max_time=max(deadline - now, 0), progress=False, n_jobs=threads)
    engine, found = Engine(alone, settings, np.zeros((1, 2)), None, now), []
    certificate = engine.certificate

    def observe(points: list[int], places: list[int], measured: Measured) -> None:
        theta = certificate.project(measured.thetas[0], measured.points.U[0], 0.0, 0.0)
        found.append((measured.levels.item(0), theta))

    # A user's operator's calls here count towards a path's first point.
    engine.ledger.observe, engine.ledger.meter = observe, None
    engine.solve()
    return found[0]


def largest_lam(problem: Problem, threads: int, deadline: float = math.inf) -> float:
    """Return the largest dual norm over weight, once the unpenalised variables are fitted."""
    model, theta, c = problem.model, problem.theta, problem.correlation
    if model.unpenalised().size:
        loss, theta = fit_free(problem, threads, deadline)
        if loss <= 1e3 * problem.zero:
            return 0.0
        c = model.design.rmatmat(theta.reshape(model.K, -1), threads).T.ravel()
    noise = 4 * EPS * np.sqrt(problem.columns.survey.energy) * np.linalg.norm(theta)
    pull = problem.pull(c, None)
    pull[pull <= np.repeat(noise, model.K)] = 0.0
    return float(problem.dual_norms(pull, None)[1].max())
