"""From a frame or any sparse format to an array or CSC, with the memory checked first."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks, frames
from .by_columns import to_csc


def as_matrix(name: str, value: Any) -> Any:
    """Return a sparse matrix or a real array. A frame that is mostly sparse stays so."""
    if checks.is_sparse(value):
        return value
    if checks.is_instance(value, "pandas", "DataFrame") and any(map(_skips_zeros, value.dtypes)):
        (m, n), columns = value.shape, list(frames.columns(value))
        stored = [column.array.npoints for column in columns if _skips_zeros(column.dtype)]
        entries = sum(stored) + m * (n - len(stored))
        if len(stored) == n or 2 * entries < m * n:
            return _sparse_frame(name, value, columns, entries)
    return checks.real_array(name, value)


def _skips_zeros(dtype: Any) -> bool:
    if type(dtype).__name__ != "SparseDtype" or dtype.kind not in "fiub":
        return False
    return isinstance(dtype.fill_value, int | float | np.generic) and dtype.fill_value == 0


def _sparse_frame(name: str, frame: Any, columns: list[Any], entries: int) -> Any:
    from scipy.sparse import csc_array

    kinds = {getattr(dtype, "subtype", dtype) for dtype in frame.dtypes}
    single = np.dtype(np.float32) in kinds and all(
        isinstance(kind, np.dtype) and np.can_cast(kind, np.float32) for kind in kinds
    )
    dtype, index = np.dtype(np.float32 if single else np.float64), _index(entries, frame.shape)
    size = entries * (dtype.itemsize + index.itemsize)
    checks.require_memory(f"converting {name} from a frame", size, "pass a CSC matrix")
    data, rows = np.empty(entries, dtype), np.empty(entries, index)
    starts = np.zeros(len(columns) + 1, index)
    for j, column in enumerate(columns):
        if _skips_zeros(column.dtype):
            values, places = column.array.sp_values, column.array.sp_index.indices
        else:
            values = frames.numeric_column(name, str(column.name), column)
            places = np.flatnonzero(values)
            values = values[places]
        starts[j + 1] = starts[j] + places.size
        part = slice(starts[j], starts[j + 1])
        data[part], rows[part] = values, places
    return csc_array((data[: starts[-1]], rows[: starts[-1]], starts), shape=frame.shape)


def _index(entries: int, shape: tuple[int, ...]) -> Any:
    return np.dtype(np.int32 if max(entries, *shape) < 2**31 else np.int64)


def require_copies(name: str, A: Any, copies: float) -> None:
    """Refuse a sparse matrix unless there is room for some copies of it, compressed."""
    index = A.indices.dtype if hasattr(A, "indices") else _index(A.nnz, A.shape)
    if A.format == "coo":
        index = A.row.dtype
    size = copies * A.nnz * (max(A.dtype.itemsize, 4) + index.itemsize)
    what = f"converting {name} from {A.format.upper()} of {A.dtype}"
    checks.require_memory(what, size, "store it as CSC of floats, with sorted, distinct entries")


def summed(A: Any, *, copy: bool) -> Any:
    """Return a CSC matrix with sorted entries, where repeated ones add up as in ``toarray``."""
    # A fresh object drops any stale claim to be in canonical format.
    tidy = type(A)((A.data, A.indices, A.indptr), A.shape, copy=copy)
    tidy.sum_duplicates()
    return tidy


def float_csc(name: str, A: Any, threads: int = 1) -> Any:
    """Return a checked sparse matrix as CSC of float32 or float64; as it is, if it is that."""
    floats = A.dtype in (np.float32, np.float64)
    if floats and A.format == "csc":
        return A
    # SciPy takes the other formats through an intermediate one.
    copies = 1 if A.format in ("csr", "csc", "coo") else 3
    require_copies(name, A, copies + (not floats))
    if floats:
        return to_csc(A, threads)
    # Repeats add up in A's own type, so True and True make 1.
    A = summed(A.tocsc(copy=True), copy=False)
    return type(A)((A.data.astype(np.float64), A.indices, A.indptr), A.shape)
