"""solve_batch on threads."""

import gc
import os
import signal
import threading
import time
import warnings
import weakref
from unittest import mock

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import fbenumba as fb
from fbenumba._run import progress
from fbenumba._run.settings import Settings

RNG = np.random.default_rng(0)
A = np.asfortranarray(RNG.standard_normal((40, 10)))
b = A[:, 0] - A[:, 1] + 0.1 * RNG.standard_normal(40)
JOBS = [{"lam": lam} for lam in np.geomspace(20, 0.1, 9)]


@pytest.mark.parametrize("n_jobs", [1, 3, None])
def test_equals_a_loop(n_jobs):
    results = fb.solve_batch(fb.solve_lasso, iter(JOBS), n_jobs=n_jobs, A=A, b=b, tol=1e-9)
    for job, result in zip(JOBS, results, strict=True):
        np.testing.assert_array_equal(result.x, fb.solve_lasso(A, b, tol=1e-9, **job).x)


def test_order_is_the_jobs_and_they_run_side_by_side():
    second_done = threading.Event()

    def solver(i):
        assert second_done.wait(30) if i == 0 else second_done.set() is None
        return i

    assert fb.solve_batch(solver, [{"i": 0}, {"i": 1}], n_jobs=2) == [0, 1]


def test_no_jobs_overrides_and_a_reused_dict():
    def reused(job):
        for job["x"] in range(20):
            yield job

    assert fb.solve_batch(dict, []) == []
    assert fb.solve_batch(dict, [{"x": 1}, {}], x=0) == [{"x": 1}, {"x": 0}]
    assert fb.solve_batch(lambda x: x, reused({})) == list(range(20))


def test_a_failure_spoils_no_other_job():
    jobs = [{"lam": 1.0}, {"lam": -1.0}, {"lam": 2.0}, {"lambda": 1.0}]
    with pytest.warns(UserWarning, match="2 of 4 jobs failed.*job 1: ValueError: lam") as caught:
        results = fb.solve_batch(fb.solve_lasso, jobs, A=A, b=b)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert [type(result) for result in results] == [fb.Result, ValueError, fb.Result, TypeError]
    assert "in solve_lasso" in results[1].__notes__[0]


def test_an_exception_does_not_keep_its_jobs_data():
    def solver(data):
        try:
            raise KeyError
        except KeyError as error:
            raise ValueError from error

    jobs = [{"data": np.zeros(3)}]
    data = weakref.ref(jobs[0]["data"])
    with pytest.warns(UserWarning):
        results = fb.solve_batch(solver, jobs)
    del jobs
    gc.collect()
    assert isinstance(results[0], ValueError) and data() is None


def test_one_warning_counts_the_unconverged():
    jobs = [{"max_iter": None}, {"max_iter": 1}, {"max_iter": 0}]
    with pytest.warns(fb.ConvergenceWarning, match="2 of 3 jobs.*job 1.*max_iter=1") as caught:
        results = fb.solve_batch(fb.solve_lasso, jobs, A=A, b=b, lam=0.1, tol=1e-12)
    assert len(caught) == 1
    assert [result.converged for result in results] == [True, False, False]


def test_a_generator_is_drawn_as_it_is_solved():
    solved, ahead = [], []

    def jobs():
        for i in range(60):
            ahead.append(i - len(solved))
            yield {"i": i}

    fb.solve_batch(lambda i: time.sleep(0.002) or solved.append(i), jobs(), n_jobs=2)
    assert len(solved) == 60 and max(ahead) < 4


def test_jobs_get_one_thread_and_no_bar(monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 0.0)
    monkeypatch.setattr(progress, "_watched", lambda: True)
    monkeypatch.setattr("fbenumba._base.threads.cpu_count", lambda: 8)
    for name in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)

    def threads(lam=None):
        if lam:
            fb.solve_lasso(A, b, lam)
        blas = {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}
        return Settings().threads, blas

    fb.solve_batch(threads, JOBS[:1], progress=False)  # loads every BLAS
    with threadpool_limits(2, "blas"):
        before = threads()
        assert fb.solve_batch(threads, JOBS[:2], n_jobs=2) == [(1, {1})] * 2
        assert threads() == before and before[0] == 8
    shown = capsys.readouterr().err
    assert "2/2" in shown and "solving" not in shown


def test_shared_data_is_converted_once(monkeypatch):
    calls, tocsc = [], sparse.csr_array.tocsc
    monkeypatch.setattr(sparse.csr_array, "tocsc", lambda S: calls.append(1) or tocsc(S))
    S = sparse.csr_array(A)

    def wrapper(design, lam):
        assert design is S
        return fb.solve_lasso(design, b, lam)

    results = fb.solve_batch(wrapper, JOBS, design=S, n_jobs=3)
    assert len(calls) == 1
    assert results[-1].objective == pytest.approx(fb.solve_lasso(A, b, 0.1).objective, rel=2e-6)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_the_running_jobs():
    fb.solve_lasso(A, b, 1.0)
    give_up, stopped = threading.Event(), threading.Event()

    def endless():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        try:
            while not give_up.is_set():
                fb.solve_lasso(A, b, 1.0)
        except BaseException:
            stopped.set()
            raise

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fb.solve_batch(endless, [{}] * 5, n_jobs=1)
        assert stopped.wait(30)
    finally:
        give_up.set()
        signal.signal(signal.SIGINT, handler)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"solver": "lasso"}, "solver must be a function"),
        ({"jobs": {"lam": 1.0}}, "jobs must be an iterable of dicts"),
        ({"jobs": [{}, (1.0,)]}, r"jobs\[1\] must be a dict"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
        ({"client": "127.0.0.1:8786"}, r"dask.distributed.Client.*\[dask\]"),
        ({"checkpoint": True}, "checkpoint must be the path"),
    ],
)
def test_bad_input_is_refused_before_any_job(change, message):
    def solver():
        calls.append(1)

    calls = []
    with warnings.catch_warnings(action="error"), pytest.raises((TypeError, ValueError)) as caught:
        fb.solve_batch(**{"solver": solver, "jobs": [{}], **change})
    assert caught.match(message) and not calls


def test_brief_jobs_move_to_the_callers_thread_and_long_ones_move_back(monkeypatch):
    clock = threading.local()  # each thread's own, which only its jobs advance
    now = mock.Mock(perf_counter=lambda: getattr(clock, "now", 0.0))
    monkeypatch.setattr("fbenumba._base.pool.time", now)

    def job(seconds):
        clock.now = now.perf_counter() + seconds
        return threading.current_thread() is threading.main_thread()

    jobs = [{"seconds": each} for each in [1e-4] * 40 + [1.0] * 10]
    here = fb.solve_batch(job, jobs, n_jobs=2)
    assert not any(here[:8]) and all(here[20:41]) and not any(here[41:])
