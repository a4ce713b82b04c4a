"""Row and column effects, against a conic solver and a dense ridge regression."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba import solve_matrix_completion as solve

from .test_completion import METHODS, degenerate, equal, matrix


def ratings(m=12, n=9, seed=0, **keywords):
    rng = np.random.default_rng(seed + 100)
    return matrix(m, n, seed=seed, **keywords) + 3 + rng.normal(size=(m, 1)) + rng.normal(size=n)


def objective(M, lam, effects, result):
    a, b = result.row_effects, result.column_effects
    X = result.x - result.intercept - a[:, None] - b
    np.testing.assert_allclose(X, result.U * result.s @ result.Vt, atol=1e-13 * abs(result.x).max())
    loss = np.nansum((result.x - M) ** 2) + effects * (a @ a + b @ b)
    return loss / 2 + lam * result.s.sum()


def conic(M, lam, effects):
    """Return the objective at a conic solver's point, and its completed matrix."""
    (m, n), seen = M.shape, ~np.isnan(M)
    X, c, a, b = cp.Variable((m, n)), cp.Variable(), cp.Variable((m, 1)), cp.Variable((1, n))
    x, ridge = X, 0.0
    if effects:
        x = X + c + a @ np.ones((1, n)) + np.ones((m, 1)) @ b
        ridge = effects * (cp.sum_squares(a) + cp.sum_squares(b))
    total = (cp.sum_squares(cp.multiply(seen, x - np.nan_to_num(M))) + ridge) / 2
    total += lam * cp.normNuc(X)
    cp.Problem(cp.Minimize(total)).solve(cp.CLARABEL)
    return total.value, x.value


def effects_alone(M, effects):
    """Return the matrix that a dense ridge regression on the rows and columns fits."""
    (m, n), (rows, cols) = M.shape, np.nonzero(~np.isnan(M))
    design = np.c_[np.ones(rows.size), np.eye(m)[rows], np.eye(n)[cols]]
    stacked = np.r_[design, np.sqrt(effects) * np.eye(1 + m + n)[1:]]
    w = np.linalg.lstsq(stacked, np.r_[M[rows, cols], np.zeros(m + n)], rcond=None)[0]
    return w[0] + w[1 : m + 1, None] + w[m + 1 :]


@pytest.fixture(scope="module")
def case():
    M = ratings()
    M[3], M[:, 4] = np.nan, np.nan
    return M, *conic(M, 0.8, 0.5)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_matches_a_conic_solver(case, method):
    M, optimum, x = case
    result = solve(M, 0.8, effects=0.5, method=method, tol=1e-9)
    assert result.converged and result.gap <= 1e-9 * result.objective
    assert result.objective == pytest.approx(objective(M, 0.8, 0.5, result), rel=1e-12)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    np.testing.assert_allclose(result.x, x, atol=2e-3)
    for max_iter in (0, 1):
        with pytest.warns(fb.ConvergenceWarning):
            early = solve(M, 0.8, effects=0.5, method=method, tol=1e-13, max_iter=max_iter)
        assert early.objective - early.gap <= min(optimum, result.objective)


def test_an_empty_row_or_column_is_predicted_from_the_effects_that_exist(case):
    result = solve(case[0], 0.8, effects=0.5)
    assert result.row_effects[3] == result.column_effects[4] == 0.0
    c = result.intercept
    np.testing.assert_allclose(result.predict(3, np.arange(9)), c + result.column_effects)
    np.testing.assert_allclose(result.predict(np.arange(12), 4), c + result.row_effects)
    np.testing.assert_allclose(result.predict(np.arange(12)[:, None], np.arange(9)), result.x)


@pytest.mark.parametrize("seed", range(30))
def test_a_dense_dual_point_supports_the_gap_of_random_problems(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 30, 2)
    M = ratings(m, n, seed, share=rng.uniform(0.2, 1.1), noise=rng.choice([0, 0.1, 2]))
    M[0, 0], M[-1, -1], M[0, -1] = 1.0, 2.0, 5.0
    M, effects = M * 10.0 ** rng.integers(-8, 8), 10 ** rng.uniform(-3, 4)
    lam = np.linalg.norm(np.nan_to_num(M - effects_alone(M, effects)), 2)
    lam *= 10 ** rng.uniform(-2, 0.1)
    result = solve(M, lam, effects=effects, history=True)
    value = objective(M, lam, effects, result)
    assert result.converged and result.objective == pytest.approx(value, rel=1e-9)
    assert (np.diff(result.history.objective) <= 1e-10 * value).all()
    r = np.nan_to_num(result.x - M - np.nanmean(result.x - M))
    bend = np.vdot(r, r) + (np.sum(r.sum(0) ** 2) + np.sum(r.sum(1) ** 2)) / effects
    slope = -np.vdot(r, np.nan_to_num(M - np.nanmean(M)))
    t = np.clip(slope / bend, 0, lam / np.linalg.norm(r, 2))
    assert result.gap >= value - (t * slope - t * t * bend / 2) - 1e-9 * value


@pytest.mark.parametrize("effects", [1e-6, 2.0, 1e12])
def test_a_large_lam_leaves_a_ridge_regression(effects):
    M = ratings(9, 14)
    result = solve(M, 1e3, effects=effects)
    assert result.converged and result.s.size == 0
    np.testing.assert_allclose(result.x, effects_alone(M, effects), atol=1e-7)


@pytest.mark.parametrize("effects", [1e-12, 1e5, 1e7, 1e30, 1e300])
def test_extreme_ridges_take_few_iterations(effects):
    assert solve(ratings(40, 30), 1.0, effects=effects, max_iter=20).converged


def test_shifts_units_and_transposition_do_not_matter():
    M = ratings()
    plain = solve(M, 0.8, effects=2, tol=1e-10)
    for c in (1e-100, 1e100):
        scaled = solve(M * c, 0.8 * c, effects=2, tol=1e-10)
        np.testing.assert_allclose(scaled.x / c, plain.x, atol=1e-7)
    np.testing.assert_allclose(solve(M + 1e8, 0.8, effects=2).x - 1e8, plain.x, atol=1e-4)
    flipped = solve(M.T, 0.8, effects=2, tol=1e-10)
    np.testing.assert_allclose(flipped.row_effects, plain.column_effects, atol=1e-12)
    assert solve(M, 0.8, effects=2, x0=plain).n_iter == 0
    assert equal(solve(M, 0.8, effects=2, x0=plain.x), plain)


@pytest.mark.parametrize("M", [*degenerate(), np.full((4, 3), 3.3)])
@pytest.mark.parametrize("lam", [0.0, 0.4])
def test_degenerate_matrices(M, lam):
    result = solve(M, lam, effects=1.0, x0=np.ones(M.shape), tol=1e-9)
    assert result.converged
    assert result.objective == pytest.approx(objective(M, lam, 1.0, result), abs=1e-12)


def test_threads_give_the_same_answer_on_a_matrix_of_several_parts():
    M = ratings(330, 400, rank=6, share=0.7, noise=1.0)
    one, two = (solve(M, 40.0, effects=5, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.x, two.x)
    r = np.nan_to_num(one.x - M)
    np.testing.assert_allclose(r.sum(axis=1), -5 * one.row_effects, atol=1e-9)
    np.testing.assert_allclose(r.sum(axis=0), -5 * one.column_effects, atol=1e-9)
    assert one.converged and np.linalg.norm(r, 2) == pytest.approx(40.0, rel=1e-5)


def test_a_long_chain_of_entries_is_fitted():
    values = np.random.default_rng(0).normal(size=(2, 150))
    M = sparse.dia_array((values, [0, 1]), (150, 150))
    dense = np.where(np.eye(150) + np.eye(150, k=1), M.toarray(), np.nan)
    result = solve(M, 1e3, effects=1e-4)
    assert result.converged
    np.testing.assert_allclose(result.x, effects_alone(dense, 1e-4), atol=1e-7)


def test_without_effects_there_are_none():
    result = solve(ratings(), 0.8)
    assert result.row_effects is None and result.column_effects is None


@pytest.mark.parametrize("effects", [True, False, np.True_, 0, -1.0, np.nan, np.inf, "5", [5]])
def test_bad_effects(effects):
    with pytest.raises((TypeError, ValueError), match="effects must be"):
        solve(ratings(), 1.0, effects=effects)
