"""The process that a library runs in."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..shared.processes import Reply, serve
from ..small.worker import best_call
from . import cases


@lru_cache(maxsize=1)
def _load(case: str) -> cases.Problem:
    return cases.CASES[case].load()


def judge(case: str, ours: bool, n_jobs: int | None = None) -> Reply:
    """Make a first call, which imports and compiles, and say what its answer is worth."""
    problem, reply = _load(case), {}
    if ours:
        fit = cases.ours(problem, n_jobs)()
        x = fit.x[None] if problem.lams.size == 1 else fit.x.toarray()
        intercepts, gap, value = np.atleast_1d(fit.intercept, fit.gap, fit.objective)
        reply = {"gap": float(np.max(gap / value)), "converged": bool(np.all(fit.converged))}
        reply["bounds"] = (value - gap).tolist()
    else:
        x, intercepts = cases.glum(problem)()
    with threadpool_limits(1):  # or BLAS's threads would still be spinning in the next run
        return reply | {"objectives": problem.objectives(x, intercepts)}


def turn(case: str, ours: bool, n_jobs: int | None = None) -> Reply:
    return best_call(cases.ours(_load(case), n_jobs) if ours else cases.glum(_load(case)))


if __name__ == "__main__":
    serve(judge, turn)
