"""A row of weight zero counts for nothing, and extreme weights leave the gap true."""

import warnings

import numpy as np
import pytest

import fbenumba as fb
from fbenumba import estimators

from ..models.oracle import LOSSES, Case
from . import exact
from .entries import STORES, example, results, with_ones

FILL = 9.97e36  # netCDF's
WEIGHT = np.r_[0, np.ones(199)]


def spoiled(case, where, value):
    """Return the problem with a wild first row."""
    array = np.zeros((200, case.K)).squeeze() if where == "offset" else getattr(case, where)
    array = array.astype(float)
    array[(0, 0) if where == "b" and case.loss == "cox" else 0] = value
    return case.but(**{where: array})


def without_first(case):
    return case.but(A=case.A[1:], b=case.b[1:], sample_weight=None)


WILD = [("b", FILL), ("A", 1e10), ("A", -1e20), ("A", 1e100), ("offset", FILL)]
CASES = [(loss, *wild) for loss in LOSSES for wild in WILD]
CASES = [c for c in CASES if c[1] != "b" or c[0] not in ("logistic", "multinomial", "binomial")]


@pytest.mark.parametrize(("loss", "where", "value"), CASES)
def test_a_wild_row_of_weight_zero(loss, where, value):
    clean = example(loss, fit_intercept=loss != "cox", sample_weight=WEIGHT)
    clean.b[[0, 5]] = clean.b[[5, 0]]
    variants = clean, with_ones(clean), clean.but(fit_intercept=False, standardize=True)
    for variant, store in zip(variants, ("C", "sparse", "F"), strict=True):
        if loss == "cox" and variant.penalty_weight is not None:
            variant = clean.but(penalty_weight=np.r_[0, np.ones(4)])
        case, rest = spoiled(variant, where, value), without_first(variant)
        expected = rest.solve(tol=1e-10)
        assert case.lambda_max() == pytest.approx(rest.lambda_max(), rel=1e-6)
        for result in results(case, STORES[store]).values():
            assert result.converged
            assert result.objective == pytest.approx(expected.objective, rel=2e-6)
            exact.assert_true(rest, result, expected)


@pytest.mark.parametrize(("where", "value"), WILD[:4])
def test_on_many_rows_and_with_nothing_penalised(where, value):
    for m, lam in (200, 0.0), (120_000, 10.0):
        clean = example(m=m, lam=lam, fit_intercept=True, sample_weight=np.r_[0, np.ones(m - 1)])
        expected = without_first(clean).solve().objective
        assert spoiled(clean, where, value).solve().objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize(("where", "value"), WILD[:3])
def test_minimize_with_a_penalty_of_its_own(where, value):
    clean = example(sample_weight=WEIGHT)
    found, expected = (
        fb.minimize(
            fb.losses.Huber(c.A, c.b, 1.0, sample_weight=c.sample_weight, fit_intercept=True),
            fb.penalties.L2Ball(2.0),
            np.zeros(5),
        )
        for c in (spoiled(clean, where, value), without_first(clean))
    )
    assert found.objective == pytest.approx(expected.objective, rel=2e-6)


@pytest.mark.parametrize(("where", "value"), [*WILD[:3], ("A", 1e4), ("A", 1e6), ("dummy", 1e20)])
@pytest.mark.parametrize("by_weight", [False, True])
@pytest.mark.parametrize(("loss", "intercept"), [("squared", 1), ("squared", 0), ("poisson", 1)])
def test_folds_that_leave_a_wild_row_out(loss, intercept, by_weight, where, value):
    clean = example(loss, fit_intercept=bool(intercept))
    if where == "dummy":
        clean.A[:, 4] = 0
        case = clean.but(A=clean.A.copy())
        case.A[0, 4] = value
    else:
        case = spoiled(clean, where, value)
    rows = np.arange(0 if by_weight else 1, 200)
    folds = [(rows[rows % 4 != k], rows[rows % 4 == k]) for k in range(4)]
    alphas, weight = np.geomspace(1, 1e-3, 12), WEIGHT if by_weight else None
    kind = estimators.LassoCV if loss == "squared" else estimators.SparsePoissonRegressionCV
    scores = []
    for c in case, clean:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted = kind(alphas=alphas, cv=folds, fit_intercept=bool(intercept), max_iter=300)
            fitted.fit(c.A, c.b, weight)
        # On all rows, where the wild one counts, a fit may fall short.
        assert not [w for w in caught if "fold" in str(w.message)]
        scores.append(getattr(fitted, "mse_path_" if loss == "squared" else "deviance_path_"))
    np.testing.assert_allclose(*scores, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
@pytest.mark.parametrize("heavy", [1e8, 1e14, 1e20])
@pytest.mark.parametrize("loss", LOSSES)
def test_one_huge_weight(loss, heavy):
    case = example(loss, fit_intercept=loss != "cox", sample_weight=np.r_[heavy, np.ones(199)])
    if loss == "cox":
        case.b[0, 0] = np.median(case.b[:, 0]) + 0.5
    found = results(case, max_iter=200).values()
    for result in found:
        exact.assert_true(case, result, *found)
        assert not result.converged or result.gap <= 1e-6 * result.objective


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
@pytest.mark.parametrize("lam", [1e-6, 1e-10, 1e-14])
@pytest.mark.parametrize("weight", [None, np.geomspace(0.3, 700, 12)])
def test_a_cox_objective_near_zero(lam, weight):
    a = np.linspace(-1, 1, 12)
    case = Case(a[:, None], np.c_[-a, np.ones(12)], "cox", lam, sample_weight=weight)
    found = results(case, max_iter=300).values()
    for result in found:
        exact.assert_true(case, result, *found)


@pytest.mark.parametrize("store", ["C", "sparse"])
def test_standard_deviations_under_one_huge_weight(store):
    case = example(sample_weight=np.r_[1e10, np.ones(199)], standardize=True, fit_intercept=True)
    case.A[1::2], case.lam = 0, 1e5
    exact.assert_true(case, case.solve(STORES[store]))


@pytest.mark.parametrize("store", ["C", "sparse"])
def test_a_tight_tol_with_weights_has_room_to_spare(store):
    rng = np.random.default_rng(0)
    for _ in range(10):
        X = rng.standard_normal((40, 10)) + 1
        y, weight = X[:, 0] - X[:, 1] + rng.standard_normal(40) + 5, np.resize([1, 0.5, 2, 0], 40)
        fitted = estimators.LassoCV(cv=2, tol=1e-13, eps=0.01).fit(STORES[store](X), y, weight)
        assert fitted.dual_gap_ < 1e-13 * np.var(y)
