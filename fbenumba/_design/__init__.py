"""Matrices, by storage: each file gives the passes over A and an operator for the loops."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import checks, frames
from .._base.nesting import outer
from .convert import as_variables
from .dask_array import Chunked
from .dense import IN_PLACE, dense_design
from .design import Design
from .encoding import categorical_places, checked_categorical, encoded, encoded_stack, warn_of_ids
from .genotypes import Genotypes
from .linear_operator import MatrixFree
from .packed import Packed
from .side_by_side import SideBySide
from .sparse import Sparse
from .stacked import Stacked
from .view import View


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"A must have two dimensions, got shape {shape}; "
            "for a single column use A.reshape(-1, 1)"
        )
    if 0 in shape:
        raise ValueError(f"A must have at least one row and one column, got shape {shape}")
    if (size := 80.0 * sum(shape)) > 2**26:  # false for a Dask array's unknown shape too
        what = f"A of shape {shape}, for its vectors alone,"
        checks.require_memory(what, size, "drop its empty rows and columns")


def _check_real(A: Any) -> None:
    _check_shape(A.shape)
    if A.dtype is not None and A.dtype.kind not in "fiub":
        raise TypeError(f"A must hold real numbers, got dtype {A.dtype}; convert it")


def as_design(A: Any, threads: int = 1) -> Design:
    """Wrap the user's matrix. Its entries are checked later, by the first pass over them."""
    if isinstance(A, Design):
        return A
    loop = outer.get()
    return loop.shared.convert(A, _wrap) if loop else _wrap(A, threads)


def _of_view(A: View, threads: int) -> Design:
    _check_shape(A.shape)
    design: Any
    if isinstance(A, SideBySide):
        parts = [_wrap(part, threads) for part in A._parts]
        for part, left in zip(parts, A._starts, strict=False):
            part.corner = 0, left
        design = Stacked(parts)
    else:
        assert isinstance(A, Genotypes)
        design = Packed(A)
    design.A, design.names, design.variants = A, A._names, A._scored()
    return design


def with_categories(A: Any, categorical: Any, threads: int = 1) -> Design:
    """Do as `as_design` does, but hold the columns that `categorical` takes as codes."""
    if categorical is None:
        return as_design(A, threads)
    categorical, loop = checked_categorical(categorical), outer.get()

    def encode(table: Any) -> Design:
        if not (places := categorical_places(table, categorical)):
            return as_design(table, threads)
        _check_shape(table.shape)
        design = (encoded_stack if isinstance(table, SideBySide) else encoded)(table, places, _wrap)
        if categorical == "auto":
            warn_of_ids(design)
        return design

    return loop.shared.convert(A, encode, categorical) if loop else encode(A)


def _wrap(A: Any, threads: int = 1) -> Design:
    names = None
    if type(A) is not np.ndarray:
        if isinstance(A, View):
            return _of_view(A, threads)
        if checks.is_instance(A, "scipy.sparse.linalg", "LinearOperator"):
            _check_real(A)
            return MatrixFree(A)
        if checks.is_instance(A, "dask.array", "Array"):
            _check_real(A)
            return Chunked(A, as_design)
        if (names := frames.column_labels(A)) is not None:
            _check_shape(A.shape)
            A = as_variables("A", A)
    design: Design
    if checks.is_sparse(A):
        _check_real(A)
        design = Sparse(A, threads)
    else:
        A = checks.real_array("A", A)
        _check_shape(A.shape)
        if A.dtype not in IN_PLACE or not A.flags.aligned:
            dtype = np.dtype(np.float32 if np.can_cast(A.dtype, np.float32) else np.float64)
            remedy = "store A as float32, float64 or int8, which are read in place"
            checks.require_memory(f"converting A from {A.dtype}", A.size * dtype.itemsize, remedy)
            A = A.astype(dtype)
        design = dense_design(A)
    design.names = names
    return design
