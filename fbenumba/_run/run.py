"""A run: assess the point, iterate, and again, until there is a reason to stop."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base import counts as counting
from .._base.jit import Array
from .._base.nesting import check_wanted
from .._methods import state as st
from .._methods.select import Loop
from . import verdict
from .progress import Progress
from .result import Fields, Result, Status
from .settings import Settings
from .solutions import STATUS, counted

# Compiled loops cannot see Ctrl-C, so they return to Python about this often.
SLICE_SECONDS = 0.1
FIRST_SLICE = 2e8  # entries to read before there is a time to go by
HISTORY = ("objective", "residual", "gamma", *counting.NAMES)


def history_of(rows: list[list[float]]) -> Fields[Array]:
    """Return a result's history, given a row of HISTORY for each iteration."""
    columns = np.array(rows).reshape(-1, len(HISTORY)).T.copy()
    history = Fields(zip(HISTORY, columns, strict=True))
    history["products"] = history["matvec"] + history["rmatvec"]
    return history


class Assessment(NamedTuple):
    """How good a point is. It passes if error ≤ tol × scale, or |objective| ≤ zero."""

    objective: float
    gap: float | None
    error: float  # the gap, or else the size of the residual
    scale: float
    zero: float = 0.0


class Problem(Protocol):
    """What a run needs of a problem, which holds the current point."""

    counts: Array
    in_rounds: bool  # whether the callback waits for the end of a loop

    def assess(self) -> Assessment:
        """Assess the latest loop's solution, or the start if there was no loop."""

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        """Return the loop to run next, and whether it can do what the last one could not.

        The error has to fall by the factor `reduction`; `stuck` says that the last loop gained
        nothing. The loop's state must have its REDUCTION set.
        """

    def result(self, **fields: Any) -> Result:
        """Build a result for the point last assessed, adding x, intercept and residual."""


def shortfall(now: Assessment, settings: Settings) -> str:
    """Say what a run reached and what was asked for, in the user's units."""
    what = "residual" if now.gap is None else "gap"
    return f"{what} {now.error:.3g}, asked for {settings.tol * now.scale:.3g}"


def complaint(status: Status, now: Assessment, settings: Settings) -> str | None:
    """Return the text of a warning, if the way in which a run ended calls for one."""
    match status:
        case Status.max_iter:
            cause = f"reached max_iter={settings.max_iter}"
            remedy = "raise max_iter or tol, or pass the result as x0 to go on"
        case Status.max_time:
            cause = f"reached max_time={settings.max_time:g} s"
            remedy = "raise max_time or tol, or pass the result as x0 to go on"
        case Status.precision:
            cause = "rounding error stops further progress"
            least = now.error / now.scale if now.scale else math.inf
            remedy = f"more iterations will not help, and tol={2 * least:.0e} would pass"
        case Status.diverged:
            cause = "the objective is unbounded below, or no step keeps it finite"
            remedy = "check that the problem has a minimum"
            remedy += "" if settings.adaptive else ", and that lipschitz is not too small"
        case _:
            return None
    return f"{cause} ({shortfall(now, settings)}); {remedy}"


def many_complaints(failed: int, count: int, things: str, first: str, why: str | None) -> str:
    """Return one warning for many runs: how many fell short, and why the first did."""
    return f"{failed} of {count} {things} did not converge. The first, {first}: {why}"


class Run:
    """One solve of a `Problem`."""

    status, n_iter, interrupted = Status.running, 0, False
    reason = st.PAUSED  # why its loop last returned
    latest = Assessment(math.inf, None, math.inf, 0.0)

    def __init__(self, problem: Problem, settings: Settings, started: float | None = None) -> None:
        started = time.perf_counter() if started is None else started
        self.settings, self.deadline = settings, started + settings.max_time
        self.history: list[list[float]] = []
        self._patience = verdict.Patience(None)
        self.problem = problem
        self.bar: Progress | None = None
        self._unbilled: Array | float = 0.0
        # Only a problem on a user's operator has one.
        self._meter: counting.Meter | None = getattr(problem, "meter", None)
        self._mark = self._meter.mark() if self._meter else np.empty(0)

    def solve(self) -> Result:
        """Run to the end, with a bar if one is due."""
        with Progress(self.settings.progress, "solving", "it") as self.bar:
            while self.step():
                pass
        return self.result()

    def step(self) -> bool:
        """Assess the point and, unless that ends the run, improve it. Return whether to go on."""
        self.latest = now = self.problem.assess()
        better, self.status = self._patience.improved(now.objective, now.error), self._verdict()
        self._report()
        callback = self.settings.callback
        if callback and self.problem.in_rounds and self.n_iter and callback(self.result()):
            self.interrupted = True
            self.status = self._verdict()
        if self.status is not Status.running:
            return False
        goal = self.settings.tol * now.scale
        reduction = goal / now.error if 0.0 < now.error < math.inf else 0.0
        loop, changed = self.problem.prepare(reduction, not better)
        if self._patience.gives_up(better or changed, self.reason):
            self.status = Status.precision
        if self.status is Status.running:
            self._advance(loop)
        return self.status is Status.running

    def _verdict(self) -> Status:
        now, settings = self.latest, self.settings
        passed = verdict.passes(now.objective, now.error, settings.tol * now.scale, now.zero)
        stop = verdict.MAX_TIME if time.perf_counter() >= self.deadline else verdict.RUNNING
        stop = verdict.CALLBACK if self.interrupted else stop
        return STATUS[verdict.verdict(passed, self.reason, self.n_iter >= settings.max_iter, stop)]

    def complaint(self) -> str | None:
        """Return the text of a warning, if the way in which the run ended calls for one."""
        return complaint(self.status, self.latest, self.settings)

    def _advance(self, loop: Loop) -> None:
        settings, state = self.settings, loop.state
        callback = None if self.problem.in_rounds else settings.callback
        stepwise = settings.history or callback is not None
        size = 1 if stepwise else max(int(FIRST_SLICE / (loop.entries + 1e3)), 1)
        while True:
            started, first = time.perf_counter(), int(state.iteration)
            self.reason = loop.run(first + min(size, settings.max_iter - self.n_iter))
            done = int(state.iteration) - first
            self.n_iter += done
            if done and settings.history:
                norm = loop.state.x.norm
                self.history.append([state.objective, norm, state.gamma, *self._counts()])
            ending = self.reason != st.PAUSED or self.n_iter >= settings.max_iter
            if done and callback is not None and callback(self._glimpse(ending)):
                self.interrupted = True
            if ending or self.interrupted:
                return
            now = time.perf_counter()
            if now >= self.deadline:
                return
            self._report()
            if not stepwise:
                seconds = min(SLICE_SECONDS, self.deadline - now)
                size = max(min(int(size * seconds / (now - started + 1e-9)), 4 * size), 1)

    def _glimpse(self, due: bool) -> Result:
        """Build a result for the callback. The assessment counts only if it was `due` anyway."""
        counts = self.problem.counts
        before = counts.copy()
        self.latest = self.problem.assess()
        if (counts != before).any():  # else the point is that of an earlier glimpse
            self._unbilled = counts - before
        counts[:] = before
        if due:
            counts += self._unbilled
            self._unbilled = 0.0
        return self.result()

    def _report(self) -> None:
        check_wanted()
        if self.bar is not None and self.bar.due():
            self.bar.update(
                self.n_iter, shortfall(self.latest, self.settings) if self.n_iter else ""
            )

    def _counts(self) -> Array:
        counts = self.problem.counts
        if self._meter is None:
            return counts
        return np.concatenate([self._meter.report(self._mark), counts[counting.PROX :]])

    def fields(self) -> dict[str, Any]:
        """Return those fields of a result that do not depend on the kind of problem."""
        return {
            "objective": float(self.latest.objective),
            "gap": None if self.latest.gap is None else float(self.latest.gap),
            "converged": self.status is Status.converged,
            "status": self.status,
            "n_iter": self.n_iter,
            "counts": counted(self._counts()),
            "history": history_of(self.history) if self.settings.history else None,
        }

    def result(self) -> Result:
        """Build the result for the point last assessed."""
        fields, counts = self.fields(), self.problem.counts.copy()
        result = self.problem.result(**fields)
        self.problem.counts[:] = counts
        self.recount(result.counts)
        return result

    def recount(self, counts: Fields[float]) -> None:
        """Add to a result's counts the calls to a user's operator that building it has made."""
        if self._meter:
            counts["matvec"], counts["rmatvec"] = self._meter.report(self._mark).tolist()
