"""Draw the ratios of a saved race: python -m asv_benches.single.chart RACE.json CHART.svg."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import Any

from ..shared.chart import draw_ratios
from .report import fastest_peer, ratios
from .solvers import OURS, OURS_ONE_THREAD


def draw(record: dict[str, Any], file: Path) -> None:
    default, single = ratios(record, OURS.name), ratios(record, OURS_ONE_THREAD.name)
    peers = {name: fastest_peer(record["cases"][name]).name.split(",")[0] for name in default}
    draw_ratios(
        "Speed-up to 1e-6 accuracy", default, single, peers, file, record.get("reused", False)
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m asv_benches.single.chart", description=__doc__)
    parser.add_argument("record", type=Path, help="a file saved by the race's --json")
    parser.add_argument("chart", type=Path, help="the .svg or .png to write")
    args = parser.parse_args()
    draw(json.loads(args.record.read_text()), args.chart)


if __name__ == "__main__":
    main()
