"""The hot loops use the processor's full vectors. Checked in the assembly, on x86 with AVX2."""

import re

import numpy as np
import pytest
from llvmlite import binding
from numba import config, njit

from fbenumba._base import jit, vectors
from fbenumba._core.curvature import gather
from fbenumba._design import dense_kernels
from fbenumba._methods import cholesky, envelope, quasi_newton
from fbenumba.losses._logistic import LogisticRows, logistic_rows
from fbenumba.losses._poisson import PoissonRows, poisson_rows
from fbenumba.losses._tweedie import TweedieRows
from fbenumba.penalties._group_l2 import GroupNorm, group_shrink
from fbenumba.penalties._l1 import soft_threshold

pytestmark = pytest.mark.skipif(
    not binding.get_host_cpu_features().get("avx2") or config.BOUNDSCHECK or config.DISABLE_JIT,
    reason="needs optimised code for AVX2",
)

v, i, M, M32 = np.ones(16), np.arange(2), np.ones((8, 16)), np.ones((8, 16), np.float32)
DOUBLES = r"vfn?m(add|sub)\d+pd"
TWEEDIE = TweedieRows(v, v, v, v, 0.5, 0.5, v, v)
LOOPS = {
    "add_rows": (dense_kernels.add_rows, (M32, i, v, 0, v), DOUBLES),
    "dot_rows": (dense_kernels.dot_rows, (M, i, v, v), DOUBLES),
    "dot_many": (dense_kernels.dot_many, (M, i, M, 0, M, 0), DOUBLES),
    "add_many": (dense_kernels.add_many, (M, i, 0, M, 0, M, 0, 16), DOUBLES),
    "survey_rows": (dense_kernels.survey_rows, (M, v, 0, 2, M), DOUBLES),
    "survey_columns": (dense_kernels.survey_columns, (M, v, 0, 2, M), DOUBLES),
    "gather": (gather._shifted, (v, 0.0, 1.0, M32[0]), "vcvtpd2ps"),
    "rotation": (cholesky._leave, (M, i, i, 2, 0), DOUBLES),
    "combine": (vectors.combine, (v, 1.0, v, 1.0, v), DOUBLES),
    "dot": (vectors.dot, (v, v), DOUBLES),
    "two_loop": (quasi_newton._add_and_dot, (v, 1.0, v, v), DOUBLES),
    "residual": (envelope.residual, (v, v, v, 1.0, v), DOUBLES),
    "soft_threshold": (soft_threshold, (v, 1.0, v, v, v, v, v), DOUBLES),
    "group_shrink": (
        group_shrink,
        (v, 1.0, GroupNorm(None, i, v, v, v, 0), v, v, v, 0, v),
        "vmulpd",
    ),
    "logistic": (LogisticRows.evaluate, (logistic_rows(v, v), v), DOUBLES),
    "logistic dual": (LogisticRows.dual_excess, (logistic_rows(v, v), v, v, 1.0), DOUBLES),
    "poisson": (PoissonRows.evaluate, (poisson_rows(v, v), v), DOUBLES),
    "poisson dual": (PoissonRows.dual_excess, (poisson_rows(v, v), v, v, 1.0), DOUBLES),
    "tweedie": (TweedieRows.evaluate, (TWEEDIE, v), DOUBLES),
    "tweedie dual": (TweedieRows.dual_excess, (TWEEDIE, v, v, 1.0), DOUBLES),
}
DIVIDING = {"soft_threshold", "group_shrink", "logistic", "logistic dual", "poisson dual"}
DIVIDING |= {"tweedie", "tweedie dual"}


@pytest.mark.parametrize("name", LOOPS)
def test_loop(name):
    function, arguments, instruction = LOOPS[name]
    compiled = njit(**jit._FLAGS, **jit._ENTRY)(function.__wrapped__)
    compiled.compile(tuple(map(compiled.typeof_pyval, arguments)))
    (assembly,) = compiled.inspect_asm().values()
    assert re.search(rf"({instruction})\s.*[yz]mm", assembly)
    # Reassociation can move a division into a loop.
    assert name in DIVIDING or not re.search(r"vdivp[sd]", assembly)
