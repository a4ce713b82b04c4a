"""More cases to tune on: smaller ones, unscaled columns, intercepts and other correlations."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..shared.datasets import autoregressive, response
from ..shared.problem import Case, Data


def equicorrelated() -> Data:
    rng = np.random.default_rng(101)
    A = np.sqrt(0.6) * rng.standard_normal((8_000, 600)).T
    A += np.sqrt(0.4) * rng.standard_normal((600, 1))
    return A, response(rng, A, 40)


def factor() -> Data:
    rng = np.random.default_rng(102)
    A = rng.standard_normal((3_000, 1_500)).T
    A += rng.standard_normal((1_500, 12)) @ rng.standard_normal((12, 3_000)) / 3
    return A, response(rng, A, 120, noise=0.3)


def unscaled() -> Data:
    """Columns whose units span two decades, and whose means are not zero."""
    rng = np.random.default_rng(103)
    A = autoregressive(rng, 800, 6_000, 0.75)
    b = response(rng, A, 60)
    A += rng.uniform(-1, 1, 6_000)
    A *= 10 ** rng.uniform(-1, 1, 6_000)
    return A, b + 0.5 * b.std()


def survey() -> Data:
    """Many rows, with columns in blocks of eight that share a cause."""
    rng = np.random.default_rng(104)
    causes = np.repeat(rng.standard_normal((40, 12_000)), 8, axis=0)
    A = (0.8 * causes + 0.6 * rng.standard_normal((320, 12_000))).T
    b = response(rng, A, 50, noise=0.5)
    return A, b + 0.4 * b.std()


def markers() -> Data:
    """Counts of 0, 1 or 2 that are alike in neighbouring columns, left uncentred."""
    rng = np.random.default_rng(105)
    cut = rng.uniform(0.0, 1.3, 15_000)
    copies = [autoregressive(rng, 400, 15_000, 0.9) > cut for _ in range(2)]
    A = np.asfortranarray(np.add(*copies, dtype=np.float64))
    return A, response(rng, A, 30, noise=0.5)


def short() -> Data:
    rng = np.random.default_rng(106)
    A = autoregressive(rng, 150, 3_000, 0.4)
    return A, response(rng, A, 15)


def scattered() -> Data:
    """Gaussian entries in half a percent of the places."""
    rng = np.random.default_rng(107)
    m, n, entries = 5_000, 40_000, 1_000_000
    places = rng.integers(m, size=entries), rng.integers(n, size=entries)
    A = sparse.csc_matrix((rng.standard_normal(entries), places), shape=(m, n))
    return A, response(rng, A, 400)


def words() -> Data:
    """Log counts in columns whose frequencies follow a power law."""
    rng = np.random.default_rng(108)
    m, n, entries = 12_000, 60_000, 900_000
    frequency = 1 / (np.arange(n) + 20.0)
    columns = rng.choice(n, entries, p=frequency / frequency.sum())
    places = rng.integers(m, size=entries), columns
    A = sparse.csc_matrix((np.ones(entries), places), shape=(m, n)).log1p()
    b = response(rng, A[:, :3_000], 300, noise=0.4)
    return A[:, rng.permutation(n)], b - np.quantile(b, 0.6)


VARIED_CASES = (
    Case("lasso", equicorrelated, 0.02),
    Case("lasso", unscaled, 0.02, fit_intercept=True),
    Case("lasso", survey, 0.002),
    Case("lasso", markers, 0.05, fit_intercept=True),
    Case("lasso", scattered, 0.03),
    Case("logistic", factor, 0.02),
    Case("logistic", survey, 0.005, fit_intercept=True),
    Case("logistic", words, 0.03, fit_intercept=True),
    Case("group", factor, 0.03, groups=5),
    Case("group", markers, 0.15, groups=20, fit_intercept=True),
    Case("path", short, 0.02),
    Case("path", words, 0.03),
)
