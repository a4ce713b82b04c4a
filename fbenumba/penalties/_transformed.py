"""A penalty on the coefficients in an orthonormal basis."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array, term
from .._design import as_design
from .._design.square import probes, square_matrix
from ._custom import as_penalty
from ._penalty import Penalty, Shape


@term
class InBasis(NamedTuple):
    """g(Wx), whose prox is Wᵀ prox(Wy)."""

    g: Any
    W: Any
    every: Array
    before: Array
    after: Array

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        self.W.matvec(self.every, y, self.before)
        value = self.g.prox(self.before, gamma, self.after)
        self.W.rmatvec(self.every, self.after, out)
        return value

    def _coefficients(self, x: Array) -> Array:
        self.W.matvec(self.every, x, self.before)
        return self.before

    def value(self, x: Array) -> float:
        # There and back through W, rounding can take a point just out of g's domain. A prox with
        # a vanishing step puts it back, and leaves any other point where it is.
        z = self._coefficients(x)
        value = self.g.value(z)
        if value < 1e150:
            return value
        nearest = self.g.prox(z, 1e-100, self.after)
        return nearest if np.linalg.norm(self.after - z) <= 1e-10 * np.linalg.norm(z) else value

    def dual_scales(self, c: Array) -> tuple[float, float]:
        return self.g.dual_scales(self._coefficients(c))

    def conjugate(self, c: Array, s: float) -> float:
        return self.g.conjugate(self._coefficients(c), s)


def in_basis(g: Any, W: Any, n: int) -> InBasis:
    """Build the term with its workspace."""
    return InBasis(g, W, np.arange(n), np.empty(n), np.empty(n))


class Transformed(Penalty):
    """The penalty g(Wx), for an orthogonal W.

    Parameters
    ----------
    g : penalty
        A built-in penalty or your own. It sees Wx in the shape of x.
    W : array, sparse matrix or LinearOperator, shape (n, n)
        WᵀW must be the identity, to float64 accuracy. It acts on x flattened in C order.
    """

    def __init__(self, g: Any, W: Any) -> None:
        self._g = as_penalty(g)
        self._compact, self._nonnegative = self._g._compact, self._g._nonnegative
        W = square_matrix("W", W)
        try:
            # An operator's rmatvec might be its inverse and yet not its adjoint: check lengths too.
            images = [(v, W @ v) for v in probes(W.shape[0])]
            defect = max(np.linalg.norm(W.T @ w - v) + abs(w @ w - 1) / 2 for v, w in images)
        except NotImplementedError:
            raise TypeError("W is a LinearOperator without rmatvec; define it") from None
        if not defect <= 1e-11:
            raise ValueError(
                f"W must be orthogonal, but WᵀW differs from the identity by about {defect:.1e}; "
                "orthonormalise it in float64"
            )
        self._W = as_design(W)

    def _term(self, shape: Shape) -> InBasis:
        n = self._W.shape[1]
        if math.prod(shape) != n:
            raise ValueError(f"W has {n} columns, so x must have {n} entries; got shape {shape}")
        return in_basis(self._g._term(shape), self._W.operator(), n)

    def _free(self, shape: Shape) -> Array | None:
        free = self._g._free(shape)  # these would be combinations of variables
        return None if free is None or free.any() else free
