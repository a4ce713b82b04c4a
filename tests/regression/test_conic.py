"""Every loss, penalty and model keyword against a conic solver."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb
from fbenumba._regression import projection

from .oracle import KINDS, make

NAMES = "fit_intercept", "sample_weight", "l2", "penalty_weight", "positive"
SUBSETS = [s for k in range(len(NAMES) + 1) for s in itertools.combinations(NAMES, k)]


def with_keywords(kind, names):
    case = make(m=50, n=12, seed=len(names), **KINDS[kind])
    rng = np.random.default_rng(1)
    weight = rng.uniform(0.5, 2, 12 if case.groups is None else 4)
    weight[:2] = 0, np.inf
    values = {
        "fit_intercept": True,
        "sample_weight": rng.integers(0, 4, 50).astype(float),
        "l2": 1.5,
        "penalty_weight": weight,
        "positive": True,
    }
    return case.but(A=case.A + 0.5, **{name: values[name] for name in names}).at(0.2)


def assert_brackets(case, result, optimum):
    assert result.objective == pytest.approx(case.objective(result.x, result.intercept), rel=1e-12)
    assert result.objective - result.gap <= optimum * (1 + 1e-13)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
@pytest.mark.parametrize("kind", KINDS)
def test_solution_and_gap(kind, names):
    case = with_keywords(kind, names)
    optimum = case.conic_optimum()
    for store in (np.asarray, sparse.csc_array, aslinearoperator):
        result = case.solve(store, tol=1e-9)
        case.assert_certified(result, 1e-9)
        assert result.objective == pytest.approx(optimum, rel=1e-7)
        for limit in (0, 1, 2):  # the gap is a bound long before the end
            with pytest.warns(fb.ConvergenceWarning):
                early = case.solve(store, max_iter=limit, tol=0.0)
            assert_brackets(case, early, optimum)


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
@pytest.mark.parametrize("kind", KINDS)
def test_lambda_max_is_the_threshold(kind, names):
    case = with_keywords(kind, names)
    label = np.arange(12) if case.groups is None else case.groups
    held = np.ones(12, bool) if case.penalty_weight is None else case.penalty_weight[label] > 0
    assert not case.at(1.0).solve().x[held].any()
    assert case.at(0.99).solve(tol=1e-12).x[held].any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("positive", [False, True])
def test_nothing_penalised_has_no_gap(kind, positive):
    case = make(m=80, n=6, fit_intercept=True, positive=positive, **KINDS[kind])
    weightless = case.but(lam=3.0, penalty_weight=np.zeros(6 if case.groups is None else 2))
    for variant in (case, weightless):
        result = variant.solve(tol=1e-9)
        assert result.converged and result.gap is None
        assert result.objective == pytest.approx(case.conic_optimum(), rel=1e-7)
        assert variant.solve(x0=result).n_iter == 0


@pytest.mark.parametrize("kind", KINDS)
def test_ridge_alone_has_a_gap(kind):
    case = make(m=20, n=30, l2=2.0, **KINDS[kind])
    result = case.solve()
    case.assert_certified(result)
    assert_brackets(case, result, case.conic_optimum())


@pytest.mark.parametrize("kind", ["lasso", "logistic"])
@pytest.mark.parametrize("positive", [False, True])
def test_unpenalised_sparse_columns_need_no_copy(kind, positive, monkeypatch):
    monkeypatch.setattr(projection, "MAX_COPY", 0)
    weight = np.r_[np.zeros(4), np.ones(8)]
    case = make(m=60, n=12, penalty_weight=weight, fit_intercept=True, **KINDS[kind])
    case = case.but(positive=positive).at(0.3)
    case.assert_certified(case.solve(sparse.csc_array))


def test_weight_two_is_the_row_twice():
    case = make("logistic", fit_intercept=True, lam=2.0)
    repeats = np.arange(40) % 3
    twice = case.but(A=case.A.repeat(repeats, axis=0), b=case.b.repeat(repeats))
    weighted = case.but(sample_weight=repeats)
    assert weighted.lambda_max() == pytest.approx(twice.lambda_max(), rel=1e-12)
    np.testing.assert_allclose(weighted.solve(tol=1e-12).x, twice.solve(tol=1e-12).x, atol=1e-6)


def test_the_three_ways_to_give_groups_agree():
    case = make(n=9, lam=5.0, penalty_weight=[1.0, 0.5, 2.0])
    ways = 3, np.repeat(["a", "b", "c"], 3), [[2, 0, 1], range(3, 6), np.arange(6, 9)]
    first, *others = (case.but(groups=groups).solve(tol=1e-12).x for groups in ways)
    for x in others:
        np.testing.assert_allclose(x, first, atol=1e-6)
