"""The hot loops use the processor's full vectors. Checked in the assembly, on x86 with AVX2."""

import re

import numpy as np
import pytest
from llvmlite import binding
from numba import config, njit

from fbenumba._base import jit, vectors
from fbenumba._design import dense_kernels, rough
from fbenumba._methods import envelope, quasi_newton
from fbenumba._regression import gram_bands
from fbenumba.losses._logistic import LogisticRows, logistic_rows
from fbenumba.penalties._group_l2 import Consecutive, group_shrink
from fbenumba.penalties._l1 import soft_threshold

pytestmark = pytest.mark.skipif(
    not binding.get_host_cpu_features().get("avx2") or config.BOUNDSCHECK or config.DISABLE_JIT,
    reason="needs optimised code for AVX2",
)

v, i, single = np.ones(16), np.arange(2), np.ones(16, np.float32)
M, M32, words = np.ones((8, 16)), np.ones((8, 16), np.float32), np.ones((8, 8), np.uint32)
Q = np.ones((8, 16), np.int16)
DOUBLES, SINGLES = r"vfn?madd\d+pd", r"vfn?madd\d+ps"
LOOPS = {
    "add_rows": (dense_kernels.add_rows, (M32, i, v, 0, v), DOUBLES),
    "dot_rows": (dense_kernels.dot_rows, (M, i, v, v), DOUBLES),
    "survey_rows": (dense_kernels.survey_rows, (M, v, 0, 2, M), DOUBLES),
    "survey_columns": (dense_kernels.survey_columns, (M, v, 0, 2, M), DOUBLES),
    "standardise": (dense_kernels.standardise, (M, i, v, v, v, M32, v), "vcvtpd2ps"),
    "rough add": (rough._add, (words, i, single, single), SINGLES),
    "rough dot": (rough._dot, (words, i, single, single), SINGLES),
    "rounding": (gram_bands._round_band, (M, i, 0, v, v, v, v, Q, single, v, single), "vroundps"),
    "integer Gram": (gram_bands._add_products, (Q, single, 0, 2, M32), "vpmaddwd|vpdpwssd"),
    "combine": (vectors.combine, (v, 1.0, v, 1.0, v), DOUBLES),
    "dot": (vectors.dot, (v, v), DOUBLES),
    "two_loop": (quasi_newton._sweep, (v, 1.0, v, v), DOUBLES),
    "residual": (envelope.residual, (v, v, v, 1.0, v), DOUBLES),
    "soft_threshold": (soft_threshold, (v, 1.0, v, v, 0, v), DOUBLES),
    "group_shrink": (group_shrink, (v, 1.0, Consecutive(i), v, v, 0, v), "vmulpd"),
    "logistic": (LogisticRows.evaluate, (logistic_rows(v, v), v), DOUBLES),
}
DIVIDING = {"soft_threshold", "group_shrink", "logistic"}


@pytest.mark.parametrize("name", LOOPS)
def test_loop(name):
    function, arguments, instruction = LOOPS[name]
    compiled = njit(**jit._FLAGS, **jit._ENTRY)(function.__wrapped__)
    compiled.compile(tuple(map(compiled.typeof_pyval, arguments)))
    (assembly,) = compiled.inspect_asm().values()
    assert re.search(rf"({instruction})\s.*[yz]mm", assembly)
    # Reassociation can move a division into a loop.
    assert name in DIVIDING or not re.search(r"vdivp[sd]", assembly)
