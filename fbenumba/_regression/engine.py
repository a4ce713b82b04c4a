"""Running the compiled core on a problem, from Python."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from .._base.jit import Array
from .._base.nesting import check_wanted
from .._base.team import Workplace
from .._core import problem as core
from .._core.reweighting.refit import refit
from .._core.round import Run
from .._methods.state import Rule
from .._run.run import Assessment, complaint, many_complaints
from .._run.settings import Settings
from .._run.solutions import OUTCOME, STATUS, Solutions
from .._run.verdict import CALLBACK, CONVERGED
from .model import Model, Start
from .problem import Problem
from .services import Services, Watch

# The work between two looks at Ctrl-C and the progress bar, in nanoseconds; or at a time limit.
TICK, TIMED_TICK = 1e7, 1e5
_LOOPS = {"auto": core.AUTO, "newton": core.NEWTON, "fista": core.ACCELERATE}
_NOTHING = np.empty(0)


def request(settings: Settings, model: Model) -> core.Request:
    """Return the run keywords as the core takes them."""
    watched, design = settings.callback is not None, model.design
    return _request(
        settings.tol,
        min(settings.max_iter, 2**62),
        settings.method,
        settings.rule(),
        settings.gamma or 0.0,
        settings.working_set,
        settings.rescale,
        settings.threads,
        watched or settings.method != "auto" or not design.has_columns,
        settings.history or (watched and not settings.working_set),
        watched or design.meter is not None,
        TICK if settings.max_time == math.inf else TIMED_TICK,
    )


@functools.lru_cache(32)  # a loop of small calls asks for the same one again and again
def _request(*values: float | str | Rule) -> core.Request:
    made = core.Request()
    made.tol, made.max_iter, method, made.rule, made.gamma, *others = values  # type: ignore[assignment]
    made.working_set, made.rescale, made.threads, made.single_rounds, *others = others  # type: ignore[assignment]
    made.stepwise, made.roundwise, made.tick_time = others  # type: ignore[assignment]
    classical = core.CLASSICAL if "classical" in str(method) else core.DESCEND
    made.method = _LOOPS.get(str(method), classical)
    made.tuned = method == "auto" and made.rescale and made.working_set
    return made


class Engine:
    """Solves a problem for falling lams, as a context. `lams` has a row (lam, l2) for each point.

    `uses` is how many engines share the problem's columns. `report` hears now and then of the
    points that have ended, and of the iterations so far.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        lams: Array,
        start: Start | None,
        started: float,
        uses: float = 1,
        report: Callable[[int, int], object] | None = None,
    ) -> None:
        check_wanted()
        self.model = model = problem.model
        self.table, self._intercepts = np.zeros(len(lams), OUTCOME), np.zeros((len(lams), model.K))
        self.table["lam"], self.table["l2"] = lams[:, 0], lams[:, 1]
        self.watch = Watch(model, settings, started, self.table, self._intercepts, report)
        self._problem, self._run = problem.compiled(settings, lams, uses), Run()
        self._request, self._place = request(settings, model), Workplace()
        self.services = Services(problem, self._problem, self.watch, self._run)
        self._host = core.Host.of(self.services)
        self._start = _NOTHING, _NOTHING
        if start is not None:
            x, intercept = model.from_origin(start)
            intercept = problem.intercept if intercept is None else intercept
            self._start = np.ascontiguousarray(x), np.zeros(model.K) + intercept

    def __enter__(self) -> Self:
        place, table = self._place, self.watch.records
        problem = self._problem, self._request, self._host
        self._run.begin(place.arena, id(place), *problem, table, self._intercepts, *self._start)
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        self._place.__exit__(kind)

    @property
    def ended(self) -> int:
        """How many of the first points have ended."""
        return int(self._run.solver.first)

    def solve(self, until: int | None = None, crowd: int = 0) -> Solutions:
        """Go on until so many points have ended, or all. Return every point, as the core has it.

        A `crowd` other than 0 also ends it soon after a point with so many penalised non-zeros.
        """
        relaxed = self.model.shrinkage is not None and self.model.shrinkage.relax < 1
        first, until = self.ended if relaxed else 0, len(self.table) if until is None else until
        used = self._run.solve(until, crowd, self.watch.stop())
        if relaxed:
            refit(self._run.solver, first)
            used = self._run.solver.outcomes.used
        cols, values = np.empty(used, np.int64), np.empty(used)
        self._run.fetch(cols, values)
        return self.watch.solutions(cols, values)

    def dual_point(self) -> Array:
        """Return the slope at the last point, made orthogonal to the unpenalised columns."""
        theta = np.empty(self._problem.z.size)
        self._run.dual_point(theta)
        return theta


def solve_points(
    problem: Problem,
    settings: Settings,
    lams: Array,
    start: Start | None,
    started: float,
    uses: int = 1,
    report: Callable[[int, int], object] | None = None,
) -> Solutions:
    """Run an engine to its end."""
    with Engine(problem, settings, lams, start, started, uses, report) as engine:
        return engine.watch.restored(engine.solve())


def assessment(table: Array, i: int) -> Assessment:
    """Return what the stopping test last saw of a point."""
    objective, gap, error, scale, zero = (
        table[name].item(i) for name in ("objective", "gap", "error", "scale", "zero")
    )
    return Assessment(objective, None if math.isnan(gap) else gap, error, scale, zero)


def complaint_of(solutions: Solutions, i: int, settings: Settings) -> str | None:
    """Return the text of a warning, if the way in which a point ended calls for one."""
    status = STATUS[solutions.table["status"][i]]
    return (
        None
        if status == "converged"
        else complaint(status, assessment(solutions.table, i), settings)
    )


def shortfalls(
    solutions: Solutions, settings: Settings, label: Callable[[int], str], things: str
) -> str | None:
    """Return one warning for many points: how many fell short, and why the first did."""
    failed = np.flatnonzero(~np.isin(solutions.table["status"], (CONVERGED, CALLBACK)))
    if not failed.size:
        return None
    first = int(failed[0])
    return many_complaints(
        failed.size, len(solutions), things, label(first), complaint_of(solutions, first, settings)
    )
