"""`minimize` on built-in terms, against a conic solver."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb
from fbenumba import losses, penalties
from fbenumba._methods.select import METHODS

from .pairs import LOSSES, PENALTIES, WEIGHT, A, B, M, N, conic, interpreted  # noqa: F401

uncompiled = pytest.mark.usefixtures("interpreted")
START = np.full(N, 3.0)  # outside every constraint
# The tuned path compiles its loop whatever happens; a named method is interpreted.
REGRESSIONS = ("l1", "l1 weights", "group")


def assert_certified(result, optimum, tol=1e-6):
    slack = 2e-8 * abs(optimum)  # the conic solver's own error
    assert result.converged and result.gap <= tol * abs(result.objective)
    assert -slack <= result.objective - optimum <= result.gap + slack


@uncompiled
@pytest.mark.parametrize("extras", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_convex_pair(loss, penalty, extras):
    (build, rows), g = LOSSES[loss], PENALTIES[penalty][0]
    f = build(A, sample_weight=WEIGHT, fit_intercept=True) if extras else build(A)
    weight, intercept = (WEIGHT, cp.Variable()) if extras else (np.ones(M), 0)
    optimum = conic(lambda x: weight @ rows(A @ x + intercept), penalty)[0]
    method = "lbfgs" if penalty in REGRESSIONS else "auto"
    seen = []
    result = fb.minimize(f, g, START, method=method, callback=seen.append)
    assert_certified(result, optimum)
    assert result.objective == pytest.approx(
        f.value(result.x, result.intercept) + g.value(result.x), rel=1e-12
    )
    assert all(r.objective - r.gap <= optimum * (1 + 2e-8) for r in seen)
    assert fb.minimize(f, g, result, method=method).n_iter == 0


@uncompiled
@pytest.mark.parametrize("rank", [M, 8])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_quadratic_pair(penalty, rank):
    f = losses.Quadratic(A[:rank].T @ A[:rank], -A[:rank].T @ B[:rank])
    optimum = conic(lambda x: cp.sum_squares(A[:rank] @ x - B[:rank]) / 2, penalty)[0]
    optimum -= B[:rank] @ B[:rank] / 2
    seen = []
    result = fb.minimize(f, PENALTIES[penalty][0], np.zeros(N), callback=seen.append)
    if rank == M or penalty in ("box", "simplex", "ball", "transformed box"):
        assert_certified(result, optimum)
        assert all(r.objective - r.gap <= optimum + 1e-7 for r in seen)
    else:
        assert result.converged and result.gap is None
        assert result.objective == pytest.approx(optimum, rel=1e-6)


@uncompiled
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_cauchy_pair_is_stationary(penalty, fit_intercept):
    g = PENALTIES[penalty][0]
    result = fb.minimize(losses.Cauchy(A, B, fit_intercept=fit_intercept), g, np.zeros(N), tol=1e-9)
    r = A @ result.x + result.intercept - B
    slope = 2 * r / (1 + r * r)
    assert result.converged and result.gap is None
    np.testing.assert_allclose(g.prox(result.x - A.T @ slope / 50, 1 / 50), result.x, atol=1e-8)
    assert abs(slope.sum()) < 1e-6 if fit_intercept else result.intercept == 0


@uncompiled
@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("loss", "penalty"),
    [("squared", "simplex"), ("logistic", "nuclear"), ("huber", "open box"), ("hinge", "l1")],
)
def test_every_method(loss, penalty, method):
    build, rows = LOSSES[loss]
    result = fb.minimize(build(A), PENALTIES[penalty][0], START, method=method, history=True)
    assert_certified(result, conic(lambda x: cp.sum(rows(A @ x)), penalty)[0])
    assert len(result.history.objective) == result.n_iter


def test_compiled_newton_follows_the_interpreted_one(request):
    problem = LOSSES["huber"][0](A, fit_intercept=True), PENALTIES["sparse group"][0], START
    compiled = fb.minimize(*problem, method="newton", history=True)
    request.getfixturevalue("interpreted")
    plain = fb.minimize(*problem, method="newton", history=True)
    np.testing.assert_allclose(compiled.history.objective[:5], plain.history.objective[:5], 1e-5)
    assert abs(compiled.objective - plain.objective) <= compiled.gap + plain.gap


def test_compiled_steps_on_a_simplex():
    result = fb.minimize(losses.LeastSquares(A, B, fit_intercept=True), penalties.Simplex(2), START)
    optimum = conic(lambda x: cp.sum_squares(A @ x + cp.Variable() - B) / 2, "simplex")[0]
    assert_certified(result, optimum)
    assert result.n_iter <= 3


def test_lasso_pair_is_the_tuned_solver():
    result = fb.minimize(losses.LeastSquares(A, B), penalties.L1(2.0), np.zeros((3, 4)))
    lasso = fb.solve_lasso(A, B, 2.0)
    np.testing.assert_array_equal(result.x, lasso.x.reshape(3, 4))
    assert result.counts == lasso.counts


@pytest.mark.parametrize("start", [0.0, 1e4])
@pytest.mark.parametrize("loss", ["huber", "hinge"])
def test_other_convex_losses_on_the_working_set(loss, start):
    build, rows = LOSSES[loss]
    result = fb.minimize(build(A, fit_intercept=True), PENALTIES["l1 weights"][0], start * START)
    assert_certified(result, conic(lambda x: cp.sum(rows(A @ x + cp.Variable())), "l1 weights")[0])


@uncompiled
@pytest.mark.parametrize("form", [sparse.csr_array, aslinearoperator, np.asfortranarray, list])
def test_nonnegative_least_squares_in_any_storage(form):
    rng = np.random.default_rng(3)
    X = rng.standard_normal((120, 80)) * 10.0 ** rng.integers(-4, 5, 80)
    y, x0 = rng.standard_normal(120), np.zeros(80)
    for array in X, y, x0:
        array.flags.writeable = False
    result = fb.minimize(losses.LeastSquares(form(X), y), penalties.Box(0, np.inf), x0)
    assert_certified(result, optimize.nnls(X, y)[1] ** 2 / 2)
    assert result.x.min() == 0


@uncompiled
@pytest.mark.parametrize(("a", "b"), [(1e-6, 1e-6), (1e8, 1e-4), (1e-5, 1e7)])
def test_units_change_nothing(a, b):
    def solve(a, b):
        f = losses.Cauchy(a * A, b * (B + 100), b, fit_intercept=True)
        return fb.minimize(f, penalties.SparseGroup(a / b, a / b, 3), np.zeros(N))

    scaled, plain = solve(a, b), solve(1.0, 1.0)
    np.testing.assert_allclose(scaled.x * a / b, plain.x, atol=2e-5)
    assert scaled.intercept / b == pytest.approx(plain.intercept, abs=2e-5)


@uncompiled
@pytest.mark.parametrize("penalty", ["sparse group", "open box", "simplex", "nuclear"])
@pytest.mark.parametrize("case", ["A = 0", "b = 0", "constant b", "one row", "twin columns"])
def test_degenerate_data(case, penalty):
    X, y = {
        "A = 0": (0 * A, B),
        "b = 0": (A, 0 * B),
        "constant b": (A, np.full(M, 7.0)),
        "one row": (A[:1], B[:1]),
        "twin columns": (A[:, np.arange(N) // 2], B),
    }[case]
    intercept = cp.Variable() if case == "constant b" else 0
    f = losses.LeastSquares(X, y, fit_intercept=case == "constant b")
    result = fb.minimize(f, PENALTIES[penalty][0], START)
    optimum = conic(lambda x: cp.sum_squares(X @ x + intercept - y) / 2, penalty)[0]
    assert result.converged and result.objective == pytest.approx(optimum, rel=2e-6, abs=1e-8)


@uncompiled
@pytest.mark.parametrize("method", ["auto", "lbfgs", "newton"])
def test_huber_started_without_curvature(method):
    build, rows = LOSSES["huber"]
    result = fb.minimize(build(A), PENALTIES["nuclear"][0], 1e4 * START, method=method)
    assert_certified(result, conic(lambda x: cp.sum(rows(A @ x)), "nuclear")[0])


@uncompiled
@pytest.mark.parametrize("g", [penalties.Box(-1e14, 1e14), penalties.L2Ball(1e14)])
def test_a_huge_constraint_is_as_good_as_none(g):
    result = fb.minimize(losses.LeastSquares(A, B), g, START)
    assert result.converged
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, B, rcond=None)[0], atol=1e-5)


@uncompiled
@pytest.mark.parametrize("loss", [losses.LeastSquares, losses.Cauchy])
@pytest.mark.parametrize(
    ("limit", "status"),
    [
        ({"max_iter": 0}, "max_iter"),
        ({"max_iter": 1, "tol": 1e-17}, "max_iter"),
        ({"max_time": 0}, "max_time"),
        ({"tol": 1e-17}, "precision"),
    ],
)
def test_limits_return_a_feasible_point_and_warn(loss, limit, status):
    g = penalties.Simplex()
    with pytest.warns(fb.ConvergenceWarning, match="asked for"):
        result = fb.minimize(loss(A, B), g, START * np.eye(N)[-1], **limit)
    assert result.status == status and g.value(result.x) == 0 and result.n_iter < 1000


@uncompiled
def test_being_watched_changes_nothing():
    problem = losses.Cauchy(A, B), PENALTIES["ball"][0], START
    plain, watched = fb.minimize(*problem), fb.minimize(*problem, callback=lambda result: None)
    np.testing.assert_array_equal(plain.x, watched.x)
    assert plain.counts == watched.counts
    assert fb.minimize(*problem, callback=lambda result: True).status == "callback"


@uncompiled
def test_terms_survive_pickling():
    problem = LOSSES["huber"][0](A), PENALTIES["transformed l1"][0], START
    copied = pickle.loads(pickle.dumps(problem))
    np.testing.assert_array_equal(fb.minimize(*copied).x, fb.minimize(*problem).x)
