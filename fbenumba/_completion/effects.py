"""The data of a completion problem, and the intercept and effects that best fit beside an X.

They are a ridge regression on the residual, so they are minimised out, and the loops see X alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.jit import Array, kernel
from .observed import Pattern

ACCURATE = 1e-14
LEAST_RIDGE = 1e-11  # with less, the ridge is lost in rounding and the effects are not unique


@kernel
def _add(indptr: Array, rows: Array, values: Array, a: Array, b: Array, out: Array) -> None:
    """Set out = values + a[i] + b[j]."""
    for j in range(indptr.size - 1):
        for p in range(indptr[j], indptr[j + 1]):
            out[p] = values[p] + (a[rows[p]] + b[j])


@kernel
def _margins(indptr: Array, rows: Array, values: Array, by_row: Array, by_column: Array) -> None:
    for j in range(indptr.size - 1):
        total = 0.0
        for p in range(indptr[j], indptr[j + 1]):
            by_row[rows[p]] += values[p]
            total += values[p]
        by_column[j] = total


@kernel
def _through_columns(
    indptr: Array, rows: Array, a: Array, start: Array, weight: Array, b: Array, out: Array
) -> None:
    """Set b[j] to weight[j] × (start[j] + the sum of a over its rows), and add it to theirs."""
    for j in range(indptr.size - 1):
        entries, total = rows[indptr[j] : indptr[j + 1]], start[j]
        for p in range(entries.size):
            total += a[entries[p]]
        b[j] = total = total * weight[j]
        for p in range(entries.size):
            out[entries[p]] += total


class Fit(NamedTuple):
    """The residual that the best effects leave beside some X, and the loss with their ridge."""

    residual: Array
    value: float
    intercept: float = 0.0
    effects: tuple[Array, Array] | None = None  # of the rows and of the columns


class Observations:
    """The values `b` on a pattern, and the weight of the effects' ridge, or None for no effects.

    With effects, `mean` has been taken off b, so that a large one costs no digits.
    """

    def __init__(self, pattern: Pattern, b: Array, effects: float | None) -> None:
        self.pattern, self.effects = pattern, effects
        self.mean = float(b.mean()) if effects and b.size else 0.0
        self.b = b - self.mean if self.mean else b
        self.ridge = max(effects, LEAST_RIDGE) if effects else 0.0

    def fit(self, z: Array) -> Fit:
        """Fit the effects beside an X with these observed entries."""
        return self.absorb(z - self.b)

    def margins(self, values: Array) -> tuple[Array, Array]:
        """Return the sums of each row and of each column."""
        pattern, (m, n) = self.pattern, self.pattern.shape
        rows, columns = np.empty(m), np.empty(n)
        pattern.total(
            lambda j, at, sums: _margins(at, pattern.rows, values, sums, columns[j]), rows
        )
        return rows, columns

    def absorb(self, r: Array) -> Fit:
        """Minimise ½‖r + intercept + rows[i] + columns[j]‖² and the effects' ridge."""
        if not self.ridge:
            return Fit(r, r @ r / 2)
        pattern, (m, n) = self.pattern, self.pattern.shape
        if not pattern.size:
            return Fit(r, 0.0, 0.0, (np.zeros(m), np.zeros(n)))
        intercept, a, b = self._solve(*self.margins(r))
        out, shifted = np.empty(r.size), intercept + a
        pattern.each(lambda j, at: _add(at, pattern.rows, r, shifted, b[j], out), 4)
        return Fit(out, (out @ out + self.ridge * (a @ a + b @ b)) / 2, intercept, (a, b))

    def _solve(self, by_row: Array, by_column: Array) -> tuple[float, Array, Array]:
        """Return the intercept and effects, given the residual's margins.

        The columns' effects follow from the rest, x = [intercept, rows], which CG finds.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        pattern, ridge, (m, n) = self.pattern, self.ridge, self.pattern.shape
        weight, b = -1 / (pattern.in_column + ridge), np.empty(n)
        diagonal = np.r_[(-ridge * weight) @ pattern.in_column, pattern.in_row + ridge]

        def gradient(x: Array, by_row: Array | float, by_column: Array) -> Array:
            a, sums = x[0] + x[1:], np.empty(m)

            def task(j: slice, indptr: Array, out: Array) -> None:
                _through_columns(indptr, pattern.rows, a, by_column[j], weight[j], b[j], out)

            pattern.total(task, sums)
            # A column's residuals sum to −ridge·b[j], in which nothing cancels.
            return np.r_[-ridge * b.sum(), sums + by_row + pattern.in_row * a + ridge * x[1:]]

        x, none = np.zeros(m + 1), np.zeros(n)
        slope = gradient(x, by_row, by_column)
        size = np.abs(slope).max()
        if 0.0 < size < np.inf:
            shape = m + 1, m + 1
            hessian = LinearOperator(shape, lambda v: gradient(v, 0.0, none), dtype=float)
            jacobi = LinearOperator(shape, lambda v: v / diagonal, dtype=float)
            x = size * cg(hessian, -slope / size, rtol=ACCURATE, M=jacobi)[0]
            gradient(x, by_row, by_column)
        return float(x[0]), x[1:], b
