"""Squared loss on the observed entries of a matrix, as a smooth term for the loops."""

from __future__ import annotations

from typing import Any

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Array
from .._base.vectors import Vector
from .effects import Observations


class ObservedSquares:
    """f(X) = ½‖observed(X) − b‖², in either of the matrix spaces. Its gradient has L = 1.

    With effects, f is the least over them. It is still quadratic, and bends no more.
    """

    quadratic = True

    def __init__(self, space: Any, data: Observations, counts: Array) -> None:
        self.space, self.data, self.counts = space, data, counts

    def value(self, x: Vector) -> float:
        self._fit = self.data.fit(self.space.observed(x))
        self.counts[MATVEC] += 1
        return self._fit.value

    def gradient(self, x: Vector, out: Vector) -> None:
        self.space.set_sparse(out, self._fit.residual)
        self.counts[RMATVEC] += 1

    def hessian_vector(self, x: Vector, variables: Array, v: Vector, out: Vector) -> None:
        self.space.set_sparse(out, self.data.absorb(self.space.observed(v)).residual)
        self.counts[[MATVEC, RMATVEC]] += 1
