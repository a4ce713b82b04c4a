"""A loss of a linear predictor, as a smooth term for the loops."""

from __future__ import annotations

import numpy as np

from .._base.arena import Arena, counting, floats, ints, zero_ints
from .._base.counts import MATVEC, RMATVEC
from .._base.jit import Floats, Ints
from .._base.linking import entry
from .._base.structs import Struct
from .._base.vectors import total
from .._design.storage import Operator
from ._interfaces import Loss, Smooth

INTERCEPT = -1


class Layout(Struct):
    """Variable i adds ``scale[i] * (A[:, column[i]] - mean[i])`` to output ``output[i]``.

    The column INTERCEPT stands for a zero column, so a mean of −1 makes it a column of ones.
    """

    column: Ints
    scale: Floats
    mean: Floats
    output: Ints
    outputs: int

    def __init__(
        self, arena: Arena | None, column: Ints, scale: Floats, mean: Floats, output: Ints, K: int
    ) -> None:
        self.column, self.scale, self.mean, self.output = column, scale, mean, output
        self.outputs = K


class LinearModel(Smooth):
    """f(x) = loss(z), where z is the offset, if that is not empty, plus what the variables add.

    `share` is what one column adds to a count of products.
    """

    A: Operator
    loss: Loss
    layout: Layout
    offset: Floats
    counts: Floats
    share: float
    every: Ints
    z: Floats
    _bent: Floats
    _cols: Ints
    _coef: Floats
    _by_output: Ints
    _ends: Ints

    def __init__(
        self,
        arena: Arena | None,
        A: Operator,
        loss: Loss,
        layout: Layout,
        offset: Floats,
        counts: Floats,
        share: float,
    ) -> None:
        self.A, self.loss, self.layout, self.offset = A, loss, layout, offset
        self.counts, self.share, self.quadratic = counts, share, loss.quadratic
        k, size = layout.column.size, loss.slope.size
        self.every, self.z, self._bent = (
            counting(arena, k),
            floats(arena, size),
            floats(arena, size),
        )
        self._cols, self._coef = ints(arena, k + 1), floats(arena, k + 1)
        self._by_output, self._ends = ints(arena, k), zero_ints(arena, layout.outputs + 1)

    def treat_as(self, quadratic: bool) -> None:
        """Say whether the loops may take values and gradients from products with the Hessian."""
        self.quadratic = quadratic

    @entry
    def _sort(self, variables: Ints) -> None:
        """List output k's variables in ``_by_output[_ends[k - 1] : _ends[k]]``."""
        output, ends, listed = self.layout.output, self._ends, self._by_output
        for k in range(ends.size):
            ends[k] = 0
        for i in variables:
            ends[output[i] + 1] += 1
        for k in range(1, ends.size):
            ends[k] += ends[k - 1]
        for i in variables:
            listed[ends[output[i]]] = i
            ends[output[i]] += 1

    @entry
    def predict(self, variables: Ints, v: Floats, offset: Floats, out: Floats) -> None:
        """Set out to what some variables add, plus an offset unless that is empty."""
        layout, cols, coef, first = self.layout, self._cols, self._coef, 0
        column, scale, mean, m = (
            layout.column,
            layout.scale,
            layout.mean,
            out.size // layout.outputs,
        )
        if layout.outputs > 1:
            self._sort(variables)
        for k in range(layout.outputs):
            own = self._by_output[first : self._ends[k]] if layout.outputs > 1 else variables
            count, real, constant, first = np.uint64(0), 0, 0.0, first + own.size
            for t in range(own.size):
                i = np.uint64(own[t])
                value = v[i] * scale[i]
                cols[count], coef[count], constant = column[i], value, constant - mean[i] * value
                count += np.uint64((value != 0.0) & (column[i] != INTERCEPT))
                real += column[i] != INTERCEPT
            part, shift = out[k * m : (k + 1) * m], offset[k * m : (k + 1) * m]
            self.A.matvec(cols[:count], coef[:count], part)
            for t in range(m if constant != 0.0 else 0):
                part[t] += constant
            for t in range(shift.size):
                part[t] += shift[t]
            self.counts[MATVEC] += self.share * real

    @entry
    def correlate(self, variables: Ints, r: Floats, out: Floats) -> None:
        """Set some variables' entries of out to their columns' products with r."""
        layout, cols, coef, first = self.layout, self._cols, self._coef, 0
        column, scale, mean, m = layout.column, layout.scale, layout.mean, r.size // layout.outputs
        if layout.outputs > 1:
            self._sort(variables)
        for k in range(layout.outputs):
            own = self._by_output[first : self._ends[k]] if layout.outputs > 1 else variables
            count, part, first = np.uint64(0), r[k * m : (k + 1) * m], first + own.size
            for t in range(own.size):
                cols[count] = column[np.uint64(own[t])]
                count += np.uint64(cols[count] != INTERCEPT)
            self.A.rmatvec(cols[:count], part, coef[:count])
            self.counts[RMATVEC] += self.share * count
            count, mass = np.uint64(0), total(part)
            for t in range(own.size):
                i = np.uint64(own[t])
                real = column[i] != INTERCEPT
                out[i] = scale[i] * ((coef[count] if real else 0.0) - mean[i] * mass)
                count += np.uint64(real)

    def value(self, x: Floats) -> float:
        self.predict(self.every, x, self.offset, self.z)
        return self.loss.evaluate(self.z)

    def gradient(self, x: Floats, out: Floats) -> None:
        self.correlate(self.every, self.loss.slope, out)

    def hessian_vector(self, x: Floats, variables: Ints, v: Floats, out: Floats) -> None:
        self.predict(variables, v, self.offset[:0], self._bent)
        self.loss.bend(self._bent)
        self.correlate(variables, self._bent, out)
