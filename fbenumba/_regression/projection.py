"""Moving a dual point so that its products with some columns are what they must be.

It must be orthogonal to an unpenalised column, and no scaling can make it so. It is therefore
corrected by the change that one Newton step on those variables would bring. That change is
weighted by the curvature, so near a solution it stays inside the conjugate's domain.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import EPS, Array, kernel
from .._core import rounding
from .._design.design import Design

# Past this many entries, the columns of a sparse A or an operator are not copied.
MAX_COPY = 2**22


def _inverse_root(G: Array) -> Array | None:
    """Return the inverse of G's Cholesky factor, unless G is too near singular for that."""
    from scipy.linalg.lapack import dpotrf, dtrtri

    if not G.size or (factor := dpotrf(G, lower=True))[1]:
        return None
    M = dtrtri(factor[0], lower=True, overwrite_c=True)[0]
    return M if np.abs(M).max() * np.sqrt(G.trace()) < 1e6 else None


class Projection:
    """Some columns of A, in each of K outputs, and the intercept if there is one."""

    def __init__(self, design: Design, cols: Array, intercept: bool, weight: Array) -> None:
        self.design, self.cols, self.first, self.weight = design, cols, int(intercept), weight
        mean, energy = design.moments(cols, weight, intercept) if cols.size else np.zeros((2, 0))
        size = np.sqrt(energy + (1e3 * EPS * mean) ** 2 * weight.sum())
        self.mean, self.scale = mean, 1 / np.where(size > 0, size, 1.0)
        self.copy: Array | None = None
        entries = cols.size * weight.size
        if entries <= MAX_COPY or (design.gathers and checks.fits(64.0 * entries)):
            M, rows = design.columns(cols) if cols.size else (np.empty((0, weight.size)), cols)
            self.copy = np.ones((self.first + cols.size, weight.size)) / weight.sum() ** 0.5
            self.copy[self.first :] = (M[rows] - mean[:, None]) * self.scale[:, None]
            self.copy[:, weight == 0] = 0.0
        self._bases: tuple[Array, list[tuple[Array, Array]]] | None = None
        self._system: tuple[Array, Array] | None = None

    def __call__(
        self, loss: Any, theta: Array, tied: Array, side: Array, target: Array | None = None
    ) -> Array:
        """Return θ with zero products, or `target`, where `tied`; elsewhere of the sign `side`.

        Each of the three has a row for each output, and a column for each of `cols`. If
        zero products are out of reach, the answer is 0.
        """
        K, lead = len(tied), np.zeros((len(tied), self.first))
        tied, side = np.concatenate([lead == 0, tied], 1), np.concatenate([lead, side], 1)
        goal = 0.0 if target is None else np.concatenate([lead, target * self.scale], 1)
        if not np.isfinite(theta).all():
            return np.zeros(theta.size)
        while True:
            moved = theta.reshape(K, -1)
            for again in range(3 if tied.any() else 0):  # later passes remove the first's rounding
                error = (self._correlate(moved) - goal) * tied
                size = np.abs(moved).max() * np.sqrt(moved.shape[1] / self.weight.mean())
                if np.abs(error).max() <= EPS * size / np.sqrt(moved.shape[1]):
                    break
                # An earlier point's Hessian would move a row that has no curvature now.
                curved = np.count_nonzero(loss.curvature > EPS * loss.curvature.max())
                bent = curved >= K * np.count_nonzero(self.weight)
                tiny = again or loss.quadratic or (bent and np.abs(error).max() <= 1e-10 * size)
                moved = moved - self._change(loss, error, tied, bool(tiny))
            pushing = ~tied & (side * self._correlate(moved) < 0) if side.any() else False
            if not np.any(pushing):
                # Where a probability or a mean is all but zero, rounding must not make it negative.
                crossed = np.sign(moved) != np.sign(loss.slope).reshape(K, -1)
                moved = np.where(crossed & (np.abs(moved) < EPS * np.abs(moved).max()), 0.0, moved)
                # A target's products are measured afterwards, but the intercept's never is.
                must = tied if target is None else tied & (np.arange(tied.shape[1]) < self.first)
                missed = not self._is_orthogonal(moved, theta, must)
                return np.zeros(theta.size) if missed else moved.ravel()
            tied = tied | pushing

    def _is_orthogonal(self, moved: Array, theta: Array, tied: Array) -> bool:
        """Say whether the products left are no more than the rounding in computing them."""
        terms = np.linalg.norm(theta) / np.sqrt(self.weight[self.weight > 0].mean())
        if self.copy is None:
            terms += np.abs(self.mean * self.scale).max(initial=0.0) * np.abs(theta).sum()
        noise = rounding.product_error(theta.size) * terms
        return bool((np.abs(self._correlate(moved)[tied]) <= noise).all())

    def _correlate(self, R: Array) -> Array:
        if self.copy is not None:
            return R @ self.copy.T
        totals = R.sum(axis=1, keepdims=True)
        c = (self.design.rmatmat(R, 1, self.cols) - totals * self.mean) * self.scale
        return np.hstack([totals[:, : self.first] / self.weight.sum() ** 0.5, c])

    def _change(self, loss: Any, error: Array, tied: Array, tiny: bool) -> Array:
        """Return the least change, in the Hessian's metric, whose products are `error`."""
        if self.copy is None:
            return self._change_iteratively(loss, error, tied)
        if self._bases is None or not np.array_equal(self._bases[0], tied):
            self._bases, self._system = (tied, [self._basis(self.copy[row]) for row in tied]), None
        bases = self._bases[1]
        # Any Hessian makes the products right, so an earlier one will do for a tiny change.
        if self._system is None or not tiny:
            edges = np.cumsum([0] + [len(Q) for Q, _ in bases])
            bent = np.zeros((edges[-1], len(bases), self.weight.size))
            for k, (Q, _) in enumerate(bases):
                bent[edges[k] : edges[k + 1], k] = Q
            bend_each(loss, bent.reshape(len(bent), bent.shape[1] * bent.shape[2]))
            G = np.hstack([bent[:, k] @ Q.T for k, (Q, _) in enumerate(bases)])
            G = G if np.isfinite(G).all() else np.zeros(G.shape)
            M = _inverse_root(G)
            inverse = np.linalg.pinv(G, 4 * EPS, hermitian=True) if M is None else M.T @ M
            self._system = bent, inverse
        bent, inverse = self._system
        rhs = np.concatenate(
            [M @ e[row] for (_, M), e, row in zip(bases, error, tied, strict=True)]
        )
        return np.tensordot(inverse @ rhs, bent, 1)

    @staticmethod
    def _basis(columns: Array) -> tuple[Array, Array]:
        """Return an orthonormal basis Q, and the matrix that takes products to those with Q."""
        if (M := _inverse_root(columns @ columns.T)) is not None:
            return M @ columns, M
        V, s, Q = np.linalg.svd(columns, full_matrices=False)
        rank = np.count_nonzero(s > 4 * EPS * len(columns) * s.max(initial=0.0))
        return Q[:rank], V[:, :rank].T / s[:rank, None]

    def _change_iteratively(self, loss: Any, error: Array, tied: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, minres

        def bent(step: Array) -> Array:
            step = step.reshape(tied.shape) * tied
            coef, ones = step[:, self.first :] * self.scale, step[:, : self.first].sum(axis=1)
            constant = ones / self.weight.sum() ** 0.5 - coef @ self.mean
            u = self.design.matmat(self.cols, coef, 1) + constant[:, None]
            bend_each(loss, u.reshape(1, -1))
            return u

        def product(step: Array) -> Array:
            return (self._correlate(bent(step)) * tied).ravel()

        system, top = LinearOperator((tied.size,) * 2, product, dtype=float), np.abs(error).max()
        return top * bent(
            minres(system, error.ravel() / top, rtol=1e-12, maxiter=10 * tied.size)[0]
        )


@kernel
def bend_each(loss: Any, U: Array) -> None:
    """Multiply each row of U by a loss's Hessian."""
    for i in range(len(U)):
        loss.bend(U[i])
