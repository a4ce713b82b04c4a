"""A row loss of a blurred image, as a smooth term for the loops."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Array, term


@term
class OfCoefficients(NamedTuple):
    """The operator AWᵀ."""

    A: Any
    W: Any
    pixels: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        self.W.rmatvec(cols, coef, self.pixels)
        self.A.matvec(cols, self.pixels, out)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        self.A.rmatvec(cols, r, self.pixels)
        self.W.matvec(cols, self.pixels, out)


@term
class Blurred(NamedTuple):
    """f(x) = loss(Ax) for a square A that takes whole vectors.

    `LinearModel` would pack and unpack a list of columns, which costs more than the blur itself.
    """

    A: Any
    loss: Any
    z: Array
    every: Array
    counts: Array
    quadratic: bool

    def predict(self, variables: Array, v: Array) -> None:
        self.A.matvec(self.every, v, self.z)
        self.counts[MATVEC] += 1

    def correlate(self, variables: Array, r: Array, out: Array) -> None:
        self.A.rmatvec(self.every, r, out)
        self.counts[RMATVEC] += 1

    def value(self, x: Array) -> float:
        self.predict(self.every, x)
        return self.loss.evaluate(self.z)

    def gradient(self, x: Array, out: Array) -> None:
        self.correlate(self.every, self.loss.slope, out)

    def hessian_vector(self, x: Array, variables: Array, v: Array, out: Array) -> None:
        self.predict(variables, v)
        self.loss.bend(self.z)
        self.correlate(variables, self.z, out)
