"""The cheaper stand-ins for A, each against plain NumPy."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb
from fbenumba._base.simd import aligned
from fbenumba._design.by_columns import to_csc
from fbenumba._design.rough import ROUNDING, RoughColumns, roughen, words
from fbenumba._facade.inputs import new_model
from fbenumba._facade.keywords import MODEL
from fbenumba._regression.block import DenseBlock, SparseBlock
from fbenumba._regression.gram import BlockGram
from fbenumba._regression.gram_bands import BandGram
from fbenumba._regression.gram_sparse import SparseGram
from fbenumba._regression.origin import Origin
from fbenumba._regression.working_set import WorkingSet

M, N = 2531, 37
FLOAT32_SUM = M * 2.0**-24  # the bound on its relative error


def awkward_columns():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((M, N)) + rng.standard_normal((M, 1))
    A[:, :5] = rng.standard_cauchy((M, 5))
    A[:, 5:10] = rng.random((M, 5)) < 0.3
    A[:, 10:12] = 0.0
    A[7, 11] = -3.0  # one entry has all of the norm
    A[:, 12] = A[:, 13]
    return A * 10 ** rng.uniform(-6, 6, N)


GRAMS = {
    "integer bands": (np.asfortranarray, lambda v: BandGram(v, np.float32, 3), 1e-4),
    "integer bands, by rows": (np.ascontiguousarray, lambda v: BandGram(v, np.float32, 1), 1e-4),
    "exact bands": (np.asfortranarray, lambda v: BandGram(v, np.float64, 2), 1e-13),
    "block": (np.ascontiguousarray, lambda v: BlockGram(DenseBlock(v, np.float32, 2)), FLOAT32_SUM),
    "sparse": (
        sparse.csc_array,
        lambda v: SparseGram(SparseBlock(v, v.model.design.operator()), 2),
        1e-5,
    ),
}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("kind", GRAMS)
def test_gram_follows_the_working_set(kind, fit_intercept, weighted):
    (store, make, error), A = GRAMS[kind], awkward_columns()
    rng = np.random.default_rng(1)
    weight, slope = rng.integers(1 - weighted, 2 + 2 * weighted, M), rng.standard_normal(M)
    keywords = MODEL | {"fit_intercept": fit_intercept, "sample_weight": weight}
    model = new_model(store(A), slope, "squared", None, **keywords)
    variables = WorkingSet(model, Origin(model).look(1).survey, True)
    gram = make(variables)
    copies = [gram.block, gram] if hasattr(gram, "block") else [gram]
    for units in np.split(rng.permutation(N), [3, 22]):
        old = gram.size
        variables.add(units)
        for copy in copies:
            copy.extend(slope)
        X = (np.c_[A, np.zeros(M)][:, variables.index] - variables.mean) * variables.scale
        K = gram.K[: gram.size, : gram.size].astype(float)
        np.testing.assert_allclose(K, (X.T * weight) @ X, atol=error, rtol=0)
        np.testing.assert_allclose(variables.grad[old:], slope @ X[:, old:], atol=1e-10)
        assert np.linalg.eigvalsh(K)[0] > -1e-15
        kept = variables.keep(np.arange(gram.size) != 2)
        for copy in copies:
            copy.keep(kept)


@pytest.mark.parametrize("m", [1, 15, 16, 17, 32, 33, 301])
def test_rough_products(m):
    rng = np.random.default_rng(m)
    X, cols = rng.standard_normal((9, m), np.float32), np.array([8, 0, 3, 4, 6])
    packed = aligned((9, words(m)), np.uint32)
    roughen(X.view(np.uint32), 0, 9, packed)
    A, z = RoughColumns(packed), np.empty(2 * words(m), np.float32)
    coef, c = rng.standard_normal((2, 5), np.float32)
    A.matvec(cols, coef, z)
    assert not z[m:].any()
    assert (np.abs(z[:m] - coef @ X[cols]) <= 2 * ROUNDING * np.abs(coef) @ np.abs(X[cols])).all()
    A.rmatvec(cols, z, c)
    assert (np.abs(c - X[cols] @ z[:m]) <= 2 * ROUNDING * np.abs(X[cols]) @ np.abs(z[:m])).all()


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
