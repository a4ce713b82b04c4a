"""What the compiled core asks of Python: the limits, the user's callback, and rare remedies."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.counts import PROX
from .._base.jit import INTERPRETED, Array
from .._base.nesting import check_wanted
from .._core import problem as core
from .._core.round import glimpse
from .._methods.direction import Direction
from .._methods.select import first_order_direction
from .._methods.state import State
from .._run.result import Result
from .._run.run import history_of
from .._run.settings import Settings
from .._run.solutions import Solution, Solutions
from .._run.verdict import CALLBACK, MAX_TIME, RUNNING
from ..losses._interfaces import Loss
from .least_norm import least_norm_rows
from .model import Model, Origin
from .problem import Problem
from .projection import Projection

MOST_TIGHTENED = 2**26  # entries of the columns on which a dual point is solved for


def spelt_out(model: Model, solution: Solution, lam: float) -> Result:
    """Return a solution as a result."""
    x = np.zeros(model.n_variables)
    x[solution.cols] = solution.values
    shaped = x if model.family.K is None else x.reshape(-1, model.K)
    return Result(x=shaped, lam=lam, _fitted=model.fitted, **solution.fields)


class Watch:
    """Follows the points of a table as the core solves them, and says when they must stop."""

    interrupted = False

    def __init__(
        self,
        model: Model,
        settings: Settings,
        started: float,
        table: Array,
        intercepts: Array,
        report: Callable[[int, int], object] | None,
    ) -> None:
        self.model, self.settings, self.report = model, settings, report
        self.deadline, self.table, self.intercepts = started + settings.max_time, table, intercepts
        self.records = table.view(np.recarray) if INTERPRETED else table
        self.meter = model.design.meter
        self.origins: dict[int, Origin] = {}  # of a batch's targets
        self._histories: dict[int, list[list[float]]] = {}
        if self.meter:  # a user's operator's real calls take the place of the counts of products
            self._mark, self._calls = self.meter.mark(), np.zeros((len(table), PROX))

    def leave_calls(self) -> None:
        """Leave the calls to a user's operator for the next run to count."""
        self.meter = None

    def stop(self) -> int:
        """Return RUNNING, or the status of the points that may take no more steps."""
        if self.interrupted:
            return CALLBACK
        return MAX_TIME if time.perf_counter() >= self.deadline else RUNNING

    def iterated(self, solver: Any, point: int, state: State) -> None:
        """Add an iteration to a point's history, and show it to the callback."""
        counts = self.table["counts"][point] + state.counts
        if self.meter:
            counts[:PROX] = self._calls[point] + self.meter.report(self._mark)
        if self.settings.history:
            row = [state.objective, state.x.norm, state.gamma, *counts]
            self._histories.setdefault(point, []).append(row)
        if self.settings.callback and not self.settings.working_set:
            glimpse(solver, point, state)
            self._call_back(solver, point, counts, solver.clock.iterations - solver.charged)

    def judged(self, solver: Any, point: int) -> None:
        """Count an operator's calls, and show a round's point to the callback."""
        if self.meter:
            self._calls[point] += self.meter.report(self._mark)
            self._mark, self.table["counts"][point, :PROX] = self.meter.mark(), self._calls[point]
        if self.settings.callback and self.settings.working_set and self.table["n_iter"][point]:
            self._call_back(solver, point, self.table["counts"][point], 0)

    def _call_back(self, solver: Any, point: int, counts: Array, iterations: int) -> None:
        assert self.settings.callback is not None
        now = self.solutions(solver.outcomes.cols, solver.outcomes.values, slice(point, point + 1))
        now = self.restored(now, point)[np.arange(1)]  # a copy
        now.table["counts"], now.table["n_iter"] = counts, now.table["n_iter"] + iterations
        lam = self.table["lam"].item(point)
        self.interrupted |= bool(self.settings.callback(spelt_out(self.model, now[0], lam)))

    def solutions(self, cols: Array, values: Array, part: slice = slice(None)) -> Solutions:
        """Return some of the points, as the core has them."""
        intercepts, histories = self.intercepts[part], None
        if self.settings.history:
            points = range(len(self.table))[part]
            histories = [history_of(self._histories.get(i, [])) for i in points]
        intercepts = intercepts[:, 0] if self.model.family.K is None else intercepts
        return Solutions(self.table[part], intercepts, cols, values, histories)

    def restored(self, found: Solutions, first: int = 0) -> Solutions:
        """Return the points from `first` on as the user knows them, whatever was taken out of b."""
        if self.model.origin is None and self.model.basis is None and not self.origins:
            return found
        origins = [self.origins.get(first + i, self.model.origin) for i in range(len(found))]
        return _moved_back(self.model, found[np.arange(len(found))], origins)


def _moved_back(model: Model, found: Solutions, origins: list[Origin | None]) -> Solutions:
    """Put each solution in the user's basis, and add the point from which it was measured."""
    table, starts = found.table, [0]
    cols, values = [found.cols[:0]], [found.values[:0]]
    for i, origin in enumerate(origins):
        own = slice(table["start"][i], table["start"][i] + table["size"][i])
        cols.append(found.cols[own])
        values.append(found.values[own])
        if model.basis is not None:
            x = np.zeros(model.n_variables)
            x[cols[-1]] = values[-1]
            model.basis.to_user(x.reshape(-1, model.K), found.intercepts.reshape(-1, model.K)[i])
            cols[-1], values[-1] = np.flatnonzero(x), x[x != 0]
        if origin is not None:
            found.intercepts[i] += origin.intercept.reshape(found.intercepts.shape[1:])
        if origin is not None and origin.x.any():
            x = origin.x.copy()
            x[cols[-1]] += values[-1]
            cols[-1], values[-1] = np.flatnonzero(x), x[x != 0]
        starts.append(starts[-1] + cols[-1].size)
    table["start"], table["size"] = starts[:-1], np.diff(starts)
    found.cols, found.values = np.concatenate(cols), np.concatenate(values)
    return found


class Services:
    """The `Host` of one solver, which is ``owner.solver`` once it has begun."""

    _projection: Projection | None = None

    def __init__(self, problem: Problem, compiled: core.Problem, watch: Watch, owner: Any) -> None:
        self.model, self.compiled, self.watch, self._owner = problem.model, compiled, watch, owner
        self._losses: list[Loss] = []  # the core holds their addresses

    def tick(self, ended: int, iterations: int) -> int:
        check_wanted()
        if self.watch.report is not None:
            self.watch.report(ended, iterations)
        return self.watch.stop()

    def new_loss(self, on_rows: bool) -> Loss:
        rows = self.compiled.rows
        self._losses.append(Loss.of(self.model.new_loss(rows if on_rows and rows.size else None)))
        return self._losses[-1]

    def new_direction(self, k: int) -> Direction:
        settings = self.watch.settings
        self._direction = Direction.of(
            first_order_direction(settings.method, k, settings.options.memory)
        )
        return self._direction

    def iterated(self, point: int, state: State) -> int:
        check_wanted()
        self.watch.iterated(self._owner.solver, point, state)
        return self.watch.stop()

    def judged(self, point: int) -> int:
        check_wanted()
        self.watch.judged(self._owner.solver, point)
        return self.watch.stop()

    def least_norm(self, U: Array, lam: float, l2: float) -> None:
        least_norm_rows(self.model, self._owner.solver.variables, U, lam, l2)

    def project(self, theta: Array, u: Array, side: Array, slope: Array, face: bool) -> int:
        model, variables = self.model, self._owner.solver.variables
        first, variable = variables.first, variables.variable
        chosen = np.arange(first, variables.n_free)
        if model.box_only and model.bounds is not None:  # those that lack a bound on either side
            chosen = first + np.flatnonzero(np.isinf(model.bounds[:, variable[first:]]).any(axis=0))
        if face and np.count_nonzero(side) * theta.size <= MOST_TIGHTENED:
            chosen = np.union1d(chosen, first + np.flatnonzero(side[first:]))
        chosen = chosen[variables.energy[chosen] > 0]  # a constant's product is zero already
        cols, place = np.unique(variables.column[chosen], return_inverse=True)
        if self._projection is None or not np.array_equal(self._projection.cols, cols):
            self._projection = Projection(model.design, cols, bool(first), model.sample_weight)
        tied, sign, target = np.zeros((3, model.K, cols.size))
        where = variables.output[chosen], place
        tied[where] = np.abs(side[chosen])
        target[where] = -tied[where] * slope[chosen] / variables.scale[chosen]
        if model.bounds is not None:  # at a bound, the product must not pull away from it
            lower, upper = model.bounds[:, variable[chosen]]
            at_lower = (u[chosen] < 0) | ((u[chosen] == 0) & (lower == 0))
            sign[where] = np.where(at_lower, 1.0, -1.0) * (lower < upper)
        goal = target if target.any() else None
        theta[:] = self._projection(self.compiled.loss.term, theta, tied > 0, sign, goal)
        return int(cols.size)
