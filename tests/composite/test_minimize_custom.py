"""`minimize` on users' terms: hard smooth functions, the stationarity test, and errors."""

import runpy
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize

import fbenumba as fb
from fbenumba import losses, penalties
from fbenumba._methods.select import METHODS

from .pairs import PENALTIES, A, B, N, Proximable, Smooth, conic, disguised, interpreted  # noqa: F401

pytestmark = pytest.mark.usefixtures("interpreted")
NONE = Proximable(lambda x: 0, lambda x, gamma: x)
POSITIVE = penalties.Box(0, np.inf)
RATES = np.abs(A)
COUNTS = np.random.default_rng(4).poisson(RATES @ np.arange(N) / 4) + 1
POISSON = Smooth(
    lambda x: np.sum(RATES @ x - COUNTS * np.log(RATES @ x)),
    lambda x: RATES.T @ (1 - COUNTS / (RATES @ x)),
)
SQUARES = Smooth(lambda x: np.sum((A @ x - B) ** 2) / 2, lambda x: A.T @ (A @ x - B))


@pytest.fixture(scope="module")
def poisson_optimum():
    x = cp.Variable(N, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum(RATES @ x) - COUNTS @ cp.log(RATES @ x))).solve()


@pytest.mark.parametrize("method", METHODS)
def test_poisson_by_every_method(method, poisson_optimum):
    result = fb.minimize(POISSON, POSITIVE, np.ones(N), method=method)
    assert result.converged and result.gap is None and result.x.min() >= 0
    assert result.objective == pytest.approx(poisson_optimum, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "newton"])
def test_poisson_with_a_penalty_that_lets_it_leave_its_domain(method):
    x = cp.Variable(N)
    cost = cp.sum(RATES @ x) - COUNTS @ cp.log(RATES @ x) + 3 * cp.norm1(x)
    result = fb.minimize(POISSON, penalties.L1(3.0), np.full(N, 100.0), method=method)
    assert result.objective == pytest.approx(cp.Problem(cp.Minimize(cost)).solve(), rel=1e-7)


@pytest.mark.parametrize("start", [1e-12, 1e-4, 1e6])
def test_gamma_follows_the_curvature(start, poisson_optimum):
    result = fb.minimize(POISSON, POSITIVE, np.full(N, start))
    assert result.objective == pytest.approx(poisson_optimum, rel=1e-7) and result.n_iter < 1000


def test_start_outside_both_domains(poisson_optimum):
    result = fb.minimize(POISSON, penalties.Box(1e-12, None), -np.ones(N))
    assert result.objective == pytest.approx(poisson_optimum, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "bfgs", "newton", "classical-lbfgs"])
def test_rosenbrock(method):
    f = Smooth(optimize.rosen, optimize.rosen_der)
    result = fb.minimize(f, penalties.Box(-2, 2), [-1.2, 1.0], method=method, tol=1e-10)
    np.testing.assert_allclose(result.x, 1, atol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_users_terms_reach_the_conic_optimum(penalty):
    g = disguised(PENALTIES[penalty][0])
    result = fb.minimize(SQUARES, g, np.full(N, 3.0))
    optimum = conic(lambda x: cp.sum_squares(A @ x - B) / 2, penalty)[0]
    assert result.gap is None and result.objective == pytest.approx(optimum, rel=1e-7)
    assert fb.minimize(SQUARES, g, result).n_iter == 0


def test_intercept_with_a_users_penalty():
    f, g = losses.LeastSquares(A, B + 1e6, fit_intercept=True), PENALTIES["ball"][0]
    result, built_in = fb.minimize(f, disguised(g), np.zeros(N)), fb.minimize(f, g, np.zeros(N))
    np.testing.assert_allclose(result.x, built_in.x, atol=1e-4)
    assert result.intercept == pytest.approx(built_in.intercept, abs=1e-3)


def test_terms_see_copies_in_the_shape_of_x0():
    target = B[:N].reshape(2, 3, 2)

    class Scribbler:
        products = 0

        def value(self, x):
            x -= target
            return np.sum(x * x) / 2

        def gradient(self, x):
            x -= target
            return x

        def hessian_vector(self, x, v):
            assert x.shape == v.shape == target.shape
            self.products += 1
            x[:] = np.nan
            return v

    f, g = Scribbler(), Proximable(lambda x: 0, lambda x, gamma: np.maximum(x, 0, out=x))
    np.testing.assert_allclose(fb.minimize(f, g, np.ones((2, 3, 2))).x, target.clip(0), atol=1e-5)
    assert f.products


def test_an_overriding_subclass_is_a_users_term():
    class Ridged(losses.LeastSquares):
        def value(self, x):
            return super().value(x) + 50 * x @ x

        def gradient(self, x):
            return super().gradient(x) + 100 * x

    result = fb.minimize(Ridged(A, B), penalties.L1(0.0), np.zeros(N))
    expected = np.linalg.solve(A.T @ A + 100 * np.eye(N), A.T @ B)
    np.testing.assert_allclose(result.x, expected, atol=1e-6)


def test_an_indicator_may_refuse_its_own_rounding():
    simplex = penalties.Simplex(1.7)
    strict = Proximable(lambda x: 0 if x.sum() == 1.7 else np.inf, simplex.prox)
    x, expected = (fb.minimize(SQUARES, g, np.zeros(N)).x for g in (strict, simplex))
    np.testing.assert_allclose(x, expected, atol=1e-5)


@pytest.mark.parametrize(("size", "height"), [(1e-9, 1e-12), (1e9, 1.0), (1.0, 1e15), (1e-6, 1e9)])
def test_units_and_offsets_change_nothing(size, height):
    f = Smooth(
        lambda x: height * (SQUARES.value(x / size) + 1e6),
        lambda x: height / size * SQUARES.gradient(x / size),
    )
    result = fb.minimize(f, penalties.L1(2 * height / size), np.zeros(N))
    expected = conic(lambda x: cp.sum_squares(A @ x - B) / 2, "l1")[1]
    np.testing.assert_allclose(result.x / size, expected, atol=2e-5)


@pytest.mark.parametrize("method", ["auto", "fbs"])
def test_a_solution_at_zero(method):
    f = Smooth(lambda x: np.sum(np.cosh(A @ x)), lambda x: A.T @ np.sinh(A @ x))
    result = fb.minimize(f, NONE, np.full(N, 0.1), method=method)
    assert result.converged and np.abs(result.x).max() < 1e-12


BARRIER = Smooth(lambda x: -np.sum(np.log(x * (1 - x))), lambda x: 1 / (1 - x) - 1 / x)
CLIFF = Smooth(lambda x: 1e9 * x[0] + (x[1] - 1) ** 2, lambda x: np.array([1e9, 2 * x[1] - 2]))
FLAT, LEVEL = losses.Huber([[1.0]], [9], 0.1), losses.Huber([[1.0], [1.0]], [-9, 9], 0.1)
TILT = Smooth(lambda x: x[0] - x[1], lambda x: np.array([1.0, -1.0]))


@pytest.mark.parametrize(
    ("f", "g", "x0", "solution"),
    [
        (BARRIER, NONE, [1 - 1e-9, 0.5], [0.5, 0.5]),
        (CLIFF, POSITIVE, [0, 3], [0, 1]),
        (TILT, penalties.Box(0, 1e-12), [0, 0], [0, 1e-12]),
        (TILT, penalties.Box(0, 1e20), [1, 1], [0, 1e20]),
        (FLAT, disguised(penalties.Box(-1, 1)), [0], [1]),
        (LEVEL, disguised(penalties.L1(0.5)), [3], [0]),
        (TILT, penalties.L2Ball(2**0.5), [1, 0], [-1, 1]),
        (Smooth(lambda x: 0, np.zeros_like), penalties.L1(1e-30), [1, 2], [0, 0]),
    ],
)
def test_starts_that_only_look_stationary(f, g, x0, solution):
    np.testing.assert_allclose(fb.minimize(f, g, x0).x, solution, rtol=1e-5)


@pytest.mark.parametrize("method", ["lbfgs", "fbs", "fista"])
def test_a_collapsed_gamma_is_no_success(method):
    options = fb.Options(lipschitz=1e40)
    with pytest.warns(fb.ConvergenceWarning):
        result = fb.minimize(SQUARES, POSITIVE, np.ones(N), method=method, options=options)
    assert not result.converged and result.residual > 1


def test_a_wrong_gradient_is_no_success():
    with pytest.warns(fb.ConvergenceWarning):
        result = fb.minimize(Smooth(SQUARES.value, lambda x: -SQUARES.gradient(x)), NONE, B[:N])
    assert not result.converged and result.n_iter < 5000


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("f", "g"),
    [
        (Smooth(np.sum, np.ones_like), penalties.L1(0.5)),
        (Smooth(lambda x: -np.sum(np.log(x)), lambda x: -1 / x), NONE),
        (losses.Quadratic(-np.eye(N), B[:N]), POSITIVE),
        (losses.Quadratic(A[:8].T @ A[:8], B[:N]), penalties.L1(0.01)),
    ],
    ids=["linear", "logarithm", "concave", "singular"],
)
def test_an_unbounded_problem_diverges_quickly(f, g, method):
    with pytest.warns(fb.ConvergenceWarning, match="unbounded"):
        result = fb.minimize(f, g, np.ones(N), method=method)
    assert result.status == "diverged" and result.n_iter < 10_000


@pytest.mark.parametrize(
    ("f", "g", "x0", "message"),
    [
        (NONE, NONE, B[:N], r"f \(Proximable\) has no method gradient"),
        (SQUARES, SQUARES, B[:N], r"g \(Smooth\) has no method prox"),
        (SQUARES, penalties.Simplex, B[:N], "pass an instance"),
        (Smooth(np.abs, np.sign), NONE, B[:N], r"f.value\(x\) must return one number"),
        (Smooth(np.sum, np.sum), NONE, B[:N], r"f.gradient\(x\) must return the shape of x"),
        (Smooth(np.sum, lambda x: None), NONE, B[:N], r"f.gradient\(x\) must be a dense array"),
        (Smooth(np.sum, lambda x: x * 1j), NONE, B[:N], "must hold real numbers"),
        (Smooth(np.sum, lambda x: x * np.nan), NONE, B[:N], r"f.gradient\(x0\) is not finite"),
        (SQUARES, Proximable(np.sum, lambda x, t: x[1:]), B[:N], "g.prox.* must return the shape"),
        (SQUARES, Proximable(np.sum, lambda x, t: x * np.nan), B[:N], "g.value is nan"),
        (POISSON, NONE, -np.ones(N), r"f.value\(x0\) is nan"),
        (SQUARES, NONE, [0, np.nan], r"x0\[1\] is nan"),
        (SQUARES, NONE, None, "x0 must be a dense array"),
        (SQUARES, NONE, [], "x0 must have at least one entry"),
        (losses.Cauchy(A, B), NONE, B, "x0 must have one entry per column of A"),
    ],
)
def test_faulty_terms_are_named(f, g, x0, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fb.minimize(f, g, x0)


def test_dense_bfgs_is_refused_on_many_variables():
    with pytest.raises(ValueError, match="full BFGS"):
        fb.minimize(Smooth(np.sum, np.ones_like), NONE, np.zeros(10**6), method="bfgs")


def test_example(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["custom_terms.py", "--small"])
    runpy.run_path(str(Path(__file__).parents[2] / "examples/custom_terms.py"), run_name="__main__")
    assert "status='converged'" in capsys.readouterr().out
