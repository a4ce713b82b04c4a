"""What the fresh processes run, and the clock on one."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

_DATA = """
import numpy as np
rng = np.random.default_rng(0)
A = rng.standard_normal({shape})
b = A[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(len(A))
lam = 0.1 * np.abs(A.T @ b).max()
"""
_UNIT = f"""{_DATA.format(shape=(50, 100))}
from sklearn.linear_model import Lasso
Lasso(lam / len(A), fit_intercept=False).fit(A, b)
"""
_FIRST = f"""{_DATA.format(shape=(200, 1000))}
import fbenumba as fb
assert fb.solve_lasso(A, b, lam).converged
"""
_PATHS = """
from scipy import sparse
mean = np.exp(b / 4)
targets = {
    "squared": b,
    "logistic": b > 0,
    "poisson": rng.poisson(mean),
    "gamma": rng.gamma(2, mean / 2),
    "multitask": b[:, None] + A[:, 5:8],
    "multinomial": np.digitize(b, [-1, 1]),
    "cox": np.column_stack([rng.exponential(1 / mean), rng.random(len(b)) < 0.7]),
}
def paths(A):
    for loss, b in targets.items():
        for groups in None, 5:
            assert fb.glm_path(A, b, loss=loss, groups=groups, n_lams=5).converged.all()
few = A[:, :50].copy()
paths(few)
"""
_OTHERS = """
fb.cross_validate(fb.lasso_path, A, b, fit_intercept=True)
tall = rng.standard_normal((5000, 200))
y = tall[:, :5].sum(axis=1) + rng.standard_normal(5000)
assert fb.solve_logistic(tall, y > 0, 5.0, fit_intercept=True).converged
assert fb.solve_logistic(sparse.csc_array(A * (A > 1)), b > 0, 1.0).converged
"""
SCRIPTS = {
    "first-solve": _FIRST,
    "every-model": _FIRST + _PATHS + _OTHERS,
    "dense-and-sparse": _FIRST + _PATHS + "paths(sparse.csc_array(few * (few > 1)))",
}
# A quick process is timed this often, and a slow one until it has taken this long.
RUNS, ENOUGH_SECONDS = 5, 10.0


class Wait(NamedTuple):
    """A process's seconds, and the kernels that it had to compile."""

    seconds: float
    compiled: list[str]


def _run(script: str, variables: dict[str, str]) -> Wait:
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as home:
        os.chmod(home, 0o555)
        # An empty cache in place of the usual ones, to which the process also writes.
        variables = os.environ | {"NUMBA_CACHE_DIR": cache, "HOME": home} | variables
        started = time.perf_counter()
        subprocess.run([sys.executable, "-c", script], cwd=home, env=variables, check=True)
        seconds = time.perf_counter() - started
        return Wait(seconds, sorted(f.name.partition("-")[0] for f in Path(cache).glob("*/*-*")))


def wait(name: str, variables: dict[str, str], runs: int = RUNS) -> tuple[Wait, float]:
    """The best of some fresh processes, and in turns with them the seconds of scikit-learn's."""
    ours: list[Wait] = []
    units = [_run(_UNIT, {}).seconds]
    while len(ours) < runs and sum(run.seconds for run in ours) < ENOUGH_SECONDS:
        ours.append(_run(SCRIPTS[name], variables))
        units.append(_run(_UNIT, {}).seconds)
    return min(ours), min(units)


def without_shipped_kernels() -> dict[str, str]:
    """Naming the processor, even this very one, leaves everything to the compiler."""
    from llvmlite import binding

    return {"NUMBA_CPU_NAME": binding.get_host_cpu_name()}
