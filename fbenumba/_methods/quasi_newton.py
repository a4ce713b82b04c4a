"""BFGS and L-BFGS directions, from the pairs s = w − x and y = ∇φ_γ(w) − ∇φ_γ(x)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.arena import Arena, floats
from .._base.jit import Array, Floats, Matrix, generic, kernel, leaf, term
from .._base.structs import Struct
from .._base.vectors import combine, copy, dot
from .envelope import envelope_gradient
from .line_search import MAX_TRIALS
from .state import State


@generic
def _propose(direction: Any, f: Any, state: State) -> int:
    x, gamma = state.x, state.gamma
    envelope_gradient(f, x, gamma, state.every)
    direction.steer(x.D, gamma, state.d)
    return MAX_TRIALS if dot(state.d, x.D) < 0.0 else 0


@generic
def _secant(state: State, tau: float) -> float:
    """Put y into ``state.Hd``, which the line search is done with, and return ⟨s, y⟩."""
    if tau == 0.0:
        return 0.0
    combine(state.Hd, 1.0, state.w.D, -1.0, state.x.D)
    return tau * dot(state.d, state.Hd)


class Pairs(Struct):
    """A ring of pairs (s, y), with `inverse` = 1/⟨s, y⟩. Those in ``range(first, last)`` count."""

    S: Matrix
    Y: Matrix
    inverse: Floats
    alpha: Floats
    first: int
    last: int

    def __init__(self, arena: Arena | None, n: int, memory: int) -> None:
        self.S, self.Y = floats(arena, memory, n), floats(arena, memory, n)
        self.inverse, self.alpha = floats(arena, memory), floats(arena, memory)

    def add(self, tau: float, d: Array, y: Array, sy: float, memory: int) -> None:
        """Add the pair (τd, y), and keep the latest `memory` pairs."""
        i = self.last % self.inverse.size
        combine(self.S[i], tau, d, 0.0, d)
        copy(self.Y[i], y)
        self.inverse[i] = 1 / sy
        self.last += 1
        self.first = max(self.first, self.last - min(memory, self.inverse.size))

    def forget(self) -> None:
        self.first = self.last


@leaf
def _add_and_dot(d: Array, a: float, x: Array, y: Array) -> float:
    """Add a·x to d and return ⟨y, d⟩, in one pass."""
    total = 0.0
    for i in range(d.size):
        d[i] = value = d[i] + a * x[i]
        total += value * y[i]
    return total


@generic
def two_loop(pairs: Pairs, v: Array, d: Array, initial: Any) -> None:
    """Set d = Hv, for the L-BFGS update H of the matrix that ``initial.apply`` multiplies by."""
    S, Y, inverse, alpha = pairs.S, pairs.Y, pairs.inverse, pairs.alpha
    memory = inverse.size
    copy(d, v)
    a, pending = 0.0, v  # each update of d waits for the next inner product
    for k in range(pairs.last - 1, pairs.first - 1, -1):
        i = k % memory
        alpha[i] = inverse[i] * _add_and_dot(d, a, pending, S[i])
        a, pending = -alpha[i], Y[i]
    if a:
        _add_and_dot(d, a, pending, v)
    initial.apply(d)
    a = 0.0
    for k in range(pairs.first, pairs.last):
        i = k % memory
        a, pending = alpha[i] - inverse[i] * _add_and_dot(d, a, pending, Y[i]), S[i]
    if a:
        _add_and_dot(d, a, pending, v)


@term
class Multiple(NamedTuple):
    """A multiple of the identity."""

    factor: float

    def apply(self, d: Array) -> None:
        combine(d, self.factor, d, 0.0, d)


@term
class LimitedMemory(NamedTuple):
    """L-BFGS. It starts from γI, and then from ⟨s, y⟩/⟨y, y⟩ of the latest pair."""

    pairs: Pairs
    secant: bool = True

    @kernel
    def steer(self, v: Array, gamma: float, d: Array) -> None:
        pairs = self.pairs
        if pairs.last > pairs.first:
            i = (pairs.last - 1) % pairs.inverse.size
            gamma = 1 / (pairs.inverse[i] * dot(pairs.Y[i], pairs.Y[i]))
        two_loop(self.pairs, v, d, Multiple(gamma))
        combine(d, -1.0, d, 0.0, d)

    def propose(self, f: Any, g: Any, state: State) -> int:
        return _propose(self, f, state)

    def learn(self, state: State, tau: float) -> None:
        sy = _secant(state, tau)
        if sy > 0.0:
            self.pairs.add(tau, state.d, state.Hd, sy, self.pairs.inverse.size)
        elif tau == 0.0:
            self.forget()

    def forget(self) -> None:
        self.pairs.forget()


def limited_memory(n: int, memory: int) -> LimitedMemory:
    """Allocate an L-BFGS direction."""
    what = f"L-BFGS with memory={memory} on {n} variables"
    checks.require_memory(what, 16.0 * memory * n, "lower options.memory")
    return LimitedMemory(Pairs(None, n, memory))


@term
class FullMemory(NamedTuple):
    """BFGS, with the inverse Hessian H stored whole. It starts as γI."""

    H: Array
    Hy: Array
    started: Array
    secant: bool = True

    @kernel
    def steer(self, v: Array, gamma: float, d: Array) -> None:
        H = self.H
        for i in range(v.size):
            if not self.started[0]:
                for j in range(v.size):
                    H[i, j] = gamma if i == j else 0.0
            d[i] = -dot(H[i], v)
        self.started[0] = True

    def propose(self, f: Any, g: Any, state: State) -> int:
        return _propose(self, f, state)

    def learn(self, state: State, tau: float) -> None:
        sy = _secant(state, tau)
        if sy > 0.0:
            _update_inverse(self.H, tau, state.d, state.Hd, sy, self.Hy)
        elif tau == 0.0:
            self.forget()

    def forget(self) -> None:
        self.started[0] = False


@kernel
def _update_inverse(H: Array, tau: float, d: Array, y: Array, sy: float, u: Array) -> None:
    """Apply the BFGS update for s = τd, written as H += s·uᵀ + u·sᵀ."""
    for i in range(y.size):
        u[i] = dot(H[i], y)
    combine(u, tau * (1 + dot(y, u) / sy) / (2 * sy), d, -1 / sy, u)
    for i in range(y.size):
        row, s_i, u_i = H[i], tau * d[i], tau * u[i]
        for j in range(y.size):
            row[j] += s_i * u[j] + u_i * d[j]


MAX_BFGS_VARIABLES = 16_384  # H is then 2 GiB


def full_memory(n: int) -> FullMemory:
    """Allocate a BFGS direction."""
    remedy = "use method='lbfgs' or 'auto'"
    if n > MAX_BFGS_VARIABLES:
        raise ValueError(
            f"method: full BFGS stores an n × n matrix, so it takes at most {MAX_BFGS_VARIABLES} "
            f"variables, and this problem has {n}; {remedy}"
        )
    checks.require_memory(f"method: full BFGS on {n} variables", 8.0 * n * n, remedy)
    return FullMemory(np.empty((n, n)), np.empty(n), np.zeros(1, np.bool_))
