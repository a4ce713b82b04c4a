"""Every loss, keyword and storage against a conic solver, finished and cut short."""

import warnings

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb

from .oracle import LOSSES, make, with_starts

STORES = np.ascontiguousarray, np.asfortranarray, sparse.csc_array, sparse.csr_array
STORES += (aslinearoperator,)
INF, GROUPS = np.inf, np.array([0, 1, 2, 0, 1, 1])
WEIGHT = np.tile([1.0, 0.3, 2.0, 0.0, 1.5, 4.0], 6)
FREE = np.array([0, 1, 2, INF, 0, 0.5])
ONE_SIDED = np.array([0, -INF, -0.05, -INF, 0, -INF]), np.array([INF, 0, INF, 0.1, 0, INF])
KEYWORDS = {
    "plain": {},
    "no intercept": {"fit_intercept": False},
    "weights": {"sample_weight": WEIGHT, "l2": 0.7},
    "standardize": {
        "standardize": True,
        "sample_weight": WEIGHT,
        "l2": 2.0,
        "fit_intercept": False,
    },
    "offset": {"offset": True},
    "unpenalised": {"penalty_weight": FREE, "sample_weight": WEIGHT},
    "positive": {"positive": True, "penalty_weight": FREE[::-1]},
    "bounds": {"bounds": (-0.2, 0.3), "standardize": True},
    "one-sided": {"bounds": ONE_SIDED, "penalty_weight": np.array([0, 0, 0, 1, 1, 1.0])},
    "huge bounds": {"bounds": (-1e30, 1e300), "penalty_weight": FREE},
    "groups": {"groups": GROUPS, "standardize": True, "offset": True},
    "l1_share": {"groups": GROUPS, "l1_share": 0.4, "penalty_weight": np.array([2, 0.5, 0])},
    "l1_share=1": {"groups": GROUPS, "l1_share": 1.0, "penalty_weight": np.array([INF, 3, 1])},
    "joint": {"joint": True, "penalty_weight": FREE, "l2": 0.3},
    "breslow": {"ties": "breslow", "sample_weight": WEIGHT, "penalty_weight": FREE},
    "low power": {"power": 1.01, "sample_weight": WEIGHT, "penalty_weight": FREE},
    "high power": {"power": 1.9, "offset": True},
    "dispersion": {"dispersion": 0.03, "sample_weight": WEIGHT, "penalty_weight": FREE},
    "delta": {"delta": 0.05, "sample_weight": WEIGHT, "penalty_weight": FREE},
}
ONLY = {"joint": "multinomial", "breslow": "cox", "low power": "tweedie", "high power": "tweedie"}
ONLY |= {"dispersion": "negative_binomial", "delta": "huber"}
PAIRS = [
    (loss, name)
    for loss in (*LOSSES, "cox strata", "cox starts", "cox strata starts")
    for name, keywords in KEYWORDS.items()
    if ONLY.get(name, "") in ("", loss.split()[0])
    and not (loss == "multitask" and "bounds" in keywords)
]


def build(loss, name):
    case = make(loss.split()[0], **KEYWORDS[name])
    if "strata" in loss:
        case.strata = np.arange(36) % 5 % 3
    if "starts" in loss:
        case.b = with_starts(np.random.default_rng(0), case.b)
    if case.offset:
        case.offset = np.sin(np.arange(36 * case.K)).reshape(36, -1).squeeze()
    return case


@pytest.mark.parametrize(("loss", "name"), PAIRS)
def test_solves_and_paths(loss, name):
    case = build(loss, name).at(0.1)
    optimum, lams = case.conic_optimum(), case.lam * np.geomspace(10, 1, 8)
    for store in STORES:
        for result in case.solve(store), case.path(store, lams=lams)[-1]:
            case.assert_true(result, optimum)
            assert result.gap <= 1e-6 * result.objective
            assert optimum <= result.objective * (1 + 1e-6)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fb.ConvergenceWarning)
            for max_iter in 1, 3:
                case.assert_true(case.solve(store, max_iter=max_iter), optimum)
                case.assert_true(case.path(store, lams=lams, max_iter=max_iter)[-1], optimum)


@pytest.mark.parametrize(("loss", "name"), PAIRS)
def test_lambda_max_is_where_the_first_coefficient_enters(loss, name):
    case = build(loss, name)
    unit, *_, weight = case.parts()
    above, below = (case.at(r).solve(tol=1e-12).x.ravel()[weight[unit] > 0] for r in (1.001, 0.99))
    assert not above.any() and below.any()


@pytest.mark.parametrize("loss", [*LOSSES[2:], "cox strata starts"])
def test_named_methods_and_warm_starts(loss):
    case = build(loss, "offset").at(0.2)
    optimum = case.conic_optimum()
    for method in "lbfgs", "bfgs", "newton", "classical-lbfgs", "classical-bfgs", "fbs", "fista":
        result = case.solve(aslinearoperator, method=method)
        case.assert_true(result, optimum)
    assert case.solve(x0=case.solve(tol=1e-12)).n_iter == 0
    case.assert_true(case.solve(x0=1e3 + result.x), optimum)
