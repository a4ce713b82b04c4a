"""The singular triplets above a threshold, by a warm-started block Krylov method.

SciPy's ARPACK and PROPACK take a single start vector and a fixed count. Here the last answer is
the start, and the count follows the threshold.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array
from .low_rank import qr, require_rank, svd

GUARDS = 8  # random columns beside the start, which look for further values
FULL_UP_TO = 3e7  # a full SVD is quicker while m²n is below this
MAX_STEPS = 300
ACCURATE, ROUGH = 1e-13, 0.03


def above(Y: Any, threshold: float, start: Array, limit: int) -> tuple[Array, Array, Array]:
    """Return U, σ and V for the singular values of a wide Y that exceed the threshold.

    If there are more than `limit`, that many come back, and only roughly. They are then the exact
    triplets of UUᵀY, for a U that holds at least as much of Y as `start` does.
    """
    m, n = Y.shape
    U = start[:, :limit]
    k = U.shape[1] + GUARDS
    while 5 * k <= m and m * m * n > FULL_UP_TO and threshold > 0.0:
        require_rank(Y.shape, k)
        U, enough = _subspace(Y, threshold, U, k, limit)
        if enough:
            V, sigma, Ct = svd(Y.T @ U)
            U = U @ Ct.T
            break
        k = min(U.shape[1] + max(U.shape[1] // 2, GUARDS), limit + GUARDS)
    else:
        checks.require_memory(f"M: a full SVD of a {m} × {n} matrix", 64.0 * m * n, "raise lam")
        V, sigma, Ut = svd((Y if isinstance(Y, np.ndarray) else Y.toarray()).T)
        U = Ut.T
    rank = min(np.count_nonzero(sigma > max(threshold, 32 * EPS * sigma[0])), limit)
    return U[:, :rank].copy(), sigma[:rank], V[:, :rank].copy()


def _subspace(Y: Any, threshold: float, start: Array, k: int, limit: int) -> tuple[Array, bool]:
    """Find k leading eigenvectors of H = YYᵀ, and say whether that many are enough."""
    (m, old), Yt = start.shape, Y.T
    Q = qr(np.hstack([start, np.random.default_rng(old).standard_normal((m, k - old))]))[0]
    W = Yt @ Q
    scale = max(threshold, np.abs(W).max())  # so that fourth powers stay in range
    HQ = Y @ (W / scale) / scale
    projected, probes = Q.T @ HQ, 0
    # Each random column can find only one copy of a repeated value, so some must find nothing.
    known = np.count_nonzero(_eigenpairs(projected[:old, :old])[0] > (threshold / scale) ** 2)
    most = known + k - old - GUARDS // 2
    for step in range(MAX_STEPS):
        theta, C = _eigenpairs(projected)
        U = Q @ C[:, :k]
        residual = HQ @ C[:, :k]
        residual -= Q @ (Q.T @ residual)
        error, noise = np.linalg.norm(residual, axis=0), 4 * EPS * theta[0]
        level = max((threshold / scale) ** 2, noise)
        rank = np.count_nonzero(theta[:k] > level)
        if rank > limit:
            active = (error > ROUGH * theta[:k] + noise) | (step < 2)
            active[limit:] = False
        elif rank > most:
            return U[:, :rank], False
        else:
            active = error > ACCURATE * np.sqrt(theta[0] * np.abs(theta[:k])) + noise
            if _nothing_hides(theta[rank] / level, error[rank] / level, probes, m):
                active[rank:] = False
            else:
                probes += 1
        if not active.any():
            break
        if Q.shape[1] + np.count_nonzero(active) > 4 * k:
            Q, HQ, projected = Q @ C[:, : 2 * k], HQ @ C[:, : 2 * k], np.diag(theta[: 2 * k])
        new = qr(residual[:, active])[0]
        new = qr(new - Q @ (Q.T @ new))[0]  # residuals are often nearly dependent
        Hnew = Y @ (Yt @ new / scale) / scale
        side = Q.T @ Hnew
        projected = np.block([[projected, side], [side.T, new.T @ Hnew]])
        Q, HQ = np.hstack([Q, new]), np.hstack([HQ, Hnew])
    return U, True


def _nothing_hides(value: float, error: float, steps: int, m: int) -> bool:
    """Say whether the guards would by now have found any further eigenvalue above 1.

    `value` and `error` belong to the first Ritz pair below 1. A random column starts with about
    1/√m of such an eigenvector, which each step amplifies as a Chebyshev polynomial does.
    """
    share, edge = 0.01 / math.sqrt(m), max(value + error, EPS)
    if steps < 2 or edge >= 1.0:
        return False
    return error <= share * (1 - value) or steps * math.acosh(2 / edge - 1) >= -math.log(share / 2)


def _eigenpairs(H: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a positive semidefinite matrix, falling, and its eigenvectors."""
    try:
        theta, C = np.linalg.eigh(H)
    except np.linalg.LinAlgError:
        C, theta, _ = svd(H)
        return theta, C
    if not np.isfinite(theta).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    return theta[::-1], np.ascontiguousarray(C[:, ::-1])
