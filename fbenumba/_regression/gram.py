"""The Gram matrix of the working set, grown as variables enter."""

from __future__ import annotations

import abc

import numpy as np

from .._base.jit import Array, kernel
from .._base.threads import split
from .block import DenseBlock
from .working_set import WorkingSet

# BLAS multiplies about this many times faster than a pass reads.
BLAS_SPEED = 12
MARGIN = {4: 1 + 2.0**-18, 8: 1 + 2.0**-46}  # by the size of a float


@kernel
def compact(M: Array, kept: Array) -> None:
    """Move M[kept][:, kept], which ascend, to the top left corner."""
    for i in range(kept.size):
        source, target = M[kept[i]], M[i]
        for j in range(kept.size):
            target[j] = source[np.uint64(kept[j])]


class Gram(abc.ABC):
    """The top left `size` × `size` corner of K is the Hessian of least squares.

    In the time of one product with the working set's columns, `speed` new columns join K. It is
    worth that of `advance` products before there is any sign of how many a solve will take.
    """

    speed: float
    advance: float

    def __init__(self, variables: WorkingSet, dtype: type, threads: int) -> None:
        self.variables, self.threads = variables, threads
        self.K: Array = np.empty((0, 0), dtype)
        self.size = 0

    @abc.abstractmethod
    def _fill(self, start: int, k: int, slope: Array) -> None:
        """Set K[start:k, :k], and the variables' gradient from `start` on."""

    def extend(self, slope: Array) -> float:
        """Catch up with the working set, and return the number of inner products that took."""
        variables, start, k = self.variables, self.size, self.variables.index.size
        if start == k:
            return 0.0
        if k > len(self.K):
            most = variables.model.design.shape[1] + variables.first
            capacity = min(2 * k + 64, most) | 8  # the stride is never a power of two
            old, self.K = self.K, np.empty((capacity, capacity), self.K.dtype)
            if start:
                self.K[:start, :start] = old[:start, :start]
        K, step = self.K, len(self.K) + 1
        self._fill(start, k, slope)
        if start:
            K[:start, start:k] = K[start:k, :start].T
        # Rounding could make a singular K indefinite. Raised like this, it cannot be.
        K.ravel()[start * step : k * step : step] *= MARGIN[K.itemsize]
        self.size = k
        return (k - start) * (k + start) / 2

    def _fill_intercept(self, start: int, k: int, slope: Array) -> int:
        """Fill in the intercept, which centred columns do not see; return the first other row."""
        variables = self.variables
        if variables.first:
            self.K[start:k, 0] = 0.0
            if not start:
                self.K[0, :k], self.K[0, 0] = 0.0, variables.energy[0]
                variables.grad[0] = variables.scale[0] * slope.sum()
        return max(start, variables.first)

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables."""
        self.size = int(kept.searchsorted(self.size))
        compact(self.K, kept[: self.size])


class BlockGram(Gram):
    """By matrix products on a dense block, whose gather fills in the gradient."""

    speed, advance = 5.5, 15

    def __init__(self, block: DenseBlock) -> None:
        super().__init__(block.variables, block.rows.dtype.type, block.threads)
        self.block = block

    def _fill(self, start: int, k: int, slope: Array) -> None:
        self.block.close_up()
        rows, model, strip = self.block.rows, self.variables.model, self.K[start:k, :k]
        m, others = slope.size, {}

        def multiply(i: int, j: int) -> None:
            X = rows[:k, i:j]
            new, out = X[start:], strip
            if i:
                out = others[i] = np.empty(strip.shape, X.dtype)
            if model.weighted:
                np.matmul(new * model.sample_weight[i:j].astype(X.dtype), X.T, out=out)
                return
            if start:
                np.matmul(new, X[:start].T, out=out[:, :start])
            np.matmul(new, new.T, out=out[:, start:])

        # Each thread takes some of the samples.
        split(multiply, m, m * k * (k - start) / BLAS_SPEED, self.threads)
        for i in sorted(others):
            strip += others[i]
