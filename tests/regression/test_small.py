"""Small dense problems skip the working set. Sparse storage of the same data does not."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb

from .oracle import assert_equal, make

pytestmark = pytest.mark.parametrize("loss", ["squared", "logistic"])


def problem(loss, **keywords):
    case = make(loss, m=30, n=50, **keywords)
    case.A = (case.A + 2) * np.geomspace(0.1, 10, 50)
    case.A[:, 7], case.A[:, 8] = 0.0, 3.0
    return case.at(0.05)


@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": True, "l2": 0.5}], ids=str)
def test_both_ways_agree(loss, keywords):
    case = problem(loss, **keywords)
    result = case.solve(tol=1e-10)
    case.assert_certified(result, 1e-10)
    assert_equal(result, case.solve(sparse.csc_array, tol=1e-10))


@pytest.mark.parametrize("fit_intercept", [False, True])
def test_an_unfinished_result_is_measured_alike(loss, fit_intercept):
    case = problem(loss, fit_intercept=fit_intercept)
    with pytest.warns(fb.ConvergenceWarning):
        small, usual = (case.solve(store, max_iter=0) for store in (np.asarray, sparse.csc_array))
    for name in ("objective", "gap", "residual", "intercept"):
        assert getattr(small, name) == pytest.approx(getattr(usual, name), 1e-9)
