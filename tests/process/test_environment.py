"""Caches, processes, threads and signals."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError
from threadpoolctl import threadpool_info

import fbenumba as fb
from fbenumba._base import jit, threads
from fbenumba._base.numba_internals import pipelines
from fbenumba._methods.select import Loop
from fbenumba._run import run

from ..regression.test_large import large

PACKAGE = Path(fb.__file__).parent
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals and resource limits")

# lambda_max needs just two small kernels. The script prints how many it had to compile.
SCRIPT = """
import numpy as np, fbenumba as fb
from fbenumba._design.dense_kernels import survey_columns
from fbenumba.losses._least_squares import SquaredRows
assert fb.lambda_max(np.arange(6.0).reshape(3, 2), np.ones(3)) == 9
print(sum(len(k.stats.cache_misses) for k in (survey_columns, SquaredRows.evaluate)))
"""


def start(script=SCRIPT, root=PACKAGE.parent, stderr=subprocess.PIPE, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR" or not variables}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-c", script]
    return subprocess.Popen(
        command, cwd=root, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
    )


def finish(process):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0 and not err, err
    return out.strip()


def test_cold_starts_together_then_a_damaged_cache(tmp_path):
    for process in [start(NUMBA_CACHE_DIR=tmp_path) for _ in range(8)]:
        finish(process)
    assert finish(start(NUMBA_CACHE_DIR=tmp_path)) == "0"
    cut, flipped = tmp_path.glob("*/*")
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes().replace(b"ELF", b"FLE") + b"!")
    assert finish(start(NUMBA_CACHE_DIR=tmp_path)) == "2"
    assert finish(start(NUMBA_CACHE_DIR=tmp_path)) == "0"


def test_unwritable_folders_and_edits_to_a_callee(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "fbenumba", ignore=lambda *_: ["__pycache__"])
    (copy / "__pycache__").touch()  # a file in the way stops even root
    assert finish(start(root=tmp_path, XDG_CACHE_HOME=copy / "__pycache__")) == "2"
    second_choice = {"root": tmp_path, "XDG_CACHE_HOME": tmp_path / "home"}
    assert [finish(start(**second_choice)) for _ in range(2)] == ["2", "0"]
    with (copy / "_base" / "vectors.py").open("a") as source:
        source.write("# edited\n")
    assert finish(start(**second_choice)) == "2"


@posix
def test_a_first_compile_tells_a_terminal(tmp_path):
    screen, terminal = os.openpty()
    finish(start(stderr=terminal, NUMBA_CACHE_DIR=tmp_path))
    assert os.read(screen, 1000).count(b"compiling") == 1
    os.close(screen)
    os.close(terminal)


def test_the_standard_pipeline_is_a_working_fallback(monkeypatch):
    assert bool(pipelines.options(callable_from_python=True, inlined=False)) == pipelines.TRIED
    monkeypatch.setattr(pipelines, "TRIED", False)
    for name in ("_ENTRY", "_INNER"):
        monkeypatch.setattr(jit, name, pipelines.options(callable_from_python=True, inlined=True))
    monkeypatch.setattr(jit.cache, "attach", lambda dispatcher: None)
    double = jit.generic(lambda x: 2 * x)
    assert jit.kernel(lambda x: double(x) + 1)(3.0) == 7.0


def test_a_kernel_cannot_allocate():
    with pytest.raises((TypingError, RuntimeError), match="NRT"):
        jit.kernel(lambda n: np.empty(n).size)(3)


def test_import_is_light():
    heavy = "sklearn pandas matplotlib dask tqdm sqlite3 scipy.sparse scipy.linalg".split()
    assert finish(start(f"import sys, fbenumba; print(set({heavy}) & set(sys.modules))")) == "set()"


def objective(n_jobs):
    return large().at(0.1).solve(n_jobs=n_jobs).objective


def test_many_threads_agree_and_leave_blas_as_found():
    expected = objective(2)
    before = [library["num_threads"] for library in threadpool_info()]
    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(objective, [2] * 12)) == [expected] * 12
    assert [library["num_threads"] for library in threadpool_info()] == before


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_fork_after_a_solve():
    expected = objective(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(objective, [2]).get(120) == expected


def test_thread_variables_are_respected(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1,4")
    assert threads.default_threads() == 1


@posix
def test_ctrl_c_interrupts_a_loop_between_slices(monkeypatch):
    case, slices, original = large().at(1e-6), [], Loop.run
    monkeypatch.setattr(run, "SLICE_SECONDS", 1e-3)

    def counted(loop, until):
        slices.append(until)
        if len(slices) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return original(loop, until)

    monkeypatch.setattr(Loop, "run", counted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    with pytest.raises(KeyboardInterrupt):
        case.solve(np.ascontiguousarray, method="fbs", tol=0.0, max_iter=10_000)
    signal.signal(signal.SIGINT, previous)
    assert slices[-1] < 1000 and case.at(0.5).solve().converged


@posix
def test_limits_are_refusals_under_a_memory_cap():
    script = """
import resource, numpy as np, fbenumba as fb
from scipy import sparse
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
wide = sparse.eye_array(5, 16_000, format="csc")
huge = lambda dtype: np.broadcast_to(np.zeros(1, dtype), (30_000, 30_000))
for call in (
    lambda: fb.solve_lasso(wide, np.ones(5), 0.1, method="bfgs"),
    lambda: fb.solve_lasso(wide, np.ones(5), 0.1, method="lbfgs", options=fb.Options(memory=10**5)),
    lambda: fb.solve_lasso(sparse.csr_array((5, 3 * 10**9)), np.ones(5), 0.1),
    lambda: fb.solve_lasso(sparse.csr_array((5, 10**7)), np.ones(5), 0.1, method="fista"),
    lambda: fb.solve_lasso(huge("i1"), np.ones(30_000), 0.1),
):
    try:
        call()
    except ValueError as error:
        print("GiB" in str(error))
"""
    assert finish(start(script)).split() == ["True"] * 5


def test_precompile_leaves_nothing_to_compile():
    fb.precompile()
    script = """
import numpy as np, fbenumba as fb
from numba.core import event
from scipy import sparse
rng = np.random.default_rng(1)
with event.install_recorder("numba:compile") as compiled:
    for shape in (30, 50), (5000, 150), (150, 3000):
        A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
        for A in A, np.asfortranarray(A, np.float32), sparse.csr_array(A):
            fb.lasso_path(A, b, n_lams=5, fit_intercept=True)
            fb.lasso_path(A, b, n_lams=20)
            fb.solve_group_lasso(A, b, 5.0, 5, sample_weight=rng.random(b.size))
            fb.solve_logistic(A, b > 0, 1.0, positive=True)
            x = fb.solve_lasso(A, b, 1.0).x
            fb.solve_group_lasso(A, b, 20.0, 5, x0=x)
            fb.solve_logistic(A, b > 0, 3.0, x0=x, sample_weight=rng.random(b.size))
print({e.data["dispatcher"].__name__ for _, e in compiled.buffer})
"""
    assert finish(start(script)) == "set()"
