"""Dual feasibility for variables that no penalty holds.

The dual point must be orthogonal to an unpenalised column, and no scaling can make it so. The
loss's slope is therefore corrected by the change that one Newton step on those variables would
bring. That change is weighted by the curvature, so near a solution it stays inside the conjugate's
domain.
"""

from __future__ import annotations

import numpy as np

from .._base.jit import EPS, Array
from .._design.design import Design

# Past this many entries, the unpenalised columns of a sparse A or an operator are not copied.
MAX_COPY = 2**22


def centred(theta: Array, curvature: Array) -> Array:
    """Return θ corrected to sum to zero, which is what an intercept requires; at worst 0."""
    total, mass = theta.sum(), curvature.sum()
    if not abs(total) < 1e100 * mass:
        return theta if total == 0 else np.zeros(theta.size)
    theta = theta - curvature * (total / mass)
    return theta - curvature * (theta.sum() / mass)


class Unpenalised:
    """The intercept and the columns with weight zero, which are one-sided if `positive`.

    `positive` may also give each column's side: 1 if bounded below, −1 if above, 0 if not at all.
    """

    def __init__(
        self, design: Design, cols: Array, intercept: bool, positive: bool | Array, weight: Array
    ) -> None:
        self.design, self.cols, self.intercept, self.positive = design, cols, intercept, positive
        self.copy: Array | None = None
        if cols.size:
            self.mean, energy = design.moments(cols, weight, intercept)
            size = np.sqrt(energy + EPS * self.mean**2 * weight.sum())
            self.scale = 1 / np.where(size > 0, size, 1.0)
            if design.gathers or cols.size * weight.size <= MAX_COPY:
                M, rows = design.columns(cols)
                self.copy = (M[rows] - self.mean[:, None]) * self.scale[:, None]
        self._basis: tuple[Array, Array, Array] | None = None

    def independent(self, weight: Array) -> bool:
        """Say whether the columns are known to be far from collinear, with the intercept too."""
        if not self.cols.size:
            return True
        if self.copy is None or self.cols.size > min(weight.size, 1000):
            return False
        return bool(np.linalg.eigvalsh((self.copy * weight) @ self.copy.T)[0] > 1e-6)

    def dual_point(self, slope: Array, curvature: Array, x: Array) -> Array:
        """Return a feasible θ near the slope, given the distances from the bounds; at worst 0."""
        if not self.cols.size:
            return self._centred(slope, curvature)
        tied = (x > 0) | (self.positive == 0)
        while True:
            theta = slope
            for _ in range(2):  # the second time removes the rounding of the first
                theta = self._centred(theta, curvature)
                if tied.any():
                    theta = theta - self._correction(theta, curvature, tied)
            c = self._correlate(theta)
            noise = 64 * EPS * np.sqrt(slope.size) * self._size(slope, curvature)
            if not (np.abs(c[tied]) <= noise).all():
                return np.zeros(slope.size)
            pushing = ~tied & (self.positive * c < 0)
            if not pushing.any():
                return theta
            tied |= pushing

    def _size(self, slope: Array, curvature: Array) -> float:
        """Bound the sum of absolute terms in a scaled column's product with the slope."""
        if self.copy is not None:
            return float((np.abs(self.copy) @ np.abs(slope)).max())
        offset = np.abs(self.mean * self.scale).max() * np.abs(slope).sum()
        return float(np.linalg.norm(slope) / np.sqrt(curvature[curvature > 0].mean()) + offset)

    def _centred(self, theta: Array, curvature: Array) -> Array:
        return centred(theta, curvature) if self.intercept else theta

    def _correlate(self, r: Array) -> Array:
        if self.copy is not None:
            return self.copy @ r
        return (self.design.rmatvec(self.cols, r, 1) - self.mean * r.sum()) * self.scale

    def _correction(self, theta: Array, curvature: Array, tied: Array) -> Array:
        """Return the least change, in the curvature's metric, that accounts for Uᵀθ."""
        root = np.sqrt(curvature)
        rhs = self._correlate(theta)[tied]
        if self.copy is None:
            return root * self._least_norm_iterative(root, tied, rhs)
        known = self._basis
        if not (known and np.array_equal(known[0], root) and np.array_equal(known[1], tied)):
            from scipy.linalg import pinv

            U = self.copy[tied]
            if self.intercept and root.any():
                U = U - (U @ curvature / curvature.sum())[:, None]
            known = self._basis = root, tied.copy(), pinv(U * root, rtol=4 * EPS * len(U))
        return root * (known[2] @ rhs)

    def _least_norm_iterative(self, root: Array, tied: Array, rhs: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, lsmr

        def along_ones(v: Array) -> Array:
            return v - root * (root @ v / (root @ root)) if self.intercept else v

        def forward(v: Array) -> Array:
            return self._correlate(root * along_ones(v))[tied]

        def backward(y: Array) -> Array:
            coef = y * self.scale[tied]
            z = self.design.matvec(self.cols[tied], coef, 1) - self.mean[tied] @ coef
            return along_ones(root * z)

        system = LinearOperator((rhs.size, root.size), forward, backward, dtype=np.float64)
        limit = 10 * rhs.size + 100
        return np.asarray(lsmr(system, rhs, atol=1e-12, btol=1e-12, conlim=0, maxiter=limit)[0])
