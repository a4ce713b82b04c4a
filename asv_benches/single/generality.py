"""How time depends on storage and on size: python -m asv_benches.single.generality."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..shared.datasets import autoregressive
from ..shared.measure import best_ms, traced
from .cases import CASES, MissingDataError, Problem

STORAGE_CASES = (
    "lasso-wide-0.1",
    "lasso-wide-0.01",
    "lasso-tall-0.001",
    "logistic-wide-0.02",
    "group-paper-0.1",
    "lasso-news20-0.05",
)


def storage() -> None:
    print("| Case | Fortran or CSC, ms | C or CSR | One conversion | float32 |")
    print("|---|---:|---:|---:|---:|")
    for name in STORAGE_CASES:
        try:
            problem = CASES[name].load()
        except MissingDataError as error:
            print(f"skipped {name}: {error}")
            continue
        dense = isinstance(problem.A, np.ndarray)
        by_rows = np.ascontiguousarray(problem.A) if dense else problem.A.tocsr()
        convert = functools.partial(np.asfortranarray, by_rows) if dense else by_rows.tocsc
        forms = problem.A, by_rows, problem.A.astype(np.float32)
        own, rows, single = (dataclasses.replace(problem, A=A).solve for A in forms)
        times = best_ms([own, rows, convert, single])
        print(f"| {name} |", " | ".join(f"{t:.0f}" for t in times), "|")


def planted(m: int, n: int) -> Problem:
    """A lasso whose support is 20 columns at any size."""
    generator = np.random.default_rng(0)
    A = autoregressive(generator, m, n, 0.3)
    b = A[:, :200:10].sum(axis=1) + generator.standard_normal(m)
    return Problem("lasso", A, b, 0.3 * m)


def sizes() -> None:
    problems = [planted(m, n) for m, n in ((1000, 4000), (10_000, 4000), (1000, 40_000))]
    times = best_ms([problem.solve for problem in problems])
    print("| Shape | Non-zeros | ms | Peak MB |\n|---|---:|---:|---:|")
    for problem, ms in zip(problems, times, strict=True):
        result, held = traced(problem.solve)
        support, peak = np.count_nonzero(result.x), held / 1e6
        print("| {:,} × {:,} |".format(*problem.A.shape), f"{support} | {ms:.1f} | {peak:.1f} |")


if __name__ == "__main__":
    storage()
    print()
    sizes()
