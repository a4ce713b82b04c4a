"""The cases of the race on small problems. One is skipped where its data set is missing."""

from __future__ import annotations

from ..shared.quick import some
from .cases import CASES
from .race import tracked_ratio


class Calls:
    params = some(CASES)
    param_names = ["case"]

    def setup(self, case: str) -> None:
        self.call = CASES[case].ours(CASES[case].load(), None)
        self.call()  # which compiles

    def time_solve(self, case: str) -> None:
        self.call()

    def track_ratio(self, case: str) -> float:
        return tracked_ratio(case)

    track_ratio.unit = "times as fast"  # type: ignore[attr-defined]
