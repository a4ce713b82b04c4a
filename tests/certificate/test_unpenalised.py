"""Unpenalised columns: the test of stationarity, and collinearity to rounding."""

import warnings

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba import estimators

from .entries import STORES, example, results, with_ones

COUNTS = np.array([1e7, 1.2e7, 1, 3])


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("a", [[0, 0, 1.0, 1], [1.0, 1, 0, 0]])
def test_small_counts_beside_large_ones(a, store):
    A = np.array(a)[:, None]
    result = fb.solve_glm(STORES[store](A), COUNTS, 0, loss="poisson", fit_intercept=True)
    np.testing.assert_allclose(result.predict(A), [1.1e7, 1.1e7, 2, 2], rtol=1e-3)


def test_the_same_through_the_other_entry_points():
    # The level of small counts is the reference, so no one column shows it.
    A, b = np.eye(4)[np.arange(8) // 2, :3], np.r_[COUNTS[:2], 3e6, 3.1e6, 5e7, 5.1e7, 1, 3]
    f, keywords = fb.losses.Poisson(A, b, fit_intercept=True), {"fit_intercept": True}
    found = [
        fb.glm_path(A, b, loss="poisson", lams=[1e6, 0], **keywords)[1].intercept,
        fb.solve_glm(A, b, 0, loss="poisson", positive=True, **keywords).intercept,
        fb.solve_glm(A, b, 1, loss="poisson", penalty_weight=np.zeros(3), **keywords).intercept,
        fb.minimize(f, fb.penalties.L1(0.0), np.zeros(3)).intercept,
        estimators.SparsePoissonRegression(0).fit(A, b).intercept_,
    ]
    np.testing.assert_allclose(np.exp(found), 2, rtol=1e-3)


@pytest.mark.parametrize(("size", "method"), [(1e6, "auto"), (1e6, "lbfgs"), (1e9, "auto")])
def test_least_squares_with_a_column_of_ones(size, method):
    case = with_ones(example(lam=0.0)).but(penalty_weight=None)
    expected = np.linalg.lstsq(case.A, case.b, rcond=None)[1][0] / 2
    result = case.but(b=case.b + size).solve(method=method)
    assert result.objective == pytest.approx(expected, rel=1e-6)


def beside(column, **keywords):
    """Return a problem whose first column, and one more, are unpenalised."""
    case = example(**keywords)
    A = np.c_[column(*case.A.T[:2]), case.A]
    return case.but(A=A, penalty_weight=np.r_[0, 0, np.ones(4)])


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
@pytest.mark.parametrize("size", [2e-16, 3e-15, 2e-14])
def test_a_direction_lost_to_rounding_gets_a_warning(size):
    case = beside(lambda a, v: a + size * v)
    weights = {"penalty_weight": case.penalty_weight, "max_iter": 20}
    f = fb.losses.LeastSquares(case.A, case.b)
    for call in (
        lambda: case.solve(max_iter=20),
        lambda: case.solve(sparse.csr_array, max_iter=20),
        lambda: case.path(n_lams=2, max_iter=20),
        case.lambda_max,
        lambda: fb.cross_validate(fb.lasso_path, case.A, case.b, n_lams=2, cv=2, **weights),
        lambda: fb.solve_lasso_batch(case.A, np.c_[case.b, case.b], 10, **weights),
        lambda: estimators.Lasso(**weights).fit(case.A, case.b),
        lambda: fb.minimize(
            f, fb.penalties.L1(10, weights=case.penalty_weight), np.zeros(6), max_iter=20
        ),
    ):
        with pytest.warns(UserWarning, match="columns 0, 1 are collinear to within") as caught:
            call()
        assert sum("collinear" in str(w.message) for w in caught) == 1


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_so_does_a_column_that_is_constant_to_rounding():
    with pytest.warns(UserWarning, match="columns 0 and a constant are collinear"):
        beside(lambda a, v: 1e16 + 3 * v, fit_intercept=True).solve(max_iter=20)


@pytest.mark.parametrize(
    "column",
    [lambda a, v: a, lambda a, v: -a / 4, lambda a, v: 0 * a + 0.1, lambda a, v: a + 1e-4 * v],
)
def test_exact_repeats_and_distinct_columns_get_none(column):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert all(r.converged for r in results(beside(column, fit_intercept=True)).values())


@pytest.mark.parametrize("scaled", [False, True])
def test_nor_does_a_large_full_set_of_dummies(scaled):
    m, levels = (2_000, 7) if scaled else (60_000, 100)
    case = example(m=m, fit_intercept=True)
    dummies = np.eye(levels)[np.arange(m) % levels]
    dummies = (dummies - dummies.mean(0)) / np.arange(1, 8) if scaled else dummies
    case = case.but(A=np.c_[dummies, case.A], penalty_weight=np.r_[np.zeros(levels), np.ones(5)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert case.solve(sparse.csc_array).converged
