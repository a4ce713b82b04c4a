"""The ratio to the fastest peer that the interpreter in FBENUMBA_PEER_PYTHON can import."""

from __future__ import annotations

import os
import sys
from pathlib import Path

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
        python = os.environ.get("FBENUMBA_PEER_PYTHON", sys.executable)
        record = race({name: CASES[name]}, python, Path(__file__).parents[2] / ".race")
        return ratios(record, OURS.name).get(name, float("nan"))
