"""Race small problems and batches of them, every solver at its defaults.

fbenumba then certifies 1e-6 and the peers stop sooner, so each time stands beside that solver's
worst excess. The patches are cut from `mnist`, in the folder that FBENUMBA_DATA names.
"""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

from ..paths import report
from ..paths.entrants import OURS, OURS_ONE_THREAD, Entrant
from ..paths.timing import ENOUGH_SECONDS, RUNS
from ..shared.command import log, machine, matching, peer_python, race_parser
from ..shared.problem import MissingDataError
from ..shared.processes import SETTLE_SECONDS, Reply, SolverError, Worker
from .cases import CASES


class Course(NamedTuple):
    """A race of whole calls, whose package has a `worker`. A case has `load` and a `package`."""

    package: str
    description: str
    cases: Mapping[str, Any]

    @property
    def peers(self) -> list[Entrant]:
        return list(dict.fromkeys(Entrant(case.package) for case in self.cases.values()))


SMALL = Course(__package__, __doc__, CASES)
PEERS = SMALL.peers


def _measure(workers: dict[str, Worker], case: str, entrants: list[Entrant]) -> dict[str, Reply]:
    """Time the entrants in turns, so that all of them meet the same noise."""

    def ask(action: str, entrant: Entrant) -> Reply:
        task = {"case": case, "ours": entrant.package == OURS.package, "n_jobs": entrant.n_jobs}
        return workers[entrant.package].call(action, **task)

    entries: dict[str, Reply] = {}
    runs: dict[Entrant, list[float]] = {}
    for entrant in entrants:
        try:
            entries[entrant.name], runs[entrant] = ask("judge", entrant) | {"scores": None}, []
        except SolverError as error:
            entries[entrant.name] = {"error": str(error)}
    for _ in range(RUNS):
        for entrant, own in runs.items():
            if sum(own) < ENOUGH_SECONDS:
                time.sleep(SETTLE_SECONDS)
                own.append(ask("turn", entrant)["seconds"])
                entries[entrant.name] |= {"ms": 1e3 * min(own), "runs": len(own)}
    return entries


def race(
    cases: list[str], entrants: list[Entrant], their_python: str, course: Course = SMALL
) -> dict[str, Any]:
    """Run the cases, and return a record that `json` can store."""
    record = {"machine": machine(), "versions": {}, "reused": False, "cases": {}, "skipped": {}}
    with ExitStack() as stack:
        workers: dict[str, Worker] = {}
        for package in dict.fromkeys(entrant.package for entrant in entrants):
            python = sys.executable if package == OURS.package else their_python
            worker = Worker(package, [python, "-m", f"{course.package}.worker"])
            stack.callback(worker.stop)
            record["versions"][package] = worker.call("version", package=package)["version"]
            if record["versions"][package] or package == OURS.package:
                workers[package] = worker
            else:
                record["skipped"][package] = "not installed"
        for name in cases:
            try:
                course.cases[name].load()
            except MissingDataError as error:
                record["skipped"][name] = str(error)
                continue
            packages = {OURS.package, course.cases[name].package} & workers.keys()
            field = [entrant for entrant in entrants if entrant.package in packages]
            record["cases"][name] = _measure(workers, name, field)
            log(f"{name}: {report.progress(record['cases'][name], course.peers)}")
    return record


def tracked_ratio(case: str, course: Course = SMALL) -> float:
    """The ratio on one case, as asv tracks it."""
    entries = race([case], [*course.peers, OURS], peer_python(), course)["cases"][case]
    return found.value if (found := report.ratio(entries, OURS, course.peers)) else float("nan")


def main(course: Course = SMALL) -> None:
    parser = race_parser(f"{course.package}.race", course.description)
    parser.add_argument("--one-thread", action="store_true", help="also race us on one thread")
    args = parser.parse_args()
    entrants = [OURS] + [OURS_ONE_THREAD] * args.one_thread
    if not (args.ours_only or args.reuse):
        entrants = course.peers + entrants
    names = list(matching(parser, course.cases, args.filters))
    record = race(names, entrants, args.peer_python, course)
    if args.reuse:
        report.reuse_peers(record, args.reuse)
    if args.json:
        args.json.write_text(json.dumps(record) + "\n")
    contests = {"Ratio": (OURS, course.peers), "Ratio, 1 thread": (OURS_ONE_THREAD, course.peers)}
    print(report.markdown(record, [list(course.cases)], contests))
    if args.chart:
        report.draw(record, args.chart, contests)


if __name__ == "__main__":
    main()
