"""Room for an intercept in front of any penalty's variables."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._base.jit import Array, term


@term
class AfterIntercept(NamedTuple):
    """g(x[1:]). It has faces if g does."""

    g: Any

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        out[0] = y[0]
        return self.g.prox(y[1:], gamma, out[1:])

    def value(self, x: Array) -> float:
        return self.g.value(x[1:])

    def dual_scales(self, c: Array) -> tuple[float, float]:
        return self.g.dual_scales(c[1:])

    def conjugate(self, c: Array, s: float) -> float:
        return self.g.conjugate(c[1:], s)

    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        side[0], slope[0] = 1.0, 0.0
        self.g.face(x[1:], grad[1:], margin, side[1:], slope[1:])

    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        share[0] = edge[0] = math.inf
        self.g.reach(x[1:], side[1:], e[1:], share[1:], edge[1:])

    def add_curvature(self, v: Array, out: Array) -> None:
        self.g.add_curvature(v[1:], out[1:])

    def precondition(self, h: float, energy: Array, r: Array) -> None:
        r[0] /= h * energy[0]
        self.g.precondition(h, energy[1:], r[1:])
