"""What only large problems reach: float32 blocks, shared products, screening, and memory."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba._base.elementary import exp, exp_tail, log_of_sum
from fbenumba._base.jit import kernel
from fbenumba._base.team import Workplace
from fbenumba._core.screen import Screen
from fbenumba._core.working_set import WorkingSet
from fbenumba._facade.inputs import new_model
from fbenumba._facade.keywords import MODEL
from fbenumba._regression.problem import Problem
from fbenumba._run.settings import Settings

from ..fuzz import thresholds
from .oracle import Case, assert_equal


def large(loss="squared", m=300, n=2000, density=1.0, **keywords):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) + 0.5 * rng.standard_normal((m, 1))
    A *= np.exp(rng.standard_normal(n) / 2) * (
        rng.random((m, n)) < density * rng.random(n) ** (density < 1)
    )
    b = A[:, :60] @ rng.standard_normal(60) + rng.standard_normal(m)
    return Case(np.asfortranarray(A), b if loss == "squared" else np.sign(b), loss=loss, **keywords)


@pytest.mark.parametrize("tol", [1e-6, 1e-11])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"m": 2000, "n": 300},
        {"fit_intercept": True, "sample_weight": np.arange(300) % 3, "l2": 1.0},
        {"m": 2000, "n": 300, "fit_intercept": True, "sample_weight": np.arange(2000) % 3},
        {"m": 3001, "n": 150, "fit_intercept": True, "sample_weight": np.arange(3001) % 3},
        {"positive": True, "penalty_weight": np.r_[0, 0, np.inf, np.ones(1997)]},
        {"loss": "logistic", "fit_intercept": True},
        {"groups": np.arange(2000) % 400},
    ],
    ids=lambda keywords: "+".join(keywords),
)
def test_dense(keywords, tol):
    case = large(**keywords).at(0.02)
    for store, n_jobs in ((np.asarray, 1), (np.asarray, 3), (np.ascontiguousarray, 2)):
        case.assert_certified(case.solve(store, tol=tol, n_jobs=n_jobs), tol)


@pytest.mark.parametrize("tol", [1e-6, 1e-11])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_sparse(fit_intercept, tol):
    case = large(m=1000, n=4000, density=0.25, fit_intercept=fit_intercept).at(0.01)
    for n_jobs in (1, 2):
        case.assert_certified(case.solve(sparse.csc_array, tol=tol, n_jobs=n_jobs), tol)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_collinear_unpenalised_columns_keep_small_coefficients(store):
    case = large("logistic", fit_intercept=True, penalty_weight=np.r_[np.zeros(5), np.ones(1995)])
    case.A[:, :5] = np.eye(5)[np.arange(300) % 5]  # these add up to the intercept's column
    case = case.at(0.1)
    result = case.solve(store)
    case.assert_certified(result)
    assert np.abs(result.x).max() < 10


@pytest.mark.parametrize("tol", [1e-6, 1e-11])
@pytest.mark.parametrize(
    "keywords",
    [{}, {"fit_intercept": True, "sample_weight": np.arange(4000) % 3}, {"positive": True}],
    ids=lambda keywords: "+".join(keywords),
)
def test_a_tall_path_is_certified_without_passes(keywords, tol):
    case = large(m=4000, n=120, **keywords)
    case.b += 30 * np.random.default_rng(1).standard_normal(4000) + 1e4 * case.fit_intercept
    path = fb.lasso_path(case.A, case.b, n_lams=40, tol=tol, **keywords)
    for lam, result in zip(path.lams[::3], path[::3], strict=True):
        point = case.but(lam=lam)
        point.assert_certified(result, tol)
        assert result.objective - result.gap <= point.solve(tol=1e-12).objective
    assert tol < 1e-6 or sum(result.counts.rmatvec for result in path) < 5


def test_columns_whose_mean_dwarfs_their_spread():
    case = large(fit_intercept=True)
    centred = case.at(0.05).solve()
    case = case.but(A=case.A + np.geomspace(1e-2, 1e8, 2000)).at(0.05)
    result = case.solve()
    case.assert_certified(result)
    assert result.objective == pytest.approx(centred.objective, 3e-6)


def test_nearly_equal_float32_columns():
    case = large()
    A = case.A.astype(np.float32)
    A[:, 1000:] = A[:, :1000] * (1 + 1e-6 * np.random.default_rng(1).standard_normal((300, 1000)))
    case = case.but(A=A).at(0.05)
    case.assert_certified(case.solve(tol=1e-9), 1e-9)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_path_points_equal_single_solves(store):
    case = large(m=600, n=3000, density=0.5, fit_intercept=True)
    path = fb.lasso_path(store(case.A), case.b, n_lams=30, fit_intercept=True)
    for i in (3, 17, 29):
        point = case.but(lam=path.lams[i])
        point.assert_certified(path[i])
        assert_equal(path[i], point.solve(store))


@kernel
def set_up(arena, variables, screen, members):
    variables.begin()
    variables.add(members)
    screen.begin(arena)


@kernel
def look(arena, screen, thetas, lams, inside, ratios):
    screen.choose(arena, thetas, lams)
    products = screen.correlate(arena, thetas)
    found = screen.ratios(arena, products, products.C, lams)
    for t in range(found.size):
        ratios[products.units[t]] = found[t]
    for i in range(inside.size):
        inside[i] = products.C[0, products.place[screen.variables.variable[i]]]


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("groups", [None, np.arange(2000) % 500], ids=["columns", "groups"])
@pytest.mark.parametrize("positive", [False, True])
def test_screening_misses_no_violator(store, groups, positive):
    case, rng = large(density=0.1), np.random.default_rng(2)
    model = new_model(store(case.A), case.b, "squared", groups, **MODEL | {"positive": positive})
    problem, counts = Problem(model).look(1).compiled(Settings(), np.ones((1, 2))), np.zeros(5)
    place = Workplace()
    arena, team, theta = place.arena, place.team(1), problem.theta
    variables = WorkingSet(arena, problem, True, team)
    with thresholds(least_pool=0):
        screen = Screen(arena, variables, counts, team)
    set_up(arena, variables, screen, np.arange(60))
    label = np.arange(2000) if groups is None else groups
    for _ in range(30):
        theta = theta + 0.02 * theta.std() * rng.standard_normal(300)
        c = case.A.T @ theta
        size = np.sqrt(np.bincount(label, (np.minimum(c, 0) if positive else c) ** 2))
        lams = np.quantile(size, [0.9801])
        inside, ratios = np.empty(variables.size), np.zeros(size.size)
        look(arena, screen, theta[None], lams, inside, ratios)
        np.testing.assert_allclose(inside, c[variables.variable], atol=1e-9)
        assert set(np.flatnonzero(size > lams)) == set(np.flatnonzero(ratios > 1))
    assert counts.sum() < 15  # or else the bounds ruled little out


@pytest.mark.parametrize("store", [np.asarray, np.ascontiguousarray, lambda A: A.astype("f4")])
def test_dense_input_is_not_copied(store):
    case = large(m=400, n=20_000).at(0.3)
    case = case.but(A=store(case.A))
    case.solve()
    tracemalloc.start()
    case.solve()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < case.A.nbytes / 4


def test_sparse_input_is_never_made_dense():
    rng = np.random.default_rng(0)
    places = rng.integers(0, 200_000, (2, 300_000))
    A = sparse.coo_array((rng.standard_normal(300_000), tuple(places)), (200_000, 200_000))
    b = 100 + rng.standard_normal(200_000)  # A would take 320 GB
    lam = 0.6 * fb.lambda_max(A, b, fit_intercept=True)
    assert fb.solve_lasso(A, b, lam, fit_intercept=True).converged


@kernel
def _elementary(a, out):
    for i in range(a.size):
        out[0, i] = exp(a[i])
        out[1, i], out[2, i] = log_of_sum(1.0, out[0, i]), log_of_sum(0.0, out[0, i])
        out[3, i] = exp_tail(a[i], out[0, i])


def test_exp_and_log_are_right_to_a_few_ulps():
    a = np.geomspace(1e-18, 706, 100_000)
    a, out = np.r_[0.0, a, -a], np.empty((4, 2 * a.size + 1))
    _elementary(a, out)
    np.testing.assert_allclose(out[0], np.exp(a), rtol=5e-16)
    np.testing.assert_allclose(out[1], np.log1p(out[0]), rtol=7e-16)
    np.testing.assert_allclose(out[2], np.log(out[0]), rtol=7e-16)
    tail = np.where(np.abs(a) < 1e-5, a * a / 2 * (1 + a / 3 + a * a / 12), np.expm1(a) - a)
    np.testing.assert_allclose(out[3], tail, rtol=1e-10)
    _elementary(np.array([-1e9, -np.inf, 710.0, np.inf, np.nan]), out)
    np.testing.assert_array_equal(out[0, :5], [0, 0, np.inf, np.inf, np.nan])
