"""The paper's comparisons, as counts: ``python -m asv_benches.paper.counts lasso``, and so on."""

from __future__ import annotations

import argparse
import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import svds

import fbenumba as fb

from ..completion import yardsticks as completion
from ..shared.datasets import collinear, leukemia, movielens_small, news20, paper, wide
from ..shared.problem import Case, Data, MissingDataError

BUDGET = 50_000  # products


def coherent() -> Data:
    """Random 0/1 columns of unit norm, and 20 coefficients from 1 to 1e5, like the SPEAR sets."""
    rng = np.random.default_rng(0)
    A = rng.integers(0, 2, (512, 1024)).astype(float)
    A /= np.linalg.norm(A, axis=0)
    support = rng.choice(1024, 20, replace=False)
    return np.asfortranarray(A), A[:, support] @ (
        rng.choice([-1, 1], 20) * np.geomspace(1, 1e5, 20)
    )


# For each kind: the paper's accuracy and first baseline, and the cases.
_TABLES = {
    "lasso": (
        1e-6,
        "fista",
        [
            *(Case("lasso", coherent, ratio) for ratio in (0.5, 0.05, 0.01)),
            Case("lasso", leukemia, 0.01),
            Case("lasso", collinear, 0.01),
            Case("lasso", wide, 0.1),
            Case("lasso", news20, 0.05),
        ],
    ),
    "logistic": (1e-8, "fista", [Case("logistic", news20, 0.2)]),
    "group": (1e-6, "fbs", [Case("group", paper, 0.5, groups=100)]),
}


def _products(result: Any) -> float:
    return result.counts.matvec + result.counts.rmatvec


def product_counts(case: Case, accuracy: float, methods: list[str]) -> list[float]:
    """Count the products with A and Aᵀ that reach the accuracy; inf is over the budget."""
    problem = case.load()
    level = problem.solve(accuracy / 100).objective * (1 + accuracy)
    options = None
    if case.kind == "lasso":  # Algorithm 2; the products that find L are not counted
        norm = svds(problem.A, 1, v0=np.ones(min(problem.A.shape)), return_singular_vectors=False)
        options = fb.Options(lipschitz=1.001 * norm[0] ** 2)

    def done(result: Any) -> bool:
        return result.objective <= level or _products(result) > BUDGET

    results = (problem.solve(0.0, method=m, options=options, callback=done) for m in methods)
    return [_products(r) if r.objective <= level else math.inf for r in results]


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=[*_TABLES, "completion"])
    kind = parser.parse_args().kind
    if kind == "completion":
        M = movielens_small()
        lam = 0.3 * completion.largest_lam(M)
        level = fb.solve_matrix_completion(M, lam, tol=1e-8).objective * (1 + completion.ACCURACY)
        for method in ("fbs", "fista", "classical-lbfgs", "lbfgs", "auto"):
            _row(method, str(completion.prox_calls(M, lam, level, method)))
        return
    accuracy, baseline, cases = _TABLES[kind]
    methods = [baseline, "classical-lbfgs", "lbfgs"]
    _row("data", "lam / max", *methods, *(f"{method} / lbfgs" for method in methods[:2]))
    for case in cases:
        try:
            counts = product_counts(case, accuracy, methods)
        except MissingDataError as error:
            print(f"skipped {case.name}: {error}")
            continue
        ratios = (f"{count / counts[2]:.1f}×" for count in counts[:2])
        _row(case.data.__name__, f"{case.ratio:g}", *(f"{c:,.0f}" for c in counts), *ratios)


if __name__ == "__main__":
    main()
