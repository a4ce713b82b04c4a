"""Squared loss on the observed entries of a matrix, as a smooth term for the loops."""

from __future__ import annotations

from typing import Any

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Array
from .._base.vectors import Vector


class ObservedSquares:
    """f(X) = ½‖observed(X) − b‖², in either of the matrix spaces. Its gradient has L = 1."""

    quadratic = True

    def __init__(self, space: Any, b: Array, counts: Array) -> None:
        self.space, self.b, self.counts = space, b, counts

    def value(self, x: Vector) -> float:
        self._residual = self.space.observed(x) - self.b
        self.counts[MATVEC] += 1
        return self._residual @ self._residual / 2

    def gradient(self, x: Vector, out: Vector) -> None:
        self.space.set_sparse(out, self._residual)
        self.counts[RMATVEC] += 1

    def hessian_vector(self, x: Vector, variables: Array, v: Vector, out: Vector) -> None:
        self.space.set_sparse(out, self.space.observed(v))
        self.counts[[MATVEC, RMATVEC]] += 1
