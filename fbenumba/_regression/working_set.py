"""The variables that the steps work on: the intercept and some of x, centred and rescaled."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from .._base.jit import EPS, Array
from ..losses._linear import INTERCEPT, Layout
from .problem import Columns, Problem

# Rows of WorkingSet.table.
_ROWS = SCALE, MEAN, ENERGY, NORM, VALUE, EARLIER, GRADIENT = range(7)


class WorkingSet:
    """Variable i multiplies ``scale[i] * (A[:, column[i]] - mean[i])`` in output ``output[i]``.

    The `first` variables are the intercept's. The unpenalised ones follow, up to `n_free`, and
    never leave. New units go at the end.

    Attributes
    ----------
    units, variables
        The model's numbers for them, without the intercept.
    energy, norm
        Each column's weighted sum of squares, and its weighted norm before centring.
    u, earlier, grad
        The point, the solution for the lam before, and ∇f at u if a Gram matrix needs it.
    lams, level, slope
        The lams that `u` and `earlier` solve, or NaN; and for least squares, the loss and its
        slope at u.
    base
        The penalty in these variables, at lam = l2 = 1.
    version
        Counts the changes.
    """

    def __init__(self, problem: Problem, rescale: bool, shared: bool = False) -> None:
        """With `shared`, a fold is centred and scaled as the whole data is."""
        self.problem, self.model, self.rescale = problem, problem.model, rescale
        model, self._columns = self.model, problem.columns
        if not shared and model.sample_weight is not problem.columns.model.sample_weight:
            self._columns = Columns(model, problem.columns.survey)
        self.mass, self._heavier = self._columns.model.mass, 1.0
        weight, whole = model.sample_weight, self._columns.model.sample_weight
        if weight is not whole and (more := weight > whole).any():  # a fold may repeat rows
            self._heavier = math.sqrt((weight[more] / whole[more]).max())
        self.first = first = model.K * model.fit_intercept
        # Cox's loss ignores a constant too, but has no intercept to report one in.
        self.centred = rescale and (model.fit_intercept or not model.family.rowwise)
        self.units = self.variables = np.arange(0)
        self.version, self.table = 0, np.zeros((len(_ROWS), first))
        if first:
            scale = self.mass**-0.5 if rescale else 1.0
            norm = scale * self._heavier * self.mass**0.5
            self.table[:VALUE] = [[scale], [-1.0], [self.mass * scale**2], [norm]]
            self.table[VALUE] = problem.intercept / scale
        self.n_free, self.lams = first, (math.nan, math.nan)
        self.level, self.slope = problem.null_loss, problem.slope

    def _set(self, table: Array) -> None:
        self.table, self.size, self.version = table, table.shape[1], self.version + 1
        self.scale, self.mean, self.energy, self.norm, self.u, self.earlier, self.grad = table
        K, first = self.model.K, self.first
        self.column, self.output = np.empty(self.size, np.int64), np.zeros(self.size, np.int64)
        self.column[:first], self.column[first:] = INTERCEPT, self.variables
        if K > 1:
            self.output[:first] = np.arange(first)
            self.column[first:], self.output[first:] = np.divmod(self.variables, K)
        self.base = self.problem.penalty(self.units, self.scale[first:], first)

    def add(self, units: Array) -> None:
        """Append units, with the value zero. The first call begins with the unpenalised ones."""
        problem, model = self.problem, self.model
        if not self.version and model.penalty_weight is not None:
            free = model.unpenalised()
            units = np.concatenate([free, units[model.weights(units) > 0]])
            self.n_free += model.variables(free)[0].size
        elif self.version and not units.size:
            return
        variables, starts = model.variables(units)
        cols = variables
        inverse: Array | slice = slice(None)
        if model.K > 1:
            cols, inverse = np.unique(variables // model.K, return_inverse=True)
        mean, energy = (part[inverse] for part in self._columns.moments(cols, self.centred))
        table = np.zeros((len(_ROWS), variables.size))
        spread = 1.0 if problem.spread is None else problem.spread[variables]
        size, level = energy / spread**2, self.mass * (mean / spread) ** 2
        if starts is not None and units.size:  # a norm allows one scale for a group
            sizes = np.diff(starts)
            size, level = (np.add.reduceat([size, level], starts[:-1], 1) / sizes).repeat(sizes, 1)
        # What centring leaves of a constant column and its gradient is rounding: keep it small.
        size = np.where(size > (16 * EPS) ** 2 * level, size + (1e6 * EPS) ** 2 * level, level)
        scale = table[SCALE] = (1 / np.sqrt(size + (size < 1e-300)) if self.rescale else 1) / spread
        table[MEAN], table[ENERGY] = mean, energy * scale * scale
        table[NORM] = self._heavier * scale * np.sqrt(energy + self.mass * mean**2)
        self.units = np.concatenate([self.units, units])
        self.variables = np.concatenate([self.variables, variables])
        self._set(np.concatenate([self.table, table], axis=1))

    def others(self) -> Array:
        """Return the units that are neither here nor excluded."""
        included = self.model.included()
        if not self.units.size:
            return included
        return np.setdiff1d(included, self.units, assume_unique=True)

    def marked(self, marks: Array) -> Array:
        """Say of each unit whether any of its variables is marked."""
        marks = marks[self.first :]
        if self.model.groups is None or not marks.size:
            return marks
        return np.logical_or.reduceat(marks, self.base.parts.starts[self.first : -1] - self.first)

    def keep(self, wanted: Array) -> Array:
        """Drop the units that are not wanted, and return the places of the variables that stay."""
        self.units = self.units[wanted]
        if self.model.groups is not None:
            wanted = np.repeat(wanted, np.diff(self.base.parts.starts[self.first :]))
        self.variables = self.variables[wanted]
        kept = np.concatenate([np.arange(self.first), self.first + np.flatnonzero(wanted)])
        self._set(self.table.take(kept, axis=1))
        return kept

    def weighed(self, lam: float, l2: float) -> Any:
        """Return the penalty in these variables."""
        g = self.base.blank()
        g.weigh(self.base, lam, l2)
        return g

    @functools.cached_property
    def nobody(self) -> Any:
        """The penalty on no variables."""
        return self.problem.penalty(np.arange(0), np.empty(0))

    def layout(self) -> Layout:
        """Return the variables' place in A itself."""
        return Layout(self.column, self.scale, self.mean, self.output)

    def points(self, U: Array) -> tuple[Array, Array]:
        """Return the user's coefficients of `variables`, and intercepts, for each row of U."""
        first, model, X = self.first, self.model, U * self.scale
        if model.bounds is not None and model.groups is None:  # scaling may be an ulp off
            lower, upper = model.bounds[:, self.variables]
            X[:, first:] = np.where(U[:, first:] <= self.base.lower[first:], lower, X[:, first:])
            X[:, first:] = np.where(U[:, first:] >= self.base.upper[first:], upper, X[:, first:])
            X[:, first:] = X[:, first:].clip(lower, upper)
        if not first:
            return X, np.zeros((len(U), model.K))
        mean = self.mean[:, None]
        return X[:, first:], -(X @ (mean if first == 1 else mean * np.eye(first)[self.output]))

    def predict(
        self, X: Array, intercepts: Array, threads: int, rows: Array | None = None
    ) -> Array:
        """Return z for each of some `points`, as K vectors in turn, on some rows or all."""
        model, cols, coef = self.model, self.variables, X
        if model.K > 1:
            cols, place = np.unique(self.column[self.first :], return_inverse=True)
            coef = np.zeros((len(X), model.K, cols.size))
            coef[:, self.output[self.first :], place] = X
        coef = coef.reshape(len(X) * model.K, cols.size)
        design = model.design
        Z = (
            design.matmat(cols, coef, threads)
            if rows is None
            else design.matmat_on(rows, cols, coef)
        )
        Z = Z.reshape(len(X), model.K, -1)
        if self.first:
            Z += intercepts[:, :, None]
        if model.offset is not None:
            Z += model.offset if rows is None else model.offset[:, rows]
        return Z.reshape(len(X), -1)

    def predictor(self, threads: int) -> Array:
        """Return z at u."""
        return self.predict(*self.points(self.u[None]), threads)[0]

    def move_to(self, x: Array, intercept: Array) -> None:
        """Set the point from the coefficients of `variables`, and an intercept."""
        first = self.first
        self.u[first:] = x / self.scale[first:]
        if first:
            moved = np.bincount(self.output[first:], self.mean[first:] * x, first)
            self.u[:first] = (intercept + moved) / self.scale[:first]

    def gradient(self, c: Array, slope: Array) -> Array:
        """Turn the products of `variables` with a slope into the gradient in these variables."""
        totals = slope.reshape(self.model.K, -1).sum(axis=1)[self.output]
        return self.scale * (np.concatenate([np.zeros(self.first), c]) - self.mean * totals)
