"""The small problems, with fbenumba's call and the peer's. None has an intercept."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..shared.datasets import read, standardised
from ..shared.problem import MissingDataError

PEER_THREADS = 2
# What is timed.
Call = Callable[[], Any]


class Problem(NamedTuple):
    """`b` has a column for each target if there are several. Logistic labels are ±1."""

    A: np.ndarray
    b: np.ndarray
    lam: float
    logistic: bool = False

    def objectives(self, x: np.ndarray) -> np.ndarray:
        """The objective of each target, whose solution is a row of `x`."""
        z, b = self.A @ x.T, self.b.reshape(len(self.A), -1)
        loss = np.logaddexp(0, -b * z) if self.logistic else (z - b) ** 2 / 2
        return loss.sum(axis=0) + self.lam * np.abs(x).sum(axis=1)


def _at_a_tenth(A: np.ndarray, b: np.ndarray) -> Problem:
    return Problem(np.asfortranarray(A), b, 0.1 * float(np.abs(A.T @ b).max()))


def _generated(m: int, n: int, count: int = 1) -> list[Problem]:
    # The legacy generator, whose stream is the same in the peers' NumPy.
    rng = np.random.RandomState(0)
    designs = [rng.standard_normal((n, m)).T for _ in range(count)]
    return [_at_a_tenth(A, A[:, :5].sum(axis=1) + 0.3 * rng.standard_normal(m)) for A in designs]


def _bundled(name: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        from sklearn import datasets
    except ImportError as error:
        raise MissingDataError("scikit-learn, which has the data, is not installed") from error
    return getattr(datasets, f"load_{name}")(return_X_y=True)


def _diabetes() -> list[Problem]:
    A, b = _bundled("diabetes")
    return [_at_a_tenth(A, b - b.mean())]


def _cancer() -> list[Problem]:
    A, b = _bundled("breast_cancer")
    return [Problem(np.asfortranarray(standardised(A)), 2.0 * b - 1, 5.0, logistic=True)]


def _patches() -> list[Problem]:
    images = read("mnist")["A"].reshape(-1, 28, 28).astype(np.float64)
    patches = np.vstack([images[:, i : i + 8, 10:18].reshape(-1, 64) for i in (6, 10, 14)])
    patches = patches[np.ptp(patches, axis=1) > 0]
    patches -= patches.mean(axis=1, keepdims=True)
    patches /= np.linalg.norm(patches, axis=1, keepdims=True)
    return [Problem(patches[-256:].T, patches[:20_000].T, 0.15)]


def _single(problems: list[Problem], n_jobs: int | None) -> Call:
    import fbenumba as fb

    ((A, b, lam, logistic),) = problems
    solve = fb.solve_logistic if logistic else fb.solve_lasso
    keywords = {"n_jobs": n_jobs} if n_jobs else {}
    return lambda: [solve(A, b, lam, **keywords)]


def _jobs(problems: list[Problem], n_jobs: int | None) -> Call:
    import fbenumba as fb

    jobs = [{"A": A, "b": b, "lam": lam} for A, b, lam, _ in problems]
    return lambda: fb.solve_batch(fb.solve_lasso, jobs, n_jobs=n_jobs)


def _targets(problems: list[Problem], n_jobs: int | None) -> Call:
    import fbenumba as fb

    ((A, B, lam, _),) = problems
    return lambda: [fb.solve_lasso_batch(A, B, lam, n_jobs=n_jobs)]


def _lasso(problems: list[Problem]) -> Call:
    from sklearn.linear_model import Lasso

    return lambda: [
        Lasso(lam / len(b), fit_intercept=False).fit(A, b).coef_ for A, b, lam, _ in problems
    ]


def _liblinear(problems: list[Problem]) -> Call:
    from sklearn.linear_model import LogisticRegression

    ((A, b, lam, _),) = problems
    # Since release 1.8, `l1_ratio` alone chooses the penalty.
    l1 = {"penalty": "l1"} if LogisticRegression().l1_ratio is None else {"l1_ratio": 1}
    keywords = {"C": 1 / lam, "solver": "liblinear", "fit_intercept": False, **l1}
    return lambda: [LogisticRegression(**keywords).fit(A, b).coef_]


def _spams(problems: list[Problem]) -> Call:
    import spams

    ((A, B, lam, _),) = problems
    return lambda: [spams.lasso(B, D=A, lambda1=lam, numThreads=PEER_THREADS).T]


def objectives(problems: list[Problem], solutions: list[Any]) -> list[float]:
    """The objective of every target of every problem, in plain NumPy."""
    dense = (x.toarray() if sparse.issparse(x) else np.atleast_2d(x) for x in solutions)
    return np.concatenate([p.objectives(x) for p, x in zip(problems, dense, strict=True)]).tolist()


class Case(NamedTuple):
    """Our call returns a result for each problem, and the peer's a solution."""

    load: Callable[[], list[Problem]]
    ours: Callable[[list[Problem], int | None], Call]
    peer: Callable[[list[Problem]], Call]
    package: str = "scikit-learn"


CASES = {
    "lasso-50x100": Case(lambda: _generated(50, 100), _single, _lasso),
    "lasso-diabetes": Case(_diabetes, _single, _lasso),
    "logistic-cancer": Case(_cancer, _single, _liblinear),
    "lasso-200000x3": Case(lambda: _generated(200_000, 3), _single, _lasso),
    "batch-1000-lassos": Case(lambda: _generated(100, 50, 1000), _jobs, _lasso),
    "batch-patches": Case(_patches, _targets, _spams, "spams-bin"),
}
