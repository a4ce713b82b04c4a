"""Upper bounds on the spectral norm of a sparse matrix.

An iterative SVD approaches the norm from below, so it cannot show that a dual point is feasible.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from .._base.jit import EPS, Array
from .observed import OnPattern

DIRECT_UP_TO = 1500  # rows
# A random unit vector has under MISS/√m of a given one with probability under MISS. A bound is
# wrong only if that befalls every start.
STARTS, MISS = 4, 1e-4
MAX_STEPS = 2000


def norm_bound(G: OnPattern, U: Array, level: float, slack: float = 0.0) -> float:
    """Return a number that ‖G‖₂ does not exceed, for a wide G.

    It exceeds `level` by at most about twice what it must, or by the share `slack`. The
    orthonormal U is a guess at the leading left singular vectors; a poor one makes the bound loose,
    never wrong.
    """
    frobenius = float(np.linalg.norm(G.values))
    if not level < frobenius < math.inf:
        return frobenius
    G, square = OnPattern(G.pattern, G.values / frobenius), 1.0
    with contextlib.suppress(np.linalg.LinAlgError):  # the Frobenius norm is a bound too
        direct = G.shape[0] <= DIRECT_UP_TO
        square = _direct(G) if direct else _deflated(G, U, (level / frobenius) ** 2, slack)
    return frobenius * math.sqrt(min(square, 1.0)) * (1 + 4 * EPS * math.sqrt(sum(G.shape)))


def spectral_norm(G: OnPattern) -> float:
    """Return ‖G‖₂ to rounding, for a wide G that is not zero."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    size, m = float(np.linalg.norm(G.values)), G.shape[0]
    G = OnPattern(G.pattern, G.values / size)
    if m <= DIRECT_UP_TO:
        return size * math.sqrt(_direct(G))
    H = LinearOperator((m, m), lambda v: G @ (G.T @ v.reshape(m, 1)), dtype=float)
    start = np.random.default_rng(m).standard_normal(m)
    # An eigenvalue's error is about the square of its residual.
    return size * math.sqrt(eigsh(H, 1, v0=start, tol=1e-10, return_eigenvectors=False)[0])


def _direct(G: OnPattern) -> float:
    return float(np.linalg.eigvalsh(G.gram())[-1])


def _deflated(G: OnPattern, U: Array, level: float, slack: float) -> float:
    """Bound ‖H‖ for H = GGᵀ by the norms of its blocks, on U's span and off it.

    Near a solution the values on the span cluster at the top, which no Krylov method resolves
    quickly. Those blocks are small enough to compute; only the last one needs Lanczos's method.
    """
    inside = across = 0.0
    if U.shape[1]:
        HU = G @ (G.T @ U)
        block = U.T @ HU
        inside, across = (float(np.linalg.norm(B, 2)) for B in (block, HU - U @ block))

    def whole(outside: float) -> float:
        return (inside + outside) / 2 + math.hypot((inside - outside) / 2, across)

    def off(v: Array) -> Array:
        return v - U @ (U.T @ v)

    m = G.shape[0]
    v = off(np.random.default_rng(m).standard_normal((m, STARTS)))
    v, previous = v / np.maximum(np.linalg.norm(v, axis=0), EPS), np.zeros_like(v)
    alpha, beta = np.zeros((2, MAX_STEPS + 1, STARTS))
    upper, due = 1.0, 4
    for k in range(1, MAX_STEPS + 1):
        w = off(G @ (G.T @ v)) - beta[k - 1] * previous
        alpha[k] = np.einsum("ij,ij->j", v, w)
        w = off(w - alpha[k] * v)
        beta[k] = np.linalg.norm(w, axis=0) + EPS * max(inside, alpha[1].max(), EPS)
        v, previous = w / beta[k], v
        if k == due:
            runs = zip(alpha[1 : k + 1].T, beta[1 : k + 1].T, strict=True)
            low, high = np.max([_bracket(*run, MISS / math.sqrt(m)) for run in runs], axis=0)
            upper, due = min(upper, high), k + 2 + k // 8
            if whole(upper) - level <= 2 * max(whole(low) - level, max(slack, 8 * EPS) * level):
                break
    return whole(upper)


def _bracket(alpha: Array, beta: Array, share: float) -> tuple[float, float]:
    """Bracket the largest eigenvalue λ, if the start had at least `share` of its eigenvector.

    The next Lanczos vector is p(H)v for p(t) = Π(t − θᵢ)/Πβᵢ, with the Ritz values θ. Its norm is
    at most 1, so share·p(λ) ≤ 1; and p rises from the largest θ on.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    theta = eigvalsh_tridiagonal(alpha, beta[:-1], lapack_driver="sterf")
    top, most = theta[-1], np.log(beta).sum() - math.log(share)
    low, high = EPS * max(top, EPS), 1.0  # on λ − top; H has norm at most 1
    for _ in range(20):
        middle = math.sqrt(low * high)
        if np.log(top - theta + middle).sum() > most:
            high = middle
        else:
            low = middle
    return top, top + high
