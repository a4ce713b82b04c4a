"""Directions by sweeps over the coordinates of a sparse Gram matrix.

They lead to the minimiser of g plus f's quadratic model, as Newton's do. After each sweep,
Anderson's method extrapolates from the last few. An intercept is minimised over at every step, by
centring the columns under the model's own weights.
"""

from __future__ import annotations

import math

from ..._base.arena import Arena, counting, floats, ints, zeros
from ..._base.counts import MATVEC
from ..._base.jit import Floats, Ints, Matrix
from ..._base.linking import apart
from ..._base.structs import Struct
from ..._base.vectors import combine, copy, dot, total
from ..._design.dense_kernels import add_rows, dot_rows
from ..._methods.cholesky import solve_small
from ..._methods.direction import ModelDirection
from ..._methods.line_search import MAX_TRIALS
from ..._methods.newton import ENTRIES_ALLOWED, LEAST_ALLOWED, MOST_ALLOWED, QUADRATIC_TRIALS
from ..._methods.state import State
from ...losses._interfaces import Smooth
from ...penalties._interfaces import Nonsmooth, Separable
from .sparse_gram import SparseGram

DEPTH = 8  # sweeps that an extrapolation combines
RIDGE = 1e-12  # of the diagonal of their steps' Gram matrix
FORCING = 0.01  # where f is not quadratic, the share of the first sweep's move that is left to go
FLAT = 1e-12  # of a column's own weighted squares: less is left of it only by rounding
_ALONG_T, _ALONG_C = -2, -1  # a state's last entries, which are extrapolated with the rest


class Anderson(Struct):
    """A ring of the last sweeps: the states that they led to, and their steps."""

    count: int
    states: Matrix
    steps: Matrix
    _products: Matrix
    _system: Matrix
    _mix: Floats
    _rows: Ints

    def __init__(self, arena: Arena, k: int, size: int) -> None:
        self.states, self.steps = floats(arena, DEPTH, size), zeros(arena, DEPTH, k)
        self._products, self._system = floats(arena, DEPTH, DEPTH), floats(arena, DEPTH, DEPTH)
        self._mix, self._rows = floats(arena, DEPTH), counting(arena, DEPTH)

    def forget(self) -> None:
        self.count = 0

    def latest(self) -> int:
        """Return the row for the sweep that is under way."""
        return self.count % DEPTH

    @apart
    def extrapolate(self, state: Floats, out: Floats) -> bool:
        """Hear of a sweep. Combine the states whose steps most nearly cancel, if that can be."""
        row, self.count = self.latest(), self.count + 1
        n, products, system = min(self.count, DEPTH), self._products, self._system
        copy(self.states[row], state)
        dot_rows(self.steps, self._rows[:n], self.steps[row], products[row])
        mix = self._mix[:n]
        for a in range(n):
            products[a, row], mix[a] = products[row, a], 1.0
        for a in range(n):
            copy(system[a], products[a])
            system[a, a] *= 1 + RIDGE
        if n < 2 or not solve_small(system, mix):
            return False
        combine(mix, 1 / total(mix), mix, 0.0, mix)
        add_rows(self.states, self._rows[:n], mix, self._rows[0], out)
        return True


class Sweeps(ModelDirection):
    """A *state* is a point w, then the image of w − w₀, and then its products with t and c.

    The model's gradient at w₀ is `_linear`, with any intercept minimised over.
    """

    gram: SparseGram
    g: Separable
    first: int
    share_of_pass: float  # what a sweep adds to a count of products
    _terms: Matrix  # of the penalty, whose rows are the next four
    _lam: Floats
    _l2: Floats
    _lower: Floats
    _upper: Floats
    _bend: Floats
    _inverse: Floats  # of that plus l2
    _linear: Floats
    _state: Floats
    _trial: Floats
    _step: Floats
    _moved: Ints
    _anderson: Anderson

    def __init__(
        self, arena: Arena, gram: SparseGram, g: Separable, first: int, share_of_pass: float
    ) -> None:
        k, size = gram.t.size, gram.t.size + gram.image_size + 2
        self._allocate(arena, k)
        self.gram, self.g, self.first, self.lands = gram, g, first, True
        self._terms = terms = floats(arena, 4, k)
        self.share_of_pass = share_of_pass
        self._lam, self._l2, self._lower, self._upper = terms[0], terms[1], terms[2], terms[3]
        self._bend, self._inverse, self._linear = zeros(arena, k), zeros(arena, k), zeros(arena, k)
        self._state, self._trial = floats(arena, size), floats(arena, size)
        self._step, self._moved = floats(arena, k), ints(arena, k + 1)
        self._anderson = Anderson(arena, k, size)
        fitting = ENTRIES_ALLOWED / (4 * gram.size() + 100 * k)
        self.allowed = self.most = int(min(max(fitting, LEAST_ALLOWED), MOST_ALLOWED))

    def predict(self, f: Smooth, g: Nonsmooth, state: State, move: Floats, change: Floats) -> None:
        step, cut = self._step, self._trial[: move.size]
        self._move(g, state, move, step)
        count = self._cut_off(state, move, step, self._moved)
        for n in range(count):
            step[n] = step[self._moved[n]]
        combine(self.gradient, 1.0, state.x.grad, 1.0, change)
        if count:
            self.gram.matvec(self._moved[:count], step, cut)
            combine(self.gradient, 1.0, self.gradient, 1.0, cut)

    def propose(self, f: Smooth, g: Nonsmooth, state: State) -> int:
        x, self.largest = state.x, max(self.largest, state.x.norm)
        if not self.predicted:
            copy(self.point, x.x)
            copy(self.gradient, x.grad)
        self._begin()
        enough, self.predicted = state.target / 2, False
        for sweep in range(self.allowed):
            moved = self._sweep(self._anderson.steps[self._anderson.latest()])
            self.products += 1
            state.counts[MATVEC] += self.share_of_pass
            enough = enough if sweep or f.quadratic else max(enough, FORCING * moved)
            if not moved > enough:
                break
            if self._anderson.extrapolate(self._state, self._trial):
                self._try()
        self._finish()
        self._aim(g, state, self._step)
        return QUADRATIC_TRIALS if f.quadratic else MAX_TRIALS

    def _factors(self) -> tuple[float, float]:
        """Return what multiplies ttᵀ and ccᵀ, once any intercept is minimised over."""
        mass = self.gram.mass
        return -1 / mass if mass > 0.0 else 0.0, 0.0 if self.first else mass

    @apart
    def _begin(self) -> None:
        """Make the model at `point`."""
        gram, k, (of_t, of_c) = self.gram, self.point.size, self._factors()
        t, c, diagonal, gradient, state = gram.t, gram.c, gram.diagonal, self.gradient, self._state
        bend, inverse, linear, l2 = self._bend, self._inverse, self._linear, self._l2
        self.g.entrywise(self._terms)
        pull, least = gradient[0] / c[0] if self.first else 0.0, self.curvature
        for i in range(k):
            own = diagonal[i] + of_t * t[i] * t[i] + of_c * c[i] * c[i]
            bend[i] = max(own, FLAT * max(diagonal[i], least))
            inverse[i], linear[i] = 1 / (bend[i] + l2[i]), gradient[i] - c[i] * pull
        copy(state[:k], self.point)
        for i in range(k, state.size):
            state[i] = 0.0
        self._anderson.forget()

    @apart
    def _finish(self) -> None:
        """Set `point` and `gradient`. The intercept gets the value that the centring stood for."""
        gram, k, (of_t, of_c), state = self.gram, self.point.size, self._factors(), self._state
        t, c, linear, image, gradient = gram.t, gram.c, self._linear, state[k:], self.gradient
        along_t, along_c = of_t * state[_ALONG_T], of_c * state[_ALONG_C]
        if self.first and gram.mass > 0.0:
            state[0] -= (gradient[0] / c[0] / gram.mass + state[_ALONG_C]) / c[0]
        for i in range(k):
            gradient[i] = linear[i] + gram.entry_of(i, image) + along_t * t[i] + along_c * c[i]
        copy(self.point, state)

    @apart
    def _sweep(self, steps: Floats) -> float:
        """Minimise over each variable in turn; return the norm of what they violated."""
        gram, w, (of_t, of_c) = self.gram, self._state, self._factors()
        lines, t, c, image = gram.lines, gram.t, gram.c, w[steps.size :]
        along_t, along_c = w[_ALONG_T], w[_ALONG_C]
        lam, lower, upper = self._lam, self._lower, self._upper
        linear, bend, inverse, squares = self._linear, self._bend, self._inverse, 0.0
        for i in range(self.first, steps.size):
            slope = linear[i] + gram.entry_of(i, image)
            slope += of_t * t[i] * along_t + of_c * c[i] * along_c
            y = w[i] * bend[i] - slope
            new = math.copysign(max(abs(y) - lam[i], 0.0), y) * inverse[i]
            new = min(max(new, lower[i]), upper[i]) + 0.0
            steps[i] = step = new - w[i]
            if step:
                lines.add(i, step, image)
                w[i], squares = new, squares + step * bend[i] * step * bend[i]
                along_t, along_c = along_t + step * t[i], along_c + step * c[i]
        w[_ALONG_T], w[_ALONG_C] = along_t, along_c
        return math.sqrt(squares)

    @apart
    def _try(self) -> None:
        """Hold the trial state to the current face, and move there if the model is lower."""
        gram, w, trial, cut = self.gram, self._state, self._trial, self._step
        lam, lower, upper, k = self._lam, self._lower, self._upper, cut.size
        for i in range(k):
            low = 0.0 if (lam[i] > 0.0) & (w[i] >= 0.0) else lower[i]
            high = 0.0 if (lam[i] > 0.0) & (w[i] <= 0.0) else upper[i]
            held = min(max(trial[i], low), high)
            cut[i], trial[i] = held - trial[i], held
        for i in range(self.first, k):
            if cut[i]:
                gram.lines.add(i, cut[i], trial[k:])
        trial[_ALONG_T] += dot(cut[self.first :], gram.t[self.first :])
        trial[_ALONG_C] += dot(cut[self.first :], gram.c[self.first :])
        copy(trial[: self.first], w)
        if self._rise() < 0.0:
            self._state, self._trial = trial, w

    def _rise(self) -> float:
        """Return the model at the trial state less that at the current one, without cancelling."""
        w, v, linear, (of_t, of_c) = self._state, self._trial, self._linear, self._factors()
        lam, l2, change, k = self._lam, self._l2, self._step, linear.size
        rise = of_t * (v[_ALONG_T] - w[_ALONG_T]) * (v[_ALONG_T] + w[_ALONG_T])
        rise += of_c * (v[_ALONG_C] - w[_ALONG_C]) * (v[_ALONG_C] + w[_ALONG_C])
        for i in range(k):
            change[i], slope = v[i] - w[i], 2 * linear[i] + l2[i] * (v[i] + w[i])
            rise += change[i] * slope + 2 * lam[i] * (abs(v[i]) - abs(w[i]))
        return (rise + self.gram.square_between(change, w[k:_ALONG_T], v[k:_ALONG_T])) / 2
