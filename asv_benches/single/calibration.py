"""What is settled before the timing: the optimum, and the tolerance that each solver needs."""

from __future__ import annotations

import itertools
import json
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..shared.command import log
from ..shared.problem import Problem
from ..shared.processes import SolverError
from .optimum import excess
from .solvers import OURS, PEERS, Solver
from .track import Track

ACCURACY = 1e-6
# It runs this deep because adelie's tolerance is on squared changes.
LADDER = tuple(float(f"{digit}e-{power}") for power in range(1, 19) for digit in (3, 1))[1:]
# A bound this near the optimum takes at most 3% of the accuracy, from every solver alike.
BOUND_ACCURACY = 0.03 * ACCURACY
# A peer this many times slower than the best cannot win by timing noise.
CONTENTION = 2.5
MAX_SECONDS = 60.0
# Below this a run is cheap: every rung is tried, and one timing is too noisy to trust.
QUICK_SECONDS = 0.1


class Entry(NamedTuple):
    """Where a solver stopped on the ladder. `seconds` is `None` if it never was accurate."""

    rung: int
    seconds: float | None
    note: str = ""


def climb(track: Track, solver: Solver, bounds: list[float], limit: float, start: int = 0) -> Entry:
    """Find the loosest accurate rung, giving up at the first run that outlasts `limit`."""
    rung, failed = start, -1
    try:
        while True:
            seconds, error = _attempt(track, solver, rung, bounds, limit)
            if error <= ACCURACY:
                break
            if rung == len(LADDER) - 1 or not solver.has_tolerance:
                return Entry(rung, None, f"stalled at an error of {error:.0e}")
            # Slow runs skip a rung for each decade of error left; the way back checks the skip.
            decades = int(math.log10(min(error, 0.1) / ACCURACY))
            stride = 1 if seconds < QUICK_SECONDS else max(1, decades)
            failed, rung = rung, min(rung + stride, len(LADDER) - 1)
    except TimeoutError:
        return Entry(rung, None, f"over {limit:.3g} s")
    while rung - 1 > failed:
        try:
            looser_seconds, error = _attempt(track, solver, rung - 1, bounds, limit)
        except TimeoutError:
            break
        if error > ACCURACY:
            break
        rung, seconds = rung - 1, looser_seconds
    return Entry(rung, seconds)


def _attempt(
    track: Track, solver: Solver, rung: int, bounds: list[float], limit: float
) -> tuple[float, float]:
    reply = track.run(solver, LADDER[rung], limit)
    return reply["seconds"], excess(reply["objectives"], bounds)


def find_bounds(track: Track, problem: Problem, solvers: list[Solver]) -> list[float]:
    """Dual bounds proved to lie within `BOUND_ACCURACY` of the optimum.

    Untimed solves only give the judge a place to start: the bounds, and the objectives that
    prove them tight, are its own.
    """
    upper = np.full(len(problem.grid), np.inf)
    lower = np.full(len(problem.grid), np.finfo(float).tiny)
    # The judge refines all but group solutions, so only those must arrive very accurate.
    tight = 1e-10 if problem.groups else 1e-6
    # skglm's tolerance is absolute, on the gradient of the mean loss.
    scales = {"adelie": 1e-3, "skglm": 1e3 * problem.grid[-1] / len(problem.b)}
    if problem.groups:
        solvers = sorted(solvers, key=lambda solver: solver.package != "celer")
    for tol, solver in itertools.product((tight, tight / 1e3), solvers):
        try:
            reply = track.run(solver, tol * scales.get(solver.package, 1), MAX_SECONDS, dual=True)
        except (TimeoutError, SolverError) as error:
            log(f"  no bound from {solver.name}: {error!r}")
            continue
        below, above = np.transpose(reply["brackets"])
        lower, upper = np.fmax(lower, below), np.fmin(upper, above)
        gap = excess(upper, lower)
        log(f"  bound within {gap:.0e} from {solver.name}, {reply['seconds']:.2f} s")
        if gap <= BOUND_ACCURACY:
            return lower.tolist()
    raise SolverError("no tight bound on the optimum was found")


class Calibration:
    """One case's bounds and peer tolerances, kept in a file. No time in it is ever reported.

    With no `versions`, no peer is to run, and what the file says of them is left as it is.
    """

    def __init__(self, file: Path, problem: Problem, versions: dict[str, str] | None) -> None:
        self._file, self._problem = file, problem
        stored = json.loads(file.read_text()) if file.exists() else {}
        setting = stored.get("setting") if versions is None else [versions, os.cpu_count()]
        self._keys = {"problem": _fingerprint(problem), "setting": setting}
        same_problem = stored.get("problem") == self._keys["problem"]
        same_setting = same_problem and stored["setting"] == self._keys["setting"]
        self.bounds: list[float] = stored["bounds"] if same_problem else []
        entries = stored["entries"] if same_setting else {}
        self.entries = {name: Entry(*entry) for name, entry in entries.items()}
        # Not stored, so that a mended installation is tried again.
        self.failures: dict[str, str] = {}

    def complete(self, track: Track, peers: list[Solver]) -> None:
        """Work out whatever the file did not hold."""
        if not self.bounds:
            distinct = [peer for peer in peers if peer.twin is None]
            self.bounds = find_bounds(track, self._problem, [*distinct, OURS])
            self._save()
        for peer in peers:
            if peer.name in self.entries:
                continue
            try:
                self.entries[peer.name] = entry = self._calibrate(track, peer)
            except SolverError as error:
                self.failures[peer.name] = str(error)
                log(f"  {peer.name} failed: {error}")
                continue
            outcome = entry.note or f"{1e3 * entry.seconds:.1f} ms"
            log(f"  {peer.name} at {LADDER[entry.rung]:g}: {outcome}")
            self._save()

    def contenders(self) -> dict[str, Entry]:
        """The peers near enough to the best to be worth timing."""
        cutoff = CONTENTION * self._best()
        near = {n: e for n, e in self.entries.items() if e.seconds and e.seconds <= cutoff}
        # A busy core during calibration must not cost a contender its threaded twin for good.
        return {peer.name: near[peer.twin] for peer in PEERS if peer.twin in near} | near

    def _best(self) -> float:
        return min((e.seconds for e in self.entries.values() if e.seconds), default=math.inf)

    def _calibrate(self, track: Track, peer: Solver) -> Entry:
        limit = min(MAX_SECONDS, CONTENTION * self._best() + 2 * QUICK_SECONDS)
        start = self.entries[peer.twin].rung if peer.twin in self.entries else 0
        entry = climb(track, peer, self.bounds, limit, start)
        if entry.seconds is None or entry.seconds > 5 * QUICK_SECONDS:
            return entry
        again = [_attempt(track, peer, entry.rung, self.bounds, MAX_SECONDS)[0] for _ in range(2)]
        return entry._replace(seconds=min(entry.seconds, *again))

    def _save(self) -> None:
        self._file.parent.mkdir(parents=True, exist_ok=True)
        draft = self._file.with_suffix(".part")
        draft.write_text(json.dumps({**self._keys, "entries": self.entries, "bounds": self.bounds}))
        draft.replace(self._file)


def _fingerprint(problem: Problem) -> list[Any]:
    """Rounded sums rather than a hash: another BLAS changes the last bits of generated data."""
    sums = abs(problem.A).sum(), np.abs(problem.b).sum(), problem.grid.sum()
    model = problem.kind, *problem.A.shape, problem.groups, problem.fit_intercept
    return [*model, *(f"{total:.9e}" for total in sums)]
