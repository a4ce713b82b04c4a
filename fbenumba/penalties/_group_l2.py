"""The weighted sum of group norms, with an optional ridge and sign constraint."""

from __future__ import annotations

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.groups import Groups, as_groups
from .._base.jit import Array, generic, kernel, term
from ._l1 import ridge_conjugate
from ._penalty import Free, Penalty, Shape, checked_weights, spread, unbounded, weighted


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
def _norm(v: Array, parts: Any, g: int, sign: float) -> float:
    """Return the norm of v on a group, counting only entries of the given sign unless that is 0."""
    total = 0.0
    for j in span(parts, g):
        value = v[parts.member(j)]
        total += 0.0 if sign * value < 0.0 else value * value
    return math.sqrt(total)


@kernel
def group_shrink(
    y: Array, gamma: float, parts: Any, lam: Array, l2: Array, positive_from: int, out: Array
) -> float:
    """Set out, which may be y, to the prox of γ·`GroupNorm` at y; return the penalty there."""
    total = 0.0
    for g in range(lam.size):
        sign = 1.0 if g >= positive_from else 0.0
        norm = _norm(y, parts, g, sign)
        size = (norm - gamma * lam[g]) / (1.0 + gamma * l2[g])
        size, factor = (0.0, 0.0) if size <= 0.0 else (size, size / norm)
        for j in span(parts, g):
            i = parts.member(j)
            out[i] = 0.0 if sign * y[i] < 0.0 or factor == 0.0 else factor * y[i]
        total += size * (lam[g] + l2[g] * size / 2)
    return total


@term
class GroupNorm(NamedTuple):
    """Σ lam_g‖x_g‖ + l2_g‖x_g‖²/2, with x_g ≥ 0 from group `positive_from` on.

    `norm` holds the group norms of the point last given to `face`.
    """

    parts: Any
    lam: Array
    l2: Array
    positive_from: int
    norm: Array

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        parts, lam, l2, positive_from, _ = self
        return group_shrink(y, gamma, parts, lam, l2, positive_from, out)

    @kernel
    def value(self, x: Array) -> float:
        parts, lam, l2, positive_from, _ = self
        total = 0.0
        for g in range(lam.size):
            if g >= positive_from and _norm(x, parts, g, -1.0) > 0.0:
                return np.inf
            size = _norm(x, parts, g, 0.0)
            total += size * (lam[g] + l2[g] * size / 2)
        return total

    @kernel
    def dual_scales(self, c: Array) -> tuple[float, float]:
        parts, lam, l2, positive_from, _ = self
        tight = loose = 1.0
        for g in range(lam.size):
            sign = -1.0 if g >= positive_from else 0.0
            size = _norm(c, parts, g, sign)
            if size > lam[g]:
                tight = min(tight, lam[g] / size)
                loose = loose if l2[g] > 0.0 else min(loose, lam[g] / size)
        return tight, loose

    @kernel
    def conjugate(self, c: Array, s: float) -> float:
        parts, lam, l2, positive_from, _ = self
        total = 0.0
        for g in range(lam.size):
            sign = -1.0 if g >= positive_from else 0.0
            size = _norm(c, parts, g, sign)
            total += ridge_conjugate(s * size - lam[g], l2[g])
        return total

    @kernel
    def face(self, x: Array, free: Array, mask: Array, slope: Array) -> int:
        parts, lam, l2, positive_from, norm = self
        count = 0
        for g in range(lam.size):
            norm[g] = _norm(x, parts, g, 0.0)
            factor = l2[g] + (lam[g] / norm[g] if norm[g] > 0.0 else 0.0)
            bounded, whole = g >= positive_from, norm[g] > 0.0 or lam[g] == 0.0
            for j in span(parts, g):
                i = parts.member(j)
                mask[i] = 1.0 if (x[i] > 0.0 if bounded else whole) else 0.0
                slope[i] = factor * x[i]
            if whole:
                for j in span(parts, g):
                    i = parts.member(j)
                    free[np.uint64(count)] = i
                    count += mask[i] > 0.0
        return count

    @kernel
    def add_curvature(self, x: Array, v: Array, out: Array) -> None:
        # A group's Hessian is (l2 + k)·I − k·uuᵀ, with k = lam/‖x‖ and u = x/‖x‖.
        parts, lam, l2, _, norm = self
        for g in range(lam.size):
            if norm[g] > 0.0:
                k, along = lam[g] / norm[g], 0.0
                for j in span(parts, g):
                    i = parts.member(j)
                    along += x[i] * v[i]
                along *= k / norm[g] ** 2
                k += l2[g]
                for j in span(parts, g):
                    i = parts.member(j)
                    out[i] += k * v[i] - along * x[i]

    @kernel
    def precondition(self, x: Array, h: float, energy: Array, r: Array) -> None:
        # Sherman–Morrison, with its denominator summed so that nothing cancels.
        parts, lam, l2, _, norm = self
        for g in range(lam.size):
            if norm[g] == 0.0 and lam[g] > 0.0:
                continue  # off the face, where r is zero
            k = lam[g] / norm[g] if norm[g] > 0.0 else 0.0
            ridge, along, denominator = l2[g], 0.0, 0.0
            for j in span(parts, g):
                i = parts.member(j)
                diagonal = h * energy[i] + ridge
                u = x[i] / (diagonal + k)
                along += u * r[i]
                denominator += u * x[i] * diagonal
            along = k * along / denominator if denominator > 0.0 else 0.0
            for j in span(parts, g):
                i = parts.member(j)
                r[i] = (r[i] + along * x[i]) / (h * energy[i] + ridge + k)

    @kernel
    def clip(self, x: Array, trial: Array) -> float:
        parts, lam, _, positive_from, norm = self
        first = np.inf
        for g in range(lam.size):
            if norm[g] == 0.0 and lam[g] > 0.0:
                continue
            along = 0.0
            for j in span(parts, g):
                i = parts.member(j)
                along += x[i] * trial[i]
            if along < 0.0 and lam[g] > 0.0:
                first = min(first, norm[g] ** 2 / (norm[g] ** 2 - along))
                for j in span(parts, g):
                    i = parts.member(j)
                    trial[i] = 0.0
            elif g >= positive_from:
                for j in span(parts, g):
                    i = parts.member(j)
                    if trial[i] < 0.0:
                        first = min(first, x[i] / (x[i] - trial[i]))
                        trial[i] = 0.0
        return first


def group_norm(parts: Any, lam: Array, l2: Array, positive_from: int) -> GroupNorm:
    """Build the term with its workspace."""
    return GroupNorm(parts, lam, l2, positive_from, np.empty(lam.size))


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
        return group_norm(
            Scattered(order.view(np.uint64), starts), lam, np.zeros(lam.size), lam.size
        )

    def _free(self, shape: Shape) -> Free:
        marks = np.zeros(math.prod(shape), bool)
        marks[self._partition(shape).select(np.flatnonzero(self._term(shape).lam == 0)).order] = 1
        return unbounded(marks)
