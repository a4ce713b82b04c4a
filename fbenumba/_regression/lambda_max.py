"""The least lam at which every penalised coefficient is zero."""

from __future__ import annotations

import copy
import dataclasses

import numpy as np

from .._base.jit import EPS
from .._run.run import Run
from .._run.settings import Settings
from .origin import Origin
from .regression import Regression


def largest_lam(origin: Origin, threads: int) -> float:
    """Return the largest dual norm over weight, once the unpenalised variables are fitted."""
    model, theta, c = origin.model, origin.theta, origin.survey.correlation
    weight = model.weights(np.arange(model.n_units))
    if model.unpenalised().size:
        alone = copy.copy(origin)
        alone.model = dataclasses.replace(model, penalty_weight=np.where(weight > 0, np.inf, 0.0))
        settings = Settings(tol=1e-13, progress=False, n_jobs=threads)
        problem = Regression(alone, settings)
        problem.meter = None  # these calls count towards the first point of a path
        problem.aim(0.0, 0.0)
        if Run(problem, settings).solve().objective <= 1e3 * origin.zero:
            return 0.0
        theta = problem.dual_point()
        c = model.design.rmatvec(None, theta, threads)
    noise = 4 * EPS * np.sqrt(origin.survey.energy) * np.linalg.norm(theta)
    size = np.maximum(-c, 0) if model.positive else np.abs(c)
    size[size <= noise] = 0.0
    if model.groups is not None:
        top = size.max() or 1.0  # so that the squares stay in range
        size = top * np.sqrt(model.per_unit((size / top) ** 2))
    return float((size / np.where(weight > 0, weight, np.inf)).max())
