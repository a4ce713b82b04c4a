"""A model after the first pass over A: its null model, its columns' moments, and its penalty."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any

import numpy as np

from .._base.groups import starts_of
from .._base.jit import EPS, Array
from .._design.design import Survey
from ..penalties._group_l2 import Consecutive, group_norm
from ..penalties._l1 import L1Norm
from . import rounding
from .collinear import free_condition
from .gap import Precision
from .model import Model
from .projection import bend_each, centre

SPREAD_LOSS = 100  # standard deviations are part of the objective, so they may lose few digits
WILD = 1e4  # a fold with a smaller share of a column's squares loses too many digits to the rest


class Columns:
    """What is known of A under the whole data's weights. Folds and targets share it.

    `condition` is that of the unpenalised columns.
    """

    def __init__(self, model: Model, survey: Survey, condition: float = 1.0) -> None:
        self.model, self.survey = model, survey
        # The Gram matrix of all columns and their scales, once a solve has made it under the lock.
        self.gram: tuple[Array, Array] | None = None
        self.lock = threading.Lock()
        self.condition = condition

    @functools.cached_property
    def weighted_energy(self) -> Array:
        """Every column's weighted sum of squares, about its mean if there is an intercept."""
        return self.moments(np.arange(self.survey.energy.size), self.model.fit_intercept)[1]

    def rough_energy(self, cols: Array | slice) -> Array:
        """Return sums of squares, about the means where those matter and cost no pass."""
        energy, total = self.survey.energy[cols], self.survey.total
        if total is None or not self.model.fit_intercept:
            return energy
        # Dual points sum to zero, so only the centred column matters. This stays a bound.
        m = self.model.design.shape[0]
        return np.asarray(np.maximum(energy - total[cols] ** 2 / m, 0) + 4 * m * EPS * energy)

    def moments(self, cols: Array, centred: bool, loss: float = 1e4) -> tuple[Array, Array]:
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
    intercept, null_loss, slope, curvature
        The null model's.
    theta, correlation
        Its dual point, and that point's product with each variable's column.
    """

    columns: Columns
    correlation: Array
    _cancellation = 1.0  # the most by which a standard deviation's rounding was magnified

    def __init__(self, model: Model) -> None:
        self.model, loss, K = model, model.new_loss(), model.K
        z, self.intercept = np.empty((K, model.design.shape[0])), np.zeros(K)
        if model.fit_intercept:
            self.intercept += model.family.constant(loss)
            if model.offset is not None:
                self.intercept -= model.offset @ model.sample_weight / model.mass
        z[:] = self.intercept[:, None]
        if model.offset is not None:
            z += model.offset
        self.null_loss = loss.evaluate(z.reshape(-1))
        if not math.isfinite(self.null_loss):
            raise ValueError("offset makes the loss overflow; give it on the scale of the link")
        if model.fit_intercept and model.offset is not None:
            self._fit_intercept(loss, z)
        self.slope, self.curvature, self.quadratic = loss.slope, loss.curvature, loss.quadratic
        self.theta = loss.slope
        if model.fit_intercept and K == 1:
            self.theta = z[0]
            centre(loss.slope, loss.curvature, self.theta)
        self._quantum = loss.quantum()

    def _fit_intercept(self, loss: Any, z: Array) -> None:
        """Take damped Newton steps on the intercept, which an offset leaves no formula for."""
        K, m = z.shape
        for _ in range(200):
            bent = np.repeat(np.eye(K), m, axis=1)
            bend_each(loss, bent)
            hessian, slope = bent.reshape(K, K, m).sum(axis=2), loss.slope.reshape(K, m).sum(axis=1)
            step = -np.linalg.pinv(hessian, 1e-12) @ slope
            step /= 1.0 if loss.quadratic else max(np.abs(step).max() / 30, 1.0)
            while not (level := loss.evaluate((z + step[:, None]).ravel())) <= self.null_loss * (
                1 + 1e-9
            ):
                step /= 2
            z += step[:, None]
            self.intercept, self.null_loss = self.intercept + step, level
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
            self.correlation = design.rmatmat(theta, threads).T.ravel()
        return self

    def resembles_whole(self) -> bool:
        """Say whether a fold may be centred and scaled as the whole data is.

        It may not if a wild entry on a row that it leaves out dwarfs the rest of some column.
        """
        model, whole = self.model, self.columns.model
        if model.sample_weight is whole.sample_weight:
            return True
        # θ's product with a column shows a part of its norm, and seldom a very small part.
        seen = np.abs(self.correlation) / (self.steepness or 1.0)
        energy = self.columns.weighted_energy
        cols = np.flatnonzero(WILD * seen**2 * model.design.shape[0] < energy)
        if not cols.size:
            return True
        own = model.design.moments(cols, model.sample_weight, model.fit_intercept)[1]
        # A rare dummy may have no entry in a fold, and is harmless if it is like the others.
        return not (WILD * np.where(own > 0, own, np.median(energy)) < energy[cols]).any()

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

    def share_spread(self, other: Problem) -> None:
        """Take the standard deviations of a problem with the same columns and weights."""
        self.spread, self._cancellation = other.spread, other._cancellation

    @functools.cached_property
    def precision(self) -> Precision:
        """What the allowance for rounding needs to know."""
        model, m = self.model, self.model.design.shape[0]
        shift = 0.0 if model.origin is None else model.origin.shift
        error = 0.0 if self.spread is None else rounding.product_error(m) * self._cancellation / 2
        intercept = math.sqrt(self.intercept.dot(self.intercept)) + shift
        ceiling = rounding.zero_ceiling(self.null_loss, intercept, model.mass)
        known = model.offset_reach, shift, error, self.columns.condition, self._quantum
        return Precision(m * model.K, *known, ceiling)

    @functools.cached_property
    def steepness(self) -> float:
        """The norm of the null model's slope, against which stationarity is measured."""
        weight, slope = self.model.sample_weight, self.slope.reshape(self.model.K, -1)
        return float(np.linalg.norm(slope / np.sqrt(np.where(weight > 0, weight, 1.0))))

    @functools.cached_property
    def bend(self) -> float:
        """The null model's mean curvature, which is the Hessian's size on a unit column."""
        return max(float(np.add.reduce(self.curvature)) / (self.model.mass * self.model.K), 1e-6)

    def penalty(self, units: Array, scale: Array, first: int = 0) -> Any:
        """Return the penalty at lam = l2 = 1, on `first` free variables and then some units.

        The term's variable u stands for x = scale·u.
        """
        model, (variables, starts) = self.model, self.model.variables(units)
        factor = scale if self.spread is None else scale * self.spread[variables]
        table = np.zeros((4, first + variables.size))
        if starts is None:
            table[0, first:] = (
                factor if model.penalty_weight is None else factor * model.weights(units)
            )
            np.multiply(table[0, first:], factor, out=table[1, first:])
            table[2], table[3] = -np.inf, np.inf
            if model.bounds is not None:
                table[2:, first:] = model.bounds[:, variables] / scale
            return L1Norm(*table)
        sizes, weight = np.diff(starts), model.weights(units)
        lam, l2 = table[:2, : first + units.size]
        lam[first:] = (1 - model.l1_share) * weight * factor[starts[:-1]]
        l2[first:] = weight * factor[starts[:-1]] ** 2
        if model.l1_share:
            table[2, first:] = model.l1_share * factor * np.repeat(weight > 0, sizes)
        parts = Consecutive(starts_of(np.concatenate([np.ones(first, np.int64), sizes])))
        return group_norm(parts, lam, table[2], l2, lam.size if model.bounds is None else first)

    def pull(self, C: Array, variables: Array | None) -> Array:
        """Return how hard products with a dual point pull some variables, or all, off zero."""
        bounds, which = self.model.bounds, slice(None) if variables is None else variables
        size = np.abs(C)
        if bounds is not None:
            size[np.where(C > 0, bounds[0, which], bounds[1, which]) == 0] = 0.0
        return size

    def dual_norms(self, pull: Array, variables: Array | None) -> tuple[Array | None, Array]:
        """Return the units of some variables, or None for all, and each one's dual norm.

        That is the least lam at which it would stay zero; 0 if it is unpenalised or excluded.
        """
        model, units, groups = self.model, variables, self.model.groups
        if self.spread is not None:
            pull = pull / (self.spread if variables is None else self.spread[variables])
        if groups is not None and variables is not None:
            known, pull, units = pull, np.zeros(model.n_variables), None
            pull[variables] = known
        weight = self._divisors
        if groups is None:
            return units, pull if weight is None else pull / weight[... if units is None else units]
        top, share, first = pull.max() or 1.0, model.l1_share, groups.starts[:-1]
        pull = pull[groups.order] / top  # so that the squares stay in range
        if not share:
            norms = top * np.sqrt(np.add.reduceat(pull * pull, first))
            return None, norms if weight is None else norms / weight
        # Newton's method rises to the t at which ‖soft(pull, share·t)‖ = (1 − share)·weight·t.
        held = np.ones(groups.size, bool) if weight is None else weight < np.inf
        radius = (1 - share) * (1.0 if weight is None else np.where(held, weight, 1.0))
        t = np.maximum.reduceat(pull, first) / (share + radius)
        for _ in range(100):
            soft = np.maximum(pull - share * np.repeat(t, np.diff(groups.starts)), 0)
            norms = np.sqrt(np.add.reduceat(soft * soft, first))
            rate = share * np.add.reduceat(soft, first) / (norms + 1e-300) + radius
            step = np.maximum(norms - radius * t, 0) / (rate + 1e-300)
            t = t + step
            if (step <= EPS * t).all():
                break
        return None, top * t * held

    @functools.cached_property
    def _divisors(self) -> Array | None:
        weight = self.model.penalty_weight
        return None if weight is None else np.where(weight > 0, weight, np.inf)
