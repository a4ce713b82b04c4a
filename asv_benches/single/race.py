"""Race fbenumba against other solvers: python -m asv_benches.single.race [FILTER ...].

The figure is the time to within 1e-6 of the optimum, relative, at the loosest tolerance that
gets there, with the data in memory and the code compiled. The real data sets are read from the
folder that FBENUMBA_DATA names.
"""

from __future__ import annotations

import argparse
import json
import os
import platform
import shutil
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from ..shared.chart import draw
from ..shared.track import SolverError, Track
from .calibration import Calibration, log
from .cases import CASES, HELD_OUT, VARIED, Case, MissingDataError
from .report import markdown, table_row
from .solvers import OURS, PEERS, peers_for
from .timing import measure_case

SETS = {"main": CASES, "varied": VARIED, "held-out": HELD_OUT}


def race(
    cases: dict[str, Case], peer_python: str, cache: Path, *, timed: bool = True
) -> dict[str, Any]:
    """Run the cases, and return a record that `json` can store."""
    with closing(Track(peer_python)) as track:
        found = {name: track.version(name) for name in sorted({peer.package for peer in PEERS})}
        versions = {name: version for name, version in found.items() if version}
        record: dict[str, Any] = {
            "machine": {"platform": platform.platform(), "cpus": os.cpu_count()},
            "versions": {OURS.package: track.version(OURS.package), **versions},
            "cases": {},
            "skipped": {name: "not installed" for name in found if name not in versions},
        }
        for name, case in cases.items():
            try:
                problem = case.load()
                log(name)
                track.set_problem(problem)
                calibration = Calibration(cache / f"{name}.json", problem, versions)
                calibration.complete(
                    track, [peer for peer in peers_for(problem) if peer.package in versions]
                )
            except (MissingDataError, SolverError) as error:
                record["skipped"][name] = str(error)
                continue
            record["skipped"] |= {
                f"{peer} on {name}": reason for peer, reason in calibration.failures.items()
            }
            if timed:
                record["cases"][name] = measure_case(track, calibration)
                log(f"  {table_row(name, record['cases'][name])}")
    return record


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m asv_benches.single.race", description=__doc__)
    add = parser.add_argument
    add("filters", nargs="*", metavar="FILTER", help="run the cases whose name holds any of these")
    add("--set", choices=SETS, default="main", help="which cases; held-out is kept out of tuning")
    add("--peer-python", default=sys.executable, metavar="PATH", help="the peers' interpreter")
    add(
        "--cache",
        type=Path,
        default=Path(".race"),
        metavar="DIR",
        help="holds the optima and the peers' tolerances; delete it on new hardware",
    )
    add("--calibrate", action="store_true", help="fill the cache, and time nothing")
    add("--json", type=Path, metavar="FILE", help="save every time and tolerance")
    add("--chart", type=Path, metavar="FILE", help="draw the ratios, as .svg or .png")
    return parser


def main() -> None:
    parser = _parser()
    args = parser.parse_args()
    pool = SETS[args.set]
    for word in args.filters:
        if not any(word in name for name in pool):
            parser.error(f"no case matches {word!r}; the cases are {', '.join(pool)}")
    cases = {n: case for n, case in pool.items() if any(w in n for w in args.filters or [""])}
    peer_python = shutil.which(args.peer_python)
    if peer_python is None:
        parser.error(f"--peer-python: cannot run {args.peer_python}")

    # Absolute, since workers start elsewhere; not resolved, since a venv's python is a link.
    record = race(cases, str(Path(peer_python).absolute()), args.cache, timed=not args.calibrate)
    print(markdown(record))
    if args.json:
        args.json.write_text(json.dumps(record, indent=1) + "\n")
    if args.chart:
        draw(record, args.chart)


if __name__ == "__main__":
    main()
