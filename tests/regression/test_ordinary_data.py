"""Raw units, timestamps and polynomial terms are certified at the defaults, in few iterations."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets, preprocessing

import fbenumba as fb

from .oracle import Case


def assert_true_gap(case, result, optimum):
    """`optimum` is the objective at some other point, so no true bound can exceed it."""
    assert result.converged and result.gap <= 1e-6 * result.objective and result.n_iter < 60
    assert result.objective == pytest.approx(case.objective(result.x, result.intercept), 1e-8)
    assert result.objective - result.gap <= optimum <= result.objective * (1 + 1e-6)


def standardised_optimum(case):
    """Solve the same problem in units that a conic solver can work in."""
    mean, scale = case.A.mean(axis=0), case.A.std(axis=0)
    return case.but(A=(case.A - mean) / scale, penalty_weight=1 / scale).conic_optimum()


def test_nearly_separable_classes_in_raw_units():
    A, y = datasets.load_breast_cancer(return_X_y=True)
    case = Case(A - A.mean(axis=0), 2.0 * y - 1, 1e-4, "logistic", fit_intercept=True)
    result = case.solve()  # a conic solver fails here
    case.assert_certified(result)
    assert result.n_iter < 60


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_a_column_of_timestamps(loss, store):
    rng = np.random.default_rng(0)
    A, time = rng.standard_normal((200, 5)), rng.uniform(0, 3, 200)
    A[:, 0], b = 1.7e18 + 1e16 * time, A[:, 1] + time - 1.5 + rng.standard_normal(200)
    case = Case(A, b if loss == "squared" else np.sign(b), 2.0, loss, fit_intercept=True)
    assert_true_gap(case, case.solve(store), standardised_optimum(case))
    lams = np.geomspace(50, 2, 20)
    path = fb.glm_path(store(A), case.b, loss=loss, lams=lams, fit_intercept=True)
    assert path.converged.all()
    assert_true_gap(case, path[-1], standardised_optimum(case))


def test_cubic_terms_in_raw_units():
    X, y = datasets.load_diabetes(return_X_y=True, scaled=False)
    A = preprocessing.PolynomialFeatures(3, include_bias=False).fit_transform(X)
    case = Case(A, y, 442.0, fit_intercept=True)
    result = case.solve()
    # The optimum on the result's face, by orthogonal factors, which do not square the condition.
    face = np.flatnonzero(result.x)
    mean, scale = A[:, face].mean(axis=0), A[:, face].std(axis=0)
    inverse = np.linalg.pinv((A[:, face] - mean) / scale, 1e-13)
    x = np.zeros(A.shape[1])
    x[face] = inverse @ (y - y.mean() - inverse.T @ (442 * np.sign(result.x[face]) / scale)) / scale
    assert_true_gap(case, result, case.objective(x, y.mean() - mean @ x[face]))


@pytest.mark.parametrize("lam", [0.0, 1e-12, 1e-8, 1e-4])
def test_float32_data_that_the_model_fits_exactly(lam):
    rng = np.random.default_rng(0)
    A, x = rng.standard_normal((100, 10), np.float32), rng.standard_normal(10, np.float32)
    result = fb.solve_lasso(A, A @ x, lam, fit_intercept=True)
    assert result.converged
    np.testing.assert_allclose(result.x, x, atol=1e-5)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("groups", [None, [0, 1, 1, 2, 2, 3]])
@pytest.mark.parametrize("seed", range(8))
def test_an_unpenalised_column_that_is_constant_on_the_rows_that_count(seed, groups, store):
    rng = np.random.default_rng(seed)
    A, weight = 10 + rng.standard_normal((30, 6)), rng.uniform(0.1, 3, 30)
    A[2:, 0], weight[:2] = rng.uniform(10, 30), 0
    b = A[:, 1] - A[:, 4] + rng.standard_normal(30)
    penalty_weight = np.r_[0, np.ones(5 if groups is None else 3)]
    model = {"fit_intercept": True, "sample_weight": weight, "penalty_weight": penalty_weight}
    case = Case(A, b, 0.5, groups=groups, **model)
    case.assert_certified(case.solve(store))
