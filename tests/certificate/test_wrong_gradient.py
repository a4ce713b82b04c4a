import warnings

import numpy as np
import pytest

import fbenumba as fb

from .entries import example

CASE = example()


class Squares:
    def __init__(self, spoil):
        self.spoil = spoil

    def value(self, x):
        return np.sum((CASE.A @ x - CASE.b) ** 2) / 2

    def gradient(self, x):
        return self.spoil(CASE.A.T @ (CASE.A @ x - CASE.b))


@pytest.mark.parametrize("method", ["auto", "lbfgs", "fista"])
@pytest.mark.parametrize("spoil", [np.negative, np.flip, lambda g: g * [-1, 1, 1, 1, 1]])
def test_the_warning_names_the_gradient(spoil, method):
    f = Squares(spoil)
    with pytest.warns(fb.ConvergenceWarning, match="f.gradient disagrees with f.value"):
        result = fb.minimize(f, fb.penalties.L1(10.0), np.ones(5), method=method, max_iter=300)
    assert not result.converged


@pytest.mark.parametrize("lam", [0.0, 10.0])
@pytest.mark.parametrize("run", [{"tol": 0.0}, {"max_iter": 1}])
def test_a_right_gradient_is_not_blamed(run, lam):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fb.minimize(Squares(np.positive), fb.penalties.L1(lam), np.ones(5), **run)
    assert len(caught) == 1 and "disagrees" not in str(caught[0].message)
