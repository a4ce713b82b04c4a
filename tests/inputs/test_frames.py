"""pandas, polars and Arrow frames give the answer of the array that they hold."""

import datetime
import decimal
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
    with pytest.raises(ValueError, match=r"A\[3, 4\] is nan"):
        fb.solve_lasso(frame({**COLUMNS, "gappy": values}), B, 1.0)
    with pytest.raises(ValueError, match=r"b\[3\] is nan"):
        fb.solve_lasso(A, column(values), 1.0)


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
