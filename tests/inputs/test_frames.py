"""pandas, polars and Arrow frames give the answer of the array that they hold."""

import datetime
import decimal
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.model_selection import StratifiedKFold

import fbenumba as fb
from fbenumba._base import checks, frames
from fbenumba._design import as_design

RNG = np.random.default_rng(0)
COLUMNS = {
    "größe": RNG.standard_normal(40),
    "flag": RNG.random(40) < 0.5,
    "count": RNG.integers(0, 9, 40),
    "^single.*$": RNG.standard_normal(40).astype(np.float32),
}
NAMES = list(COLUMNS)
A = np.column_stack(list(COLUMNS.values()))
B = A @ [1, 2, 0, -1] + RNG.standard_normal(40)
LABELS = np.where(np.median(B) < B, "yes", "no")
WEIGHT = RNG.random(40)


def in_chunks(columns):
    table = pa.table(columns)
    return pa.concat_tables([table[:1], table[1:]])


KINDS = {
    "pandas": (pd.DataFrame, pd.Series),
    "nullable": (lambda columns: pd.DataFrame(columns).convert_dtypes(), pd.Series),
    "polars": (pl.DataFrame, pl.Series),
    "table": (in_chunks, lambda values: pa.chunked_array([values])),
    "batch": (pa.record_batch, pa.array),
}
every_kind = pytest.mark.parametrize(("frame", "column"), KINDS.values(), ids=KINDS)


def answers(A, b, labels, targets, weight):
    shared = {"sample_weight": weight, "fit_intercept": True, "tol": 1e-12}
    folds = StratifiedKFold(2)
    paths = [
        fb.lasso_path(A, b, n_lams=3, **shared),
        fb.cross_validate(fb.logistic_path, A, labels, cv=folds, lams=[2, 1], **shared).path,
        fb.solve_lasso_batch(A, targets, 1.0, **shared),
    ]
    results = [
        fb.solve_logistic(A, labels, 0.5, **shared),
        fb.minimize(fb.losses.LeastSquares(A, b), fb.penalties.L1(1.0), np.zeros(4), tol=1e-12),
        *fb.solve_batch(fb.solve_lasso, [{"b": b}], A=A, lam=1.0, **shared),
    ]
    return paths, [path.x.toarray() for path in paths] + [result.x for result in results]


@every_kind
def test_every_entry_point_takes_a_frame(frame, column):
    targets = frame({"one": B, "two": -B})
    paths, found = answers(frame(COLUMNS), column(B), column(LABELS), targets, column(WEIGHT))
    for x, expected in zip(found, answers(A, B, LABELS, np.c_[B, -B], WEIGHT)[1], strict=True):
        np.testing.assert_allclose(x, expected, atol=1e-5)
    assert all(path._names == NAMES for path in paths)


@every_kind
def test_columns_are_picked_by_name(frame, column):
    whole = frame({"note": ["text"] * 40, **COLUMNS})
    picked = frames.pick_columns("A", whole, NAMES[::-1])
    assert frames.column_names(picked) == NAMES[::-1]
    np.testing.assert_array_equal(checks.real_array("A", picked), A[:, ::-1])
    assert frames.column_names(frames.pick_columns("A", whole, [])) == []
    with pytest.raises(ValueError, match="A has no column named 'age'"):
        frames.pick_columns("A", whole, ["flag", "age"])


def test_names_that_are_numbers_or_repeated():
    frame = pd.DataFrame(A, columns=[7, 0, "x", "x"])
    np.testing.assert_array_equal(frames.pick_columns("A", frame, ["0", "7"]), A[:, [1, 0]])
    with pytest.raises(ValueError, match="A has 2 columns named 'x'"):
        frames.pick_columns("A", frame, ["x"])
    assert frames.column_names(A) is None


@every_kind
@pytest.mark.parametrize("bad", ["text", datetime.datetime(2020, 1, 1), datetime.timedelta(1), [1]])
def test_a_column_that_is_not_numbers_is_named(frame, column, bad):
    with pytest.raises(TypeError, match="A must hold real numbers, but its column 'odd'"):
        fb.solve_lasso(frame({**COLUMNS, "odd": [bad] * 40}), B, 1.0)


@every_kind
@pytest.mark.parametrize("value", [1, 1.5, True, decimal.Decimal("1.5")])
def test_a_gap_is_refused_by_place(frame, column, value):
    values = [value] * 3 + [None] + [value] * 36
    with pytest.raises(ValueError, match=r"A\[3, 4\] is nan in column 'gappy'"):
        fb.solve_lasso(frame({**COLUMNS, "gappy": values}), B, 1.0)
    with pytest.raises(ValueError, match=r"b\[3\] is nan"):
        fb.solve_lasso(A, column(values), 1.0)


@pytest.mark.filterwarnings("ignore:A has categories")
def test_a_null_in_an_arrow_dictionary_stays_missing():
    labels = pa.chunked_array([pa.array([None, *LABELS[1:].tolist()]).dictionary_encode()])
    for b in labels, pa.table({"b": labels}):
        with pytest.raises(ValueError, match="none missing"):
            fb.solve_logistic(A, b, 1.0)
    numbers = pa.chunked_array([pa.array([None, *range(39)]).dictionary_encode()])
    with pytest.raises(ValueError, match=r"A\[0, 0\] is nan"):
        fb.solve_lasso(pa.table({"a": numbers}), B, 1.0)


def test_wide_integers_and_lazy_or_empty_frames():
    wide = pl.DataFrame({"a": pl.Series([1, 2], dtype=pl.Int128), "b": [0.5, 1.5]})
    np.testing.assert_array_equal(checks.real_array("A", wide), [[1, 0.5], [2, 1.5]])
    with pytest.raises(TypeError, match=r"A\.collect\(\)"):
        fb.solve_lasso(wide.lazy(), [1, 2], 1.0)
    for frame, _ in KINDS.values():
        with pytest.raises(ValueError, match="at least one row and one column"):
            fb.solve_lasso(frame({}), [], 1.0)


def test_a_frame_of_one_array_is_read_in_place():
    frame = pd.DataFrame(A)
    assert frames.is_one_array(frame) and not frames.is_one_array(pd.DataFrame(COLUMNS))
    assert np.shares_memory(as_design(frame).A, frame.to_numpy())


def test_a_mostly_sparse_frame_stays_sparse():
    dummies = pd.get_dummies(pd.Series(np.arange(40) % 20), sparse=True)
    ones = pd.arrays.SparseArray(np.r_[5.0, np.ones(39)], fill_value=1.0)
    few = pd.arrays.SparseArray(np.r_[2.5, np.zeros(39)], fill_value=0.0)
    for frame in dummies, dummies.assign(few=few), dummies.assign(dense=B, ones=ones, few=few):
        design = as_design(frame)
        assert sparse.issparse(design.A) and design.names == list(frame)
        np.testing.assert_array_equal(design.A.toarray(), frame.to_numpy(float))
    with pytest.raises(ValueError, match=r"A\[1, 20\] is nan"):
        fb.solve_lasso(dummies.assign(a=pd.arrays.SparseArray([1.0] + [np.nan] * 39)), B, 1.0)


def test_pandas_is_not_imported_for_other_frames():
    script = """
import sys, polars as pl, fbenumba as fb
A = pl.DataFrame({"u": [1.0, 2.0, 4.0], "v": [True, False, True]})
assert fb.lasso_path(A, A["u"], n_lams=2)._names == ["u", "v"]
assert not {"pandas", "pyarrow"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@every_kind
def test_a_checkpoint_tells_frames_apart(frame, column, tmp_path):
    def solve(columns):
        shared = {"A": frame(columns), "lam": 1.0, "checkpoint": tmp_path / "jobs.db"}
        return fb.solve_batch(fb.solve_lasso, [{"b": column(B)}], **shared)[0].x

    other = COLUMNS | {"flag": ~COLUMNS["flag"]}
    for columns in COLUMNS, other, COLUMNS:
        expected = fb.solve_lasso(frame(columns), B, 1.0).x
        np.testing.assert_allclose(solve(columns), expected, atol=1e-6)


CODES = np.arange(40) % 6 + 1
DIGITS = [f"0213{code}" for code in CODES]
CODED = {
    "categories": pd.Categorical(CODES),
    "ordered": pd.Categorical(CODES, ordered=True),
    "categories of digits": pd.Categorical(DIGITS),
    "objects": pd.Series(DIGITS, dtype=object),
    "mixed objects": pd.Series([2131, *DIGITS[1:]], dtype=object),
    "strings": pd.Series(DIGITS, dtype="string"),
    "Arrow in pandas": pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(CODES).dictionary_encode())
    ),
    "polars categories": pl.Series(DIGITS, dtype=pl.Categorical),
    "polars enum": pl.Series(DIGITS, dtype=pl.Enum(sorted(set(DIGITS)))),
    "Arrow dictionary": pa.array(CODES).dictionary_encode(),
    "Arrow strings": pa.array(DIGITS),
}
FITS = [
    lambda A: fb.solve_lasso(A, B, 1.0).x,
    lambda A: fb.cross_validate(fb.lasso_path, A, B, lams=[1.0], cv=2).mean,
    lambda A: fb.solve_lasso_batch(A, B[:, None], 1.0).objective,
    lambda A: fb.losses.LeastSquares(A, B).gradient(np.zeros(2)),
    lambda A: fb.estimators.Lasso(0.01).fit(A, B).predict(A),
    lambda A: fb.estimators.LassoCV(alphas=2, cv=2).fit(A, B).coef_,
]


@pytest.mark.parametrize("column", CODED.values(), ids=CODED)
def test_categories_and_digits_get_one_slope_and_one_warning(column):
    library = type(column).__module__.partition(".")[0]
    make = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "pyarrow": pa.table}[library]
    frame = make({"size": COLUMNS["größe"], "area": column})
    numbers = np.c_[COLUMNS["größe"], np.array(frames.values(column), float)]
    for fit in FITS:
        with pytest.warns(UserWarning, match="column 'area'.*one slope.*categorical=") as caught:
            np.testing.assert_allclose(fit(frame), fit(numbers), rtol=1e-3)
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@every_kind
def test_plain_numbers_and_indicators_get_no_warning(frame, column):
    decimals = [decimal.Decimal(int(code)) for code in CODES]
    fb.lambda_max(frame(COLUMNS | {"price": decimals}), B)
    fb.lambda_max(pd.DataFrame({"a": pd.Categorical(CODES % 2), "b": CODES.astype(object)}), B)


@every_kind
def test_a_gap_is_named_by_its_column_everywhere(frame, column):
    gappy = frame({"whole": np.abs(B), "b": np.r_[np.ones(7), np.inf, np.ones(32)]})
    fitted = fb.estimators.Lasso().fit(frame({"whole": B, "b": -B}), B)
    for call in (
        lambda: fb.lambda_max(gappy, B),
        lambda: fb.losses.Huber(gappy, B, 1.0),
        lambda: fb.lambda_max(A, gappy, loss="multitask"),
        lambda: fb.lambda_max(A, gappy, loss="cox"),
        lambda: fb.solve_lasso_batch(A, gappy, 1.0),
        lambda: fb.solve_matrix_completion(gappy, 1.0),
        lambda: fb.estimators.LassoCV().fit(gappy, B),
        lambda: fb.estimators.MultiTaskLasso().fit(A, gappy),
        lambda: fitted.predict(gappy),
    ):
        with pytest.raises(ValueError, match=r"\[7, 1\] is inf in column 'b'"):
            call()


def test_a_sparse_frame_filled_with_nan():
    M = A * (A > 0.5)
    frame = pd.DataFrame(np.where(M, M, np.nan)).astype(pd.SparseDtype(float, np.nan))
    result, model = fb.solve_lasso(M, B, 1.0), fb.estimators.Lasso(0.1, tol=1e-12)
    for call in (
        lambda: fb.solve_lasso(frame, B, 1.0),
        lambda: fb.solve_lasso_batch(A, frame, 1.0),
        lambda: result.predict(frame),
        lambda: model.fit(pd.concat([frame, pd.Series(B, name=4)], axis=1), B),
    ):
        with pytest.raises(ValueError, match=r"NaN as its fill value.*\.fillna\(0\)"):
            call()
    np.testing.assert_array_equal(as_design(frame.fillna(0)).A.toarray(), M)
    expected = model.fit(M, B).predict(M)
    np.testing.assert_allclose(model.fit(frame, B).predict(frame), expected, atol=1e-5)
    full = pd.DataFrame(A).astype(pd.SparseDtype(float, np.nan))  # it leaves nothing out
    assert fb.lambda_max(full, B) == pytest.approx(fb.lambda_max(A, B))


@pytest.mark.parametrize("dtype", [pl.Categorical, pl.Enum(["no", "yes"])])
def test_labels_that_polars_gives_to_arrow(dtype, tmp_path):
    table = pa.table(pl.DataFrame({"y": pl.Series(LABELS, dtype=dtype)}))
    split = pa.concat_tables([table[:9], table[9:]])
    in_pandas = pd.Series(pd.arrays.ArrowExtensionArray(table["y"]))
    expected = fb.solve_logistic(A, LABELS, 1.0).predict(A, "class").tolist()
    for b in table, table["y"], table["y"].chunk(0), split["y"], in_pandas:
        shared = {"A": A, "lam": 1.0, "checkpoint": tmp_path / "jobs.db"}
        (result,) = fb.solve_batch(fb.solve_logistic, [{"b": b}], **shared)
        assert result.predict(A, "class").tolist() == expected
    for y in table["y"], in_pandas:
        model = fb.estimators.SparseLogisticRegression().fit(A, y)
        assert model.classes_.tolist() == ["no", "yes"]
        assert fb.lambda_max(np.eye(40), B, groups=y) == fb.lambda_max(np.eye(40), B, groups=LABELS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fitted_on", KINDS)
@every_kind
def test_an_estimator_refuses_other_columns_of_any_frame(frame, column, fitted_on):
    model = fb.estimators.Lasso(0.1).fit(KINDS[fitted_on][0](COLUMNS), B)
    assert model.feature_names_in_.tolist() == NAMES and model.n_features_in_ == 4
    np.testing.assert_allclose(model.predict(frame(COLUMNS)), A @ model.coef_ + model.intercept_)
    for names in NAMES[::-1], NAMES[1:], ["new", *NAMES[1:]]:
        other, messages = {name: COLUMNS.get(name, B) for name in names}, []
        for make in frame, pd.DataFrame:
            with pytest.raises(ValueError, match="feature names should match") as caught:
                model.predict(make(other))
            messages.append(str(caught.value))
        assert messages[0] == messages[1]
    with pytest.warns(UserWarning, match="fitted without feature names"):
        model.fit(A, B).predict(frame(COLUMNS))


def test_cox_times_may_be_timedeltas():
    hours, event = np.argsort(np.argsort(B)) // 2 + 1, np.arange(40) % 4 > 0
    spans, plain = hours.astype("m8[h]").astype("m8[us]"), np.c_[hours, event]
    structured = np.array(list(zip(event, spans, strict=True)), [("e", "?"), ("t", spans.dtype)])
    expected = fb.estimators.SparseCoxRegression(1 / 40).fit(A, plain)
    for b in (
        *(frame({"time": spans, "event": event}) for frame, _ in KINDS.values()),
        pd.DataFrame({"time": spans, "event": event}).to_numpy(),
        list(zip(spans.tolist(), event.tolist(), strict=True)),
        np.column_stack([spans, event]),
        structured,
    ):
        np.testing.assert_allclose(fb.solve_glm(A, b, 1.0, loss="cox").x, expected.coef_)
        model = fb.estimators.SparseCoxRegression(1 / 40).fit(A, b)
        assert model.score(A, b) == expected.score(A, plain)
    spans[5] = np.timedelta64("NaT")
    with pytest.raises(ValueError, match=r"b\[5, 0\] is nan"):
        fb.lambda_max(A, pd.DataFrame({"time": spans, "event": event}), loss="cox")


def test_pandas_na_is_a_gap_as_none_is():
    rows = [[1.0, pd.NA, 2], [2.0, 3, None], [pd.NA, 1, 4]]
    expected = fb.solve_matrix_completion([[1, np.nan, 2], [2, 3, np.nan], [np.nan, 1, 4]], 0.5).x
    for M in rows, np.array(rows), pd.DataFrame(rows, dtype=object):
        np.testing.assert_array_equal(fb.solve_matrix_completion(M, 0.5).x, expected)
        with pytest.raises(ValueError, match=r"A\[2, 0\] is nan"):
            fb.lambda_max(M, [1, 2, 3])


@every_kind
def test_tasks_keep_their_names(frame, column, tmp_path):
    path = fb.glm_path(A, frame({"yield": B, "cost": -B}), loss="multitask", lams=[1.0])
    fb.save(path, tmp_path / "path.npz")
    for each in path, fb.load(tmp_path / "path.npz"), pickle.loads(pickle.dumps(path)):
        assert each[0].coefficients().columns.tolist() == ["yield", "cost"]
