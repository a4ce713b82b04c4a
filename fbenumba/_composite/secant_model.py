"""Directions for an f that is known only by its gradients, at one gradient an iteration.

The direction leads to the minimiser of g plus a limited-memory BFGS model of f. The model is a
quadratic that costs no calls, so the loop itself minimises it, by Newton steps on g's faces.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import NAMES
from .._base.jit import EPS, Array, kernel, term
from .._base.vectors import combine, dot
from .._methods import state as st
from .._methods.line_search import MAX_TRIALS
from .._methods.newton import Newton
from .._methods.select import new_loop
from ..losses._quadratic_form import QuadraticForm

MOST_PAIRS, MOST_ENTRIES = 40, 2**21  # and at least five pairs
_ACCURACY, _ITERATIONS = 1e-2, 20  # of the model's minimisation


@term
class LowRankUpdate(NamedTuple):
    """The matrix θI + UᵀU − VᵀV, as an operator."""

    theta: float
    U: Array
    V: Array
    v: Array

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        theta, U, V, v = self
        for i in range(v.size):
            v[i] = 0.0
        for t in range(cols.size):
            v[cols[t]] = coef[t]
        combine(out, theta, v, 0.0, v)
        for k in range(len(U)):
            combine(out, 1.0, out, dot(U[k], v), U[k])
            combine(out, 1.0, out, -dot(V[k], v), V[k])


class SecantModel:
    """The direction. `newton` minimises the model, whose updates start from `theta` times I."""

    secant = False

    def __init__(self, newton: Newton) -> None:
        n = newton.energy.size
        self._newton, self._memory = newton, min(max(MOST_ENTRIES // n, 5), MOST_PAIRS, 2 * n)
        self._S = self._Y = np.empty((0, n))
        self._last: tuple[Array, Array] | None = None
        self.theta = 0.0

    @property
    def informed(self) -> bool:
        """Whether the latest steps have shown some curvature."""
        return len(self._S) > 0

    def _remember(self, x: Array, grad: Array) -> None:
        if self._last is not None:
            s, y = x - self._last[0], grad - self._last[1]
            sy, ss, yy = float(s @ y), float(s @ s), float(y @ y)
            if 1e-12 * math.sqrt(ss) * math.sqrt(yy) < sy < math.inf:
                self._S = np.vstack([self._S, s / math.sqrt(sy)])[-self._memory :]
                self._Y = np.vstack([self._Y, y / math.sqrt(sy)])[-self._memory :]
                # The slopes of variables that g holds still say nothing of those that move.
                self.theta = float(y @ (y * (s != 0))) / sy
            elif ss:  # f is flat or concave here, so the next step may be longer
                self.theta, self._S, self._Y = self.theta / 4, self._S[:0], self._Y[:0]
        self._last = x.copy(), grad.copy()

    def _hessian(self) -> LowRankUpdate:
        """Unroll the updates: row k of V is Bₖsₖ over the root of ⟨sₖ, Bₖsₖ⟩."""
        S, Y, theta = self._S, self._Y, self.theta
        while True:
            L = np.tril(S @ Y.T, -1)
            try:
                root = np.linalg.cholesky(theta * (S @ S.T) + L @ L.T)
            except np.linalg.LinAlgError:  # rounding has made the steps dependent
                self._S, self._Y = S, Y = S[len(S) // 2 + 1 :], Y[len(S) // 2 + 1 :]
            else:
                V = np.linalg.inv(root) @ (theta * S + L @ Y)
                return LowRankUpdate(theta, Y, V, np.empty(S.shape[1]))

    def propose(self, f: Any, g: Any, state: st.State) -> int:
        x, counts = state.x, np.zeros(len(NAMES))
        self._remember(x.x, x.grad)
        if not EPS**4 < self.theta * state.gamma < math.inf:
            return 0
        B, newton = self._hessian(), self._newton
        rule = st.Rule(state.rule.beta, state.rule.sigma, True)
        inner = st.new_state(x.x, 0.5 / B.theta, counts, rule)
        inner.target = _ACCURACY * x.norm
        newton.restart(B.theta)
        model = QuadraticForm(None, B, x.x, x.grad, 0.0, counts, 0.0)  # type: ignore[arg-type]
        new_loop("newton", model, g, newton, inner, 0.0).run(_ITERATIONS)
        combine(state.d, 1.0, inner.solution, -1.0, x.x)
        state.landing = g.value(x.x + state.d)
        return MAX_TRIALS if state.d.any() else 0

    def learn(self, state: st.State, tau: float) -> None:
        if tau == 0.0:
            self._S, self._Y = self._S[:0], self._Y[:0]

    def forget(self) -> None:
        pass  # the pairs describe f, not the envelope
