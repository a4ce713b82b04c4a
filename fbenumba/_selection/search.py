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

    def on(self, places: Array) -> Outcome:
        """Return what they say of some of the lams."""
        return Outcome(self.scores[:, :, places], [z[places] for z in self.links])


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
        data, size, folds = self.data, legs[0].lams.size, range(len(self.data.held_out))
        outcomes, axes = self._blank_outcomes(len(legs), size), differing(legs)
        limited, patient = legs[0].max_nonzeros is not None, self.patience is not None
        # A refit runs beside the folds if its leg is known already. Under a limit on time every
        # leg's does, and goes first, so that the winner's is the last to suffer.
        early = refit and not patient and (len(legs) == 1 or data.settings.max_time < math.inf)
        late = refit and (patient or not (early or limited))
        count = len(legs) * (len(folds) + (early or limited)) + late
        with (
            data.own_threads(),
            Progress(data.settings.progress, "folds", "lam", size * count) as bar,
        ):
            uses = count * (PATIENT_SHARE if patient else 1.0)
            runner = Runner(data.settings, data.side_by_side, uses, size, bar.update)
            jobs = [self._whole_job(leg, axes) for leg in legs] if early or limited else []
            paths = runner.run(jobs) if limited else []
            if limited:  # all the data say where the grid ends
                legs, jobs = [_as_far_as(*pair) for pair in zip(legs, paths, strict=True)], []
                outcomes = [
                    outcome.on(np.arange(leg.lams.size))
                    for leg, outcome in zip(legs, outcomes, strict=True)
                ]
            if patient:
                ended = [
                    self._descend(runner, leg, axes, outcome)
                    for leg, outcome in zip(legs, outcomes, strict=True)
                ]
                legs, outcomes = [leg for leg, _ in ended], [outcome for _, outcome in ended]
            else:
                for leg, outcome in zip(legs, outcomes, strict=True):
                    jobs += [self._fold_job(k, leg, axes, outcome) for k in folds]
                paths += runner.run(jobs)
            curves = [
                self._curve(leg.lams, outcome.scores[0])
                for leg, outcome in zip(legs, outcomes, strict=True)
            ]
            best = int(np.argmin([curve.cost.min() for curve in curves]))
            path = runner.run([self._whole_job(legs[best], axes)])[0] if late else paths[best]
        warn(runner.complaint())
        if curves[best].cost.min() == math.inf:
            warn_caller(
                "the score is NaN or infinite on some fold at every lam, so the largest lam is "
                "taken as the best; check the scoring, and look for outliers in the held-out data"
            )
        return Choice(outcomes, curves, best, path)

    def _curve(self, lams: Array, scores: Array) -> Curve:
        return curve_of(lams, scores, self.scorings[0].name, self.weights)

    def _descend(
        self, runner: Runner, leg: Leg, axes: Sequence[str], outcome: Outcome
    ) -> tuple[Leg, Outcome]:
        """Take the folds down a leg together, until patience runs out. Return what they covered.

        Each stretch ends where the search would if it found nothing better, so none is wasted.
        """
        assert self.patience is not None
        order, done, until = leg.order(), 0, min(self.patience + 1, leg.lams.size)
        with contextlib.ExitStack() as stack:
            walks: dict[int, Advance] = {}

            def follow(
                k: int, settings: Settings, uses: float, tick: Tick
            ) -> tuple[None, str | None]:
                if k not in walks:
                    walk = self.data.fold(k, self._hearing(k, outcome), leg, settings, uses)
                    walks[k] = stack.enter_context(walk)
                return None, walks[k](until, tick)

            jobs = [
                Job(f"in fold {k}{_with(leg, axes)}", functools.partial(follow, k))
                for k in range(len(self.data.held_out))
            ]
            while done < until:
                runner.run(jobs, last=False)
                so_far = self._curve(leg.lams[order[:until]], outcome.scores[0][:, order[:until]])
                done, until = until, min(so_far.best + self.patience + 1, order.size)
        runner.end(jobs)
        return leg.ended_after(done), outcome.on(leg.top(done))

    def _blank_outcomes(self, count: int, size: int) -> list[Outcome]:
        parts, (m, *K) = self.data.held_out, self.data.shape
        kept = [(size, part.rows.size, *K) for part in parts] if self.keep else []
        if kept:  # every candidate's z, and then the winner's means with their temporaries
            entries = count * sum(map(math.prod, kept)) + 3 * size * m * math.prod(K)
            checks.require_memory("keep_predictions", 8.0 * entries, "use fewer lams or candidates")
        shape = len(self.scorings), len(parts), size
        return [Outcome(np.empty(shape), [np.empty(s) for s in kept]) for _ in range(count)]

    def _whole_job(self, leg: Leg, axes: Sequence[str]) -> Job:
        label = f"on all {self.data.things}{_with(leg, axes)}"
        return Job(label, functools.partial(self.data.whole, leg))

    def _fold_job(self, k: int, leg: Leg, axes: Sequence[str], outcome: Outcome) -> Job:
        def follow(settings: Settings, uses: float, tick: Tick) -> tuple[None, str | None]:
            with self.data.fold(k, self._hearing(k, outcome), leg, settings, uses) as advance:
                return None, advance(leg.lams.size, tick)

        return Job(f"in fold {k}{_with(leg, axes)}", follow)

    def _hearing(self, k: int, outcome: Outcome) -> Hear:
        """Return what puts fold k's scores into an outcome."""

        def hear(places: Array, predictors: Predictors) -> None:
            for scoring, scores in zip(self.scorings, outcome.scores, strict=True):
                scores[k, places] = scoring(self.data.held_out[k], predictors)
            if self.keep:
                outcome.links[k][places] = predictors.link()

        return hear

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


def _with(leg: Leg, axes: Sequence[str]) -> str:
    return f" with {describe({name: getattr(leg, name) for name in axes})}" if axes else ""


def _as_far_as(leg: Leg, path: Any) -> Leg:
    """Return the part of a leg that its path on all the data has covered."""
    if not len(path):
        raise ValueError(
            f"even the largest lam has more than max_nonzeros={leg.max_nonzeros} non-zeros; raise "
            "max_nonzeros, or give larger lams"
        )
    return leg.ended_after(len(path))
