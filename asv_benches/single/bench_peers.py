"""The ratio to the fastest peer that the interpreter in FBENUMBA_PEER_PYTHON can import."""

from __future__ import annotations

from pathlib import Path

from ..shared.command import peer_python
from .bench_solvers import NAMES
from .cases import CASES
from .race import race
from .report import ratios
from .solvers import OURS


class Peers:
    params = NAMES
    param_names = ["case"]
    unit = "times as fast"
    timeout = 1800

    def setup(self, name: str) -> None:
        CASES[name].load()  # skips a real set that is not here

    def track_ratio(self, name: str) -> float:
        record = race({name: CASES[name]}, peer_python(), Path(__file__).parents[2] / ".race")
        return ratios(record, OURS.name).get(name, float("nan"))
