"""The process that a library runs in.

Problems arrive as files, because this interpreter's NumPy may not be the race's: it might
neither read the other's pickles nor draw the same random numbers.
"""

from __future__ import annotations

import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..shared.problem import Problem, lambda_max
from ..shared.processes import serve, timed
from .optimum import brackets, objectives
from .solvers import SOLVERS


def save_problem(problem: Problem, file: Path) -> None:
    A = problem.A
    arrays = {"A": A}
    if sparse.issparse(A):
        arrays = {"data": A.data, "indices": A.indices, "indptr": A.indptr, "shape": A.shape}
    model = json.dumps([problem.kind, problem.groups, problem.fit_intercept])
    np.savez(file, b=problem.b, grid=problem.grid, model=model, **arrays)


@lru_cache(maxsize=1)
def load_problem(file: str) -> Problem:
    with np.load(file) as stored:
        if "A" in stored:
            A = stored["A"]
        else:
            parts = stored["data"], stored["indices"], stored["indptr"]
            A = sparse.csc_matrix(parts, shape=tuple(stored["shape"]))
        kind, groups, fit_intercept = json.loads(stored["model"].item())
        lam, lams = (None, stored["grid"]) if kind == "path" else (stored["grid"].item(), None)
        return Problem(kind, A, stored["b"], lam, lams, groups, fit_intercept)


def warm_up(file: str, solver: str) -> dict[str, Any]:
    """Import and compile on a small problem of the same types, out of reach of any time-out."""
    problem = load_problem(file)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30 * (problem.groups or 2), 40)).T
    b = np.sign(rng.standard_normal(40))
    if sparse.issparse(problem.A):
        A = sparse.csc_matrix(A)
    lam = 0.1 * lambda_max(problem.kind, A, b, problem.groups, problem.fit_intercept)
    grid = {"lams": lam * np.array([2.0, 1.0])} if problem.kind == "path" else {"lam": lam}
    SOLVERS[solver].run(replace(problem, A=A, b=b, **grid), 1e-7)
    return {}


def run(file: str, solver: str, tol: float, limit: float, dual: bool) -> dict[str, Any]:
    """Time one solve, then judge it with the clock stopped."""
    problem = load_problem(file)
    seconds, solution = timed(lambda: SOLVERS[solver].run(problem, tol), limit)
    with threadpool_limits(1):  # or BLAS's threads would still be spinning in the next run
        reply = {"seconds": seconds, "objectives": objectives(problem, solution)}
    if dual:
        reply["brackets"] = brackets(problem, solution)
    return reply


if __name__ == "__main__":
    serve(warm_up, run)
