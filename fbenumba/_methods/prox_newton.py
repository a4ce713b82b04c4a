"""Generalised Newton directions for any penalty, from its prox alone.

With Q = I − γ∇²f and P a Jacobian of the prox, γ times the envelope's generalised Hessian is
Q(I − PQ). A product with P is a finite difference of the prox, which is exact wherever the prox is
affine. The damped system is solved roughly, by conjugate gradients.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import PROX
from .._base.jit import EPS, Array, generic, term
from .._base.vectors import combine, copy, dot
from .envelope import bends_little, envelope_gradient
from .line_search import MAX_TRIALS
from .state import GAMMA, NOISE, NORM, State


@generic
def _conjugate_gradient(
    system: Any, f: Any, g: Any, x: Any, work: Array, enough: float, limit: int
) -> None:
    """Solve a system from zero, until its residual's norm is `enough`.

    The rows of `work` are the right-hand side (then the residual), the solution, and scratch.
    """
    r, e, p, Mp = work[0], work[1], work[2], work[3]
    combine(e, 0.0, r, 0.0, r)
    copy(p, e)
    previous = 1.0
    for _ in range(limit):
        current = dot(r, r)
        if current <= enough * enough:
            return
        combine(p, 1.0, r, current / previous, p)
        system.multiply(f, g, x, p, Mp)
        curvature = dot(p, Mp)
        if not curvature > 0.0:
            return
        combine(e, 1.0, e, current / curvature, p)
        combine(r, 1.0, r, -current / curvature, Mp)
        previous = current


@term
class EnvelopeHessian(NamedTuple):
    """The damped system at ``state.x``, whose forward step is y."""

    state: State
    y: Array
    moved: Array
    image: Array
    damping: float

    def multiply(self, f: Any, g: Any, x: Any, v: Array, out: Array) -> None:
        state, u = self.state, self.image
        gamma = state.scalars[GAMMA]
        f.hessian_vector(x, state.every, v, out)
        combine(out, 1.0, v, -gamma, out)
        # A share √EPS of the size of x and γ∇f.
        h = gamma * state.x.at[NOISE] / math.sqrt(EPS) / (math.sqrt(dot(out, out)) + 1e-300)
        combine(self.moved, 1.0, self.y, h, out)
        g.prox(self.moved, gamma, u)
        state.counts[PROX] += 1
        combine(u, 1.0, u, -1.0, state.x.T)
        combine(u, 1.0, v, -1 / h, u)
        f.hessian_vector(x, state.every, u, out)
        combine(out, 1.0, u, -gamma, out)
        combine(out, 1.0, out, self.damping, v)


@term
class ProxNewton(NamedTuple):
    """The direction. Its damping falls after a full step, and rises after a short one."""

    work: Array
    damping: Array
    limit: int
    secant: bool = False

    def propose(self, f: Any, g: Any, state: State) -> int:
        x, work, gamma = state.x, self.work, state.scalars[GAMMA]
        envelope_gradient(f, x, gamma, state.every)
        bend = x.at[NORM] * x.at[NORM] - dot(x.R, x.D)
        if state.adaptive and not bends_little(x.at, bend, state.beta):
            return 0  # γ is too large for the envelope to be a guide
        combine(work[0], -gamma, x.D, 0.0, x.D)
        combine(work[4], 1.0, x.x, -gamma, x.grad)
        system = EnvelopeHessian(state, work[4], work[5], work[6], self.damping[0])
        enough = 0.1 * math.sqrt(dot(work[0], work[0]))
        _conjugate_gradient(system, f, g, x.x, work, enough, self.limit)
        copy(state.d, work[1])
        return MAX_TRIALS if dot(state.d, x.D) < 0.0 else 0

    def learn(self, state: State, tau: float) -> None:
        factor = 0.25 if tau == 1.0 else 1 / max(tau, 0.1)
        self.damping[0] = min(max(factor * self.damping[0], 1e-14), 1.0)

    def forget(self) -> None:
        pass


def prox_newton(n: int, entries: float) -> ProxNewton:
    """Allocate the direction, for products that read about `entries` numbers each."""
    limit = int(min(2 * n + 10, max(1e8 / entries, 10)))  # it must not keep Ctrl-C waiting
    return ProxNewton(np.zeros((7, n)), np.array([0.1]), limit)
