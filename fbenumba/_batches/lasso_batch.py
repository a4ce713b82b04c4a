"""The lasso for many targets on one design."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from .._base import checks, frames, order
from .._base.jit import Array
from .._design import with_categories
from .._design.convert import as_matrix, require_copies
from .._design.design import CHUNK
from .._design.sparse import check_structure
from .._facade.inputs import new_model, new_start, own_threads, with_shrinkage
from .._facade.keywords import FIT, MODEL, RUN, Keywords, sort, takes, warn
from .._regression.engine import shortfalls
from .._regression.model import Model, Start
from .._run.progress import Progress
from .._run.settings import Settings
from .._selection.path import Path
from .lanes import Lanes


class _Targets:
    """The columns of B, checked now and converted a few at a time."""

    def __init__(self, B: Any, m: int) -> None:
        labels = frames.column_labels(B)
        if checks.is_sparse(B := as_matrix("B", B)):
            check_structure("B", B)
            require_copies("B", B, B.format != "csc")
        if B.ndim != 2 or B.shape[0] != m or not B.shape[1]:
            raise ValueError(
                f"B must have one row per row of A and one column per target, so shape ({m}, k); "
                f"got shape {B.shape}"
            )
        self._B, self.size = B.tocsc() if checks.is_sparse(B) else B, B.shape[1]
        step = max(CHUNK // (8 * m), 1)
        for first in range(0, self.size, step):
            rows = self.rows(slice(first, first + step))
            largest = np.abs(rows).max(axis=1)
            bad = ~(largest <= 1e140) | ((largest > 0) & (largest < 1e-140))
            if bad.any():
                j = int(np.argmax(bad))
                i = int(np.argmax(np.abs(rows[j])))  # a NaN counts as the largest
                far = "is too far from 1 to square; rescale it"
                rule = far if np.isfinite(rows[j, i]) else checks.FINITE
                named = checks.in_column(labels, first + j)
                raise ValueError(f"B[{i}, {first + j}] is {rows[j, i]}{named}, but B {rule}")

    def rows(self, part: slice) -> Array:
        """Return some targets as the rows of a new float64 array."""
        B = self._B[:, part]
        B = checks.real_array("B", B.toarray()) if checks.is_sparse(B) else B
        return np.array(B.T, np.float64, order="C")


def _starts(x0: Any, k: int, model: Model) -> Callable[[int], Start | None]:
    """Check a warm start for all the targets, or one for each, and return a way to get them."""
    if checks.is_sparse(x0):
        check_structure("x0", x0)
        x0 = x0.tocsr()
    elif isinstance(x0, np.ndarray | list | tuple) or hasattr(x0, "__array__"):
        x0 = checks.real_array("x0", x0)
    shape = x0.x.shape if isinstance(x0, Path) else getattr(x0, "shape", ())
    if len(shape) != 2:
        start = new_start(x0, model)
        return lambda i: start
    if shape != (k, n := model.design.shape[1]):
        raise ValueError(f"x0 must have one row per target, so shape ({k}, {n}); got shape {shape}")

    def start_of(i: int) -> Start | None:
        try:
            return new_start(x0[[i]].toarray()[0] if checks.is_sparse(x0) else x0[i], model)
        except ValueError as error:
            raise ValueError(f"in the start of target {i}, {error}") from None

    for i in range(k):
        start_of(i)
    return start_of


@takes(MODEL, RUN, FIT)
def solve_lasso_batch(A: Any, B: Any, lam: Any, **keywords: Unpack[Keywords]) -> Path:
    """Solve the lasso for each column of B, sharing the work on A.

    `max_iter` limits each target. `max_time`, and a callback's True, hold for the whole batch:
    the targets that remain come back with a true gap and that status. `x0` may also be one start
    for each target: an earlier batch, or an array with a row for each.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    B : array, sparse matrix or data frame, shape (m, k)
    lam : float, or array of shape (k,)
    {keywords}

    Returns
    -------
    Path
        ``path[i]`` is the `Result` for ``B[:, i]``, and ``path.x`` has one row per target.
    """
    started = time.perf_counter()
    model_keywords, run_keywords, fit = sort(keywords, MODEL, RUN, FIT)
    settings, design = Settings(**run_keywords), with_categories(A, model_keywords["categorical"])
    model_keywords["categorical"] = None  # the design has them now
    m, n = design.shape
    model = new_model(design, np.zeros(m), "squared", None, 1, (A, "B", B), **model_keywords)
    model, targets = with_shrinkage(model, fit, settings), _Targets(B, m)
    order.check_columns("B", B, lam=lam)
    lam = checks.number("lam", lam) if np.isscalar(lam) else lam
    lams = checks.weights("lam", lam, targets.size, "column of B")
    start_of = _starts(fit["x0"], targets.size, model)
    with own_threads(design), Progress(settings.progress, "batch", "target", targets.size) as bar:
        solved = Lanes(model, targets.rows, lams, start_of, settings, started).solve(bar)
    warn(shortfalls(solved, settings, "target {}".format, "targets"))
    return Path(lams, solved, n, model.fitted)
