"""The singular triplets above a threshold, by a warm-started block Krylov method.

SciPy's ARPACK and PROPACK take a single start vector and a fixed count. Here the last answer is
the start, and the count follows the threshold. Where the short side is short enough, its Gram
matrix gives them all at once.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array
from .low_rank import qr, require_rank, svd, tall_svd

GUARDS = 8  # random columns beside the start, which look for further values
FULL_UP_TO = 3e7  # a full SVD is quicker while m²n is below this
WIDEST = 1e3  # the largest singular value over the threshold, if YYᵀ is to be formed
MAX_STEPS = 300
ACCURATE, ROUGH = 1e-13, 0.1


def above(Y: Any, threshold: float, start: Array, limit: int) -> tuple[Array, Array, Array]:
    """Return U, σ and V for the singular values of a wide Y that exceed the threshold.

    If there are more than `limit`, that many come back, and only roughly. They are then the exact
    triplets of UUᵀY, for a U that holds at least as much of Y as `start` does.
    """
    m, n = Y.shape
    U = start[:, :limit]
    k = U.shape[1] + GUARDS
    found = None
    if m * m * n > FULL_UP_TO and threshold > 0.0:
        while found is None and 5 * k <= m and not _gram_is_quicker(Y, k):
            require_rank(Y.shape, k)
            U, enough = _subspace(Y, threshold, U, k, limit)
            found = U if enough else None
            k = min(U.shape[1] + max(U.shape[1] // 2, GUARDS), limit + GUARDS)
        if found is None:
            found = _from_gram(Y, threshold, limit)
    if found is None:
        checks.require_memory(f"M: a full SVD of a {m} × {n} matrix", 64.0 * m * n, "raise lam")
        V, sigma, Ut = svd((Y if isinstance(Y, np.ndarray) else Y.toarray()).T)
        U = Ut.T
    else:
        V, sigma, Ct = tall_svd(Y.T @ found)
        U = found @ Ct.T
    rank = min(np.count_nonzero(sigma > max(threshold, 32 * EPS * sigma[0])), limit)
    U, V = (np.ascontiguousarray(side[:, :rank]) for side in (U, V))
    return U, sigma[:rank], V


def _gram_is_quicker(Y: Any, k: int) -> bool:
    """Compare all of YYᵀ and its eigenvectors with a dozen Krylov steps, in dense multiply-adds."""
    m, n = Y.shape
    if isinstance(Y, np.ndarray):
        forming, product = m * m * n / 2, m * n
    else:
        pattern = Y.S.pattern
        forming = min(20 * pattern.pairs, m * m * n / 2)
        product = 5 * pattern.size + 2 * (m + n) * Y.A.shape[1]
    return forming + 4 * m**3 < 12 * (k * (2 * product + 40 * m * k) + 4 * (3 * k) ** 3)


def _from_gram(Y: Any, threshold: float, limit: int) -> Array | None:
    """Return the leading eigenvectors of YYᵀ, unless squaring would lose those at the threshold."""
    m, n = Y.shape
    checks.require_memory(f"M: a full SVD of a {m} × {n} matrix", 48.0 * m * m, "raise lam")
    theta, C = _eigenpairs(Y @ Y.T if isinstance(Y, np.ndarray) else Y.gram(), limit)
    if math.sqrt(max(theta[0], 0.0)) > WIDEST * threshold:
        return None
    rank = int(np.count_nonzero(theta > threshold * threshold - 4 * EPS * theta[0]))
    require_rank(Y.shape, min(rank, limit))
    return C[:, : max(min(rank, limit), 1)]


def _subspace(Y: Any, threshold: float, start: Array, k: int, limit: int) -> tuple[Array, bool]:
    """Find k leading eigenvectors of H = YYᵀ, and say whether that many are enough."""
    (m, old), Yt = start.shape, Y.T
    Q = qr(np.hstack([start, np.random.default_rng(old).standard_normal((m, k - old))]))[0]
    W = Yt @ Q
    scale = max(threshold, np.abs(W).max())  # so that fourth powers stay in range
    # The basis and its image grow in place, by columns.
    basis, image = np.empty((2, 4 * k, m)).transpose(0, 2, 1)
    basis[:, :k], image[:, :k] = Q, Y @ (W / scale) / scale
    Q, HQ = basis[:, :k], image[:, :k]
    projected, probes = Q.T @ HQ, 0
    # Each random column can find only one copy of a repeated value, so some must find nothing.
    known = np.count_nonzero(_eigenpairs(projected[:old, :old])[0] > (threshold / scale) ** 2)
    most = known + k - old - GUARDS // 2
    for step in range(MAX_STEPS):
        theta, C = _eigenpairs(projected)
        residual = HQ @ C[:, :k]
        residual -= Q @ (Q.T @ residual)
        error, noise = np.sqrt(np.einsum("ij,ij->j", residual, residual)), 4 * EPS * theta[0]
        level = max((threshold / scale) ** 2, noise)
        rank = np.count_nonzero(theta[:k] > level)
        if rank > limit:
            active = (error > ROUGH * theta[:k] + noise) | (step < 2)
            active[limit:] = False
        elif rank > most:
            return Q @ C[:, :rank], False
        else:
            active = error > ACCURATE * np.sqrt(theta[0] * np.abs(theta[:k])) + noise
            if _nothing_hides(theta[rank] / level, error[rank] / level, probes, m):
                active[rank:] = False
            else:
                probes += 1
        if not active.any() or step == MAX_STEPS - 1:
            break
        if Q.shape[1] + np.count_nonzero(active) > 4 * k:
            basis[:, : 2 * k], image[:, : 2 * k] = Q @ C[:, : 2 * k], HQ @ C[:, : 2 * k]
            Q, projected = basis[:, : 2 * k], np.diag(theta[: 2 * k])
        new = qr(residual[:, active])[0]
        new = qr(new - Q @ (Q.T @ new))[0]  # residuals are often nearly dependent
        Hnew = Y @ (Yt @ new / scale) / scale
        side = Q.T @ Hnew
        projected = np.block([[projected, side], [side.T, new.T @ Hnew]])
        added = slice(Q.shape[1], len(projected))
        basis[:, added], image[:, added] = new, Hnew
        Q, HQ = basis[:, : added.stop], image[:, : added.stop]
    return Q @ C[:, :k], True


def _nothing_hides(value: float, error: float, steps: int, m: int) -> bool:
    """Say whether the guards would by now have found any further eigenvalue above 1.

    `value` and `error` belong to the first Ritz pair below 1. A random column starts with about
    1/√m of such an eigenvector, which each step amplifies as a Chebyshev polynomial does.
    """
    share, edge = 0.01 / math.sqrt(m), max(value + error, EPS)
    if steps < 2 or edge >= 1.0:
        return False
    return error <= share * (1 - value) or steps * math.acosh(2 / edge - 1) >= -math.log(share / 2)


def _eigenpairs(H: Array, wanted: float = math.inf) -> tuple[Array, Array]:
    """Return the falling eigenvalues and the eigenvectors of a semidefinite lower triangle."""
    from scipy import linalg

    try:
        if 5 * wanted < len(H) and np.isfinite(H).all():
            leading = len(H) - wanted, len(H) - 1
            theta, C = linalg.eigh(H, subset_by_index=leading, check_finite=False)
        else:
            theta, C = np.linalg.eigh(H)
    except np.linalg.LinAlgError:
        C, theta, _ = svd(np.tril(H) + np.tril(H, -1).T)
        return theta, C
    if not np.isfinite(theta).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    return theta[::-1], np.ascontiguousarray(C[:, ::-1])
