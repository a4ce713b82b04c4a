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
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.counts import MATVEC
from .._base.jit import Array, generic, leaf, term
from .._base.vectors import combine, copy, dot, take
from .._design.dense import DenseColumns
from .cholesky import cholesky
from .envelope import slack
from .line_search import MAX_TRIALS
from .quasi_newton import Pairs, new_pairs, two_loop
from .state import GAMMA, LANDING, NORM, TARGET, State


class Faceted(Protocol):
    """A penalty with faces. Its curvature is that at the point last given to `face`."""

    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        """Set `side` to ±1 for the variables that may move, else 0, and `slope` to g's gradient.

        One at a kink or a bound may move if `grad` violates optimality by more than `margin`.
        """

    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        """Say at what multiple of e each variable meets the face's edge, and its value there."""

    def add_curvature(self, v: Array, out: Array) -> None:
        """Add g's Hessian times v."""

    def precondition(self, h: float, energy: Array, r: Array) -> None:
        """Divide r by diag(h·energy) plus g's Hessian."""


class Factor(Protocol):
    """The inverse of the Hessian on a face. There is none if `order` is empty."""

    @property
    def order(self) -> Array: ...

    def follow(self, M: Array, g: Any, side: Array) -> None:
        """Move to the face where `side` is not 0, given the Gram matrix."""

    def apply(self, d: Array) -> None: ...

    def truncate(self, n: int) -> None: ...

    def renewal(self, k: int) -> float: ...


(  # Places in Newton.scalars.
    CURVATURE,  # the size of ∇²f over `energy`
    STEPS,  # Hessian products so far
    ALLOWED,  # and how many the next direction may take
    LARGEST,  # the largest ‖R‖ so far
    PREDICTED,  # whether the model's first point and gradient are in place already
    WASTE,  # steps spent on making up for a stale factor
) = range(6)
# Rows of Newton.work. The first two are the model's point and the gradient of its smooth part.
POINT, GRADIENT, _SIDE, _R, _E, _TRIAL, _S, _HS, _Y, _SHARE, _EDGE, _OLD_SIDE = range(12)

FORCING = 0.1  # without a factor, a direction ends when the model's gradient is this share of ‖R‖
# Easy problems need few pairs, and the memory grows as a problem shows itself to be hard.
LEAST_MEMORY, STEPS_PER_PAIR, MOST_MEMORY = 4, 25, 32
LEAST_ENTERING = 8  # variables that may enter a factor at once, besides a quarter of its size
LEAST_LENGTH = 0.2  # of a step that bent at the face's edge
_NO_GRAM = DenseColumns(np.empty((0, 0)))


@leaf
def _descent(r: Array, side: Array, grad: Array, slope: Array, free: Array) -> tuple[float, int]:
    """Set r to the model's negative gradient on the face, and list it; return ‖r‖ and its size."""
    total, count = 0.0, 0
    for i in range(r.size):
        r[i] = value = -(grad[i] + slope[i]) if side[i] else 0.0
        total += value * value
    for i in range(r.size):
        free[np.uint64(count)] = i
        count += side[i] != 0.0
    return math.sqrt(total), count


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
    S, Y, inverse, _, span = pairs
    for k in range(span[0], span[1]):
        i = k % inverse.size
        s, y, sy = S[i], Y[i], 0.0
        for j in range(side.size):
            s[j] *= abs(side[j])
            y[j] *= abs(side[j])
            sy += s[j] * y[j]
        inverse[i] = 1 / sy if sy * inverse[i] > 0.1 else 0.0


@leaf
def _advance(w: Array, e: Array, t: float, share: Array, edge: Array, out: Array) -> None:
    """Set out = w + te, but for the variables that meet the face's edge on the way."""
    for i in range(w.size):
        out[i] = edge[i] if share[i] <= t else w[i] + t * e[i]


@leaf
def _least(share: Array) -> float:
    first = np.inf
    for i in range(share.size):
        first = share[i] if share[i] < first else first
    return first


@leaf
def _restore(normal: Array, w: Array, trial: Array) -> None:
    """Give the trial point w's sum again, by a factor, so that its zeros stay."""
    ratio = dot(normal, w) / dot(normal, trial) if normal.size else 1.0
    for i in range(normal.size):
        trial[i] *= ratio if normal[i] else 1.0


@term
class FirstMatrix(NamedTuple):
    """Where L-BFGS starts: the factor, or else f's diagonal with all of g's curvature."""

    factor: Factor
    g: Any
    h: float
    energy: Array

    def apply(self, d: Array) -> None:
        if self.factor.order.size:
            self.factor.apply(d)
        else:
            self.g.precondition(self.h, self.energy, d)


@generic
def _admit(direction: Newton, g: Any, least: float, size: int) -> tuple[float, int]:
    """Open the face to the worst violators, and return what `_descent` does.

    Among collinear columns many violate together, and most would have to leave again.
    """
    work, most = direction.work, size + LEAST_ENTERING + size // 4
    low, high, margin = least, math.inf, least
    for _ in range(30):
        g.face(work[POINT], work[GRADIENT], margin, work[_SIDE], work[_Y])
        norm, count = _descent(work[_R], work[_SIDE], work[GRADIENT], work[_Y], direction.free)
        if count > most and high > 1.01 * low:
            low, high = margin, min(high, norm)
        elif count == size and margin > least:
            high = margin
        else:
            break
        margin = (low + high) / 2 if high > 1.01 * low else low
    return norm, count


@generic
def _step(direction: Newton, g: Any, cautious: bool) -> bool:
    """Set the trial point, and s to the step there. Say whether it met the face's edge.

    With a factor the step bends at each edge, on the face that is left. That keeps the balance
    among collinear variables. A `cautious` one stops short of the edge. Without a factor the step
    is clipped, and halved until it descends.
    """
    factor, work, pairs, normal = (
        direction.factor,
        direction.work,
        direction.pairs,
        direction.normal,
    )
    w, side, r, e, trial = work[POINT], work[_SIDE], work[_R], work[_E], work[_TRIAL]
    s, share, edge, rest = work[_S], work[_SHARE], work[_EDGE], work[_HS]
    first = FirstMatrix(factor, g, direction.scalars[CURVATURE], direction.energy)
    copy(trial, w)
    copy(rest, r)
    clipped, t = False, 1.0
    for _ in range(direction.most):
        if factor.order.size:
            factor.follow(direction.gram.M, g, side)
        for second in range(2 if normal.size else 1):
            for i in range(w.size * second):
                edge[i] = normal[i] * side[i]
            two_loop(pairs, edge if second else rest, share if second else e, first)
            if second:  # project e onto the constraint, in the metric of the Hessian
                combine(e, 1.0, e, -dot(edge, e) / dot(edge, share), share)
        g.reach(trial, side, e, share, edge)
        t = _least(share)
        t = 0.9 * t if cautious and 0.0 < t <= 1.0 else t
        clipped |= t <= 1.0
        if not factor.order.size:
            break
        _advance(trial, e, min(t, 1.0), share, edge, trial)
        if not t < 1.0 or (cautious and t > 0.0):
            break
        for i in range(w.size):
            side[i] = 0.0 if share[i] <= t else side[i]
            rest[i] *= (1 - t) * abs(side[i])
        _restrict(pairs, side)
    t = 1.0
    while True:
        if not factor.order.size:
            _advance(w, e, t, share, edge, trial)
        _restore(normal, w, trial)
        combine(s, 1.0, trial, -1.0, w)
        if factor.order.size or not clipped or dot(r, s) > 0.0 or t < 1e-6:
            return clipped
        t /= 2


@generic
def _rescale(g: Any, work: Array, length: float) -> float:
    """Set the trial point to w + length·s, or short of the face's edge; return the length taken."""
    if length > 1.0:
        g.reach(work[POINT], work[_SIDE], work[_S], work[_SHARE], work[_EDGE])
        # Not onto the edge itself: a group that has turned by a right angle is far from zero.
        first = _least(work[_SHARE])
        length = 1 + 0.9 * (first - 1) if first < length else length
    combine(work[_TRIAL], 1.0, work[POINT], length, work[_S])
    return length


@generic
def _climbs(g: Any, work: Array, length: float, rounding: float) -> bool:
    """Say whether the model is higher at the trial point w + length·s, with g as it really is."""
    s = work[_S]
    change = length * (dot(work[GRADIENT], s) + length / 2 * dot(s, work[_HS]))
    return not change + g.value(work[_TRIAL]) - g.value(work[POINT]) <= rounding


@leaf
def _differ(side: Array, old: Array) -> bool:
    """Say whether the face has changed, and remember it."""
    changes = 0.0
    for i in range(side.size):
        changes += abs(abs(side[i]) - old[i])
        old[i] = abs(side[i])
    return changes > 0.0


@term
class Newton(NamedTuple):
    """The direction. `energy` is proportional to the diagonal of ∇²f, and has mean 1.

    `gram` is an operator that stands for ∇²f, unless its matrix `M` is empty, and may be stale.
    `factor`, unless empty, is made from that matrix.
    `normal`, unless empty, has a 1 for each variable of a simplex, whose sum the steps keep.
    """

    gram: Any
    factor: Factor
    energy: Array
    pairs: Pairs
    free: Array
    work: Array
    scalars: Array
    most: int  # Hessian products in one direction
    share: float  # what one row of `gram` adds to a count of products
    superlinear: bool  # whether the share in FORCING shrinks with ‖R‖
    normal: Array = np.empty(0)
    secant: bool = False

    def multiply(self, f: Any, state: State, variables: Array, v: Array, out: Array) -> None:
        """Multiply by the model's Hessian. v is zero outside `variables`."""
        if self.gram.M.size:
            take(v, variables, self.work[_E])
            self.gram.matvec(variables, self.work[_E], out)
            state.counts[MATVEC] += self.share * variables.size
        else:
            f.hessian_vector(state.x.x, variables, v, out)

    def predict(self, f: Any, g: Any, state: State, move: Array, change: Array) -> None:
        """Start the next model from x + move, where ∇f is expected to be greater by `change`."""
        work, x = self.work, state.x
        w, side, s, share, edge = work[POINT], work[_SIDE], work[_S], work[_SHARE], work[_EDGE]
        g.face(x.x, x.grad, math.inf, side, work[_Y])
        for i in range(w.size):
            s[i] = move[i] * abs(side[i])
        g.reach(x.x, side, s, share, edge)
        _advance(x.x, s, 1.0, share, edge, w)
        count = 0
        for i in range(w.size):  # what the face's edge cuts off
            s[i] = (w[i] - x.x[i]) - move[i] if share[i] <= 1.0 or not side[i] else 0.0
            self.free[count] = i
            count += s[i] != 0.0
        combine(work[GRADIENT], 1.0, x.grad, 1.0, change)
        if count and self.gram.M.size:
            self.multiply(f, state, self.free[:count], s, work[_HS])
            combine(work[GRADIENT], 1.0, work[GRADIENT], 1.0, work[_HS])
        elif count:
            self.multiply(f, state, state.every, s, work[_HS])
            combine(work[GRADIENT], 1.0, work[GRADIENT], 1.0, work[_HS])
        self.scalars[PREDICTED] = 1.0

    def propose(self, f: Any, g: Any, state: State) -> int:
        _, factor, energy, pairs, free, work, scalars, _, _, superlinear, _, _ = self
        w, grad, side, r = work[POINT], work[GRADIENT], work[_SIDE], work[_R]
        s, Hs, y, factored = work[_S], work[_HS], work[_Y], factor.order.size > 0
        x, norm, target = state.x, state.x.at[NORM], state.scalars[TARGET]
        predicted, scalars[PREDICTED] = scalars[PREDICTED] > 0.0, 0.0
        if not predicted:
            copy(w, x.x)
            copy(grad, x.grad)
        if not scalars[CURVATURE]:
            scalars[CURVATURE] = 1 / state.scalars[GAMMA]
        scalars[LARGEST] = max(scalars[LARGEST], norm)
        forcing = FORCING * math.sqrt(norm / scalars[LARGEST]) if superlinear else FORCING
        # While most of R lies off the face, a forward-backward step is worth more.
        enough = target / 2 if factored or predicted else norm / 2
        moved, cautious, least, idle = predicted, False, math.inf, 0
        for step in range(int(scalars[ALLOWED])):
            g.face(w, grad, math.inf, side, y)
            left, size = _descent(r, side, grad, y, free)
            if factored and (step > 0 or left <= enough):
                left, size = _admit(self, g, enough / 4 + 0.1 * left, size)
            changed = _differ(side, work[_OLD_SIDE])
            idle, least = (0, left) if changed or left < 0.9 * least else (idle + 1, least)
            if left <= enough or (factored and idle > 3):
                break
            if not factored:
                enough = max(enough if step else forcing * min(norm, 2 * left), target / 2)
                if changed:
                    _restrict(pairs, side)
            elif changed or not step:
                pairs.span[0] = pairs.span[1]
            else:
                scalars[WASTE] += 1
                if scalars[WASTE] > factor.renewal(w.size):
                    factor.truncate(0)
                    scalars[WASTE], pairs.span[0] = 0.0, pairs.span[1]
            clipped = _step(self, g, cautious)
            slope, retry = dot(r, s), factored and clipped and not cautious
            # A group may meet the edge by turning, far from zero. Dropping it then climbs.
            cautious = retry and not slope > 0.0
            if cautious:
                continue
            if not slope > 0.0:
                pairs.span[0] = pairs.span[1]
                break
            self.multiply(f, state, free[:size], s, Hs)
            scalars[STEPS] += 1
            curvature = _confine(Hs, work[_OLD_SIDE], s, energy, y)
            if 0.0 < curvature < math.inf:
                scalars[CURVATURE] = curvature
            g.add_curvature(s, y)
            sy, length = dot(s, y), 1.0
            # A clipped step that does not climb is taken whole, so that its zeros are exact.
            if sy > 0.0 and not (clipped and 2 * slope >= sy):
                length = _rescale(g, work, slope / sy)
                if retry and length < LEAST_LENGTH:  # or it gains so little that it would recur
                    cautious = True
                    continue
            while factored and length > 1e-9 and _climbs(g, work, length, slack(x.at)):
                cautious, length = retry, 0.0 if retry else length / 2
                combine(work[_TRIAL], 1.0, w, length, s)
            if cautious:
                continue
            copy(w, work[_TRIAL])
            combine(grad, 1.0, grad, length, Hs)
            moved = True
            if not sy > 0.0:
                break
            memory = LEAST_MEMORY + int(scalars[STEPS]) // STEPS_PER_PAIR
            pairs.add(1.0, s, y, sy, memory if memory < len(pairs.S) else len(pairs.S))
        combine(state.d, 1.0, w, -1.0, x.x)
        if factored:
            combine(s, 1.0, x.x, 1.0, state.d)
            state.scalars[LANDING] = g.value(s)
        # Where f is flat the model's step can be too long by any factor.
        return 0 if not moved else 10 if f.quadratic else MAX_TRIALS

    def learn(self, state: State, tau: float) -> None:
        scalars = self.scalars
        if 0.0 < tau < 1.0:  # the model was trusted too far
            scalars[ALLOWED] = scalars[ALLOWED] // 4 + 2
            self.pairs.span[0] = self.pairs.span[1]
        elif 2 * scalars[ALLOWED] <= self.most:
            # After τ = 0 too: a few steps may gain less than the forward-backward one.
            scalars[ALLOWED] *= 2

    def forget(self) -> None:
        pass  # the pairs describe f and g, not the envelope


_NO_FACTOR = cholesky(0)


def newton(
    energy: Array,
    entries: float,
    superlinear: bool = False,
    gram: Any = _NO_GRAM,
    factor: Factor | None = None,
    share: float = 0.0,
) -> Newton:
    """Allocate a Newton direction for an f whose Hessian product reads so many entries."""
    k = energy.size
    most = int(min(max(1e9 / (entries + 50 * k + 1), 16), 1000))  # Ctrl-C waits for one direction
    memory = MOST_MEMORY if k <= 2**15 else 2 * LEAST_MEMORY
    energy = energy / (float(np.add.reduce(energy)) / max(k, 1) or 1.0) + 1e-12
    scalars = np.zeros(WASTE + 1)
    scalars[ALLOWED] = min(most, 40)
    work = new_pairs(k, memory), np.empty(k + 1, np.int64), np.zeros((_OLD_SIDE + 1, k)), scalars
    return Newton(gram, factor or _NO_FACTOR, energy, *work, most, share, superlinear)
