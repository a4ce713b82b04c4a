"""The one regression loop, which a single solve, a path, a fold and a batch's target all run.

    while some lam has no certificate:
        choose the working set for the next few lams            growth.py
        update the curvature                                    curvature.py
        step through those lams, under the envelope's tests     steps.py, sweep.py
        certify them on all columns                             certificate.py

One turn is a *round*. A single solve is a path of one lam.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import numpy as np

from .._base.jit import Array
from .._methods.state import GAMMA, STALLED
from .._run.result import Status
from .._run.run import FIRST_SLICE, SLICE_SECONDS, asked_of_loop
from .._run.settings import Settings
from . import costs
from .certificate import Certificate, Certified, Points
from .curvature import Curvature, Outlook
from .growth import Growth, first_working_set
from .ledger import Ledger, Solution
from .model import Start
from .problem import Problem
from .steps import Named, Steps, Sweep
from .sweep import ENOUGH, LIMIT, N_ITER, REDUCTION, TOL, new_table


class Needs(NamedTuple):
    """Dual points, and the variables whose products with them are wanted; None for all."""

    thetas: Array
    wanted: Array | None


class Engine:
    """Solves a problem for falling lams. `lams` has a row (lam, l2) for each point.

    `uses` is how many engines share the problem's columns.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        lams: Array,
        start: Start | None,
        started: float,
        uses: int = 1,
    ) -> None:
        self.problem, self.model, self.settings, self.lams = problem, problem.model, settings, lams
        self.variables, whole = first_working_set(problem, settings, lams, start, uses)
        self.ledger = Ledger(self.variables, settings, lams, started + settings.max_time)
        counts = self.ledger.counts
        self.curvature = Curvature(self.variables, settings, counts, len(lams) > 1, whole)
        self.certificate = Certificate(self.variables, counts, settings.threads, settings.tol)
        self.growth = Growth(self.curvature, self.certificate.screen)
        self.steps: Steps = (Sweep if settings.method == "auto" else Named)(self.curvature)
        self._tightness = np.ones(len(lams))  # what each point's steps are asked for, over tol
        self._all_passed, self._version = False, 0

    def solve(self) -> list[Solution]:
        """Run every point to its end."""
        while self.ledger.pending:
            self.advance()
            self.certify()
        return self.ledger.solutions

    def advance(self) -> Needs | None:
        """Take a round's steps. Return the products that certifying them needs, if any."""
        certificate, stopped = self.certificate, self.ledger.must_stop()
        self._round = self._next_points()
        lams = self.lams[self._round]
        reduction = self.growth.choose(lams, stopped)
        self._table = self._ask(lams, reduction, stopped)
        # Such a round was not meant to pass, so its failure calls for nothing.
        self._rough = self.settings.method == "auto" and len(self.lams) == 1 and reduction != 0
        self.steps.start(self._table, self._outlook(reduction), self._all_passed)
        self._step()
        self._points, self._certified = self.steps.points(), None
        if self.curvature.anchor is not None and self.model.penalises(*lams[0]):
            gram = self.curvature.gram.matrix, self.curvature.anchor
            self._certified = certificate.from_gram(self._points, *gram, self.settings.tol)
        if self._certified is not None:
            return None
        self._measured = certificate.measure(self._points)
        self._needs = Needs(self._measured.thetas, certificate.wanted(self._measured))
        return self._needs

    def certify(self, given: Array | None = None) -> None:
        """Certify the round's points, and end those that can. Aᵀθ on all columns may be given."""
        certificate, certified, ledger = self.certificate, self._certified, self.ledger
        if certified is None:
            products = certificate.screen.correlate(*self._needs, given)
            certified = certificate.certify(self._measured, products)
        if self.model.box_only and not self.steps.cut_short:
            certified = certificate.repair(certified, self.settings.tol)
        points = self._round[: len(certified.assessments)]
        better = ledger.hear(points, self._table, certified)
        running = (p for p, i in enumerate(points) if ledger.judges[i].status is Status.running)
        n_passed = next(running, len(points))
        stuck = n_passed < len(points) and not better[n_passed]
        if n_passed:
            certificate.relax()
        if n_passed < len(points) and not (self.steps.cut_short or (self._rough and not stuck)):
            violated = certified.outside is not None and certified.outside[n_passed] > 0
            self._try_harder(points[n_passed], violated, stuck)
        ledger.close(points, certified)
        if ledger.pending:
            self._all_passed = n_passed == len(points)
            self.growth.learn(certified, n_passed, stuck, self.steps.work)
            self._move_to(certified, min(n_passed, len(points) - 1))

    def _next_points(self) -> list[int]:
        """Return the points of the next round."""
        model, settings, pending = self.model, self.settings, self.ledger.pending
        alone = settings.callback or settings.method != "auto" or not model.design.has_columns
        if alone or len(pending) == 1 or not model.penalises(*self.lams[pending[0]]):
            return pending[:1]
        return pending[:1] + [i for i in pending[1 : self.growth.length()] if self.lams[i, 0]]

    def _outlook(self, reduction: float | None) -> Outlook:
        i = self._round[0]
        judge, tol = self.ledger.judges[i], max(self.settings.tol, 1e-12)
        error = self.growth.violation  # even a loose gap needs the dual norms to come down to lam
        if judge.heard:
            error = judge.latest.error / (judge.latest.scale + 1e-300)
        digits = math.log10(error / tol) if 10 * tol < error < math.inf else 1.0
        settled = (reduction or 0.0) <= costs.SETTLED
        return Outlook(len(self.ledger.pending), digits, settled, bool(self.lams[i, 1]))

    def _ask(self, lams: Array, reduction: float | None, stopped: bool) -> Array:
        """Say what is asked of each point's steps.

        `reduction` is the fall in ‖R‖ after which more units should enter; None for all the way.
        """
        settings, judges, table = self.settings, self.ledger.judges, new_table(lams)
        table[:, TOL] = costs.AIM * settings.tol * self._tightness[self._round]
        if not stopped:
            table[:, LIMIT] = [settings.max_iter - judges[i].n_iter for i in self._round]
        first, judge = table[0], judges[self._round[0]]
        if not self.model.penalises(*lams[0]):
            scale = self.problem.steepness
            scale = judge.latest.scale if judge.heard and not self.model.box_only else scale
            first[TOL], first[ENOUGH] = 0.0, first[TOL] * scale
            if self.model.box_only:  # its gap is of first order in ‖R‖, and needs the right face
                first[ENOUGH], first[REDUCTION] = 1e-6 * first[ENOUGH], reduction or 0.0
        elif reduction is None:
            first[TOL] *= 1e-9
        elif len(self.lams) == 1:
            first[REDUCTION] = reduction
        if settings.method != "auto":
            # These test only ‖R‖, from an assessed start. A slow one should not overshoot by much.
            now = judge.latest
            asked = asked_of_loop(settings.tol * now.scale / now.error if now.error else 0.0)
            first[REDUCTION] = asked if settings.working_set else max(asked, 0.1)
            first[LIMIT] *= judge.heard
        return table

    def _step(self) -> None:
        """Run the steps in slices, between which the limits and Ctrl-C are looked at."""
        settings, steps, table, ledger = self.settings, self.steps, self._table, self.ledger
        stepwise = settings.history or bool(settings.callback and not settings.working_set)
        size = 1 if stepwise else max(int(FIRST_SLICE / (10 * steps.step_time + 1e3)), 1)
        while True:
            started, before = time.perf_counter(), stepwise and table[:, N_ITER].sum()
            if steps.run(size):
                return
            if stepwise and table[:, N_ITER].sum() > before:
                self._watch()
            now = time.perf_counter()
            if ledger.must_stop():
                table[:, LIMIT] = 0
            elif not stepwise:
                seconds = min(SLICE_SECONDS, ledger.deadline - now)
                size = max(min(int(size * seconds / (now - started + 1e-9)), 4 * size, 10**6), 1)
            ledger.tick(table)

    def _watch(self) -> None:
        """Add an iteration to its point's history, and show it to the callback."""
        certificate, ledger, state = self.certificate, self.ledger, self.steps.state
        i = self._round[self.steps.position]
        if self.settings.history:
            ledger.note(i, state)
        if self.settings.callback and not self.settings.working_set:
            counts = ledger.counts.copy()
            point = Points(self.lams[i : i + 1], state.solution[None].copy(), state.scalars[GAMMA])
            measured = certificate.measure(point)
            seen = certificate.certify(
                measured, certificate.screen.correlate(measured.thetas, None)
            )
            ledger.counts[:] = counts  # watching changes nothing
            ledger.show(i, seen, int(self._table[0, N_ITER]))

    def _try_harder(self, i: int, violated: bool, stuck: bool) -> None:
        """Decide what the first point that did not pass needs, or that nothing can help it."""
        judge, curvature, changed = self.ledger.judges[i], self.curvature, False
        if violated and self.variables.version != self._version:
            self._version = self.variables.version
            return  # units are still entering
        if stuck or not violated:
            now = judge.latest
            short = self.settings.tol * now.scale / now.error if now.error > 0 else 1.0
            self._tightness[i] *= min(0.3, max(short, 1e-3))
            stalled = judge.reason == STALLED and not violated
            if curvature.anchor is not None:
                curvature.anchor, changed = None, True
            elif self.settings.method != "auto":
                changed = stalled and self.certificate.tighten()
            # Steps on a Gram matrix stall far from its anchor, and the next round moves that.
            elif stuck or (stalled and not curvature.gram_is_f) or self._tightness[i] < 1e-4:
                changed = curvature.sharpen() or self.certificate.tighten()
                changed = changed or (stuck and curvature.distrust_gram())
        judge.strike(changed or not stuck)

    def _move_to(self, certified: Certified, p: int) -> None:
        """Start the next round from one of this round's points."""
        variables, measured, points = self.variables, certified.measured, self._points
        lam, (latest, earlier) = points.lams.item(p, 0), variables.lams
        if p:
            variables.earlier[:], earlier = points.U[p - 1], points.lams.item(p - 1, 0)
        elif lam != latest:
            variables.earlier[:], earlier = variables.u, latest
        variables.u[:], variables.lams = points.U[p], (lam, earlier)
        variables.level = measured.levels.item(p)
        if not measured.Z.size and points.gradients is not None:
            variables.grad[:] = points.gradients[p]
        elif self.curvature.quadratic:  # a Gram matrix is anchored at the measured gradient
            gradient, variables.slope = self.certificate.gradient(measured, certified.products, p)
            variables.grad[:], self.curvature.anchor = gradient, None
