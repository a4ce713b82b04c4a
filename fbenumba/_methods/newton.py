"""Generalised Newton directions, for penalties that are smooth on the face that holds x.

A Newton step on φ_γ leads to the minimiser of g plus the quadratic model of f. That model is
minimised here by L-BFGS with exact steps, at one Hessian product a step. On a fixed face this is
the method of conjugate gradients, but it need not restart when a variable reaches zero and leaves.

L-BFGS starts from the Hessian's diagonal, and variables enter by the forward-backward steps; or it
starts from a Cholesky factor of the face, and variables enter here. With an exact factor one step
solves a face, and this is an active-set method.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.arena import Arena, floats, ints, zeros
from .._base.counts import MATVEC
from .._base.jit import Array, Floats, Ints, leaf, term
from .._base.linking import entry
from .._base.vectors import bits_of, combine, copy, dot, from_bits, nth_largest, take, total
from .._design.storage import Operator
from .cholesky import Factor
from .direction import ModelDirection, advance
from .envelope import slack
from .line_search import MAX_TRIALS
from .quasi_newton import Pairs, two_loop
from .state import State

FORCING = 0.1  # without a factor, a direction ends when the model's gradient is this share of ‖R‖
CLOSE_FORCING = 0.003  # the same with a factor that is only approximate
# Easy problems need few pairs, and the memory grows as a problem shows itself to be hard.
LEAST_MEMORY, STEPS_PER_PAIR, MOST_MEMORY = 4, 25, 32
MANY_VARIABLES = 2**15  # with more, the pairs would take more memory than they are worth
LEAST_ENTERING = 8  # variables that may enter a factor at once, besides a quarter of its size
ADMISSION = 0.1  # a violation under this share of the face's own gradient may be only its error
LEAST_LENGTH = 0.2  # of a step that bent at the face's edge
SHORT_OF_EDGE = 0.9  # how much of the way a step goes that must not reach the edge
KEPT_CURVATURE = 0.1  # a pair is dropped if a new face leaves it less than this share
GAIN, MOST_IDLE = 0.9, 3  # a factor gives up after so many steps that leave more of the gradient
MOST_STRETCH = 1e3  # of a factor's step: the curvature is then far below its ridge
SHORTEST = 1e-9  # share of a step
QUADRATIC_TRIALS = 10  # of the line search, where the model is f itself
# Products in one direction: at first; and the limits on what fits in about a second's entries.
FIRST_ALLOWED, LEAST_ALLOWED, MOST_ALLOWED, ENTRIES_ALLOWED = 40, 16, 1000, 1e9
_VECTOR_ENTRIES = 50  # that a step reads for each variable
_BISECTIONS, _CLOSE = 30, 1.01  # on a margin, which end when its bounds are within this factor


@term
class FirstMatrix(NamedTuple):
    """Where L-BFGS starts: the factor, or else f's diagonal with all of g's curvature."""

    direction: Newton
    g: Any

    def apply(self, d: Array) -> None:
        direction = self.direction
        if direction.factor:
            direction.factor.apply(d)
        else:
            self.g.precondition(direction.curvature, direction.energy, d)


class Newton(ModelDirection):
    """The direction. `energy` is proportional to the diagonal of ∇²f, and has mean 1.

    `normal`, unless empty, has a 1 for each variable of a simplex, whose sum the steps keep.
    """

    gram: Operator | None  # stands for ∇²f, and may be stale
    factor: Factor | None  # is made from it
    row_count: float  # what one row of it adds to a count of products
    energy: Floats
    normal: Floats
    superlinear: bool  # whether the share in FORCING shrinks with ‖R‖
    pairs: Pairs
    _waste: int  # steps spent on making up for a stale factor
    _free: Ints  # the face, as a list
    _old_side: Floats
    _r: Floats  # the model's negative gradient on the face
    _e: Floats  # L-BFGS's step from it
    _trial: Floats
    _s: Floats  # the step to the trial point
    _Hs: Floats

    def __init__(
        self, arena: Arena | None, energy: Floats, entries: float, superlinear: bool, normal: Floats
    ) -> None:
        """Allocate it for an f whose Hessian product reads so many entries."""
        k = energy.size
        self._allocate(arena, k)
        self._free, self._old_side, self._r = ints(arena, k + 1), zeros(arena, k), floats(arena, k)
        self._e, self._trial = floats(arena, k), floats(arena, k)
        self._s, self._Hs = floats(arena, k), floats(arena, k)
        self.pairs = Pairs(arena, k, MOST_MEMORY if k <= MANY_VARIABLES else 2 * LEAST_MEMORY)
        self.energy, self.normal, self.superlinear = floats(arena, k), normal, superlinear
        _normalise(energy, self.energy)
        fitting = ENTRIES_ALLOWED / (entries + _VECTOR_ENTRIES * k + 1)
        self.most = int(min(max(fitting, LEAST_ALLOWED), MOST_ALLOWED))
        self.allow(FIRST_ALLOWED)

    def use(self, gram: Any, factor: Factor | None, row_count: float) -> None:
        """Take the Hessian from a Gram matrix, or its inverse from a factor, or both."""
        self.gram, self.factor, self.row_count, self.lands = gram, factor, row_count, bool(factor)

    def restart(self, curvature: float) -> None:
        """Turn to another f."""
        self.expect(curvature)
        self.pairs.forget()

    def _multiply(self, f: Any, state: State, variables: Array, v: Array, out: Array) -> None:
        """Multiply by the model's Hessian. v is zero outside `variables`."""
        if self.gram:
            take(v, variables, self._e)
            self.gram.matvec(variables, self._e, out)
            state.counts[MATVEC] += self.row_count * variables.size
        else:
            # With a factor, variables enter by the model's gradient, so all of that is needed.
            f.hessian_vector(state.x.x, state.every if self.factor else variables, v, out)

    def predict(self, f: Any, g: Any, state: State, move: Array, change: Array) -> None:
        s = self._s
        self._move(g, state, move, s)
        count = self._cut_off(state, move, s, self._free)
        combine(self.gradient, 1.0, state.x.grad, 1.0, change)
        if count:
            self._multiply(f, state, self._free[:count] if self.gram else state.every, s, self._Hs)
            combine(self.gradient, 1.0, self.gradient, 1.0, self._Hs)

    def propose(self, f: Any, g: Any, state: State) -> int:
        x, factored, target = state.x, bool(self.factor), state.target
        moved, self.predicted = self.predicted, False
        if not moved:
            copy(self.point, x.x)
            copy(self.gradient, x.grad)
        self.curvature, self.largest = self.curvature or 1 / state.gamma, max(self.largest, x.norm)
        forcing = FORCING * math.sqrt(x.norm / self.largest) if self.superlinear else FORCING
        # While most of R lies off the face, a forward-backward step is worth more.
        enough = target / 2 if factored or moved else x.norm / 2
        if self.factor and not self.gram:  # it is only approximate, and costs few of f's products
            self.factor.forget()
            enough = max(enough, CLOSE_FORCING * x.norm)
        cautious, least, idle = False, math.inf, 0
        for step in range(self.allowed):
            g.face(self.point, self.gradient, math.inf, self.side, self.slope)
            left, size = self._descent()
            if factored and (step > 0 or left <= enough):
                left, size = self._admit(g, enough / 4 + ADMISSION * left, size)
            changed = _differ(self.side, self._old_side)
            idle, least = (0, left) if changed or left < GAIN * least else (idle + 1, least)
            if left <= enough or (factored and idle > MOST_IDLE):
                break
            if factored:
                self._keep_fresh(changed or not step)
            else:
                enough = max(enough if step else forcing * min(x.norm, 2 * left), target / 2)
                if changed:
                    _restrict(self.pairs, self.side)
            outcome = self._take_step(f, g, state, cautious)
            cautious, moved = outcome == _RETRY, moved or outcome >= _LAST
            if outcome in (_FAILED, _LAST):
                break
        self._aim(g, state, self._s)
        # Where f is flat the model's step can be too long by any factor.
        return 0 if not moved else QUADRATIC_TRIALS if f.quadratic else MAX_TRIALS

    def _keep_fresh(self, new_face: bool) -> None:
        """Pairs describe one face. Once they have cost as much as a new factor, make that."""
        assert self.factor
        self._waste += not new_face
        if not new_face and self._waste > self.factor.renewal(self.point.size):
            self.factor.forget()
            self._waste, new_face = 0, True
        if new_face:
            self.pairs.forget()

    def _take_step(self, f: Any, g: Any, state: State, cautious: bool) -> int:
        """Step on the face, and return one of the outcomes below."""
        s, Hs, y = self._s, self._Hs, self.slope
        clipped = self._bent_step(g, cautious) if self.factor else self._clipped_step(g)
        slope, retry = dot(self._r, s), bool(self.factor) and clipped and not cautious
        if not slope > 0.0:
            if retry:  # a group may meet the edge by turning, far from zero; dropping it climbs
                return _RETRY
            self.pairs.forget()
            return _FAILED
        self._multiply(f, state, self._free[: self._list_face()], s, Hs)
        self.products += 1
        curvature = _confine(Hs, self._old_side, s, self.energy, y)
        self.curvature = curvature if 0.0 < curvature < math.inf else self.curvature
        g.add_curvature(s, y)
        sy, length = dot(s, y), 1.0
        # A clipped step that does not climb is taken whole, so that its zeros are exact.
        if sy > 0.0 and not (clipped and 2 * slope >= sy):
            length = self._rescale(g, slope / sy)
            if retry and length < LEAST_LENGTH:  # or it gains so little that it would recur
                return _RETRY
            if self.factor and length > MOST_STRETCH and _least(self.share) == math.inf:
                return _FAILED  # along a direction with no curvature and no edge, r is rounding
        rounding = slack(state.x)
        while self.factor and SHORTEST < length < math.inf and self._climbs(g, length, rounding):
            if retry:
                return _RETRY
            length /= 2
            combine(self._trial, 1.0, self.point, length, s)
        copy(self.point, self._trial)
        combine(self.gradient, 1.0, self.gradient, length, Hs)
        if not sy > 0.0:
            return _LAST
        self.pairs.add(1.0, s, y, sy, LEAST_MEMORY + self.products // STEPS_PER_PAIR)
        return _TAKEN

    @entry
    def _descent(self) -> tuple[float, int]:
        """Find the model's negative gradient on the face; return its norm and the face's size."""
        r, side, gradient, slope = self._r, self.side, self.gradient, self.slope
        squares, count = 0.0, 0
        for i in range(r.size):
            r[i] = value = -(gradient[i] + slope[i]) if side[i] else 0.0
            squares += value * value
            count += side[i] != 0.0
        return math.sqrt(squares), count

    @entry
    def _list_face(self) -> int:
        """List the face that was last remembered in `_free`, and return its size."""
        free, side, count = self._free, self._old_side, 0
        for i in range(side.size):
            free[np.uint64(count)] = i
            count += side[i] != 0.0
        return count

    def _admit(self, g: Any, least: float, size: int) -> tuple[float, int]:
        """Open the face to the worst violators, and return what `_descent` does.

        Among collinear columns many violate together, and most would have to leave again.
        """
        most, low, high, margin = size + LEAST_ENTERING + size // 4, least, math.inf, least
        for attempt in range(_BISECTIONS):
            g.face(self.point, self.gradient, margin, self.side, self.slope)
            norm, count = self._descent()
            if count > most and high > _CLOSE * low:
                low, high = margin, min(high, norm)
            elif count == size and margin > least:
                high = margin
            else:
                break
            margin = (low + high) / 2 if high > _CLOSE * low else low
            if not attempt:  # this is the margin itself where each variable enters alone
                margin = max(self._nth_violation(count, most - size), _CLOSE * low)
        return norm, count

    @entry
    def _nth_violation(self, count: int, n: int) -> float:
        """Return the n-th largest entry of the gradient on a face of `count` variables."""
        sizes, r, side, t = self._e, self._r, self.side, np.uint64(0)
        for i in range(r.size):
            sizes[t] = abs(r[i])
            t += np.uint64(side[i] != 0.0)
        return _CLOSE * nth_largest(sizes[:count], n)

    def _solve(self, g: Any, r: Array) -> None:
        """Set `_e` to L-BFGS's step for the negative gradient r, within any simplex."""
        e, first = self._e, FirstMatrix(self, g)
        for second in range(2 if self.normal.size else 1):
            for i in range(e.size * second):
                self.edge[i] = self.normal[i] * self.side[i]
            two_loop(self.pairs, self.edge if second else r, self.share if second else e, first)
            if second:  # project e onto the constraint, in the metric of the Hessian
                combine(e, 1.0, e, -dot(self.edge, e) / dot(self.edge, self.share), self.share)

    def _bent_step(self, g: Any, cautious: bool) -> bool:
        """Set the trial point by the factor, and say whether the step met the face's edge.

        It bends at each edge, on the face that is left, which keeps the balance among collinear
        variables. A `cautious` one stops short of the edge.
        """
        assert self.factor
        side, share, trial, rest, clipped = self.side, self.share, self._trial, self._Hs, False
        copy(trial, self.point)
        copy(rest, self._r)
        for _ in range(self.most):
            self.factor.follow(side)
            self._solve(g, rest)
            g.reach(trial, side, self._e, share, self.edge)
            t = _least(share)
            t = SHORT_OF_EDGE * t if cautious and 0.0 < t <= 1.0 else t
            clipped |= t <= 1.0
            advance(trial, self._e, min(t, 1.0), share, self.edge, trial)
            if not t < 1.0 or (cautious and t > 0.0):
                break
            _shrink_face(share, t, side, rest)
            _restrict(self.pairs, side)
        self._set_step()
        return clipped

    def _clipped_step(self, g: Any) -> bool:
        """Do the same without a factor: the step is clipped, and halved until it descends."""
        self._solve(g, self._r)
        g.reach(self.point, self.side, self._e, self.share, self.edge)
        clipped, t = _least(self.share) <= 1.0, 1.0
        while True:
            advance(self.point, self._e, t, self.share, self.edge, self._trial)
            self._set_step()
            if not clipped or dot(self._r, self._s) > 0.0 or t < SHORTEST:
                return clipped
            t /= 2

    def _set_step(self) -> None:
        if self.normal.size:
            _restore(self.normal, self.point, self._trial)
        combine(self._s, 1.0, self._trial, -1.0, self.point)

    def _rescale(self, g: Any, length: float) -> float:
        """Go `length` times the step, or short of the face's edge; return the length taken."""
        if length > 1.0:
            g.reach(self.point, self.side, self._s, self.share, self.edge)
            # Not onto the edge itself: a group that has turned by a right angle is far from zero.
            first = _least(self.share)
            length = 1 + SHORT_OF_EDGE * (first - 1) if first < length else length
        combine(self._trial, 1.0, self.point, length, self._s)
        return length

    def _climbs(self, g: Any, length: float, rounding: float) -> bool:
        """Say whether the model is higher at the trial point, with g as it really is."""
        change = length * (dot(self.gradient, self._s) + length / 2 * dot(self._s, self._Hs))
        return not change + g.value(self._trial) - g.value(self.point) <= rounding

    def learn(self, state: State, tau: float) -> None:
        if 0.0 < tau < 1.0:  # the model was trusted too far
            self.allowed = self.allowed // 4 + 2
            self.pairs.forget()
        elif 2 * self.allowed <= self.most:
            # After τ = 0 too: a few steps may gain less than the forward-backward one.
            self.allowed *= 2

    def forget(self) -> None:
        pass  # the pairs describe f and g, not the envelope


# A step may fail, or need to be tried again cautiously, or be the last of any use, or be taken.
_FAILED, _RETRY, _LAST, _TAKEN = range(4)


@leaf
def _normalise(energy: Array, out: Array) -> None:
    """Scale to a mean of 1, and keep each entry above rounding."""
    mean = total(energy) / max(energy.size, 1)
    factor = 1 / mean if mean else 1.0
    for i in range(energy.size):
        out[i] = energy[i] * factor + 1e-12


@leaf
def _confine(Hs: Array, side: Array, s: Array, energy: Array, y: Array) -> float:
    """Copy Hs on the face to y. Return the size of ∇²f over `energy` that it shows."""
    squares = along = 0.0
    for i in range(s.size):
        y[i] = value = Hs[i] if side[i] else 0.0
        squares += value * value / energy[i]
        along += value * s[i]
    return squares / along


@leaf
def _restrict(pairs: Pairs, side: Array) -> None:
    """Confine the pairs to a new face; one that loses its curvature there is left out."""
    inverse = pairs.inverse
    for k in range(pairs.first, pairs.last):
        i = k % inverse.size
        s, y, sy = pairs.S[i], pairs.Y[i], 0.0
        for j in range(side.size):
            s[j] *= abs(side[j])
            y[j] *= abs(side[j])
            sy += s[j] * y[j]
        inverse[i] = 1 / sy if sy * inverse[i] > KEPT_CURVATURE else 0.0


@leaf
def _shrink_face(share: Array, t: float, side: Array, rest: Array) -> None:
    """Drop the variables that met the edge by t, and keep what is left of the gradient."""
    for i in range(side.size):
        side[i] = value = 0.0 if share[i] <= t else side[i]
        rest[i] *= (1 - t) * abs(value)


@leaf
def _least(share: Array) -> float:
    """Return the least of some numbers, where one below 0 counts as 0 and NaN as infinite."""
    first = bits_of(math.inf)
    for i in range(share.size):
        first = min(first, bits_of(0.0 if share[i] <= 0.0 else share[i]))
    return from_bits(first)


@leaf
def _restore(normal: Array, w: Array, trial: Array) -> None:
    """Give the trial point w's sum again, by a factor, so that its zeros stay."""
    ratio = dot(normal, w) / dot(normal, trial)
    for i in range(normal.size):
        trial[i] *= ratio if normal[i] else 1.0


@leaf
def _differ(side: Array, old: Array) -> bool:
    """Say whether the face has changed, and remember it."""
    changes = 0.0
    for i in range(side.size):
        changes += abs(abs(side[i]) - old[i])
        old[i] = abs(side[i])
    return changes > 0.0
