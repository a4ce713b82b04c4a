"""Matrix completion.

``python -m asv_benches.completion.yardsticks movielens`` or ``... large [ratio]``.
"""

from __future__ import annotations

import argparse
import resource
import time
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

import fbenumba as fb

from ..shared.datasets import movielens_small

ACCURACY = 1e-6


def planted(n: int, count: int, rank: int = 10, noise: float = 0.1) -> sparse.coo_array:
    """`count` noisy entries of the product of two standard normal n × `rank` factors."""
    rng = np.random.default_rng(0)
    rows, cols = np.divmod(rng.choice(n * n, count, replace=False), n)
    values = noise * rng.standard_normal(count)
    for u, v in rng.standard_normal((rank, 2, n)):
        values += u[rows] * v[cols]
    return sparse.coo_array((values, (rows, cols)), shape=(n, n))


def largest_lam(M: Any) -> float:
    return float(svds(M, 1, v0=np.ones(min(M.shape)), return_singular_vectors=False)[0])


def prox_calls(M: Any, lam: float, level: float, method: str) -> int:
    """Count the prox calls that take the objective down to `level`."""
    for tol in (1e-4, ACCURACY / 10):  # the gap lags far behind the objective
        history = fb.solve_matrix_completion(M, lam, method=method, tol=tol, history=True).history
        if history.objective.min() <= level:
            break
    return int(history.prox[history.objective <= level][0])


def full_svd_fista(M: Any, lam: float, level: float) -> int:
    """Run FISTA in NumPy until the objective is down to `level`; return the number of SVDs."""
    M = M.T if M.shape[0] < M.shape[1] else M  # LAPACK is quicker on the tall one
    X, Y, t = np.zeros(M.shape), np.zeros(M.shape), 1.0
    for k in range(1, 1000):
        Y[M.row, M.col] = M.data
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)
        s = s[s > lam] - lam
        X, last = U[:, : s.size] * s @ Vt[: s.size], X
        if np.sum((X[M.row, M.col] - M.data) ** 2) / 2 + lam * s.sum() <= level:
            return k
        t, before = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        Y = X + (before - 1) / t * (X - last)
    raise RuntimeError("FISTA did not reach the level")


def _timed_solve(M: Any, ratio: float) -> tuple[Any, float, float]:
    lam = ratio * largest_lam(M)
    fb.solve_matrix_completion(planted(30, 500), 1.0)  # compile
    started = time.perf_counter()
    result = fb.solve_matrix_completion(M, lam)
    seconds = time.perf_counter() - started
    print(f"lam {lam:.4g}: {result}\n{result.counts.prox} prox calls, {seconds:.2f} s")
    return result, lam, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["movielens", "large"])
    parser.add_argument("ratio", nargs="?", type=float, help="lam over its maximum")
    args = parser.parse_args()
    if args.case == "large":
        _timed_solve(planted(20_000, 4_000_000), args.ratio or 0.05)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        print(f"peak memory of the process, data included: {peak / 1e9:.2f} GB")
        return
    M = movielens_small()
    result, lam, seconds = _timed_solve(M, args.ratio or 0.3)
    started = time.perf_counter()
    count = full_svd_fista(M, lam, result.objective * (1 + ACCURACY))
    theirs = time.perf_counter() - started
    print(f"FISTA with a full SVD, to {ACCURACY:g} but uncertified: {count} SVDs, {theirs:.1f} s")
    print(f"ratio {theirs / seconds:.1f}")


if __name__ == "__main__":
    main()
