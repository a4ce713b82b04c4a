"""What a caller pays before any real work: a tiny solve, and a fresh process.

``python -m asv_benches.startup.bench_overhead`` prints the same figures beside scikit-learn's.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import timeit

DATA = """
import numpy as np
rng = np.random.default_rng(0)
A = rng.standard_normal((50, 100))
b = A[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(50)
lam = 0.1 * np.abs(A.T @ b).max()
"""
OURS = "import fbenumba as fb", "fb.solve_lasso(A, b, lam)"
THEIRS = "from sklearn.linear_model import Lasso", "Lasso(lam / 50, fit_intercept=False).fit(A, b)"


def call_seconds(code: tuple[str, str]) -> float:
    setup = "\n".join([DATA, *code])
    return min(timeit.repeat(code[1], setup, number=20, repeat=20)) / 20


def process_seconds(code: tuple[str, str], cache: str) -> float:
    command = [sys.executable, "-c", "\n".join([DATA, *code])]
    started = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)
    return time.perf_counter() - started


def start_up() -> tuple[float, float, float]:
    """Return the seconds of a process with an empty cache, with a full one, and scikit-learn's."""
    with tempfile.TemporaryDirectory() as cache:
        before = process_seconds(THEIRS, cache)
        cold = process_seconds(OURS, cache)
        warm, theirs = (min(process_seconds(c, cache) for _ in range(2)) for c in (OURS, THEIRS))
    return cold, warm, min(before, theirs)


def track_small_call_over_sklearn() -> float:
    return call_seconds(OURS) / call_seconds(THEIRS)


class StartUp:
    unit = "seconds"

    def setup_cache(self) -> tuple[float, float, float]:
        return start_up()

    def track_empty_cache(self, seconds: tuple[float, ...]) -> float:
        return seconds[0]

    def track_full_cache(self, seconds: tuple[float, ...]) -> float:
        return seconds[1]


if __name__ == "__main__":
    turns = [(call_seconds(OURS), call_seconds(THEIRS)) for _ in range(5)]
    ours, theirs = (1e6 * min(times) for times in zip(*turns, strict=True))
    print(f"50 x 100 lasso: {ours:.0f} us, scikit-learn {theirs:.0f} us, ratio {ours / theirs:.2f}")
    cold, warm, theirs = start_up()
    print(f"fresh process: scikit-learn {theirs:.2f} s")
    for name, seconds in ("full", warm), ("empty", cold):
        print(f"  {name} cache: {seconds:.2f} s, ratio {seconds / theirs:.2f}")
