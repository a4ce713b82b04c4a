"""The nuclear norm, with a prox that computes only the singular values that survive it."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.vectors import Vector
from .low_rank import LowRank
from .partial_svd import above


class PartialNuclear:
    """g(X) = lam‖X‖_*, in either of the matrix spaces.

    `limit` is a working set's: while it binds, the prox is that of g on a subspace of so many
    columns. Otherwise the prox is exact.
    """

    def __init__(self, space: Any, lam: float, limit: int) -> None:
        self.space, self.lam, self.limit = space, lam, limit

    def prox(self, y: Vector, gamma: float, out: Vector) -> float:
        Y, start = self.space.operator(y)
        try:
            U, sigma, V = above(Y, gamma * self.lam, start, self.limit)
        except np.linalg.LinAlgError:  # the loops reject a point that is not finite
            U, sigma, V = np.eye(Y.shape[0], 1), np.full(1, np.nan), np.eye(Y.shape[1], 1)
        s = sigma - gamma * self.lam
        self.space.set_low_rank(out, LowRank(self.space.pattern, U, s, V))
        return self.lam * s.sum()
