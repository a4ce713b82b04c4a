"""Each grade of curvature, when it is forced, and the operators that the grades rest on."""

import numpy as np
import pytest
from scipy import sparse

from fbenumba._core import costs

from ..certificate import exact
from ..fuzz import LOW_THRESHOLDS, thresholds
from ..models.oracle import Case, targets

GRADES = {name: getattr(costs, name) for name in ("BLOCK", "SWEEPS", "GRAM", "FACTOR")}
M, N = 120, 90
KEYWORDS = {
    "plain": {},
    "intercept": {"fit_intercept": True},
    "weights": {"fit_intercept": True, "sample_weight": np.arange(M) % 3.0, "standardize": True},
    "ridge": {"fit_intercept": True, "l2": 0.5, "penalty_weight": np.r_[0, np.inf, np.ones(N - 2)]},
    "bounds": {"bounds": (np.full(N, -0.3), np.full(N, 0.1))},
}


def levels(loss, K=3, **keywords):
    """Three full sets of dummies, a column that is mostly 1, and a dense one."""
    rng = np.random.default_rng(0)
    A = np.hstack([np.eye(n)[rng.integers(n, size=M)] for n in (8, 30, 50)])
    A = np.c_[A, rng.random(M) < 0.95, rng.standard_normal(M) + 2]
    z = A @ (rng.standard_normal((N, K)) * (rng.random((N, 1)) < 0.3))
    return Case(A, targets(rng, loss, z - z.mean(axis=0)), loss, **keywords).at(0.02)


@pytest.mark.parametrize("keywords", KEYWORDS)
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson"])
def test_every_grade_reaches_the_conic_optimum(loss, keywords):
    case = levels(loss, **KEYWORDS[keywords])
    optimum, lams = case.conic_optimum(), case.lam * np.geomspace(30, 1, 9)
    for grade in GRADES.values():
        for store in np.asfortranarray, sparse.csc_array:
            with thresholds(**LOW_THRESHOLDS, grade=grade):
                results = case.solve(store, max_iter=500), case.path(store, lams=lams)[-1]
            for result in results:
                assert result.converged and result.objective <= optimum * (1 + 2e-6)
                case.assert_true(result, optimum)


@pytest.mark.parametrize("l2", [0.0, 0.1])
def test_a_factor_for_each_class_saves_iterations(l2):
    case = levels("multinomial", K=8, fit_intercept=True, l2=l2)
    lams, n_iter = case.lam * np.geomspace(30, 1, 30), []
    with thresholds(grade=costs.BLOCK, least_room=4):
        path = case.path(sparse.csc_array, lams=lams)
        for earlier, lam in zip(path, lams[1:], strict=False):  # a single solve has none
            single = case.but(lam=lam).solve(sparse.csc_array, x0=earlier)
            n_iter.append(single.n_iter)
    exact.assert_true(case, path[-1], single)
    assert path.converged.all() and sum(point.n_iter for point in path) < sum(n_iter)


def test_tasks_whose_rows_enter_and_leave_an_old_factor():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 150)) + rng.standard_normal((60, 1))
    case = Case(A, targets(rng, "multitask", A[:, :3]), "multitask", fit_intercept=True).at(0.01)
    path = case.path(lams=case.lam * np.geomspace(100, 1, 80))
    assert path.converged.all() and sum(point.n_iter for point in path) < 3 * len(path)
    case.assert_true(path[-1], case.conic_optimum())
