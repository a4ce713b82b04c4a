"""What a caller pays before any real work: a tiny solve, a thin one, and a fresh process.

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
A = rng.standard_normal({shape})
b = A[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(len(A))
lam = 0.1 * np.abs(A.T @ b).max()
"""
SMALL, THIN = (50, 100), (200_000, 3)
OURS = "import fbenumba as fb", "fb.solve_lasso(A, b, lam)"
THEIRS = (
    "from sklearn.linear_model import Lasso",
    "Lasso(lam / len(A), fit_intercept=False).fit(A, b)",
)


def call_seconds(code: tuple[str, str], shape: tuple[int, int] = SMALL) -> float:
    setup = "\n".join([DATA.format(shape=shape), *code])
    number = 20 if shape == SMALL else 2
    return min(timeit.repeat(code[1], setup, number=number, repeat=20)) / number


def process_seconds(code: tuple[str, str], cache: str) -> float:
    command = [sys.executable, "-c", "\n".join([DATA.format(shape=SMALL), *code])]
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


def track_thin_call_over_sklearn() -> float:
    return call_seconds(OURS, THIN) / call_seconds(THEIRS, THIN)


class StartUp:
    unit = "seconds"

    def setup_cache(self) -> tuple[float, float, float]:
        return start_up()

    def track_empty_cache(self, seconds: tuple[float, ...]) -> float:
        return seconds[0]

    def track_full_cache(self, seconds: tuple[float, ...]) -> float:
        return seconds[1]


if __name__ == "__main__":
    for shape in SMALL, THIN:
        turns = [(call_seconds(OURS, shape), call_seconds(THEIRS, shape)) for _ in range(5)]
        ours, theirs = (1e6 * min(times) for times in zip(*turns, strict=True))
        print(
            "{:,} x {:,} lasso:".format(*shape),
            f"{ours:,.0f} us, scikit-learn {theirs:,.0f} us, ratio {ours / theirs:.2f}",
        )
    cold, warm, theirs = start_up()
    print(f"fresh process: scikit-learn {theirs:.2f} s")
    for name, seconds in ("full", warm), ("empty", cold):
        print(f"  {name} cache: {seconds:.2f} s, ratio {seconds / theirs:.2f}")
