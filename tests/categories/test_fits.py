"""`categorical=` and the keywords that name columns, against fits of the one-hot matrix."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

import fbenumba as fb
from fbenumba import estimators
from fbenumba.losses._families import FAMILIES

from .tables import COLUMN, LIBRARIES, NAMES, columns, frame_of, one_hot, problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

AUTO = {"categorical": "auto"}
ROOTS = np.sqrt(np.bincount(COLUMN))


def targets(loss, z):
    special = {
        "squared": z,
        "huber": z,
        "multitask": np.c_[z, z * z],
        "multinomial": np.digitize(z, np.quantile(z, [0.3, 0.7])),
        "cox": np.c_[np.exp(-z), np.arange(z.size) % 3 > 0],
        "logistic": z > np.median(z),
        "binomial": 1 / (1 + np.exp(-z)),
    }
    return special.get(loss, np.exp(z))


def assert_same(ours, theirs, frame, A):
    assert np.all(ours.converged)
    assert_allclose(ours.objective, theirs.objective, rtol=3e-9)
    assert_allclose(ours.predict(frame, "link", 0), ours.predict(A, "link", 0), atol=1e-12)


@pytest.mark.parametrize("library", LIBRARIES)
def test_each_level_gets_a_named_variable_in_its_place(library):
    frame, A, b = problem(library=library)
    ours = fb.solve_lasso(frame, b, 1.0, l2=1.0, tol=1e-12, **AUTO)
    theirs = fb.solve_lasso(A, b, 1.0, l2=1.0, tol=1e-12)
    table = ours.coefficients(full=True)
    assert list(table.index) == ["intercept", *NAMES] and (table == 0).any()
    assert_allclose(table, np.r_[0.0, theirs.x], atol=1e-4)
    pd.testing.assert_series_equal(ours.coefficients(), table[table != 0], check_index_type=False)
    for other in LIBRARIES:
        assert_allclose(ours.predict(problem(library=other)[0]), A @ ours.x, atol=1e-12)


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("loss", FAMILIES)
def test_every_loss(loss, by_columns):
    frame, A, z = problem()
    b, both = targets(loss, z), {"loss": loss, "fit_intercept": loss != "cox"}
    ours = both | AUTO | ({"groups": "columns"} if by_columns else {})
    theirs = both | ({"groups": COLUMN, "penalty_weight": ROOTS} if by_columns else {})
    top = fb.lambda_max(A, b, **theirs)
    assert fb.lambda_max(frame, b, **ours) == pytest.approx(top)
    grid = {"lams": [top / 2, top / 20], "tol": 1e-9}
    assert_same(
        fb.glm_path(frame, b, **grid, **ours), fb.glm_path(A, b, **grid, **theirs), frame, A
    )


def named(default, **values):
    """Spell out a mapping by column, with an entry for each variable."""
    return np.array([values.get(name.partition("[")[0], default) for name in NAMES], float)


WEIGHTS = np.arange(300) % 3
KEYWORDS = [
    ({"sample_weight": WEIGHTS, "standardize": True}, None),
    ({"positive": True, "offset": WEIGHTS / 7, "l2": 0.5}, None),
    ({"method": "lbfgs"}, None),
    ({"method": "newton", "options": fb.Options(working_set=False)}, None),
    ({"penalty_weight": {"size": 0, "zone": 2}}, {"penalty_weight": named(1, size=0, zone=2)}),
    ({"penalty_weight": [1, 1, 0, 1, 2]}, {"penalty_weight": named(1, size=0, zone=2)}),
    ({"penalty_weight": named(1, fuel=np.inf)}, None),
    (
        {"penalty_weight": {"size[S]": np.inf, "size": 0}},
        {"penalty_weight": np.where(np.arange(21) == 5, np.inf, named(1, size=0))},
    ),
    (
        {"bounds": {"zone": (-0.1, 0.2), "age": (None, 0)}},
        {"bounds": (named(-np.inf, zone=-0.1), named(np.inf, zone=0.2, age=0))},
    ),
    (
        {"bounds": ({"zone": 0}, [9, 9, 0.1, 9, 9])},
        {"bounds": (named(-99, zone=0), named(9, size=0.1))},
    ),
    (
        {"groups": "columns", "penalty_weight": {"zone": 0.5}, "l1_share": 0.3},
        {"groups": COLUMN, "penalty_weight": [*ROOTS[:4], 0.5], "l1_share": 0.3},
    ),
    ({"groups": list("ababc")}, {"groups": np.array(list("ababc"))[COLUMN]}),
    ({"groups": [[4], [0, 2], [3, 1]]}, {"groups": np.array([1, 2, 1, 2, 0])[COLUMN]}),
    ({"groups": np.arange(21) // 2}, None),
]


@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize(("ours", "theirs"), KEYWORDS)
def test_every_keyword(ours, theirs, loss):
    frame, A, z = problem()
    b, both = targets(loss, z), {"loss": loss, "fit_intercept": True, "tol": 1e-9}
    result = fb.solve_glm(frame, b, 3.0, **both, **ours, **AUTO)
    assert_same(result, fb.solve_glm(A, b, 3.0, **both, **(theirs or ours)), frame, A)


def test_names_and_column_groups_need_no_categories():
    _, A, b = problem()
    frame, weight = pd.DataFrame(A[:, :6]), [1, 1, 0, 1, 1, 1]
    expected = fb.solve_lasso(A[:, :6], b, 9.0, penalty_weight=weight).objective
    by_name = fb.solve_group_lasso(frame, b, 9.0, "columns", penalty_weight={2: 0}, **AUTO)
    assert by_name.objective == pytest.approx(expected, rel=2e-6)
    assert list(by_name.coefficients(full=True).index) == ["intercept", *range(6)]
    model = estimators.Lasso(9.0 / len(b), fit_intercept=False, penalty_weight={2: 0})
    assert_allclose(model.fit(frame, b).predict(frame), by_name.predict(frame), atol=1e-2)
    assert_array_equal(fb.solve_lasso(A, b, 9.0, **AUTO).x, fb.solve_lasso(A, b, 9.0).x)


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("groups", [None, "columns"])
def test_a_level_that_a_training_fold_lacks_is_harmless(groups, standardize):
    data = columns()
    data["zone"] = ["l"] * 3 + [zone.replace("l", "k") for zone in data["zone"][3:]]
    frame, A, b = frame_of(data), one_hot(data), np.exp(problem()[2])
    both = {"loss": "poisson", "fit_intercept": True, "standardize": standardize, "cv": KFold(3)}
    both |= {"n_lams": 5, "lam_min_ratio": 0.01, "l1_ratio": 0.5, "tol": 1e-11}
    ours = fb.cross_validate(fb.glm_path, frame, b, groups=groups, **both, **AUTO)
    grouped = {"groups": COLUMN, "penalty_weight": ROOTS} if groups else {}
    assert_allclose(
        ours.scores, fb.cross_validate(fb.glm_path, A, b, **both, **grouped).scores, 1e-4
    )
    assert ours.best.coefficients(full=True).size == 22


def test_batches_encode_a_shared_frame_once_in_each_way(monkeypatch):
    frame, A, b = problem()
    B = np.c_[b, b * b]
    batch = fb.solve_lasso_batch(frame, B, 2.0, tol=1e-9, categorical=["zone", "size", "fuel"])
    assert_same(batch, fb.solve_lasso_batch(A, B, 2.0, tol=1e-9), frame, A)
    calls, encoded = [], fb._design.encoded
    monkeypatch.setattr(fb._design, "encoded", lambda *given: calls.append(0) or encoded(*given))
    ways = ["auto", ["fuel", "size", "zone", "power"]] * 3
    results = fb.solve_batch(
        fb.solve_lasso, [{"categorical": w} for w in ways], A=frame, b=b, lam=2
    )
    assert [result.x.size for result in results] == [21, 24] * 3 and len(calls) == 2


def test_the_full_table_of_classes_has_a_column_for_each():
    frame, _, z = problem()
    b = np.array(["low", "mid", "top"])[targets("multinomial", z)]
    result = fb.solve_glm(frame, b, 3.0, loss="multinomial", fit_intercept=True, **AUTO)
    table = result.coefficients(full=True)
    assert list(table) == ["low", "mid", "top"] and list(table.index) == ["intercept", *NAMES]
    assert_array_equal(table, np.vstack([result.intercept, result.x]))


def loss_of(name):
    words = {"MultiTask": "multitask", "Logistic": "logistic", "Cox": "cox"}
    return next((loss for word, loss in words.items() if word in name), "poisson")


ESTIMATORS = [name for name in estimators.__all__ if hasattr(getattr(estimators, name), "fit")]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator(name):
    frame, A, z = problem(library=LIBRARIES[ESTIMATORS.index(name) % 3])
    theirs, y = getattr(estimators, name)(tol=1e-11), targets(loss_of(name), z)
    theirs.set_params(
        **{"alphas": [0.1, 0.02], "cv": KFold(2)} if "CV" in name else {"alpha": 0.02}
    )
    ours = clone(theirs).set_params(**AUTO)
    if "groups" in ours.get_params():
        ours.set_params(groups="columns", penalty_weight={"age": 0.5})
        theirs.set_params(groups=COLUMN, penalty_weight=ROOTS * [1, 0.5, 1, 1, 1])
    assert_allclose(ours.fit(frame, y).predict(frame), theirs.fit(A, y).predict(A), atol=1e-3)
    assert list(ours.feature_names_in_) == list(columns()) and ours.n_features_in_ == 5
    table = ours.coefficients(full=True)
    assert list(table.index) == ["intercept", *NAMES]
    assert_array_equal(table.iloc[1:], ours.coef_.T.squeeze())
    with pytest.raises(TypeError, match="X must be a data frame"):
        ours.predict(A)
    assert ours.set_params(**theirs.get_params()).fit(A, y).predict(A).shape[0] == len(A)


def test_a_refit_that_fails_leaves_the_estimator_as_it_was():
    frame, _, y = problem()
    model = estimators.Lasso(0.01, **AUTO).fit(frame, y)
    before = model.predict(frame)
    with pytest.raises(ValueError, match=r"X\[0, 3\] is nan in column 'power'"):
        model.fit(frame.assign(zone=frame.zone.str.upper(), power=np.nan), y)
    assert_array_equal(model.predict(frame), before)
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])


REFUSED = [
    ({"categorical": "fuel"}, r"list of column names, such as \['fuel'\]"),
    ({"categorical": True}, "categorical must be"),
    ({"categorical": ["fule"]}, "categorical has 'fule', but A has no such column"),
    ({"categorical": ["fuel"]}, "column 'size' has type category.*categorical="),
    ({"penalty_weight": {"fule": 1}}, "the key 'fule'"),
    ({"penalty_weight": {"fuel": -1}}, r"penalty_weight\['fuel'\] must be at least 0"),
    ({"penalty_weight": {"fuel": [1, 2]}}, "must be one number"),
    ({"penalty_weight": [1, 2]}, "5 columns, or for each of their 21 variables"),
    ({"penalty_weight": {"fuel": 1}, "groups": 3}, "these groups are not columns"),
    ({"penalty_weight": {"size[S]": 1}, "groups": "columns"}, "name the column"),
    ({"bounds": {"age": 0}}, r"bounds\['age'\] must be a pair"),
    ({"bounds": {"age": (1, 2)}}, "lower <= 0 <= upper"),
    ({"bounds": {"age": (np.nan, 2)}}, "lower <= 0 <= upper"),
    ({"bounds": {"age": (0, 2)}, "groups": "columns"}, "cannot be combined with groups"),
    ({"groups": "rows"}, "'columns'"),
]


@pytest.mark.parametrize(("keywords", "message"), REFUSED)
def test_refusals_name_the_keyword(keywords, message):
    frame, _, b = problem()
    with pytest.raises((TypeError, ValueError), match=message):
        fb.solve_glm(frame, b, 1.0, loss="squared", **AUTO | keywords)


@pytest.mark.parametrize("name", ["categorical", "penalty_weight", "bounds"])
def test_names_are_refused_for_an_array(name):
    value = ["a"] if name == "categorical" else {"a": 0}
    with pytest.raises(TypeError, match=f"{name} .* pass a (data )?frame"):
        fb.solve_lasso(np.eye(2), [1.0, 2.0], 1.0, **{name: value})
