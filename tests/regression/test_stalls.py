"""Problems on which the steps could crawl. Work is counted in iterations and products."""

import numpy as np
import pytest

import fbenumba as fb

from ..batches.test_lasso_batch import peak_of
from ..certificate import exact
from ..models.oracle import Case, targets


def survival(seed, n, deviation):
    rng = np.random.default_rng(seed)
    A = deviation * rng.standard_normal((200, n))
    times = rng.exponential(np.exp(-(A[:, 0] + A[:, 1]) / deviation))
    return A, np.c_[times, rng.random(200) < 0.8]


@pytest.mark.parametrize("seed", range(4))
def test_a_cold_start_far_below_lambda_max(seed):
    A, b = survival(seed, 300, 100.0)
    result = fb.solve_glm(A, b, 2.0, loss="cox", n_jobs=1, max_iter=300)
    lams = np.geomspace(fb.lambda_max(A, b, loss="cox"), 2.0, 30)
    last = fb.glm_path(A, b, loss="cox", lams=lams)[-1]
    assert result.converged and result.objective == pytest.approx(last.objective, rel=1e-6)


@pytest.mark.parametrize("max_iter", [0, 1, 2, 5])
def test_a_limit_that_strikes_on_the_way_there_leaves_a_true_gap(max_iter):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 200))
    case = Case(A, targets(rng, "squared", A[:, :3]), "squared").at(1e-4)
    with pytest.warns(fb.ConvergenceWarning):
        result = case.solve(max_iter=max_iter)
    assert result.n_iter <= max_iter and result.lam == case.lam
    case.assert_true(result, case.solve().objective)


def test_a_weak_ridge_on_a_wide_cox_model():
    A, b = survival(0, 250, 1.0)
    assert fb.solve_glm(A, b, 0.0, loss="cox", l2=0.01, max_iter=99).converged


@pytest.mark.parametrize("seed", range(8))
def test_wide_tasks_whose_face_has_more_rows_than_A(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((8 + 3 * seed, 80)) + 2 * rng.standard_normal((8 + 3 * seed, 1))
    case = Case(A, targets(rng, "multitask", A[:, :4]), "multitask", fit_intercept=True).at(1.5e-3)
    assert case.solve(max_iter=100).converged


@pytest.mark.parametrize("constant", [0.1, 1e6])
@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_an_unpenalised_constant_beside_the_intercept_stays_zero(loss, constant):
    rng = np.random.default_rng(0)
    A, weight = rng.standard_normal((40, 300)), np.r_[0.0, np.ones(149)]
    b = targets(rng, loss, A[:, 2:5] / 2)
    keywords = {"loss": loss, "groups": 2, "fit_intercept": True, "penalty_weight": weight}
    A[:, 0] = 0.0
    without = fb.solve_glm(A, b, 3.0, **keywords)
    A[:, 0] = constant
    for x0 in None, np.ones(300):
        result = fb.solve_glm(A, b, 3.0, x0=x0, **keywords)
        assert result.x[0] == 0 and result.objective == pytest.approx(without.objective, rel=2e-6)


def years(loss, centre, fit_intercept=True):
    rng = np.random.default_rng(1)
    year, X = rng.integers(2000, 2021, 300).astype(float), rng.standard_normal((300, 20))
    b = targets(rng, loss, np.c_[np.sin(year / 3) + X[:, 0] / 2, X[:, 1] / 2])
    powers = (year[:, None] - centre) ** np.arange(int(fit_intercept), 5)
    weight = np.r_[np.ones(5), np.zeros(powers.shape[1]), np.ones(15)]
    A = np.c_[X[:, :5], powers, X[:, 5:]]
    return Case(A, b, loss, lam=5.0, fit_intercept=fit_intercept, penalty_weight=weight)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("loss", ["squared", "logistic", "poisson", "multitask", "multinomial"])
def test_powers_of_a_year_fit_as_their_centred_twins_do(loss, fit_intercept):
    raw, centred = years(loss, 0, fit_intercept), years(loss, 2010, fit_intercept).solve()
    result = raw.solve(max_iter=50)
    assert result.converged and result.objective == pytest.approx(centred.objective, rel=2e-6)
    exact.assert_true(raw, result)
    assert result.objective - result.gap <= centred.objective
    assert raw.solve(x0=result).n_iter <= 1


def test_powers_of_a_year_in_a_path_folds_and_a_batch():
    keywords = years("squared", 0).keywords
    keywords = {name: keywords[name] for name in ("fit_intercept", "penalty_weight")}
    found = []
    for case in years("squared", 0), years("squared", 2010):
        cv = fb.cross_validate(fb.lasso_path, case.A, case.b, cv=3, n_lams=5, **keywords)
        batch = fb.solve_lasso_batch(case.A, np.c_[case.b, 1e5 - case.b], 5.0, **keywords)
        found.append([cv.lams, cv.mean, cv.path.predict(case.A), batch.predict(case.A)])
    for raw, centred in zip(*found, strict=True):
        np.testing.assert_allclose(raw, centred, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("delta", [0.05, 0.01])
def test_a_huber_loss_that_is_flat_on_most_rows(delta):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((60, 8))
    b = A[:, 0] + rng.standard_normal(60)
    path = fb.glm_path(A, b, loss="huber", delta=delta, fit_intercept=True, n_lams=8, max_iter=99)
    assert path.converged.all()


def test_completion_with_effects_and_columns_of_many_scales():
    rng = np.random.default_rng(0)
    M = rng.standard_normal((40, 2)) @ rng.standard_normal((2, 5)) * np.geomspace(1, 1e5, 5)
    M[rng.random(M.shape) < 0.2] = np.nan
    assert fb.solve_matrix_completion(M, 1.0, effects=5, max_iter=99).converged


def test_lams_after_a_time_limit_share_one_measurement():
    A, b = survival(0, 50, 1.0)
    with pytest.warns(fb.ConvergenceWarning, match="max_time"):
        path = fb.glm_path(A, b, loss="cox", max_time=0.0)
    assert len(path) == 100 and sum(point.counts.rmatvec for point in path) <= 2


def test_many_classes_need_no_matrix_for_each_row():
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal((5000, 5)), rng.integers(100, size=5000)
    keywords = {"loss": "multinomial", "fit_intercept": True}
    lam = fb.lambda_max(A, b, **keywords) / 2
    result, peak = peak_of(lambda: fb.solve_glm(A, b, lam, **keywords))
    assert result.converged and peak < 8 * 100 * 100 * 5000 / 2
