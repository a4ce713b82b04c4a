"""A user's own quadratic function."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np

from .._base import checks, order
from .._base.jit import EPS, Array
from .._design import as_design
from .._design.convert import require_copies
from .._design.square import probes, square_matrix
from ._quadratic_form import QuadraticForm

# Past this size, finding Q's eigenvalues would take longer than most solves.
MAX_SPECTRUM = 2000
_TILE = 512


def _symmetric_part(Q: Any) -> Any:
    """Return (Q + Qᵀ)/2, stored by columns. A dense Q is overwritten, a tile at a time."""
    if checks.is_sparse(Q):
        require_copies("Q", Q, 3)  # the transpose, and a sum with up to twice the entries
        Q.data /= 2
        return Q + Q.T
    for i, j in itertools.combinations_with_replacement(range(0, len(Q), _TILE), 2):
        upper, lower = Q[i : i + _TILE, j : j + _TILE], Q[j : j + _TILE, i : i + _TILE].T
        upper[:] = lower[:] = upper / 2 + lower / 2
    return Q.T


class Quadratic:
    """The function ½xᵀQx + qᵀx. It need not be convex.

    Parameters
    ----------
    Q : array, sparse matrix or LinearOperator, shape (n, n)
        Only the symmetric part of a matrix matters. An operator must be symmetric.
    q : array, shape (n,)
    """

    def __init__(self, Q: Any, q: Any) -> None:
        order.check_columns("Q", Q, Q=Q, q=q)
        Q = square_matrix("Q", Q)
        n = Q.shape[0]
        self._q = checks.vector("q", checks.real_array("q", q).ravel(), n, "column of Q")
        stored = isinstance(Q, np.ndarray) or checks.is_sparse(Q)
        self._matrix = _symmetric_part(Q) if stored else None
        self._design = as_design(self._matrix if stored else Q)
        if not stored:
            u, v = probes(n)
            try:
                Qu, Qv = (self._design.matvec(np.arange(n), w, 1) for w in (u, v))
            except ValueError as error:
                raise ValueError(f"Q must be finite and symmetric ({error})") from error
            if not abs(v @ Qu - u @ Qv) <= 1e-6 * np.linalg.norm(Qu) / math.sqrt(n):
                raise ValueError("Q must be finite and symmetric; pass (Q + Q.T) / 2")

    def _term(self, counts: Array) -> QuadraticForm:
        n = self._q.size
        Q = self._design.storage()
        return QuadraticForm(None, Q, np.zeros(n), self._q, 0.0, counts, 1 / n)

    def _dense(self) -> Array:
        """Return a stored Q as a C-ordered array."""
        Q: Any = self._matrix
        return np.ascontiguousarray((Q if isinstance(Q, np.ndarray) else Q.toarray()).T)

    @functools.cached_property
    def _semidefinite(self) -> bool:
        """Whether Q is known to be so, to rounding. A factor shows it faster than eigenvalues."""
        n = self._q.size
        noise = 4 * math.sqrt(n) * EPS
        if self._matrix is not None and n <= MAX_SPECTRUM:
            from scipy.linalg.lapack import dpotrf

            Q = self._dense().copy()
            Q.flat[:: n + 1] += noise * Q.diagonal().max()
            if not dpotrf(Q.T, lower=True, clean=False, overwrite_a=True)[1]:
                return True
        least, largest = self._spectrum
        return least >= -noise * largest

    @functools.cached_property
    def _spectrum(self) -> tuple[float, float]:
        """Bound the least eigenvalue from below, to rounding, and their sizes from above."""
        Q = self._matrix
        if Q is None:
            return -math.inf, 0.0
        if Q.shape[0] <= MAX_SPECTRUM:
            values = np.linalg.eigvalsh(self._dense())
            return float(values[0]), float(np.abs(values).max())
        bands = (abs(Q[:, j : j + _TILE]).sum(axis=0) for j in range(0, Q.shape[0], _TILE))
        diagonal, sums = Q.diagonal(), np.concatenate([np.ravel(band) for band in bands])
        return float((diagonal + np.abs(diagonal) - sums).min()), float(sums.max())  # Gershgorin

    def _times(self, name: str, x: Any) -> tuple[Array, Array]:
        flat = checks.vector(name, checks.real_array(name, x).ravel(), self._q.size, "column of Q")
        return flat, self._design.matvec(np.arange(flat.size), flat, 1)

    def value(self, x: Any) -> float:
        """Return the function's value at x."""
        flat, Qx = self._times("x", x)
        return float(flat @ (Qx / 2 + self._q))

    def gradient(self, x: Any) -> Array:
        """Return the gradient, in the shape of x."""
        return (self._times("x", x)[1] + self._q).reshape(np.shape(x))

    def hessian_vector(self, x: Any, v: Any) -> Array:
        """Return Qv, in the shape of x."""
        return self._times("v", v)[1].reshape(np.shape(x))
