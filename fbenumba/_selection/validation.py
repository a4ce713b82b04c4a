"""Paths on the folds of one problem. A fold is the same A under other row weights."""

from __future__ import annotations

import copy
import dataclasses
import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array
from .._base.pool import Threads
from .._facade.inputs import new_model, new_start, own_threads
from .._facade.keywords import LOSS, MODEL, RUN, START, sort, warn
from .._regression.certificate import Measured
from .._regression.engine import Engine
from .._regression.problem import Problem
from .._run.progress import Progress
from .._run.result import Result
from .._run.settings import Settings
from .folds import Fold, as_folds
from .path import Path, summary
from .paths import Descent
from .scoring import check_fold, checked_scoring, scores

# With fewer entries in A a path is mostly Python, and threads only fight for the GIL.
THREADS_FROM = 100_000

Tick = Callable[[int], object]


class Leg(NamedTuple):
    """A path to follow, on the scale of the whole data: point k has l2 + ridge × lams[k]."""

    lams: Array
    ridge: float
    l2: float


class Validation:
    """A checked problem and its folds."""

    def __init__(
        self,
        A: Any,
        b: Any,
        loss: str,
        groups: Any,
        cv: Any,
        keywords: Mapping[str, Any],
        scoring: Any = None,
    ) -> None:
        self.started = time.perf_counter()
        model_keywords, run_keywords, start = sort(keywords, LOSS | MODEL, RUN, START)
        self.settings = Settings(**run_keywords)
        self.model = model = new_model(A, b, loss, groups, self.settings.threads, **model_keywords)
        self._x0 = new_start(start["x0"], model)
        self.folds = as_folds(cv, A, b, model)
        self._loss, self._scoring = loss, checked_scoring(scoring, loss)
        for k, (_, rows) in enumerate(self.folds if self._scoring else ()):
            check_fold(scoring, loss, k, model.family.b[rows], model.sample_weight[rows])
        with own_threads(model.design):
            self.problem = Problem(model).look(self.settings.threads)

    def run(self, legs: Sequence[Leg], *, refit: bool) -> tuple[Array, list[Path]]:
        """Return the held-out losses, one row per fold, and if `refit`, the paths on all rows."""
        design, settings = self.model.design, copy.copy(self.settings)
        # The refit goes first, so that it is the last to suffer from a limit on time.
        folds = [None] * refit + list(self.folds)
        jobs = [(fold, leg) for fold in folds for leg in legs]
        # A user's operator may not be safe under threads.
        shared = design.has_columns and design.entries >= THREADS_FROM
        workers = min(settings.threads, len(jobs)) if shared else 1
        settings.threads //= workers
        tasks = [functools.partial(self._follow, *job, settings, len(jobs)) for job in jobs]
        total = sum(leg.lams.size for _, leg in jobs)
        with own_threads(design), Progress(settings.progress, "folds", "lam", total) as bar:
            outcomes, complaints = zip(*run_all(tasks, workers, bar), strict=True)
        labels = ["on all rows"] * refit + [f"in fold {k}" for k in range(len(self.folds))]
        warn(summary(complaints, [label for label in labels for _ in legs], "paths"))
        first = refit * len(legs)
        return np.concatenate(outcomes[first:]).reshape(len(self.folds), -1), list(outcomes[:first])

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

    def _follow(
        self, fold: Fold | None, leg: Leg, settings: Settings, uses: int, tick: Tick
    ) -> tuple[Any, str | None]:
        """Return a fold's scores, or for None the path on all rows, and any warning."""
        whole = self.model
        if fold is None:
            share, problem = 1.0, copy.copy(self.problem)
            problem.model = dataclasses.replace(whole, l2=leg.l2)
        else:
            weight = fold.train_weight(whole.sample_weight)
            share = (mass := float(weight.sum())) / whole.mass
            model = dataclasses.replace(
                whole, sample_weight=weight, weighted=True, mass=mass, l2=leg.l2 * share
            )
            problem = Problem(model).look(settings.threads, self.problem.columns)
        descent = Descent(
            problem, settings, self._x0, leg.lams * share, leg.ridge, self.started, uses
        )
        if fold is None:
            return descent.follow(tick)
        found, order, variables = np.empty(leg.lams.size), descent.order, descent.engine.variables

        def score(points: list[int], places: list[int], measured: Measured) -> None:
            if measured.Z.size:  # the certificate's predictors cover the held-out rows too
                Z = measured.Z.reshape(len(measured.Z), whole.K, -1)
                Z = Z if len(places) == len(Z) else Z[places]
            else:
                X, intercepts = measured.X[places], measured.intercepts[places]
                Z = variables.predict(X, intercepts, settings.threads, fold.test)[:, None]
            found[order[points]] = self._scores(Z, bool(measured.Z.size), weight, fold.test)

        descent.engine.ledger.observe = score
        return found, descent.follow(tick)[1]

    def _scores(self, Z: Array, all_rows: bool, train: Array, rows: Array) -> Array:
        family, weight = self.model.family, self.model.sample_weight
        if not self._scoring and all_rows:
            return family.held_out(Z, train, rows, weight)
        z = Z.take(rows, axis=2) if all_rows else Z
        if not self._scoring:
            return family.mean_loss(z, rows, weight)
        z = z[:, 0] if family.K is None else z.transpose(0, 2, 1)
        return scores(self._scoring, self._loss, family.b[rows], weight[rows], z)


def run_all(tasks: Sequence[Callable[[Tick], Any]], workers: int, bar: Progress) -> list[Any]:
    """Run the tasks, with one bar for all. An error in any, or Ctrl-C, cancels the others."""
    done = [0] * len(tasks)

    def run(k: int) -> Any:
        def tick(points: int) -> None:
            done[k] = points
            if workers == 1:
                bar.update(sum(done))

        return tasks[k](tick)

    if workers == 1:
        return [run(k) for k in range(len(tasks))]
    values: list[Any] = [None] * len(tasks)
    with Threads(run, {}, workers) as pool:
        for k in range(len(tasks)):
            pool.submit(k, {"k": k})
        while pool.busy():
            if landed := pool.collect():
                k, outcome = landed
                if outcome.raised:
                    raise outcome.value
                values[k] = outcome.value
            bar.update(sum(done))
    return values
