"""Filling the disk cache ahead of time."""

from __future__ import annotations

import itertools

import numpy as np

from .._design.by_columns import to_csc
from .._methods.sweep import extrapolate
from .._regression.block import move_rows
from .._regression.gram import compact
from .._regression.origin import Origin
from .._regression.storage import LARGE_ENTRIES, LARGE_ROWS
from .._regression.strides import Strides
from .._run.settings import Settings
from .inputs import new_model
from .keywords import MODEL, Keywords
from .regression import lambda_max, solve_group_lasso, solve_lasso, solve_logistic


def _paths() -> None:
    origin = Origin(new_model(np.eye(2), np.ones(2), "squared", None, 1, **MODEL)).look(1)
    list(Strides(origin, Settings(), np.full(1, 0.5), np.zeros(1)).follow(np.inf))
    extrapolate(origin.z, origin.z, (3.0, 2.0, 1.0), origin.z)


def precompile() -> None:
    """Compile and cache what the regression solvers need with ``method="auto"``.

    That covers lasso, logistic and group problems, and their paths and batches, on dense arrays of
    either order and precision and on float64 sparse matrices. It takes a few minutes. Run it when
    building an image, or once on each kind of machine in a cluster. Anything else, such as a named
    method, is compiled and cached when first used.
    """
    from scipy.sparse import csc_array, csr_array

    # Whether a solve drops columns depends on its data.
    for drop, dtype in itertools.product((move_rows, compact), "df"):
        drop(np.empty((2, 2), dtype), np.arange(0))
    to_csc(csr_array(np.ones((LARGE_ENTRIES, 2))), 2)
    _paths()
    generator = np.random.default_rng(0)
    large = 2 * LARGE_ROWS, LARGE_ENTRIES // LARGE_ROWS
    # Small and large problems have their own kernels, and so do tall and wide working sets.
    for m, n in ((20, 40), (20, 1000), large, large[::-1]):
        dense = generator.standard_normal((m, n))
        b = generator.standard_normal(m)
        arrays = [dense.astype(t, order=o) for t, o in itertools.product("df", "CF")]  # type: ignore[call-overload]
        for A, intercept in itertools.product([*arrays, csc_array(dense)], (False, True)):
            lam = 0.05 * lambda_max(A, b)
            run: Keywords = {
                "fit_intercept": intercept,
                "tol": 1e-3,
                "progress": False,
                "n_jobs": 2,
            }
            for l2 in (1e3, 0.0):  # a strong ridge makes most columns enter
                run["l2"] = l2
                solve_lasso(A, b, lam, **run)
                solve_group_lasso(A, b, lam, 4, **run)
            for groups in (None, 4):
                solve_logistic(A, b > 0, lam, groups=groups, **run)
            # Row weights need the columns' moments, and a warm start is compared with zero.
            run.update({"sample_weight": 1 + b * b, "x0": np.eye(1, n)[0]})
            solve_lasso(A, b, lam, **run)
            solve_group_lasso(A, b, lam, 4, **run)
