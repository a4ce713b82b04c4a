"""Active-set Newton steps that take a good l1 solution to rounding error.

A dual bound's error is first order in the error of x, and on correlated columns coordinate
descent needs minutes to make that small. A few dense factorisations do it in seconds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse, special

from ..shared.problem import Problem

MAX_STEPS = 20
MAX_FACTORISATIONS = 30


def refinements(
    problem: Problem, lam: float, x: np.ndarray, fitted: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the given x and its fitted values, then better ones."""
    yield x, fitted
    if problem.groups:
        return
    A, b = problem.A, problem.b
    ones = np.ones((len(b), int(problem.fit_intercept)))
    for _ in range(MAX_STEPS):
        residual, curvature = b - fitted, np.ones(len(b))
        if problem.kind == "logistic":
            p = special.expit(-b * fitted)
            residual, curvature = b * p, p * (1 - p)
        pull = A.T @ residual
        # The margin keeps out exact copies of columns that are already in use.
        free = np.flatnonzero((x != 0) | (np.abs(pull) > lam * (1 + 1e-10)))
        # An intercept is one more coordinate, with no sign to keep and so no penalty.
        padding = (0, ones.shape[1])
        signs = np.pad(np.sign(np.where(x != 0, x, pull)[free]), padding)
        if sparse.issparse(A):
            block = sparse.hstack([A[:, free], sparse.csc_matrix(ones)], format="csc")
            hessian = (block.T @ sparse.diags(curvature) @ block).toarray()
        else:
            block = np.hstack([A[:, free], ones])
            hessian = (block.T * curvature) @ block
        start = np.pad(x[free], padding)
        end = _signed_minimum(hessian, block.T @ residual - lam * signs, start, signs)
        x = np.zeros_like(x)
        x[free] = end[: len(free)]
        fitted = fitted + block @ (end - start)
        yield x, fitted


def _signed_minimum(
    hessian: np.ndarray, descent: np.ndarray, start: np.ndarray, signs: np.ndarray
) -> np.ndarray:
    """Descend a quadratic model from `start`, holding at zero whatever would change its sign."""
    # Repeated columns make the Hessian singular.
    hessian = hessian + np.diag(1e-10 * hessian.diagonal())
    x, moving = start.copy(), np.arange(len(start))
    for _ in range(MAX_FACTORISATIONS):
        factor = linalg.cho_factor(hessian[np.ix_(moving, moving)], overwrite_a=True)
        step = linalg.cho_solve(factor, (descent - hessian @ (x - start))[moving])
        shrinking = signs[moving] * step < 0
        room = np.full(len(moving), np.inf)
        room[shrinking] = np.abs(x[moving][shrinking] / step[shrinking])
        length = room.min(initial=1.0)
        x[moving] += length * step
        if length == 1.0:
            break
        x[moving[room <= length]] = 0.0
        moving = moving[room > length]
    return x
