"""Lasso, logistic and group lasso as a problem for a run, on a working set or on all columns."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.counts import NAMES, RMATVEC
from .._base.jit import Array
from .._methods.select import Loop
from .._methods.state import ENOUGH, GAMMA, REDUCTION, TIGHT
from .._methods.sweep import enough, extrapolate
from .._run.fitted import explained
from .._run.result import Result
from .._run.run import Assessment, Run, asked_of_loop
from .._run.settings import Settings
from .gram_audit import GramAudit
from .growth import LEAST_ROOM, regroup
from .origin import Origin
from .screen import NO_CANDIDATES, Screen
from .storage import Storage
from .subproblem import Subproblems
from .working_set import WorkingSet


class Start(NamedTuple):
    """A warm start. Without an intercept, the best constant for x = 0 is taken."""

    x: Array
    intercept: float | None


class Regression:
    """The current point, and everything that carries over from one round or lam to the next."""

    def __init__(self, origin: Origin, settings: Settings, start: Start | None = None) -> None:
        self.origin, self.settings = origin, settings
        self.model = model = origin.model
        self.counts = np.zeros(len(NAMES))
        self.counts[RMATVEC] = 1
        self.meter = model.design.meter
        self.in_rounds = settings.working_set
        self.screen = Screen(model, origin.survey, self.counts, settings.threads)
        self.variables = variables = WorkingSet(model, origin.survey, settings.rescale)
        variables.add(model.unpenalised())  # these come first, and never leave
        self.audit = GramAudit(origin, variables, self.screen)
        # Rounding would part collinear columns, and with no penalty a fit would exploit that.
        may_round = settings.tuned and self.audit.unpenalised.independent(model.sample_weight)
        self.storage = Storage(variables, settings, self.counts, may_round)
        self.subproblems = Subproblems(self.storage)
        if not self.in_rounds:
            n = model.design.shape[1]
            checks.require_memory(f"a loop on all {n} columns", 400.0 * n, "use method='auto'")
            variables.add(variables.others())
        if start is not None:
            self._move_to(start)
        elif model.fit_intercept:
            variables.move_to(np.zeros(variables.cols.size), origin.intercept)
        self._cold = start is None
        self._doubt_start = start is not None and settings.method == "auto"
        self._loop: Loop | None = None
        self._before: Array | None = None  # where the last loop started
        self._objective, self._error, self._last_error = origin.f, math.inf, math.inf
        self._slow = 0  # rounds in a row that had no violator, and yet gained little
        self.lam = self._last_lam = math.nan

    def _move_to(self, start: Start) -> None:
        model, variables = self.model, self.variables
        x = np.maximum(start.x, 0) if model.positive else start.x
        if self.in_rounds:
            units = np.flatnonzero(model.per_unit(np.abs(x)))
            weight = model.weights(units)
            variables.add(units[(weight > 0) & (weight < np.inf)])
        intercept = self.origin.intercept if start.intercept is None else start.intercept
        variables.move_to(x[variables.cols], intercept)
        self.audit.moved = True

    def begin(
        self, lam: float, l2: float, started: float, interrupted: bool = False, passes: float = 0.0
    ) -> Run:
        """Return a run for this penalty, which may have iterated already."""
        run = Run(self, self.settings, started)
        run.interrupted = interrupted
        if self.aim(lam, l2, passes):
            run.head_start()
        return run

    def aim(self, lam: float, l2: float, passes: float = 0.0) -> bool:
        """Set the penalty. Return whether a run should iterate before it first assesses.

        `passes` is how many times the rest of a path would read A.
        """
        self._collect()
        variables, weight = self.variables, self.model.penalty_weight
        self._bare = (lam == 0 and l2 == 0) or (
            weight is not None and not ((weight > 0) & (weight < np.inf)).any()
        )
        older, old = self._last_lam, self.lam
        self._last_lam, self.lam, self.l2 = old, lam, l2
        self._loop, self._before, self._ahead, self._last_error = None, None, False, math.inf
        at_once = self._cold and self._is_tiny()
        if self._bare or at_once:
            variables.add(variables.others())
            self.audit.outside = NO_CANDIDATES  # those of the last lam are inside now
        elif lam < old and self.in_rounds:
            self.storage.long_run = True
            extrapolate(variables.u, variables.earlier, (older, old, lam), variables.start)
            # Zero may still be the solution, and then it has to stay exactly zero.
            free = variables.first + self.audit.n_free
            self._ahead = not self.audit.moved and bool(np.count_nonzero(variables.u[free:]))
            if self._ahead and not self.audit.n_free and self.storage.takes_all(passes):
                self._take_all()
        self._g = variables.penalty(lam, l2)
        if self._doubt_start:
            self._drop_bad_start()
        return self._ahead or at_once

    def _take_all(self) -> None:
        """Put every column into one Gram matrix, and certify the rest of the path by that."""
        variables, audit = self.variables, self.audit
        variables.add(variables.others())
        audit.outside, self.subproblems.built_for = NO_CANDIDATES, None
        audit.rely_on(self.storage.whole_gram(audit.loss.slope), self.settings.tol)
        audit.check(self.lam)

    def _drop_bad_start(self) -> None:
        """Go back to zero from a warm start that is worse: it can take far longer than none."""
        variables, audit, self._doubt_start = self.variables, self.audit, False
        with np.errstate(all="ignore"):
            audit.dual_point()
        if not audit.f + self._g.value(variables.u) <= self.origin.f:
            variables.move_to(np.zeros(variables.cols.size), self.origin.intercept)
            audit.moved = True

    def _is_tiny(self) -> bool:
        """Say whether choosing columns would cost more than it saves, and zero will not do."""
        model = self.model
        m, n = model.design.shape
        if n > LEAST_ROOM or m * n > 50_000 or model.penalty_weight is not None or model.positive:
            return False
        return self.in_rounds and np.abs(self.origin.survey.correlation).max() > 2 * self.lam

    def _collect(self) -> None:
        if self._loop is not None:
            solution, u = self._loop.state.solution, self.variables.u
            if solution.tobytes() != u.tobytes():
                u[:], self.audit.moved = solution, True

    def _gamma(self) -> float:
        loop = self.subproblems.loop
        return 1.0 if loop is None else float(loop.state.scalars[GAMMA])

    def dual_point(self) -> Array:
        """Return the dual point that the next assessment will use."""
        self._collect()
        return self.audit.dual_point()

    def assess(self) -> Assessment:
        self._collect()
        self.audit.check(self.lam)
        self._ahead = False
        if self._bare:
            now = self.audit.stationarity(self._g, self._gamma())
        else:
            now = self.audit.gap(self._g, self.lam, self.l2)
        if self._before is not None and not now.objective <= 2 * self._objective + now.zero:
            # The loop followed the rounding in its copy of the problem. This round gains nothing,
            # so the next is more exact.
            self.variables.u[:], self.audit.moved = self._before, True
            self._loop = self._before = None
            return self.assess()
        self._objective, self._error = now.objective, now.error / now.scale if now.scale else 0.0
        return now

    def prepare(self, reduction: float, stuck: bool) -> tuple[Loop, bool]:
        subproblems, storage = self.subproblems, self.storage
        variables, audit = self.variables, self.audit
        reduction, target, start = asked_of_loop(reduction), 0.0, variables.u
        self._slow = self._slow + 1 if self._error > 0.7 * self._last_error else 0
        self._slow *= not (audit.outside.violators or self._ahead)
        self._last_error, changed = self._error, False
        if stuck or self._slow > 1:
            audit.return_to_data(self.lam)
            self._slow, changed = 0, storage.sharpen(self._error > 1e-11)
            if changed:
                subproblems.built_for = None
        if not self.in_rounds:
            reduction = max(reduction, 0.1)  # a slow method should not overshoot by much
        elif self._cold and audit.n_free and not self._bare:
            # Fitted alone and fully, they leave the others exactly zero at lambda_max.
            reduction, self._loop = TIGHT, None
        else:
            first, before = subproblems.loop is None, variables.index
            if storage.anchors and not first:  # else the gather fills it in
                variables.grad[:] = audit.gradient()
            entering = regroup(storage, audit.outside, audit.c, self.lam, not stuck, self._ahead)
            if variables.index is not before:
                self._g = variables.penalty(self.lam, self.l2)
            start, self._loop = variables.start if self._ahead else variables.u, None
            if not self._bare and (self._ahead or entering or first):
                # While many units are yet to enter, an accurate solve would be wasted.
                settled = self._ahead or variables.units.size == self.screen.n_included
                loose = min(0.3 * entering, 0.1 if storage.large else 0.015)
                reduction, target = TIGHT if settled else max(loose, TIGHT), self._enough()
        self._before = variables.u.copy() if self.settings.tuned else None
        self._cold = self._ahead = False
        if self._loop is None:
            self._loop = subproblems.build(self._g, start, audit.f, audit.loss)
        scalars = self._loop.state.scalars
        scalars[REDUCTION], scalars[ENOUGH] = reduction, target
        return self._loop, changed

    def _enough(self) -> float:
        variables, u = self.variables, self.variables.u[self.variables.first :]
        threshold = self.lam * variables.scale.dot(variables.weight) / max(u.size, 1)
        return enough(self.settings.tol, self._objective, u, threshold)

    def solution(self) -> tuple[Array, Array, float, float]:
        """Return the non-zero columns, their coefficients, the intercept and ‖R‖."""
        self.audit.check(self.lam)
        point = self.audit.point or self.variables.point()
        return *point, self.audit.residual(self._g, self._gamma(), self.lam)

    def result(self, **fields: Any) -> Result:
        cols, values, intercept, residual = self.solution()
        x = np.zeros(self.model.design.shape[1])
        x[cols] = values
        fields |= {
            "_fitted": self.model.fitted,
            "_explained": explained(self.audit.f, self.origin.f),
        }
        return Result(x=x, intercept=intercept, residual=residual, **fields)
