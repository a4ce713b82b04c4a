"""Matrix completion against softImpute, on held-out ratings, and on a large planted matrix."""

from __future__ import annotations

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import svds

import fbenumba as fb

from ..paths.race import find_rscript
from ..shared.datasets import movielens_small

ACCURACY = 1e-6
RATINGS_LAM, RANK_MAX = 12.0, 110  # softImpute needs a limit above the solution's rank, 75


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


def soft_impute(M: Any, lam: float, rank: int) -> tuple[float, float] | None:
    """Return softImpute's seconds and objective at its defaults, or None without it."""
    if (rscript := find_rscript()) is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "entries.txt"), Path(__file__).with_name("softimpute.R")
        np.savetxt(table, np.c_[M.row + 1, M.col + 1, M.data], fmt=["%d", "%d", "%.17g"])
        command = [rscript, *map(str, (script, table, lam, rank))]
        words = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()
    return (float(words[0]), float(words[1])) if words else None


def warm_up() -> None:
    """Compile the kernels, or load them."""
    for effects in (None, 1.0):
        fb.solve_matrix_completion(planted(400, 20_000), 20.0, effects=effects)


def _timed_solve(M: Any, lam: float) -> tuple[Any, float]:
    warm_up()
    started = time.perf_counter()
    result = fb.solve_matrix_completion(M, lam, progress=False)
    seconds = time.perf_counter() - started
    print(f"lam {lam:.4g}: {result}\n{dict(result.counts)}\n{seconds:.2f} s")
    return result, seconds


def _movielens() -> None:
    M = movielens_small()
    result, seconds = _timed_solve(M, RATINGS_LAM)
    if (theirs := soft_impute(M, RATINGS_LAM, RANK_MAX)) is None:
        print(
            "softImpute skipped: it needs R with that package, on the PATH or in FBENUMBA_RSCRIPT"
        )
        return
    excess = theirs[1] / result.objective - 1
    print(f"softImpute: {theirs[0]:.1f} s, {excess:.1e} above; ratio {theirs[0] / seconds:.1f}")


def _held_out() -> None:
    M = movielens_small()
    test = np.random.RandomState(0).random_sample(M.nnz) < 0.1
    train = sparse.coo_array((M.data[~test], (M.row[~test], M.col[~test])), M.shape)
    warm_up()
    for effects in (None, 5.0):
        started = time.perf_counter()
        cv = fb.cross_validate(fb.matrix_completion_path, train, cv=3, effects=effects)
        seconds = time.perf_counter() - started
        first, best = (
            np.sqrt(np.mean((fit.predict(M.row[test], M.col[test]) - M.data[test]) ** 2))
            for fit in (cv.path[0], cv.best)
        )
        print(f"effects={effects}: {seconds:.0f} s; lam_min {cv.lam_min:.3g}, {cv.best}")
        print(f"root mean square error {best:.3f}, and {first:.3f} with X = 0")


def _large() -> None:
    M = planted(20_000, 4_000_000)
    _timed_solve(M, 0.05 * largest_lam(M))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    print(f"peak memory of the process, data included: {peak / 1e9:.2f} GB")


def main() -> None:
    cases = {"movielens": _movielens, "held-out": _held_out, "large": _large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=cases)
    cases[parser.parse_args().case]()


if __name__ == "__main__":
    main()
