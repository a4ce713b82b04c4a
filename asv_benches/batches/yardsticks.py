"""Batches against their yardsticks: ``python -m asv_benches.batches.yardsticks --help``."""

from __future__ import annotations

import argparse
import multiprocessing
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..shared.datasets import response, wide


def many_targets(k: int = 200, support: int = 20) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`wide` with k sparse targets, each with lam at a fifth of its maximum."""
    A, rng = wide()[0], np.random.default_rng(1)
    B = np.column_stack([response(rng, A, support) for _ in range(k)])
    return A, B, np.abs(A.T @ B).max(axis=0) / 5


def best_of(turns: int, calls: dict[str, Callable[[], Any]]) -> dict[str, float]:
    """Each call's least time, with the calls taking turns."""
    times = dict.fromkeys(calls, np.inf)
    for _ in range(turns):
        for name, call in calls.items():
            time.sleep(0.1)  # idle BLAS threads spin for a while
            started = time.perf_counter()
            call()
            times[name] = min(times[name], time.perf_counter() - started)
    return times


def targets(arguments: argparse.Namespace) -> None:
    """solve_lasso_batch against loops over solve_lasso and scikit-learn."""
    from sklearn.linear_model import lasso_path

    import fbenumba as fb

    A, B, lams = many_targets(support=arguments.support)
    A, pairs = np.asarray(A, order=arguments.order), list(zip(B.T.copy(), lams, strict=True))
    path = fb.solve_lasso_batch(A, B, lams)
    assert path.converged.all()
    F = np.asfortranarray(A)

    def peer(tol: float, k: int) -> list[np.ndarray]:
        # A is checked and laid out once here too.
        options = {"tol": tol, "precompute": False, "copy_X": False, "check_input": False}
        return [lasso_path(F, b, alphas=[lam / len(b)], **options)[1][:, 0] for b, lam in pairs[:k]]

    def accurate(tol: float, k: int = 5) -> bool:
        X = np.array(peer(tol, k)).T
        objective = ((A @ X - B[:, :k]) ** 2).sum(axis=0) / 2 + lams[:k] * np.abs(X).sum(axis=0)
        return bool((objective <= (path.objective - path.gap)[:k] * (1 + 1e-6)).all())

    calls = {
        "batch": lambda: fb.solve_lasso_batch(A, B, lams),
        "loop": lambda: [fb.solve_lasso(A, *pair) for pair in pairs],
        "batch, one thread": lambda: fb.solve_lasso_batch(A, B, lams, n_jobs=1),
        "loop, one thread": lambda: [fb.solve_lasso(A, *pair, n_jobs=1) for pair in pairs],
    }
    times = best_of(3, calls)
    if not arguments.no_peer:
        tol = next(tol for tol in (0.1, 0.03, 0.01, 3e-3, 1e-3, 1e-4, 1e-6, 1e-8) if accurate(tol))
        twenty = best_of(2, {"peer": lambda: peer(tol, 20)})["peer"]
        times[f"scikit-learn, tol={tol:g}, 20 targets x 10"] = 10 * twenty
    for name, seconds in times.items():
        print(f"{name:<42}{seconds:7.3f} s {seconds / times['batch']:6.2f} x the batch")
    print(f"{path.x.nnz / len(path):.0f} non-zeros a target")


def _workload(solver: str, ratio: float, count: int) -> Callable[[int, int], object]:
    """Return a way to run `count` jobs some number of times, on some number of threads."""
    import fbenumba as fb

    A, B, _ = many_targets(count, 100)
    B = np.sign(B) if solver == "solve_logistic" else B
    lams = ratio * np.abs(A.T @ B).max(axis=0) / (2 if solver == "solve_logistic" else 1)
    jobs = [{"b": b, "lam": lam} for b, lam in zip(B.T.copy(), lams, strict=True)]
    return lambda times, n: fb.solve_batch(getattr(fb, solver), jobs * times, n_jobs=n, A=A)


def _process(case: tuple[str, float, int], barrier: Any, turns: int) -> None:
    run = _workload(*case)
    for _ in range(turns):
        barrier.wait()
        run(1, 1)
        barrier.wait()


def threads(arguments: argparse.Namespace) -> None:
    """solve_batch on two threads against two processes with half of the jobs each."""
    context, turns = multiprocessing.get_context("spawn"), 4
    for case in [("solve_lasso", 0.1, 50), ("solve_lasso", 0.01, 10), ("solve_logistic", 0.02, 15)]:
        run, barrier = _workload(*case), context.Barrier(3, timeout=300)
        run(1, 2)
        pair = [context.Process(target=_process, args=(case, barrier, turns + 1)) for _ in range(2)]
        for process in pair:
            process.start()

        def processes(barrier: Any = barrier) -> None:
            barrier.wait()
            barrier.wait()

        processes()
        times = best_of(turns, {"threads": lambda run=run: run(2, 2), "processes": processes})
        for process in pair:
            process.join()
        print(
            f"{case[0]} at {case[1]}: {1e3 * times['processes'] / case[2]:.0f} ms a job; threads "
            f"reach {times['processes'] / times['threads']:.0%} of the processes' throughput"
        )


def write_design(file: Path, m: int, n: int, dtype: str, order: str) -> np.ndarray:
    """Write a random design, and return a target with 30 true non-zeros."""
    rng = np.random.default_rng(0)
    A = np.lib.format.open_memmap(file, "w+", dtype, (m, n), fortran_order=order == "F")
    rows = A.T if order == "F" else A
    for i in range(0, len(rows), 64):
        rng.random(dtype=dtype, out=rows[i : i + 64])
        rows[i : i + 64] -= 0.5
    A.flush()
    signal = A[:, rng.choice(n, 30, replace=False)] @ rng.standard_normal(30)
    return signal + 0.2 * signal.std() * rng.standard_normal(m)


def peak_allocation(call: Callable[[], Any]) -> int:
    """The most bytes that a call holds at once, mapped pages aside."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _mapped_case(file: Path, gigabytes: float, dtype: str, order: str) -> None:
    import fbenumba as fb

    m = 4000
    b = write_design(file, m, int(gigabytes * 1e9 / m / np.dtype(dtype).itemsize), dtype, order)
    A = np.load(file, mmap_mode="r")
    lam = fb.lambda_max(A, b) / 4
    result, r = fb.solve_lasso(A, b, lam), b.astype(dtype)
    times = best_of(2, {"solve": lambda: fb.solve_lasso(A, b, lam), "pass": lambda: r @ A})
    peak = peak_allocation(lambda: fb.solve_lasso(A, b, lam))
    line = (
        f"{A.nbytes / 1e9:.1f} GB, {A.shape}, {dtype}, order {order}: {result.status}, "
        f"{result.counts.matvec + result.counts.rmatvec:.2f} passes, peak {peak / 1e6:.0f} MB, "
        f"cached {times['solve']:.2f} s (a BLAS pass {times['pass']:.2f} s)"
    )
    A = None  # mapped pages cannot be dropped
    if hasattr(os, "posix_fadvise"):  # drop the file from the page cache, and read it from disk
        with open(file, "rb") as stream:
            os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        cold = best_of(1, {"solve": lambda: fb.solve_lasso(np.load(file, mmap_mode="r"), b, lam)})
        line += f", from disk {cold['solve']:.1f} s"
    print(line, flush=True)


def mapped(arguments: argparse.Namespace) -> None:
    """A lasso on a file, which is written to a temporary folder and deleted."""
    with tempfile.TemporaryDirectory() as folder:
        _mapped_case(Path(folder, "A.npy"), arguments.gigabytes, arguments.dtype, arguments.order)


def chunked(arguments: argparse.Namespace) -> None:
    """How often a solve goes to the chunks of a Dask array, as its support grows."""
    import dask
    import dask.array as da
    from dask.callbacks import Callback

    import fbenumba as fb

    A, b = wide()
    D = da.from_array(A, chunks=(-1, 2500), name=False).map_blocks(np.asfortranarray).persist()
    top, gathers = np.abs(A.T @ b).max(), []

    def note(graph: Any) -> None:
        gathers.append(any(dask.utils.key_split(key) == "vstack" for key in graph))

    for ratio in (0.25, 0.1, 0.01):
        gathers.clear()
        with Callback(start=note):
            x = fb.solve_lasso(D, b, ratio * top).x
        print(f"{(x != 0).sum()} non-zeros: {gathers.count(False)} passes, {sum(gathers)} gathers")


def main() -> None:
    commands = {command.__name__: command for command in (targets, threads, mapped, chunked)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=commands)
    parser.add_argument("--order", choices="CF", default="F", help="A's layout")
    parser.add_argument("--support", type=int, default=20, help="targets: true non-zeros")
    parser.add_argument("--no-peer", action="store_true", help="targets: skip scikit-learn")
    parser.add_argument("--gigabytes", type=float, default=4.0, help="mapped: the file's size")
    parser.add_argument("--dtype", choices=["float32", "float64"], default="float64")
    arguments = parser.parse_args()
    commands[arguments.command](arguments)


if __name__ == "__main__":
    main()
