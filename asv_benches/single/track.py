"""Runs solvers on one problem at a time, each library in a process of its own."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

from ..shared.problem import Problem
from ..shared.processes import Worker
from .solvers import OURS, Solver
from .worker import save_problem

# Time past its limit for a worker to judge a solution, before it is taken to be stuck.
GRACE_SECONDS = 1.5


class Track:
    """Keeps the workers alive from case to case, since some libraries compile in every process."""

    def __init__(self, peer_python: str) -> None:
        self._peer_python = peer_python
        self._folder = tempfile.TemporaryDirectory(prefix="race-")
        self._file: Path | None = None
        self._problems = 0
        self._workers: dict[str, Worker] = {}

    def close(self) -> None:
        for worker in self._workers.values():
            worker.stop()
        self._folder.cleanup()

    def set_problem(self, problem: Problem) -> None:
        if self._file is not None:
            self._file.unlink()
        # A new name each time tells the workers to read it again.
        self._problems += 1
        self._file = Path(self._folder.name) / f"{self._problems}.npz"
        save_problem(problem, self._file)

    def version(self, package: str) -> str | None:
        """The installed version of a package, or `None`."""
        return self._worker(package).call("version", package=package)["version"]

    def run(
        self, solver: Solver, tol: float, limit: float, *, dual: bool = False
    ) -> dict[str, Any]:
        """The `seconds`, `objectives` and, if `dual`, `brackets` of a solve, or `TimeoutError`."""
        task = {"file": str(self._file), "solver": solver.name}
        worker = self._worker(solver.package)
        if (solver, self._file) not in worker.ready:
            worker.call("warm_up", **task)
            worker.ready.add((solver, self._file))
        patience = limit + (limit if dual else GRACE_SECONDS)
        return worker.call("run", patience, tol=tol, limit=limit, dual=dual, **task)

    def _worker(self, package: str) -> Worker:
        python = sys.executable if package == OURS.package else self._peer_python
        command = [python, "-m", f"{__package__}.worker"]
        return self._workers.setdefault(package, Worker(package, command))
