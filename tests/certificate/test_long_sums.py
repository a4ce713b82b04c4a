"""Equal terms round the same way, so the error of a plain sum grows with its length."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba import estimators

from ..models.oracle import LOSSES, Case, targets
from . import exact
from .entries import STORES, results


def zeros_and_ones(m):
    rng = np.random.default_rng(0)
    A = 1.0 * (rng.random((m, 3)) < 0.9)
    return Case(A, A @ [10.3, 20.2, 30.3] + rng.choice([-0.07, 0.07], m), "squared", 1.0)


@pytest.mark.parametrize(("store", "intercept"), [("C", False), ("F", True), ("sparse", False)])
def test_a_million_rows_of_zeros_and_ones(store, intercept):
    case = zeros_and_ones(10**6).but(fit_intercept=intercept)
    found = results(case, STORES[store]).values()
    best = min(found, key=lambda result: result.objective)
    for result in found:
        assert result.converged
        exact.assert_true(case, result, best)


@pytest.mark.parametrize("m", [3_000, 100_000])
@pytest.mark.parametrize("standardize", [False, True])
def test_a_poor_fit_that_the_gram_matrix_certifies(m, standardize):
    case = zeros_and_ones(m)
    case = case.but(A=0.1 * case.A, b=case.b % 7 + 0.1, standardize=standardize)
    for result in results(case).values():
        assert result.converged
        exact.assert_true(case, result)


def test_an_estimators_gap():
    case = zeros_and_ones(10**6)
    fitted = estimators.Lasso(1e-6, fit_intercept=False).fit(case.A, case.b)
    best = case.solve(tol=1e-8)
    own = exact.loss(case, fitted.coef_, 0.0) + exact.penalty(case, fitted.coef_)
    assert own - exact.objective(case, best) <= 1e6 * fitted.dual_gap_ <= 1e-6 * own


def few_values(loss, m):
    """Return eight distinct rows, each many times in a row."""
    rng = np.random.default_rng(1)
    A = rng.choice([0.1, 0.7, 1.3], (8, 3))
    b = targets(rng, loss, A - 0.5)
    rows = np.arange(m) * 8 // m
    return Case(A[rows], b[rows], loss, m / 500, fit_intercept=loss != "cox")


@pytest.mark.parametrize("loss", LOSSES)
def test_a_tight_gap_on_many_equal_rows(loss):
    case = few_values(loss, 200_000).but(sample_weight=np.full(200_000, 0.1), l2=100.0)
    for point in (case, case.but(lam=1e9)):
        result = point.solve(tol=1e-11)
        exact.assert_true(point, result)


@pytest.mark.parametrize("store", ["C", "F", "sparse"])
@pytest.mark.parametrize("loss", ["squared", "poisson", "cox"])
def test_an_unpenalised_column_on_sorted_rows_still_converges(loss, store):
    case = few_values(loss, 300_000).but(penalty_weight=np.array([0.0, 1, 1]))
    result = case.solve(STORES[store])
    exact.assert_true(case, result)


def test_minimize_with_a_penalty_of_its_own():
    case = zeros_and_ones(300_000).but(lam=0.0)
    f = fb.losses.LeastSquares(case.A, case.b)
    exact.assert_true(case, fb.minimize(f, fb.penalties.L2Ball(1.0), np.zeros(3), tol=1e-12))


def test_many_equal_coefficients():
    n = 100_000
    result = fb.solve_group_lasso(sparse.eye_array(n, format="csc"), np.full(n, 1.1), 0.1, 1)
    x = result.x.astype(exact.WIDE)
    assert abs(result.objective - ((x - 1.1) ** 2 / 2 + 0.1 * x).sum()) <= result.gap
