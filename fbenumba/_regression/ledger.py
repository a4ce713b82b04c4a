"""The record of an engine's points: their work, their verdicts and their solutions."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import NAMES, PROX, RMATVEC
from .._base.jit import Array
from .._base.nesting import check_wanted
from .._methods.state import GAMMA, NORM, OBJECTIVE, State
from .._run.fitted import explained
from .._run.result import Result, Status
from .._run.run import Judge
from .._run.settings import Settings
from .certificate import Certified, Measured
from .sweep import COUNTS, N_ITER, REASON
from .working_set import WorkingSet


class Solution(NamedTuple):
    """A `Result` with x in sparse form: `cols` index x flattened in C order.

    `fields` holds all its other fields but ``_fitted``.
    """

    cols: Array
    values: Array
    fields: dict[str, Any]


class Ledger:
    """Point i has ``judges[i]``, and ``solutions[i]`` once it is no longer `pending`.

    Attributes
    ----------
    counts
        The work that no point has been charged with yet.
    observe
        If set, is called with the points that end in a round, their places in it, and its record.
    report
        If set, is called now and then with the points that have ended and the iterations so far.
    """

    observe: Callable[[list[int], list[int], Measured], object] | None = None
    report: Callable[[int, int], object] | None = None
    interrupted = False

    def __init__(
        self, variables: WorkingSet, settings: Settings, lams: Array, deadline: float
    ) -> None:
        self.variables, self.settings, self.deadline = variables, settings, deadline
        self._lams, size = lams, len(lams)
        self.judges = [Judge(settings, deadline) for _ in range(size)]
        self.solutions: list[Any] = [None] * size
        self.pending, self._iterations = list(range(size)), 0
        self.counts, self._spent = np.zeros(len(NAMES)), np.zeros((size, len(NAMES)))
        self.counts[RMATVEC] = 1  # the first pass
        self.meter = variables.model.design.meter
        self._mark = self.meter.mark() if self.meter else self.counts

    def must_stop(self) -> bool:
        """Say whether the points that remain may take no more steps."""
        return self.interrupted or time.perf_counter() >= self.deadline

    def tick(self, table: Array | None = None) -> None:
        """Report progress, and end a job that is no longer wanted."""
        check_wanted()
        if self.report is not None:
            running = 0 if table is None else int(table[:, N_ITER].sum())
            self.report(len(self.judges) - len(self.pending), self._iterations + running)

    def note(self, i: int, state: State) -> None:
        """Add an iteration to a point's history."""
        s, counts = state.scalars, self._counted(self._spent[i] + self.counts)
        self.judges[i].history.append([s[OBJECTIVE], state.x.at[NORM], s[GAMMA], *counts])

    def show(self, i: int, seen: Certified, iterations: int) -> None:
        """Show the callback a point in the middle of its round."""
        judge = self.judges[i].glimpse(seen.assessments[0], iterations)
        self._call_back(self._solution(i, judge, seen, 0, self._spent[i] + self.counts))

    def hear(self, points: list[int], table: Array, certified: Certified) -> list[bool]:
        """Judge a round's points, and say of each whether it is better than before."""
        self._spent[points] += table[: len(points), COUNTS:] + self.counts / len(points)
        self.counts[:], better = 0.0, []
        outcomes = table[:, N_ITER : REASON + 1].astype(int).tolist()
        for i, now, (n_iter, reason) in zip(points, certified.assessments, outcomes, strict=False):
            judge, self._iterations = self.judges[i], self._iterations + n_iter
            judge.n_iter, judge.reason = judge.n_iter + n_iter, reason
            judge.interrupted = self.interrupted
            better.append(judge.hear(now))
        if self.settings.callback and self.settings.working_set and judge.n_iter:  # of one point
            self._call_back(self._solution(i, judge, certified, 0, self._spent[i]))
            if self.interrupted:
                judge.interrupt()
        return better

    def close(self, points: list[int], certified: Certified) -> None:
        """Keep the solutions of the round's points that have ended."""
        ended = [p for p, i in enumerate(points) if self.judges[i].status is not Status.running]
        for p in ended:
            i = points[p]
            self.solutions[i] = self._solution(i, self.judges[i], certified, p, self._spent[i])
        if ended:
            self.pending = [i for i in self.pending if self.solutions[i] is None]
            self._mark = self.meter.mark() if self.meter else self._mark
            if self.observe is not None:
                self.observe([points[p] for p in ended], ended, certified.measured)
        self.tick()

    def _call_back(self, solution: Solution) -> None:
        assert self.settings.callback is not None
        self.interrupted |= bool(self.settings.callback(self.result(solution)))

    def _counted(self, counts: Array) -> Array:
        """Put a user's operator's real calls in place of the count of products."""
        return np.r_[self.meter.report(self._mark), counts[PROX:]] if self.meter else counts

    def _solution(
        self, i: int, judge: Judge, certified: Certified, p: int, counts: Array
    ) -> Solution:
        measured, fields = certified.measured, judge.fields_with(self._counted(counts))
        x, intercepts, problem = measured.X[p], measured.intercepts, self.variables.problem
        vector, null_loss = problem.model.family.K is None, problem.null_loss
        intercept = intercepts[p].copy()
        if (origin := problem.model.origin) is not None:
            x, intercept = x + origin.x[self.variables.variables], intercept + origin.intercept
            null_loss = origin.null_loss or null_loss
        fields["intercept"] = intercept.item() if vector else intercept
        fields["lam"], fields["residual"] = self._lams.item(i, 0), certified.residuals[p]
        fields["_explained"] = explained(measured.levels.item(p), null_loss)
        (support,) = x.nonzero()
        return Solution(self.variables.variables[support], x[support], fields)

    def result(self, solution: Solution) -> Result:
        """Spell a solution out."""
        model = self.variables.model
        x = np.zeros(model.n_variables)
        x[solution.cols] = solution.values
        shaped = x if model.family.K is None else x.reshape(-1, model.K)
        return Result(x=shaped, _fitted=model.fitted, **solution.fields)
