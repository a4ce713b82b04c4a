"""The weighted sum of group norms, with an optional ℓ₁ norm, ridge and sign constraint."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.arena import Arena, floats, ints, zeros
from .._base.groups import Groups, as_groups
from .._base.jit import EPS, Array, Floats, Ints, generic, kernel
from .._base.vectors import combine
from ._interfaces import Regulariser, Separable
from ._l1 import conjugate_term, discounted
from ._penalty import Penalty, Shape, checked_weights, spread, weighted

_NEWTON_STEPS = 100  # far more than a convex equation in one unknown takes


@generic
def span(parts: Any, g: int) -> range:
    """Return the places j of a group, whose variables are ``parts.member(j)``."""
    return range(np.uint64(parts.starts[g]), np.uint64(parts.starts[g + 1]))


@generic
def _soft(value: float, l1: float, positive: bool) -> float:
    """Soft-threshold one entry, and with `positive` keep it from being negative."""
    size = abs(value) - l1
    return 0.0 if (size <= 0.0) | (positive & (value < 0.0)) else size if value > 0.0 else -size


@generic
def _soft_norm(v: Array, factor: float, parts: Any, g: int, l1: Array, positive: bool) -> float:
    """Return the norm on a group of factor·v, soft-thresholded."""
    total = 0.0
    for j in span(parts, g):
        i = parts.member(j)
        value = _soft(factor * v[i], l1[i], positive)
        total += value * value
    return math.sqrt(total)


@kernel
def group_shrink(
    y: Array,
    gamma: float,
    parts: Any,
    lam: Array,
    l1: Array,
    l2: Array,
    positive_from: int,
    out: Array,
) -> float:
    """Set out to the prox of γ·`GroupNorm` at y, and return the penalty there."""
    total = 0.0
    for g in range(lam.size):
        squares = entries = 0.0
        for j in span(parts, g):
            i = parts.member(j)
            out[i] = value = _soft(y[i], gamma * l1[i], g >= positive_from)
            squares += value * value
            entries += l1[i] * abs(value)
        norm = math.sqrt(squares)
        size = (norm - gamma * lam[g]) / (1.0 + gamma * l2[g])
        size, factor = (0.0, 0.0) if size <= 0.0 else (size, size / norm)
        for j in span(parts, g):
            i = parts.member(j)
            out[i] = factor * out[i] if factor else 0.0
        total += factor * entries + size * (lam[g] + l2[g] * size / 2)
    return total


class GroupNorm(Separable):
    """Σ lam_g‖x_g‖ + l2_g‖x_g‖²/2 + Σ l1ᵢ|xᵢ|, with x_g ≥ 0 from group `positive_from` on.

    Group g holds the variables ``member(j)``, for j from ``starts[g]`` to ``starts[g + 1]``.
    On the face last asked for, a group's Hessian is l2·I + bend·(I − uuᵀ), with u in `unit`.
    """

    starts: Ints
    lam: Floats
    l1: Floats
    l2: Floats
    positive_from: int
    bend: Floats
    unit: Floats
    _base: GroupNorm

    def __init__(
        self, arena: Arena | None, starts: Ints, lam: Floats, l1: Floats, l2: Floats, positive: int
    ) -> None:
        self.starts, self.lam, self.l1, self.l2, self.positive_from = starts, lam, l1, l2, positive
        self.bend, self.unit = floats(arena, lam.size), floats(arena, l1.size)

    def member(self, j: Any) -> Any:
        return j  # the groups follow one another, so loops over their members are vectorised

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        return group_shrink(y, gamma, self, self.lam, self.l1, self.l2, self.positive_from, out)

    def blank(self, arena: Arena) -> GroupNorm:
        lam, l2 = floats(arena, self.lam.size), floats(arena, self.lam.size)
        l1 = floats(arena, self.l1.size)
        other = GroupNorm(arena, self.starts, lam, l1, l2, self.positive_from)
        other._base = self
        return other

    def weigh(self, lam: float, l2: float) -> None:
        base = self._base
        combine(self.lam, lam, base.lam, 0.0, base.lam)
        combine(self.l1, lam, base.l1, 0.0, base.l1)
        combine(self.l2, l2, base.l2, 0.0, base.l2)

    def discount(self, factors: Array) -> None:
        lam, l1 = self.lam, self.l1
        for g in range(lam.size if factors.size else 0):
            least = np.inf
            for j in span(self, g):
                i = self.member(j)
                l1[i], least = discounted(l1[i], factors[i]), min(least, factors[i])
            lam[g] = discounted(lam[g], least)

    @kernel
    def value(self, x: Array) -> float:
        lam, l1, l2, positive_from = self.lam, self.l1, self.l2, self.positive_from
        total = 0.0
        for g in range(lam.size):
            squares = 0.0
            for j in span(self, g):
                i = self.member(j)
                squares += x[i] * x[i]
                total += np.inf if (g >= positive_from) & (x[i] < 0.0) else l1[i] * abs(x[i])
            total += lam[g] * math.sqrt(squares) + l2[g] * squares / 2
        return total

    @kernel
    def dual_scales(self, c: Array) -> tuple[float, float]:
        lam, l1, l2, positive_from = self.lam, self.l1, self.l2, self.positive_from
        tight = loose = 1.0
        for g in range(lam.size):
            s, positive = 1.0, g >= positive_from
            # The norm is convex in s, so Newton's method comes down to its root.
            for _ in range(_NEWTON_STEPS):
                squares = rate = 0.0
                for j in span(self, g):
                    i = self.member(j)
                    value = _soft(-s * c[i], l1[i], positive)
                    squares += value * value
                    rate -= value * c[i]
                size = math.sqrt(squares)
                if not size > lam[g]:
                    break
                s = max(s - (size - lam[g]) * size / rate, 0.0) * (1 - EPS)
            else:
                s = 0.0
            tight, loose = min(tight, s), loose if l2[g] > 0.0 else min(loose, s)
        return tight, loose

    @kernel
    def conjugate(self, c: Array, s: float) -> float:
        lam, l1, l2, positive_from = self.lam, self.l1, self.l2, self.positive_from
        total = 0.0
        for g in range(lam.size):
            if l2[g] > 0.0:
                size = _soft_norm(c, -s, self, g, l1, g >= positive_from)
                total += conjugate_term(size - lam[g], l2[g], np.inf)
        return total

    @kernel
    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        lam, l1, l2, positive_from, bend, unit = (
            self.lam,
            self.l1,
            self.l2,
            self.positive_from,
            self.bend,
            self.unit,
        )
        for g in range(lam.size):
            positive, squares = g >= positive_from, 0.0
            for j in span(self, g):
                squares += x[self.member(j)] * x[self.member(j)]
            norm = length = math.sqrt(squares)
            at_kink = norm == 0.0 and lam[g] > 0.0
            if at_kink and margin < np.inf:
                # It would enter along the pull on it, and about as far as that exceeds lam.
                norm = _soft_norm(grad, -1.0, self, g, l1, positive)
                length = norm - lam[g]
            moves = not at_kink or length > margin
            bend[g] = lam[g] / length if moves and lam[g] > 0.0 else 0.0
            inverse, least = 1 / norm if norm > 0.0 else 0.0, 0.0 if at_kink else margin
            if not moves:
                for j in span(self, g):
                    side[self.member(j)] = unit[self.member(j)] = slope[self.member(j)] = 0.0
                continue
            for j in span(self, g):
                i = self.member(j)
                pull = _soft(-grad[i], l1[i], positive)
                smooth = (x[i] != 0.0) | ((l1[i] == 0.0) & (not positive))
                sign = -1.0 if (x[i] < 0.0) | ((x[i] == 0.0) & (pull < 0.0)) else 1.0
                side[i] = sign if smooth | (abs(pull) > least) else 0.0
                unit[i] = (pull if at_kink else x[i]) * inverse
                slope[i] = lam[g] * unit[i] + sign * l1[i] + l2[g] * x[i]

    @kernel
    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        lam, l1, positive_from, unit = self.lam, self.l1, self.positive_from, self.unit
        for g in range(lam.size):
            norm = along = 0.0
            for j in span(self, g):
                i = self.member(j)
                norm += unit[i] * x[i]
                along += unit[i] * e[i]
            whole = max(norm, 0.0) / -along if along < 0.0 and lam[g] > 0.0 else np.inf
            for j in span(self, g):
                i = self.member(j)
                kink = ((l1[i] > 0.0) | (g >= positive_from)) & (side[i] * e[i] < 0.0)
                own = -x[i] / e[i] if kink else np.inf
                share[i], edge[i] = own if own < whole else whole, 0.0

    @kernel
    def add_curvature(self, v: Array, out: Array) -> None:
        lam, l2, bend, unit = self.lam, self.l2, self.bend, self.unit
        for g in range(lam.size):
            if bend[g] > 0.0 or l2[g] > 0.0:
                along, k = 0.0, bend[g] + l2[g]
                for j in span(self, g):
                    i = self.member(j)
                    along += unit[i] * v[i]
                along *= bend[g]
                for j in span(self, g):
                    i = self.member(j)
                    out[i] += k * v[i] - along * unit[i]

    @kernel
    def precondition(self, h: float, energy: Array, r: Array) -> None:
        # Sherman–Morrison, with its denominator summed so that nothing cancels.
        lam, l2, bend, unit = self.lam, self.l2, self.bend, self.unit
        for g in range(lam.size):
            if bend[g] == 0.0 and lam[g] > 0.0:
                continue  # off the face, where r is zero
            k, ridge, along, denominator = bend[g], l2[g], 0.0, 0.0
            for j in span(self, g):
                i = self.member(j)
                diagonal = h * energy[i] + ridge
                u = unit[i] / (diagonal + k)
                along += u * r[i]
                denominator += u * unit[i] * diagonal
            along = k * along / denominator if denominator > 0.0 else 0.0
            for j in span(self, g):
                i = self.member(j)
                r[i] = (r[i] + along * unit[i]) / (h * energy[i] + ridge + k)


class ScatteredNorm(GroupNorm):
    """The same on any groups, whose variables are listed in `order`."""

    order: Ints

    def __init__(self, groups: Groups, lam: Floats, l1: Floats) -> None:
        super().__init__(None, groups.starts, lam, l1, np.zeros(lam.size), lam.size)
        self.order = groups.order

    def member(self, j: Any) -> Any:
        return np.uint64(self.order[j])  # which spares Numba's test for a negative index


class GroupLasso(Regulariser):
    """The sparse group lasso of a regression. Any bounds are those of x ≥ 0."""

    l1_share: float

    @kernel
    def dual_norms(self, units: Ints, place: Ints, up: Floats, down: Floats, out: Floats) -> None:
        for t in range(units.size):
            weight, top = self.weight_of(units[t]), 0.0
            for i in range(self.width(units[t])):
                j = self.variable(units[t], i)
                top = max(top, self.pull(j, up[place[j]], down[place[j]]))
            held = top > 0.0 and 0.0 < weight < np.inf
            out[t] = top * self._dual_norm(units[t], place, up, down, 1 / top) if held else 0.0

    def _dual_norm(self, unit: int, place: Ints, up: Floats, down: Floats, scale: float) -> float:
        """Return the t at which ‖soft(pull, share·t)‖ = radius·t, for pulls that `scale` to 1."""
        share, radius = self.l1_share, (1 - self.l1_share) * self.weight_of(unit)
        t = 1 / (share + radius) if share else 0.0
        for _ in range(_NEWTON_STEPS if share else 1):  # which rise to it
            squares = sizes = 0.0
            for i in range(self.width(unit)):
                j = self.variable(unit, i)
                soft = max(scale * self.pull(j, up[place[j]], down[place[j]]) - share * t, 0.0)
                squares, sizes = squares + soft * soft, sizes + soft
            norm = math.sqrt(squares)
            if not norm > radius * t * (1 + EPS):
                break
            t += (norm - radius * t) / (share * sizes / norm + radius)
        return t

    def on(self, arena: Arena, units: Ints, scale: Floats, first: int) -> GroupNorm:
        count = first + units.size
        starts, lam, l2 = ints(arena, count + 1), zeros(arena, count), zeros(arena, count)
        l1 = zeros(arena, scale.size)
        for g in range(first + 1):
            starts[g] = g
        for g in range(first, count):
            unit, at = units[g - first], starts[g]
            starts[g + 1], weight = at + self.width(unit), self.weight_of(unit)
            factor = scale[at] * self.spread_of(self.variable(unit, 0))  # one for all the group
            lam[g], l2[g] = (1 - self.l1_share) * weight * factor, weight * factor * factor
            for i in range(at, starts[g + 1] if weight > 0.0 else at):
                l1[i] = self.l1_share * factor
        return GroupNorm(arena, starts, lam, l1, l2, first if self.lower.size else count)


def checked_groups(groups: Any) -> Any:
    """Return a copy of `groups`, with what faults can be found before x's size is known."""
    if isinstance(groups, str | dict | set) or not hasattr(groups, "__len__"):
        as_groups(groups, 0)
    return copy.deepcopy(groups)


class GroupL2(Penalty):
    """The penalty lam Σ w_g‖x_g‖₂.

    Parameters
    ----------
    lam : float
    groups : int, array of labels, or list of index lists
        As for `solve_group_lasso`. They refer to x flattened in C order.
    weights : array, optional
        One per group; by default 1, whatever its size. 0 leaves a group unpenalised, and ``inf``
        holds it at zero.
    """

    def __init__(self, lam: float, groups: Any, *, weights: Any = None) -> None:
        self._lam, self._groups = checks.number("lam", lam), checked_groups(groups)
        self._weights = checked_weights("weights", weights)

    def _partition(self, shape: Shape) -> Groups:
        return as_groups(self._groups, math.prod(shape))

    def _unit_weights(self, shape: Shape) -> Array:
        return spread("weights", self._weights, (self._partition(shape).size,), "group")

    def _term(self, shape: Shape) -> GroupNorm:
        return self._term_with(shape, np.zeros(math.prod(shape)))

    def _term_with(self, shape: Shape, l1: Array) -> GroupNorm:
        lam = weighted(self._lam, self._unit_weights(shape))
        return ScatteredNorm(self._partition(shape), lam, l1)

    def _free(self, shape: Shape) -> Array:
        marks = np.zeros(math.prod(shape), bool)
        marks[self._partition(shape).select(np.flatnonzero(self._term(shape).lam == 0)).order] = 1
        return marks
