"""The named methods: against naive versions, iterate by iterate, and the paper's theorems."""

import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb
from fbenumba._design import as_design
from fbenumba._design.design import Interpreted
from fbenumba._methods import envelope, state
from fbenumba._methods.select import METHODS
from fbenumba.losses._least_squares import squared_rows
from fbenumba.losses._linear_model import Layout, LinearModel
from fbenumba.losses._logistic import logistic_rows
from fbenumba.penalties._l1 import l1_norm

from ..regression.oracle import KINDS, assert_equal, make
from . import naive

DESCENDING = ["lbfgs", "bfgs", "newton", "fbs"]


def trace(case, method, iterations, store=np.asarray, **options):
    """Return the iterates and the history of a run that ends only at its limit or by rounding."""
    seen = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fb.ConvergenceWarning)
        result = case.solve(
            store,
            method=method,
            tol=0.0,
            max_iter=iterations,
            options=fb.Options(**options),
            callback=lambda now: seen.append(now.x),
            history=True,
        )
    return np.array(seen), result.history


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("tuned", [False, True])
def test_every_method_solves_every_problem(method, kind, tuned):
    case = make(n=12, fit_intercept=True, l2=0.1, **KINDS[kind]).at(0.1)
    options = fb.Options(working_set=tuned, rescale=tuned)
    case.assert_certified(case.solve(aslinearoperator, method=method, options=options))


@pytest.mark.parametrize("method", METHODS)
def test_compiled_and_interpreted_loops_agree(method):
    case = make(m=30, n=50).at(0.1)
    compiled = case.solve(method=method, tol=1e-10)
    case.assert_certified(compiled, 1e-10)
    assert_equal(compiled, case.solve(aslinearoperator, method=method, tol=1e-10))


@pytest.mark.parametrize("adaptive", [True, False], ids=["algorithm-1", "algorithm-2"])
@pytest.mark.parametrize(
    "loss, method, memory",
    [("squared", "lbfgs", 5), ("squared", "bfgs", None), ("logistic", "lbfgs", 5)],
)
def test_iterates_equal_the_naive_ones(loss, method, memory, adaptive):
    case = make(loss, m=30, n=50).at(0.05)
    problem = naive.Composite(case)
    gamma = (7.3 if adaptive else 0.95) / problem.L
    options = {"gamma": gamma} if adaptive else {"lipschitz": problem.L}
    expected = list(naive.algorithm(problem, gamma, 20, memory, adaptive))
    np.testing.assert_allclose(trace(case, method, 20, **options)[0], expected, atol=1e-7)


@pytest.mark.parametrize("loss, store", [("squared", np.asarray), ("logistic", aslinearoperator)])
@pytest.mark.parametrize("method", ["fbs", "fista"])
def test_without_a_direction_it_is_splitting(loss, store, method):
    case = make(loss, m=30, n=50).at(0.05)
    problem = naive.Composite(case)
    gamma = 11.3 / problem.L
    values = [problem.phi(x) for x in naive.splitting(problem, gamma, 40, method == "fista")]
    np.testing.assert_allclose(trace(case, method, 40, store, gamma=gamma)[1].objective, values)


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("seed", range(10))
def test_envelope_inequalities_and_gradient(loss, seed):
    case = make(loss, seed=seed).at(0.3)
    problem, rng = naive.Composite(case), np.random.default_rng(seed)
    gamma, x, counts = rng.uniform(0.1, 1) / problem.L, rng.standard_normal(10), np.zeros(5)
    rows = (squared_rows if loss == "squared" else logistic_rows)(case.b, np.ones(40))
    A = Interpreted(as_design(case.A), 1)
    layout = Layout(None, np.arange(10), np.ones(10), np.zeros(10), np.zeros(10, int), 1)
    f = LinearModel(None, A, rows, layout, np.empty(0), counts, 0.1)
    g = l1_norm(np.full(10, case.lam))

    def at(x):
        p = state.new_state(x, gamma, counts, state.Rule(0.05, 0.5, True)).x
        p.f = envelope.evaluate(f, p.x, p.grad, counts)
        envelope.forward_backward(g, p, gamma, counts)
        envelope.envelope_gradient(f, p, gamma, np.arange(10))
        return p

    p = at(x)
    value, squares = p.fbe, p.R @ p.R
    assert value <= problem.phi(x) - gamma / 2 * squares + 1e-10
    assert problem.phi(p.T) <= value - gamma / 2 * (1 - gamma * problem.L) * squares + 1e-10
    differences = [at(x + e).fbe - at(x - e).fbe for e in 1e-6 * np.eye(10)]
    np.testing.assert_allclose(p.D, np.array(differences) / 2e-6, atol=1e-5)


@pytest.mark.parametrize("method", DESCENDING)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("seed", range(3))
def test_descent_step_size_and_sublinear_rates(method, loss, seed):
    case = make(loss, m=20, n=40, seed=seed).at(0.02)
    problem, beta = naive.Composite(case), 0.05
    first = 50 / problem.L
    history = trace(case, method, 60, aslinearoperator, gamma=first, beta=beta)[1]
    start, optimum = problem.phi(np.zeros(40)), case.solve(tol=1e-12).objective
    values, k = np.r_[start, history.objective], np.arange(1, history.gamma.size + 1)
    assert (np.diff(values) <= 1e-14 * start).all()
    least = 0.5 * (1 - beta) / problem.L
    assert (history.gamma >= least).all() and (np.diff(history.gamma) <= 0).all()
    assert (np.minimum.accumulate(history.residual**2) <= 2 * (start - optimum) / k / least).all()
    radius = 2 * start / case.lam  # the level set lies in ‖x‖₁ ≤ φ(0)/lam
    assert (values[1:] - optimum <= 2 * radius**2 / (k * least)).all()


@pytest.mark.parametrize("method", DESCENDING)
def test_linear_rate_under_strong_convexity(method):
    case = make(m=200, n=10).at(0.05)
    problem, modulus = naive.Composite(case), np.linalg.eigvalsh(case.A.T @ case.A)[0]
    history = trace(case, method, 30, lipschitz=problem.L, beta=0.05)[1]
    optimum = case.solve(tol=1e-13).objective
    excess = np.r_[problem.phi(np.zeros(10)), history.objective] - optimum
    rate = max(0.5, 1 - modulus / 4 * 0.5 * 0.95 / (4 * problem.L))
    assert (excess[1:] <= rate * excess[:-1] + 1e-12 * optimum).all()


def test_bfgs_finishes_superlinearly():
    case = make(m=12, n=8, seed=3).at(0.01)
    solution, L = case.solve(tol=1e-13).x, naive.Composite(case).L

    def early_and_late_rates(method):
        errors = np.linalg.norm(trace(case, method, 60, lipschitz=L)[0] - solution, axis=1)
        errors = errors[errors > 1e-13]
        return (errors[8] / errors[0]) ** (1 / 8), (errors[-1] / errors[-4]) ** (1 / 3)

    early, late = early_and_late_rates("bfgs")
    assert late < early / 4
    early, late = early_and_late_rates("fbs")  # a linear rate does not improve
    assert late >= early


@pytest.mark.parametrize("method, each", [("lbfgs", 6), ("classical-lbfgs", 4), ("fista", 2)])
def test_products_per_iteration_are_the_papers(method, each):
    case = make(m=30, n=50).at(0.05)
    history = trace(case, method, 15, lipschitz=naive.Composite(case).L)[1]
    assert np.median(np.diff(history.products)) == pytest.approx(each)


@pytest.mark.parametrize("kind", KINDS)
def test_auto_descends_across_rounds(kind):
    case = make(m=60, n=600, **KINDS[kind]).at(0.03)
    rounds = []
    result = case.solve(history=True, callback=rounds.append)
    assert len(rounds) > 1 and rounds[0].status == "running" and rounds[-1].converged
    assert (np.diff(result.history.objective) <= 1e-12 * result.objective).all()
    assert {len(column) for column in result.history.values()} == {result.n_iter}
    assert result.history.objective[-1] == pytest.approx(result.objective, rel=1e-10)


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
def test_watching_changes_nothing(method):
    case = make(m=30, n=200).at(0.1)
    plain = case.solve(method=method)
    watched = case.solve(method=method, history=True, callback=lambda now: None)
    np.testing.assert_array_equal(plain.x, watched.x)
    assert (plain.n_iter, plain.counts) == (watched.n_iter, watched.counts)


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_callback_can_stop_the_run(method):
    result = make(m=60, n=600).at(0.01).solve(method=method, callback=lambda now: True)
    assert result.status == "callback" and not result.converged


def test_residual_is_in_the_users_coordinates():
    case = make().at(0.1)
    problem = naive.Composite(case)
    with pytest.warns(fb.ConvergenceWarning):
        result = case.solve(method="fbs", max_iter=3, options=fb.Options(lipschitz=problem.L))
    assert result.residual == pytest.approx(np.linalg.norm(problem.R(result.x, 1 / problem.L)))


def test_newton_finishes_in_a_few_iterations():
    case = make("logistic", m=200, n=20).at(0.05)
    result = case.solve(aslinearoperator, method="newton", tol=1e-12)
    assert result.converged and result.n_iter <= 20
