"""Matrix completion."""

from __future__ import annotations

import time
from typing import Any, Unpack

import numpy as np

from .._base import checks, frames
from .._base.jit import Array
from .._base.threads import serial_blas
from .._completion.effects import Observations
from .._completion.low_rank import LowRank, require_rank
from .._completion.observed import Pattern
from .._completion.problem import Completion
from .._completion.result import CompletionResult
from .._design.sparse import check_structure
from .._run.result import Result
from .._run.run import Run
from .._run.settings import Settings
from .keywords import RUN, START, StartKeywords, sort, takes, warn

# Sums of squares of numbers beyond this, or below its inverse, are near the ends of float64.
LARGEST = 1e120


@takes(RUN, START)
def solve_matrix_completion(
    M: Any, lam: float, *, effects: float | None = None, **keywords: Unpack[StartKeywords]
) -> CompletionResult:
    """Minimise ½‖observed(X − M)‖² + lam‖X‖_*, where ‖X‖_* is the sum of X's singular values.

    Parameters
    ----------
    M : array, masked array, data frame or sparse matrix, shape (m, n)
        NaN and masked entries are unobserved. In a sparse matrix the stored entries, zeros too,
        are the observed ones.
    lam : float
        The solution is zero from the largest singular value of M, with 0 where unobserved, up.
    effects : float > 0, optional
        Fit ``intercept + row_effects[i] + column_effects[j] + X[i, j]``, and add ``effects/2``
        times the squared norms of both vectors. It shrinks an effect as so many entries of 0 would.
    {keywords}

    Returns
    -------
    CompletionResult
        With X's factors ``U``, ``s`` and ``Vt``, and ``predict(rows, cols)``. The dense ``x`` is
        formed only when it is read.
    """
    started = time.perf_counter()
    run_keywords, start = sort(keywords, RUN, START)
    lam, settings = checks.number("lam", lam), Settings(**run_keywords)
    effects = checked_effects(effects)
    pattern, b, flipped = observations(M, settings.threads)
    with serial_blas():
        X = first_matrix(start["x0"], pattern, flipped)
        data = Observations(pattern, b, effects)
        problem = Completion(X, data, lam, flipped, settings, started + settings.max_time)
        run = Run(problem, settings, started)
        result = run.solve()
    warn(run.complaint())
    assert isinstance(result, CompletionResult)
    return result


def checked_effects(effects: Any) -> float | None:
    """Return the weight of the effects' ridge, or None."""
    if isinstance(effects, bool | np.bool_):
        raise TypeError(
            f"effects must be the weight of their ridge, such as 5.0, or None; got {effects}"
        )
    return None if effects is None else checks.number("effects", effects, positive=True)


def observations(M: Any, threads: int) -> tuple[Pattern, Array, bool]:
    """Return the pattern and values of M, or of Mᵀ if that is the wide one, and which it is."""
    from scipy.sparse import csc_array

    shape, rows, cols, values = _stored(M) if checks.is_sparse(M) else _present(M)
    values = values.astype(np.float64)
    if not np.isfinite(values).all():
        p = np.argmin(np.isfinite(values))
        named = checks.in_column(frames.column_labels(M), cols[p])
        raise ValueError(
            f"M[{rows[p]}, {cols[p]}] is {values[p]}{named}, but observed entries must be finite; "
            "mark an unobserved one with NaN in an array, and leave it out of a sparse matrix"
        )
    largest = np.abs(values).max(initial=0.0)
    if largest and not 1 / LARGEST <= largest <= LARGEST:
        raise ValueError(
            f"M's largest entry has size {largest:.3g}, whose square is near the limits of "
            "float64; rescale M and lam"
        )
    if flipped := shape[0] > shape[1]:
        shape, rows, cols = shape[::-1], cols, rows
    matrix = csc_array((values, (rows, cols)), shape)  # repeated entries add up, as in SciPy
    return Pattern(matrix, threads), matrix.data, flipped


def _shape(shape: tuple[int, ...]) -> tuple[int, int]:
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"M must be a matrix with rows and columns, got shape {shape}")
    remedy = "renumber the rows and columns, leaving out the empty ones"
    if max(shape) >= 2**32:
        raise ValueError(f"M must have under 2**32 rows and columns, got shape {shape}; {remedy}")
    require_rank(shape, 1, remedy)
    return shape


def _require_entries(count: int) -> None:
    checks.require_memory(f"M with {count} observed entries", 200.0 * count, "use fewer of them")


def _stored(M: Any) -> tuple[tuple[int, int], Array, Array, Array]:
    shape = _shape(M.shape)
    check_structure("M", M)
    _require_entries(M.nnz)
    if M.format == "dia":  # whose conversions drop stored zeros
        places = np.arange(1, M.data.size + 1).reshape(M.data.shape)
        entries = type(M)((places, M.offsets), shape).tocoo()
        values = M.data.ravel()[entries.data - 1]
    else:
        entries = M.tocoo()
        if M.dtype.kind != "f":  # repeats add up in M's own type, as in toarray()
            entries = type(entries)((entries.data, (entries.row, entries.col)), shape, copy=True)
            entries.sum_duplicates()
        values = entries.data
    return shape, entries.row, entries.col, checks.real_array("M", values)


def _present(M: Any) -> tuple[tuple[int, int], Array, Array, Array]:
    masked = np.ma.isMaskedArray(M)
    array = checks.real_array("M", M.data if masked else M)
    shape, seen = _shape(array.shape), array == array
    if masked:
        seen &= ~np.ma.getmaskarray(M)
    _require_entries(int(np.count_nonzero(seen)))
    rows, cols = seen.nonzero()
    return shape, rows, cols, array[rows, cols]


def first_matrix(x0: Any, pattern: Pattern, flipped: bool) -> LowRank:
    if x0 is None:
        return LowRank.zero(pattern)
    if isinstance(x0, CompletionResult):
        parts = [checks.finite_array("x0", part) for part in (x0.U * x0.s, x0.Vt)]
    else:
        parts = [checks.finite_array("x0", x0.x if isinstance(x0, Result) else x0)]
    shape = parts[0].shape[:-1] + parts[-1].shape[-1:]
    wanted = pattern.shape[::-1] if flipped else pattern.shape
    if shape != wanted:
        raise ValueError(f"x0 must have the shape of M, {wanted}; got shape {shape}")
    checks.refuse_where("x0", np.abs(parts[0]) > 1e10 * LARGEST, parts[0], "must be on M's scale")
    if flipped:
        parts = [part.T for part in reversed(parts)]
    if len(parts) == 2:
        return LowRank.from_product(pattern, parts[0], parts[1].T)
    return LowRank.from_dense(pattern, parts[0], 0)
