"""Bytes, packed genotypes and stacks give what the same numbers give as a float64 array."""

import functools
import pickle
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from sklearn.model_selection import GridSearchCV, KFold

import fbenumba as fb
from fbenumba import estimators
from fbenumba._core.costs import THRESHOLDS
from fbenumba._design import as_design, storage
from fbenumba._regression import problem
from fbenumba._regression.collinear import free_apart
from fbenumba.losses._families import FAMILIES

from .files import calls, reference, trait, write

M, N = 150, 700
KINDS = ["int8", "uint8", "bool", "bed", "selected", "stack"]


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    """Each kind of matrix, with its numbers."""
    folder, rng = tmp_path_factory.mktemp("designs"), np.random.default_rng(0)
    G, D = write(folder / "a", calls(M + 1, N + 30)), reference(folder / "a")
    rows, cols = rng.integers(M + 1, size=M), rng.permutation(N + 30)[:N]
    small = rng.integers(-128, 128, (M, N), np.int8)
    np.save(folder / "small.npy", np.asfortranarray(small))
    covariates = pd.DataFrame(rng.standard_normal((M, 3)), columns=["age", "pc1", "pc2"])
    rare = sparse.random_array((M, 47), density=0.1, rng=0, format="csr")
    parts = [covariates, G[:M, :600], rare, small[:, :50] > 0]
    return {
        "int8": (np.load(folder / "small.npy", mmap_mode="r"), small.astype(float)),
        "uint8": (small.view(np.uint8), small.view(np.uint8).astype(float)),
        "bool": (np.asfortranarray(small > 50), (small > 50).astype(float)),
        "bed": (write(folder / "b", calls(M, N)), reference(folder / "b")),
        "selected": (G[rows][:, cols], D[rows][:, cols]),
        "stack": (fb.hstack(parts), np.hstack([covariates, D[:M, :600], rare.toarray(), parts[3]])),
    }


def assert_same(ours, theirs):
    """Each is within its gap of the optimum, and so of the other."""
    for a, b in zip(ours, theirs, strict=True):
        assert a.converged and b.converged
        assert (
            -b.gap - 1e-12 * b.objective <= a.objective - b.objective <= a.gap + 1e-12 * b.objective
        )


def check_products(A, D, rng):
    design, (m, n) = as_design(A), D.shape
    close = {"rtol": 1e-12, "atol": 1e-12 * m * np.abs(D).max() ** 2}
    r, weight = rng.standard_normal(m), rng.random(m) * (np.arange(m) % 3 < 2)
    survey = design.survey(r, 2)
    np.testing.assert_allclose(survey[:2], [r @ D, (D * D).sum(axis=0)], **close)
    if survey.total is not None:
        np.testing.assert_allclose(survey.total, D.sum(axis=0), **close)
    if survey.magnitude is not None:
        assert (survey.magnitude * (1 + 1e-14) >= np.abs(D).sum(axis=0)).all()
    for cols in (np.arange(n), rng.permutation(n)[: n - 1], rng.permutation(n)[:3]):
        for count in (1, 3, 8, 19):
            R, X = rng.standard_normal((count, m)), rng.standard_normal((count, cols.size))
            listed = None if cols.size == n else cols
            np.testing.assert_allclose(design.rmatmat(R, 2, listed), R @ D[:, cols], **close)
            np.testing.assert_allclose(design.matmat(cols, X, 2), X @ D[:, cols].T, **close)
        for centre in (True, False):
            mean = centre * weight @ D[:, cols] / weight.sum()
            expected = mean, weight @ (D[:, cols] - mean) ** 2
            np.testing.assert_allclose(design.moments(cols, weight, centre), expected, **close)
        z, c = np.empty(m), np.empty(cols.size)
        design.operator().matvec(cols, X[0], z)
        design.operator().rmatvec(cols, r, c)
        np.testing.assert_allclose(np.r_[z, c], np.r_[D[:, cols] @ X[0], r @ D[:, cols]], **close)
        for low in range(min(m, 5)):
            for rows in (np.arange(0), np.arange(low, m, 2)):
                wanted = D[rows] if rows.size else D[low : max(m - 2, low + 1)]
                out = np.empty((cols.size, len(wanted)))
                storage.read(design.storage(), cols, rows, low, out)
                np.testing.assert_allclose(out.T, wanted[:, cols], rtol=1e-15)


@pytest.mark.parametrize("kind", KINDS)
def test_every_product(designs, kind):
    check_products(*designs[kind], np.random.default_rng(1))


# Around the ends of a byte, a word and a stripe, and with several blocks for each thread.
SHAPES = [(1, 5), (3, 900), (31, 900), (32, 900), (33, 9000), (2048, 600), (2085, 600)]


@pytest.mark.parametrize(("m", "n"), SHAPES)
@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_products_at_awkward_sizes(tmp_path, m, n, missing):
    write(tmp_path / "a", calls(m, n, missing))
    D, data = reference(tmp_path / "a"), np.fromfile(tmp_path / "a.bed", np.uint8)
    if m % 4:  # the padding may hold anything
        data[3:].reshape(n, -1)[:, -1] |= 0b01_10_01_01 & 255 << 2 * (m % 4)
        data.tofile(tmp_path / "a.bed")
    check_products(fb.open_bed(tmp_path / "a"), D, np.random.default_rng(m))


@pytest.mark.parametrize("loss", sorted(FAMILIES))
@pytest.mark.parametrize("kind", ["int8", "selected", "stack"])
def test_every_loss(designs, kind, loss):
    A, D = designs[kind]
    b = FAMILIES[loss].example(trait(D))
    keywords = {"loss": loss, "n_lams": 5, "lam_min_ratio": 0.3, "standardize": True}
    keywords |= {"fit_intercept": loss != "cox"}
    path, dense = fb.glm_path(A, b, **keywords), fb.glm_path(D, b, **keywords)
    np.testing.assert_allclose(path.lams, dense.lams, rtol=1e-9)
    assert_same(path, dense)
    np.testing.assert_allclose(path.predict(A), path.predict(D), rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(path[-1].predict(A), path[-1].predict(D), rtol=1e-10, atol=1e-12)


KEYWORDS = [
    {"penalty_weight": np.r_[0, 0, 0, 0, 0, np.inf, np.ones(N - 6)], "fit_intercept": True},
    {"sample_weight": np.arange(M) % 3, "standardize": True, "fit_intercept": True},
    {"groups": 7, "l1_share": 0.5, "l2": 1.0},
    {"bounds": (-0.001, 0.1), "offset": np.linspace(-1, 1, M), "fit_intercept": True},
    {"method": "lbfgs", "fit_intercept": True},
    {"options": fb.Options(working_set=False), "fit_intercept": True},
]


@pytest.mark.parametrize("keywords", KEYWORDS, ids=lambda keywords: next(iter(keywords)))
@pytest.mark.parametrize("kind", KINDS)
def test_keywords(designs, kind, keywords):
    (A, D), model = designs[kind], {k: keywords[k] for k in keywords.keys() - {"method", "options"}}
    b = trait(D)
    lam = fb.lambda_max(D, b, **model)
    assert fb.lambda_max(A, b, **model) == pytest.approx(lam, rel=1e-9)
    solve = functools.partial(fb.solve_glm, b=b, lam=lam / 3, loss="squared")
    assert_same([solve(A, **keywords)], [solve(D, **model)])


@pytest.mark.parametrize("kind", KINDS)
def test_folds_batches_and_terms(designs, kind):
    A, D = designs[kind]
    B = np.stack([trait(D, seed) for seed in range(9)], axis=1)
    lam, model = fb.lambda_max(D, B[:, 0], fit_intercept=True) / 3, {"fit_intercept": True}
    assert_same(*(fb.solve_lasso_batch(X, B, lam, **model) for X in (A, D)))
    grid = {"cv": KFold(3), "n_lams": 6, "lam_min_ratio": 0.2, "standardize": True, "tol": 1e-11}
    ours, theirs = (fb.cross_validate(fb.lasso_path, X, B[:, 0], **grid, **model) for X in (A, D))
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=1e-4)
    f = pickle.loads(pickle.dumps(fb.losses.Huber(A, B[:, 0], 1.0, **model)))
    g, dense = fb.penalties.L1(lam), fb.losses.Huber(D, B[:, 0], 1.0, **model)
    assert_same([fb.minimize(f, g, np.zeros(N))], [fb.minimize(dense, g, np.zeros(N))])
    box = fb.penalties.Simplex(0.01)
    assert_same([fb.minimize(f, box, np.zeros(N))], [fb.minimize(dense, box, np.zeros(N))])


@pytest.mark.parametrize("kind", ["int8", "bed", "stack"])
def test_estimators(designs, kind):
    A, D = designs[kind]
    y, shared = trait(D), {"standardize": True, "tol": 1e-11}
    cases = [
        (estimators.Lasso(0.2, **shared), np.c_[y, -y], "predict"),
        (estimators.LassoCV(alphas=4, eps=0.2, cv=3, **shared), y, "predict"),
        (estimators.SparseLogisticRegression(0.1, **shared), y > 0, "predict_proba"),
        (GridSearchCV(estimators.Lasso(**shared), {"alpha": [0.2, 9.0]}, cv=2), y, "predict"),
    ]
    for model, target, method in cases:
        expected = getattr(model.fit(D, target), method)(D)
        model = pickle.loads(pickle.dumps(model.fit(A, target)))
        np.testing.assert_allclose(getattr(model, method)(A), expected, atol=1e-4)
        assert model.n_features_in_ == N


@pytest.mark.parametrize("wrap", [aslinearoperator, lambda X: da.from_array(X, 64), pl.DataFrame])
def test_a_stack_takes_any_storage(designs, wrap):
    G, D = designs["bed"]
    X = np.random.default_rng(0).standard_normal((M, 70))
    A, D = (
        fb.hstack([fb.hstack([G[:, :90], wrap(X)]), G[:, 90:99]]),
        np.c_[D[:, :90], X, D[:, 90:99]],
    )
    b, weight = trait(D), np.r_[np.ones(90), 0, np.ones(78)]
    model = {"fit_intercept": True, "standardize": True, "penalty_weight": weight}
    ours = fb.solve_lasso(A, b, 10.0, **model)
    assert_same([ours], [fb.solve_lasso(D, b, 10.0, **model)])
    np.testing.assert_allclose(ours.predict(A), D @ ours.x + ours.intercept, atol=1e-12)


def test_a_stacks_names_rows_and_refusals(designs):
    (G, D), frame = designs["bed"], pd.DataFrame({"age": np.arange(M, dtype=float)})
    A, b = fb.hstack([np.eye(M, 2), frame, G[:, :5], sparse.eye_array(M, 1)]), trait(D)
    path = fb.lasso_path(A, b, n_lams=3)
    assert list(path._fitted.names) == ["x0", "x1", "age", "rs0", "rs1", "rs2", "rs3", "rs4", "x2"]
    np.testing.assert_allclose(path.predict(A[[7, 0]]), path.predict(A)[:, [7, 0]])
    frame.iloc[4, 0] = np.nan
    for call, error, text in [
        (lambda: fb.solve_lasso(fb.hstack([G, frame]), b, 1.0), ValueError, r"A\[4, 700\].*'age'"),
        (lambda: fb.hstack([G, frame[1:]]), ValueError, r"matrices\[1\] has 149 rows"),
        (lambda: fb.hstack([G, b]), ValueError, r"matrices\[1\] must have two dimensions"),
        (lambda: fb.hstack([G, G[::-1]]), ValueError, "row 0 is person p0 in .* but p149"),
        (lambda: fb.hstack(G), TypeError, "must be a list"),
        (lambda: fb.hstack([]), ValueError, "empty"),
        (lambda: A[:, :2], IndexError, "select columns before"),
        (
            lambda: path.predict(fb.hstack([np.eye(M, 4), frame, G])),
            ValueError,
            "4 columns without",
        ),
    ]:
        with pytest.raises(error, match=text):
            call()


def test_a_table_in_another_order_than_the_file_gets_a_warning(designs):
    G, D = designs["bed"]
    table = pd.DataFrame({"b": trait(D)}, G.people)
    fb.lambda_max(fb.hstack([table, G]), table["b"])
    with pytest.warns(UserWarning, match=r"matrices\[0\] has the labels of matrices\[1\]'s people"):
        fb.hstack([table[::-1], G])
    with pytest.warns(UserWarning, match="b has the labels of A's people"):
        fb.lambda_max(G, table["b"][::-1])


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
def test_bytes_are_not_copied(dtype, order):
    A = (
        np.random.default_rng(0)
        .integers(2, size=(500, 40_000), dtype=np.uint8)
        .astype(dtype, order)
    )
    b = A[:, 0] - 0.5
    fb.solve_lasso(A, b, 100.0, fit_intercept=True)
    tracemalloc.start()
    try:
        assert np.flatnonzero(fb.solve_lasso(A, b, 100.0, fit_intercept=True).x).tolist() == [0]
        assert tracemalloc.get_traced_memory()[1] < A.nbytes / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize("dummies", [1, 2], ids=["apart", "collinear"])
def test_the_economies_for_a_large_design(tmp_path, monkeypatch, loss, dummies):
    """Short rounds, a Gram matrix by bands, and float32 beside unpenalised columns."""
    G, rng = write(tmp_path / "a", calls(2100, 400)), np.random.default_rng(0)
    covariates = np.c_[np.eye(2)[rng.integers(2, size=2100), :dummies], rng.normal(50, 9, 2100)]
    A, D = fb.hstack([covariates, G]), np.c_[covariates, reference(tmp_path / "a")]
    b, weight = trait(D) + covariates[:, 0], np.r_[np.zeros(dummies + 1), np.ones(400)]
    model = {"loss": loss, "fit_intercept": True, "penalty_weight": weight, "n_lams": 20}
    b, verdicts = b > 0 if loss == "logistic" else b, []
    expected = fb.glm_path(D, b, lam_min_ratio=0.03, **model)
    monkeypatch.setattr(THRESHOLDS, "large_from", 1)
    monkeypatch.setattr(THRESHOLDS, "large_block", 2100 * 30)
    monkeypatch.setattr(
        problem, "free_apart", lambda m: verdicts.append(free_apart(m)) or verdicts[-1]
    )
    assert_same(fb.glm_path(A, b, lam_min_ratio=0.03, **model), expected)
    assert set(verdicts) == {dummies == 1}
