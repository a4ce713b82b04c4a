"""The weighted sum of group norms, with an optional ℓ₁ norm, ridge and sign constraint."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.groups import Groups, as_groups
from .._base.jit import EPS, Array, generic, kernel, term
from .._base.vectors import combine
from ._l1 import conjugate_term
from ._penalty import Penalty, Shape, checked_weights, spread, weighted


@term
class Consecutive(NamedTuple):
    """Groups that follow one another, so that loops over their members are vectorised."""

    starts: Array

    def member(self, j: Any) -> Any:
        return j


@term
class Scattered(NamedTuple):
    """Any groups. `order` is unsigned, which spares Numba's test for negative indices."""

    order: Array
    starts: Array

    def member(self, j: Any) -> Any:
        return self.order[j]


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
        entry = _soft(factor * v[i], l1[i], positive)
        total += entry * entry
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


@term
class GroupNorm(NamedTuple):
    """Σ lam_g‖x_g‖ + l2_g‖x_g‖²/2 + Σ l1ᵢ|xᵢ|, with x_g ≥ 0 from group `positive_from` on.

    On the face last asked for, a group's Hessian is l2·I + bend·(I − uuᵀ), with u in `unit`.
    """

    parts: Any
    lam: Array
    l1: Array
    l2: Array
    positive_from: int
    bend: Array
    unit: Array

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        parts, lam, l1, l2, positive_from, _, _ = self
        return group_shrink(y, gamma, parts, lam, l1, l2, positive_from, out)

    def blank(self) -> GroupNorm:
        """Return a term on the same variables, for `weigh` to make a multiple of this one."""
        lam, l1, l2 = map(np.empty_like, (self.lam, self.l1, self.l2))
        return group_norm(self.parts, lam, l1, l2, self.positive_from)

    def weigh(self, unit: Any, lam: float, l2: float) -> None:
        combine(self.lam, lam, unit.lam, 0.0, unit.lam)
        combine(self.l1, lam, unit.l1, 0.0, unit.l1)
        combine(self.l2, l2, unit.l2, 0.0, unit.l2)

    @kernel
    def value(self, x: Array) -> float:
        parts, lam, l1, l2, positive_from, _, _ = self
        total = 0.0
        for g in range(lam.size):
            squares = 0.0
            for j in span(parts, g):
                i = parts.member(j)
                squares += x[i] * x[i]
                total += np.inf if (g >= positive_from) & (x[i] < 0.0) else l1[i] * abs(x[i])
            total += lam[g] * math.sqrt(squares) + l2[g] * squares / 2
        return total

    @kernel
    def dual_scales(self, c: Array) -> tuple[float, float]:
        parts, lam, l1, l2, positive_from, _, _ = self
        tight = loose = 1.0
        for g in range(lam.size):
            s, positive = 1.0, g >= positive_from
            # The norm is convex in s, so Newton's method comes down to its root.
            for _ in range(100):
                squares = rate = 0.0
                for j in span(parts, g):
                    i = parts.member(j)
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
        parts, lam, l1, l2, positive_from, _, _ = self
        total = 0.0
        for g in range(lam.size):
            if l2[g] > 0.0:
                size = _soft_norm(c, -s, parts, g, l1, g >= positive_from)
                total += conjugate_term(size - lam[g], l2[g], np.inf)
        return total

    @kernel
    def face(self, x: Array, grad: Array, margin: float, side: Array, slope: Array) -> None:
        parts, lam, l1, l2, positive_from, bend, unit = self
        for g in range(lam.size):
            positive, squares = g >= positive_from, 0.0
            for j in span(parts, g):
                squares += x[parts.member(j)] * x[parts.member(j)]
            norm = length = math.sqrt(squares)
            at_kink = norm == 0.0 and lam[g] > 0.0
            if at_kink and margin < np.inf:
                # It would enter along the pull on it, and about as far as that exceeds lam.
                norm = _soft_norm(grad, -1.0, parts, g, l1, positive)
                length = norm - lam[g]
            moves = not at_kink or length > margin
            bend[g] = lam[g] / length if moves and lam[g] > 0.0 else 0.0
            inverse, least = 1 / norm if norm > 0.0 else 0.0, 0.0 if at_kink else margin
            if not moves:
                for j in span(parts, g):
                    side[parts.member(j)] = unit[parts.member(j)] = slope[parts.member(j)] = 0.0
                continue
            for j in span(parts, g):
                i = parts.member(j)
                pull = _soft(-grad[i], l1[i], positive)
                smooth = (x[i] != 0.0) | ((l1[i] == 0.0) & (not positive))
                sign = -1.0 if (x[i] < 0.0) | ((x[i] == 0.0) & (pull < 0.0)) else 1.0
                side[i] = sign if smooth | (abs(pull) > least) else 0.0
                unit[i] = (pull if at_kink else x[i]) * inverse
                slope[i] = lam[g] * unit[i] + sign * l1[i] + l2[g] * x[i]

    @kernel
    def reach(self, x: Array, side: Array, e: Array, share: Array, edge: Array) -> None:
        parts, lam, l1, _, positive_from, _, unit = self
        for g in range(lam.size):
            norm = along = 0.0
            for j in span(parts, g):
                i = parts.member(j)
                norm += unit[i] * x[i]
                along += unit[i] * e[i]
            whole = max(norm, 0.0) / -along if along < 0.0 and lam[g] > 0.0 else np.inf
            for j in span(parts, g):
                i = parts.member(j)
                kink = ((l1[i] > 0.0) | (g >= positive_from)) & (side[i] * e[i] < 0.0)
                own = -x[i] / e[i] if kink else np.inf
                share[i], edge[i] = own if own < whole else whole, 0.0

    @kernel
    def add_curvature(self, v: Array, out: Array) -> None:
        parts, lam, _, l2, _, bend, unit = self
        for g in range(lam.size):
            if bend[g] > 0.0 or l2[g] > 0.0:
                along, k = 0.0, bend[g] + l2[g]
                for j in span(parts, g):
                    i = parts.member(j)
                    along += unit[i] * v[i]
                along *= bend[g]
                for j in span(parts, g):
                    i = parts.member(j)
                    out[i] += k * v[i] - along * unit[i]

    @kernel
    def precondition(self, h: float, energy: Array, r: Array) -> None:
        # Sherman–Morrison, with its denominator summed so that nothing cancels.
        parts, lam, _, l2, _, bend, unit = self
        for g in range(lam.size):
            if bend[g] == 0.0 and lam[g] > 0.0:
                continue  # off the face, where r is zero
            k, ridge, along, denominator = bend[g], l2[g], 0.0, 0.0
            for j in span(parts, g):
                i = parts.member(j)
                diagonal = h * energy[i] + ridge
                u = unit[i] / (diagonal + k)
                along += u * r[i]
                denominator += u * unit[i] * diagonal
            along = k * along / denominator if denominator > 0.0 else 0.0
            for j in span(parts, g):
                i = parts.member(j)
                r[i] = (r[i] + along * unit[i]) / (h * energy[i] + ridge + k)


def group_norm(parts: Any, lam: Array, l1: Array, l2: Array, positive_from: int) -> GroupNorm:
    """Build the term with its workspace."""
    return GroupNorm(parts, lam, l1, l2, positive_from, np.empty(lam.size), np.empty(l1.size))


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
        lam = weighted(self._lam, self._unit_weights(shape))
        order, starts = self._partition(shape)
        parts = Scattered(order.view(np.uint64), starts)
        return group_norm(parts, lam, np.zeros(order.size), np.zeros(lam.size), lam.size)

    def _free(self, shape: Shape) -> Array:
        marks = np.zeros(math.prod(shape), bool)
        marks[self._partition(shape).select(np.flatnonzero(self._term(shape).lam == 0)).order] = 1
        return marks
