"""Which levels a column has, how new rows are matched to them, and how they are stored."""

import datetime as dt
import decimal
import enum
import pickle
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fbenumba as fb
from fbenumba import estimators

from .tables import LIBRARIES, columns, frame_of, one_hot, problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = Path(__file__).parents[1] / "data"
KINDS = {
    "text": ["", "a\0", "é", "рост", "🙂"],
    "integers": [-3, 0, 2**62 + 1],
    "floats": [-np.inf, 0.1, 2.0],
    "flags": [False, True],
    "bytes": [b"\0", b"\xff"],
    "dates": [dt.date(1999, 12, 31), dt.date(2024, 2, 29)],
    "moments": [dt.datetime(2020, 1, 1), dt.datetime(2020, 1, 1, 0, 0, 1)],
    "times": [dt.time(9), dt.time(17, 30)],
    "durations": [dt.timedelta(hours=1), dt.timedelta(days=2)],
    "decimals": [decimal.Decimal("0.10"), decimal.Decimal("2.50")],
}
PANDAS_KINDS = {
    "intervals": list(pd.interval_range(0, 3)),
    "periods": list(pd.period_range("2020-01", periods=2, freq="M")),
    "zoned": list(pd.date_range("2020-01-01", periods=2, tz="Europe/Brussels")),
    "tuples": [(1, "a"), (1, "b")],
    "mixed": [2.5, 1, "one"],
    "ids": [uuid.UUID(int=1), uuid.UUID(int=2)],
}
MAKERS = {
    "pandas": lambda values: pd.DataFrame({"c": pd.array(values)}),
    "objects": lambda values: pd.DataFrame({"c": pd.Series(values, dtype=object)}),
    "polars": lambda values: pl.DataFrame({"c": values}),
    "arrow": lambda values: pa.table({"c": values}),
}
CASES = [(kind, maker) for kind in KINDS for maker in MAKERS]
CASES += [(kind, maker) for kind in PANDAS_KINDS for maker in ("pandas", "objects")]


def means(frame, b, categorical=("c",)):
    return fb.solve_lasso(frame, b, 1e-9, categorical=categorical)


def names(frame, categorical=("c",)):
    result = means(frame, np.ones(frame.shape[0]), categorical)
    return list(result.coefficients(full=True).index[1:])


@pytest.mark.parametrize(("kind", "maker"), CASES)
def test_levels_of_any_ordinary_type_are_sorted_matched_and_stored(kind, maker, tmp_path):
    levels = [*(KINDS | PANDAS_KINDS)[kind], None]
    frame, b = MAKERS[maker](levels[::-1]), np.arange(len(levels), 0.0, -1)
    result = means(frame, b)
    assert_allclose(result.x, b[::-1], rtol=1e-6)
    assert result.coefficients().index[-1] == "c[missing]"
    fb.save(result, tmp_path / "model.npz")
    job = {"A": frame, "b": b, "lam": 1e-9, "categorical": ["c"]}
    for _ in range(2):
        (stored,) = fb.solve_batch(fb.solve_lasso, [job], checkpoint=tmp_path / "run.db")
    for model in (fb.load(tmp_path / "model.npz"), stored, pickle.loads(pickle.dumps(result))):
        assert model._fitted == result._fitted
        for other in (own for same, own in CASES if same == kind):
            assert_array_equal(model.predict(MAKERS[other](levels)), result.x)


def test_the_order_is_the_declared_one_or_else_sorted():
    values, order = ["b", "c", "a", "b"], ["c", "unused", "a", "b"]
    declared, ordinary = ["c[c]", "c[a]", "c[b]"], ["c[a]", "c[b]", "c[c]"]
    enumerated = pl.DataFrame({"c": pl.Series(values, dtype=pl.Enum(order))})
    assert names(pd.DataFrame({"c": pd.Categorical(values, order)})) == declared
    assert names(enumerated) == names(enumerated.to_arrow()) == declared
    assert names(pl.DataFrame({"c": pl.Series(values, dtype=pl.Categorical)})) == ordinary
    assert names(pa.table(pl.DataFrame({"c": values}))) == ordinary  # string views
    chunks = [pa.array(part).dictionary_encode("encode") for part in (["b", None], ["c", "a", "b"])]
    table = pa.table({"c": pa.chunked_array(chunks)})
    assert names(table) == [*ordinary, "c[missing]"]
    assert_allclose(means(table, [2, 4, 3, 1, 2]).x, [1, 2, 3, 4], rtol=1e-6)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_nan_and_null_are_one_missing_level(make):
    assert names(make({"c": [np.nan, 2.0, None, 1.0]})) == ["c[1.0]", "c[2.0]", "c[missing]"]
    assert names(make({"c": [None, None]})) == ["c[missing]"]
    fit = means(make({"c": [1, 2]}), [5.0, 7.0])
    assert_array_equal(fit.predict(make({"c": [2.0, 1.0]})), fit.x[::-1])


def test_auto_takes_text_and_categories_and_a_list_exactly_its_own():
    frame = pd.DataFrame(
        {"n": [1, 2], "t": ["1", "2"], "f": [True, False], 7: pd.Categorical([3, 4])}
    )
    assert names(frame, "auto") == ["n", "t[1]", "t[2]", "f", "7[3]", "7[4]"]
    with pytest.warns(UserWarning, match="column 't', .*categorical="):
        assert names(frame, ["n", 7]) == ["n[1]", "n[2]", "t", "f", "7[3]", "7[4]"]
    with pytest.raises(TypeError, match="column 'c' cannot be a category"):
        names(pd.DataFrame({"c": [[1], [2]]}))


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"c": [1, "1"]}),
        pd.DataFrame({"c": ["missing", None]}),
        pd.DataFrame({"c": ["a", "b"], "c[a]": [1, 2]}),
        pd.DataFrame([["a", "x"], ["b", "y"]], columns=["c", "c"]),
    ],
)
def test_names_that_would_collide_are_refused(frame):
    with pytest.raises(ValueError, match="would have 2 .* named 'c"):
        names(frame)


def test_a_column_named_intercept_is_refused_only_by_the_full_table():
    result = fb.solve_lasso(pd.DataFrame({"intercept": [1.0, 1.0]}), [2.0, 2.0], 1.0)
    assert list(result.coefficients().index) == ["intercept"]
    with pytest.raises(ValueError, match="named 'intercept'"):
        result.coefficients(full=True)


def test_an_id_gets_a_warning_under_auto_alone():
    frame = pd.DataFrame(
        {"id": [f"p{i}" for i in range(100)], "pair": [f"p{i // 2}" for i in range(100)]}
    )
    with pytest.warns(UserWarning, match=r"as many levels as rows in 'id' \(100 in 100\)"):
        names(frame, "auto")
    assert len(names(frame, ["id", "pair"])) == 150 and len(names(frame[["pair"]], "auto")) == 50


@pytest.mark.parametrize("library", LIBRARIES)
def test_unseen_levels_add_nothing_and_get_one_warning(library):
    frame, _, b = problem()
    path = fb.lasso_path(frame, b, lams=[9.0, 0.1], fit_intercept=True, categorical="auto")
    model = estimators.Lasso(0.1 / len(b), categorical="auto").fit(frame, b)
    data = columns(20, seed=5)
    data["fuel"][:3], data["zone"][4] = ["hydrogen", "steam", "steam"], None
    new, A = frame_of(data, library), one_hot(data)
    expected = path.x @ A.T + path.intercept[:, None], A @ model.coef_ + model.intercept_
    for fitted, z in zip((path, model), expected, strict=True):
        with pytest.warns(
            UserWarning, match="'fuel' in 3 rows.*hydrogen.*'zone' in 1 row,"
        ) as heard:
            assert_allclose(fitted.predict(new), z, atol=1e-12)
        assert len(heard) == 1 and heard[0].filename == __file__


def test_predict_reads_only_the_columns_in_use_and_by_name():
    frame, A, b = problem()
    result = fb.solve_lasso(frame, b, 0.1, categorical="auto", penalty_weight={"zone": np.inf})
    assert_allclose(result.predict(frame.iloc[:, 3::-1].assign(other="?")), A @ result.x)
    assert result.predict(frame.iloc[:0]).shape == (0,)
    assert not fb.solve_lasso(frame, b, 1e9, categorical="auto").predict(frame).any()
    with pytest.raises(ValueError, match="no column named 'fuel'"):
        result.predict(frame.drop(columns="fuel"))
    with pytest.raises(TypeError, match="must be a data frame"):
        result.predict(frame.to_numpy())


def test_a_cross_validation_is_saved_and_pickled_with_its_levels(tmp_path):
    frame, _, b = problem()
    cv = fb.cross_validate(fb.lasso_path, frame, b, n_lams=3, cv=2, categorical="auto")
    fb.save(cv, tmp_path / "cv.npz")
    model = estimators.Lasso(0.01, categorical="auto").fit(frame, b)
    assert_array_equal(fb.load(tmp_path / "cv.npz").path.predict(frame), cv.path.predict(frame))
    assert_array_equal(pickle.loads(pickle.dumps(cv)).best.predict(frame), cv.best.predict(frame))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(frame), model.predict(frame))
    assert b"fbenumba._" not in pickle.dumps((cv, model))


def test_a_checkpoint_tells_the_orders_of_an_arrow_category_apart(tmp_path):
    def table(keys, order):
        return pa.table({"c": pa.DictionaryArray.from_arrays(keys, order, ordered=True)})

    jobs = [{"A": table([0, 1], ["a", "b"])}, {"A": table([1, 0], ["b", "a"])}]
    shared = {"b": [1.0, 2.0], "lam": 0.5, "categorical": "auto", "checkpoint": tmp_path / "run.db"}
    found = [fb.solve_batch(fb.solve_lasso, [job], **shared)[0].x for job in jobs]
    assert_allclose(found, [[0.5, 1.5], [1.5, 0.5]], rtol=1e-5)


def test_levels_of_no_ordinary_type_are_never_misread(tmp_path):
    Fuel = enum.Enum("Fuel", "diesel petrol")
    frame = pd.DataFrame({"c": pd.Categorical(list(Fuel), list(Fuel))})
    with pytest.raises(TypeError, match="only a pickle could store"):
        fb.save(means(frame, [1.0, 2.0]), tmp_path / "model.npz")
    job = {"A": frame, "b": [1.0, 2.0], "lam": 0.5, "categorical": "auto"}
    for _ in range(2):
        (stored,) = fb.solve_batch(fb.solve_lasso, [job], checkpoint=tmp_path / "run.db")
    with pytest.raises(ValueError, match=r"no column named 'c\[Fuel.diesel\]'"):
        stored.predict(frame)


def test_the_pinned_file():
    model = fb.load(DATA / "saved-levels-v3.npz")
    assert model.coefficients(full=True).to_dict() == {
        **{"intercept": -2.0, "fuel[diesel]": 0.25, "fuel[電気]": -0.5, "fuel[missing]": 0.125},
        **{"age": 0.0625, "band[(0, 1]]": 0.0, "band[(1, 2]]": 1.0, "7[3]": 0.0, "7[10]": -1.0},
    }
    new = {7: [10, 3], "band": pd.interval_range(0, 2), "age": [16, 0], "fuel": ["電気", None]}
    assert_array_equal(model.predict(pd.DataFrame(new), "link"), [-2.5, -0.875])
    with np.load(DATA / "saved-levels-v3.npz") as record:
        assert record["version"] == 3  # which earlier releases refuse
