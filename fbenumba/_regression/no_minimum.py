"""Noticing that a fit has no minimum, because coefficients with no penalty can grow for ever.

That happens where their columns separate the classes, or some counts of zero from the rest. The
solver then goes on until the loss of those rows is lost in rounding, and so is their curvature: in
some direction the Hessian has all but vanished, or a Newton step is as long as ever.
"""

from __future__ import annotations

import bisect

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._run.solutions import Solutions
from .problem import Problem
from .projection import bend_each

FAINT = 1e-4  # of the null model's curvature: with no row below it, no row is certain
VANISHED = 1e-9  # of the null model's curvature, along a direction
RANK = 1e-11  # of its largest eigenvalue: a direction with less changes no loss at all
LONG_STEP = 0.5  # in z. Down an exponential tail each Newton step is at least 1
PERFECT = 1 - 1e-12  # of the deviance explained
MOST_ENTRIES = 2**25  # of the copy of the freed columns


def with_no_minimum(complaint: str | None, problem: Problem, solutions: Solutions) -> str | None:
    """Put any warning that some solutions have no minimum before another, which may be None."""
    return ". Also, ".join(filter(None, [_no_minimum(problem, solutions), complaint])) or None


def _no_minimum(problem: Problem, solutions: Solutions) -> str | None:
    """Return a warning if the last of some solutions, whose lams fall, has no minimum.

    It names the first that has none, taking it that all after that one have none either.
    """
    model, last = problem.model, len(solutions) - 1
    if model.shrinkage is None or not model.shrinkage.frees() or model.family.of_residual:
        return None
    if last < 0 or not _runs_off(problem, solutions, last):
        return None
    first = bisect.bisect(range(last), False, key=lambda i: _runs_off(problem, solutions, i))
    fit = "refit" if model.shrinkage.relax == 0 else f"{model.shrinkage.penalty.upper()} fit"
    remedy = "raise relax above 0" if model.shrinkage.concavity is None else "raise lam"
    return (
        f"the {fit} has no minimum at lam={solutions.table['lam'][first]:.4g}"
        f"{' and below' * (first < last)}: its columns separate some rows perfectly, so the size "
        f"of the coefficients is arbitrary; {remedy}, or add a ridge with l2"
    )


def _freed(problem: Problem, lam: float, used: Array, x: Array) -> Array:
    """Mark the non-zeros that neither the penalty nor a bound keeps from growing."""
    model, shrinkage = problem.model, problem.model.shrinkage
    assert shrinkage is not None
    freed = np.ones(used.size, bool)
    if shrinkage.relax and shrinkage.concavity is not None:
        unit, spread = used, 1.0 if problem.spread is None else problem.spread[used]
        if model.groups is not None:
            place = np.argsort(model.groups.order)[used]
            unit = np.searchsorted(model.groups.starts, place, "right") - 1
        size = np.sqrt(np.bincount(unit, (x * spread) ** 2))[unit]
        flat = size * model.mass >= shrinkage.concavity * shrinkage.relax * lam
        freed = flat | (model.weights(unit) == 0)
    if model.bounds is not None:
        freed &= np.isinf(model.bounds[(x > 0).astype(int), used])
    return freed


def _runs_off(problem: Problem, solutions: Solutions, i: int) -> bool:
    model, point, (used, x, fields) = problem.model, solutions.table[i], solutions[i]
    K, m, loss = model.K, model.design.m, model.new_loss()
    if point["l2"] or not point["lam"] or not used.size:
        return False
    freed, (cols, place) = _freed(problem, point["lam"], used, x), np.unique(used // K, False, True)
    coef = np.zeros((K, cols.size))
    coef[used % K, place] = x
    z = model.design.matmat(cols, coef, 1) + np.reshape(fields["intercept"], (-1, 1))
    z = (z if model.offset is None else z + model.offset).ravel()
    loss.evaluate(problem.null.z)
    null_curvature = loss.curvature.copy()
    loss.evaluate(z)
    faint = (loss.curvature < FAINT * null_curvature).any() or not model.family.rowwise
    if not (freed.any() and faint):
        return False
    entries = (freed.sum() + K) * K * m
    if entries > MOST_ENTRIES or not checks.fits(24.0 * entries):
        return bool(point["explained"] > PERFECT)

    directions = _directions(problem, used[freed])
    slope, hessian = directions @ loss.slope, _hessian(loss, directions)
    loss.evaluate(problem.null.z)
    values, vectors = np.linalg.eigh(_hessian(loss, directions))
    kept = values > RANK * values[-1]
    basis = vectors[:, kept] / np.sqrt(values[kept])  # orthonormal under the null model's Hessian
    values, vectors = np.linalg.eigh(basis.T @ hessian @ basis)
    if not values.size or values[0] < VANISHED:
        return bool(values.size)
    step = basis @ vectors @ (vectors.T @ (basis.T @ slope) / values)
    moves = np.abs(step @ directions)[null_curvature > 0]
    return bool(fields["converged"] and moves.max() > LONG_STEP)


def _directions(problem: Problem, variables: Array) -> Array:
    """Return what some variables, and any intercept, add to z: a row of unit norm for each."""
    model, K = problem.model, problem.model.K
    cols, place = np.unique(variables // K, return_inverse=True)
    M, rows = model.design.columns(cols)
    count, weight = variables.size, model.sample_weight
    directions = np.zeros((count + K * model.fit_intercept, K, weight.size))
    for direction, row, k in zip(directions, rows[place], variables % K, strict=False):
        column = direction[k]  # one at a time, which stays in the cache
        column[:] = M[row]
        if model.fit_intercept or not model.family.rowwise:
            column -= column @ weight / model.mass
        column /= np.sqrt(column**2 @ weight) or 1.0
    for k, direction in enumerate(directions[count:]):
        direction[k] = model.mass**-0.5
    return directions.reshape(len(directions), -1)


def _hessian(loss: object, directions: Array) -> Array:
    bend_each(loss, bent := directions.copy())
    return np.asarray(bent @ directions.T)
