"""Newton steps on the faces of a box and a simplex, against a conic solver and SciPy."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

import fbenumba as fb
from fbenumba import losses, penalties

from .pairs import GROUPS, A, B, N, Smooth, interpreted  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted")


def optimum(cost, constraints):
    problem = cp.Problem(cp.Minimize(cost), constraints)
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-9, tol_feas=1e-10)


def assert_certified(result, best):
    slack = 1e-7 * abs(best) + 1e-9  # the conic solver's own error
    assert result.converged and result.gap <= 1e-6 * abs(result.objective)
    assert -slack <= result.objective - best <= result.gap + slack


def peaks(rng, m, n):
    X = np.exp(-(((np.linspace(0, 1, m)[:, None] - rng.random(n)) / 0.1) ** 2))
    X += 1e-3 * rng.random((m, n))
    return X, X @ rng.dirichlet(np.full(n, 0.1)) + 0.01 * rng.standard_normal(m)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("condition", [1e2, 1e10, np.inf])
def test_a_qp_takes_few_iterations_whatever_its_condition(condition, simplex, form):
    rng, n = np.random.default_rng(1), 60
    values = np.geomspace(1, 1 / condition, n) if condition < np.inf else np.arange(n) < 10
    root = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.sqrt(1.0 * values)[:, None]
    Q, x = root.T @ root, cp.Variable(n)
    q = -Q @ rng.standard_normal(n) * 2
    g = penalties.Simplex(20.0) if simplex else penalties.Box(-1, 1)
    constraints = [x >= 0, cp.sum(x) == 20] if simplex else [cp.abs(x) <= 1]
    result = fb.minimize(losses.Quadratic(form(Q), q), g, np.zeros(n))
    assert_certified(result, optimum(cp.sum_squares(root @ x) / 2 + q @ x, constraints))
    assert result.n_iter <= 8 and g.value(result.x) == 0


def test_a_concave_quadratic_gets_no_gap_and_ends_at_a_corner():
    result = fb.minimize(losses.Quadratic(-A.T @ A, B[:N]), penalties.Box(-1, 1), np.zeros(N))
    assert result.converged and result.gap is None and (np.abs(result.x) == 1).all()


@pytest.mark.parametrize("shape", [(200, 40), (400, 300), (60, 900)])
@pytest.mark.parametrize("twins", [False, True])
def test_collinear_nonnegative_least_squares(shape, twins):
    X, y = peaks(np.random.default_rng(2), *shape)
    best = optimize.nnls(X, y, maxiter=10**5)[1] ** 2 / 2
    X, seen = np.hstack([X, X]) if twins else X, []
    f, x0 = losses.LeastSquares(X, y), np.zeros(X.shape[1])
    result = fb.minimize(f, penalties.Box(0, None), x0, callback=seen.append)
    assert_certified(result, best)
    assert result.n_iter <= 30 and all(r.objective - r.gap <= best * (1 + 1e-9) for r in seen)


@pytest.mark.parametrize("seed", range(8))
def test_boxes_of_every_kind_are_met_exactly(seed):
    rng, (m, n) = np.random.default_rng(seed), [(80, 30), (300, 280)][seed % 2]
    X = (rng.standard_normal((m, n)) + rng.standard_normal((m, 1))) * 10 ** rng.uniform(-1, 1, n)
    y, intercept = 5 * rng.standard_normal(m) + 3, seed % 4 > 1
    lower = rng.choice([-0.3, 0, 0.1], n)
    upper = lower + rng.choice([0, 0.2, 0.7], n)
    if seed > 3:
        lower[rng.random(n) < 0.3], upper[rng.random(n) < 0.3] = -np.inf, np.inf
    f, g = losses.LeastSquares(X, y, fit_intercept=intercept), penalties.Box(lower, upper)
    result, x = fb.minimize(f, g, rng.standard_normal(n)), cp.Variable(n)
    low, high = np.isfinite(lower), np.isfinite(upper)
    cost = cp.sum_squares(X @ x + (cp.Variable() if intercept else 0) - y) / 2
    assert_certified(result, optimum(cost, [x[low] >= lower[low], x[high] <= upper[high]]))
    assert result.objective == pytest.approx(f.value(result.x, result.intercept), rel=1e-12)
    distance = np.minimum(result.x - lower, upper - result.x)
    assert ((distance == 0) | (distance > 1e-9)).all()


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("huber", [False, True])
def test_collinear_columns_on_a_simplex(huber, intercept):
    X, y = peaks(np.random.default_rng(3), 120, 80)
    x = cp.Variable(80, nonneg=True)
    r = X @ x + (cp.Variable() if intercept else 0) - y
    build, delta = (losses.Huber, [0.01]) if huber else (losses.LeastSquares, [])
    f = build(X, y, *delta, fit_intercept=intercept)
    result = fb.minimize(f, penalties.Simplex(), np.zeros(80))
    cost = cp.sum(cp.huber(r, 0.01) if huber else cp.square(r)) / 2
    assert_certified(result, optimum(cost, [cp.sum(x) == 1]))
    assert result.n_iter <= 40 and abs(result.x.sum() - 1) < 1e-12


@pytest.mark.parametrize(("u", "w"), [(1.0, 1.0), (0.5, 3.0), (0.0, 2.0), (1.0, 0.0)])
def test_sparse_group_with_even_weights(u, w):
    weights, x = np.array([1, w, 2, 1]), cp.Variable(N)
    g = penalties.SparseGroup(2.0, 3.0, GROUPS, l1_weights=u, group_weights=weights)
    norms = sum(
        3 * weight * cp.norm(x[group]) for weight, group in zip(weights, GROUPS, strict=True)
    )
    best = optimum(cp.sum_squares(A @ x - B) / 2 + 2 * u * cp.norm1(x) + norms, [])
    assert_certified(fb.minimize(losses.LeastSquares(A, B), g, np.zeros(N), method="lbfgs"), best)


def test_a_users_f_costs_about_what_lbfgsb_needs():
    X, y = peaks(np.random.default_rng(4), 100, 30)
    ours, theirs = [], []

    def both(x, log):
        r = X @ x - y
        log.append(np.sum(np.cosh(r) - 1) + 1e-3 * x @ x)
        return log[-1], X.T @ np.sinh(r) + 2e-3 * x

    f = Smooth(lambda x: both(x, [])[0], lambda x: both(x, ours)[1])
    result = fb.minimize(f, penalties.Box(0, 0.1), np.zeros(30))
    options = {"ftol": 0, "gtol": 0}
    peer = optimize.minimize(
        both, np.zeros(30), (theirs,), "L-BFGS-B", True, bounds=[(0, 0.1)] * 30, options=options
    )
    assert result.converged and result.objective == pytest.approx(peer.fun, rel=1e-5)
    needed = np.count_nonzero(np.minimum.accumulate(theirs) > result.objective)
    assert len(ours) <= 1.2 * needed


def test_a_stale_hessian_is_renewed_under_bounds_alone():
    rng = np.random.default_rng(5)
    X = rng.standard_normal((150, 50))
    y, x = X @ (3 * rng.standard_normal(50)), cp.Variable(50, nonneg=True)
    result = fb.minimize(losses.Huber(X, y, 0.5), penalties.Box(0, None), np.zeros(50))
    assert_certified(result, optimum(cp.sum(cp.huber(X @ x - y, 0.5)) / 2, []))
    assert result.n_iter <= 100
