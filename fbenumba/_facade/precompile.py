"""Filling the disk cache ahead of time."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._base.linking import compile_everything
from .._base.threads import GRAIN
from .._core.problem import Host
from .._design import as_design
from .._design.by_columns import to_csc
from .._design.categories import Categories, code_type
from .._design.stacked import Stacked
from .._design.storage import Storage
from .._methods.direction import Direction
from .._methods.select import first_order_direction
from ..losses._families import FAMILIES
from ..losses._interfaces import Loss
from .regression import lambda_max, solve_glm


def precompile() -> None:
    """Compile and cache what the regression solvers need, for every loss, penalty and method.

    That covers their paths, folds and batches, on dense arrays of either order and precision, on
    sparse matrices and on categories. An install has done it already; run it in a checkout, or
    where the install could not. Anything else, such as a term of `minimize`, is compiled and
    cached when first used.
    """
    from scipy.sparse import csc_array, csr_array

    compile_everything()
    A = np.random.default_rng(0).standard_normal((20, 3))
    arrays = [A.astype(dtype, order=order) for dtype, order in itertools.product("df", "CF")]  # type: ignore[call-overload]
    for stored in [*arrays, *map(csc_array, arrays[::2])]:
        design = as_design(stored)
        design.survey(A[:, 0].copy(), 1)
        design.storage().compile()
    for levels in (1, 2**32):
        Categories(np.zeros((1, 1), code_type(levels)), [np.ones(1, int)]).storage().compile()
    Stacked([design]).storage().compile()
    to_csc(csr_array(np.ones((2 * GRAIN, 2))), 2)
    Host.compile_relays()
    Storage.compile_relays()
    for method in ("lbfgs", "bfgs", "fbs"):
        Direction.of(first_order_direction(method, 1, 1)).compile(
            "propose", "learn", "forget", *["steer"] * (method != "fbs")
        )
    for loss, family in FAMILIES.items():
        b, weight = family.example(A.mean(axis=1)), np.ones(len(A))
        checked = family(b, weight)
        Loss.of(checked.rows(checked.b, weight)).compile()
        for groups in (None, 1):  # and what Python calls for itself
            keywords: Any = {"loss": loss, "groups": groups, "penalty_weight": [0, 1, 1]}
            solve_glm(A, b, lambda_max(A, b, **keywords) / 2, **keywords, progress=False)
