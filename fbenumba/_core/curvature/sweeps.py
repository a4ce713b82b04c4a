"""Directions by sweeps over the coordinates, for a block that is mostly sparse.

They lead to the minimiser of g plus f's quadratic model, as Newton's do. A sweep reads each entry
about twice, and needs no matrix of the columns' products. Every few sweeps, Anderson's method
extrapolates. An intercept is minimised over at every step, by centring the columns under the
model's own weights, and the centring never fills a sparse column in.
"""

from __future__ import annotations

import math

import numpy as np

from ..._base.arena import Arena, floats, ints, zeros
from ..._base.counts import MATVEC, RMATVEC
from ..._base.jit import Array, Floats, Ints, Matrix, generic, leaf
from ..._base.linking import apart
from ..._base.vectors import combine, copy, dot, fill, total
from ..._methods.cholesky import solve_small
from ..._methods.direction import ModelDirection, advance
from ..._methods.line_search import MAX_TRIALS
from ..._methods.newton import ENTRIES_ALLOWED, LEAST_ALLOWED, MOST_ALLOWED, QUADRATIC_TRIALS
from ..._methods.state import State
from ...losses._interfaces import Smooth
from ...losses._linear_model import LinearModel
from ...penalties._interfaces import Nonsmooth, Separable
from .block import Block, add_sparse, dot_sparse

DEPTH = 4  # steps that an extrapolation combines
RIDGE = 1e-12  # of their Gram matrix's trace
FORCING = 0.03  # where f is not quadratic, the share of the first sweep's move that is left to go
FLAT = 1e-12  # of a column's own weighted squares: less is left of it only by rounding


class Sweeps(ModelDirection):
    """Variable i's column is that of the block, plus ``_shift[i]``.

    The model's gradient in it is ``_linear[i]`` plus its product with H(z − z₀). That vector is
    `_r`, whose sum is `_sum`, plus the weights times `_constant`.
    """

    f: LinearModel
    g: Separable
    block: Block
    first: int
    _slots: Ints
    _plain: bool  # whether the weights are all 1
    _weighed: bool
    _mass: float
    _inverse: Floats  # of each weight, or 0
    _totals: Floats  # of each stored column, under the weights
    _shift: Floats
    _bend: Floats
    _linear: Floats
    _r: Floats
    _sum: float
    _constant: float
    _backup: Floats
    _active: Ints
    _every: Ints
    _past: Matrix
    _step: Floats
    _trial: Floats
    _system: Matrix
    _mix: Floats

    def __init__(
        self, arena: Arena, f: LinearModel, g: Separable, block: Block, first: int
    ) -> None:
        k, m = f.every.size, block.m
        self._allocate(arena, k)
        self.f, self.g, self.block, self.first, self.lands = f, g, block, first, True
        self._slots, self._active, self._every = ints(arena, k), ints(arena, k + 1), f.every[first:]
        for i in range(k):
            self._slots[i] = block.slots[f.layout.column[i]]
        self._totals, self._shift, self._bend = zeros(arena, k), zeros(arena, k), zeros(arena, k)
        self._linear, self._step, self._trial = zeros(arena, k), floats(arena, k), floats(arena, k)
        self._r, self._backup, self._inverse = floats(arena, m), floats(arena, m), floats(arena, m)
        self._past, self._system = floats(arena, DEPTH + 1, k), floats(arena, DEPTH, DEPTH)
        self._mix = floats(arena, DEPTH)
        self.most = int(
            min(max(ENTRIES_ALLOWED / (4 * block.product_time()), LEAST_ALLOWED), MOST_ALLOWED)
        )
        self.allowed = self.most

    def predict(self, f: Smooth, g: Nonsmooth, state: State, move: Floats, change: Floats) -> None:
        self._move(g, state, move, self._step)

    def propose(self, f: Smooth, g: Nonsmooth, state: State) -> int:
        x, self.largest = state.x, max(self.largest, state.x.norm)
        if not (self._weighed and f.quadratic):
            self._weigh()
        self._begin(x.x, x.grad)
        enough, full, turn = state.target / 2, True, 0
        active = self._every
        for sweep in range(self.allowed):
            moved = self._sweep(self._every if full else active, state.counts)
            self.products += 1
            enough = enough if sweep or f.quadratic else max(enough, FORCING * moved)
            if full and not moved > enough:
                break
            if full:
                active, turn = self._active[: self._list_active()], 0
            copy(self._past[turn], self.point)
            full, turn = turn == DEPTH or moved <= enough, turn + 1
            if turn > DEPTH:
                self._extrapolate(x.x)
        self._finish(x.x, x.grad)
        self._aim(g, state, self._step)
        return QUADRATIC_TRIALS if f.quadratic else MAX_TRIALS

    @apart
    def _weigh(self) -> None:
        """Take the model's weights from the loss, and find each column's curvature under them."""
        block, h, inverse, others = self.block, self.f.loss.curvature, self._inverse, 0
        for t in range(h.size):
            inverse[t], others = 1 / h[t] if h[t] > 1e-300 else 0.0, others + (h[t] != 1.0)
        self._mass, self._plain, self._weighed = total(h), not others, True
        for i in range(self.first, self._slots.size):
            weighted, squares = _moments(block, self._slots[i], h)
            own = -self.f.layout.mean[i]
            shift = -weighted / self._mass if self.first and self._mass > 0.0 else own
            bend = squares + shift * (2 * weighted + shift * self._mass)
            self._totals[i], self._shift[i] = weighted, shift
            self._bend[i] = max(bend, FLAT * max(squares, self.curvature))

    @apart
    def _begin(self, x: Floats, gradient: Floats) -> None:
        """Make the model at x, and move to the predicted point if that is lower."""
        pull = gradient[0] / self._intercept_column() if self.first else 0.0
        for i in range(self.first, x.size):
            self._linear[i] = gradient[i] + (self._shift[i] + self.f.layout.mean[i]) * pull
        copy(self._trial, self.point)
        copy(self.point, x)
        fill(self._r, 0.0)
        self._sum = self._constant = 0.0
        if self.predicted:
            self._try(x)
        self.predicted = False

    def _intercept_column(self) -> float:
        """Return the value of the intercept's constant column."""
        block, slot = self.block, self._slots[0]
        if slot & 1:
            return float(-self.f.layout.mean[0])
        return float(block.single[slot >> 1, 0] if block.is_single else block.double[slot >> 1, 0])

    def _finish(self, x: Floats, gradient: Floats) -> None:
        """Give the intercept the value that the centring stood for."""
        if not (self.first and self._mass > 0.0):
            return
        constant, column = self._constant, self._intercept_column()
        for i in range(1, x.size):
            constant += (self.point[i] - x[i]) * self.f.layout.mean[i]
        self.point[0] = x[0] + (constant - gradient[0] / column / self._mass) / column

    @apart
    def _sweep(self, variables: Ints, counts: Floats) -> float:
        """Minimise over each of some variables in turn; return the norm of what they violated."""
        block, point, r, y, g = self.block, self.point, self._r, self._mix[:1], self.g
        slots, linear, totals, shift, bend = (
            self._slots,
            self._linear,
            self._totals,
            self._shift,
            self._bend,
        )
        squares, moves, h = 0.0, 0, self.f.loss.curvature[: 0 if self._plain else r.size]
        summed, constant, mass = self._sum, self._constant, self._mass
        for i in variables:
            slope = linear[i] + _dot(block, slots[i], r) + constant * totals[i]
            slope += shift[i] * (summed + constant * mass)
            y[0] = point[i] - slope / bend[i]
            g.shrink(i, bend[i], y)
            step = y[0] - point[i]
            if step:
                _add(block, slots[i], step, h, r)
                point[i], squares, moves = (
                    y[0],
                    squares + step * bend[i] * step * bend[i],
                    moves + 1,
                )
                summed, constant = summed + step * totals[i], constant + step * shift[i]
        self._sum, self._constant = summed, constant
        counts[RMATVEC] += self.f.share * variables.size
        counts[MATVEC] += self.f.share * moves
        return math.sqrt(squares)

    def _list_active(self) -> int:
        count = 0
        for i in self._every:
            self._active[count] = i
            count += self.point[i] != 0.0
        return count

    @apart
    def _extrapolate(self, x: Floats) -> None:
        """Try the combination of the last points whose steps most nearly cancel."""
        past, system, mix, step, trace = self._past, self._system, self._mix, self._step, 0.0
        for a in range(DEPTH):
            combine(past[a], -1.0, past[a], 1.0, past[a + 1])
        for a in range(DEPTH):
            for b in range(a, DEPTH):
                system[a, b] = dot(past[a], past[b])
            trace += system[a, a]
        for a in range(DEPTH):
            system[a, a], mix[a] = system[a, a] + RIDGE * trace, 1.0
        if not solve_small(system, mix):
            return
        fill(step, 0.0)
        earlier, whole = 0.0, total(mix)
        for a in range(1, DEPTH):  # the points before step a lack it
            earlier += mix[a - 1] / whole
            combine(step, 1.0, step, -earlier, past[a])
        self.g.face(self.point, self.point, math.inf, self.side, self.slope)
        for i in range(step.size):
            step[i] *= abs(self.side[i])
        self.g.reach(self.point, self.side, step, self.share, self.edge)
        advance(self.point, step, 1.0, self.share, self.edge, self._trial)
        self._try(x)

    @apart
    def _try(self, x: Floats) -> None:
        """Move to the trial point, unless the model is no lower there."""
        point, trial, r, summed, constant = (
            self.point,
            self._trial,
            self._r,
            self._sum,
            self._constant,
        )
        h, before = self.f.loss.curvature[: 0 if self._plain else r.size], self._model(x, point)
        copy(self._backup, r)
        copy(trial[: self.first], point)
        for i in self._every:
            step = trial[i] - point[i]
            if step:
                _add(self.block, self._slots[i], step, h, r)
                self._sum += step * self._totals[i]
                self._constant += step * self._shift[i]
        if self._model(x, trial) < before:
            copy(point, trial)
        else:
            self._r, self._backup, self._sum, self._constant = self._backup, r, summed, constant

    @apart
    def _model(self, x: Floats, w: Floats) -> float:
        r, inverse, linear, squares, change = self._r, self._inverse, self._linear, 0.0, 0.0
        for t in range(r.size):
            squares += r[t] * r[t] * inverse[t]
        for i in range(x.size):
            change += linear[i] * (w[i] - x[i])
        squares += self._constant * (2 * self._sum + self._constant * self._mass)
        return change + squares / 2 + self.g.value(w)


@generic
def _dot(block: Block, slot: int, r: Array) -> float:
    if slot & 1:
        return dot_sparse(block, slot >> 1, r)
    return dot(block.single[slot >> 1], r) if block.is_single else dot(block.double[slot >> 1], r)


@generic
def _add(block: Block, slot: int, step: float, h: Array, r: Array) -> None:
    """Add a multiple of a stored column to r, times the weights h unless there are none."""
    i = slot >> 1
    if not slot & 1:
        if block.is_single:
            _add_dense(block.single[i], step, h, r)
        else:
            _add_dense(block.double[i], step, h, r)
    elif not h.size:
        add_sparse(block, i, step, r)
    else:
        data, rows = block.data, block.indices
        for p in range(np.uint64(block.starts[i]), np.uint64(block.starts[i + 1])):
            r[rows[p]] += step * data[p] * h[rows[p]]


@leaf
def _add_dense(a: Array, step: float, h: Array, r: Array) -> None:
    for t in range(h.size):
        r[t] += step * a[t] * h[t]
    for t in range(0 if h.size else r.size):
        r[t] += step * a[t]


@generic
def _moments(block: Block, slot: int, h: Array) -> tuple[float, float]:
    """Return a stored column's weighted sum, and its weighted sum of squares."""
    i, weighted, squares = slot >> 1, 0.0, 0.0
    if not slot & 1:
        return (
            _dense_moments(block.single[i], h)
            if block.is_single
            else _dense_moments(block.double[i], h)
        )
    data, rows = block.data, block.indices
    for p in range(np.uint64(block.starts[i]), np.uint64(block.starts[i + 1])):
        term = data[p] * h[rows[p]]
        weighted, squares = weighted + term, squares + term * data[p]
    return weighted, squares


@leaf
def _dense_moments(a: Array, h: Array) -> tuple[float, float]:
    weighted = squares = 0.0
    for t in range(h.size):
        weighted, squares = weighted + h[t] * a[t], squares + h[t] * a[t] * a[t]
    return weighted, squares
