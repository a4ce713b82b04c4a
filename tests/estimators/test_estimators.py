"""The estimators, against scikit-learn's checks and its own classes."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn import linear_model
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import fbenumba as fb
from fbenumba import estimators as ours

from ..selection.reference import data

WEIGHT = np.resize([1.0, 0.5, 2.0, 0.0], 40)


def quick(name, **parameters):
    """Build an estimator, with a short search if it makes one."""
    search = {"alphas": 4, "cv": 3} if name.endswith("CV") else {}
    return getattr(ours, name)(**search | parameters)


def data_for(estimator, **keywords):
    X, y, _ = data("logistic" if is_classifier(estimator) else "lasso", **keywords)
    name = type(estimator).__name__
    if "Cox" in name:
        return X, np.c_[np.exp(-y), np.arange(len(y)) % 4 > 0]
    positive = "Poisson" in name or "Tweedie" in name
    return X, np.c_[y, y**2] if "Task" in name else np.exp(y / 2) if positive else y


def both(name, X, y, sample_weight=None, **parameters):
    """Fit our class and scikit-learn's, and compare every attribute that they should share."""
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    mine = getattr(ours, name)(tol=1e-13, **parameters).fit(X, y, **weights)
    theirs = getattr(linear_model, name)(tol=1e-13, max_iter=10**5, **parameters)
    theirs.fit(X, y, **weights)
    for attribute in vars(theirs):
        if attribute.endswith("_") and not attribute.startswith("_"):
            a, b = getattr(mine, attribute), getattr(theirs, attribute)
            assert np.shape(a) == np.shape(b), attribute
            if attribute == "feature_names_in_":
                assert a.tolist() == b.tolist()
            elif attribute not in ("n_iter_", "eps_"):
                np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-6, err_msg=attribute)
    predicted, expected = mine.predict(X), theirs.predict(X)
    assert (predicted.shape, predicted.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(predicted, expected, atol=1e-5)
    return mine, theirs


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("name", [name for name in ours.__all__ if "Cox" not in name])
def test_check_estimator(name):
    check_estimator(quick(name))


class OnTimes:
    """Reads the checks' targets as the times of events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, y if y is None else self.events(y), sample_weight)

    def score(self, X, y):
        return super().score(X, self.events(y))

    @staticmethod
    def events(y):
        return np.c_[np.asarray(y), np.ones(len(np.asarray(y)))]


class Cox(OnTimes, ours.SparseCoxRegression):
    pass


class CoxCV(OnTimes, ours.SparseCoxRegressionCV):
    pass


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("model", [Cox(), CoxCV(alphas=4, cv=3)], ids=["Cox", "CoxCV"])
def test_check_estimator_on_survival_times(model):
    check_estimator(model.set_params(ties="breslow"))  # under which weight 2 is the row twice


@pytest.mark.parametrize("name", [name for name in ours.__all__ if hasattr(linear_model, name)])
def test_scikit_learns_parameters_are_taken(name):
    theirs = getattr(linear_model, name)().get_params()
    mine = getattr(ours, name)().get_params()
    assert set(theirs) <= set(mine)
    for parameter in set(theirs) - {"tol", "max_iter", "alphas", "n_alphas"}:
        assert mine[parameter] == theirs[parameter]


@pytest.mark.parametrize("storage", [np.array, sparse.csc_matrix, "frame"])
@pytest.mark.parametrize("weight", [None, WEIGHT])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Lasso", {"alpha": 0.1}),
        ("Lasso", {"alpha": 0.02, "positive": True, "fit_intercept": False}),
        ("ElasticNet", {"alpha": 0.1, "selection": "random", "random_state": 0}),
        ("LassoCV", {"cv": 2}),
        ("LassoCV", {"alphas": [0.1, 1.0, 0.01]}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9], "eps": 0.01, "cv": 2}),
        ("ElasticNetCV", {"l1_ratio": [0.2, 0.9], "alphas": [0.1, 0.3, 0.01], "positive": True}),
    ],
    ids=str,
)
def test_the_same_model_as_scikit_learn(name, parameters, weight, storage):
    X, y, _ = data()
    X = pd.DataFrame(X + 1).add_prefix("c") if storage == "frame" else storage(X + 1)
    both(name, X, y + 5, weight, **parameters)


@pytest.mark.filterwarnings("ignore::UserWarning:sklearn")
def test_ridge_alone_and_no_penalty():
    X, y, _ = data()
    both("ElasticNetCV", X, y, l1_ratio=[0, 0.5], alphas=[0.01, 0.3, 3.0], cv=2)
    ridge = linear_model.Ridge(alpha=40 * 0.3).fit(X, y)
    mine = ours.ElasticNet(0.3, l1_ratio=0, tol=1e-13).fit(X, y)
    np.testing.assert_allclose(mine.coef_, ridge.coef_, atol=1e-6)
    free = ours.Lasso(0, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(free.coef_, linear_model.LinearRegression().fit(X, y).coef_)
    assert 0 <= free.dual_gap_ < 1e-12


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("targets", [1, 3])
def test_several_targets(targets, fit_intercept):
    X = data()[0]
    Y = X[:, :targets] + data(n=3, seed=1)[0][:, :targets]
    mine, theirs = both("Lasso", X, Y, alpha=0.1, fit_intercept=fit_intercept)
    np.testing.assert_allclose(
        mine.sparse_coef_.toarray(), theirs.sparse_coef_.toarray(), atol=1e-6
    )


def test_a_constant_target_and_a_single_split():
    X, y, _ = data()
    both("LassoCV", X, np.full(40, 2.0), cv=2)
    both("LassoCV", X, y, cv=[(np.arange(30), np.arange(30, 40))], alphas=[0.01, 0.1])
    assert ours.LassoCV(n_alphas=7, alphas=None).fit(X, y).alphas_.shape == (7,)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:sklearn")
def test_logistic_is_scikit_learns_with_c():
    X, y, _ = data("logistic")
    y = np.where(y, "yes", "no")
    alpha = 1 / (0.5 * WEIGHT.sum())
    mine = ours.SparseLogisticRegression(alpha, l1_ratio=0.6, tol=1e-13).fit(X, y, WEIGHT)
    theirs = linear_model.LogisticRegression(
        C=0.5, l1_ratio=0.6, solver="saga", tol=1e-12, max_iter=10**5, random_state=0
    )
    if theirs.get_params().get("penalty") == "l2":  # before 1.8, l1_ratio is not enough
        theirs.set_params(penalty="elasticnet")
    theirs.fit(X, y, WEIGHT)
    for name in "coef_", "intercept_":
        np.testing.assert_allclose(
            getattr(mine, name), getattr(theirs, name), atol=1e-6, strict=True
        )
    for name in "decision_function", "predict_proba", "predict_log_proba":
        np.testing.assert_allclose(getattr(mine, name)(X), getattr(theirs, name)(X), atol=1e-5)
    assert mine.predict(X).tolist() == theirs.predict(X).tolist()


@pytest.mark.parametrize("kind", ["group", "logistic"])
def test_the_other_searches_are_cross_validate(kind):
    X, y, shared = data(kind)
    shared |= {"penalty_weight": np.arange(5 if shared else 10), "tol": 1e-12}
    cls = ours.GroupLassoCV if kind == "group" else ours.SparseLogisticRegressionCV
    path = fb.group_lasso_path if kind == "group" else fb.logistic_path
    mine = cls(alphas=6, eps=0.02, **shared).fit(X, y, WEIGHT)
    grid = {"n_lams": 6, "lam_min_ratio": 0.02}
    cv = fb.cross_validate(path, X, y, sample_weight=WEIGHT, fit_intercept=True, **grid, **shared)
    losses = mine.mse_path_ / 2 if kind == "group" else mine.log_loss_path_
    np.testing.assert_allclose(losses.mean(axis=1), cv.mean, rtol=1e-5)
    np.testing.assert_allclose(mine.alphas_ * WEIGHT.sum(), cv.lams)
    assert mine.alpha_ * WEIGHT.sum() == pytest.approx(cv.lam_min)
    np.testing.assert_allclose(mine.coef_.ravel(), cv.path[cv.mean.argmin()].x, atol=1e-5)


def test_the_gap_bounds_the_mean_objective():
    X, y, _ = data()
    with pytest.warns(fb.ConvergenceWarning):
        rough = ours.GroupLasso(0.1, groups=2, max_iter=1).fit(X, y, WEIGHT)
    total = WEIGHT.sum()
    keywords = {"sample_weight": WEIGHT, "fit_intercept": True}
    with pytest.warns(fb.ConvergenceWarning):
        same = fb.solve_group_lasso(X, y, 0.1 * total, 2, max_iter=1, **keywords)
    best = fb.solve_group_lasso(X, y, 0.1 * total, 2, tol=1e-12, **keywords)
    assert 0 < (same.objective - best.objective) / total <= rough.dual_gap_ == same.gap / total


@pytest.mark.parametrize("name", [name for name in ours.__all__ if not name.endswith("CV")])
def test_warm_starts_equal_fresh_fits(name):
    warm = quick(name, alpha=0.02, warm_start=True, tol=1e-12)
    X, y = data_for(warm)
    X += 10
    warm.fit(X, y)
    assert np.all(warm.n_iter_) and not np.any(warm.set_params(tol=1e-9).fit(X, y).n_iter_)
    warm.set_params(tol=1e-12)
    other, target = data_for(warm, seed=1)
    hollow = other * (np.arange(10) != 0)
    for A in other, hollow, other[:, :4]:
        earlier, values = warm.coef_, warm.coef_.copy()
        fresh = clone(warm).fit(A, target)
        np.testing.assert_allclose(warm.fit(A, target).coef_, fresh.coef_, atol=1e-5)
        np.testing.assert_array_equal(earlier, values)


@pytest.mark.parametrize("name", ours.__all__)
def test_clone_pickle_and_refit(name):
    estimator = quick(name)
    X, y = data_for(estimator)
    expected = clone(estimator).fit(3 * X, y).coef_
    copy = pickle.loads(pickle.dumps(estimator.fit(*data_for(estimator, n=4, seed=1))))
    np.testing.assert_array_equal(copy.coef_, estimator.coef_)
    np.testing.assert_array_equal(copy.fit(3 * X, y).coef_, expected)
    assert all(f"\n{p} : " in type(copy).__doc__ for p in inspect.signature(type(copy)).parameters)


def test_grid_search_with_process_workers():
    X, y, _ = data()
    grid = {"lasso__alpha": [0.01, 0.1, 1.0]}
    mine, theirs = (
        GridSearchCV(make_pipeline(StandardScaler(), lasso(tol=1e-12)), grid, n_jobs=n).fit(X, y)
        for lasso, n in ((ours.Lasso, 2), (linear_model.Lasso, 1))
    )
    scores = (search.cv_results_["mean_test_score"] for search in (mine, theirs))
    np.testing.assert_allclose(*scores, atol=1e-6)


def test_groups_of_rows_reach_the_splitter():
    X, y, _ = data()
    rows, splitter = np.arange(40) % 4, GroupKFold(2)
    expected = quick("LassoCV", cv=list(splitter.split(X, y, rows))).fit(X, y, WEIGHT)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        quick("LassoCV", cv=splitter).fit(X, y, groups=rows)
    with sklearn.config_context(enable_metadata_routing=True):
        routed = quick("LassoCV", cv=splitter).fit(X, y, WEIGHT, groups=rows)
    np.testing.assert_array_equal(routed.mse_path_, expected.mse_path_)


def test_a_splitter_that_asks_for_the_weights_gets_them():
    class Weighted(BaseEstimator):
        def split(self, X, y=None, sample_weight=None):
            seen.append(sample_weight)
            return KFold(2).split(X)

    (X, y, _), seen = data(), []
    with sklearn.config_context(enable_metadata_routing=True):
        for wanted in True, False:
            splitter = Weighted().set_split_request(sample_weight=wanted)
            quick("LassoCV", cv=splitter).fit(X, y, WEIGHT)
        assert quick("LassoCV").fit(X, y, WEIGHT).coef_.any()
    assert np.array_equal(seen[0], WEIGHT) and seen[1:] == [None]


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("Lasso", {"alpha": -1}),
        ("Lasso", {"alpha": "1"}),
        ("Lasso", {"selection": "greedy"}),
        ("Lasso", {"warm_start": "no"}),
        ("Lasso", {"tol": -1}),
        ("ElasticNet", {"l1_ratio": 1.5}),
        ("GroupLasso", {"groups": 3}),
        ("GroupLasso", {"l1_share": 2, "groups": 2}),
        ("Lasso", {"bounds": (1, 2)}),
        ("LassoCV", {"bounds": [0, 1, 2]}),
        ("MultiTaskLasso", {"standardize": "yes"}),
        ("SparseCoxRegression", {"ties": "exact"}),
        ("SparseLogisticRegression", {"joint": "no"}),
        ("LassoCV", {"alphas": []}),
        ("LassoCV", {"alphas": 0}),
        ("LassoCV", {"alphas": [1, -1]}),
        ("LassoCV", {"eps": 0}),
        ("LassoCV", {"cv": 1}),
        ("ElasticNetCV", {"l1_ratio": [0.5, 2]}),
        ("LassoCV", {"rule": "best"}),
        ("LassoCV", {"scoring": "auc"}),
        ("SparseCoxRegressionCV", {"scoring": "mse"}),
        ("SparseLogisticRegression", {"class_weight": "auto"}),
        ("SparseLogisticRegression", {"class_weight": {True: -1}}),
        ("SparseLogisticRegression", {"class_weight": {"yes": 2}}),
        ("SparseLogisticRegressionCV", {"class_weight": {True: 0, False: 0}}),
        ("ElasticNetCV", {"l1_ratio": []}),
        ("SparseLogisticRegressionCV", {"penalty_weight": [1, 2]}),
    ],
    ids=str,
)
def test_bad_parameters_are_refused(name, bad):
    estimator = quick(name, **bad)
    with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
        estimator.fit(*data_for(estimator))
    with pytest.raises(sklearn.exceptions.NotFittedError):
        estimator.predict(data()[0])


@pytest.mark.parametrize("name", ["Lasso", "LassoCV"])
def test_bad_data_is_named_as_the_caller_knows_it(name):
    X, y, _ = data()
    broken = sparse.csr_array(X)
    broken.indices[5] = 10**6
    for call in lambda: quick(name).fit(broken, y), lambda: quick(name).fit(X, y).predict(broken):
        with pytest.raises(ValueError, match="X is a broken sparse matrix"):
            call()
    X[3, 2] = np.nan
    with pytest.raises(ValueError, match=r"X\[3, 2\] is nan, but X must be finite"):
        quick(name).fit(X, y)


def test_extras_are_imported_on_demand():
    script = """
import sys, fbenumba as fb
assert not {"sklearn", "matplotlib", "tqdm"} & set(sys.modules)
sys.modules["sklearn"] = None
try:
    fb.estimators
except ImportError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert 'pip install ".[sklearn]"' in done.stdout
