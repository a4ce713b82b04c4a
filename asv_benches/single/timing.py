"""The timed part of a race, on one case."""

from __future__ import annotations

import time
from typing import Any

from ..shared.command import log
from ..shared.processes import SETTLE_SECONDS, SolverError
from .calibration import ACCURACY, LADDER, MAX_SECONDS, Calibration, climb
from .optimum import excess
from .solvers import OURS, OURS_ONE_THREAD, PEERS, SOLVERS, Solver
from .track import Track

TURNS = 2
REPEATS = 5
# A turn ends early past this: long runs are steady, and five of each would take too long.
TURN_SECONDS = 2.5
# Ours may have to compile a path that the small warm-up problem did not reach.
OUR_MAX_SECONDS = 5 * MAX_SECONDS


def measure_alone(track: Track, bounds: list[float]) -> dict[str, Any]:
    """Our best time in one turn, with the default threads."""
    try:
        seconds, rung = _turn(track, OURS, _our_rung(track, OURS, bounds, 0), bounds)
    except (SolverError, TimeoutError) as error:
        return {"times": {}, "untimed": {OURS.name: str(error) or "timed out"}}
    return {"times": {OURS.name: {"ms": 1e3 * seconds, "tol": LADDER[rung]}}, "untimed": {}}


def measure_case(track: Track, calibration: Calibration) -> dict[str, Any]:
    """Each solver's best time and its tolerance, and why any other has none."""
    contenders = calibration.contenders()
    rungs = {SOLVERS[name]: entry.rung for name, entry in contenders.items()}
    untimed = {
        name: entry.note or "too slow to contend"
        for name, entry in calibration.entries.items()
        if name not in contenders
    }

    def drop(solver: Solver, error: Exception) -> None:
        untimed[solver.name] = str(error) or "timed out"
        log(f"  {solver.name} is unavailable: {untimed[solver.name]}")

    for solver in (OURS, OURS_ONE_THREAD):
        try:
            rungs[solver] = _our_rung(track, solver, calibration.bounds, rungs.get(OURS, 0))
        except SolverError as error:
            drop(solver, error)

    times: dict[str, dict[str, float]] = {}
    for _ in range(TURNS):
        for solver in [solver for solver in rungs if solver.name not in untimed]:
            if _is_beaten(solver, times):
                continue
            try:
                seconds, rungs[solver] = _turn(track, solver, rungs[solver], calibration.bounds)
            except (SolverError, TimeoutError) as error:
                drop(solver, error)
                times.pop(solver.name, None)
                continue
            if solver.name not in times or 1e3 * seconds < times[solver.name]["ms"]:
                times[solver.name] = {"ms": 1e3 * seconds, "tol": LADDER[rungs[solver]]}
    return {"times": times, "untimed": untimed}


def _is_beaten(solver: Solver, times: dict[str, dict[str, float]]) -> bool:
    """Whether a peer's run was both long and so far behind that another turn is wasted."""
    peers = {peer.name: times[peer.name]["ms"] for peer in PEERS if peer.name in times}
    if solver.name not in peers:
        return False
    return peers[solver.name] > max(1e3 * TURN_SECONDS, 1.5 * min(peers.values()))


def _our_rung(track: Track, solver: Solver, bounds: list[float], start: int) -> int:
    entry = climb(track, solver, bounds, OUR_MAX_SECONDS, start)
    if entry.seconds is None:
        raise SolverError(entry.note)
    return entry.rung


def _turn(track: Track, solver: Solver, rung: int, bounds: list[float]) -> tuple[float, int]:
    """The best of a few runs, and the rung they ended on. Only accurate runs count."""
    time.sleep(SETTLE_SECONDS)
    runs: list[float] = []
    while len(runs) < REPEATS and sum(runs) < TURN_SECONDS:
        reply = track.run(solver, LADDER[rung], MAX_SECONDS)
        if excess(reply["objectives"], bounds) <= ACCURACY:
            runs.append(reply["seconds"])
        elif solver.has_tolerance and rung + 1 < len(LADDER):
            # Threads can reorder sums, so a tolerance that only just passed may now fail.
            rung += 1
        else:
            raise SolverError("no longer accurate")
    return min(runs), rung
