"""The weighted ℓ₁ norm, with an optional ridge and bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.arena import Arena, filled, floats, zeros
from .._base.jit import Array, Floats, Ints, generic, kernel
from .._base.vectors import bits_of, combine, copy, from_bits
from ._interfaces import Regulariser, Separable
from ._penalty import Penalty, Shape, checked_weights, spread, weighted

# A dual point is scaled to suit a bounded variable only if that takes little: one that violates by
# more is likely to sit at its bound, which pays for the excess.
_BARELY = 0.99
_HELD = 1e150  # a lam that holds a variable at zero, and whose product with that zero is not NaN


@generic
def discounted(lam: float, factor: float) -> float:
    """Return factor·lam, as `Separable.discount` means it."""
    return factor * lam if factor < np.inf else _HELD if lam > 0.0 else 0.0


@kernel
def soft_threshold(
    y: Array, gamma: float, lam: Array, l2: Array, lower: Array, upper: Array, out: Array
) -> float:
    """Set out to the prox of γ·`L1Norm` at y, and return the penalty there."""
    total = 0.0
    for i in range(y.size):
        size = abs(y[i]) - gamma * lam[i]
        size = 0.0 if size <= 0.0 else size / (1.0 + gamma * l2[i])
        x = size if y[i] > 0.0 else 0.0 - size
        out[i] = x = lower[i] if x < lower[i] else upper[i] if x > upper[i] else x
        total += abs(x) * (lam[i] + l2[i] * abs(x) / 2)
    return total


@generic
def conjugate_term(excess: float, l2: float, bound: float) -> float:
    """Return the most of t·excess − l2·t²/2 for t from 0 to `bound`; 0 if there is no most."""
    t = min(excess / l2, bound) if l2 > 0.0 else bound
    return t * (excess - l2 * t / 2) if excess > 0.0 and t < np.inf else 0.0


class L1Norm(Separable):
    """Σ lamᵢ|xᵢ| + l2ᵢxᵢ²/2, within bounds. They may exclude 0 only where lamᵢ = l2ᵢ = 0."""

    lam: Floats
    l2: Floats
    lower: Floats
    upper: Floats
    _base: L1Norm

    def __init__(
        self, arena: Arena | None, lam: Floats, l2: Floats, lower: Floats, upper: Floats
    ) -> None:
        self.lam, self.l2, self.lower, self.upper = lam, l2, lower, upper

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        return soft_threshold(y, gamma, self.lam, self.l2, self.lower, self.upper, out)

    def blank(self, arena: Arena) -> L1Norm:
        lam, l2 = floats(arena, self.lam.size), floats(arena, self.lam.size)
        other = L1Norm(arena, lam, l2, self.lower, self.upper)
        other._base = self
        return other

    def weigh(self, lam: float, l2: float) -> None:
        combine(self.lam, lam, self._base.lam, 0.0, self._base.lam)
        combine(self.l2, l2, self._base.l2, 0.0, self._base.l2)

    def discount(self, factors: Array) -> None:
        lam = self.lam
        for i in range(factors.size):
            lam[i] = discounted(lam[i], factors[i])

    def entrywise(self, out: Array) -> bool:
        copy(out[0], self.lam)
        copy(out[1], self.l2)
        copy(out[2], self.lower)
        copy(out[3], self.upper)
        return True

    @kernel
    def value(self, x: Array) -> float:
        lam, l2, lower, upper = self.lam, self.l2, self.lower, self.upper
        total = 0.0
        for i in range(x.size):
            outside = (x[i] < lower[i]) | (x[i] > upper[i])
            total += np.inf if outside else abs(x[i]) * (lam[i] + l2[i] * abs(x[i]) / 2)
        return total

    @kernel
    def dual_scales(self, c: Array) -> tuple[float, float]:
        lam, l2, lower, upper = self.lam, self.l2, self.lower, self.upper
        tight = loose = bits_of(1.0)
        for i in range(c.size):
            above, below = upper[i], -lower[i]
            bound = above if c[i] < 0.0 else below
            s = lam[i] / abs(c[i]) if abs(c[i]) > lam[i] else 1.0
            binds = (bound == np.inf) | ((bound > 0.0) & (s > _BARELY))
            tight = min(tight, bits_of(s if binds else 1.0))
            loose = min(loose, bits_of(s if (bound == np.inf) & (l2[i] <= 0.0) else 1.0))
        return from_bits(tight), from_bits(loose)

    @kernel
    def conjugate(self, c: Array, s: float) -> float:
        lam, l2, lower, upper = self.lam, self.l2, self.lower, self.upper
        total = 0.0
        for i in range(c.size):
            if s * abs(c[i]) > lam[i]:
                bound = upper[i] if c[i] < 0.0 else -lower[i]
                total += conjugate_term(s * abs(c[i]) - lam[i], l2[i], bound)
        return total

    @kernel
    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        lam, l2, lower, upper = self.lam, self.l2, self.lower, self.upper
        for i in range(x.size):
            v, force = x[i], -grad[i] - l2[i] * x[i]
            inside = (lower[i] < v) & (v < upper[i]) & ((v != 0.0) | (lam[i] == 0.0))
            rises = (v < upper[i]) & (force - (lam[i] if v >= 0.0 else -lam[i]) > margin)
            falls = (v > lower[i]) & ((lam[i] if v > 0.0 else -lam[i]) - force > margin)
            sign = -1.0 if (v < 0.0) | ((v == 0.0) & falls) else 1.0
            side[i] = sign if inside | rises | falls else 0.0
            slope[i] = sign * lam[i] + l2[i] * v

    @kernel
    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        lam, lower, upper = self.lam, self.lower, self.upper
        for i in range(x.size):
            # Every entry is read before any choice, or the loop would gather them.
            step, low, high, now = e[i], lower[i], upper[i], x[i]
            kink = (lam[i] > 0.0) & (side[i] * step < 0.0)
            edge[i] = end = 0.0 if kink else high if step > 0.0 else low
            share[i] = (end - now) / step if step != 0.0 else np.inf

    @kernel
    def add_curvature(self, v: Array, out: Array) -> None:
        l2 = self.l2
        for i in range(v.size):
            out[i] += l2[i] * v[i]

    @kernel
    def precondition(self, h: float, energy: Array, r: Array) -> None:
        l2 = self.l2
        for i in range(r.size):
            r[i] /= h * energy[i] + l2[i]


def l1_norm(lam: Array) -> L1Norm:
    """Return the term with no ridge and no bounds."""
    return L1Norm(None, lam, np.zeros(lam.size), *np.repeat([[-np.inf], [np.inf]], lam.size, 1))


class Lasso(Regulariser):
    """The elastic net of a regression, within its bounds. Each variable is a unit."""

    @kernel
    def dual_norms(self, units: Ints, place: Ints, up: Floats, down: Floats, out: Floats) -> None:
        weight, plain = self.weight, not (self.lower.size or self.spread.size)
        for t in range(units.size):
            i = np.uint64(place[np.uint64(units[t])])
            out[t] = max(up[i], down[i]) if plain else self.pull(units[t], up[i], down[i])
        for t in range(units.size if weight.size else 0):
            out[t] = out[t] / weight[units[t]] if weight[units[t]] > 0.0 else 0.0

    def on(self, arena: Arena, units: Ints, scale: Floats, first: int) -> L1Norm:
        k = scale.size
        lam, l2 = zeros(arena, k), zeros(arena, k)
        lower, upper = filled(arena, k, -np.inf), filled(arena, k, np.inf)
        for i in range(first, k):
            j = units[i - first]
            factor = scale[i] * self.spread_of(j)
            lam[i] = factor * self.weight_of(j)
            l2[i] = factor * lam[i]
            if self.lower.size:
                lower[i], upper[i] = self.lower[j] / scale[i], self.upper[j] / scale[i]
        return L1Norm(arena, lam, l2, lower, upper)


class L1(Penalty):
    """The penalty lam Σ wᵢ|xᵢ|.

    Parameters
    ----------
    lam : float
    weights : array, optional
        One per entry of x. 0 leaves an entry unpenalised, and ``inf`` holds it at zero.
    """

    def __init__(self, lam: float, *, weights: Any = None) -> None:
        self._lam, self._weights = checks.number("lam", lam), checked_weights("weights", weights)

    def _unit_weights(self, shape: Shape) -> Array:
        return spread("weights", self._weights, shape)

    def _term(self, shape: Shape) -> L1Norm:
        return l1_norm(weighted(self._lam, self._unit_weights(shape)))

    def _free(self, shape: Shape) -> Array:
        return np.asarray(self._term(shape).lam == 0)

    def _rescaled(self, shape: Shape, scale: Array) -> L1:
        return L1(self._lam, weights=self._unit_weights(shape) * scale)
