"""The one cross-validation: it scores candidate paths on the same folds, and picks the best.

It knows nothing of the model. Regression and matrix completion each give it a `Folded`.
"""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base import checks
from .._base.caller import warn_caller
from .._base.jit import Array
from .._facade.keywords import warn
from .._run.predict import means
from .._run.progress import Progress
from .._run.settings import Settings
from .curve import Curve, curve_of, stacked
from .cv_result import CVResult, summarise
from .jobs import Job, Runner, Tick
from .legs import Leg, describe, differing
from .scoring import HeldOut, Predictors, Scoring, as_scoring

Hear = Callable[[Array, Predictors], None]
# Goes on until so many lams are done, from the largest down, and returns any warning about them.
Advance = Callable[[int, Tick], str | None]

PATIENT_SHARE = 0.5  # of its lams, which a path that may run out of patience is expected to take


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

    def whole(
        self, leg: Leg, settings: Settings, uses: float, tick: Tick
    ) -> tuple[Any, str | None]:
        """Return the path on all the data, and any warning. `uses` paths share the data."""

    def fold(
        self, k: int, hear: Hear, leg: Leg, settings: Settings, uses: float
    ) -> contextlib.AbstractContextManager[Advance]:
        """Return the context in which to follow the path on fold k.

        `hear` gets the places in the leg's lams of the points that are done, and their predictors.
        """


class Outcome(NamedTuple):
    """What the folds say of one candidate."""

    scores: Array  # by scoring, fold and lam
    links: list[Array]  # each fold's held-out z by lam, if they are kept


class Trial(NamedTuple):
    """A candidate, what the folds say of it, and the axes on which it differs from the others."""

    leg: Leg
    outcome: Outcome
    axes: list[str]

    def ended_after(self, count: int) -> Trial:
        """Return the same for so many of the largest lams."""
        places, (scores, links) = self.leg.top(count), self.outcome
        outcome = Outcome(scores[:, :, places], [z[places] for z in links])
        return Trial(self.leg.ended_after(count), outcome, self.axes)

    def label(self, where: str) -> str:
        """Return the words that place one of its paths in a warning."""
        values = {name: getattr(self.leg, name) for name in self.axes}
        return f"{where} with {describe(values)}" if values else where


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
        self,
        data: Folded,
        scoring: Any,
        weigh_folds: Any = False,
        keep_predictions: Any = False,
        patience: Any = None,
    ) -> None:
        self.data, self.scorings = data, [as_scoring(scoring, data.loss)]
        self.keep = checks.flag("keep_predictions", keep_predictions)
        self.patience = None if patience is None else checks.integer("patience", patience, 1)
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
            found["_curves"] = stacked(curves)
        return summarise(path, curves[best], **found)

    def choose(self, legs: Sequence[Leg], *, refit: bool) -> Choice:
        """Score legs of equal length on every fold. The first of the best wins."""
        data, size, axes = self.data, legs[0].lams.size, differing(legs)
        limited, patient = legs[0].max_nonzeros is not None, self.patience is not None
        # A refit runs beside the folds if its leg is known already. Under a limit on time every
        # leg's does, and goes first, so that the winner's is the last to suffer.
        known = len(legs) == 1 or data.settings.max_time < math.inf
        early = limited or (refit and known and not patient)
        late = refit and (patient or not early)
        count = len(legs) * (len(data.held_out) + early) + late
        outcomes = self._blank_outcomes(len(legs), size)
        bar = Progress(data.settings.progress, "folds", "lam", size * count)
        with data.own_threads(), bar:
            uses = count * (PATIENT_SHARE if patient else 1.0)
            runner = Runner(data.settings, data.side_by_side, uses, size, bar.update)
            trials = [Trial(*pair, axes) for pair in zip(legs, outcomes, strict=True)]
            jobs, paths = [self._whole_job(trial) for trial in trials if early], []
            if limited:  # all the data say where the grid ends
                jobs, paths = [], runner.run(jobs)
                trials = [_as_far_as(*pair) for pair in zip(trials, paths, strict=True)]
            if patient:
                trials = [self._descend(runner, trial) for trial in trials]
            else:
                folds = range(len(data.held_out))
                paths += runner.run(jobs + [self._fold_job(k, t) for t in trials for k in folds])
            curves = [self._curve(trial.leg.lams, trial.outcome.scores[0]) for trial in trials]
            best = int(np.argmin([curve.cost.min() for curve in curves]))
            path = runner.run([self._whole_job(trials[best])])[0] if late else None
        warn(runner.complaint())
        if curves[best].cost.min() == math.inf:
            warn_caller(
                "the score is NaN or infinite on some fold at every lam, so the largest lam is "
                "taken as the best; check the scoring, and look for outliers in the held-out data"
            )
        outcomes = [trial.outcome for trial in trials]
        return Choice(outcomes, curves, best, paths[best] if early and not late else path)

    def _curve(self, lams: Array, scores: Array) -> Curve:
        return curve_of(lams, scores, self.scorings[0].name, self.weights)

    def _descend(self, runner: Runner, trial: Trial) -> Trial:
        """Take the folds down a leg together, until patience runs out. Return what they covered.

        Each stretch ends where the search would if it found nothing better, so none is wasted.
        """
        assert self.patience is not None
        lams, order, scores = trial.leg.lams, trial.leg.order(), trial.outcome.scores[0]
        done, until = 0, min(self.patience + 1, lams.size)
        walks: dict[int, Advance] = {}

        def follow(k: int, settings: Settings, uses: float, tick: Tick) -> tuple[None, str | None]:
            if k not in walks:
                walks[k] = stack.enter_context(self._walk(k, trial, settings, uses))
            return None, walks[k](until, tick)

        folds = range(len(self.data.held_out))
        jobs = [Job(trial.label(f"in fold {k}"), functools.partial(follow, k)) for k in folds]
        with contextlib.ExitStack() as stack:
            while done < until:
                runner.run(jobs, last=False)
                best = self._curve(lams[order[:until]], scores[:, order[:until]]).best
                done, until = until, min(best + self.patience + 1, lams.size)
        runner.end(jobs)
        return trial.ended_after(done)

    def _blank_outcomes(self, count: int, size: int) -> list[Outcome]:
        parts, (m, *K) = self.data.held_out, self.data.shape
        kept = [(size, part.rows.size, *K) for part in parts] if self.keep else []
        if kept:  # every candidate's z, and then the winner's means with their temporaries
            entries = count * sum(map(math.prod, kept)) + 3 * size * m * math.prod(K)
            checks.require_memory("keep_predictions", 8.0 * entries, "use fewer lams or candidates")
        shape = len(self.scorings), len(parts), size
        return [Outcome(np.empty(shape), [np.empty(s) for s in kept]) for _ in range(count)]

    def _whole_job(self, trial: Trial) -> Job:
        label = trial.label(f"on all {self.data.things}")
        return Job(label, functools.partial(self.data.whole, trial.leg))

    def _fold_job(self, k: int, trial: Trial) -> Job:
        def follow(settings: Settings, uses: float, tick: Tick) -> tuple[None, str | None]:
            with self._walk(k, trial, settings, uses) as advance:
                return None, advance(trial.leg.lams.size, tick)

        return Job(trial.label(f"in fold {k}"), follow)

    def _walk(
        self, k: int, trial: Trial, settings: Settings, uses: float
    ) -> contextlib.AbstractContextManager[Advance]:
        """Return the context in which fold k goes down a trial's leg, and fills its outcome."""

        def hear(places: Array, predictors: Predictors) -> None:
            for scoring, scores in zip(self.scorings, trial.outcome.scores, strict=True):
                scores[k, places] = scoring(self.data.held_out[k], predictors)
            if self.keep:
                trial.outcome.links[k][places] = predictors.link()

        return self.data.fold(k, hear, trial.leg, settings, uses)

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


def _as_far_as(trial: Trial, path: Any) -> Trial:
    """Return the part of a trial that its path on all the data has covered."""
    if not len(path):
        raise ValueError(
            f"even the largest lam has more than max_nonzeros={trial.leg.max_nonzeros} non-zeros; "
            "raise max_nonzeros, or give larger lams"
        )
    return trial.ended_after(len(path))
