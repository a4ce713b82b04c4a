"""The nuclear norm of a dense matrix."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array
from ._penalty import Penalty, Shape


def _svd(X: Array, vectors: bool) -> Any:
    from scipy import linalg

    keywords = {"full_matrices": False, "compute_uv": vectors, "check_finite": False}
    try:
        return linalg.svd(X, **keywords)
    except linalg.LinAlgError:  # divide and conquer can fail to converge where QR does not
        return linalg.svd(X, lapack_driver="gesvd", **keywords)


class DenseNuclear(NamedTuple):
    """lam‖X‖_*, for an interpreted loop."""

    lam: float
    shape: Shape

    def _singular_values(self, x: Array) -> Array:
        return _svd(x.reshape(self.shape), False) if np.isfinite(x).all() else np.array([np.inf])

    def prox(self, y: Array, gamma: float, out: Array) -> float:
        if not np.isfinite(y).all():  # a trial overflowed
            out[:] = np.nan
            return math.nan
        U, s, Vt = _svd(y.reshape(self.shape), True)
        s = s[s > gamma * self.lam] - gamma * self.lam
        np.matmul(U[:, : s.size] * s, Vt[: s.size], out=out.reshape(self.shape))
        return self.lam * float(s.sum())

    def value(self, x: Array) -> float:
        return self.lam * float(self._singular_values(x).sum())

    def dual_scales(self, c: Array) -> tuple[float, float]:
        norm = float(self._singular_values(c)[0])
        s = self.lam / norm if norm > self.lam else 1.0
        return s, s

    def conjugate(self, c: Array, s: float) -> float:
        return 0.0


class Nuclear(Penalty):
    """The penalty lam‖X‖_*: lam times the sum of the singular values.

    Each prox is a full SVD. For a large, partly observed matrix use `solve_matrix_completion`.

    Parameters
    ----------
    lam : float
    shape : (int, int)
        The shape of X. The variable x has this shape, or is X flattened in C order.
    """

    def __init__(self, lam: float, shape: tuple[int, int]) -> None:
        self._lam = checks.number("lam", lam)
        if np.shape(shape) != (2,):
            raise ValueError(f"shape must be a pair (rows, columns), got {shape!r}")
        self._shape = tuple(checks.integer(f"shape[{i}]", k, 1) for i, k in enumerate(shape))

    def _term(self, shape: Shape) -> DenseNuclear:
        size = math.prod(self._shape)
        if shape not in (self._shape, (size,), (size, 1)):
            raise ValueError(
                f"Nuclear has shape {self._shape}, so x must have that shape or ({size},); "
                f"got shape {shape}"
            )
        return DenseNuclear(self._lam, self._shape)

    def _free(self, shape: Shape) -> Array:
        return np.full(shape, self._lam == 0).ravel()
