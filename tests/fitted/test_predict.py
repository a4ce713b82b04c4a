"""Predictions, coefficients and summaries."""

import subprocess
import sys
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import aslinearoperator
from sklearn import metrics

import fbenumba as fb

from .models import CLASSES, LOSSES, NAMES, made_up

RNG = np.random.default_rng(0)
A = RNG.integers(-2, 3, (7, 5)).astype(float)
close = np.testing.assert_allclose


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss(loss):
    path, x, intercept = made_up(loss, offset=True)
    offset = RNG.standard_normal((7, *x.shape[2:]))
    z = np.array([A @ x[i] + intercept[i] + offset for i in range(3)])
    means = {"squared": z, "multitask": z, "logistic": special.expit(z)}
    mean = special.softmax(z, -1) if loss == "multinomial" else means.get(loss, np.exp(z))
    for kind, expected in ("link", z), ("response", mean):
        close(path.predict(A, kind, offset), expected, strict=True)
        close(path[2].predict(A, kind, offset), expected[2], strict=True)
    if loss in CLASSES:
        labels = CLASSES[loss][mean.argmax(-1) if mean.ndim == 3 else (mean > 0.5) * 1]
        np.testing.assert_array_equal(path.predict(A, "class", offset), labels, strict=True)
        assert np.isfinite(path.predict(1e6 * A, offset=0)).all()
    else:
        with pytest.raises(ValueError, match=f"kind='class' needs .* '{loss}'"):
            path.predict(A, "class", offset)
    assert path.predict(A[:0], offset=0).shape == z[:, :0].shape
    assert path[:0].predict(A, offset=0).shape == z[:0].shape
    close(path.x.toarray(), x.reshape(3, -1))
    close(path[1].x, x[1], strict=True)
    close(path.intercept, intercept, strict=True)
    named = path[1].coefficients()
    assert list(named.index) == [NAMES[0], NAMES[4]] and (named.to_numpy() == x[1, [0, 4]]).all()
    assert loss != "multinomial" or list(named.columns) == [-1, 4, 7]
    assert path[0].coefficients().empty
    assert path.summary().non_zeros.tolist() == [np.count_nonzero(each) for each in x]


def frame(M):
    return pd.DataFrame(M, columns=NAMES)


STORAGES = {
    "C": np.asarray,
    "F32": lambda M: np.asfortranarray(M, np.float32),
    "list": np.ndarray.tolist,
    "matrix": lambda M: M.view(np.matrix),
    "objects": lambda M: M.astype(object),
    **{f: lambda M, f=f: sparse.coo_array(M).asformat(f) for f in ("csr", "csc", "coo", "dok")},
    "dask": lambda M: da.from_array(M, chunks=(3, 2)),
    "sparse dask": lambda M: da.from_array(M, chunks=(4, 3)).map_blocks(sparse.csr_matrix),
    "pandas": lambda M: frame(M).iloc[:, ::-1].assign(note="text"),
    "nullable": lambda M: frame(M).astype("Float64"),
    "sparse pandas": lambda M: frame(M).astype(pd.SparseDtype(float, 0.0)),
    "filled pandas": lambda M: frame(M).astype(pd.SparseDtype(float, 1.0)),
    "polars": lambda M: pl.from_pandas(frame(M).iloc[:, ::-1]),
    "arrow": lambda M: pa.table(frame(M).iloc[:, ::-1]),
}


@pytest.mark.parametrize("storage", STORAGES)
def test_every_storage_is_read_where_the_model_looks(storage):
    path, M = made_up("multitask")[0], A.copy()
    M[:, 1] = np.nan
    close(path.predict(STORAGES[storage](M)), path.predict(A))
    close(path[0].predict(STORAGES[storage](M)), path.predict(A)[0])
    M[5, 4] = np.nan
    with pytest.raises(ValueError, match=r"(A\[5, 4\]|row 5 of column '🙂 <b>' of A) is nan"):
        path[2].predict(STORAGES[storage](M))


def test_operators_and_repeated_entries():
    path = made_up("multinomial")[0]
    close(path.predict(aslinearoperator(A)), path.predict(A))
    twice = sparse.csr_array(([True, True], [0, 0], [0, 2]), shape=(1, 5))
    close(path.predict(twice), path.predict(twice.toarray()))
    assert twice.nnz == 2


def test_unused_columns_are_not_converted():
    wide, result = np.ones((2000, 5000), np.int8), made_up("squared", names=None)[0][1]
    result = fb.Result(**vars(result) | {"x": np.eye(1, 5000)[0]})
    tracemalloc.start()
    try:
        close(result.predict(wide), 1 + result.intercept)
        assert tracemalloc.get_traced_memory()[1] < wide.nbytes / 10
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"A": frame(A).drop(columns="рост")}, "A has no column named 'рост'"),
        ({"A": frame(A)[[*NAMES, "âge"]]}, "A has 2 columns named 'âge'"),
        ({"A": frame(A).assign(âge="old")}, "its column 'âge' has type"),
        ({"A": A[:, 1:]}, "A has 4 columns, but the model was fitted on 5"),
        ({"A": A[0]}, r"single row use A.reshape\(1, -1\)"),
        ({"A": sparse.coo_array(A[0])}, "two dimensions"),
        ({"A": np.ma.masked_less(A, 0)}, "A has masked entries"),
        ({"A": A * 1j}, "A must hold real numbers"),
        ({"A": None}, "A must be"),
        ({"kind": "proba"}, "kind must be one of"),
        ({"offset": None}, "offset is missing"),
        ({"offset": np.ones(6)}, "offset must have one entry per row"),
        ({"offset": np.nan}, "offset is nan"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        made_up("poisson", offset=True)[0][2].predict(**{"A": A, "offset": 0} | call)


def test_names():
    path = made_up("squared")[0]
    close(path[1].predict(frame(A)[[NAMES[4], NAMES[0]]]), path[1].predict(A))
    close(made_up("squared", names=None)[0].predict(frame(A)), path.predict(A))
    close(
        made_up("squared", names=["u"] * 5)[0].predict(frame(A).set_axis(["u"] * 5, axis=1)),
        path.predict(A),
    )
    assert list(made_up("squared", names=None)[0][1].coefficients().index) == [0, 4]
    with pytest.raises(ValueError, match=r"offset must have .* \(7, 3\)"):
        made_up("multitask")[0].predict(A, offset=np.ones(7))


X = pd.DataFrame(RNG.standard_normal((60, 5)), columns=NAMES)
y = 2 + X["рост"] - X["âge"] + RNG.standard_normal(60)


@pytest.mark.parametrize("weight", [None, RNG.uniform(0, 2, 60)], ids=["plain", "weighted"])
def test_the_deviance_explained_is_scikit_learns(weight):
    keywords, labels = {"fit_intercept": True, "sample_weight": weight}, np.where(y > 2, "u", "d")
    B = np.c_[y, 3 * X["unused"] + y]
    path = fb.lasso_path(X, y, n_lams=20, l1_ratio=0.5, **keywords)
    batch = fb.solve_lasso_batch(X, B, 3.0, **keywords)
    for fit, targets in (path, [y] * 20), (batch, B.T):
        pairs = zip(targets, fit.predict(X), strict=True)
        r2 = [metrics.r2_score(*pair, sample_weight=weight) for pair in pairs]
        close(fit.summary().deviance_explained, r2, atol=1e-9)
    path = fb.logistic_path(X, labels, n_lams=4, lam_min_ratio=0.1, **keywords)
    d2 = [metrics.d2_log_loss_score(labels, p, sample_weight=weight) for p in path.predict(X)]
    close(path.summary().deviance_explained, d2, atol=1e-9)
    result = fb.solve_logistic(X, labels, path.lams[-1], **keywords)
    assert (result.predict(X.iloc[:, ::-1], "class") == labels).mean() > 0.7
    assert {"рост", "âge"} <= set(fb.solve_lasso(X, y, 9.0, **keywords).coefficients().index)


@pytest.mark.parametrize("columns", [[5, 4, 3, 2, 1], [(1, letter) for letter in "abcde"]], ids=str)
def test_columns_keep_their_own_labels(columns, tmp_path):
    table = X.set_axis(pd.Index(columns), axis=1)
    fb.save(fb.solve_lasso(table, y, 20.0), tmp_path / "model")
    result = fb.load(tmp_path / "model")
    named = result.coefficients()
    close(table[named.index] @ named, result.predict(table.iloc[:, ::-1]))
    with pytest.warns(UserWarning, match="offset"):
        result.predict(table, offset=y[::-1])


@pytest.mark.parametrize("wrap", [pd.Series, pd.Categorical, pl.Series, pa.array, list])
def test_classes_are_the_users_labels(wrap):
    labels = np.where(y > 2, "haut", "bas")
    result = fb.solve_logistic(pl.from_pandas(X), wrap(labels.tolist()), 1.0, fit_intercept=True)
    assert (result.predict(X, "class") == labels).mean() > 0.7


def test_printing_needs_no_pandas(monkeypatch):
    cv = fb.cross_validate(fb.lasso_path, X, y, fit_intercept=True, scoring="mae")
    table = cv.summary()
    assert table.score.tolist() == cv.mean.tolist() and table.lam.tolist() == cv.lams.tolist()
    assert table.gap[table.score.idxmin()] == cv.best.gap
    assert cv.best_1se.objective == cv.path.objective[cv.lams == cv.lam_1se]
    monkeypatch.setitem(sys.modules, "pandas", None)
    title, head, least, simplest = str(cv).splitlines()
    assert "mean absolute error" in title and head.split() == list(table.columns)
    assert simplest.split()[:3] == ["lam_1se", f"{cv.lam_1se:.4g}", str(sum(cv.best_1se.x != 0))]
    assert len(str(cv.path).splitlines()) == 14 and "100 converged" in str(cv.path)
    assert cv._repr_html_().count("<tr>") == 3 and cv.path[:0]._repr_html_().count("<tr>") == 1
    with pytest.raises(ImportError, match="summary.. needs pandas"):
        cv.summary()


def test_pandas_is_not_imported(tmp_path):
    fb.save(made_up("logistic")[0], tmp_path / "path")
    script = (
        "import sys, fbenumba as fb; path = fb.load(sys.argv[1]); str(path);"
        "path.predict([[1] * 5], 'class'); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "path"], check=True)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loss", ["cox", "poisson", "gamma"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_response_beyond_float64_warns_of_the_link(loss, sign):
    path, x, _ = made_up(loss)
    direction = sign * x[2:] / (x[2] @ x[2])
    for model in path, path[2]:
        with pytest.warns(UserWarning, match="use kind='link'") as caught:
            model.predict(1000 * direction)
        assert [warning.filename for warning in caught] == [__file__]
        assert np.isfinite(model.predict(1000 * direction, "link")).all()
    assert 0 < path[2].predict(700 * direction) < np.inf


@pytest.mark.parametrize("storage", [np.array, np.asfortranarray, pd.DataFrame, sparse.csr_array])
def test_equal_rows_get_equal_predictions(storage):
    template, model = made_up("cox", names=None)[0][1], fb.estimators.SparseCoxRegression()
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x, row = rng.standard_normal((2, 17 + seed))
        rows = storage(np.tile(row, (7, 1)))
        model.coef_, model.intercept_, model.n_features_in_ = x, 0.0, x.size
        assert np.ptp(fb.Result(**vars(template) | {"x": x}).predict(rows, "link")) == 0
        assert np.ptp(model.predict(rows)) == 0
        assert model.score(rows, np.c_[rng.random(7), np.ones(7)]) == 0.5
