"""Solving a batch's targets a stretch at a time, on one compiled loop for each thread."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._base.nesting import check_wanted
from .._base.pool import Threads
from .._base.team import Workplace
from .._core import problem as core
from .._core.costs import THRESHOLDS
from .._core.targets import Batch, Seat, Targets, footprint
from .._regression.engine import request
from .._regression.model import Model, Start
from .._regression.origin import may_move, recentred
from .._regression.problem import Problem
from .._regression.services import Services, Watch
from .._run.progress import Progress
from .._run.settings import Settings
from .._run.solutions import OUTCOME, Solutions
from ..losses._interfaces import Loss
from ..losses._least_squares import SquaredFamily

MOST_SEATS = 64  # a matrix product gains little from more rows than this
SHARED_FROM = 2**16  # entries; a smaller A stays in cache, so its passes are not worth sharing
BUDGET = 2**28  # bytes that a lane's targets may hold, or a twentieth of A if that is more
STRETCH_ENTRIES = 2**17  # of the vectors of the targets that one seat takes in one call


class _SeatServices(Services):
    """The seat's losses all read its own vectors, which the core fills with each target in turn."""

    def new_loss(self, on_rows: bool) -> Loss:
        rows, seat, weight = self.compiled.rows, self._owner, self.model.sample_weight
        if not (on_rows and rows.size):
            return super().new_loss(False)
        self._losses.append(Loss.of(self.model.family.rows(seat.b_on_rows, weight[rows])))
        return self._losses[-1]


class Lanes:
    """`rows` gives some targets, and `start_of` one's start or None. The model's b stands in."""

    def __init__(
        self,
        model: Model,
        rows: Callable[[slice], Array],
        lams: Array,
        start_of: Callable[[int], Start | None],
        settings: Settings,
        started: float,
    ) -> None:
        self.model, self.rows, self.start_of, self.settings = (
            model,
            rows,
            start_of,
            copy.copy(settings),
        )
        design, size, plain = model.design, lams.size, dataclasses.replace(model, offset=None)
        self.problem = Problem(plain).look(settings.threads)
        table = np.zeros(size, OUTCOME)
        table["lam"], table["l2"], self.point = lams, model.l2, np.array([[lams.max(), model.l2]])
        self.watch = Watch(plain, self.settings, started, table, np.zeros((size, 1)), None)
        room = min(design.entries * 8 / 20, checks.memory_limit() / (8 * settings.threads))
        self.budget, self.seats = max(room, BUDGET), 1
        whole = self.problem.compiled(settings, self.point, size).whole
        # A sparse pass skips most columns, which a shared one could not.
        if design.gathers and settings.working_set and design.entries >= SHARED_FROM and not whole:
            each = footprint(*design.shape, min(design.n, 2 * THRESHOLDS.least_room))
            self.seats = int(np.clip(self.budget // each, 1, min(MOST_SEATS, size)))
        length = self.seats if self.seats > 1 else max(STRETCH_ENTRIES // max(design.shape), 1)
        # A user's callback or operator may not be safe to call from two threads.
        alone = settings.callback is not None or not design.has_columns
        count = -(-size // length)
        self.lanes = 1 if alone else min(settings.threads, count if self.seats > 1 else size)
        self.settings.threads = settings.threads // self.lanes
        count = min(-(-count // self.lanes) * self.lanes, size)
        edges = [size * i // count for i in range(count + 1)]
        self._stretches = list(itertools.starmap(slice, itertools.pairwise(edges)))
        self._waiting, self._done = iter(self._stretches), 0
        self._found: dict[int, tuple[Array, Array]] = {}

    def _prepared(self, part: slice) -> Targets:
        """Return some targets, less any offset and far constant, with their null models."""
        model, B, made = self.model, self.rows(part), Targets()
        shifts, null_losses = np.zeros((2, len(B)))
        models = {}
        for i in np.flatnonzero(may_move(model, B)).tolist():
            family = SquaredFamily(B[i], model.sample_weight)
            models[i] = own = recentred(dataclasses.replace(model, family=family))
            B[i] = own.family.b
            if own.origin is not None:
                self.watch.origins[part.start + i] = own.origin
                shifts[i], null_losses[i] = own.origin.shift, own.origin.null_loss or 0.0
        intercepts = np.zeros(len(B))
        if model.fit_intercept:  # about one entry, so that a constant b gives exactly that
            entry = B[:, model.sample_weight.argmax()]
            intercepts = entry + (B - entry[:, None]) @ model.sample_weight / model.mass
        made.first, made.B, made.intercepts = part.start, B, intercepts
        made.shifts, made.null_losses, made.start_intercepts = shifts, null_losses, intercepts
        if self.start_of(part.start) is not None:
            given: Any = map(self.start_of, range(part.start, part.stop))
            starts = [models.get(i, model).from_origin(start) for i, start in enumerate(given)]
            made.X0 = np.array([start.x for start in starts])
            pairs = zip(starts, intercepts.tolist(), strict=True)
            made.start_intercepts = np.hstack(
                [c if s.intercept is None else s.intercept for s, c in pairs]
            )
        return made

    def _seat(self, following: Seat | None) -> Seat:
        family, model = copy.copy(self.model.family), self.problem.model
        family.b = np.zeros(model.design.m)
        own = self.problem.with_model(dataclasses.replace(model, family=family))
        problem = own.compiled(self.settings, self.point, len(self.watch.table))
        seat = Seat(problem, family.b, following)
        seat.attend(core.Host.of(_SeatServices(own, problem, self.watch, weakref.proxy(seat))))
        return seat

    def _lane(self, bar: Progress | None = None) -> None:
        """Take stretches until none is left."""
        batch, watch, seat = Batch(), self.watch, None
        for _ in range(self.seats):
            seat = self._seat(seat)
        batch.seats, batch.budget, asked = seat, self.budget, request(self.settings, self.model)  # type: ignore[assignment]
        with Workplace() as place:
            batch.begin(place.arena, id(place), asked, watch.records, watch.intercepts)
            for part in self._waiting:
                check_wanted()
                targets = self._prepared(part)
                used = batch.solve(targets, watch.stop())
                self._found[part.start] = cols, values = np.empty(used, np.int64), np.empty(used)
                batch.fetch(cols, values)
                self._done += part.stop - part.start
                if bar is not None:
                    bar.update(self._done)

    def solve(self, bar: Progress) -> Solutions:
        """Solve every target."""
        if self.lanes == 1:
            self._lane(bar)
        else:
            with Threads(self._lane, {}, self.lanes) as pool:
                for _ in range(self.lanes):
                    pool.submit(None, {})
                while pool.busy():
                    bar.update(self._done)
                    if (ended := pool.collect()) and ended[1].raised:
                        raise ended[1].value
        table, used = self.watch.table, 0
        bar.update(len(table))
        for part in self._stretches:
            table["start"][part] += used
            used += self._found[part.start][0].size
        cols, values = map(
            np.concatenate, zip(*(self._found.pop(p.start) for p in self._stretches), strict=True)
        )
        return self.watch.restored(self.watch.solutions(cols, values))
