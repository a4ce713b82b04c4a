"""The two forms in which a loop can hold the matrices of a completion problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.jit import Array
from .low_rank import Combination, LowRank
from .observed import Pattern


class Factored:
    """Low rank plus sparse. Memory follows the rank and the number of observed entries."""

    clone: Any = staticmethod(Combination.clone)

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern

    def vector(self, X: LowRank) -> Combination:
        return Combination(self.pattern, {X: 1.0})

    def factors(self, x: Combination) -> LowRank:
        """Return the factors of a vector that was set to a low-rank matrix."""
        return next(iter(x.terms), None) or LowRank.zero(self.pattern)

    def observed(self, x: Combination) -> Array:
        return x.observed()

    def operator(self, y: Combination) -> tuple[Any, Array]:
        """Return y for products, and a guess at its leading left singular vectors."""
        main = max(y.terms, key=y.terms.__getitem__, default=LowRank.zero(self.pattern))
        return y.operator(), main.U

    def set_sparse(self, out: Combination, values: Array) -> None:
        out.terms, out.sparse = {}, values

    def set_low_rank(self, out: Combination, X: LowRank) -> None:
        out.terms, out.sparse = {X: 1.0}, None


class Flat:
    """Flat dense arrays, for quasi-Newton steps: their sums of past steps have no low rank."""

    clone = None

    def __init__(self, pattern: Pattern) -> None:
        self.pattern, self._places = pattern, pattern.flat()
        self._latest = LowRank.zero(pattern)

    def vector(self, X: LowRank) -> Array:
        out = np.empty(self.pattern.shape).ravel()
        self.set_low_rank(out, X)
        return out

    def factors(self, x: Array) -> LowRank:
        return LowRank.from_dense(self.pattern, x.reshape(self.pattern.shape), self._latest.rank)

    def observed(self, x: Array) -> Array:
        return x[self._places]

    def operator(self, y: Array) -> tuple[Any, Array]:
        return y.reshape(self.pattern.shape), self._latest.U

    def set_sparse(self, out: Array, values: Array) -> None:
        out[:] = 0.0
        out[self._places] = values

    def set_low_rank(self, out: Array, X: LowRank) -> None:
        np.matmul(X.U * X.s, X.V.T, out=out.reshape(self.pattern.shape))
        self._latest = X
