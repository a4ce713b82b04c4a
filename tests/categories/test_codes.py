"""The storage of codes, against the 0/1 matrix that it stands for."""

import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import fbenumba as fb
from fbenumba._base.jit import kernel
from fbenumba._base.team import Workplace
from fbenumba._design.categories import Categories
from fbenumba._regression import collinear

from ..process.child import finish, start


@kernel
def gram(A, cols, weight, out, sums, team):
    A.gram(cols, weight, out, sums, team)


def coded(m, sizes, dtype, rng):
    codes = np.array([rng.zipf(1.5, m) % size for size in sizes], dtype)
    counts = [np.bincount(own, minlength=size) for own, size in zip(codes, sizes, strict=True)]
    A = np.hstack([own[:, None] == np.arange(n) for own, n in zip(codes, sizes, strict=True)])
    return Categories(codes, counts), A.astype(float)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("dtype", [np.uint16, np.uint32])
@pytest.mark.parametrize("m", [1, 7, 12_001])
def test_products_and_moments(m, dtype, threads):
    rng = np.random.default_rng(m)
    design, A = coded(m, [3, 1, 513, 2, 40], dtype, rng)
    R, weight = rng.standard_normal((3, m)), rng.uniform(0.5, 2, m)
    assert_allclose(design.rmatmat(R, threads), R @ A, atol=1e-10)
    for cols in (rng.permutation(design.n), np.array([518, 2, 517]), np.array([3])):
        X, part = rng.standard_normal((2, cols.size)), A[:, cols]
        assert_allclose(design.matmat(cols, X, threads), X @ part.T, atol=1e-13)
        assert_allclose(design.rmatmat(R, threads, cols), R @ part, atol=1e-10)
        assert_array_equal(design.columns(cols)[0], part.T)
        assert_array_equal(design.sparse_columns(cols).toarray(), part)
        mean = weight @ part / weight.sum()
        centred = mean, weight @ (part - mean) ** 2
        assert_allclose(design.moments(cols, weight, True), centred, atol=1e-12, rtol=1e-11)
        assert_allclose(design.moments(cols, weight, False), (0 * mean, weight @ part))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("sizes", [[3, 1, 150, 2, 40], [2] * 11, [1] * 9, [11, 11, 5]])
def test_cross_tabulation(sizes, threads):
    rng, m = np.random.default_rng(0), 50_001
    (design, A), weight = coded(m, sizes, np.uint16, rng), rng.uniform(0, 2, m)
    for k in (design.n, design.n // 2, 1):
        cols, out, sums = rng.permutation(design.n)[:k], np.empty((k, k)), np.empty(k)
        with Workplace() as place:
            gram(design.storage(), cols, weight, out, sums, place.team(threads))
        assert_allclose(out, A[:, cols].T * weight @ A[:, cols], rtol=1e-11)
        assert_allclose(sums, weight @ A[:, cols], rtol=1e-11)


def test_a_level_that_nearly_every_row_has_keeps_the_digits_of_its_variance():
    design = Categories(np.array([[0, 0, 1]], np.uint16), [np.array([2, 1])])
    _, energy = design.moments(np.arange(2), np.array([1e20, 1e20, 3.0]), True)
    assert_allclose(energy, 3.0, rtol=1e-14)


@pytest.mark.parametrize("levels", [2**16, 2**16 + 1])
def test_the_last_level_of_a_wide_category_is_its_own(levels):
    codes = np.r_[np.arange(levels), np.full(50, levels - 1)]
    frame = pd.DataFrame({"few": codes % 3, "x": np.cos(codes), "many": codes})
    b = 1.0 * (codes == levels - 1)
    result = fb.solve_lasso(
        frame, b, 30.0, categorical=["few", "many"], penalty_weight={"few": 9, "x": 9}
    )
    assert result.coefficients().to_dict() == pytest.approx({f"many[{levels - 1}]": 21 / 51})


@pytest.mark.parametrize("seed", range(4))
def test_long_and_short_columns_on_some_rows_reach_the_working_set(seed):
    rng, m = np.random.default_rng(seed), 5000
    design, A = coded(m, [3, 700, 2, 40], np.uint16, rng)
    b, weight = A @ rng.standard_normal(design.n), rng.integers(seed % 2, 3, m)
    keywords = {"sample_weight": weight, "fit_intercept": True, "n_lams": 8, "lam_min_ratio": 1e-3}
    ours, theirs = (fb.lasso_path(each, b, **keywords) for each in (design, sparse.csc_array(A)))
    value = (ours.x @ A.T + ours.intercept[:, None] - b) ** 2 @ weight / 2
    assert_allclose(ours.objective, value + ours.lams * abs(ours.x).sum(axis=1), rtol=1e-9)
    assert_allclose(ours.objective, theirs.objective, rtol=2e-6)
    assert ours.converged.all()


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", ["squared", "poisson", "multitask"])
def test_cross_tabulations_give_the_steps_that_the_block_gives(loss, intercept, threads):
    rng, m = np.random.default_rng(0), 100_000
    design, A = coded(m, [3, 20, 2, 12], np.uint16, rng)
    z = A @ rng.normal(0, 0.3, (design.n, 2)) + rng.normal(0, 0.1, (m, 2))
    b, weight = (
        {"squared": z[:, 0], "poisson": np.exp(z[:, 0])}.get(loss, z),
        rng.integers(3, size=m),
    )
    keywords = {
        "loss": loss,
        "fit_intercept": intercept,
        "sample_weight": weight if intercept else None,
    }
    ours, theirs = (
        fb.solve_glm(each, b, 50.0, **keywords, n_jobs=threads)
        for each in (design, sparse.csc_array(A))
    )
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-6)
    assert not fb.solve_glm(design, b, 1e9, **keywords).x.any()
    assert ours.converged and ours.n_iter <= theirs.n_iter + 2  # a wrong matrix would cost many


def test_unpenalised_columns_are_checked_for_collinearity_at_any_size(monkeypatch):
    monkeypatch.setattr(collinear, "MAX_COPY", 0)
    rng = np.random.default_rng(0)
    a, v = rng.standard_normal((2, 200))
    frame = pd.DataFrame({"a": a, "c": rng.choice(list("pqrstu"), 200), "near": a + 3e-15 * v})
    free = dict.fromkeys(["a", "near", "c[p]"], 0)
    with pytest.warns(UserWarning, match="columns a, near are collinear"):
        fb.solve_lasso(frame, v, 1.0, categorical="auto", penalty_weight=free)


MANY_LEVELS = """
import numpy as np, pandas as pd, fbenumba as fb
from tests.inputs.capped import leave

def table(m, levels):
    rng = np.random.default_rng(0)
    codes = rng.integers(levels, size=(8, m), dtype=np.int32)
    frame = pd.DataFrame({f"c{k}": pd.Categorical(own) for k, own in enumerate(codes)})
    return frame, 5.0 * (codes[0] < 40) + rng.normal(0, 0.1, m)

def fit(frame, b):
    result = fb.solve_lasso(frame, b, 20.0, categorical="auto", fit_intercept=True, n_jobs=1)
    assert result.converged and result.predict(frame).shape == b.shape
    return result

fit(*table(100_000, 2_000))  # which loads the kernels
large = table(1_000_000, 12_500)
leave(200 * 2**20)
print(fit(*large).x.size)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_a_million_rows_of_100_000_levels_need_no_more_than_codes_and_vectors():
    assert finish(start(MANY_LEVELS)) == "100000"
