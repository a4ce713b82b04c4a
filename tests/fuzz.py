"""Random problems, each either certified by an independent calculation or truthful about why not.

Run many with ``python -m tests.fuzz COUNT [FIRST_SEED] [solve|large|path]``.
"""

import collections
import contextlib
import sys
import warnings
from unittest import mock

import numpy as np
from scipy import sparse

import fbenumba as fb
from fbenumba._core.costs import CHOSEN, SWEEPS, THRESHOLDS

from .certificate import exact
from .models import oracle
from .regression.oracle import Case

STORES = np.ascontiguousarray, np.asfortranarray, sparse.csc_array, sparse.csr_array


LOW_THRESHOLDS = {
    "least_share": 500.0,
    "single_from": 0,
    "sparse_from": 20,
    "bands_from": 50,
    "lowest_band": 48,
    "highest_band": 48,
    "least_room": 4,
    "least_pool": 0,
    "least_width": 0,
    "round_time": 0.0,
}


@contextlib.contextmanager
def thresholds(**values):
    before = {name: getattr(THRESHOLDS, name) for name in values}
    try:
        for name, value in values.items():
            setattr(THRESHOLDS, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(THRESHOLDS, name, value)


@contextlib.contextmanager
def as_if_large(grade=CHOSEN):
    """Send small problems the way of large ones: low precision, Gram matrices and the screen."""
    with (
        thresholds(**LOW_THRESHOLDS, grade=grade),
        mock.patch("fbenumba._base.threads.GRAIN", 2000),
    ):
        yield


def some_grade(seed):
    """Return sweeps for some seeds, which no small problem would choose, and else no grade."""
    return SWEEPS if seed % 5 == 0 else CHOSEN


@contextlib.contextmanager
def any_collinearity():
    """Record all warnings but that of collinear columns, which tests/certificate looks into."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "the unpenalised columns")
        yield caught


def draw_matrix(rng, m, n, ordinary):
    A = rng.standard_normal((m, n))
    shape = rng.integers(6)
    if shape == 1:
        A += rng.uniform(0, 3) * rng.standard_normal((m, 1))
    elif shape == 2:
        rank = rng.integers(1, min(m, n) + 1)
        A = A[:, :rank] @ rng.standard_normal((rank, n)) + rng.choice([0, 0.01]) * A
    elif shape == 3:
        A *= rng.random((m, n)) < rng.uniform(0.05, 0.5)
    elif shape == 4:
        A = rng.binomial(2, rng.uniform(0.02, 0.5, n), (m, n)).astype(float)
    if rng.random() < 0.2:
        A[:, rng.integers(n)] = rng.choice([0, 1, -2]) * A[:, rng.integers(n)]
    if rng.random() < 0.3:
        A *= 10 ** (rng.uniform(-1, 1, n) * (1.5 if ordinary else 5))
    return A


def draw(seed):
    """Return a problem, its storage, its run keywords, and whether all of that is ordinary."""
    rng = np.random.default_rng(seed)

    def maybe(chance):
        return bool(rng.random() < chance)

    ordinary = maybe(0.6)
    m, n = int(10 ** rng.uniform(0.35, 2.2)), int(10 ** rng.uniform(0, 2.6))
    A = draw_matrix(rng, m, n, ordinary)
    b = A @ (rng.standard_normal(n) * (rng.random(n) < 5 / n))
    b += (b.std() or 1) * 10 ** rng.uniform(-2, 0.5) * rng.standard_normal(m)
    case = Case(A, b, fit_intercept=maybe(0.5), positive=maybe(0.2))
    if maybe(0.3):
        case.sample_weight = np.r_[1, 1, rng.integers(0, 4, m - 2)] * rng.uniform(0.1, 3, m)
    if maybe(0.4):
        case.loss, case.b = "logistic", np.r_[1, -1, np.where(b[2:] > np.median(b), 1.0, -1.0)]
    elif case.fit_intercept:
        case.b = b + b.std() * 10 ** rng.uniform(0, 3 if ordinary else 7)
    if case.fit_intercept and maybe(0.3):
        case.A = A + A.std(axis=0) * 10 ** rng.uniform(0, 2 if ordinary else 5, n)
    if maybe(0.35):
        case.groups = np.unique(rng.integers(max(n // 3, 1), size=n), return_inverse=True)[1]
    if maybe(0.3):
        units = n if case.groups is None else case.groups.max() + 1
        case.penalty_weight = weight = rng.uniform(0.2, 3, units)
        weight[rng.random(units) < 0.1] = np.inf
        # Unpenalised columns that separate the classes leave no optimum to certify.
        if not ordinary or case.loss == "squared":
            weight[rng.integers(units, size=rng.integers(3))] = 0
    if not ordinary and maybe(0.5):
        case.A = case.A * 10 ** rng.uniform(-12, 12)
        case.b = case.b * 10 ** (rng.uniform(-12, 12) * (case.loss == "squared"))
    with any_collinearity():
        top = case.lambda_max()
    case.lam = (top or np.abs(case.A).max() or 1) * 10 ** rng.uniform(-3 if ordinary else -7, 0.1)
    if maybe(0.25):
        case.l2 = float(np.mean(case.A.var(axis=0)) * m * 10 ** rng.uniform(-5, 0))
    run = {}
    if not ordinary:
        run = {"tol": 10 ** rng.uniform(-12, -2), "max_iter": rng.choice([1, 3, 2000, 2000, 2000])}
        if maybe(0.3):
            run["x0"] = rng.standard_normal(n) * np.abs(case.b).max() / (np.abs(case.A).max() or 1)
    return case, STORES[rng.integers(len(STORES))], run, ordinary


def check(seed):
    """Solve one problem and check every claim of the result. Return its class and status."""
    case, store, run, ordinary = draw(seed)
    with any_collinearity() as caught:
        result = case.solve(store, **run)
    expected = [] if result.converged else [fb.ConvergenceWarning]
    assert [w.category for w in caught] == expected, [str(w.message) for w in caught]
    assert np.isfinite(result.x).all() and np.isfinite([result.objective, result.residual]).all()

    def further(tol, max_iter):
        with any_collinearity():
            return case.solve(store, x0=result, tol=tol, max_iter=max_iter)

    if result.gap is not None:
        exact.assert_true(oracle.Case(**vars(case)), result)
        if result.converged:
            nearby = (further(0.0, max_iter) for max_iter in (1, 2, 3, 5, 20))
            case.assert_certified(result, run.get("tol", 1e-6), nearby)
        else:
            exact.assert_true(oracle.Case(**vars(case)), result, further(1e-9, 300))
    return "ordinary" if ordinary else "hostile", result.status.value


@as_if_large()
def check_large(seed):
    return check(seed)


def check_path(seed):
    with as_if_large(some_grade(seed)) if seed % 4 < 2 else contextlib.nullcontext():
        return _check_path(seed)


def _check_path(seed):
    """Check that no gap on a path is less than the distance to an accurate single solve."""
    case, store, run, ordinary = draw(seed)
    case = case.but(loss="squared")
    if seed % 2:  # tall, and with every column penalised
        n = min(max(len(case.b) // 2, 1), case.A.shape[1])
        case = case.but(A=case.A[:, :n], groups=None, penalty_weight=None)
    groups = () if case.groups is None else (case.groups,)
    follow = fb.group_lasso_path if groups else fb.lasso_path
    lams, tol = case.lam * np.geomspace(1, 30, 13), run.get("tol", 1e-6)
    with any_collinearity():
        path = follow(
            store(case.A), case.b, *groups, lams=lams, tol=tol, max_iter=2000, **case.keywords
        )
        for lam, result in zip(lams[::4], path[::4], strict=True):
            point = case.but(lam=lam)
            better = point.solve(x0=result, tol=1e-12, max_iter=100)
            if result.gap is not None:
                exact.assert_true(oracle.Case(**vars(point)), result, better)
    status = next((result.status.value for result in path if not result.converged), "converged")
    return "ordinary" if ordinary else "hostile", status


CHECKS = {"solve": check, "large": check_large, "path": check_path}


def main(check, count, first=0):
    """Check a range of seeds. Print those that fail or fall short, and then a tally."""
    tally = collections.Counter()
    for seed in range(first, first + count):
        try:
            outcome, detail = check(seed), ""
        except Exception as error:
            outcome, detail = ("FAILED", type(error).__name__), str(error)[:100]
        if outcome[0] == "FAILED" or (outcome[0] == "ordinary" and outcome[1] != "converged"):
            print("seed", seed, *outcome, detail, flush=True)
        tally[outcome] += 1
    for outcome, times in sorted(tally.items()):
        print(*outcome, times)


if __name__ == "__main__":
    main(CHECKS[sys.argv[3] if sys.argv[3:] else "solve"], *map(int, sys.argv[1:3]))
