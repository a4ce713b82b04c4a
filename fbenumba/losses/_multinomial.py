"""Multinomial loss."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks, order
from .._base.elementary import exp, log_of_sum
from .._base.jit import EPS, Array, kernel, term
from .._base.summation import BLOCK, NOTHING, added, block
from ._family import Family, Keyword
from ._sizes import NO_ROWS, Sizes, least_positive, with_row


@term
class MultinomialRows(NamedTuple):
    """Σ wᵢ (logsumexp(zᵢ) − zᵢ[bᵢ]).

    Each row's own class is summed apart from the `rest`, so that a small loss keeps its digits.
    """

    b: Array
    weight: Array
    slope: Array
    curvature: Array
    probability: Array  # of shape (K, m)
    work: Array
    quadratic: bool = False

    @kernel
    def evaluate(self, z: Array) -> float:
        b, weight, slope, curvature, probability, work, _ = self
        (K, m), top, own, rest = probability.shape, work[0], work[1], work[2]
        for i in range(m):
            top[i], rest[i] = z[np.uint64(b[i] * m + i)], 0.0
            own[i] = top[i]
        for k in range(K):
            z_k = z[k * m :]
            for i in range(m):
                top[i] = top[i] if top[i] > z_k[i] else z_k[i]
        for k in range(K):
            z_k, p = z[k * m :], probability[k]
            for i in range(m):
                p[i] = exp(z_k[i] - top[i])
                rest[i] += 0.0 if b[i] == k else p[i]
        total = NOTHING
        for start in range(0, m, BLOCK):
            part = 0.0
            for i in block(start, m):
                mine = exp(own[i] - top[i])
                part += weight[i] * (log_of_sum(mine, rest[i]) + (top[i] - own[i]))
                top[i] = 1 / (mine + rest[i])
            total = added(total, part)
        for k in range(K):
            p, slope_k, curvature_k = probability[k], slope[k * m :], curvature[k * m :]
            for i in range(m):
                p[i] = share = p[i] * top[i]
                others = rest[i] * top[i] if b[i] == k else 1 - share
                slope_k[i] = weight[i] * (-others if b[i] == k else share)
                curvature_k[i] = weight[i] * share * others
        return total[0]

    @kernel
    def bend(self, u: Array) -> None:
        b, weight, _, _, probability, work, _ = self
        (K, m), own, mean = probability.shape, work[0], work[1]
        for i in range(m):
            own[i], mean[i] = u[np.uint64(b[i] * m + i)], 0.0
        for k in range(K):
            u_k, p = u[k * m :], probability[k]
            for i in range(m):
                u_k[i] -= own[i]
                mean[i] += p[i] * u_k[i]
        for k in range(K):
            u_k, p = u[k * m :], probability[k]
            for i in range(m):
                u_k[i] = weight[i] * p[i] * (u_k[i] - mean[i])

    @kernel
    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        b, weight, _, _, probability, work, _ = self
        (K, m), own, inverse, rest = probability.shape, work[0], work[1], work[2]
        for i in range(m):
            own[i], rest[i] = z[np.uint64(b[i] * m + i)], 0.0
            inverse[i] = s / weight[i] if weight[i] > 0.0 else 0.0
        total = NOTHING
        for k in range(K):
            z_k, theta_k = z[k * m :], theta[k * m :]
            for start in range(0, m, BLOCK):
                part = 0.0
                for i in block(start, m):
                    q = 0.0 if b[i] == k else theta_k[i] * inverse[i]
                    rest[i] += q
                    excess = weight[i] * q * (log_of_sum(0.0, q) - (z_k[i] - own[i]))
                    part += excess if q >= 0.0 else np.inf
                total = added(total, part)
        for i in range(m):
            own[i] = theta[np.uint64(b[i] * m + i)] * inverse[i]
        for start in range(0, m, BLOCK):
            part = 0.0
            for i in block(start, m):
                # The probabilities must add up to 1.
                inside = (rest[i] <= 1 + K * EPS) & (abs(own[i] + rest[i]) <= 64 * K * EPS)
                q = min(rest[i], 1.0)
                part += weight[i] * (1 - q) * log_of_sum(1.0, -q) if inside else np.inf
            total = added(total, part)
        return total[0]

    @kernel
    def rounding(self, z: Array, theta: Array) -> Sizes:
        weight, (K, m), sizes = self.weight, self.probability.shape, NO_ROWS
        for k in range(K):
            z_k, theta_k = z[k * m :], theta[k * m :]
            for i in range(m):
                # As for the logistic loss, and a row's probabilities are a sum of K terms.
                size = 4 * abs(z_k[i]) + K / 2
                sizes = with_row(sizes, theta_k[i], weight[i], weight[i] / 2, size)
        return sizes

    def quantum(self) -> float:
        return least_positive(self.weight)

    def couple(self, k: int, other: int, out: Array) -> bool:
        weight, p, q = self.weight, self.probability[k], self.probability[other]
        for i in range(out.size):
            out[i] = -weight[i] * p[i] * q[i]
        return True

    def best_constant(self) -> Array:
        logs = np.log(np.bincount(self.b, self.weight, len(self.probability)))
        return np.asarray(logs - logs.mean())


class MultinomialFamily(Family):
    name = "multinomial"
    targets = "any K labels"
    keywords = {
        "joint": Keyword(
            False,
            "bool",
            "For the multinomial loss, whether to penalise the norms of the rows of x.",
        )
    }
    scores = ("error",)
    shift_invariant = True
    K: int
    classes: Array

    def __init__(self, b: Any, weight: Array, joint: Any = False) -> None:
        self.joint = checks.flag("joint", joint)
        self.classes, codes = checks.labels("b", b, weight.size, "row of A")
        self.b, self.K = codes.astype(np.int64), self.classes.size
        if self.K < 2:
            raise ValueError(f"b must hold at least two classes, got only {self.classes.tolist()}")
        remedy = "check that b holds classes, not measurements"
        checks.require_memory(f"b with {self.K} classes", 200.0 * self.K * weight.size, remedy)
        order.check_categories("b", b, self.classes, "the columns of x are in that order")

    def rows(self, b: Array, weight: Array) -> MultinomialRows:
        K, m = self.K, b.size
        work = np.empty(K * m), np.empty(K * m), np.empty((K, m)), np.empty((3, m))
        return MultinomialRows(b, weight, *work)

    def fold_classes(self) -> Array:
        return self.b

    def refusal(self, weight: Array, intercept: bool) -> str | None:
        missing = self.classes[np.bincount(self.b, weight, self.K) == 0].tolist()
        if missing:
            return f"class {missing[0]!r} of b has no row of positive weight; give it some"
        return None

    @staticmethod
    def example(z: Array) -> Array:
        return z.argsort().argsort() * 3 // z.size

    @staticmethod
    def mean(z: Array) -> Array:
        e = np.exp(z - z.max(axis=-1, keepdims=True))
        e /= e.sum(axis=-1, keepdims=True)
        return e

    @staticmethod
    def likeliest(z: Array) -> Array:
        return z.argmax(axis=-1)
