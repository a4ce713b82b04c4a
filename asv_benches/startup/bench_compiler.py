"""The wait for the compiler: ``python -m asv_benches.startup.bench_compiler``.

One process makes eight small calls of different kinds, with an empty cache and then with a full
one. The yardstick is a fresh process that fits one small lasso with scikit-learn.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time

from ..shared.quick import is_quick
from .bench_overhead import DATA, SMALL, THEIRS, process_seconds

TALL_DATA = """
import time
from scipy import sparse
import fbenumba as fb
tall = rng.standard_normal((5000, 200))
y = tall[:, :5].sum(axis=1) + rng.standard_normal(5000)
"""
CALLS = {
    "a lasso": "fb.solve_lasso(A, b, lam)",
    "its path": "fb.lasso_path(A, b, fit_intercept=True)",
    "a cross-validation": "fb.cross_validate(fb.lasso_path, A, b, fit_intercept=True)",
    "a logistic path": "fb.logistic_path(A, b > 0, fit_intercept=True)",
    "a tall lasso path": "fb.lasso_path(tall, y, fit_intercept=True)",
    "a tall logistic solve": "fb.solve_logistic(tall, y > 0, 5.0, fit_intercept=True)",
    "a sparse logistic solve": "fb.solve_logistic(sparse.csc_array(A * (A > 1)), b > 0, 1.0)",
    "a group lasso": "fb.solve_group_lasso(A, b, lam, 5)",
}


def finishing_times(cache: str) -> list[float]:
    """The seconds from the launch of the process to the end of each call."""
    steps = [f"{call}\nprint(time.time())" for call in CALLS.values()]
    command = [sys.executable, "-c", "\n".join([DATA.format(shape=SMALL), TALL_DATA, *steps])]
    started = time.time()
    output = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
    return [float(line) - started for line in output.split()]


def waits() -> tuple[list[float], list[float], float]:
    """The finishing times with an empty cache and with a full one, and scikit-learn's seconds."""
    with tempfile.TemporaryDirectory() as cache:
        before = process_seconds(THEIRS, cache)
        empty, full = finishing_times(cache), finishing_times(cache)
        return empty, full, min(before, *(process_seconds(THEIRS, cache) for _ in range(2)))


class EightCalls:
    unit = "seconds"

    def setup(self) -> None:
        if is_quick():
            raise NotImplementedError("too slow for a quick pass")  # asv's way to skip

    def track_empty_cache(self) -> float:
        with tempfile.TemporaryDirectory() as cache:
            return finishing_times(cache)[-1]


def main() -> None:
    empty, full, theirs = waits()
    print("| Call | Empty cache, s | Full cache, s |\n|---|---:|---:|")
    for k, name in enumerate(CALLS):
        cells = (f"{ends[k] - (ends[k - 1] if k else 0):.2f}" for ends in (empty, full))
        print(f"| {name if k else f'start, import and {name}'} |", " | ".join(cells), "|")
    print(f"| all eight | {empty[-1]:.2f} | {full[-1]:.2f} |\n")
    print(
        f"A fresh scikit-learn process takes {theirs:.2f} s. With an empty cache the first call "
        f"takes {empty[0] / theirs:.1f} times that, and all eight {empty[-1] / theirs:.1f} times."
    )


if __name__ == "__main__":
    main()
