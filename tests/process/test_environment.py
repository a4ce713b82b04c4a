"""Compilation, processes and threads."""

import multiprocessing
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numba.core.errors import TypingError
from threadpoolctl import threadpool_info

import fbenumba as fb
from fbenumba._base import jit, threads
from fbenumba._base.numba_internals import pipelines
from fbenumba._regression.services import Services

from ..large.files import calls, write
from ..regression.test_large import large
from .child import finish, posix, start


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
def test_ctrl_c_interrupts_compiled_steps(monkeypatch):
    case, ticks, original = large().at(1e-6), [], Services.tick

    def counted(host, ended, iterations):
        ticks.append(iterations)
        if len(ticks) == 3:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return original(host, ended, iterations)

    monkeypatch.setattr(Services, "tick", counted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    with pytest.raises(KeyboardInterrupt):
        case.solve(np.ascontiguousarray, method="fbs", tol=0.0, max_iter=10_000)
    signal.signal(signal.SIGINT, previous)
    assert ticks[-1] < 1000 and case.at(0.5).solve().converged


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
    lambda: fb.solve_lasso(huge("i2"), np.ones(30_000), 0.1),
):
    try:
        call()
    except ValueError as error:
        print("GiB" in str(error))
"""
    assert finish(start(script)).split() == ["True"] * 5


def test_precompile_leaves_nothing_to_compile(tmp_path):
    fb.precompile()
    write(tmp_path / "a", calls(300, 900))
    script = f"file = {str(tmp_path / 'a')!r}"
    script += """
import numpy as np, pandas as pd, fbenumba as fb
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
    G, b, small = fb.open_bed(file), rng.random(300), rng.integers(3, size=(300, 90), dtype="i1")
    table = pd.DataFrame({"fuel": rng.choice(["a", "b", "c"], 300), "age": b[::-1]})
    model = {"categorical": "auto", "standardize": True, "n_lams": 4, "lam_min_ratio": 0.3}
    for A in G, small, (small > 0).T.copy().T, table, table[["fuel"]], fb.hstack([table, G[::-1]]):
        for loss in "squared", "tweedie", "negative_binomial", "binomial", "huber":
            fb.cross_validate(fb.glm_path, A, b, loss=loss, cv=2, **model).best.predict(A)
        fb.lasso_path(A, b, penalty="mcp", relax=0.5, max_nonzeros=9, **model).predict(A)
        fb.solve_lasso_batch(A, np.c_[b, -b], 9.0, categorical="auto")
        cox = {"loss": "cox", "strata": table.fuel, "groups": "columns"}
        path = fb.glm_path(A, np.c_[b / 2, b, b[::-1] > 0.3], **cox, **model)
        path.predict(A, "survival", times=[0.5], strata="a")
print({e.data["dispatcher"].__name__ for _, e in compiled.buffer})
"""
    assert finish(start(script)) == "set()"
