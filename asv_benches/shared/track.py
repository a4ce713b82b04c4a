"""Runs solvers on one problem at a time, each library in a process of its own."""

from __future__ import annotations

import json
import select
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from ..single.solvers import OURS, Solver
from .problem import Problem
from .worker import save_problem

# Time past its limit for a worker to judge a solution, before it is taken to be stuck.
GRACE_SECONDS = 1.5


class SolverError(RuntimeError):
    """A solver raised, or its process died."""


class Track:
    """Keeps the workers alive from case to case, since some libraries compile in every process."""

    def __init__(self, peer_python: str) -> None:
        self._peer_python = peer_python
        self._folder = tempfile.TemporaryDirectory(prefix="race-")
        self._file: Path | None = None
        self._problems = 0
        self._workers: dict[str, subprocess.Popen[str]] = {}
        self._warm: set[Solver] = set()

    def close(self) -> None:
        for package in list(self._workers):
            self._stop(package)
        self._folder.cleanup()

    def set_problem(self, problem: Problem) -> None:
        if self._file is not None:
            self._file.unlink()
        # A new name each time tells the workers to read it again.
        self._problems += 1
        self._file = Path(self._folder.name) / f"{self._problems}.npz"
        save_problem(problem, self._file)
        self._warm.clear()

    def version(self, package: str) -> str | None:
        """The installed version of a package, or `None`."""
        return self._ask(package, None, action="version", package=package)["version"]

    def run(
        self, solver: Solver, tol: float, limit: float, *, dual: bool = False
    ) -> dict[str, Any]:
        """The `seconds`, `objectives` and, if `dual`, `brackets` of a solve, or `TimeoutError`."""
        task = {"file": str(self._file), "solver": solver.name}
        if solver not in self._warm:
            self._ask(solver.package, None, action="warm_up", **task)
            self._warm.add(solver)
        patience = limit + (limit if dual else GRACE_SECONDS)
        return self._ask(
            solver.package, patience, action="run", tol=tol, limit=limit, dual=dual, **task
        )

    def _ask(self, package: str, patience: float | None, /, **request: Any) -> dict[str, Any]:
        worker = self._workers.get(package) or self._start(package)
        print(json.dumps(request), file=worker.stdin, flush=True)
        if not select.select([worker.stdout], [], [], patience)[0]:
            self._stop(package)
            raise TimeoutError
        line = worker.stdout.readline()
        if not line:
            self._stop(package)
            raise SolverError(f"the process for {package} died")
        reply = json.loads(line)
        if "error" in reply:
            raise SolverError(reply["error"])
        if "timed_out" in reply:
            raise TimeoutError
        return reply

    def _start(self, package: str) -> subprocess.Popen[str]:
        python = sys.executable if package == OURS.package else self._peer_python
        self._workers[package] = subprocess.Popen(
            [python, "-m", f"{__package__}.worker"],
            cwd=Path(__file__).parents[2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        return self._workers[package]

    def _stop(self, package: str) -> None:
        with self._workers.pop(package) as worker:
            worker.kill()
        self._warm = {solver for solver in self._warm if solver.package != package}
