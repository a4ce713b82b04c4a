"""The timed part of the race, on one case."""

from __future__ import annotations

import math
import time
from typing import NamedTuple

from ..shared.processes import SETTLE_SECONDS, Reply, SolverError
from .entrants import OURS, Entrant, Lane
from .job import Job

RUNS = 4
# Long runs are steady, and need no repeats.
ENOUGH_SECONDS = 3.0
# No run is cut off sooner, since restarting its process would take longer than it saves.
SHORTEST_CUT = 1.0


class Limits(NamedTuple):
    """A peer is stopped after `seconds`, or at `cutoff` times the best peer's time so far.

    A solver gets up to `runs` runs, and no more once they add up to `enough` seconds.
    """

    seconds: float = 40.0
    cutoff: float = 1.5
    runs: int = RUNS
    enough: float = ENOUGH_SECONDS


def measure(
    lanes: dict[str, Lane], case: str, job: Job, entrants: list[Entrant], limits: Limits
) -> dict[str, Reply]:
    """For each entrant its best `ms` and the judge's verdict, or `over_ms`, or an `error`.

    They run in turns, so that all of them meet the same noise.
    """
    entries: dict[Entrant, Reply] = {}
    runs: dict[Entrant, list[float]] = {entrant: [] for entrant in entrants}
    for _ in range(limits.runs):
        for entrant in entrants:
            own, lane = runs[entrant], lanes[entrant.package]
            cut = _cut(entrant, runs, limits.cutoff)
            if entrant in entries and (not own or sum(own) > limits.enough or min(own) > cut):
                continue
            limit = min(limits.seconds, cut)
            time.sleep(SETTLE_SECONDS)
            try:
                reply = lane.run(case, job, entrant, limit)
                seconds = reply.pop("seconds")
                if not own:
                    entries[entrant] = reply | lane.judge(case, job)
                own.append(seconds)
                entries[entrant] |= {"ms": 1e3 * min(own), "runs": len(own)}
            except TimeoutError:
                if own:
                    own.append(limit)
                else:
                    entries[entrant] = {"over_ms": 1e3 * limit}
            except SolverError as error:
                entries[entrant] = {"error": str(error)}
                own.clear()
    return {entrant.name: entry for entrant, entry in entries.items()}


def _cut(entrant: Entrant, runs: dict[Entrant, list[float]], cutoff: float) -> float:
    """The seconds past which a peer has lost to another, defaults and tightened taken apart."""
    if entrant.package == OURS.package:
        return math.inf
    rivals = [
        min(seconds)
        for other, seconds in runs.items()
        if seconds
        and other.package not in (OURS.package, entrant.package)
        and bool(other.tol) == bool(entrant.tol)
    ]
    return max(SHORTEST_CUT, cutoff * min(rivals, default=math.inf))
