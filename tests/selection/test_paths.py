"""Paths, their grids, and progress bars."""

import io
import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba._regression.engine import Engine
from fbenumba._run import progress

from .reference import KINDS, PATHS, SOLVERS, assert_equal_fits, data, row_losses

KEYWORDS = (
    "none",
    "fit_intercept",
    "sample_weight",
    "l2",
    "penalty_weight",
    "positive",
    "all",
)


def model_keywords(name, kind):
    weight = np.resize([1.0, 2.0, 0.0, np.inf, 0.5], 5 if kind == "group" else 10)
    every = {
        "fit_intercept": True,
        "sample_weight": np.resize([1.0, 0.0, 2.0, 3.0], 40),
        "l2": 0.7,
        "penalty_weight": weight,
        "positive": True,
    }
    return {key: value for key, value in every.items() if name in (key, "all")}


def penalised(keywords, kind):
    weight = keywords.get("penalty_weight")
    return slice(None) if weight is None else np.repeat(weight > 0, 2 if kind == "group" else 1)


@pytest.mark.parametrize("name", KEYWORDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_grid_starts_where_the_first_coefficient_enters(kind, name):
    A, b, own = data(kind)
    keywords = model_keywords(name, kind) | own
    path = PATHS[kind](A, b, n_lams=2, lam_min_ratio=0.999, tol=1e-12, **keywords)
    loss = "logistic" if kind == "logistic" else "squared"
    assert path.lams[0] == fb.lambda_max(A, b, loss=loss, **keywords)
    assert not path[0].x[penalised(keywords, kind)].any()
    assert path[1].x[penalised(keywords, kind)].any()


@pytest.mark.parametrize("name", KEYWORDS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_point_equals_a_direct_fit(kind, name):
    A, b, own = data(kind, seed=1)
    keywords = model_keywords(name, kind) | own
    path = PATHS[kind](A, b, n_lams=8, l1_ratio=0.8, **keywords)
    assert path.converged.all() and (path.gap <= 1e-6 * path.objective).all()
    l2 = keywords.pop("l2", 0.0)
    for lam, point in zip(path.lams, path, strict=True):
        assert_equal_fits(point, SOLVERS[kind](A, b, lam, l2=l2 + lam / 4, **keywords))


@pytest.mark.parametrize("kind", KINDS)
def test_against_a_conic_solver(kind):
    A, b, own = data(kind, seed=2)
    path = PATHS[kind](A, b, n_lams=4, l1_ratio=0.5, fit_intercept=True, **own)
    for lam, point in zip(path.lams, path, strict=True):
        x, c = cp.Variable(10), cp.Variable()
        z = A @ x + c
        if kind == "logistic":
            loss = cp.sum(cp.logistic(cp.multiply(np.where(b, -1, 1), z)))
        else:
            loss = cp.sum_squares(z - b) / 2
        norm = sum(cp.norm(x[j : j + 2]) for j in range(0, 10, 2)) if own else cp.norm1(x)
        problem = cp.Problem(cp.Minimize(loss + lam * norm + lam / 2 * cp.sum_squares(x)))
        optimum = problem.solve(cp.CLARABEL)
        assert -1e-7 * optimum <= point.objective - optimum <= point.gap + 1e-7 * optimum


@pytest.mark.parametrize("seed", range(12))
def test_wide_paths_pass_an_independent_certificate(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.integers(5, 60), rng.integers(60, 400)
    A = rng.standard_normal((m, n)) * 10.0 ** rng.uniform(-1, 1, n)
    A *= rng.random((m, n)) < (0.2 if seed % 2 else 1)
    b = rng.standard_normal(m)
    path = fb.lasso_path(sparse.csr_array(A) if seed % 2 else A, b, n_lams=15, tol=1e-9)
    for lam, x, objective in zip(path.lams, path.x.toarray(), path.objective, strict=True):
        r = b - A @ x
        assert objective == pytest.approx(r @ r / 2 + lam * np.abs(x).sum(), rel=1e-12)
        theta = r / max(np.abs(A.T @ r).max() / lam, 1)
        assert objective - (theta @ b - theta @ theta / 2) <= 1.01e-9 * objective


@pytest.mark.parametrize(("m", "n", "ratio"), [(9, 10, 0.01), (10, 10, 1e-4)])
def test_the_default_grid(m, n, ratio):
    A, b, _ = data(m=m, n=n)
    top = np.abs(A.T @ b).max()
    np.testing.assert_allclose(fb.lasso_path(A, b).lams, np.geomspace(top, top * ratio, 100))
    np.testing.assert_allclose(fb.lasso_path(A, b, n_lams=1).lams, [top])


@pytest.mark.parametrize("kind", KINDS)
def test_weights_equal_repeated_rows(kind):
    A, b, own = data(kind)
    weight = np.resize([1, 0, 2, 3], 40)
    keywords = {"n_lams": 5, "fit_intercept": True, **own}
    weighted = PATHS[kind](A, b, sample_weight=weight, **keywords)
    repeated = PATHS[kind](A.repeat(weight, axis=0), b.repeat(weight), **keywords)
    np.testing.assert_allclose(weighted.lams, repeated.lams, rtol=1e-13)
    for pair in zip(weighted, repeated, strict=True):
        assert_equal_fits(*pair)


def test_the_grid_is_one_zero_when_lambda_max_is():
    A, b, _ = data()
    for path in (
        fb.lasso_path(A, np.zeros(40)),
        fb.lasso_path(np.zeros((40, 10)), b),
        fb.lasso_path(A, np.full(40, 0.3), fit_intercept=True),
        fb.lasso_path(np.abs(A), -np.abs(b), positive=True),
        fb.lasso_path(A, b, penalty_weight=np.full(10, np.inf)),
    ):
        assert path.lams.tolist() == [0.0] and path.converged.all() and path.x.nnz == 0
    free = fb.lasso_path(A, b, penalty_weight=np.zeros(10), tol=1e-10)
    assert free.lams.tolist() == [0.0]
    np.testing.assert_allclose(free[0].x, np.linalg.lstsq(A, b, rcond=None)[0], atol=1e-8)


def test_a_given_grid_keeps_its_order():
    A, b, _ = data()
    lams = np.array([1.0, 0.0, 1e3, 5.0, 1.0, 0.0])
    lams.flags.writeable = False
    path = fb.lasso_path(A, b, lams=lams, tol=1e-12)
    assert path.lams.tolist() == lams.tolist() and not np.shares_memory(path.lams, lams)
    assert np.isnan(path.gap).tolist() == (lams == 0).tolist() and path[1].gap is None
    for lam, point in zip(lams, path, strict=True):
        np.testing.assert_allclose(point.x, fb.solve_lasso(A, b, lam, tol=1e-12).x, atol=1e-6)


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"max_time": 0.0}])
@pytest.mark.parametrize("kind", KINDS)
def test_every_point_comes_back_from_a_limit(kind, limit):
    A, b, own = data(kind)
    with pytest.warns(fb.ConvergenceWarning, match="of 6 points did not converge") as caught:
        path = PATHS[kind](A, b, n_lams=6, tol=1e-12, **own, **limit)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert len(path) == 6 and path.converged[0] and not path.converged.all()
    assert {point.status for point in path} == {"converged", *limit}
    best = PATHS[kind](A, b, n_lams=6, tol=1e-12, **own)
    assert (path.objective - best.objective <= path.gap).all()


def test_the_time_limit_covers_the_fit_that_finds_the_grid(monkeypatch):
    A, b, _ = data("logistic")
    weight = np.r_[0, 0, np.ones(A.shape[1] - 2)]
    best = fb.logistic_path(A, b, n_lams=6, penalty_weight=weight)
    steps, solve = [], Engine.solve

    def counted(engine, *limits):
        solutions = solve(engine, *limits)
        steps.append(solutions.table["n_iter"].sum())
        return solutions

    monkeypatch.setattr(Engine, "solve", counted)
    with pytest.warns(fb.ConvergenceWarning, match="max_time"):
        fb.logistic_path(A, b, n_lams=6, penalty_weight=weight, max_time=0.0)
        path = fb.logistic_path(A, b, lams=best.lams, penalty_weight=weight, max_time=0.0)
    assert steps == [0, 0, 0]
    assert (path.objective - best.objective <= path.gap).all()


def test_a_callback_stops_the_whole_path():
    A, b, _ = data()
    calls = []
    path = fb.lasso_path(A, b, n_lams=5, callback=lambda result: not calls.append(result))
    assert len(calls) == 1 and [point.status for point in path[2:]] == ["callback"] * 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_warm_start_from_other_data_changes_nothing(kind):
    A, b, own = data(kind)
    A[:, 3] = 0
    other = SOLVERS[kind](*data(kind, seed=5)[:2], 0.01, fit_intercept=True, **own)
    keywords = {"n_lams": 4, "fit_intercept": True, **own}
    warm, cold = PATHS[kind](A, b, x0=other, **keywords), PATHS[kind](A, b, **keywords)
    for pair in zip(warm, cold, strict=True):
        assert_equal_fits(*pair)


def test_a_path_is_a_sequence_of_results():
    A, b, _ = data()
    path = fb.lasso_path(A, b, n_lams=6, fit_intercept=True, history=True)
    assert isinstance(path.x, sparse.csr_array) and path.x.has_canonical_format
    np.testing.assert_array_equal(path.x.toarray(), [point.x for point in path])
    for lam, point in zip(path.lams, path, strict=True):
        loss = row_losses("lasso", A, b, point.x, point.intercept).sum()
        assert point.objective == pytest.approx(loss + lam * np.abs(point.x).sum())
        assert point.history["objective"].size == point.n_iter
    assert path[-1].intercept == path.intercept[5] and path[np.int64(2)].gap == path.gap[2]
    assert path[1::2].lams.tolist() == path.lams[1::2].tolist() and path[:0].x.shape == (0, 10)
    with pytest.raises(IndexError):
        path[6]
    assert (pickle.loads(pickle.dumps(path)).x != path.x).nnz == 0
    assert repr(path) == "Path(6 solutions, 6 converged, 10 columns)"


@pytest.mark.parametrize(
    "bad",
    [
        {"lams": []},
        {"lams": 1.0},
        {"lams": [[1.0]]},
        {"lams": [1.0, -1.0]},
        {"lams": [np.nan]},
        {"lams": ["a"]},
        {"n_lams": 0},
        {"n_lams": 2.5},
        {"lam_min_ratio": 0.0},
        {"lam_min_ratio": 1.5},
        {"l1_ratio": -0.1},
        {"l1_ratio": [0.5, 1]},
        {"l1_ratio": 1.1},
        {"lam": 1.0},
    ],
    ids=str,
)
def test_bad_grids_are_refused(bad):
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        fb.lasso_path(*data()[:2], **bad)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("show", "stream", "delay", "shown"),
    [
        (True, io.StringIO, 1e9, True),
        (None, Terminal, 0.0, True),
        (None, Terminal, 1e9, False),
        (None, io.StringIO, 0.0, False),
        (False, Terminal, 0.0, False),
    ],
)
def test_bars(monkeypatch, show, stream, delay, shown):
    A, b, _ = data()
    monkeypatch.setattr(progress, "DELAY", delay)
    for call, words in (
        (lambda: fb.solve_lasso(A, b, 1.0, progress=show), "asked for"),
        (lambda: fb.lasso_path(A, b, n_lams=7, progress=show), "7/7"),
        (lambda: fb.cross_validate(fb.lasso_path, A, b, n_lams=7, progress=show), "42/42"),
    ):
        monkeypatch.setattr(sys, "stderr", stream())
        call()
        text = sys.stderr.getvalue()
        assert (words in text and text.count("\n") == 1) if shown else not text
