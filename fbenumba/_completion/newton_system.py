"""Newton's equations for the factors Z = [A; B], and the exact search along their solution.

They only shape a step, so they are in float32 where the curvatures allow. That halves every pass.
"""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from .._base.jit import Array, kernel
from .lanes import add_to, blank, filled, load, padded, prefetch, registers, summed
from .observed import Pattern, ahead

MAX_CG = 100
SINGLE_UP_TO = 1e5  # the largest curvature over lam at which CG still gains in float32


@kernel
def _hessian(
    indptr: Array,
    rows: Array,
    residual: Array,
    A: Array,
    dA: Array,
    out_A: Array,
    B: Array,
    dB: Array,
    out_B: Array,
    ridge: float,
) -> None:
    """Add the loss's Hessian times [dA; dB] to out_A, and set out_B to F's own."""
    for j in range(indptr.size - 1):
        for k in range(B.shape[1]):
            out_B[j, k] = ridge * dB[j, k]
        # Two entries at a time share the column's loads. An odd one is its own mate, at weight 0.
        end: Any = np.int64(indptr[j + 1])
        for p in range(np.int64(indptr[j]), end, 2):
            q = min(p + 1, end - 1)
            i, h, weight = rows[p], rows[q], filled(A, q - p)
            for soon in (ahead(rows, p), ahead(rows, p + 1)):
                prefetch(A, soon)
                prefetch(dA, soon)
                prefetch(out_A, soon)
            u = v = filled(A, 0.0)
            for k in range(registers(A)):
                b, db = load(B, j, k), load(dB, j, k)
                u = u + (load(dA, i, k) * b + load(A, i, k) * db)
                v = v + (load(dA, h, k) * b + load(A, h, k) * db)
            u, r = filled(A, summed(u)), filled(A, residual[p])
            v, s = weight * filled(A, summed(v)), weight * filled(A, residual[q])
            for k in range(registers(A)):
                b, db = load(B, j, k), load(dB, j, k)
                first = u * load(A, i, k) + r * load(dA, i, k)
                add_to(out_B, j, k, first + v * load(A, h, k) + s * load(dA, h, k))
                add_to(out_A, i, k, u * b + r * db)
                add_to(out_A, h, k, v * b + s * db)


@kernel
def _line(
    indptr: Array, rows: Array, residual: Array, A: Array, dA: Array, B: Array, dB: Array
) -> tuple[float, float, float]:
    """Return the coefficients of t⁴, t³ and t² in the loss at [A; B] + t·[dA; dB]."""
    fourth = third = second = 0.0
    for j in range(indptr.size - 1):
        for p in range(indptr[j], indptr[j + 1]):
            prefetch(A, ahead(rows, p))
            prefetch(dA, ahead(rows, p))
            i, linear, square = rows[p], filled(A, 0.0), filled(A, 0.0)
            for k in range(registers(A)):
                da, db = load(dA, i, k), load(dB, j, k)
                linear = linear + (da * load(B, j, k) + load(A, i, k) * db)
                square = square + da * db
            u, v = np.float64(summed(linear)), np.float64(summed(square))
            fourth += v * v / 2
            third += u * v
            second += u * u / 2 + residual[p] * v
    return fourth, third, second


@kernel
def _advance(step: float, p: Array, Hp: Array, inverse: Array, D: Array, r: Array) -> float:
    """Step along p, and return the preconditioned residual's squared norm."""
    total = 0.0
    for i in range(r.size):
        D[i] += step * p[i]
        r[i] = left = r[i] - step * Hp[i]
        total += left * left * inverse[i]
    return total


@kernel
def _turn(keep: float, r: Array, inverse: Array, p: Array) -> None:
    for i in range(r.size):
        p[i] = r[i] * inverse[i] + keep * p[i]


@kernel
def _inner(x: Array, y: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * y[i]
    return total


def _flat(rows: slice, *arrays: Array) -> list[Array]:
    return [array[rows].ravel() for array in arrays]


def without_intercept(A: Array, effects_at: int | None) -> Array:
    """Centre the rows' effects in place: their mean is the intercept, which has no ridge."""
    if effects_at is not None:
        A[:, effects_at] -= A[:, effects_at].mean()
    return A


class NewtonSystem:
    """F's Hessian at Z and its Jacobi preconditioner, in units of about the largest curvature.

    `effects_at` is the first of the effects' two columns, if there are any.
    """

    def __init__(
        self, pattern: Pattern, Z: Array, residual: Array, lam: float, effects_at: int | None
    ) -> None:
        self.pattern, self.effects_at, (m, n) = pattern, effects_at, pattern.shape
        # A curvature is the observed part of a column's squared norm, plus lam.
        share = max(pattern.in_row.max() / n, pattern.in_column.max() / m)
        self.unit = unit = lam + share * float(np.einsum("ij,ij->j", Z, Z).max())
        number: Any = np.float32 if unit < SINGLE_UP_TO * lam else np.float64
        self.number = number
        self.Z, self.ridge, self.products = padded(Z, number, unit**-0.5), number(lam / unit), 0
        self.residual = np.empty(pattern.size, number)
        np.multiply(residual, 1 / unit, out=self.residual, casting="same_kind")
        self.inverse = pattern.spread(np.ones(pattern.size, number), np.square(self.Z))
        self.inverse += self.ridge
        np.reciprocal(self.inverse, out=self.inverse)
        if effects_at is not None:  # the constant columns stay as they are
            self.inverse[m:, effects_at] = self.inverse[:m, effects_at + 1] = 0.0

    def norm(self, gradient: Array) -> float:
        """Return a gradient's norm under the preconditioner."""
        r = padded(gradient, self.number, self.unit**-0.5 / self.unit)
        return self.unit * math.sqrt(_inner(r.ravel(), (r * self.inverse).ravel()))

    def step(
        self, gradient: Array, norm: float, forcing: float, deadline: float
    ) -> tuple[Array, float]:
        """Return the change in Z, and by how much it lowers F."""
        root = math.sqrt(self.unit)
        descent = padded(gradient, self.number, -1 / root / norm)
        D = self._solve(descent.copy(), forcing, deadline)
        length, change = self._search(D, -_inner(descent.ravel(), D.ravel()), norm / self.unit)
        step = np.multiply(D[:, : gradient.shape[1]], length * norm / root, dtype=np.float64)
        return step, -change * norm * norm

    def _solve(self, r: Array, forcing: float, deadline: float) -> Array:
        """Run CG from a residual r of norm 1, as far as the curvature is positive."""
        pattern, Z, inverse, number = self.pattern, self.Z, self.inverse, self.number
        D, p, Hp = (blank(len(Z), Z.shape[1], number) for _ in range(3))
        D[:] = p[:] = 0.0
        m, rho, keep, step = pattern.shape[0], 1.0, number(0), number(0)
        top = slice(m)

        # B's rows are updated by the thread that passes over their entries.
        def product(columns: slice, indptr: Array, sums: Array) -> float:
            j = slice(m + columns.start, m + columns.stop)
            _turn(keep, *_flat(j, r, inverse, p))
            sides = Z[top], p[top], sums, Z[j], p[j], Hp[j]
            _hessian(indptr, pattern.rows, self.residual, *sides, self.ridge)
            return _inner(*_flat(j, p, Hp))

        def advance(columns: slice, indptr: Array) -> float:
            j = slice(m + columns.start, m + columns.stop)
            return _advance(step, *_flat(j, p, Hp, inverse, D, r))

        for _ in range(MAX_CG):
            _turn(keep, *_flat(top, r, inverse, p))
            curvature = sum(pattern.total(product, Hp[top]))
            Hp[top] += without_intercept(self.ridge * p[top], self.effects_at)
            curvature += _inner(*_flat(top, p, Hp))
            self.products += 1
            if not curvature > 0.0:
                free = inverse > 0.0
                D += number(rho / np.vdot(p[free], p[free] / inverse[free])) * p
                break
            step, last = number(rho / curvature), rho
            rho = _advance(step, *_flat(top, p, Hp, inverse, D, r))
            rho += sum(pattern.each(advance, 4 * Z.size / pattern.size))
            if rho <= forcing**2 or time.perf_counter() >= deadline:
                break
            keep = number(rho / last)
        return D

    def _search(self, D: Array, slope: float, size: float) -> tuple[float, float]:
        """Minimise the quartic F(Z + t·size·D)/size². Return t, and the change in that."""
        pattern, Z, m = self.pattern, self.Z, self.pattern.shape[0]

        def task(j: slice, indptr: Array) -> tuple[float, float, float]:
            return _line(indptr, pattern.rows, self.residual, Z[:m], D[:m], Z[m:][j], D[m:][j])

        fourth, third, second = np.sum(pattern.each(task, 2 * Z.shape[1]), axis=0)
        top = without_intercept(D[:m].copy(), self.effects_at).ravel()
        second += float(self.ridge) * (_inner(top, top) + _inner(D[m:].ravel(), D[m:].ravel())) / 2
        quartic = np.array([fourth * size * size, third * size, second, slope, 0.0])
        lengths = np.append(np.roots(np.polyder(quartic)).real, [0.0, 1.0])
        changes = np.polyval(quartic, lengths)
        best = np.nanargmin(changes)
        return float(lengths[best]), float(changes[best])
