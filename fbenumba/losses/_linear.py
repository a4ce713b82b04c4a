"""A loss of a linear predictor, as a smooth term for the loops."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Array, leaf, term
from .._base.vectors import total
from ._sizes import Sizes

INTERCEPT = -1
_NO_OFFSET = np.empty(0)


class Smooth(Protocol):
    """A smooth term f. Derivatives are asked for only at the point last given to `value`."""

    @property
    def quadratic(self) -> bool: ...

    def value(self, x: Array) -> float: ...

    def gradient(self, x: Array, out: Array) -> None: ...

    def hessian_vector(self, x: Array, variables: Array, v: Array, out: Array) -> None:
        """v is zero outside `variables`, and only those entries of `out` are read."""


class RowLoss(Protocol):
    """A function ℓ of the predictor z. With K outputs, z is K vectors one after another."""

    @property
    def quadratic(self) -> bool: ...

    @property
    def slope(self) -> Array:
        """The gradient at the z last evaluated."""

    @property
    def curvature(self) -> Array:
        """The Hessian's diagonal there, or a bound on it."""

    def evaluate(self, z: Array) -> float: ...

    def bend(self, u: Array) -> None:
        """Multiply u by the Hessian."""

    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        """Return ℓ*(sθ) − s⟨θ, z⟩, which is infinite outside the conjugate's domain."""

    def rounding(self, z: Array, theta: Array) -> Sizes:
        """Return the size of what `evaluate` and `dual_excess` round, for θ near the slope at z."""

    def quantum(self) -> float:
        """Return the loss of the least row that is missed outright, where only an infinite z can
        fit it exactly; otherwise 0.
        """

    def best_constant(self) -> Any:
        """Return where an intercept starts."""


@leaf
def bend_rows(curvature: Array, u: Array) -> None:
    """Multiply u by a diagonal Hessian."""
    for i in range(u.size):
        u[i] *= curvature[i]


@term
class Layout(NamedTuple):
    """Variable i adds ``scale[i] * (A[:, column[i]] - mean[i])`` to output ``output[i]``.

    The column INTERCEPT stands for a zero column, so a mean of −1 makes it a column of ones.
    """

    column: Array
    scale: Array
    mean: Array
    output: Array


@term
class LinearModel(NamedTuple):
    """f(x) = loss(z), where z is the offset plus what the variables add."""

    A: Any
    loss: Any
    layout: Layout
    outputs: int
    offset: Array  # or empty
    every: Array
    z: Array
    u: Array
    cols: Array
    coef: Array
    counts: Array
    share: float  # what one column adds to a count of products
    quadratic: bool

    def predict(self, variables: Array, v: Array, offset: Array, out: Array) -> None:
        m = out.size // self.outputs
        for k in range(self.outputs):
            count, constant = _pack(self.layout, k, variables, v, self.cols, self.coef)
            part = out[k * m : (k + 1) * m]
            self.A.matvec(self.cols[:count], self.coef[:count], part)
            _shift(part, constant, offset[k * m : (k + 1) * m])
        self.counts[MATVEC] += self.share * _columns(self.layout, variables)

    def correlate(self, variables: Array, r: Array, out: Array) -> None:
        m = r.size // self.outputs
        for k in range(self.outputs):
            count, part = _list(self.layout, k, variables, self.cols), r[k * m : (k + 1) * m]
            self.A.rmatvec(self.cols[:count], part, self.coef[:count])
            _unpack(self.layout, k, variables, self.coef, total(part), out)
            self.counts[RMATVEC] += self.share * count

    def value(self, x: Array) -> float:
        self.predict(self.every, x, self.offset, self.z)
        return self.loss.evaluate(self.z)

    def gradient(self, x: Array, out: Array) -> None:
        self.correlate(self.every, self.loss.slope, out)

    def hessian_vector(self, x: Array, variables: Array, v: Array, out: Array) -> None:
        self.predict(variables, v, self.offset[:0], self.u)
        self.loss.bend(self.u)
        self.correlate(variables, self.u, out)


def linear_model(
    A: Any,
    loss: Any,
    layout: Layout,
    counts: Array,
    share: float,
    outputs: int = 1,
    offset: Array | None = None,
) -> LinearModel:
    """Build the term with its workspace."""
    k, size = layout.column.size, loss.slope.size
    work = np.arange(k), np.empty(size), np.empty(size), np.empty(k + 1, np.int64), np.empty(k + 1)
    offset = _NO_OFFSET if offset is None else offset
    return LinearModel(A, loss, layout, outputs, offset, *work, counts, share, loss.quadratic)


@leaf
def _pack(
    layout: Layout, k: int, variables: Array, v: Array, cols: Array, coef: Array
) -> tuple[int, float]:
    """List output k's columns that have a coefficient; return their number and the constant."""
    column, scale, mean, output = layout
    count, constant = np.uint64(0), 0.0
    for t in range(variables.size):
        i = np.uint64(variables[t])
        value = v[i] * scale[i] if output[i] == k else 0.0
        cols[count], coef[count], constant = column[i], value, constant - mean[i] * value
        count += np.uint64((value != 0.0) & (column[i] != INTERCEPT))
    return int(np.int64(count)), constant


@leaf
def _columns(layout: Layout, variables: Array) -> int:
    count = 0
    for t in range(variables.size):
        count += layout.column[np.uint64(variables[t])] != INTERCEPT
    return count


@leaf
def _list(layout: Layout, k: int, variables: Array, cols: Array) -> int:
    count = np.uint64(0)
    for t in range(variables.size):
        i = np.uint64(variables[t])
        cols[count] = layout.column[i]
        count += np.uint64((layout.output[i] == k) & (layout.column[i] != INTERCEPT))
    return int(np.int64(count))


@leaf
def _unpack(layout: Layout, k: int, variables: Array, c: Array, mass: float, out: Array) -> None:
    column, scale, mean, output = layout
    count = np.uint64(0)
    for t in range(variables.size):
        i = np.uint64(variables[t])
        if output[i] == k:
            out[i] = scale[i] * ((c[count] if column[i] != INTERCEPT else 0.0) - mean[i] * mass)
            count += np.uint64(column[i] != INTERCEPT)


@leaf
def _shift(z: Array, constant: float, offset: Array) -> None:
    for t in range(z.size if constant != 0.0 else 0):
        z[t] += constant
    for t in range(offset.size):
        z[t] += offset[t]
