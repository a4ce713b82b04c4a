"""Relaxed fits against a conic solver, through every entry point."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb

from .oracle import make
from .shrinkage import second_problem
from .test_conic import PAIRS, STORES, build


@pytest.mark.filterwarnings("ignore:the refit has no minimum")  # a few have so little data
@pytest.mark.parametrize(("loss", "name"), PAIRS[::3])
def test_the_second_problem_is_solved_and_certified(loss, name):
    case, turn = build(loss, name).at(0.35), PAIRS.index((loss, name))
    relax, store, lams = (0.4, 0.0)[turn % 2], STORES[turn % 5], case.lam * np.geomspace(3, 1, 6)
    for solve in case.solve, lambda *args, **run: case.path(*args, lams=lams, **run)[-1]:
        second = second_problem(case, solve(store).x, relax)
        optimum, result = second.conic_optimum(), solve(store, relax=relax)
        assert result.converged and result.lam == case.lam
        assert result.objective == pytest.approx(second.objective(result.x, result.intercept))
        assert result.objective <= optimum * (1 + 1e-6)
        assert (result.gap is None) == (not relax and not case.l2)
        if result.gap is not None:
            second.assert_true(result, optimum)
            assert result.gap <= 1e-6 * result.objective


@pytest.mark.parametrize("shape", [(40, 300), (400, 12), (300, 200)])
@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array, aslinearoperator])
def test_a_path_of_refits_is_least_squares_on_each_support(shape, store):
    rng = np.random.default_rng(1)
    A = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1)) + 5
    b = A[:, :6] @ rng.standard_normal(6) + rng.standard_normal(shape[0])
    keywords = {"fit_intercept": True, "n_lams": 25, "lam_min_ratio": 0.02}
    plain, refits = (fb.lasso_path(store(A), b, relax=r, **keywords) for r in (1, 0))
    assert refits.converged.all()
    for first, refit in zip(plain, refits, strict=True):
        columns = np.c_[np.ones(len(A)), A[:, first.x != 0]]
        assert np.array_equal(first.x != 0, refit.x != 0)
        fitted = columns @ np.linalg.lstsq(columns, b)[0]
        np.testing.assert_allclose(refit.predict(A), fitted, atol=1e-7)


@pytest.mark.parametrize("keywords", [{"relax": 0}, {"relax": 0.3}, {"penalty": "mcp"}])
@pytest.mark.parametrize("shape", [(30, 8), (120, 600)])
def test_a_batch_is_its_single_solves(shape, keywords):
    rng = np.random.default_rng(2)
    A = rng.standard_normal(shape)
    B = A[:, :4] @ rng.uniform(1, 2, (4, 70)) + 0.3 * rng.standard_normal((len(A), 70)) + 1e5
    lams, keywords = len(A) * np.linspace(0.2, 0.4, 70), keywords | {"fit_intercept": True}
    batch = fb.solve_lasso_batch(A, B, lams, **keywords)
    for i in range(0, 70, 3):
        single = fb.solve_lasso(A, B[:, i], lams[i], **keywords)
        assert batch[i].converged and batch[i].objective == pytest.approx(single.objective, 1e-5)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_iter": 3}, {"callback": bool}])
def test_a_path_cut_short_still_has_true_gaps(limit):
    case = make("logistic").at(0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fb.ConvergenceWarning)
        first, path = (
            case.path(lams=case.lam * np.r_[4, 2, 1], relax=r, **limit) for r in (1, 0.5)
        )
    assert not path.converged.all() and not (path.converged & ~first.converged).any()
    second = second_problem(case, first[-1].x, 0.5)
    second.assert_true(path[-1], second.conic_optimum())


def test_a_relaxed_path_that_runs_out_of_time_has_finished_its_first_lams(monkeypatch):
    case, now = make("squared", m=60, n=10), [0.0]
    full = case.path(n_lams=40, lam_min_ratio=0.01, relax=0.5)
    monkeypatch.setattr("time.perf_counter", lambda: now[0])

    def callback(result):
        now[0] += 100.0 * (result.lam < full.lams[20])

    with pytest.warns(fb.ConvergenceWarning, match="max_time"):
        path = case.path(lams=full.lams, relax=0.5, max_time=50, callback=callback)
    assert path.converged[:16].all() and not path.converged[-1] and np.isfinite(path.gap).all()
    np.testing.assert_allclose(path.objective[:16], full.objective[:16], rtol=2e-6)


def separated(loss, wholly):
    """Return a case in which column 0 separates every row, or only some."""
    case = make(loss, m=60)
    if loss == "cox":
        case.A[:, 0] = -case.b[:, 0] if wholly else case.b[:, 0] < 3
        case.A[:, 0] *= 10 / case.A[:, 0].std()
        return case
    marked = np.arange(60) < (60 if wholly else 25)
    if loss == "poisson":
        case.b[:25] = 0
    case.A[:, 0] = 10 * marked * (case.b <= 0)
    return case


@pytest.mark.parametrize("keywords", [{"relax": 0}, {"penalty": "mcp"}])
@pytest.mark.parametrize("wholly", [True, False])
@pytest.mark.parametrize("loss", ["logistic", "multinomial", "poisson", "cox"])
def test_a_fit_with_no_minimum_warns(loss, wholly, keywords):
    case = separated(loss, wholly).but(standardize=True).at(0.05)
    with pytest.warns(fb.ConvergenceWarning, match="no minimum at lam=.*l2"):
        assert np.isfinite(case.solve(**keywords).x).all()
    with pytest.warns(fb.ConvergenceWarning, match="no minimum at lam=.* and below"):
        case.path(lams=case.lam * np.r_[30, 1.5, 1], **keywords)
    assert case.but(l2=1e-3).solve(**keywords).converged and case.solve(relax=0.01).converged


def test_a_fit_that_is_only_confident_does_not_warn():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((3000, 5))
    b = A @ [30, -20, 0, 0, 10] + rng.logistic(size=3000) > 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fb.solve_logistic(A, b, 5.0, relax=0, fit_intercept=True)
    assert result.converged and abs(result.predict(A, "link")).max() > 100


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"relax": 1.5}, "relax must be between 0 and 1"),
        ({"relax": -0.1}, "relax"),
        ({"relax": [0, 1]}, "relax"),
        ({"penalty": "l0"}, "penalty.*'mcp'"),
        ({"concavity": 3}, "concavity is for penalty="),
        ({"penalty": "mcp", "concavity": 1}, "concavity must be above 1"),
        ({"penalty": "scad", "concavity": 2}, "concavity must be above 2"),
        ({"penalty": "mcp", "concavity": np.inf}, "concavity"),
        ({"relax": 0, "method": "fista"}, "relax needs method='auto'"),
        ({"penalty": "mcp", "l1_share": 0.5}, "leave l1_share out"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(keywords, message):
    case = make("squared")
    with pytest.raises((TypeError, ValueError), match=message):
        fb.solve_group_lasso(case.A, case.b, 1.0, 2, **keywords)
    with pytest.raises((TypeError, ValueError), match=message):
        fb.group_lasso_path(case.A, case.b, 2, **keywords)


def test_a_ridge_path_has_nothing_to_relax():
    with pytest.raises(ValueError, match="l1_ratio=0 has none"):
        make("squared").path(l1_ratio=0, relax=0.5)
    case = make("squared")
    path = case.path(lams=[5.0, 0.0], relax=0.5)
    assert path.converged.all() and path[1].objective == pytest.approx(case.solve().objective)
