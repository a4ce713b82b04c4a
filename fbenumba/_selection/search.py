"""The one cross-validation: it scores candidate paths on the same folds, and picks the best.

It knows nothing of the model. Regression and matrix completion each give it a `Folded`.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base import checks
from .._base.caller import warn_caller
from .._base.jit import Array
from .._base.pool import Threads
from .._facade.keywords import warn
from .._run.predict import means
from .._run.progress import Progress
from .._run.settings import Settings
from .curve import Curve, curve_of
from .cv_result import CVResult, summarise
from .legs import AXES, Leg, describe
from .path import summary
from .scoring import HeldOut, Predictors, Scoring, as_scoring

Tick = Callable[[int], object]
Hear = Callable[[Array, Predictors], None]


class Folded(Protocol):
    """Checked data and their folds.

    Attributes
    ----------
    loss
        Its name, which says what the scores and the predictions are.
    things
        What is held out: "rows" or "entries".
    shape
        That of z on all of them.
    side_by_side
        Whether folds may run on threads of their own, and gain by it.
    """

    settings: Settings
    loss: str
    things: str
    shape: tuple[int, ...]
    held_out: list[HeldOut]
    side_by_side: bool

    def own_threads(self) -> contextlib.AbstractContextManager[None]:
        """Return the context in which paths are followed."""

    def whole(self, leg: Leg, settings: Settings, uses: int, tick: Tick) -> tuple[Any, str | None]:
        """Return the path on all the data, and any warning. `uses` paths share the data."""

    def fold(
        self, k: int, hear: Hear, leg: Leg, settings: Settings, uses: int, tick: Tick
    ) -> str | None:
        """Follow the path on fold k, and return any warning.

        `hear` gets some places in the leg's lams and their predictors, until it has had them all.
        """


class Outcome(NamedTuple):
    """What the folds say of one candidate."""

    scores: Array  # by scoring, fold and lam
    links: list[Array]  # each fold's held-out z by lam, if they are kept


class Choice(NamedTuple):
    """Every candidate's outcome and curve, the place of the best, and its path on all the data."""

    outcomes: list[Outcome]
    curves: list[Curve]
    best: int
    path: Any


class Search:
    """How to score and choose, checked against the folds before anything is fitted.

    The first of `scorings` chooses. A caller may add others, to have them recorded.
    """

    def __init__(
        self, data: Folded, scoring: Any, weigh_folds: Any = False, keep_predictions: Any = False
    ) -> None:
        self.data, self.scorings = data, [as_scoring(scoring, data.loss)]
        self.keep = checks.flag("keep_predictions", keep_predictions)
        self.weights = None
        if checks.flag("weigh_folds", weigh_folds):
            self.weights = np.array([part.weight.sum() for part in data.held_out])
        for k, part in enumerate(data.held_out):
            self.scorings[0].check(k, part)

    def record_losses(self) -> None:
        """Make the held-out loss the last of the scorings."""
        if self.scorings[-1].name is not None:
            self.scorings.append(Scoring())

    def result(self, legs: Sequence[Leg], searched: Sequence[str] = ()) -> CVResult:
        """Return the best candidate's result. `searched` names the axes that were lists."""
        outcomes, curves, best, path = self.choose(legs, refit=True)
        found: dict[str, Any] = {"scores": outcomes[best].scores[0]}
        if self.keep:
            found["predictions"] = self._predictions(outcomes[best].links)
        if searched:
            values = [{name: getattr(leg, name) for name in searched} for leg in legs]
            found |= {"chosen": dict(values[best]), "_candidates": values}
            found["_curves"] = np.array([(c.lams, c.mean, c.se) for c in curves])
        return summarise(path, curves[best], **found)

    def choose(self, legs: Sequence[Leg], *, refit: bool) -> Choice:
        """Score legs of equal length on every fold. The first of the best wins."""
        data, size, folds = self.data, legs[0].lams.size, range(len(self.data.held_out))
        outcomes = self._blank_outcomes(len(legs), size)
        # A refit runs beside the folds if its leg is known already. Under a limit on time every
        # leg's does, and goes first, so that the winner's is the last to suffer.
        early = refit and (len(legs) == 1 or data.settings.max_time < math.inf)
        jobs = [self._whole_job(leg, len(legs)) for leg in legs] if early else []
        for leg, outcome in zip(legs, outcomes, strict=True):
            jobs += [self._fold_job(k, leg, len(legs), outcome) for k in folds]
        late = refit and not early
        total = size * (len(jobs) + late)
        with data.own_threads(), Progress(data.settings.progress, "folds", "lam", total) as bar:
            ends = self._run(jobs, len(jobs), bar.update)
            name = self.scorings[0].name
            curves = [
                curve_of(leg.lams, outcome.scores[0], name, self.weights)
                for leg, outcome in zip(legs, outcomes, strict=True)
            ]
            best = int(np.argmin([curve.cost.min() for curve in curves]))
            if late:
                jobs.append(self._whole_job(legs[best], len(legs)))
                ends += self._run(jobs[-1:], len(jobs), lambda n: bar.update(total - size + n))
        paths, complaints = zip(*ends, strict=True)
        warn(summary(complaints, [job.label for job in jobs], "paths"))
        if curves[best].cost.min() == math.inf:
            warn_caller(
                "the score is NaN or infinite on some fold at every lam, so the largest lam is "
                "taken as the best; check the scoring, and look for outliers in the held-out data"
            )
        return Choice(outcomes, curves, best, paths[best if early else -1])

    def _blank_outcomes(self, count: int, size: int) -> list[Outcome]:
        parts, (m, *K) = self.data.held_out, self.data.shape
        kept = [(size, part.rows.size, *K) for part in parts] if self.keep else []
        if kept:  # every candidate's z, and then the winner's means with their temporaries
            entries = count * sum(map(math.prod, kept)) + 3 * size * m * math.prod(K)
            checks.require_memory("keep_predictions", 8.0 * entries, "use fewer lams or candidates")
        shape = len(self.scorings), len(parts), size
        return [Outcome(np.empty(shape), [np.empty(s) for s in kept]) for _ in range(count)]

    def _whole_job(self, leg: Leg, candidates: int) -> _Job:
        label = f"on all {self.data.things}{_with(leg, candidates)}"
        return _Job(label, functools.partial(self.data.whole, leg))

    def _fold_job(self, k: int, leg: Leg, candidates: int, outcome: Outcome) -> _Job:
        def hear(places: Array, predictors: Predictors) -> None:
            for scoring, scores in zip(self.scorings, outcome.scores, strict=True):
                scores[k, places] = scoring(self.data.held_out[k], predictors)
            if self.keep:
                outcome.links[k][places] = predictors.link()

        def follow(settings: Settings, uses: int, tick: Tick) -> tuple[None, str | None]:
            return None, self.data.fold(k, hear, leg, settings, uses, tick)

        return _Job(f"in fold {k}{_with(leg, candidates)}", follow)

    def _run(self, jobs: Sequence[_Job], uses: int, report: Tick) -> list[Any]:
        """Share the threads among the jobs, and return each one's path and warning."""
        settings = copy.copy(self.data.settings)
        workers = min(settings.threads, len(jobs)) if self.data.side_by_side else 1
        settings.threads //= workers
        tasks = [functools.partial(job.follow, settings, uses) for job in jobs]
        return _run_all(tasks, workers, report)

    def _predictions(self, links: Sequence[Array]) -> Array:
        """Return each row's mean prediction over the folds that held it out."""
        m, *K = self.data.shape
        total, times = np.zeros((len(links[0]), m, *K)), np.zeros(m)
        for part, z in zip(self.data.held_out, links, strict=True):
            rows, first = np.unique(part.rows, return_index=True)
            total[:, rows] += means(self.data.loss, z[:, first])
            times[rows] += 1
        total /= np.where(times, times, np.nan).reshape(m, *[1] * len(K))
        return total


class _Job(NamedTuple):
    """One path, and the words that place it in a warning."""

    label: str
    follow: Callable[[Settings, int, Tick], tuple[Any, str | None]]


def _with(leg: Leg, candidates: int) -> str:
    return f" with {describe({n: getattr(leg, n) for n in AXES})}" if candidates > 1 else ""


def _run_all(tasks: Sequence[Callable[[Tick], Any]], workers: int, report: Tick) -> list[Any]:
    """Run the tasks, and report their points done. An error in any, or Ctrl-C, cancels the rest."""
    done = [0] * len(tasks)

    def run(k: int) -> Any:
        def tick(points: int) -> None:
            done[k] = points
            if workers == 1:
                report(sum(done))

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
            report(sum(done))
    return values
