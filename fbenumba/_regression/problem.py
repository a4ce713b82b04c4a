"""A model after the first pass over A: its null model, its columns' moments, and its penalty."""

from __future__ import annotations

import copy
import functools
import math
import threading
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array
from .._core import costs, rounding
from .._core import problem as core
from .._core.working_set import CANCELLATION
from .._design.design import Survey
from .._run.settings import Settings
from ..losses._interfaces import Loss
from .collinear import free_apart, free_condition
from .model import Model
from .projection import bend_each
from .whole_gram import SharedGram

LOOP_BYTES = 400.0  # for each variable of a loop on all of them
SPREAD_LOSS = 100  # standard deviations are part of the objective, so they may lose few digits
WILD = 1e4  # a fold with a smaller share of a column's squares loses too many digits to the rest


class Columns:
    """What is known of A under the whole data's weights. Folds and targets share it.

    `condition` is that of the unpenalised columns.
    """

    def __init__(self, model: Model, survey: Survey, condition: float = 1.0) -> None:
        self.model, self.survey = model, survey
        self.condition, self._lock = condition, threading.Lock()

    def shared_gram(self) -> SharedGram:
        """Return what makes the Gram matrix of all columns, once."""
        with self._lock:
            return self._shared_gram

    @functools.cached_property
    def _shared_gram(self) -> SharedGram:
        return SharedGram(self.model, *self.weighted_moments)

    @functools.cached_property
    def weighted_moments(self) -> tuple[Array, Array]:
        """Every column's weighted mean if there is an intercept, and sum of squares about it."""
        return self.moments(np.arange(self.survey.energy.size), self.model.fit_intercept)

    def moments(
        self, cols: Array, centred: bool, loss: float = CANCELLATION
    ) -> tuple[Array, Array]:
        """Return weighted means, or zeros, and sums of squares about them: unread, if possible.

        Cancellation may magnify the first pass's rounding by the factor `loss`.
        """
        model, raw, total = self.model, self.survey.energy[cols], self.survey.total
        if model.design.has_columns and not model.weighted:
            if not centred:
                return np.zeros(cols.size), raw
            if total is not None:
                mean = total[cols] / model.mass
                energy = raw - model.mass * mean * mean
                if (doubtful := np.flatnonzero(loss * energy < raw)).size:
                    exact = model.design.moments(cols[doubtful], model.sample_weight, True)
                    mean[doubtful], energy[doubtful] = exact
                return mean, energy
        return model.design.moments(cols, model.sample_weight, centred)


class Problem:
    """A model, and its null model: x = 0 with the best constant intercept.

    Attributes
    ----------
    intercept, theta
        The null model's, and its dual point.
    correlation
        That point's product with each column, one output after another.
    null
        The problem as the core takes it, which has the rest of the null model.
    """

    columns: Columns
    correlation: Array
    _cancellation = 1.0  # the most by which a standard deviation's rounding was magnified

    def __init__(self, model: Model) -> None:
        self.model, loss = model, model.new_loss()
        self.intercept = np.zeros(model.K)
        if model.fit_intercept:
            self.intercept += model.family.constant(loss)
        if model.offset is not None:
            self._meet_offset(loss, model.offset)
        self.theta = np.empty(loss.slope.size)
        self.null = self._describe(loss, self.theta)
        self._unused = [self.null]

    def _describe(self, loss: Any, theta: Array) -> core.Problem:
        """Return what is known before the first pass, with a loss and a null model of its own."""
        model, made = self.model, core.Problem()
        made.loss, made.K, made.weight, made.mass = (
            Loss.of(loss),
            model.K,
            model.sample_weight,
            model.mass,
        )
        made.z, made.theta, made.null_slopes = np.empty(theta.size), theta, np.empty(model.K)
        made.intercept, made.fit_intercept = self.intercept.copy(), model.fit_intercept
        made.quantum = loss.quantum()
        if model.offset is not None:
            made.offset = np.ascontiguousarray(model.offset).reshape(-1)
        if model.origin is not None:
            made.shift, made.users_null_loss = model.origin.shift, model.origin.null_loss or 0.0
        made.find_null()
        return made

    def _meet_offset(self, loss: Any, offset: Array) -> None:
        if self.model.fit_intercept:
            self.intercept -= offset @ self.model.sample_weight / self.model.mass
        z = self.intercept[:, None] + offset
        if not math.isfinite(level := loss.evaluate(z.reshape(-1))):
            raise ValueError("offset makes the loss overflow; give it on the scale of the link")
        if self.model.fit_intercept:
            self._fit_intercept(loss, z, level)

    def _fit_intercept(self, loss: Any, z: Array, before: float) -> None:
        """Take damped Newton steps on the intercept, which an offset leaves no formula for."""
        K, m = z.shape
        for _ in range(200):
            bent = np.repeat(np.eye(K), m, axis=1)
            bend_each(loss, bent)
            hessian, slope = bent.reshape(K, K, m).sum(axis=2), loss.slope.reshape(K, m).sum(axis=1)
            step = -np.linalg.pinv(hessian, 1e-12) @ slope
            step /= 1.0 if loss.quadratic else max(np.abs(step).max() / 30, 1.0)
            while not (level := loss.evaluate((z + step[:, None]).ravel())) <= before * (1 + 1e-9):
                step /= 2
            z += step[:, None]
            self.intercept, before = self.intercept + step, level
            if abs(step @ slope) <= EPS * level:
                return

    def look(self, threads: int, columns: Columns | None = None) -> Problem:
        """Make the first pass, which also checks A's entries unless `columns` are known."""
        design, theta = self.model.design, self.theta.reshape(self.model.K, -1)
        self.columns = columns or Columns(
            self.model, design.survey(theta[0], threads), free_condition(self.model)
        )
        if columns is None and len(theta) == 1:
            self.correlation = self.columns.survey.correlation
        else:
            self.correlation = design.rmatmat(theta, threads).ravel()
        return self

    def resembles_whole(self) -> bool:
        """Say whether a fold may be centred and scaled as the whole data is.

        It may not if a wild entry on a row that it leaves out dwarfs the rest of some column.
        """
        model, whole = self.model, self.columns.model
        if model.sample_weight is whole.sample_weight:
            return True
        # θ's product with a column shows a part of its norm, and seldom a very small part.
        seen = np.abs(self.correlation) / (self.null.steepness or 1.0)
        energy = self.columns.weighted_moments[1]
        cols = np.flatnonzero(WILD * seen**2 * model.design.shape[0] < energy)
        if not cols.size:
            return True
        mean, own = model.design.moments(cols, model.sample_weight, model.fit_intercept)
        # A rare dummy may be constant in a fold, and is harmless if it is like the others.
        varies = own > model.mass * (rounding.product_error(model.design.m) * mean) ** 2
        return not (WILD * np.where(varies, own, np.median(energy)) < energy[cols]).any()

    @functools.cached_property
    def spread(self) -> Array | None:
        """The standard deviation that multiplies each variable in the penalty, if any does."""
        model, every = self.model, np.arange(self.model.design.shape[1])
        if not model.standardize:
            return None
        if model.design.has_columns and model.sample_weight is self.columns.model.sample_weight:
            mean, energy = self.columns.moments(every, True, SPREAD_LOSS)
            raw = self.columns.survey.energy
            unread = (SPREAD_LOSS * energy >= raw) & (raw > 0)
            self._cancellation = (raw[unread] / energy[unread]).max(initial=1.0)
        else:
            mean, energy = model.design.exact_moments(every, model.sample_weight)
        spread = np.sqrt(energy / model.mass)
        return np.repeat(np.where(spread > 64 * EPS * np.abs(mean), spread, 1.0), model.K)

    def compiled(self, settings: Settings, lams: Array, uses: float = 1) -> core.Problem:
        """Return the problem for one solver, which `uses` solvers will solve for those lams."""
        model, survey, design = self.model, self.columns.survey, self.model.design
        try:
            made = self._unused.pop()
        except IndexError:
            made = self._describe(model.new_loss(), np.empty(self.theta.size))
        if not settings.working_set:
            what, size = f"a loop on all {design.n} columns", LOOP_BYTES * model.n_variables
            checks.require_memory(what, size, "use method='auto'")
        made.A, made.penalty, made.limits = (
            design.storage(),
            model.regulariser(self.spread if model.standardize else None),
            costs.THRESHOLDS,
        )
        made.correlation, made.energy, made.condition = (
            self.correlation,
            survey.energy,
            self.columns.condition,
        )
        if survey.total is not None:
            made.total = survey.total
        if survey.magnitude is not None:
            made.magnitude = survey.magnitude
        self._describe_keywords(made)
        if settings.tuned and model.K == 1 and design.has_bands and made.loss.quadratic:
            pays = costs.whole_gram_pays(*design.shape, int(len(lams) * uses)) and lams[-1].any()
            if (
                pays
                and costs.THRESHOLDS.grade in (costs.CHOSEN, costs.FACTOR)
                and not made.unpenalised
                and self.resembles_whole()
            ):
                made.whole = self.columns.shared_gram().under(model.sample_weight, settings.threads)
        return made

    def _describe_keywords(self, made: core.Problem) -> None:
        model, family, m = self.model, self.model.family, self.model.design.m
        if model.weighted:
            made.weighted, rows = True, np.flatnonzero(model.sample_weight)
            made.rows = rows[: rows.size * (rows.size < m)]
        if (weight := model.penalty_weight) is not None:
            made.excluded = int(np.count_nonzero(weight == np.inf))
            made.unpenalised = model.unpenalised().size
            made.magnified = 0.0 if model.basis is None else model.basis.magnified
            large = model.design.entries >= costs.THRESHOLDS.large_from
            made.free_apart = large and free_apart(model)
        if model.shrinkage is not None:
            made.reweighting = model.shrinkage.compiled(
                model.groups is not None and not model.l1_share
            )
        if model.standardize:
            made.scale_error = rounding.product_error(m) * self._cancellation / 2
        if model.K > 1:
            # Tasks have one Gram matrix between them, which the norms of whole rows leave intact.
            made.tasks = (
                model.n_units == model.design.n and not model.l1_share and model.bounds is None
            )
        if family.shift_invariant or not family.rowwise:
            made.shift_invariant, made.coupled_rows = family.shift_invariant, not family.rowwise
        if model.box_only or model.offset_reach:
            made.box_only, made.offset_reach = model.box_only, model.offset_reach

    def with_model(self, model: Model) -> Problem:
        """Return the problem of a model that differs only in its penalty."""
        other = copy.copy(self)
        other.model, other._unused = model, []
        return other
