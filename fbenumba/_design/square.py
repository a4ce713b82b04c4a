"""Square matrices that define a term: a quadratic's Q and a transform's W."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks, frames
from .._base.jit import Array
from .convert import as_matrix, float_csc, require_copies
from .sparse import check_structure


def square_matrix(name: str, M: Any) -> Any:
    """Return a finite float64 copy of a dense or sparse matrix, or a LinearOperator as it is."""
    if frames.is_frame(M):
        M = as_matrix(name, M)
    if checks.is_sparse(M) or checks.is_instance(M, "scipy.sparse.linalg", "LinearOperator"):
        if M.dtype is not None and M.dtype.kind not in "fiub":
            raise TypeError(f"{name} must hold real numbers, got dtype {M.dtype}; convert it")
    else:
        M = checks.finite_array(name, M)
    if len(M.shape) != 2 or M.shape[0] != M.shape[1] or not M.shape[0]:
        raise ValueError(f"{name} must be a square matrix, got shape {M.shape}")
    if checks.is_sparse(M):
        check_structure(name, M)
        M = float_csc(name, M)
        require_copies(name, M, 8 / M.dtype.itemsize)
        M = M.astype(np.float64)
        checks.refuse_where(f"{name}.data", ~np.isfinite(M.data), M.data, checks.FINITE)
    return M


def probes(n: int) -> Array:
    """Return two fixed random unit vectors, on which to test an identity between matrices."""
    V = np.random.default_rng(0).standard_normal((2, n))
    return V / np.linalg.norm(V, axis=1, keepdims=True)
