"""The plain paths of the race on genotypes. They are skipped where their data set is missing."""

from __future__ import annotations

from pathlib import Path

from ..shared.command import peer_python
from ..shared.problem import MissingDataError
from ..shared.quick import is_quick, some
from .cohort import Size
from .race import CASES, run

LOSSES = some(["squared", "logistic"])


class Genotypes:
    params = LOSSES
    param_names = ["loss"]
    timeout = 900

    def setup_cache(self) -> dict:
        size = Size(people=1000, times=1) if is_quick() else Size()
        cases = {loss: CASES[f"plain:{loss}"]._replace(size=size) for loss in LOSSES}
        try:
            return {loss: run(case, Path.cwd(), peer_python()) for loss, case in cases.items()}
        except MissingDataError:
            return {}

    def setup(self, found: dict, loss: str) -> None:
        if loss not in found:
            raise MissingDataError("chr22.bed is missing")

    def track_seconds(self, found: dict, loss: str) -> float:
        return found[loss]["ours"]["seconds"]

    def track_peak(self, found: dict, loss: str) -> float:
        return found[loss]["ours"]["peak"]

    def track_ratio(self, found: dict, loss: str) -> float:
        theirs = found[loss].get("adelie", {"seconds": float("nan")})
        return theirs["seconds"] / found[loss]["ours"]["seconds"]

    track_seconds.unit = "seconds"  # type: ignore[attr-defined]
    track_peak.unit = "bytes"  # type: ignore[attr-defined]
    track_ratio.unit = "times as fast"  # type: ignore[attr-defined]
