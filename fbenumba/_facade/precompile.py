"""Filling the disk cache ahead of time."""

from __future__ import annotations

import itertools

import numpy as np

from .._base.threads import GRAIN
from .._design import as_design
from .._design.by_columns import to_csc
from .._regression import costs
from .._regression.block import close_up
from .._regression.gram_matrix import compact
from .keywords import GLMKeywords
from .regression import lambda_max, solve_glm


def precompile() -> None:
    """Compile and cache what the regression solvers need with ``method="auto"``.

    That covers lasso, logistic and group problems, and their paths and batches, on dense arrays of
    either order and precision and on float64 sparse matrices. It takes a few minutes. Run it when
    building an image, or once on each kind of machine in a cluster. Anything else, such as a named
    method, is compiled and cached when first used.
    """
    from scipy.sparse import csc_array, csr_array

    compact(np.empty((2, 2)), np.arange(0))  # whether a solve drops columns depends on its data
    for dtype in "df":
        as_design(np.ones((2, 2), dtype, order="F")).rmatmat(np.ones((2, 2)), 1)
        close_up(np.empty((2, 2), dtype), np.arange(0))
    to_csc(csr_array(np.ones((2 * GRAIN, 2))), 2)
    generator = np.random.default_rng(0)
    # Small and large problems have their own kernels, and so do tall and wide working sets.
    large = 2 * costs.SPARSE_FROM, costs.SINGLE_FROM // costs.SPARSE_FROM
    for m, n in ((20, 40), (20, 1000), large, large[::-1]):
        dense = generator.standard_normal((m, n))
        dense[:, ::2] *= generator.random((m, n // 2)) < costs.SPARSE_SHARE / 2
        b = generator.standard_normal(m)
        arrays = [dense.astype(t, order=o) for t, o in itertools.product("df", "CF")]  # type: ignore[call-overload]
        models = itertools.product(("squared", "logistic"), (None, 4), (0.0, 1e3))
        for A, (loss, groups, l2) in itertools.product([*arrays, csc_array(dense)], models):
            run: GLMKeywords = {"tol": 1e-3, "progress": False, "n_jobs": 2, "l2": l2}
            if l2:  # a strong ridge makes most columns enter
                run |= {
                    "fit_intercept": True,
                    "sample_weight": 1.0 * (b > -1),
                    "x0": np.eye(1, n)[0],
                }
            solve_glm(A, b > 0, 0.05 * lambda_max(A, b > 0), loss=loss, groups=groups, **run)
