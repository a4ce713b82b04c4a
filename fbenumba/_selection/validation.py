"""Paths on the folds of one problem. A fold is the same A under other row weights."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array
from .._facade.inputs import new_model, new_start, own_threads, with_shrinkage
from .._facade.keywords import LOSS, MODEL, RUN, START, sort, warn
from .._regression.engine import Engine, complaint_of, solve_points
from .._regression.model import Model
from .._regression.no_minimum import with_no_minimum
from .._regression.problem import Problem
from .._regression.services import spelt_out
from .._run.result import Result
from .._run.settings import Settings
from .._run.solutions import Solutions
from .folds import as_folds
from .legs import Leg
from .path import Path
from .paths import Descent
from .scoring import HeldOut
from .search import Advance, Hear, Tick

# With fewer entries in A a fold is mostly its set-up in Python, and threads only fight for the GIL.
THREADS_FROM = 5_000
SCORED_ENTRIES = 2**18  # held-out predictors at a time


class _Predictors(NamedTuple):
    """Z has shape (points, K, rows), for all the rows or else for the held-out ones alone."""

    model: Model
    Z: Array
    all_rows: bool
    train: Array  # the weights that were fitted
    test: Array

    def link(self) -> Array:
        Z = self.Z.take(self.test, axis=2) if self.all_rows else self.Z
        family, given = self.model.family, self.model.given_b
        z = Z[:, 0] if family.K is None else Z.transpose(0, 2, 1)
        return z if given is None else z + (given[self.test] - family.b[self.test])

    def loss(self) -> Array:
        family, weight = self.model.family, self.model.sample_weight
        if self.all_rows:
            return family.held_out(self.Z, self.train, self.test, weight)
        return family.mean_loss(self.Z, self.test, weight)


class Validation:
    """A checked regression and its folds: a `Folded`."""

    things = "rows"

    def __init__(
        self,
        A: Any,
        b: Any,
        loss: str,
        groups: Any,
        cv: Any,
        keywords: Mapping[str, Any],
        shown: Any = None,
    ) -> None:
        """`shown` is what a splitter gets in the place of A, if that is not the user's own."""
        self.started = time.perf_counter()
        model_keywords, run_keywords, start = sort(keywords, LOSS | MODEL, RUN, START)
        self.settings, self.loss = Settings(**run_keywords), loss
        self.model = model = new_model(A, b, loss, groups, self.settings.threads, **model_keywords)
        self._x0 = new_start(start["x0"], model)
        self.folds = as_folds(cv, A if shown is None else shown, b, model)
        family, design = model.family, model.design
        b = family.b if model.given_b is None else model.given_b
        self.held_out = [HeldOut(t, b[t], model.sample_weight[t]) for _, t in self.folds]
        m = design.shape[0]
        self.shape: tuple[int, ...] = (m,) if family.K is None else (m, family.K)
        # A user's operator may not be safe under threads.
        self.side_by_side = design.has_columns and design.entries >= THREADS_FROM
        with self.own_threads():
            self.problem = Problem(model).look(self.settings.threads)

    def own_threads(self) -> contextlib.AbstractContextManager[None]:
        return own_threads(self.model.design)

    def fit(self, leg: Leg, place: int) -> Result:
        """Solve a point on all rows to `tol`, and then for about as long again, towards rounding.

        A gap of `tol` fixes x far less closely. Beside the folds the extra digits cost nothing, and
        with them equivalent data, such as weights and repeated rows, give the same coefficients.
        """
        settings = copy.copy(self.settings)
        settings.progress = False
        point, model = leg.points(0.0)[[place]], with_shrinkage(self.model, leg._asdict(), settings)
        if model.shrinkage is not None:
            return self._fit_as_scored(self.problem.with_model(model), leg, place, settings)
        with own_threads(self.model.design):
            lam = point.item(0)
            solved = solve_points(self.problem, settings, point, self._x0, self.started)
            result = spelt_out(self.model, solved[0], lam)
            warn(complaint_of(solved, 0, settings))
            if not result.converged or not result.gap:
                return result
            settings.tol = 1e-13
            settings.max_iter = min(settings.max_iter - result.n_iter, result.n_iter + 20)
            start = new_start(result, self.model)
            solved = solve_points(self.problem, settings, point, start, self.started)
            polished = spelt_out(self.model, solved[0], lam)
        n_iter = result.n_iter + polished.n_iter
        best = polished if polished.gap is not None and polished.gap < result.gap else result
        return dataclasses.replace(best, converged=True, status=result.status, n_iter=n_iter)

    def _fit_as_scored(self, problem: Problem, leg: Leg, place: int, settings: Settings) -> Result:
        """Solve a relaxed point; or a concave one, at the minimum that the path reaches."""
        before = leg.order()[: leg.order().tolist().index(place) + 1]
        points = leg.points(0.0)[before[-1:] if leg.penalty == "l1" else before]
        with (
            self.own_threads(),
            Engine(problem, settings, points, self._x0, self.started) as engine,
        ):
            found = engine.solve()[-1:]
            warn(with_no_minimum(complaint_of(found, 0, settings), problem, found))
            return spelt_out(self.model, engine.watch.restored(found)[0], points.item(-1, 0))

    def whole(
        self, leg: Leg, settings: Settings, uses: float, tick: Tick
    ) -> tuple[Path, str | None]:
        return Descent(self.problem, settings, self._x0, leg, self.started, uses).follow(tick)

    @contextlib.contextmanager
    def fold(
        self, k: int, hear: Hear, leg: Leg, settings: Settings, uses: float
    ) -> Iterator[Advance]:
        whole, fold = self.model, self.folds[k]
        weight = fold.train_weight(whole.sample_weight)
        share = (mass := float(weight.sum())) / whole.mass
        model = dataclasses.replace(
            whole, sample_weight=weight, weighted=True, mass=mass, l2=whole.l2 * share
        )
        problem = Problem(model).look(settings.threads, self.problem.columns)
        descent = Descent(problem, settings, self._x0, leg.scaled(share), self.started, uses)
        rows, scored = fold.test if whole.family.rowwise else None, 0
        step = max(SCORED_ENTRIES // (whole.K * (weight if rows is None else rows).size), 1)

        def advance(until: int, tick: Tick) -> str | None:
            nonlocal scored
            solutions = descent.advance(until, tick)
            for first in range(scored, until, step):
                part = slice(first, min(first + step, until))
                Z = _link(whole, solutions[part], rows, settings.threads)
                hear(descent.order[part], _Predictors(whole, Z, rows is None, weight, fold.test))
            scored = until
            return descent.complaint(solutions)

        with descent:
            yield advance


def _link(model: Model, solutions: Solutions, rows: Array | None, threads: int) -> Array:
    """Return z for some solutions, of shape (points, K, rows), as the model's own loss takes it."""
    K, design, (used, X) = model.K, model.design, solutions.dense()
    cols, place = np.unique(used // K, return_inverse=True)
    coef = np.zeros((len(X), K, cols.size))
    coef[:, used % K, place] = X
    flat = coef.reshape(len(X) * K, cols.size)
    Z = design.matmat(cols, flat, threads) if rows is None else design.matmat_on(rows, cols, flat)
    Z = Z.reshape(len(X), K, -1) + solutions.intercepts.reshape(len(X), K, 1)
    if model.offset is not None:
        Z += model.offset if rows is None else model.offset[:, rows]
    return Z
