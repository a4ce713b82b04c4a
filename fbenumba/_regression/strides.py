"""The lasso's path on dense data of moderate size, many lams at a time.

There a round's Python outweighs its arithmetic. A stride solves several lams on one working set in
one call, and certifies them all by one matrix product with A. It keeps those that pass, up to the
first that does not. Whatever strides cannot do is left to `Regression`.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import MATVEC, NAMES, RMATVEC
from .._base.jit import Array
from .._methods.state import GAMMA
from .._methods.sweep import sweep
from .._run.fitted import explained
from .._run.result import Status
from .._run.run import counted
from .._run.settings import Settings
from .certificate import certify_rows
from .origin import Origin
from .regression import Start
from .storage import LARGE_ENTRIES, TALL_ROWS, Storage
from .subproblem import Subproblems
from .working_set import WorkingSet

MOST_ENTRIES = 2_500_000  # beyond these, the screen saves more than strides do
MOST_VARIABLES = 250  # and beyond these, single precision
LEAST_LAMS = 10
LENGTHS = 32, 20, 12, 8
MOST_ITERATIONS, MOST_STEPS = 20, 2000  # for a lam, and for a stride: Ctrl-C waits for it
ROOM = 32  # for idle columns, beside half the support
LIKELY = 0.9  # a column that is heading for this share of lam may well enter

Point = tuple[Array, Array, dict[str, Any]]  # columns, coefficients, a result's other fields


class Facts(NamedTuple):
    objective: float
    gap: float
    residual: float
    intercept: float


def can_stride(origin: Origin, settings: Settings, n_lams: int) -> bool:
    """Say whether a path from zero suits strides."""
    model, design, weight = origin.model, origin.model.design, origin.model.penalty_weight
    if not settings.tuned or settings.callback is not None or settings.history:
        return False
    if n_lams < LEAST_LAMS or settings.max_iter < MOST_ITERATIONS:
        return False
    if not origin.loss.quadratic or model.groups is not None:
        return False
    # A large tall path has a cheaper certificate, from its Gram matrix.
    most = LARGE_ENTRIES if design.shape[0] >= TALL_ROWS else MOST_ENTRIES
    if not design.has_bands or design.entries > most:
        return False
    return weight is None or bool(((weight > 0) & (weight < np.inf)).all())


class Strides:
    """Follows descending lams for as long as it can."""

    def __init__(self, origin: Origin, settings: Settings, lams: Array, l2s: Array) -> None:
        self.origin, self.settings, self.model = origin, settings, origin.model
        # Each lam is predicted from the two before it.
        self.lams, self.l2s = (np.append(v[[0, 0]], v[lams > 0]) for v in (lams, l2s))
        self.counts, self._billed = np.zeros((2, len(NAMES)))
        self.counts[RMATVEC] = 1
        self.variables = WorkingSet(self.model, origin.survey, rescale=True)
        self.variables.move_to(np.empty(0), origin.intercept)
        self.storage = Storage(self.variables, settings, self.counts, may_round=False)
        self.subproblems = Subproblems(self.storage)
        self.loss, self.f, self.objective = origin.loss, origin.f, origin.f
        self.c, self.done = origin.survey.correlation, 0
        self.top = float(self._size(self.c).max())

    def start(self) -> Start:
        """Return the last solution."""
        cols, values, intercept = self.variables.point()
        x = np.zeros(self.c.size)
        x[cols] = values
        return Start(x, intercept)

    def _size(self, c: Array) -> Array:
        """Return the lams at which columns with these products would enter."""
        size = -c if self.model.positive else np.abs(c)
        return size if self.model.penalty_weight is None else size / self.model.penalty_weight

    def _plan(self, C: Array, seen: Array, needed: Array) -> int:
        """Choose the working set and return the stride's length, given Aᵀθ at the `seen` lams.

        The stride ends before the columns that are heading for the support get too many. Those
        that are `needed` stopped the last one.
        """
        variables, first = self.variables, self.variables.first
        active = variables.u != 0
        active[:first] = True
        support = variables.cols[active[first:]]
        room = ROOM + support.size // 2
        slope = (C[-1] - C[0]) / (seen[0] - seen[-1] or 1.0)
        for length in LENGTHS:
            lam = min(self.lams[: self.done + 2 + length][-1], seen[-1])
            score = self._size(C[-1] + (seen[-1] - lam) * slope)
            score[support] = np.inf
            if np.count_nonzero(score > lam) - support.size <= room:
                break
        room = min(support.size + room, np.count_nonzero(score > LIKELY * lam) + ROOM // 2)
        chosen = np.ones(score.size, np.bool_)
        if room < score.size:
            chosen[score.argpartition(-room)[:-room]] = False
        chosen[needed[:ROOM]] = True
        active[first:] = chosen[variables.cols]
        if np.count_nonzero(active) < 0.9 * active.size:
            self.storage.keep(variables.keep(active))
        chosen[variables.cols] = False
        variables.add(chosen.nonzero()[0])
        return length

    def _solve(self, lams: Array, l2s: Array) -> tuple[Array, Array] | None:
        """Return the solutions and records for some of lams[2:], unless the set is too large."""
        variables, k = self.variables, self.variables.u.size
        if k > MOST_VARIABLES:
            return None
        g = variables.penalty(1.0, 1.0)
        loop = self.subproblems.build(g, variables.u.copy(), self.f, self.loss)
        if self.storage.gram is None:
            return None
        U, record = np.empty((lams.size - 2, k)), np.empty((lams.size - 2, len(NAMES) + 1))
        limits = variables.first, MOST_ITERATIONS, MOST_STEPS
        goal = self.settings.tol, self.objective, self.top, *limits
        unit, earlier = variables.penalty(1.0, 1.0), variables.earlier.copy()
        solved = sweep(loop[1:5], unit, lams, l2s, goal, earlier, U, record)
        self.gamma = loop.state.scalars[GAMMA]
        return U[:solved], record[:solved]

    def _audit(self, U: Array, lams: Array, l2s: Array) -> tuple[Array, Array, list[Facts]]:
        """Measure on A itself. Return Ax, Aᵀθ and the facts, a row for each point."""
        variables, model = self.variables, self.model
        first, weight, cols = variables.first, model.sample_weight, variables.cols
        X, facts = U * variables.scale, np.zeros((len(U), 4))
        M, rows = model.design.columns(cols)
        Z = X[:, first:] @ M[rows]
        if first:
            facts[:, 3] = -X @ variables.mean
            Z += facts[:, 3:]
        Theta = (Z - model.b) * weight
        for _ in range(2 * first):  # the second time removes the rounding of the first
            Theta -= np.multiply.outer(Theta.sum(axis=1) / model.mass, weight)
        C = model.design.rmatmat(Theta, self.settings.threads)
        inside = np.zeros(U.shape)
        np.multiply(C.take(cols, axis=1), variables.scale[first:], out=inside[:, first:])
        columns = variables.norm, variables.scale, variables.mean, first
        penalties = variables.penalty(1.0, 1.0), variables.penalty(1.0, 1.0), lams, l2s, self.gamma
        work = np.empty((2, U.shape[1]))
        certify_rows(model.new_loss(), Z, Theta, U, inside, columns, penalties, work, facts)
        return Z, C, list(map(Facts._make, facts.tolist()))

    def _point(self, u: Array, z: Array, facts: Facts, record: Array) -> Point:
        variables = self.variables
        x = (variables.scale * u)[variables.first :]
        support = x.nonzero()[0]
        counts, self._billed = record[:-1] - self._billed, record[:-1]
        counts[MATVEC] += x.size / self.c.size
        counts[RMATVEC] += 1
        fields = facts._asdict() | {"converged": True, "status": Status.converged, "history": None}
        fields["n_iter"], fields["counts"] = int(record[-1]), counted(counts)
        fields["_explained"] = explained(self.model.new_loss().evaluate(z), self.origin.f)
        return variables.cols[support], x[support], fields

    def _move(self, U: Array, z: Array, c: Array, objective: float) -> None:
        """Go on from the last of some solutions."""
        variables = self.variables
        variables.earlier[:] = U[-2] if len(U) > 1 else variables.u
        variables.u[:], self.c, self.objective = U[-1], c, objective
        self.done += len(U)
        self.loss = self.model.new_loss()
        self.f = self.loss.evaluate(z)
        variables.grad[:] = variables.gradient(c[variables.cols], 0.0)
        if variables.first:
            variables.grad[0] = variables.scale[0] * self.loss.slope.sum()

    def follow(self, deadline: float) -> Iterator[Point]:
        """Yield the solutions."""
        C, seen, needed, idle = self.c[None], self.lams[:1], np.arange(0), 0
        while self.done + 2 < self.lams.size and idle < 3 and time.perf_counter() < deadline:
            window = slice(self.done, self.done + 2 + self._plan(C, seen, needed))
            if (solved := self._solve(self.lams[window], self.l2s[window])) is None:
                return
            U, record = solved
            lams, l2s = (v[window][2 : 2 + len(U)] for v in (self.lams, self.l2s))
            Z, C, facts = self._audit(U, lams, l2s)
            size = self._size(C)
            size[:, self.variables.cols] = 0.0
            passed, needed = 0, needed[:0]
            for feasible, row in zip((size.max(axis=1) <= lams).tolist(), facts, strict=True):
                if not (feasible and row.gap <= self.settings.tol * row.objective < np.inf):
                    needed = np.flatnonzero(size[passed] > lams[passed])
                    break
                yield self._point(U[passed], Z[passed], row, record[passed])
                passed += 1
            self.counts[RMATVEC] += len(U) - passed
            if passed:
                self._move(U[:passed], Z[passed - 1], C[passed - 1], facts[passed - 1].objective)
            # Even the points that failed show where the products are heading.
            C, seen, idle = C[-3:], lams[-3:], 0 if passed else idle + 1
