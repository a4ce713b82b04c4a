"""Paths on the folds of one problem. A fold is the same A under other row weights."""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array
from .._facade.inputs import new_model, new_start, own_threads
from .._facade.keywords import LOSS, MODEL, RUN, START, sort, warn
from .._regression.certificate import Measured
from .._regression.engine import Engine
from .._regression.model import Model
from .._regression.problem import Problem
from .._run.result import Result
from .._run.settings import Settings
from .folds import as_folds
from .legs import Leg
from .path import Path
from .paths import Descent
from .scoring import HeldOut
from .search import Hear, Tick

# With fewer entries in A a path is mostly Python, and threads only fight for the GIL.
THREADS_FROM = 100_000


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
        self, A: Any, b: Any, loss: str, groups: Any, cv: Any, keywords: Mapping[str, Any]
    ) -> None:
        self.started = time.perf_counter()
        model_keywords, run_keywords, start = sort(keywords, LOSS | MODEL, RUN, START)
        self.settings, self.loss = Settings(**run_keywords), loss
        self.model = model = new_model(A, b, loss, groups, self.settings.threads, **model_keywords)
        self._x0 = new_start(start["x0"], model)
        self.folds = as_folds(cv, A, b, model)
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

    def fit(self, lam: float, l2: float) -> Result:
        """Solve on all rows to `tol`, and then on, for about as long again, towards rounding.

        A gap of `tol` fixes x far less closely. Beside the folds the extra digits cost nothing, and
        with them equivalent data, such as weights and repeated rows, give the same coefficients.
        """
        settings = copy.copy(self.settings)
        settings.progress = False
        with own_threads(self.model.design):
            point = np.array([[lam, l2]])
            engine = Engine(self.problem, settings, point, self._x0, self.started)
            result = engine.ledger.result(*engine.solve())
            warn(engine.ledger.judges[0].complaint())
            if not result.converged or not result.gap:
                return result
            settings.tol = 1e-13
            settings.max_iter = min(settings.max_iter - result.n_iter, result.n_iter + 20)
            engine = Engine(
                self.problem, settings, point, new_start(result, self.model), self.started
            )
            polished = engine.ledger.result(*engine.solve())
        n_iter = result.n_iter + polished.n_iter
        best = polished if polished.gap is not None and polished.gap < result.gap else result
        return dataclasses.replace(best, converged=True, status=result.status, n_iter=n_iter)

    def whole(self, leg: Leg, settings: Settings, uses: int, tick: Tick) -> tuple[Path, str | None]:
        problem = copy.copy(self.problem)
        return Descent(problem, settings, self._x0, leg, self.started, uses).follow(tick)

    def fold(
        self, k: int, hear: Hear, leg: Leg, settings: Settings, uses: int, tick: Tick
    ) -> str | None:
        whole, fold = self.model, self.folds[k]
        weight = fold.train_weight(whole.sample_weight)
        share = (mass := float(weight.sum())) / whole.mass
        model = dataclasses.replace(
            whole, sample_weight=weight, weighted=True, mass=mass, l2=whole.l2 * share
        )
        problem = Problem(model).look(settings.threads, self.problem.columns)
        descent = Descent(problem, settings, self._x0, leg.scaled(share), self.started, uses)
        order, variables = descent.order, descent.engine.variables

        def score(points: list[int], places: list[int], measured: Measured) -> None:
            if measured.Z.size:  # the certificate's predictors cover the held-out rows too
                Z = measured.Z.reshape(len(measured.Z), whole.K, -1)
                Z = Z if len(places) == len(Z) else Z[places]
            else:
                X, intercepts = measured.X[places], measured.intercepts[places]
                Z = variables.predict(X, intercepts, settings.threads, fold.test)[:, None]
            hear(order[points], _Predictors(whole, Z, bool(measured.Z.size), weight, fold.test))

        descent.engine.ledger.observe = score
        return descent.follow(tick, predicts=False)[1]
