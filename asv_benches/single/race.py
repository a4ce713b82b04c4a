"""Race fbenumba against other solvers: python -m asv_benches.single.race [FILTER ...].

The figure is the time to within 1e-6 of the optimum, relative, at the loosest tolerance that
gets there, with the data in memory and the code compiled. The real data sets are read from the
folder that FBENUMBA_DATA names.
"""

from __future__ import annotations

import argparse
import json
from contextlib import closing
from pathlib import Path
from typing import Any

from ..shared.command import log, machine, matching, race_parser
from ..shared.processes import SolverError
from .calibration import Calibration
from .cases import CASES, HELD_OUT, VARIED, Case, MissingDataError
from .chart import draw
from .report import markdown, table_row
from .solvers import OURS, PEERS, peers_for
from .timing import measure_alone, measure_case
from .track import Track

SETS = {"main": CASES, "varied": VARIED, "held-out": HELD_OUT}


def race(
    cases: dict[str, Case],
    peer_python: str,
    cache: Path,
    *,
    timed: bool = True,
    alone: bool = False,
) -> dict[str, Any]:
    """Run the cases, and return a record that `json` can store."""
    with closing(Track(peer_python)) as track:
        packages = [] if alone else sorted({peer.package for peer in PEERS})
        found = {name: track.version(name) for name in packages}
        versions = {name: version for name, version in found.items() if version}
        record: dict[str, Any] = {
            "machine": machine(),
            "versions": {OURS.package: track.version(OURS.package), **versions},
            "reused": False,
            "cases": {},
            "skipped": {name: "not installed" for name in found if name not in versions},
        }
        for name, case in cases.items():
            try:
                problem = case.load()
                log(name)
                track.set_problem(problem)
                calibration = Calibration(
                    cache / f"{name}.json", problem, None if alone else versions
                )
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
                record["cases"][name] = (
                    measure_alone(track, calibration.bounds)
                    if alone
                    else measure_case(track, calibration)
                )
                log(f"  {table_row(name, record['cases'][name])}")
    return record


def reuse_peers(record: dict[str, Any], earlier: dict[str, Any]) -> None:
    """Add the peers' times of an earlier record, and mark this one."""
    record |= {"reused": True, "versions": earlier["versions"] | record["versions"]}
    for name, case in record["cases"].items():
        saved = earlier["cases"].get(name, {}).get("times", {})
        case["times"] |= {peer.name: saved[peer.name] for peer in PEERS if peer.name in saved}


def _parser() -> argparse.ArgumentParser:
    parser = race_parser("asv_benches.single.race", __doc__)
    add = parser.add_argument
    add("--set", choices=SETS, default="main", help="which cases; held-out is kept out of tuning")
    add(
        "--cache",
        type=Path,
        default=Path(".race"),
        metavar="DIR",
        help="holds the optima and the peers' tolerances; delete it on new hardware",
    )
    add("--calibrate", action="store_true", help="fill the cache, and time nothing")
    return parser


def main() -> None:
    parser = _parser()
    args = parser.parse_args()
    cases = matching(parser, SETS[args.set], args.filters)
    alone = args.ours_only or bool(args.reuse)
    record = race(cases, args.peer_python, args.cache, timed=not args.calibrate, alone=alone)
    if args.reuse:
        reuse_peers(record, args.reuse)
    print(markdown(record))
    if args.json:
        args.json.write_text(json.dumps(record, indent=1) + "\n")
    if args.chart:
        draw(record, args.chart)


if __name__ == "__main__":
    main()
