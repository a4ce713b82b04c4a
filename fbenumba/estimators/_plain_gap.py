"""A gap for a fit in which nothing is penalised, where the solvers report none."""

from __future__ import annotations

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._core import rounding
from .._regression.model import Model, Start
from .._regression.projection import Projection
from .._run.result import Result

# The dual point takes a factorisation of X, which past this many operations would dwarf the fit.
_MOST_WORK = 2e9


def plain_gap(model: Model, result: Result) -> float:
    """Bound objective − optimum by a dual point orthogonal to every column, or else by f ≥ 0."""
    design, weight, objective, K = model.design, model.sample_weight, result.objective, model.K
    cols = np.unique(model.variables(model.included())[0] // K)
    m, k = K * weight.size, K * cols.size
    if m * k * min(m, k) > _MOST_WORK or not checks.fits(64.0 * m * k):
        return objective

    point = model.from_origin(Start(result.x.ravel(), result.intercept))

    def by_output(values: Array) -> Array:
        return np.ascontiguousarray(values.reshape(-1, K)[cols].T)

    def predictor(x: Array) -> Array:
        return np.ravel(design.matmat(cols, x, 1) + np.reshape(point.intercept, (-1, 1)))

    x, loss = by_output(point.x), model.new_loss()
    lower, upper = (-np.inf, np.inf) if model.bounds is None else map(by_output, model.bounds)
    # At a bound the product need only have the right sign: the bound's own term then cancels it.
    inside, side = (lower < x) & (x < upper), 1.0 * (x <= lower) - (x >= upper)
    z = predictor(x)
    linear, z = z, z if model.offset is None else z + model.offset.ravel()
    with np.errstate(all="ignore"):  # classes that are separable leave no feasible point but 0
        loss.evaluate(z)
        theta = Projection(design, cols, model.fit_intercept, weight)(
            loss, loss.slope, inside, side
        )
        left = theta @ (predictor(x * inside) if x[~inside].any() else linear)
        gap = max(objective + loss.dual_excess(z, theta, 1.0) + abs(left), 0.0)
    norms = np.sqrt(design.moments(cols, weight, False)[1])
    reach = np.sum(np.abs(x) @ norms) + np.sum(np.abs(point.intercept)) * model.mass**0.5
    sizes, shift = loss.rounding(z, theta), 0.0 if model.origin is None else model.origin.shift
    shift += 0.0 if model.basis is None else model.basis.magnified * reach / model.mass**0.5
    allowance = rounding.of_loss(sizes, m, reach, objective) + rounding.of_origin(sizes, shift, 0.0)
    return float(rounding.widened(gap, allowance, objective))
