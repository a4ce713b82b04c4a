"""The copies of A that the steps read, and the factor of their Gram matrix, against NumPy."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba._base.jit import kernel
from fbenumba._base.team import Team, Workplace
from fbenumba._core.costs import THRESHOLDS
from fbenumba._core.curvature.block import Block
from fbenumba._core.curvature.gather import Source, gather
from fbenumba._core.curvature.gram import gram
from fbenumba._design import as_design
from fbenumba._design.by_columns import to_csc
from fbenumba._methods.cholesky import Cholesky
from fbenumba.losses._linear_model import INTERCEPT
from fbenumba.penalties._l1 import L1Norm

STORES = np.asfortranarray, np.ascontiguousarray, sparse.csc_array


extend = kernel(lambda block, source, cols, mean, scale: gather(block, source, cols, mean, scale))
keep = kernel(lambda block, kept: block.keep(kept))
multiply = kernel(
    lambda block, weight, left, right, limits, out: gram(block, weight, left, right, limits, out)
)


def empty_block(place, A, rows, single, threads, least_share=1.0):
    """Return a block for some rows of A, or for none on all, and its source."""
    m, team = rows.size or A.shape[0], Team(place.arena, threads, least_share, id(place))
    source = Source(place.arena, as_design(A).storage(), rows, 0, m, THRESHOLDS)
    return Block(place.arena, m, single, A.shape[1] + 1, team), source


def table(rng, m=4500):
    """Dense columns, sparse ones, indicators that have been centred, and a constant."""
    A = rng.standard_normal((m, 60))
    A[:, 20:] *= rng.random((m, 40)) < rng.uniform(0, 0.2, 40)
    A[:, 40:50] = (A[:, 40:50] != 0) - 0.1
    A[:, 50] = 3.0
    return A


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("single, tol", [(False, 1e-11), (True, 1e-5)])
@pytest.mark.parametrize("some_rows", [False, True])
def test_gram_matrices(store, single, tol, some_rows):
    rng = np.random.default_rng(0)
    A = table(rng)
    rows = np.flatnonzero(rng.random(len(A)) < 0.8) if some_rows else np.arange(len(A))
    cols, mean, scale = np.r_[INTERCEPT, rng.permutation(60)], rng.random(61), 1 + rng.random(61)
    expected = (np.c_[A, np.ones(len(A))][rows][:, cols] - mean * (cols >= 0)) * scale
    place, kept = Workplace(), np.r_[0, 2:30:2]
    block, source = empty_block(place, store(A), rows[: rows.size * some_rows], single, 2)
    extend(block, source, cols[:30], mean[:30], scale[:30])
    keep(block, kept)
    extend(block, source, cols[30:], mean[30:], scale[30:])
    expected = expected[:, np.r_[kept, 30:61]]
    assert 0 < block.n_dense < 35
    every = np.arange(expected.shape[1])
    for weight in (None, 1e12 * rng.random(len(rows))):
        whole = expected.T @ (expected if weight is None else weight[:, None] * expected)
        for left, right in (every, every), (every[20:], every), (every[::3], every[::-2]):
            found, top = np.empty((left.size, right.size)), np.abs(whole).max()
            lists = left.copy(), right[: right.size * (right is not left)].copy()
            multiply(block, np.empty(0) if weight is None else weight, *lists, THRESHOLDS, found)
            np.testing.assert_allclose(found, whole[np.ix_(left, right)], atol=tol * top)


@pytest.mark.parametrize("store", [*STORES, lambda A: np.asfortranarray(A, "f4")])
@pytest.mark.parametrize("points", [1, 5, 20])
@pytest.mark.parametrize("count", [0, 10, 50])
def test_products_with_several_vectors(store, points, count):
    rng = np.random.default_rng(1)
    A = table(rng).astype("f4").astype(float)
    design, cols = as_design(store(A)), rng.permutation(60)[:count]
    X, R = rng.standard_normal((points, count)), rng.standard_normal((points, len(A)))
    np.testing.assert_allclose(design.matmat(cols, X, 2), X @ A[:, cols].T, atol=1e-10)
    np.testing.assert_allclose(design.rmatmat(R, 2), R @ A, atol=1e-10)
    np.testing.assert_allclose(design.rmatmat(R, 2, cols), R @ A[:, cols], atol=1e-10)


def test_the_factor_follows_a_face():
    rng = np.random.default_rng(2)
    B = rng.standard_normal((300, 150))
    K, g = B.T @ B, L1Norm(None, np.ones(150), rng.random(150), -np.ones(150), np.ones(150))
    factor, side = Cholesky(None), np.zeros(150)
    factor.attach(K, g, 150)
    for changes in rng.choice([1, 2, 5, 60], 40):
        flipped = rng.permutation(150)[:changes]
        side[flipped] = 1 - side[flipped]
        face, r = np.flatnonzero(side), rng.standard_normal(150) * side
        factor.follow(side)
        factor.apply(d := r.copy())
        np.testing.assert_allclose(((K + np.diag(g.l2)) @ d)[face], r[face], atol=1e-10)


@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("threads", [2, 3])
def test_threaded_conversion_equals_scipys(threads, index):
    rng = np.random.default_rng(0)
    lengths = rng.integers(0, 1000, 2000)
    lengths[[0, 1, 900, -1]] = 0
    # Entries are unsorted and repeated, and the first column has none.
    parts = rng.standard_normal(lengths.sum()), rng.integers(1, 700, lengths.sum())
    A = sparse.csr_array((*parts, np.r_[0, lengths.cumsum()]), shape=(2000, 701))
    A.indices, A.indptr = A.indices.astype(index), A.indptr.astype(index)
    ours, theirs = to_csc(A, threads), A.tocsc()
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    b = rng.standard_normal(2000)
    lam = 0.5 * fb.lambda_max(A, b)
    result = fb.solve_lasso(A, b, lam, n_jobs=threads)
    assert result.objective == pytest.approx(fb.solve_lasso(A.toarray(), b, lam).objective, 2e-6)
