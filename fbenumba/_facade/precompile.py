"""Filling the disk cache ahead of time."""

from __future__ import annotations

import itertools
import pathlib
from typing import Any

import numpy as np

from .._base.linking import compile_everything
from .._base.threads import GRAIN
from .._core.problem import Host
from .._design import as_design
from .._design.bed_file import BY_VARIANT, MAGIC
from .._design.by_columns import to_csc
from .._design.categories import Categories, code_type
from .._design.storage import Storage
from .._methods.direction import Direction
from .._methods.select import first_order_direction
from .._run.used_columns import product
from ..losses._families import FAMILIES
from ..losses._interfaces import Loss
from .designs import hstack, open_bed
from .regression import lambda_max, solve_glm


def _compile_storage(A: Any) -> None:
    design = as_design(A)
    design.survey(np.ones(design.m), 1)
    design.storage().compile()


def _compile_genotypes() -> None:
    import tempfile

    line = b"1 1 0 1 A G\n"  # of either table
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for suffix, data in {"bed": MAGIC + BY_VARIANT + b"\0", "fam": line, "bim": line}.items():
            pathlib.Path(folder, f"one.{suffix}").write_bytes(data)
        _compile_storage(G := open_bed(pathlib.Path(folder, "one")))
        product(G, 1, None, np.arange(1), np.ones((1, 1)))


def precompile() -> None:
    """Compile and cache what the regression solvers need, for every loss, penalty and method.

    That covers their paths, folds and batches, on every storage that is read in place. An install
    has done it already; run it in a checkout, or where the install could not.
    Anything else, such as a term of `minimize`, is compiled and cached when first used.
    """
    from scipy.sparse import csc_array, csr_array

    compile_everything()
    A = np.random.default_rng(0).standard_normal((20, 3))
    arrays = [abs(A).astype(dtype, order=order) for dtype, order in itertools.product("dfbB", "CF")]  # type: ignore[call-overload]
    for stored in [*arrays, *map(csc_array, arrays[:4:2]), hstack([A, A])]:
        _compile_storage(stored)
    _compile_genotypes()
    for levels in (1, 2**32):
        Categories(np.zeros((1, 1), code_type(levels)), [np.ones(1, int)]).storage().compile()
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
        Loss.of(rows := checked.rows(checked.b, weight)).compile()
        rows.evaluate(np.zeros(len(A) * (checked.K or 1)))  # as the score of a fold does
        for groups in (None, 1):  # and what Python calls for itself
            keywords: Any = {"loss": loss, "groups": groups, "penalty_weight": [0, 1, 1]}
            solve_glm(A, b, lambda_max(A, b, **keywords) / 2, **keywords, progress=False)
