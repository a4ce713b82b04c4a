"""From a frame or any sparse format to an array or CSC, with the memory checked first."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from .._base import checks, frames, order
from .by_columns import to_csc


def as_variables(name: str, frame: Any, *, nan_fill_is_zero: bool = False) -> Any:
    """Do as `as_matrix` does for a frame whose columns are each to get a coefficient."""
    matrix = as_matrix(name, frame, nan_fill_is_zero=nan_fill_is_zero)
    order.check_codes(name, frame)
    return matrix


def as_matrix(name: str, value: Any, *, nan_fill_is_zero: bool = False) -> Any:
    """Return a sparse matrix or a real array. A frame that is mostly sparse stays so.

    `nan_fill_is_zero` reads a frame whose columns are all sparse as scikit-learn does.
    """
    if checks.is_sparse(value):
        return value
    if checks.is_instance(value, "pandas", "DataFrame") and any(map(_is_sparse, value.dtypes)):
        (m, n), columns = value.shape, list(frames.columns(value))
        in_place = [skips_zeros(dtype) for dtype in value.dtypes]
        if nan_fill_is_zero and all(skips_zeros(d) or _skips_gaps(d) for d in value.dtypes):
            in_place = [True] * n
        else:
            for j, column in enumerate(columns):
                refuse_nan_fill(name, j, column)
        entries = sum(
            c.array.npoints if kept else m for c, kept in zip(columns, in_place, strict=True)
        )
        if all(in_place) or 2 * entries < m * n:
            return _sparse_frame(name, value, in_place, entries)
    return checks.real_array(name, value)


def _is_sparse(dtype: Any) -> bool:
    return type(dtype).__name__ == "SparseDtype" and dtype.kind in "fiub"


def skips_zeros(dtype: Any) -> bool:
    """Say whether a column's type is a sparse one of pandas, of real numbers among zeros."""
    return _is_sparse(dtype) and not _skips_gaps(dtype) and dtype.fill_value == 0


def _skips_gaps(dtype: Any) -> bool:
    return _is_sparse(dtype) and sys.modules["pandas"].isna(dtype.fill_value)


def refuse_nan_fill(name: str, j: int | None, column: Any) -> None:
    """Refuse a sparse column of pandas, perhaps column j, if what it leaves out is missing."""
    if _skips_gaps(getattr(column, "dtype", None)) and column.array.npoints < len(column):
        stored = column.array.sp_index.to_int_index().indices
        i = np.count_nonzero(stored == np.arange(stored.size))
        place = f"row {i} of {name}" if j is None else f"{name}[{i}, {j}]"
        raise ValueError(
            f"{place} is nan, since the sparse column {str(column.name)!r} has NaN as its fill "
            f"value; if the entries that are not stored are zeros, pass {name}.fillna(0)"
        )


def _sparse_frame(name: str, frame: Any, in_place: list[bool], entries: int) -> Any:
    from scipy.sparse import csc_array

    kinds = {getattr(dtype, "subtype", dtype) for dtype in frame.dtypes}
    single = np.dtype(np.float32) in kinds and all(
        isinstance(kind, np.dtype) and np.can_cast(kind, np.float32) for kind in kinds
    )
    dtype, index = np.dtype(np.float32 if single else np.float64), _index(entries, frame.shape)
    size = entries * (dtype.itemsize + index.itemsize)
    checks.require_memory(f"converting {name} from a frame", size, "pass a CSC matrix")
    data, rows = np.empty(entries, dtype), np.empty(entries, index)
    starts = np.zeros(len(in_place) + 1, index)
    for j, column in enumerate(frames.columns(frame)):
        if in_place[j]:
            values, places = column.array.sp_values, column.array.sp_index.to_int_index().indices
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
