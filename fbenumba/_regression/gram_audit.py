"""Certificates along a path on tall data, with no pass over A.

Least squares is quadratic. So its exact value and gradient at one point, and the float64 Gram
matrix of all the columns, give both at any other point. The gap allows for their rounding.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import MATVEC
from .._base.jit import EPS, Array
from .._run.run import Assessment
from ..losses._least_squares import squared_rows
from .audit import Audit
from .gram import MARGIN

MOST_ROUNDING = 1e-7  # of the objective


class GramAudit(Audit):
    """An ordinary audit until `rely_on`, and again once rounding could matter."""

    _K: Array | None = None

    def rely_on(self, K: Array, tol: float) -> None:
        """Take the Gram matrix of a working set that holds every column, none of them unpenalised.

        ``variables.grad`` must be the gradient at the point last measured.
        """
        variables = self.variables
        self._K, self._most = K, min(tol / 4, MOST_ROUNDING)
        self._anchor = variables.u.copy(), variables.grad.copy(), self.f
        self._one_row = squared_rows(np.zeros(1), np.ones(1))
        self.moved, self.point = True, None

    def return_to_data(self, lam: float) -> None:
        """Measure on A from now on."""
        if self._K is not None:
            self._K, self.moved = None, True
            self.check(lam)

    def check(self, lam: float) -> None:
        if self._K is None:
            return super().check(lam)
        if self.moved:
            variables, (u, gradient, f), (m, n) = (
                self.variables,
                self._anchor,
                self.model.design.shape,
            )
            d = variables.u - u
            Kd = self._K @ d
            self.screen.counts[MATVEC] += self._K.size / (m * n)
            self._gradient = self.c = gradient + Kd
            self.f = max(f + d.dot(gradient) + d.dot(Kd) / 2, 0.0)
            squares = 2 * self.f
            if variables.first:  # θ is the residual less its mean
                squares, self.c = squares - self.c[0] ** 2, np.concatenate([[0.0], self.c[1:]])
            # The gap sees θ only through its norm, so one row can stand for all.
            theta = np.array([math.sqrt(max(squares, 0.0))])
            self._dual = self._one_row, theta, theta
            size = math.sqrt(2 * f) + (np.abs(d) + np.abs(u)).dot(variables.norm)
            self._rounding = 16 * EPS * size * size + 2 * (MARGIN[8] - 1) * size * math.sqrt(
                d.dot(d)
            )
            self.moved = False

    def gradient(self) -> Array:
        return super().gradient() if self._K is None else self._gradient

    def gap(self, g: Any, lam: float, l2: float) -> Assessment:
        now = super().gap(g, lam, l2)
        if self._K is None:
            return now
        if self._rounding <= self._most * now.objective:
            return now._replace(gap=now.error + self._rounding, error=now.error + self._rounding)
        self.return_to_data(lam)
        return super().gap(g, lam, l2)
