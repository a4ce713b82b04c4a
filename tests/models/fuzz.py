"""Random models, none of whose gaps may be contradicted by a better point.

Run many with ``python -m tests.models.fuzz COUNT [FIRST]``.
"""

import contextlib
import sys
import warnings

import numpy as np

import fbenumba as fb

from ..certificate import exact
from ..fuzz import STORES, any_collinearity, as_if_large, draw_matrix, main, some_grade
from .oracle import LOSSES, Case, targets, with_starts


def vary(rng, case, ordinary):
    """Draw the loss's own keywords, and for Cox's any start times."""
    reach = 1 if ordinary else 5
    if case.loss == "tweedie":
        case.power = 1 + 1 / (1 + 10 ** rng.uniform(-reach, reach))
    elif case.loss == "negative_binomial":
        case.dispersion = 10 ** rng.uniform(-2 * reach, reach)
    elif case.loss == "huber":
        case.delta = 10 ** rng.uniform(-reach, reach)
    elif case.loss == "cox":
        kind = rng.integers(3)
        case.b = with_starts(rng, case.b) if kind else case.b
        case.strata = rng.integers(rng.integers(2, 9), size=len(case.b)) if kind < 2 else None


def draw(seed):
    """Return a problem, its storage, its run keywords, and whether all of that is ordinary."""
    rng = np.random.default_rng(seed)

    def maybe(chance):
        return bool(rng.random() < chance)

    ordinary, K = maybe(0.6), int(rng.integers(2, 6))
    loss = str(rng.choice(LOSSES[:7], p=np.array([1, 1, 3, 2, 2, 4, 3]) / 16))
    varied, other = seed % 7 in (1, 2, 4, 5), np.random.default_rng([seed, 2])
    if varied and loss != "cox":
        loss = str(other.choice([*LOSSES[7:], "cox"]))
    m, n = K + int(10 ** rng.uniform(0.3, 2)), int(10 ** rng.uniform(0, 2))
    A = draw_matrix(rng, m, n, ordinary)
    z = A @ (rng.standard_normal((n, K)) * (rng.random((n, 1)) < 5 / n))
    z = (z / (z.std() or 1) * rng.uniform(0.2, 1.5 if ordinary else 4)).clip(-8, 8)
    case = Case(A, None, loss, fit_intercept=loss != "cox" and maybe(0.7), standardize=maybe(0.3))
    if maybe(0.3):
        offset = rng.standard_normal((m, K)) * rng.uniform(0, 1 if ordinary else 4)
        case.offset, z = offset if loss.startswith("multi") else offset[:, 0], z + offset
    if loss in ("poisson", "gamma", "multitask", "tweedie", "negative_binomial") and (
        case.fit_intercept or not ordinary
    ):
        z = z + rng.uniform(-3, 6 if ordinary else 14)
    case.b = targets(rng, loss, z)
    case.joint = loss == "multinomial" and maybe(0.3)
    case.ties = "breslow" if loss == "cox" and maybe(0.4) else "efron"
    if varied:
        vary(other, case, ordinary)
    if maybe(0.3):
        case.sample_weight = np.r_[np.ones(K), rng.integers(0, 4, m - K)] * rng.uniform(0.1, 3, m)
        case.sample_weight *= 1 if ordinary else 10 ** rng.uniform(-6, 6)
    if (case.fit_intercept or loss == "cox") and maybe(0.3):
        case.A = A + A.std(axis=0) * 10 ** rng.uniform(0, 2 if ordinary else 5, n)
    if not ordinary and maybe(0.3):
        case.A = case.A * 10 ** rng.uniform(-12, 12)
    if maybe(0.25):
        case.groups = np.unique(rng.integers(max(n // 3, 1), size=n), return_inverse=True)[1]
    if case.groups is not None or case.joint or loss == "multitask":
        case.l1_share = float(rng.choice([0, 0, 1, rng.random()]))
    elif maybe(0.35):
        sizes = rng.choice([0, 0.03, 0.3, 1, 1e30, np.inf], (2, n)) / (case.A.std(axis=0) + 1e-30)
        case.bounds = -sizes[0], sizes[1]
    case.positive = maybe(0.15)
    if maybe(0.35):
        units = n if case.groups is None else case.groups.max() + 1
        case.penalty_weight = weight = rng.uniform(0.2, 3, units)
        weight[rng.random(units) < 0.1] = np.inf
        # Unpenalised columns may leave no optimum to certify.
        if not ordinary or loss in ("squared", "multitask", "gamma"):
            weight[rng.integers(units, size=rng.integers(3))] = 0
    with any_collinearity():
        top = case.lambda_max()
    top = top or (1 if case.standardize else np.abs(case.A).max() or 1)
    case.lam = top * 10 ** rng.uniform(-3 if ordinary else -6, 0.1)
    if maybe(0.25):
        size = 1.0 if case.standardize else np.mean(case.A.var(axis=0))
        case.l2 = float(size * m * 10 ** rng.uniform(-5, 0))
    run = {"max_iter": 5000}
    if not ordinary:
        run = {"tol": 10 ** rng.uniform(-12, -2), "max_iter": rng.choice([0, 1, 3, 10, 500, 500])}
        if maybe(0.3):
            x0 = rng.standard_normal((n, case.K)) / (np.abs(case.A).max() or 1)
            run["x0"] = x0 if loss.startswith("multi") else x0[:, 0]
    return case, STORES[rng.integers(len(STORES))], run, ordinary


def check(seed):
    """Check every claim of a solve or, for one seed in three, a path. Return class and status."""
    case, store, run, ordinary = draw(seed)
    lams = case.lam * np.geomspace(1, 30, 13 if seed % 3 == 0 else 1)
    with (
        as_if_large(some_grade(seed)) if seed % 4 == 0 else contextlib.nullcontext(),
        any_collinearity() as caught,
    ):
        results = (
            case.path(store, lams=lams, **run) if lams[1:].size else [case.solve(store, **run)]
        )
    status = next((result.status.value for result in results if not result.converged), "converged")
    expected = [] if status == "converged" else [fb.ConvergenceWarning]
    assert [w.category for w in caught] == expected, [str(w.message) for w in caught]
    for lam, result in zip(lams[::6], results[::6], strict=True):
        assert (
            np.isfinite(result.x).all() and np.isfinite([result.objective, result.residual]).all()
        )
        if result.gap is not None:
            point = case.but(lam=lam)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                better = point.solve(x0=result, tol=1e-11, max_iter=50)
            optimum = point.descend(better.x, better.intercept, 5) + point.rounding(better)
            point.assert_true(result, optimum)
            point.assert_true(better, optimum)
            exact.assert_true(point, result, better)
            exact.assert_true(point, better, result)
    return "ordinary" if ordinary else "hostile", status


if __name__ == "__main__":
    main(check, *map(int, sys.argv[1:3]))
