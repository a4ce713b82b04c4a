"""A gap for a fit in which nothing is penalised, where the solvers report none."""

from __future__ import annotations

import numpy as np

from .._base import checks
from .._base.jit import EPS
from .._regression.model import Model
from .._regression.projection import Projection
from .._run.result import Result

# The dual point takes a factorisation of X, which past this many operations would dwarf the fit.
_MOST_WORK = 2e9


def plain_gap(model: Model, result: Result) -> float:
    """Bound objective − optimum by a dual point orthogonal to every column, or else by f ≥ 0."""
    design, weight, objective = model.design, model.sample_weight, result.objective
    cols = model.variables(model.included())[0]
    m, k = weight.size, cols.size
    if m * k * min(m, k) > _MOST_WORK or not checks.fits(64.0 * m * k):
        return objective
    x, loss = result.x[cols], model.new_loss()
    z = design.matvec(cols, x, 1) + result.intercept
    with np.errstate(all="ignore"):  # classes that are separable leave no feasible point but 0
        loss.evaluate(z)
        side = np.full((1, k), float(model.bounds is not None))  # an estimator has only `positive`
        projection = Projection(design, cols, model.fit_intercept, weight)
        theta = projection(loss, loss.slope, (x > 0) | (side == 0), side)
        gap = max(objective + loss.dual_excess(z, theta, 1.0) + abs(theta @ z), 0.0)
    norms = np.sqrt(design.moments(cols, (weight > 0).astype(np.float64), False)[1])
    gap += EPS * (8 * objective + np.linalg.norm(theta) * (np.linalg.norm(z) + np.abs(x) @ norms))
    return float(gap) if gap < objective else objective
