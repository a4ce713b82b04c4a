"""Race paths and cross-validations on real tables, every solver at its defaults.

fbenumba then certifies 1e-6 at every lam and the peers stop sooner, so each time stands beside
that solver's worst excess. The data sets are read from the folder that FBENUMBA_DATA names.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
from contextlib import ExitStack, closing
from typing import Any

from ..shared.command import log, machine, matching, program, race_parser, saved_record
from ..shared.problem import MissingDataError
from . import report, variants
from .cases import CASES, SETS, UNRACED, load
from .entrants import (
    DEFAULT_PEERS,
    OURS,
    OURS_ONE_THREAD,
    TIGHT_PEERS,
    Entrant,
    Lane,
    PythonLane,
    RLane,
    peers_for,
)
from .timing import Limits, measure


def find_rscript() -> str | None:
    return os.environ.get("FBENUMBA_RSCRIPT") or shutil.which("Rscript")


def race(
    cases: list[str],
    entrants: list[Entrant],
    peer_python: str,
    rscript: str | None,
    limits: Limits = Limits(),  # noqa: B008 - immutable
) -> dict[str, Any]:
    """Run the cases, and return a record that `json` can store."""
    record: dict[str, Any] = {
        "machine": machine(),
        "versions": {},
        "reused": False,
        "cases": {},
        "skipped": {},
    }
    with ExitStack() as stack:
        lanes: dict[str, Lane] = {}
        for package in dict.fromkeys(entrant.package for entrant in entrants):
            if package == "glmnet" and not rscript:
                record["skipped"][package] = "no Rscript; name one in --rscript or FBENUMBA_RSCRIPT"
                continue
            lane = stack.enter_context(closing(_lane(package, peer_python, rscript)))
            record["versions"][package] = lane.version()
            if record["versions"][package] or package == OURS.package:
                lanes[package] = lane
            else:
                needed = "5.0 or later is " if package == "glmnet" else ""
                record["skipped"][package] = f"{needed}not installed"
        for case in cases:
            try:
                job = load(case)
            except MissingDataError as error:
                record["skipped"][case] = str(error)
                continue
            peers = [] if case in UNRACED else peers_for(job)
            order = [package for package in (*peers, OURS.package) if package in lanes]
            field = [e for package in order for e in entrants if e.package == package]
            record["cases"][case] = measure(lanes, case, job, field, limits)
            log(f"{case}: {report.progress(record['cases'][case])}")
    return record


def _lane(package: str, peer_python: str, rscript: str) -> Lane:
    if package == "glmnet":
        return RLane(rscript)
    return PythonLane(package) if package == OURS.package else PythonLane(package, peer_python)


def _positive(text: str) -> float:
    if not float(text) > 0:
        raise argparse.ArgumentTypeError("must be positive")
    return float(text)


def _count(text: str) -> int:
    _positive(text)
    return int(text)


def parser_for(module: str, description: str, limits: Limits) -> argparse.ArgumentParser:
    """The arguments that this race shares with the map."""
    parser = race_parser(module, description)
    add = parser.add_argument
    add(
        "--rscript",
        type=program,
        default=find_rscript(),
        metavar="PATH",
        help="R, for glmnet (default: FBENUMBA_RSCRIPT, or the one on the PATH)",
    )
    add(
        "--limit",
        type=_positive,
        default=limits.seconds,
        metavar="SECONDS",
        help="stop a peer after this long (default: %(default)g)",
    )
    add("--runs", type=_count, default=limits.runs, help="at most (default: %(default)s)")
    add("--show", type=saved_record, metavar="FILE", help="run nothing: print or draw this record")
    return parser


def _parser() -> argparse.ArgumentParser:
    parser = parser_for("asv_benches.paths.race", __doc__, Limits())
    add = parser.add_argument
    add("--set", choices=[*SETS, "all"], help="which cases (default: main, or all if filtered)")
    add("--tight", action="store_true", help="also race the peers at tight tolerances")
    add("--one-thread", action="store_true", help="also race fbenumba on one thread")
    add(
        "--cutoff",
        type=_positive,
        default=Limits().cutoff,
        metavar="FACTOR",
        help="stop a peer at this multiple of the best one's time, or inf (default: %(default)g)",
    )
    add(
        "--variant",
        action="append",
        choices=[*variants.VARIANTS, "all"],
        help="in place of the race, our time on this variant over the plain case's; repeatable",
    )
    return parser


def main() -> None:
    parser = _parser()
    args = parser.parse_args()
    pool = SETS.get(args.set or ("all" if args.filters else "main"), CASES)
    cases = list(matching(parser, dict.fromkeys(pool), args.filters))
    if args.variant:
        if args.chart or args.tight or args.reuse or args.show:
            parser.error("--variant runs no race, so takes no --chart, --tight, --reuse or --show")
        names = list(variants.VARIANTS) if "all" in args.variant else args.variant
        record = variants.compare(cases, names, 1 if args.one_thread else None)
    elif not (record := args.show):
        entrants = [OURS] + [OURS_ONE_THREAD] * args.one_thread
        if not (args.ours_only or args.reuse):
            entrants += DEFAULT_PEERS + TIGHT_PEERS * args.tight
        limits = Limits(args.limit, args.cutoff, args.runs)
        record = race(cases, entrants, args.peer_python, args.rscript, limits)
        if args.reuse:
            report.reuse_peers(record, args.reuse)
    if args.json:
        args.json.write_text(json.dumps(record) + "\n")
    print((variants if args.variant else report).markdown(record))
    if args.chart:
        report.draw(record, args.chart)


if __name__ == "__main__":
    main()
