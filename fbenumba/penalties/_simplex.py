"""The simplex."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array, kernel, term
from ._penalty import Penalty, Shape


@term
class SimplexSet(NamedTuple):
    """The indicator of x ≥ 0, Σx = total."""

    total: float

    @kernel
    def prox(self, y: Array, gamma: float, out: Array) -> float:
        top = y[0]
        for i in range(y.size):
            top = max(top, y[i])
        for i in range(y.size):
            out[i] = y[i] - top  # so that a large y cannot swallow the total
        # Michelot's method: the level rises until no more entries drop below it.
        level, kept = -self.total, y.size + 1
        while True:
            mass, count = 0.0, 0
            for i in range(y.size):
                mass += out[i] if out[i] >= level else 0.0
                count += out[i] >= level
            if not 0 < count < kept:
                break
            level, kept = (mass - self.total) / count, count
        mass = 0.0
        for i in range(y.size):
            out[i] = 0.0 if out[i] <= level else out[i] - level
            mass += out[i]
        # The level's rounding error is in every entry, and would add up.
        factor = self.total / mass if mass > 0.0 else 1.0
        for i in range(y.size):
            out[i] *= factor
        return 0.0

    @kernel
    def value(self, x: Array) -> float:
        mass = 0.0
        for i in range(x.size):
            mass += x[i] if x[i] >= 0.0 else np.inf
        return 0.0 if abs(mass - self.total) <= (1e-12 + x.size * EPS) * self.total else np.inf

    def dual_scales(self, c: Array) -> tuple[float, float]:
        return 1.0, 1.0

    def conjugate(self, c: Array, s: float) -> float:
        return -s * self.total * float(c.min())

    @kernel
    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        # The slope is the multiplier of the sum. The direction keeps its steps on that plane.
        pull, count = 0.0, 0
        for i in range(x.size):
            pull -= grad[i] if x[i] > 0.0 else 0.0
            count += x[i] > 0.0
        for i in range(x.size):
            slope[i] = pull / max(count, 1)
            side[i] = 1.0 if (x[i] > 0.0) | (-grad[i] - slope[i] > margin) else 0.0

    @kernel
    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        for i in range(x.size):
            share[i], edge[i] = max(x[i], 0.0) / -e[i] if e[i] < 0.0 else np.inf, 0.0

    def add_curvature(self, v: Array, out: Array) -> None:
        pass

    @kernel
    def precondition(self, h: float, energy: Array, r: Array) -> None:
        for i in range(r.size):
            r[i] /= h * energy[i]


class Simplex(Penalty):
    """The constraint that x ≥ 0 and that all its entries sum to `total`.

    Parameters
    ----------
    total : float, default 1.0
        Greater than 0.
    """

    _compact = True

    def __init__(self, total: float = 1.0) -> None:
        self._total = checks.number("total", total, positive=True)

    def _term(self, shape: Shape) -> SimplexSet:
        return SimplexSet(self._total)
