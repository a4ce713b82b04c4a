"""Cases that show whether a gain is general. Report them, and do not tune on them."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..shared.datasets import autoregressive, response
from ..shared.problem import Case, Data


def modules() -> Data:
    """Columns in 60 scattered clusters, each cluster with a cause of its own."""
    rng = np.random.default_rng(201)
    m, n = 700, 12_000
    causes, loading = rng.standard_normal((60, m)), rng.uniform(0.3, 1.5, (n, 1))
    A = (loading * causes[rng.integers(60, size=n)] + rng.standard_normal((n, m))).T
    return A, response(rng, A, 70, noise=0.3)


def skewed() -> Data:
    """Log-normal columns: positive, heavy-tailed, and in units that span a decade and a half."""
    rng = np.random.default_rng(202)
    A = np.exp(0.7 * autoregressive(rng, 1_200, 5_000, 0.5))
    b = response(rng, A, 80, noise=0.25)
    A *= 10 ** rng.uniform(-0.75, 0.75, 5_000)
    return A, b - np.quantile(b, 0.35)


def panel() -> Data:
    """Many rows, and columns with a few strong common factors."""
    rng = np.random.default_rng(203)
    m, n = 9_000, 800
    A = (rng.standard_normal((n, m)) + rng.standard_normal((n, 6)) @ rng.standard_normal((6, m))).T
    b = response(rng, A, 90, noise=0.3)
    return A, b + 0.3 * b.std()


def square() -> Data:
    rng = np.random.default_rng(204)
    A = autoregressive(rng, 2_500, 2_500, 0.8)
    return A, response(rng, A, 150, noise=0.4)


def assay() -> Data:
    """Few rows, with a common factor and correlated neighbours."""
    rng = np.random.default_rng(205)
    A = autoregressive(rng, 110, 9_000, 0.7)
    A += rng.standard_normal((110, 1)) * rng.uniform(0, 1, 9_000)
    return A, response(rng, A, 12, noise=0.3)


def clicks() -> Data:
    """Zeros and ones, with both rows and columns of very unequal length."""
    rng = np.random.default_rng(206)
    m, n, entries = 30_000, 100_000, 2_500_000
    popular, active = (np.arange(n) + 50.0) ** -0.9, rng.lognormal(0, 0.8, m)
    places = [rng.choice(p.size, entries, p=p / p.sum()) for p in (active, popular)]
    A = sparse.csc_matrix((np.ones(entries), tuple(places)), shape=(m, n)).sign()
    b = response(rng, A[:, :8_000], 800, noise=0.4)
    return A[:, rng.permutation(n)], b - np.median(b)


def banded() -> Data:
    """Positive entries in 2% of the places, where neighbouring columns share rows."""
    rng = np.random.default_rng(207)
    m, n, each = 3_000, 20_000, 60
    columns = np.repeat(np.arange(n), each)
    rows = (columns * m // n + rng.integers(-120, 120, columns.size)) % m
    A = sparse.csc_matrix((rng.exponential(1.0, columns.size), (rows, columns)), shape=(m, n))
    return A, response(rng, A, 250, noise=0.3)


HELD_OUT_CASES = (
    Case("lasso", modules, 0.02),
    Case("lasso", skewed, 0.01, fit_intercept=True),
    Case("lasso", panel, 0.003, fit_intercept=True),
    Case("lasso", square, 0.02),
    Case("lasso", clicks, 0.02, fit_intercept=True),
    Case("lasso", banded, 0.04),
    Case("logistic", skewed, 0.03, fit_intercept=True),
    Case("logistic", square, 0.02),
    Case("logistic", clicks, 0.02),
    Case("group", modules, 0.05, groups=8),
    Case("group", square, 0.04, groups=25, fit_intercept=True),
    Case("path", assay, 0.02),
    Case("path", panel, 0.002),
    Case("path", banded, 0.05),
)
