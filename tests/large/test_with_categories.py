"""A table of covariates that has categories, beside genotypes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fbenumba as fb
from fbenumba import estimators
from fbenumba._batches.fingerprint import Keys

from .files import reference, write
from .test_cohorts import FILLED, IDS, OLD, B, N, other_cohort

RNG = np.random.default_rng(2)
TABLE = pd.DataFrame({"centre": RNG.choice(["b", "a", None], 90), "age": RNG.normal(size=90)})
TABLE["batch"] = RNG.choice([7, 3], 90)
PLAIN = RNG.normal(size=(90, 1))
LEVELS = np.c_[TABLE.centre == "a", TABLE.centre == "b", TABLE.centre.isna(), TABLE.age]
LEVELS = np.c_[LEVELS, TABLE.batch == 3, TABLE.batch == 7]
Y = B + LEVELS @ [1, -1, 0, 0.5, 1, 0] + PLAIN[:, 0]
MODEL = {"fit_intercept": True, "tol": 1e-12}
CODED = {"categorical": ["centre", "batch"], "penalty_weight": {"age": 0}}
WEIGHT = np.insert(np.ones(N + 6), 12, 0.0)


def spelt_out(D):
    return np.c_[D[:, :9], LEVELS[: len(D)], D[:, 9:], PLAIN[: len(D)]]


@pytest.fixture
def designs(tmp_path):
    """The stack and its numbers, and the same for another cohort, arranged otherwise."""
    G = write(tmp_path / "old", OLD)
    table = pl.from_pandas(TABLE[["batch", "age", "centre"]][:25])
    new = fb.hstack([PLAIN[:25], other_cohort(tmp_path / "new"), table])
    A = fb.hstack([G[:, :9], TABLE, G[:, 9:], PLAIN])
    return A, spelt_out(reference(tmp_path / "old")), new, spelt_out(FILLED)


GRID = {"n_lams": 12, "lam_min_ratio": 0.02}
CALLS = {
    "solve": lambda A, **k: fb.solve_lasso(A, Y, 2.0, **k),
    "relaxed": lambda A, **k: fb.solve_lasso(A, Y, 4.0, relax=0.5, **k),
    "mcp": lambda A, **k: fb.lasso_path(A, Y, penalty="mcp", concavity=9.0, **GRID, **k),
    "stopped": lambda A, **k: fb.logistic_path(A, Y > 0.5, max_nonzeros=12, **GRID, **k),
    "patient": lambda A, **k: fb.cross_validate(
        fb.lasso_path, A, Y, cv=[(np.arange(60), np.arange(60, 90))], patience=2, **GRID, **k
    ),
    "batch": lambda A, **k: fb.solve_lasso_batch(A, np.c_[Y, B], 2.0, **k),
}


@pytest.mark.parametrize("call", CALLS)
def test_fits_are_those_of_the_numbers_and_score_another_cohort(designs, call, tmp_path):
    A, D, new, filled = designs
    ours = CALLS[call](A, **CODED, **MODEL)
    theirs = CALLS[call](D, penalty_weight=WEIGHT, **MODEL)
    expected = getattr(theirs, "path", theirs).predict(filled)
    fb.save(ours, tmp_path / "score.npz")
    for copy in (ours, fb.load(tmp_path / "score.npz"), pickle.loads(pickle.dumps(ours))):
        copy = getattr(copy, "path", copy)
        np.testing.assert_allclose(copy.predict(new), expected, atol=1e-4)
        np.testing.assert_allclose(copy.predict(new), copy.predict(filled), atol=1e-12)
        np.testing.assert_allclose(copy.predict(A), copy.predict(D), atol=1e-12)


def test_names_groups_and_estimators(designs):
    A, D, new, filled = designs
    result = fb.solve_group_lasso(A, Y, 2.0, "columns", categorical="auto", **MODEL)
    own = ["centre[a]", "centre[b]", "centre[missing]", "age", "batch"]
    assert list(result.coefficients(full=True).index[1:]) == [*IDS[:9], *own, *IDS[9:], "x0"]
    assert result.x[9:12].all()
    ours = estimators.Lasso(0.02, **CODED, **MODEL).fit(A, Y)
    theirs = estimators.Lasso(0.02, penalty_weight=WEIGHT, **MODEL).fit(D, Y)
    ours = pickle.loads(pickle.dumps(ours))
    np.testing.assert_allclose(ours.predict(new), theirs.predict(filled), atol=1e-4)
    assert ours.n_features_in_ == N + 4 and "centre[a]" in ours.coefficients(full=True)
    assert ours.set_params(**dict.fromkeys(CODED)).fit(D, Y)._variants is None


def test_ids_may_repeat_but_not_the_name_of_a_category(tmp_path):
    G = write(tmp_path / "old", OLD, sid=["."] * N)
    result = fb.solve_lasso(fb.hstack([TABLE, G]), Y, 1.0, categorical="auto")
    D = np.c_[LEVELS[:, :4], TABLE.batch, reference(tmp_path / "old")]
    np.testing.assert_allclose(result.predict(fb.hstack([G[:, ::-1], TABLE])), D @ result.x)
    for name in ("centre", "centre[a]"):
        with pytest.raises(ValueError, match="would have 2 (columns|variables) named 'centre"):
            A = fb.hstack([TABLE, G, pd.DataFrame({name: B})])
            fb.solve_lasso(A, Y, 1.0, categorical="auto")


def test_refusals_and_warnings(designs):
    (A, _, new, _), model = designs, CODED | MODEL
    result, G = fb.solve_lasso(A, Y, 2.0, **model), new._parts[1]
    with pytest.warns(UserWarning, match="column 'centre' in 25 rows"):
        result.predict(fb.hstack([PLAIN[:25], G, TABLE[:25].assign(centre="z")]))
    with pytest.raises(ValueError, match="lacks 1 of the columns .* 'centre'"):
        result.predict(fb.hstack([PLAIN[:25], G, TABLE[["age", "batch"]][:25]]))
    with pytest.raises(ValueError, match="categorical has 'rs1'.* columns of a frame"):
        fb.solve_lasso(A, Y, 2.0, categorical=["rs1"])
    with pytest.raises(ValueError, match=r"A\[0, 2\] is nan in column 'age'"):
        fb.solve_lasso(fb.hstack([PLAIN, TABLE.assign(age=np.nan)]), Y, 2.0, **model)


def test_a_checkpoint_keeps_the_levels_and_tells_their_orders_apart(designs, tmp_path):
    A, _, new, _ = designs
    run = {"A": A, "b": Y, "checkpoint": tmp_path / "run.db"} | CODED
    (first,), (again,) = (fb.solve_batch(fb.solve_lasso, [{"lam": 3.0}], **run) for _ in range(2))
    assert again._fitted.variants.columns.size < N  # so it was read
    assert (again.predict(new) == first.predict(new)).all()

    def key(codes, levels):
        table = pa.table({"size": pa.DictionaryArray.from_arrays(codes, levels, ordered=True)})
        return Keys(fb.solve_lasso, {"categorical": "auto"}).of({"A": fb.hstack([table])}, "job")

    assert key([0, 1], ["S", "M"]) != key([1, 0], ["M", "S"])
