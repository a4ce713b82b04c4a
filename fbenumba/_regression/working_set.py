"""The variables that the loops work on: some columns of A, rescaled, and the intercept."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.groups import starts_of
from .._base.jit import EPS, Array
from .._design.design import Survey
from ..losses._linear import INTERCEPT
from ..penalties._group_l2 import Consecutive, group_norm
from ..penalties._l1 import L1Norm
from .model import Model

# Rows of WorkingSet.table.
_ROWS = SCALE, MEAN, ENERGY, WEIGHT, VALUE, GRADIENT, NORM, EARLIER, START = range(9)


def padded(energy: Array, mean: Array, mass: float) -> Array:
    """Raise sums of squares about a mean, so that a constant column's rounding stays small."""
    return energy + (1e6 * EPS * mean) ** 2 * mass


def unit_scale(energy: Array) -> Array:
    """Return the factors that give columns unit norm, and 1 for a zero column."""
    return 1 / np.sqrt(energy + (energy < 1e-300))


class WorkingSet:
    """Variable i multiplies the column ``scale[i] * (A[:, index[i]] - mean[i])``.

    An intercept comes first, as a unit of its own. `energy` is the weighted sum of squares of
    that column, and `norm` its plain norm before centring. `u` is the variable's value. There are
    places for ∇f, and for the values at an `earlier` lam and at the next `start`. New units go
    at the end.
    """

    def __init__(self, model: Model, survey: Survey, rescale: bool) -> None:
        self.model, self.rescale = model, rescale
        self.first = first = int(model.fit_intercept)
        self.mass = model.mass
        self.centre = rescale and model.fit_intercept
        # Without weights or centring, the survey has the sums of squares already.
        plain = not self.centre and model.design.has_columns and not model.weighted
        self._plain, self._energy, self._total = plain, survey.energy, survey.total
        self.units = np.arange(0)
        self.sizes = np.ones(first, np.int64)
        table = np.zeros((len(_ROWS), first))
        if first:
            scale, m = self.mass**-0.5 if rescale else 1.0, model.design.shape[0]
            table[SCALE], table[MEAN] = scale, -1.0
            table[ENERGY], table[NORM] = self.mass * scale**2, scale * m**0.5
        self._set(np.full(first, INTERCEPT), table)

    def _set(self, index: Array, table: Array) -> None:
        self.index, self.cols, self.table = index, index[self.first :], table
        self.scale, self.mean, self.energy = table[SCALE], table[MEAN], table[ENERGY]
        self.weight, self.norm = table[WEIGHT], table[NORM]
        self.u, self.grad = table[VALUE], table[GRADIENT]
        self.earlier, self.start = table[EARLIER], table[START]
        self._factors: tuple[Array, Array] | None = None
        if self.model.groups is not None:
            self.starts = starts_of(self.sizes)

    def add(self, units: Array) -> None:
        """Append units, with the value zero."""
        if not units.size:
            return
        model = self.model
        cols, starts = model.columns(units)
        table = np.zeros((len(_ROWS), cols.size))
        size = energy = raw = self._energy[cols]
        if not self._plain:
            table[MEAN], energy = self._moments(cols, raw)
            size = padded(energy, table[MEAN], self.mass)
        weight = model.weights(units)
        if starts is not None:
            sizes = np.diff(starts)
            size = np.repeat(np.add.reduceat(size, starts[:-1]) / sizes, sizes)
            weight = np.repeat(weight, sizes)
            self.sizes = np.concatenate([self.sizes, sizes])
        scale = table[SCALE] = unit_scale(size) if self.rescale else 1.0
        table[ENERGY], table[WEIGHT] = energy * scale * scale, weight
        table[NORM] = np.sqrt(raw) * scale
        self.units = np.concatenate([self.units, units])
        self._set(np.concatenate([self.index, cols]), np.concatenate([self.table, table], axis=1))

    def _moments(self, cols: Array, raw: Array) -> tuple[Array, Array]:
        """Return the columns' means and sums of squares about them, unread if little cancels."""
        model = self.model
        if self.centre and self._total is not None and not model.weighted:
            mean = self._total[cols] / self.mass
            energy = raw - self.mass * mean * mean
            if not np.count_nonzero(energy < 1e-4 * raw):
                return mean, energy
        return model.design.moments(cols, model.sample_weight, self.centre)

    def others(self) -> Array:
        """Return the units that are neither here nor excluded."""
        included = self.model.included()
        if not self.units.size:
            return included
        return np.setdiff1d(included, self.units, assume_unique=True)

    def in_use(self, marks: Array) -> Array:
        """Say of each unit, the intercept too, whether any of its variables is marked."""
        if self.model.groups is None or not marks.size:
            return marks
        return np.logical_or.reduceat(marks, self.starts[:-1])

    def dual_ratio(self, c: Array, lam: float) -> Array:
        """Return each unit's dual norm of c over its threshold; above 1 it violates optimality."""
        ratio = np.abs(c) / np.maximum(lam * self.weight * self.scale, 1e-50 * np.abs(c) + 1e-300)
        if self.model.groups is None:
            return ratio
        return np.sqrt(np.add.reduceat(ratio**2, self.starts[:-1]))

    def keep(self, wanted: Array) -> Array:
        """Drop the units that are not wanted, and return the variables that stay."""
        self.units = self.units[wanted[self.first :]]
        if self.model.groups is not None:
            self.sizes, wanted = self.sizes[wanted], np.repeat(wanted, self.sizes)
        kept = np.flatnonzero(wanted)
        self._set(self.index[kept], self.table.take(kept, axis=1))
        return kept

    def offset(self) -> float:
        """Return the most that a variable's column grows in norm if it is not centred."""
        means = self.mean * self.scale
        return math.sqrt(1 + self.mass * np.square(means[self.first :]).max(initial=0.0))

    def point(self) -> tuple[Array, Array, float]:
        """Return the user's non-zero columns, their coefficients and the intercept."""
        x, intercept = self.scale * self.u, 0.0
        if self.first:
            x, intercept = x[1:], -float(self.mean.dot(x))
        support = x.nonzero()[0]
        return self.cols[support], x[support], intercept

    def move_to(self, x: Array, intercept: float) -> None:
        """Set the variables from the coefficients of `cols` and an intercept."""
        first = self.first
        self.u[first:] = x / self.scale[first:]
        if first:
            self.u[0] = (intercept + self.mean[1:] @ x) / self.scale[0]

    def gradient(self, c: Array, total: float) -> Array:
        """Turn Aᵀr on `cols`, and the sum of r, into the gradient in these variables."""
        if not self.first:
            return self.scale * c
        return self.scale * (np.concatenate([[0.0], c]) - self.mean * total)

    def penalty(self, lam: float, l2: float) -> Any:
        """Return the penalty as a term in these variables."""
        grouped = self.model.groups is not None
        if self._factors is None:
            weight, scale = self.weight, self.scale
            if grouped:
                weight, scale = weight[self.starts[:-1]], scale[self.starts[:-1]]
            self._factors = weight * scale, scale
        weight, scale = self._factors
        ridge = l2 * weight * scale if l2 else np.zeros(weight.size)
        positive_from = self.first if self.model.positive else self.index.size
        if grouped:
            return group_norm(Consecutive(self.starts), lam * weight, ridge, positive_from)
        return L1Norm(lam * weight, ridge, positive_from)
