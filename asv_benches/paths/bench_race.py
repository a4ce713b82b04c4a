"""The cases of the race on real tables. Each is skipped where its data set is missing."""

from __future__ import annotations

from dataclasses import replace

from ..shared.command import peer_python
from ..shared.measure import traced
from ..shared.quick import some
from .cases import CASES, UNRACED, load
from .entrants import DEFAULT_PEERS, OURS
from .race import find_rscript, race
from .report import ratio


class Jobs:
    params = some(CASES)
    param_names = ["case"]
    number, repeat, rounds, warmup_time = 1, (1, 4, 10.0), 1, 0

    def setup(self, case: str) -> None:
        self.job = load(case)
        result = self.job.solve()  # which also compiles
        self.path = getattr(result, "path", result)

    def time_solve(self, case: str) -> None:
        self.job.solve()

    def track_peak_memory(self, case: str) -> int:
        return traced(self.job.solve)[1]

    def track_products(self, case: str) -> float:
        """Of a cross-validation, only the refit's."""
        return sum(result.counts.matvec + result.counts.rmatvec for result in self.path)

    track_peak_memory.unit = "bytes"  # type: ignore[attr-defined]
    track_products.unit = "products"  # type: ignore[attr-defined]


class Peers:
    params = some(case for case in CASES if case not in UNRACED)
    param_names = ["case"]
    unit = "times as fast"

    def setup(self, case: str) -> None:
        job = load(case)
        replace(job, lams=job.lams[:1]).solve()  # skips a loss that this commit lacks

    def track_ratio(self, case: str) -> float:
        record = race([case], [OURS, *DEFAULT_PEERS], peer_python(), find_rscript())
        found = ratio(record["cases"][case])
        return found.value if found else float("nan")
