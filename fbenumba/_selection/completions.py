"""Paths of matrix completion, and their cross-validation."""

from __future__ import annotations

import contextlib
import functools
import numbers
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Unpack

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
from .legs import Leg
from .path import summary
from .paths import Grid
from .scoring import HeldOut
from .search import Advance, Hear, Tick

RATIO = 0.1
OWN = {"effects": None, "lams": None, "n_lams": 10, "lam_min_ratio": RATIO}
# With fewer observed entries a path is mostly Python, and threads only fight for the GIL.
THREADS_FROM = 10_000


class _Paths:
    """A checked matrix and grid."""

    def __init__(self, M: Any, keywords: Mapping[str, Any]) -> None:
        self.started = time.perf_counter()
        own, run_keywords, start = sort(keywords, OWN, RUN, START)
        self.grid = Grid(own)
        self.settings, self.effects = Settings(**run_keywords), checked_effects(own["effects"])
        self.pattern, self.b, self.flipped = observations(M, self.settings.threads)
        self.x0 = first_matrix(start["x0"], self.pattern, self.flipped)

    @functools.cached_property
    def lams(self) -> Array:
        grid = self.grid
        if grid.given is not None:
            return grid.given
        return grid.down_from(largest_lam(Observations(self.pattern, self.b, self.effects)), RATIO)

    def descend(
        self,
        lams: Array,
        kept: Array | None,
        settings: Settings,
        take: Callable[[int, CompletionResult], None],
    ) -> Advance:
        """Return the way to solve on the `kept` entries, or on all, from the largest lam down.

        `take` gets each lam's place and result. The time limit and a callback's True hold for the
        whole path: later points only get their gap.
        """
        pattern, b = self.pattern.subset(kept, settings.threads), self.b
        share = 1.0 if kept is None else pattern.size / b.size
        effects = self.effects and self.effects * share
        data = Observations(pattern, b if kept is None else b[kept], effects)
        X, interrupted = LowRank(pattern, self.x0.U, self.x0.s, self.x0.V), False
        order = np.argsort(-lams, kind="stable").tolist()
        complaints: list[str | None] = []
        deadline = self.started + settings.max_time

        def advance(until: int, tick: Tick) -> str | None:
            nonlocal X, interrupted
            for i in order[len(complaints) : until]:
                lam = lams.item(i) * share
                problem = Completion(X, data, lam, self.flipped, settings, deadline)
                run = Run(problem, settings, self.started)
                run.interrupted = interrupted
                while run.step():
                    pass
                result = run.result()
                assert isinstance(result, CompletionResult)
                take(i, result)
                X, interrupted = problem.X, run.interrupted
                complaints.append(run.complaint())
                tick(len(complaints))
            return summary(complaints, [f"at lam={lams[i]:.4g}" for i in order], "points")

        return advance

    def whole(
        self, lams: Array, settings: Settings, tick: Tick
    ) -> tuple[CompletionPath, str | None]:
        results: dict[int, CompletionResult] = {}
        complaint = self.descend(lams, None, settings, results.__setitem__)(lams.size, tick)
        return CompletionPath(lams, [results[i] for i in range(lams.size)]), complaint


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
            path, complaint = paths.whole(paths.lams, paths.settings, bar.update)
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


class _Predictors(NamedTuple):
    z: Array  # of one point, as a row
    b: Array

    def link(self) -> Array:
        return self.z

    def loss(self) -> Array:
        return np.mean((self.z - self.b) ** 2, axis=1) / 2


class FoldedEntries:
    """A checked matrix and folds of its observed entries: a `Folded`.

    To the search, the entries are numbered row by row of M, as ``np.nonzero`` lists them.
    """

    loss, things = "squared", "entries"

    def __init__(self, M: Any, cv: Any, keywords: Mapping[str, Any]) -> None:
        with self.own_threads():
            self.paths = paths = _Paths(M, keywords)
        self.settings, self.shape = paths.settings, paths.b.shape
        self.side_by_side = paths.b.size >= THREADS_FROM
        self._tests = _folds(cv, paths.b.size)
        rows, cols = paths.pattern.rows, paths.pattern.columns()
        self._places = (cols, rows) if paths.flipped else (rows, cols)
        number = np.empty(paths.b.size, np.int64)
        number[np.argsort(self._places[0], kind="stable")] = np.arange(number.size)
        self.held_out = [HeldOut(number[t], paths.b[t], np.ones(t.size)) for t in self._tests]

    def own_threads(self) -> contextlib.AbstractContextManager[None]:
        return serial_blas()

    def whole(
        self, leg: Leg, settings: Settings, uses: float, tick: Tick
    ) -> tuple[CompletionPath, str | None]:
        return self.paths.whole(leg.lams, settings, tick)

    @contextlib.contextmanager
    def fold(
        self, k: int, hear: Hear, leg: Leg, settings: Settings, uses: float
    ) -> Iterator[Advance]:
        test, kept = self._tests[k], np.ones(self.shape, np.bool_)
        kept[test] = False
        rows, cols = (side[test] for side in self._places)

        def score(i: int, result: CompletionResult) -> None:
            hear(np.array([i]), _Predictors(result.predict(rows, cols)[None], self.held_out[k].b))

        yield self.paths.descend(leg.lams, kept, settings, score)
