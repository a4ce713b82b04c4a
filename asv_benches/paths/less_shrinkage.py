"""MCP paths against skglm's, and what relaxed and stopped paths cost beside the plain one.

``python -m asv_benches.paths.less_shrinkage [FILTER ...]`` runs on the race's lasso sets.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..shared.command import log, matching, milliseconds, peer_python, program
from ..shared.problem import MissingDataError
from . import cases
from .job import Job

CONCAVITY = 3.0
TURNS = 6  # or fewer, once they have taken --seconds
PATIENCE = 10
SETS = {name: name for name in cases.SETS["main"] if name.startswith("path:lasso")}
WORKER = Path(__file__).with_name("skglm_mcp.py")


def objectives(job: Job, X: np.ndarray, intercepts: np.ndarray) -> np.ndarray:
    """The MCP objective of each row of X."""
    m, lams = len(job.b), job.lams[:, None]
    t = np.minimum(np.abs(X), CONCAVITY * lams / m)
    residuals = job.A @ X.T + intercepts - job.b[:, None]
    return (residuals**2).sum(axis=0) / 2 + (lams * t - m * t * t / (2 * CONCAVITY)).sum(axis=1)


def violation(job: Job, X: np.ndarray, intercepts: np.ndarray) -> float:
    """The worst violation of stationarity along a path, as a share of lam."""
    lams = job.lams[:, None]
    gradients = (job.A.T @ (job.A @ X.T + intercepts - job.b[:, None])).T
    slopes = np.maximum(lams - len(job.b) * np.abs(X) / CONCAVITY, 0)
    errors = np.where(X, np.abs(gradients + np.sign(X) * slopes), np.abs(gradients) - lams)
    return float((errors / lams).max())


def best_seconds(calls: list[Callable[[], Any]], arguments: argparse.Namespace) -> list[float]:
    """Time the calls in turns, so that all of them meet the same noise."""
    turns: list[list[float]] = []
    clock = getattr(time, arguments.clock)
    while len(turns) < TURNS and np.sum(turns) < arguments.seconds:
        turns.append([timeit.timeit(call, timer=clock, number=1) for call in calls])
    return list(np.min(turns, axis=0))


def skglm(job: Job, arguments: argparse.Namespace) -> dict[str, np.ndarray]:
    """Run the peer in a process of its own, and return its path and its best time."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given.npz"), Path(folder, "found.npz")
        settings = {name: getattr(arguments, name) for name in ("tol", "clock", "seconds")}
        np.savez(given, A=job.A, b=job.b, lams=job.lams, gamma=CONCAVITY, **settings)
        subprocess.run([arguments.peer_python, "-P", WORKER, given, found], check=True, cwd=folder)
        with np.load(found) as arrays:
            return dict(arrays)


def _row(name: str, arguments: argparse.Namespace) -> tuple[list[str], list[str]]:
    import fbenumba as fb

    job = cases.load(name)
    shared = {"lams": job.lams, "fit_intercept": True, "n_jobs": arguments.threads}
    path, middle = partial(fb.lasso_path, job.A, job.b, **shared), job.lams.size // 2
    ours, most = path(penalty="mcp"), int(path(lams=job.lams[: middle + 1]).x[[middle]].nnz)
    short = len(path(max_nonzeros=most))
    variants = [{}, {"relax": 0.5}, {"relax": 0}, {"max_nonzeros": most}]
    variants += [{"lams": job.lams[:short]}, {"penalty": "mcp"}]
    plain, half, refit, stopped, own, mcp = best_seconds(
        [partial(path, **v) for v in variants], arguments
    )
    costs = [
        milliseconds(1e3 * plain),
        *(f"{r:.2f}" for r in (half / plain, refit / plain, stopped / own)),
    ]
    if arguments.folds:
        cv = partial(fb.cross_validate, fb.lasso_path, job.A, job.b, **shared)
        lams = cv(patience=PATIENCE).lams
        calls = [partial(cv, patience=PATIENCE), partial(cv, lams=lams)]
        stopped, own = best_seconds([*calls], arguments)
        costs.append(f"{stopped / own:.2f} ({lams.size} lams)")

    found = ours.x.toarray(), ours.intercept
    race = [milliseconds(1e3 * mcp), f"{ours.converged.sum()}", f"{violation(job, *found):.0e}"]
    if not arguments.ours_only:
        peer = skglm(job, arguments)
        theirs = peer["X"], peer["intercepts"]
        ratio = objectives(job, *found) / objectives(job, *theirs)
        race += [milliseconds(1e3 * peer["seconds"]), f"{violation(job, *theirs):.0e}"]
        race += [f"{peer['seconds'] / mcp:.1f}", f"{ratio.mean() - 1:+.3%}"]
    return race, costs


def _table(columns: list[str], rows: dict[str, list[str]]) -> None:
    print("\n| " + " | ".join(["Data", *columns]) + " |\n" + "|---" * (len(columns) + 1) + "|")
    for name, cells in rows.items():
        print("| " + " | ".join([name, *cells]) + " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="run the sets whose name holds any of these")
    add("--peer-python", type=program, default=peer_python(), metavar="PATH")
    add("--ours-only", action="store_true", help="run no peer")
    add("--folds", action="store_true", help="also time a cross-validation that patience stops")
    add("--seconds", type=float, default=10.0, help="after which a timing is not repeated")
    add("--tol", type=float, default=1e-4, help="skglm's, as a share of the largest alpha")
    add("--threads", type=int, help="ours; by default what the machine allows")
    add("--clock", choices=["perf_counter", "process_time"], default="perf_counter")
    arguments, races, costs = parser.parse_args(), {}, {}
    for name in matching(parser, SETS, arguments.filters):
        data = name.split(":")[-1]
        try:
            races[data], costs[data] = _row(name, arguments)
            log(f"{data}: {races[data]} {costs[data]}")
        except MissingDataError as error:
            print(f"Skipped {data}: {error}")
    columns = ["MCP (ms)", "Converged", "Violation"]
    columns += ["skglm (ms)", "Its violation", "Speed-up", "Mean objective over its"]
    _table(columns[:3] if arguments.ours_only else columns, races)
    columns = ["Lasso (ms)", "relax=0.5", "relax=0", "Stopped, over its own lams"]
    _table(columns + ["Stopped folds, over their own"] * arguments.folds, costs)
    print(f"\nLoad average: {os.getloadavg()[0]:.1f}")


if __name__ == "__main__":
    main()
