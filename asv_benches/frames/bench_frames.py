"""The cases of the race from a frame. One is skipped where its data set is missing."""

from __future__ import annotations

from ..shared.quick import some
from ..small.race import tracked_ratio
from .cases import CASES, ours
from .race import FRAMES


class Fits:
    params = some(CASES)
    param_names = ["case"]

    def setup(self, case: str) -> None:
        self.call = ours(CASES[case].load(), None)
        self.call()  # which compiles

    def time_fit(self, case: str) -> None:
        self.call()

    def track_ratio(self, case: str) -> float:
        return tracked_ratio(case, FRAMES)

    track_ratio.unit = "times as fast"  # type: ignore[attr-defined]
