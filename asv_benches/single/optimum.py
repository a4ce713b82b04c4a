"""The judge: objectives and dual bounds in plain NumPy, sharing no code with any solver."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ..shared.problem import Problem, block_norms
from .refine import refinements


class Solution(NamedTuple):
    """What a solver found: a row of `x` for each lam, and an intercept for each or for all.

    For least squares, `residuals` may guess the direction of each optimal residual: an
    extrapolated guess gives a tight bound long before `x` does.
    """

    x: np.ndarray | sparse.spmatrix | sparse.sparray
    intercept: np.ndarray | float = 0.0
    residuals: np.ndarray | None = None


def objectives(problem: Problem, solution: Solution) -> list[float]:
    """The objective at each lam."""
    return [_objective(problem, *point) for point in _points(problem, solution)]


def brackets(problem: Problem, solution: Solution) -> list[tuple[float, float]]:
    """A lower and an upper bound on the optimum at each lam, starting from a good solution.

    The dual points are made feasible here, so a wrong `solution` gives a loose bracket, never
    a false one.
    """
    found = []
    for k, (lam, start, start_fitted) in enumerate(_points(problem, solution)):
        lower, upper = 0.0, np.inf
        if solution.residuals is not None and solution.residuals[k].any():
            lower = _squared_dual(problem, lam, solution.residuals[k])
        for x, fitted in refinements(problem, lam, start, start_fitted):
            upper = min(upper, _objective(problem, lam, x, fitted))
            if problem.kind == "logistic":
                lower = max(lower, _logistic_dual(problem, lam, fitted))
            else:
                lower = max(lower, _squared_dual(problem, lam, problem.b - fitted))
            if upper - lower <= 1e-9 * lower:
                break
        found.append((lower, upper))
    return found


def excess(values: list[float], bounds: list[float]) -> float:
    """The worst (objective - bound) / bound over the lams."""
    worst = float(np.max(np.divide(values, bounds) - 1))
    return worst if np.isfinite(worst) else np.inf


def _points(problem: Problem, solution: Solution) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    lams = problem.grid
    rows = solution.x.tocsr() if sparse.issparse(solution.x) else np.atleast_2d(solution.x)
    if rows.shape != (len(lams), problem.A.shape[1]):
        raise ValueError(f"a solution of shape {rows.shape} does not answer {len(lams)} lams")
    intercepts = np.broadcast_to(solution.intercept if problem.fit_intercept else 0.0, lams.shape)
    for k, lam in enumerate(lams):
        x = rows[[k]].toarray()[0] if sparse.issparse(rows) else np.ascontiguousarray(rows[k])
        support = np.flatnonzero(x)
        yield float(lam), x, problem.A[:, support] @ x[support] + intercepts[k]


def _objective(problem: Problem, lam: float, x: np.ndarray, fitted: np.ndarray) -> float:
    if problem.kind == "logistic":
        loss = np.logaddexp(0, -problem.b * fitted).sum()
    else:
        loss = np.square(fitted - problem.b).sum() / 2
    return float(loss + lam * block_norms(x, problem.groups).sum())


def _reach(problem: Problem, lam: float, theta: np.ndarray) -> float:
    """The largest multiple of theta that keeps the dual norm of A'theta within lam."""
    return lam / block_norms(problem.A.T @ theta, problem.groups).max()


def _squared_dual(problem: Problem, lam: float, residual: np.ndarray) -> float:
    theta = residual - residual.mean() if problem.fit_intercept else residual
    best = (theta @ problem.b) / (theta @ theta)
    theta = theta * np.clip(best, 0.0, _reach(problem, lam, theta))
    return float(theta @ (problem.b - theta / 2))


def _logistic_dual(problem: Problem, lam: float, fitted: np.ndarray) -> float:
    p = special.expit(-problem.b * fitted)
    if problem.fit_intercept:
        # The classes must weigh the same. Centring could leave [0, 1]; scaling down cannot.
        classes = problem.b > 0, problem.b < 0
        lighter = min(p[rows].sum() for rows in classes)
        for rows in classes:
            p[rows] *= lighter / p[rows].sum()
    p *= min(1.0, _reach(problem, lam, problem.b * p))
    return float((special.entr(p) + special.entr(1 - p)).sum())
