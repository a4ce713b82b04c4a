"""Paths are solved and certified many lams at a time."""

import numpy as np
import pytest
from scipy import sparse
from scipy.signal import lfilter

import fbenumba as fb

from .oracle import make

MODELS = [
    {},
    {"fit_intercept": True, "sample_weight": np.arange(60) % 3},
    {"positive": True, "penalty_weight": np.linspace(0.5, 2, 400)},
    {"fit_intercept": True, "l2": 3.0},
]


def assert_all_certified(case, path, tol=1e-6):
    for lam, result in zip(path.lams, path, strict=True):
        case.but(lam=lam).assert_certified(result, tol)


@pytest.mark.parametrize("store", [np.ascontiguousarray, lambda A: np.asfortranarray(A, "f4")])
@pytest.mark.parametrize("keywords", MODELS, ids=lambda keywords: "+".join(keywords))
def test_every_point_is_certified(keywords, store):
    case = make(m=60, n=400, **keywords)
    case.A, case.b = store(case.A * np.geomspace(0.3, 3, 400) + 0.2), case.b + 1
    path = fb.lasso_path(case.A, case.b, n_lams=50, lam_min_ratio=0.03, **keywords)
    assert_all_certified(case, path)
    assert not path[0].x.any() and path[1].x.any()
    usual = fb.lasso_path(sparse.csc_array(case.A), case.b, lams=path.lams, **keywords)
    assert (path.objective - path.gap <= usual.objective).all()
    assert all(result.counts.rmatvec >= 1 and result.residual < 1e-2 for result in path)


def test_a_column_that_nothing_foretells_is_found():
    # Column 1 is orthogonal to b, and matters only once column 0 is in use.
    case = make(m=60, n=400)
    b, noise = np.linalg.qr(case.A[:, :2])[0].T
    case.A[:, 0], case.A[:, 1], case.b = 20 * (b + noise), 20 * noise, b
    path = fb.lasso_path(case.A, case.b, n_lams=30)
    assert path[-1].x[1] < 0
    assert_all_certified(case, path)


def test_a_grid_with_repeats_a_huge_lam_and_zero():
    case = make(m=60, n=8)
    lams = np.r_[1e300, 0.0, np.geomspace(50, 0.1, 10), 5.0, 5.0, 5.0]
    path = fb.lasso_path(case.A, case.b, lams=lams)
    assert path.converged.all() and path[1].gap is None
    assert_all_certified(case, path[2:])
    assert not path[0].x.any()


@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_a_tall_solve_at_a_small_lam_takes_one_gram_matrix_at_once(tol, fit_intercept):
    rng = np.random.default_rng(0)
    A = np.asfortranarray(lfilter([1.0], [1.0, -0.9], rng.standard_normal((8000, 300))))
    b = A[:, ::5] @ rng.standard_normal(60) + rng.standard_normal(8000) + fit_intercept
    lam = 1e-3 * np.abs(A.T @ b).max()
    result = fb.solve_lasso(A, b, lam, tol=tol, fit_intercept=fit_intercept)
    assert result.converged
    # The matrix counts for 150 products. Steps on the columns, or a second matrix, would show.
    assert result.counts["matvec"] + result.counts["rmatvec"] < 175
