"""Matrices kept as factors, and sums of them with a sparse matrix."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array
from .._base.vectors import combine
from .lanes import padded
from .observed import OnPattern, Pattern


def svd(A: Array) -> tuple[Array, Array, Array]:
    """Return a thin SVD, by the slower QR iteration where divide and conquer fails."""
    from scipy import linalg

    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    try:
        return tuple(np.linalg.svd(A, full_matrices=False))  # type: ignore[return-value]
    except np.linalg.LinAlgError:
        return linalg.svd(A, full_matrices=False, lapack_driver="gesvd")


def _cholesky_qr(A: Array) -> tuple[Array, Array, float] | None:
    """Return R, its inverse, and the units of rounding by which AR⁻¹ may miss being orthonormal."""
    from scipy.linalg import lapack

    gram = A.T @ A
    squares = np.diagonal(gram)
    if not 1e-280 < squares.min() <= squares.max() < 1e280:
        return None
    norms = np.sqrt(squares)
    R, failed = lapack.dpotrf(gram / norms / norms[:, None])
    if failed:
        return None
    inverse = lapack.dtrtri(R)[0]
    error = float(np.vdot(inverse, inverse)) - norms.size + 1  # at least ‖inverse‖₂², or near it
    return (R * norms, inverse / norms[:, None], error) if error < 1e4 else None


def _basis(A: Array) -> tuple[Array, Array, Array]:
    """Return P, T and R, such that A = QR for the orthonormal Q = PT.

    Factors have nearly orthogonal columns. For those, Cholesky's method on the Gram matrix is as
    accurate as Householder's, and several times as fast.
    """
    from scipy import linalg

    R = np.eye(A.shape[1])
    for _ in range(2 if A.shape[0] >= 4 * A.shape[1] > 0 else 0):
        if (found := _cholesky_qr(A)) is None:
            break
        R = found[0] @ R
        if found[2] < 8:
            return A, found[1], R
        A = A @ found[1]
    Q, rest = linalg.qr(A, mode="economic", check_finite=False) if A.size else np.linalg.qr(A)
    return Q, np.eye(Q.shape[1]), rest @ R


def qr(A: Array) -> tuple[Array, Array]:
    """Return a thin QR factorisation."""
    P, T, R = _basis(A)
    return P @ T, R


def tall_svd(A: Array) -> tuple[Array, Array, Array]:
    """Return a thin SVD of a matrix with few columns."""
    P, T, R = _basis(A)
    C, s, Dt = svd(R)
    return P @ (T @ C), s, Dt


def require_rank(shape: tuple[int, int], rank: int, remedy: str = "raise lam") -> None:
    """Refuse a rank whose factors, with a solver's copies of them, would not fit in memory."""
    what = f"M: working at rank {rank} on a {shape[0]} × {shape[1]} matrix"
    checks.require_memory(what, 8.0 * 24 * sum(shape) * rank, remedy)


class LowRank:
    """U·diag(s)·Vᵀ with orthonormal U and V and falling s > 0. It is never changed."""

    def __init__(self, pattern: Pattern, U: Array, s: Array, V: Array) -> None:
        self.pattern, self.U, self.s, self.V, self.rank = pattern, U, s, V, s.size

    @classmethod
    def zero(cls, pattern: Pattern) -> LowRank:
        m, n = pattern.shape
        return cls(pattern, np.zeros((m, 0)), np.zeros(0), np.zeros((n, 0)))

    @classmethod
    def from_product(cls, pattern: Pattern, A: Array, B: Array) -> LowRank:
        """Factor ABᵀ, without the singular values that are only rounding error."""
        if not A.size:
            return cls.zero(pattern)
        (P, S, left), (Q, T, right) = _basis(A), _basis(B)
        C, s, Dt = svd(left @ right.T)
        rank = np.count_nonzero(s > 32 * EPS * s[0])
        return cls(pattern, P @ (S @ C[:, :rank]), s[:rank], Q @ (T @ Dt[:rank].T))

    @classmethod
    def from_dense(cls, pattern: Pattern, X: Array, guess: int) -> LowRank:
        """Factor an array, at a cost that follows its rank: X times enough columns spans X."""
        rng, k = np.random.default_rng(0), guess + 10
        while True:
            k = min(k, *X.shape)
            require_rank(pattern.shape, k, "give an x0 of lower rank")
            Q = qr(X @ rng.standard_normal((X.shape[1], k)))[0]
            Q = qr(X @ qr(X.T @ Q)[0])[0]
            found = cls.from_product(pattern, Q, X.T @ Q)
            if found.rank < k or k == min(X.shape):
                return found
            k *= 2

    def only(self, kept: Array) -> LowRank:
        """Return the matrix with some of the singular values."""
        if kept.all():
            return self
        return LowRank(self.pattern, self.U[:, kept], self.s[kept], self.V[:, kept])

    @functools.cached_property
    def observed(self) -> Array:
        """The entries on the pattern."""
        return self.pattern.sample(padded(self.U, scale=self.s), padded(self.V))


class Operator(NamedTuple):
    """ABᵀ + S, for products with blocks of columns."""

    A: Array
    B: Array
    S: OnPattern

    @property
    def shape(self) -> tuple[int, int]:
        return self.S.shape

    @property
    def T(self) -> Operator:
        return Operator(self.B, self.A, self.S.T)

    def __matmul__(self, X: Array) -> Array:
        out = self.A @ (self.B.T @ X)
        out += self.S @ X
        return out

    def gram(self) -> Array:
        """Return an array whose lower triangle is that of the wide operator times its transpose."""
        A, B, S = self
        half = (S @ B + A @ (B.T @ B / 2)) @ A.T
        return S.gram() + half + half.T

    def toarray(self) -> Array:
        out = self.A @ self.B.T
        out.ravel()[self.S.pattern.flat()] += self.S.values
        return out


def _total(parts: Iterable[tuple[float, Array | None]]) -> Array | None:
    """Return Σ a·v, where None is zero. The result may be one of the v, so nobody may change it."""
    total, factor = None, 1.0
    for a, v in parts:
        if a != 0.0 and v is not None:
            if total is None:
                total, factor = v, a
            else:
                combine(out := np.empty(v.size), factor, total, a, v)
                total, factor = out, 1.0
    return total if total is None or factor == 1.0 else factor * total


class Combination:
    """A vector for the loops: Σ cᵢXᵢ + S, with each Xᵢ of low rank and S on the pattern."""

    def __init__(
        self, pattern: Pattern, terms: dict[LowRank, float], sparse: Array | None = None
    ) -> None:
        self.pattern, self.terms, self.sparse = pattern, terms, sparse

    def clone(self) -> Combination:
        return Combination(self.pattern, self.terms, self.sparse)

    def assign(self, a: float, x: Combination, b: float, y: Combination) -> None:
        """Become a·x + b·y."""
        both = {X: a * x.terms.get(X, 0.0) + b * y.terms.get(X, 0.0) for X in x.terms | y.terms}
        self.terms = {X: c for X, c in both.items() if c != 0.0 and X.rank}
        self.sparse = _total([(a, x.sparse), (b, y.sparse)])

    def observed(self) -> Array:
        """Return the entries on the pattern."""
        total = _total([*((c, X.observed) for X, c in self.terms.items()), (1.0, self.sparse)])
        return np.zeros(self.pattern.size) if total is None else total

    def _factors(self) -> tuple[Array, Array]:
        terms = self.terms or {LowRank.zero(self.pattern): 1.0}
        A = np.hstack([X.U * (c * X.s) for X, c in terms.items()])
        return A, np.hstack([X.V for X in terms]) if len(terms) > 1 else next(iter(terms)).V

    def operator(self) -> Operator:
        values = np.zeros(self.pattern.size) if self.sparse is None else self.sparse
        return Operator(*self._factors(), OnPattern(self.pattern, values))

    def inner(self, other: Combination) -> Any:
        """Return the Frobenius inner product, as a NumPy float so that overflow does not raise."""
        total = np.float64(0.0)
        if self.sparse is not None:
            total += self.sparse @ other.observed()
        if other.sparse is not None and self.terms:
            total += other.sparse @ Combination(self.pattern, self.terms).observed()
        if other is self and len(self.terms) == 1:
            ((X, c),) = self.terms.items()
            total += np.vdot(c * X.s, c * X.s)
        elif self.terms and other.terms:
            # In an orthonormal basis, near terms cancel before they are squared. Expanding
            # ‖X − T‖² into inner products would lose half of the digits.
            A, B = self._factors()
            Q, R = qr(A)
            mine = theirs = B @ R.T
            if other is not self:
                A, B = other._factors()
                theirs = B @ (A.T @ Q)
            total += np.vdot(mine, theirs)
        return total
