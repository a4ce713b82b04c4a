"""MCP and SCAD: stationary, certified as their own weighted lassos, and best on tiny problems."""

import itertools

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb

from .oracle import Case, make
from .shrinkage import concave, concave_objective, own_gap, own_lasso, second_problem, violation
from .test_conic import PAIRS, STORES, build

CONCAVE_PAIRS = [pair for pair in PAIRS[1::3] if "l1_share" not in pair[1]]


@pytest.mark.filterwarnings("ignore:the (MCP|SCAD) fit has no minimum")  # on so little data
@pytest.mark.parametrize(("loss", "name"), CONCAVE_PAIRS)
def test_solves_and_paths_are_stationary(loss, name):
    case, turn = build(loss, name).at(0.25), PAIRS.index((loss, name))
    penalty, store = ("mcp", "scad")[turn % 2], STORES[turn % 5]
    lams = case.lam * np.geomspace(4, 1, 6)
    for result in (
        case.solve(store, penalty=penalty),
        case.path(store, lams=lams, penalty=penalty)[-1],
    ):
        assert result.converged and result.gap is None
        assert result.objective == pytest.approx(concave_objective(case, result, penalty))
        if not case.l2:
            own = own_lasso(case, result.x, penalty)
            assert own.objective(result.x, result.intercept) <= own.conic_optimum() * (1 + 1e-6)
    assert violation(case, case.solve(store, penalty=penalty, tol=1e-11), penalty) < 1e-4


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
@pytest.mark.parametrize("shape", [(50, 400), (500, 30), (250, 200)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
def test_every_point_of_a_correlated_path_is_stationary(penalty, shape, store):
    rng = np.random.default_rng(3)
    A = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    A[:, -1] = A[:, 0]
    b = A[:, :8] @ rng.standard_normal(8) + rng.standard_normal(shape[0])
    case = Case(A, b, "squared", fit_intercept=True, standardize=True)
    grid = {"penalty": penalty, "concavity": 2.5, "n_lams": 40, "lam_min_ratio": 0.01}
    path = case.path(store, **grid)
    assert path.converged.all() and np.isnan(path.gap).all()
    assert max(own_gap(case.but(lam=r.lam), r, penalty, 2.5) for r in path) <= 1e-6
    # A gap is of second order in the slopes' error, so it bounds that only by about its root.
    path = case.path(store, tol=1e-11, **grid)
    assert path.converged.all()
    assert max(violation(case.but(lam=r.lam), r, penalty, 2.5) for r in path) < 1e-5


def least_over_all_supports(A, b, lam, name, gamma):
    """Solve for a stationary point on every support, sign and piece, and return the best value."""
    (m, n), G, c, best = A.shape, A.T @ A, A.T @ b, np.inf
    pieces = [(lam, m / gamma), (0, 0)]  # on each, the slope is the first less the second times t
    if name == "scad":
        pieces = [(lam, 0), (gamma * lam / (gamma - 1), m / (gamma - 1)), (0, 0)]
    choices = [None, *{(sign * level, bend) for level, bend in pieces for sign in (1, -1)}]
    for chosen in itertools.product(choices, repeat=n):
        x, used = np.zeros(n), [j for j in range(n) if chosen[j]]
        level, bend = np.reshape([chosen[j] for j in used], (-1, 2)).T
        x[used] = np.linalg.solve(G[np.ix_(used, used)] - np.diag(bend), c[used] - level)
        value = np.sum((A @ x - b) ** 2) / 2 + concave(name, abs(x), lam, m, gamma)[0].sum()
        best = min(best, value)
    return best


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_against_a_search_over_all_supports(penalty):
    """Where the objective is convex, a stationary point is the best. Elsewhere it mostly is."""
    convex, others = [], []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = rng.standard_normal((30, 3)) + seed % 2 * 1.5 * rng.standard_normal((30, 1))
        A /= np.sqrt((A**2).mean(axis=0))
        b, lam = A @ [1.5, -0.6, 0.2] + 0.5 * rng.standard_normal(30), rng.uniform(3, 9)
        found = fb.solve_lasso(A, b, lam, penalty=penalty, concavity=4.0, tol=1e-10)
        best = least_over_all_supports(A, b, lam, penalty, 4.0)
        is_convex = np.linalg.eigvalsh(A.T @ A / 30)[0] > 1 / (4 - (penalty == "scad"))
        (convex if is_convex else others).append(found.objective / best - 1)
        case = Case(A, b, "squared", lam)
        assert found.objective <= concave_objective(case, case.solve(), penalty, 4.0) * (1 + 1e-9)
    assert len(convex) >= 5 and np.abs(convex).max() < 1e-9
    assert len(others) >= 5 and min(others) > -1e-9 and np.median(others) < 1e-9


def test_a_warm_start_chooses_the_local_minimum():
    case = make("squared", m=60).at(0.2)
    first = case.solve(penalty="mcp", tol=1e-10)
    assert case.solve(penalty="mcp", x0=first).n_iter == 0
    A = np.random.default_rng(0).standard_normal((50, 1)) + [0, 0.01] * case.A[:50, :2]
    for j in 0, 1:
        result = fb.solve_lasso(A, 3 * A.mean(axis=1), 10.0, penalty="mcp", x0=3 * np.eye(2)[j])
        assert np.flatnonzero(result.x).tolist() == [j]


def test_a_relaxed_concave_fit_has_the_smaller_lam_on_the_first_support():
    case = make("squared", m=80, n=10, standardize=True).at(0.4)
    first, result = (case.solve(penalty="scad", relax=r, tol=1e-10) for r in (1, 0.5))
    second = second_problem(case, first.x, 0.5)
    assert result.gap is None and violation(second, result, "scad") < 1e-6
    assert violation(case, result, "scad") > 1e-2
    assert result.objective == pytest.approx(concave_objective(second, result, "scad"))


def test_a_concave_fit_cut_short_says_so():
    case, seen = make("poisson").at(0.1), []
    with pytest.warns(fb.ConvergenceWarning, match="max_iter=2"):
        result = case.solve(penalty="mcp", max_iter=2, callback=seen.append)
    for each in result, *seen:
        assert not each.converged and each.gap is None
        assert each.objective == pytest.approx(concave_objective(case, each, "mcp"))
