"""A[:, cols] @ X for new data in any storage. The other columns are neither read nor checked."""

from __future__ import annotations

import collections
import functools
import itertools
from typing import Any, NoReturn

import numpy as np

from .._base import checks, frames
from .._base.jit import Array
from .._base.threads import default_threads
from .._design.convert import refuse_nan_fill, skips_zeros
from .._design.design import CHUNK
from .._design.genotypes import Genotypes
from .._design.packed import Packed
from .._design.sparse import check_structure
from .._design.variants import Variants
from .._design.view import View
from .cohort import Match, matched


def product(
    A: Any, n: int, names: list[Any] | None, cols: Array, X: Array, variants: Variants | None = None
) -> Array:
    """Return A[:, cols] @ X, for ascending `cols` of a model with n columns and these names."""
    if isinstance(A, View):
        if names is None or A._names is None:
            _check_shape(A.shape, n)
        return product_of_parts(A, matched(A, names, cols, variants), X)
    if frames.is_frame(A):
        return _of_frame(used_of_frame(A, n, names, cols), X, _zeros(A.shape[0], X))
    operator = checks.is_instance(A, "scipy.sparse.linalg", "LinearOperator")
    chunked = checks.is_instance(A, "dask.array", "Array")
    if not (operator or chunked or checks.is_sparse(A) or isinstance(A, np.ndarray)):
        A = checks.real_array("A", A)
    _check_shape(A.shape, n)
    return (_of_operator if operator else _of_chunks if chunked else _of_matrix)(A, cols, X)


def _check_shape(shape: tuple[int, ...], n: int) -> None:
    if np.isnan(shape).any():
        raise ValueError("A has chunks of unknown size; call A.compute_chunk_sizes() first")
    if len(shape) != 2:
        raise ValueError(
            f"A must have two dimensions, got shape {shape}; for a single row use A.reshape(1, -1)"
        )
    if shape[1] != n:
        raise ValueError(
            f"A has {shape[1]} columns, but the model was fitted on {n}; give the same columns, "
            "in the same order"
        )


def _zeros(m: int, X: Array) -> Array:
    what = f"predicting {X.shape[1]} values for each of {m} rows"
    checks.require_memory(what, 24.0 * m * X.shape[1], "predict fewer rows or lams at once")
    return np.zeros((m, X.shape[1]))


def _refuse(place: str, value: float) -> NoReturn:
    raise ValueError(f"{place} is {value}, but a column that the model uses {checks.FINITE}")


def used_of_frame(A: Any, n: int, names: list[Any] | None, cols: Array) -> Any:
    """Return the used columns of a frame. Names match as text, which is all that some keep."""
    fitted = list(map(str, names or ()))
    if names is None or fitted == frames.column_names(A):
        _check_shape(A.shape, n)
        return frames.columns_at(A, cols.tolist())
    uses, wanted = collections.Counter(fitted), [fitted[j] for j in cols]
    if repeated := [name for name in wanted if uses[name] > 1]:
        raise ValueError(
            f"the model has several columns named {repeated[0]!r}, so A cannot be matched by "
            "name; give it exactly the columns of the fit, in their order"
        )
    return frames.pick_columns("A", A, wanted)


def product_of_parts(A: View, match: Match, X: Array) -> Array:
    """Multiply each part by the rows of X whose columns it holds."""
    out, left, order = _zeros(A.shape[0], X), 0, np.argsort(match.places)
    for part in A._parts:
        width = part.shape[1]
        own = order[slice(*np.searchsorted(match.places[order], [left, left + width]))]
        some = Match(match.places[own] - left, match.swapped[own], match.means[own])
        left += width
        if own.size and isinstance(part, Genotypes):
            out += _of_genotypes(part, some, X[own])
        elif own.size:
            out += product(part, width, None, some.places, X[own])
    return out


def _of_genotypes(A: Genotypes, match: Match, X: Array) -> Array:
    """Count the model's own allele, and take a missing call as the mean from the fit."""
    design, every = Packed(A[:, match.places], match.swapped, match.means), np.arange(len(X))
    if X.shape[1] != 1:
        return design.matmat(every, X.T, default_threads()).T
    z = np.empty(design.m)
    design.operator().matvec(every, np.array(X[:, 0]), z)  # which gives equal rows equal sums
    return z[:, None]


def _of_frame(A: Any, X: Array, out: Array) -> Array:
    names, columns = frames.column_names(A) or [], list(frames.columns(A))

    def checked(t: int, values: Array, rows: Any) -> Array:
        if not (finite := np.isfinite(values)).all():
            _refuse(
                f"row {rows[finite.argmin()]} of column {names[t]!r} of A", values[finite.argmin()]
            )
        return values

    dense = []
    for t, column in enumerate(columns):
        refuse_nan_fill("A", None, column)
        if skips_zeros(getattr(column, "dtype", None)):
            rows = column.array.sp_index.to_int_index().indices
            out[rows] += np.outer(checked(t, column.array.sp_values, rows), X[t])
        else:
            dense.append(t)
    step = max(CHUNK // max(len(out), 1), 8)
    for first in range(0, len(dense), step):
        part = dense[first : first + step]
        block = np.empty((len(part), len(out)))
        for row, t in zip(block, part, strict=True):
            row[:] = checked(t, frames.numeric_column("A", names[t], columns[t]), range(len(out)))
        out += _times(block.T, X[part])
    return out


def _times(block: Array, X: Array) -> Array:
    """Return block @ X. For one vector, equal rows get equal sums, which BLAS does not promise."""
    if X.shape[1] != 1:
        return block @ X
    return np.multiply(block, X.T, order="C").sum(axis=1, keepdims=True)


def _of_matrix(A: Any, cols: Array, X: Array, top: int = 0, left: int = 0) -> Array:
    """Multiply an array or a sparse matrix, whose first entry is the user's A[top, left]."""
    out = _zeros(A.shape[0], X)
    if checks.is_sparse(A):
        check_structure("A", A)
        used = (A if A.format == "csr" else A.tocsc())[:, cols]
        if not np.isfinite(checks.real_array("A", used.data)).all():
            used = used.tocoo()
            p = np.isfinite(used.data).argmin()
            _refuse(f"A[{top + used.row[p]}, {left + cols[used.col[p]]}]", used.data[p])
        if used.dtype.kind != "f":
            used.sum_duplicates()  # in its own type, as toarray does
        out += used @ X
        return out
    step = max(CHUNK // max(cols.size, 1), 1)
    for first in range(0, len(out), step):
        block = checks.real_array("A", A[first : first + step, cols]).astype(np.float64, copy=False)
        if not (finite := np.isfinite(block)).all():
            i, t = np.unravel_index(finite.argmin(), block.shape)
            _refuse(f"A[{top + first + i}, {left + cols[t]}]", block[i, t])
        out[first : first + step] = _times(block, X)
    return out


def _of_chunks(A: Any, cols: Array, X: Array) -> Array:
    """Multiply each chunk of a Dask array where it lies, unless it has none of the columns."""
    import dask

    out, chunks = _zeros(A.shape[0], X), A.to_delayed()
    tasks: dict[int, Any] = {}
    tops, lefts = (np.cumsum([0, *sizes]).tolist() for sizes in A.chunks)
    for j, (first, last) in enumerate(itertools.pairwise(np.searchsorted(cols, lefts))):
        strip = {"cols": cols[first:last] - lefts[j], "X": X[first:last], "left": lefts[j]}
        for i in range(len(chunks) if first < last else 0):
            # Inside a partial, the arguments are safe from Dask's search for keys.
            call = dask.delayed(functools.partial(_of_matrix, top=tops[i], **strip), pure=False)
            tasks[i] = tasks[i] + call(chunks[i, j]) if i in tasks else call(chunks[i, j])
    for i, rows in zip(tasks, dask.compute(*tasks.values()), strict=True):
        out[tops[i] : tops[i + 1]] = rows
    return out


def _of_operator(A: Any, cols: Array, X: Array) -> Array:
    out = _zeros(A.shape[0], X)
    for k in np.flatnonzero(X.any(axis=0)):
        x = np.zeros(A.shape[1])
        x[cols] = X[:, k]
        out[:, k] = checks.finite_array("A.matvec(x)", A.matvec(x)).ravel()
    return out
