"""Data and plain NumPy references for the tests of paths, cross-validation and estimators."""

import numpy as np

import fbenumba as fb

KINDS = ("lasso", "logistic", "group")
PATHS = {"lasso": fb.lasso_path, "logistic": fb.logistic_path, "group": fb.group_lasso_path}
SOLVERS = {"lasso": fb.solve_lasso, "logistic": fb.solve_logistic, "group": fb.solve_group_lasso}


def data(kind="lasso", m=40, n=10, seed=0):
    """Return A, b and the keywords that the kind needs."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    b = A[:, 0] - A[:, 1] + rng.standard_normal(m)
    return A, b > 0 if kind == "logistic" else b, {"groups": 2} if kind == "group" else {}


def row_losses(kind, A, b, x, intercept):
    z = A @ x + intercept
    return np.logaddexp(0, np.where(b, -z, z)) if kind == "logistic" else (z - b) ** 2 / 2


def assert_equal_fits(first, second):
    """Objectives agree within the sum of the gaps."""
    slack = first.gap + second.gap + 1e-13 * abs(first.objective)
    assert abs(first.objective - second.objective) <= slack
