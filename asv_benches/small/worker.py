"""The process that a library runs in."""

from __future__ import annotations

import timeit
from functools import lru_cache

import numpy as np
from threadpoolctl import threadpool_limits

from ..shared.processes import Reply, serve
from .cases import CASES, Call, Problem, objectives

# A short call is repeated for this long, and its best time counts.
TURN_SECONDS = 0.2


@lru_cache(maxsize=1)
def _load(case: str) -> list[Problem]:
    return CASES[case].load()


def _call(case: str, ours: bool, n_jobs: int | None) -> Call:
    return CASES[case].ours(_load(case), n_jobs) if ours else CASES[case].peer(_load(case))


def judge(case: str, ours: bool, n_jobs: int | None = None) -> Reply:
    """Make a first call, which imports and compiles, and say what its answer is worth."""
    solutions, reply = _call(case, ours, n_jobs)(), {}
    if ours:
        gap, value, converged = (
            np.hstack([getattr(result, name) for result in solutions])
            for name in ("gap", "objective", "converged")
        )
        reply = {
            "gap": float(np.max(gap / value)),
            "converged": bool(converged.all()),
            "bounds": (value - gap).tolist(),
        }
        solutions = [result.x for result in solutions]
    with threadpool_limits(1):  # or BLAS's threads would still be spinning in the next run
        return reply | {"objectives": objectives(_load(case), solutions)}


def turn(case: str, ours: bool, n_jobs: int | None = None) -> Reply:
    return best_call(_call(case, ours, n_jobs))


def best_call(call: Call) -> Reply:
    timer, runs, spent = timeit.Timer(call, "gc.enable()"), [], 0.0
    while spent < TURN_SECONDS:
        runs.append(timer.timeit(1))
        spent += runs[-1]
    return {"seconds": min(runs)}


if __name__ == "__main__":
    serve(judge, turn)
