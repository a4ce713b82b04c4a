"""The process that a library runs in: it answers one line of JSON with another.

Problems arrive as files, because this interpreter's NumPy may not be the race's: it might
neither read the other's pickles nor draw the same random numbers.
"""

from __future__ import annotations

import json
import logging
import os
import signal
import sys
import time
import warnings
from dataclasses import replace
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..single.optimum import brackets, objectives
from ..single.solvers import SOLVERS
from .problem import Problem, lambda_max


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


def version(package: str) -> dict[str, Any]:
    try:
        return {"version": metadata.version(package)}
    except metadata.PackageNotFoundError:
        return {"version": None}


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
    # An alarm spares a restart, and a new compilation, for a solver that returns to Python.
    signal.setitimer(signal.ITIMER_REAL, limit)
    start = time.perf_counter()
    try:
        solution = SOLVERS[solver].run(problem, tol)
        seconds = time.perf_counter() - start
    except Exception:
        if (seconds := time.perf_counter() - start) < limit:
            raise
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
    # A solver may wrap or swallow the alarm's exception, so ask the clock.
    if seconds >= limit:
        return {"timed_out": True}
    with threadpool_limits(1):  # or BLAS's threads would still be spinning in the next run
        reply = {"seconds": seconds, "objectives": objectives(problem, solution)}
    if dual:
        reply["brackets"] = brackets(problem, solution)
    return reply


def _expire(*_: object) -> None:
    raise TimeoutError


def main() -> None:
    # Whatever a library prints must stay out of the replies.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # Loose tolerances and time-outs are deliberate; the judge says who has converged.
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    signal.signal(signal.SIGALRM, _expire)
    actions = {action.__name__: action for action in (version, warm_up, run)}
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = actions[request.pop("action")](**request)
        except Exception as error:  # noqa: BLE001 - the race reports it and goes on
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
