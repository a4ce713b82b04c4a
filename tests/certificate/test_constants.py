"""Large constants in b or the offset, and what is zero to rounding."""

import warnings

import numpy as np
import pytest

import fbenumba as fb
from fbenumba import estimators

from ..models.oracle import Case
from . import exact
from .entries import STORES, example, results, with_ones


def far(name):
    """Return a problem with an intercept and a large constant, and the same without it."""
    loss, size = name.split()
    near = example(loss, fit_intercept=loss != "cox")
    if loss in ("squared", "multitask"):
        case = near.but(b=near.b + float(size))
        return case, near.but(b=case.b - float(size))
    if loss == "gamma":
        return near.but(b=near.b * float(size)), near
    return near.but(offset=np.full(200, float(size))), near


FAR = ["squared 1e8", "squared 1e9", "squared -1e12", "multitask 1e10", "gamma 1e16", "gamma 1e-30"]
FAR += ["poisson 40", "poisson -60", "poisson 1e9", "logistic 50"]


@pytest.mark.parametrize("ones", [None, 1.0, -0.3])
@pytest.mark.parametrize("name", FAR)
def test_a_constant_changes_nothing(name, ones):
    case, near = far(name)
    case, expected = with_ones(case, ones) if ones else case, near.solve(tol=1e-10)
    assert case.lambda_max() == pytest.approx(near.lambda_max(), rel=1e-6)
    for result in results(case).values():
        assert result.converged and result.objective == pytest.approx(expected.objective, rel=2e-6)
        np.testing.assert_allclose(result.x[-5:], expected.x, atol=2e-3)
        exact.assert_true(case, result)
        assert case.solve(x0=result).objective == pytest.approx(expected.objective, rel=2e-6)


@pytest.mark.parametrize("store", STORES)
def test_a_column_of_ones_in_any_storage(store):
    case, near = far("squared 1e11")
    result = with_ones(case).solve(STORES[store])
    assert result.objective == pytest.approx(near.solve().objective, rel=2e-6)


def test_cox_ignores_a_constant_in_the_offset():
    case, near = far("cox 1e12")
    assert case.solve().objective == pytest.approx(near.solve().objective, rel=2e-6)


@pytest.mark.parametrize("name", ["squared 1e9", "gamma 1e16", "poisson 40"])
@pytest.mark.parametrize("scoring", [None, "mae"])
def test_folds_score_as_with_an_intercept(name, scoring):
    case = far(name)[0]
    run = {"cv": 3, "n_lams": 6, "scoring": scoring, "tol": 1e-10}
    one, other = (
        fb.cross_validate(fb.glm_path, c.A, c.b, **c.keywords, **run)
        for c in (case, with_ones(case))
    )
    np.testing.assert_allclose(one.lams, other.lams, rtol=1e-6)
    np.testing.assert_allclose(one.mean, other.mean, rtol=1e-4)


def test_estimators():
    case, near = far("squared 1e9")
    ones = with_ones(case)
    free = {"fit_intercept": False, "penalty_weight": ones.penalty_weight}
    for name, parameters in ("Lasso", {"alpha": 0.05}), ("LassoCV", {"alphas": 5, "cv": 3}):
        expected = getattr(estimators, name)(**parameters).fit(near.A, near.b)
        fitted = getattr(estimators, name)(**parameters, **free).fit(ones.A, ones.b)
        np.testing.assert_allclose(
            fitted.predict(ones.A) - 1e9, expected.predict(near.A), atol=1e-3
        )
    assert 0 < estimators.Lasso(0).fit(case.A, case.b).dual_gap_ < 1e-8


@pytest.mark.parametrize("size", [1e6, 1e8, 1e9, 1e12, 1e15])
def test_unpenalised_dummies_that_add_up_to_a_constant(size):
    near = example()
    odd = np.arange(200) % 2
    near = near.but(A=np.c_[odd, 1 - odd, near.A], penalty_weight=np.r_[0, 0, np.ones(5)])
    case = near.but(b=near.b + size)
    expected = near.but(b=case.b - size).solve()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if size > 1e8 else "error", fb.ConvergenceWarning)
        for result in results(case).values():
            exact.assert_true(case, result)
            assert result.objective - result.gap <= expected.objective
            assert not result.converged or result.objective <= expected.objective * (1 + 2e-6)
    assert size > 1e9 or case.lambda_max() == pytest.approx(near.lambda_max(), rel=1e-6)


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_a_huge_null_loss_excuses_nothing():
    case = example()
    case = case.but(b=case.b + 1e10 * case.A[:, 3], lam=1e-9)
    for result in results(case).values():
        assert not result.converged or result.gap <= 1e-6 * result.objective
        exact.assert_true(case, result)


@pytest.mark.parametrize("size", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("intercept", [False, True])
def test_an_offset_that_is_in_b_too(size, intercept):
    offset = size * np.random.default_rng(1).random(200)
    case = example(fit_intercept=intercept, offset=offset)
    case.b = case.b + offset
    best = case.but(b=case.b - offset, offset=None).solve(tol=1e-12)
    for result in results(case).values():
        assert result.converged
        exact.assert_true(case, result, best)


class Ridge:
    """A user's own penalty, on all but the first entry."""

    def value(self, x):
        return x[1:] @ x[1:] / 2

    def prox(self, x, gamma):
        return np.r_[x[0], x[1:] / (1 + gamma)]


def test_minimize_without_a_gap():
    case, near = (with_ones(c) for c in far("squared 1e9"))
    found, expected = (
        fb.minimize(fb.losses.LeastSquares(c.A, c.b), Ridge(), np.zeros(6)) for c in (case, near)
    )
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_minimize_in_a_box_far_from_zero():
    case = example(lam=0.0)
    case.b = case.b + case.A @ np.full(5, 1e10)
    f, box = fb.losses.LeastSquares(case.A, case.b), fb.penalties.Box(1e10 - 1, 1e10 + 1)
    exact.assert_true(case, fb.minimize(f, box, np.zeros(5)))


@pytest.mark.parametrize("shift", [0, 3, 1e9])
def test_exact_fits_still_converge(shift):
    case = example(fit_intercept=True)
    for b in np.full(200, 0.1), case.A @ [5, -3, 2, 0, 0]:
        free = case.but(b=b + shift, penalty_weight=np.r_[0, 0, 0, 1.0, 1], lam=1.0)
        if shift < 1e9:  # else rounding b has left a residual
            assert free.lambda_max() == 0
        for result in results(free).values():
            assert result.converged and result.objective < 1e-11


@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson", "cox"])
def test_a_loss_that_only_tends_to_zero_still_converges(loss):
    a = np.linspace(-1, 1, 12)
    b = {"cox": np.c_[-a, np.ones(12)], "poisson": 0 * a}.get(loss, 1 * (a > 0))
    A = np.c_[abs(a) + 1 if loss == "poisson" else a, np.cos(np.arange(12))]
    result = Case(A, b, loss, 0.0).solve(max_iter=2000)
    assert result.converged and result.objective < 1e-4


@pytest.mark.parametrize("offset", [None, np.linspace(0, 5, 200)])
def test_a_users_score_and_the_kept_predictions_are_in_the_units_of_b(offset):
    case = far("squared 1e9")[0]
    keywords = {"fit_intercept": True, "offset": offset, "n_lams": 4, "keep_predictions": True}
    cv = fb.cross_validate(
        fb.lasso_path, case.A, case.b, scoring=lambda b, mean, w: np.mean(b + mean), **keywords
    )
    np.testing.assert_allclose(cv.mean, 2e9, rtol=1e-8)
    assert np.std(cv.predictions[-1] - case.b) < 2.5


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_completion_of_a_matrix_far_from_zero():
    rng = np.random.default_rng(0)
    M = np.where(rng.random((20, 15)) < 0.3, np.nan, rng.standard_normal((20, 15)) + 1e9)
    result = fb.solve_matrix_completion(M, 1e-7, max_iter=30)
    assert not result.converged or result.gap <= 1e-6 * result.objective
