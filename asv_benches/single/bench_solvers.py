"""Time, memory and work for each case, at the default tolerance."""

from __future__ import annotations

from typing import Any

from ..shared.measure import traced
from ..shared.quick import some
from .cases import CASES

NAMES = some(CASES, "lasso-collinear-0.01")


class Solve:
    params = NAMES
    param_names = ["case"]
    number, repeat, rounds, warmup_time = 1, 5, 1, 0

    def setup(self, name: str) -> None:
        self.problem = CASES[name].load()
        solved = self.problem.solve()  # which also compiles
        self.results: list[Any] = list(solved) if self.problem.kind == "path" else [solved]

    def time_solve(self, name: str) -> None:
        self.problem.solve()

    def time_one_thread(self, name: str) -> None:
        self.problem.solve(n_jobs=1)

    def track_peak_memory(self, name: str) -> float:
        """The most that the call holds beyond its input, which a process's own peak would hide."""
        return traced(self.problem.solve)[1]

    def track_products(self, name: str) -> float:
        return sum(result.counts.matvec + result.counts.rmatvec for result in self.results)

    def track_iterations(self, name: str) -> int:
        return sum(result.n_iter for result in self.results)

    track_peak_memory.unit = "bytes"  # type: ignore[attr-defined]
    track_products.unit = "products"  # type: ignore[attr-defined]
    track_iterations.unit = "iterations"  # type: ignore[attr-defined]
