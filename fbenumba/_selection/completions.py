"""Paths of matrix completion, and their cross-validation."""

from __future__ import annotations

import copy
import functools
import numbers
import time
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._base.threads import serial_blas
from .._completion.certificate import largest_lam
from .._completion.effects import Observations
from .._completion.low_rank import LowRank
from .._completion.problem import Completion
from .._completion.result import CompletionResult
from .._facade.completion import checked_effects, first_matrix, observations
from .._facade.keywords import RUN, START, StartKeywords, sort, takes, warn
from .._run.progress import Progress
from .._run.run import Run
from .._run.settings import Settings
from .completion_path import CompletionPath
from .cv_result import CVResult, summarise
from .path import summary
from .paths import Grid
from .scoring import checked_scoring, scores
from .validation import run_all

RATIO = 0.1
OWN = {"effects": None, "lams": None, "n_lams": 10, "lam_min_ratio": RATIO}
# With fewer observed entries a path is mostly Python, and threads only fight for the GIL.
THREADS_FROM = 10_000

Tick = Callable[[int], object]


class _Paths:
    """A checked matrix and grid."""

    def __init__(self, M: Any, keywords: Mapping[str, Any]) -> None:
        self.started = time.perf_counter()
        own, run_keywords, start = sort(keywords, OWN, RUN, START)
        self.grid = Grid(own["lams"], own["n_lams"], own["lam_min_ratio"], 1.0)
        self.settings, self.effects = Settings(**run_keywords), checked_effects(own["effects"])
        self.pattern, self.b, self.flipped = observations(M, self.settings.threads)
        self.x0 = first_matrix(start["x0"], self.pattern, self.flipped)

    @functools.cached_property
    def lams(self) -> Array:
        grid = self.grid
        if grid.given is not None:
            return grid.given
        top = largest_lam(Observations(self.pattern, self.b, self.effects))
        ratio = grid.ratio or RATIO
        return top * np.geomspace(1.0, ratio, grid.size) if top else np.zeros(1)

    def follow(
        self,
        kept: Array | None,
        settings: Settings,
        take: Callable[[CompletionResult], Any],
        tick: Tick,
    ) -> tuple[list[Any], str | None]:
        """Solve on the `kept` entries, or on all, from the largest lam down.

        Return what `take` makes of each result, in the grid's order, and any warning. The time
        limit and a callback's True hold for the whole path: later points only get their gap.
        """
        pattern, b = self.pattern.subset(kept, settings.threads), self.b
        share = 1.0 if kept is None else pattern.size / b.size
        effects = self.effects and self.effects * share
        data = Observations(pattern, b if kept is None else b[kept], effects)
        X, interrupted = LowRank(pattern, self.x0.U, self.x0.s, self.x0.V), False
        order = np.argsort(-self.lams, kind="stable").tolist()
        taken: list[Any] = [None] * len(order)
        complaints, deadline = [], self.started + settings.max_time
        for done, i in enumerate(order, 1):
            lam = self.lams.item(i) * share
            problem = Completion(X, data, lam, self.flipped, settings, deadline)
            run = Run(problem, settings, self.started)
            run.interrupted = interrupted
            while run.step():
                pass
            result = run.result()
            assert isinstance(result, CompletionResult)
            taken[i], X, interrupted = take(result), problem.X, run.interrupted
            complaints.append(run.complaint())
            tick(done)
        return taken, summary(complaints, [f"at lam={self.lams[i]:.4g}" for i in order], "points")

    def whole(self, settings: Settings, tick: Tick) -> tuple[CompletionPath, str | None]:
        results, complaint = self.follow(None, settings, lambda result: result, tick)
        return CompletionPath(self.lams, results), complaint

    def held_out(
        self, test: Array, scoring: str | None, settings: Settings, tick: Tick
    ) -> tuple[list[float], str | None]:
        """Return the scores on some entries of the path on the others."""
        places = [self.pattern.rows[test], self.pattern.columns()[test]]
        b, kept = self.b[test], np.ones(self.b.size, np.bool_)
        kept[test] = False

        def score(result: CompletionResult) -> float:
            z = result.predict(*(places[::-1] if self.flipped else places))
            if scoring:
                return float(scores(scoring, "squared", b, np.ones(b.size), z[None])[0])
            return float(np.mean((z - b) ** 2) / 2)

        return self.follow(kept, settings, score, tick)


@takes(RUN, START)
def matrix_completion_path(
    M: Any,
    *,
    lams: Any = None,
    n_lams: int = 10,
    lam_min_ratio: float = RATIO,
    effects: float | None = None,
    **keywords: Unpack[StartKeywords],
) -> CompletionPath:
    """Complete a matrix for many lams, each from the solution before.

    `max_iter` limits each point, and `max_time` the whole path. `x0` starts the largest lam.

    Parameters
    ----------
    M, effects
        As for `solve_matrix_completion`.
    lams : array, optional
        The lams, in any order; the path keeps that order.
    n_lams : int, default 10
        The size of the default grid, which is geometric from the least lam at which X is zero.
    lam_min_ratio : float, default 0.1
        Its last lam over its first.
    {keywords}

    Returns
    -------
    CompletionPath
    """
    own = {"lams": lams, "n_lams": n_lams, "lam_min_ratio": lam_min_ratio, "effects": effects}
    with serial_blas():
        paths = _Paths(M, {**own, **keywords})
        with Progress(paths.settings.progress, "path", "lam", paths.lams.size) as bar:
            path, complaint = paths.whole(paths.settings, bar.update)
    warn(complaint)
    return path


def _folds(cv: Any, entries: int) -> list[Array]:
    if not isinstance(cv, numbers.Number):
        raise TypeError(
            f"cv must be a number of folds for matrix completion, got {type(cv).__name__}; for a "
            "split of your own, fit matrix_completion_path on one part and predict the other"
        )
    if (count := checks.integer("cv", cv, 2)) > entries:
        raise ValueError(
            f"cv={count} needs at least {count} observed entries, but M has {entries}; "
            "use fewer folds"
        )
    shuffled = np.random.RandomState(0).permutation(entries)  # a stream that NumPy never changes
    return [np.sort(shuffled[k::count]) for k in range(count)]


def cross_validate_completion(
    M: Any, cv: Any, scoring: Any, keywords: Mapping[str, Any]
) -> CVResult:
    """Score a path on folds of the observed entries, and fit it on them all."""
    scoring = checked_scoring(scoring, "squared")
    with serial_blas():
        paths = _Paths(M, keywords)
        folds, settings = _folds(cv, paths.b.size), copy.copy(paths.settings)
        # The refit goes first, so that it is the last to suffer from a limit on time.
        tasks: list[Callable[[Tick], Any]] = [functools.partial(paths.whole, settings)]
        tasks += [functools.partial(paths.held_out, test, scoring, settings) for test in folds]
        workers = min(settings.threads, len(tasks)) if paths.b.size >= THREADS_FROM else 1
        settings.threads //= workers
        with Progress(settings.progress, "folds", "lam", len(tasks) * paths.lams.size) as bar:
            (path, *held_out), complaints = zip(*run_all(tasks, workers, bar), strict=True)
    labels = ["on all entries", *(f"in fold {k}" for k in range(len(folds)))]
    warn(summary(complaints, labels, "paths"))
    return summarise(path, np.array(held_out), scoring)
