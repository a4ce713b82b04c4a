"""A quadratic with any penalty, and its gap where it is known to be convex."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.counts import PROX
from .._base.jit import EPS, Array
from .._regression import rounding
from ..losses._quadratic import MAX_SPECTRUM, Quadratic
from ..penalties import Box, Simplex
from ..penalties._penalty import Penalty
from .pair import Pair
from .stationarity import norm

# Below this ratio of Q's extreme eigenvalues, strong convexity gives too weak a bound to stop on.
_LEAST_RATIO = 1e-9


class QuadraticPair(Pair):
    """Two bounds: by strong convexity, and by f's tangent plane over a bounded domain."""

    _modulus = 0.0
    _largest: float | None = None

    def __init__(self, loss: Quadratic, penalty: Penalty, x0: Array) -> None:
        super().__init__(penalty._term(x0.shape), x0, loss._design.entries)
        self.new_f = lambda: loss._term(self.counts)
        self.bounded = self._compact = penalty._compact
        self._loss, self._q, self.meter = loss, loss._q, loss._design.meter
        if loss._matrix is not None:
            root = np.sqrt(np.abs(loss._matrix.diagonal()))
            self.unit = np.where(root > 0, root, root.max() or 1.0)
        if penalty._nonnegative:  # a user's prox may be inexact, so no bound rests on it
            self.has_gap = self._compact and loss._semidefinite
            if not (self.has_gap and isinstance(penalty, Box | Simplex)):
                self.has_gap |= self.sharpen()
            self.bounded |= self.has_gap
            if x0.size <= MAX_SPECTRUM and (self.has_gap or loss._semidefinite):
                self.hessian_time = 0.0

    def sharpen(self) -> bool:
        # On a polyhedron Newton's steps end at the solution, so eigenvalues are seldom needed.
        if self._largest is not None:
            return False
        least, self._largest = self._loss._spectrum
        noise = 4 * math.sqrt(self.start.size) * EPS * self._largest
        self._modulus = least - noise if least > _LEAST_RATIO * self._largest else 0.0
        return self._modulus > 0

    def hessian(self, f: Any, x: Array) -> Array:
        return self._loss._dense()

    def gap(self, f: Any, x: Array, grad: Array, objective: float) -> tuple[float, float]:
        g, gap = self.g, math.inf
        penalty = g.value(x)
        if self._compact:
            gap = penalty + g.conjugate(grad, 1.0) + float(grad @ x)
        if self._modulus and self._largest:
            # The prox gives a subgradient of g at T, and so a plane below g.
            gamma, T = 1 / self._largest, np.empty(x.size)
            below = g.prox(x - gamma * grad, gamma, T)
            self.counts[PROX] += 1
            R = (x - T) / gamma
            below += float((R - grad) @ (x - T))
            noise = 2 * EPS * (self._largest * norm(x) + norm(np.where(T != 0, grad, 0.0)))
            gap = min(gap, penalty - below + (norm(R) + noise) ** 2 / (2 * self._modulus))
        weighed = np.abs(x) * self.unit
        terms = float(weighed.sum() ** 2 + np.abs(x) @ np.abs(self._q)) + penalty
        gap, allowance = max(gap, 0.0), rounding.of_quadratic(terms)
        # The optimum may be 0 by cancellation, and no relative gap could then pass.
        return gap + allowance, allowance if gap <= allowance else -1.0
