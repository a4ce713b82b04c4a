"""Generalised Newton directions, for penalties that are smooth on the face that holds x.

Where the prox keeps x's face, a Newton step on φ_γ leads to the minimiser, on that face, of g plus
the quadratic model of f. That model is minimised here by L-BFGS with exact steps, at one Hessian
product a step. On a fixed face this is the method of conjugate gradients. Unlike that method it
need not restart when a variable reaches zero and leaves, and its pairs serve the next direction
too, which saves about two products in three. Variables enter by the forward-backward steps.

The penalty provides ``face(x, free, mask, slope)``, which lists the free variables, marks them with
1 and gives g's gradient; ``add_curvature(x, v, out)``; ``precondition(x, h, energy, r)``, which
divides r by diag(h·energy) plus g's Hessian; and ``clip(x, trial)``, which zeroes what crossed zero
and returns the share of the way at which the first variable did, or infinity.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import Array, generic, leaf, term
from .._base.vectors import combine, copy, dot
from .curvature import ExactHessian
from .line_search import MAX_TRIALS
from .quasi_newton import Pairs, new_pairs, two_loop
from .state import GAMMA, NORM, TARGET, State

# Places in Newton.scalars: the size of ∇²f over `energy`, the Hessian products so far, how
# many the next direction may take, and the largest ‖R‖ so far.
CURVATURE, STEPS, ALLOWED, LARGEST = range(4)
FORCING = 0.1  # a direction ends when the model's gradient is this share of ‖R‖, or less
# Easy problems need few pairs, and the memory grows as a problem shows itself to be hard.
LEAST_MEMORY, STEPS_PER_PAIR, MOST_MEMORY = 4, 25, 32
_EXACT = ExactHessian()


@leaf
def _descent(r: Array, mask: Array, grad: Array, slope: Array) -> float:
    """Set r to the model's negative gradient on the face and 0 off it, and return ‖r‖²."""
    total = 0.0
    for i in range(r.size):
        r[i] = value = -(grad[i] + slope[i]) if mask[i] else 0.0
        total += value * value
    return total


@leaf
def _confine(Hs: Array, mask: Array, s: Array, energy: Array, y: Array) -> float:
    """Zero Hs off the face and copy it to y. Return the size of ∇²f over `energy` that it shows."""
    squares = along = 0.0
    for i in range(s.size):
        Hs[i] = y[i] = value = Hs[i] if mask[i] else 0.0
        squares += value * value / energy[i]
        along += value * s[i]
    return squares / along


@leaf
def _restrict(pairs: Pairs, mask: Array) -> None:
    """Confine the pairs to a new face; one that loses its curvature there is left out."""
    S, Y, inverse, _, span = pairs
    for k in range(span[0], span[1]):
        i = k % inverse.size
        s, y, sy = S[i], Y[i], 0.0
        for j in range(mask.size):
            s[j] *= mask[j]
            y[j] *= mask[j]
            sy += s[j] * y[j]
        inverse[i] = 1 / sy if sy * inverse[i] > 0.1 else 0.0


@term
class Preconditioner(NamedTuple):
    """The first guess at the model's Hessian: f's diagonal, with all of g's curvature at w."""

    g: Any
    w: Array
    h: float
    energy: Array

    def apply(self, d: Array) -> None:
        self.g.precondition(self.w, self.h, self.energy, d)


@generic
def _clipped_step(g: Any, w: Array, e: Array, r: Array, trial: Array, s: Array) -> bool:
    """Set trial = w + s to the longest of w + e, w + e/2, … that descends once it is clipped."""
    t = 1.0
    while True:
        combine(trial, 1.0, w, t, e)
        clipped = g.clip(w, trial) <= 1.0
        combine(s, 1.0, trial, -1.0, w)
        if not clipped or dot(r, s) > 0.0 or t < 1e-6:
            return clipped
        t /= 2


@generic
def _rescale(g: Any, w: Array, s: Array, length: float, trial: Array) -> float:
    """Set trial = w + length·s, or stop short of the face's edge; return the length taken."""
    combine(trial, 1.0, w, length, s)
    first = g.clip(w, trial) if length > 1.0 else math.inf
    if first < 1.0:
        # Not onto the edge itself: a group that has turned by a right angle is far from zero.
        length = 1 + 0.9 * (length * first - 1)
        combine(trial, 1.0, w, length, s)
    return length


@term
class Newton(NamedTuple):
    """The direction. `energy` is proportional to the diagonal of ∇²f, and has mean 1."""

    hessian: Any
    energy: Array
    pairs: Pairs
    free: Array
    work: Array
    scalars: Array
    most: int  # Hessian products in one direction
    superlinear: bool  # whether the share in FORCING shrinks with ‖R‖
    secant: bool = False

    def propose(self, f: Any, g: Any, state: State) -> int:
        hessian, energy, pairs, free, work, scalars, _, superlinear, _ = self
        w, grad, mask, r, e = work[0], work[1], work[2], work[3], work[4]
        trial, s, Hs, y = work[5], work[6], work[7], work[8]
        x, norm, target = state.x, state.x.at[NORM], state.scalars[TARGET]
        copy(w, x.x)
        copy(grad, x.grad)  # of the model of f, at w
        if not scalars[CURVATURE]:
            scalars[CURVATURE] = 1 / state.scalars[GAMMA]
        scalars[LARGEST] = max(scalars[LARGEST], norm)
        forcing = FORCING * math.sqrt(norm / scalars[LARGEST]) if superlinear else FORCING
        # While most of R lies off the face, a forward-backward step is worth more.
        enough, size, trials = norm / 2, -1, 0
        for _ in range(int(scalars[ALLOWED])):
            count = g.face(w, free, mask, y)
            if _descent(r, mask, grad, y) <= enough * enough:
                break
            enough = max(forcing * norm, target / 2)
            if count != size:
                size = count
                _restrict(pairs, mask)
            two_loop(pairs, r, e, Preconditioner(g, w, scalars[CURVATURE], energy))
            clipped = _clipped_step(g, w, e, r, trial, s)
            slope = dot(r, s)
            if not slope > 0.0:
                pairs.span[0] = pairs.span[1]
                break
            hessian.times(f, x.x, free[:size], s, Hs)
            scalars[STEPS] += 1
            curvature = _confine(Hs, mask, s, energy, y)
            if 0.0 < curvature < math.inf:
                scalars[CURVATURE] = curvature
            g.add_curvature(w, s, y)
            sy, length = dot(s, y), 1.0
            # A clipped step that does not climb is taken whole, so that its zeros are exact.
            if sy > 0.0 and not (clipped and 2 * slope >= sy):
                length = _rescale(g, w, s, slope / sy, trial)
            # Where f is flat the model's step can be too long by any factor.
            w, trial, trials = trial, w, 10 if f.quadratic else MAX_TRIALS
            combine(grad, 1.0, grad, length, Hs)
            if not sy > 0.0:
                break
            memory = LEAST_MEMORY + int(scalars[STEPS]) // STEPS_PER_PAIR
            pairs.add(1.0, s, y, sy, memory if memory < len(pairs.S) else len(pairs.S))
        combine(state.d, 1.0, w, -1.0, x.x)
        return trials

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


def newton(energy: Array, entries: float, superlinear: bool, hessian: Any = None) -> Newton:
    """Allocate a Newton direction for an f whose Hessian product reads so many entries."""
    k = energy.size
    most = int(min(max(1e9 / (entries + 50 * k + 1), 4), 1000))  # Ctrl-C waits for one direction
    memory = MOST_MEMORY if k <= 2**15 else 2 * LEAST_MEMORY
    energy = energy / (float(np.add.reduce(energy)) / max(k, 1) or 1.0) + 1e-12
    scalars = np.zeros(4)
    scalars[ALLOWED] = min(most, 40)
    work = new_pairs(k, memory), np.empty(k + 1, np.int64), np.zeros((9, k)), scalars
    return Newton(hessian or _EXACT, energy, *work, most, superlinear)
