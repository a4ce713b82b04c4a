"""Batches and Dask arrays on a real cluster of worker processes."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

import fbenumba as fb
from fbenumba._design import as_design, dask_array

from .test_lasso_batch import assert_certified, objective_and_bound, problem

A, B, LAMS = problem()
b, LAM = B[:, 0], LAMS[0]
JOBS = [{"b": b, "lam": lam} for b, lam in zip(B.T, LAMS, strict=True)]


@pytest.fixture(scope="module")
def cluster():
    fb.solve_lasso(A, b, LAM)  # so that the workers find the kernels on disk
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=100,
        ) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    # A closing client does not always give the default scheduler back.
    with dask.config.set(scheduler=None), Client(cluster) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def test_a_batch_equals_a_loop_and_resumes(client, tmp_path):
    file, jobs = tmp_path / "batch.db", [*JOBS, {"b": b, "lam": -1.0}, {**JOBS[0], "max_iter": 0}]
    with pytest.warns(UserWarning) as caught:
        results = fb.solve_batch(fb.solve_lasso, iter(jobs), client=client, checkpoint=file, A=A)
    assert [str(w.message)[:15] for w in caught] == ["1 of 9 jobs fai", "1 of 9 jobs did"]
    assert isinstance(results[7], ValueError) and results[8].status == "max_iter"
    for job, result in zip(JOBS, results, strict=False):
        np.testing.assert_allclose(result.x, fb.solve_lasso(A, **job).x, atol=1e-10)
    client.submit = None  # nothing may be sent now
    again = fb.solve_batch(fb.solve_lasso, JOBS, client=client, checkpoint=file, A=A)
    assert [result.objective for result in again] == [result.objective for result in results[:7]]


def test_shared_data_is_sent_once_and_few_jobs_are_in_flight(client, tmp_path):
    sent, ahead = [], []

    class Data:
        def __reduce__(self):
            sent.append(1)
            return list, ((1, 2),)

    def solver(i, data, folder):
        time.sleep(0.02)
        (folder / str(i)).touch()
        return os.getpid(), data

    def jobs():
        for i in range(30):
            ahead.append(i - len(os.listdir(tmp_path)))
            yield {"i": i}

    results = fb.solve_batch(solver, jobs(), client=client, data=Data(), folder=tmp_path)
    assert len(sent) == 1 and max(ahead) < 4
    assert all(data == [1, 2] for _, data in results)
    assert len({pid for pid, _ in results} - {os.getpid()}) == 2


def test_what_cannot_travel_back_spoils_only_its_job(client):
    def solver(i):
        class Odd(Exception):
            def __init__(self, first, second):
                super().__init__(f"{first} {second}")

        if i == 1:
            raise Odd("an", "error")
        return threading.Lock() if i == 2 else i

    with pytest.warns(UserWarning, match="2 of 4 jobs failed.*Odd: an error"):
        results = fb.solve_batch(solver, [{"i": i} for i in range(4)], client=client)
    assert results[::3] == [0, 3] and isinstance(results[2], Exception)


def test_a_design_on_the_cluster(client):
    def chunk(block_info=None):
        assert os.getpid() != here
        (top, bottom), (left, right) = block_info[None]["array-location"]
        return data[top:bottom, left:right].copy("F")

    here, data = os.getpid(), A
    D = da.map_blocks(chunk, chunks=((25, 15), (70, 70, 10)), meta=A[:0, :0])
    for design in (D, D.persist()):
        result = fb.solve_lasso(design, b, LAM)
        objective, bound = objective_and_bound(A, b, LAM, result.x)
        assert result.converged and objective - bound <= 1e-6 * objective
        assert result.objective == pytest.approx(objective, rel=1e-12)
    assert_certified(A, B, fb.solve_lasso_batch(D, B, LAMS))


def test_a_batch_outlives_its_workers(client, tmp_path):
    def solver(i, data, folder):
        if i == 3 and not (folder / "killed").exists():
            (folder / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return data[i]

    jobs, data = [{"i": i} for i in range(12)], list(range(100, 112))
    assert fb.solve_batch(solver, jobs, client=client, data=data, folder=tmp_path) == data
    assert (tmp_path / "killed").exists()


def test_a_job_that_kills_every_worker_spoils_no_other(client, monkeypatch):
    monkeypatch.setattr("fbenumba._batches.cluster.TRIES", 2)

    def solver(i, data):
        return os.kill(os.getpid(), signal.SIGKILL) if i == 2 else data[i]

    with pytest.warns(UserWarning, match="1 of 6 jobs failed.*lost with its worker"):
        results = fb.solve_batch(solver, [{"i": i} for i in range(6)], client=client, data="abcdef")
    assert results[:2] + results[3:] == list("abdef")


def test_a_closed_client_is_refused(client):
    client.close()
    with pytest.raises(ValueError, match="client is closed"):
        fb.solve_batch(dict, [{}], client=client)


@pytest.mark.parametrize("seed", range(6))
def test_products_with_any_chunks(seed, monkeypatch):
    monkeypatch.setattr(dask_array, "HELD_BYTES", 0)
    rng = np.random.default_rng(seed)
    M = (A * 10).astype([np.float64, np.float32, np.int16][seed % 3])
    cuts = [np.sort(rng.integers(0, size, 3)) for size in M.shape]
    cuts[1][1] = cuts[1][0]  # an empty chunk
    chunks = [tuple(np.diff([0, *cut, size])) for cut, size in zip(cuts, M.shape, strict=True)]
    D = da.from_array(M, chunks=tuple(chunks)).map_blocks(np.asfortranarray)
    design = as_design(D.map_blocks(sparse.csr_array) if seed == 3 else D)
    M, R = M.astype(float), rng.standard_normal((2, 40))
    np.testing.assert_allclose(design.survey(R[0], 1)[:2], [R[0] @ M, (M * M).sum(0)], atol=1e-9)
    np.testing.assert_allclose(design.rmatmat(R, 1), R @ M, atol=1e-9)
    for size in (0, 1, 9, 9, 9, 9, 9, 9):
        cols, coef = rng.choice(150, size, replace=False), rng.standard_normal(size)
        for _ in range(2):  # from the chunks, and then from the gathered columns
            np.testing.assert_allclose(design.matvec(cols, coef, 1), M[:, cols] @ coef, atol=1e-9)
            np.testing.assert_allclose(design.rmatvec(cols, R[0], 1), R[0] @ M[:, cols], atol=1e-9)
            gathered, rows = design.columns(cols)
            np.testing.assert_array_equal(gathered[rows], M[:, cols].T)
    assert len(design._held) <= 36


def test_keywords_and_paths_on_a_dask_array():
    D = da.from_array(A, chunks=(20, 75)).map_blocks(np.asfortranarray)
    weight = np.r_[0, np.inf, np.ones(148)]
    keywords = {"fit_intercept": True, "sample_weight": np.arange(40) % 3, "penalty_weight": weight}
    there, here = (fb.lasso_path(M, b + 9, n_lams=3, **keywords) for M in (D, A))
    np.testing.assert_allclose(there.lams, here.lams, rtol=1e-9)
    np.testing.assert_allclose(there.objective, here.objective, rtol=2e-6)


def test_bad_dask_arrays():
    D = da.from_array(A, chunks=(20, 75))
    M = A.copy()
    M[33, 80] = np.nan
    for bad, error, message in [
        (da.from_array(M, (20, 75)).map_blocks(np.asfortranarray), ValueError, r"A\[33, 80\] is"),
        (D[D[:, 0] < 9], ValueError, "compute_chunk_sizes"),
        (D * 1j, TypeError, "real numbers"),
        (D[0], ValueError, "two dimensions"),
    ]:
        with pytest.raises(error, match=message):
            fb.solve_lasso(bad, b, LAM)


def test_the_example(tmp_path):
    root = Path(__file__).parents[2]
    script = [sys.executable, root / "examples" / "batches.py", "--small"]
    environment = {**os.environ, "PYTHONPATH": str(root)}
    output = subprocess.check_output(script, cwd=tmp_path, env=environment, text=True)
    assert output.count("all converged: True") == 5
