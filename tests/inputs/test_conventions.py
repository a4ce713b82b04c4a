"""What scikit-learn's own tools and users expect of the estimators."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import optimize, sparse
from sklearn import exceptions
from sklearn.feature_selection import SelectFromModel

import fbenumba as fb
from fbenumba import estimators as ours

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 8)) + RNG.standard_normal((60, 1))
Y = X[:, :3] @ [4, -1, 0.7] + 2 * RNG.standard_normal(60)
COLUMNS = dict(zip("Abcdefgh", X.T, strict=True))


@pytest.mark.parametrize(
    "model", [ours.SparseLogisticRegression(), ours.SparseLogisticRegressionCV(alphas=[0.01], cv=2)]
)
def test_select_from_model_keeps_the_non_zeros(model):
    selector = SelectFromModel(model).fit(X, Y > 0)
    size = np.abs(selector.estimator_.coef_[0])
    assert 0 < size[size > 0].min() < size.mean() and selector.threshold_ == 1e-5
    np.testing.assert_array_equal(selector.get_support(), size > 0)


@pytest.mark.parametrize("model", [ours.Lasso(0.01), ours.SparseLogisticRegressionCV(alphas=2)])
def test_the_warning_is_of_both_classes_and_points_here(model):
    with pytest.warns(exceptions.ConvergenceWarning) as caught:
        model.set_params(max_iter=0).fit(X, Y > 0)
    for warning in caught:
        assert warning.filename == __file__
        assert isinstance(pickle.loads(pickle.dumps(warning.message)), fb.ConvergenceWarning)
    with pytest.warns(fb.ConvergenceWarning) as caught:
        fb.solve_lasso(X, Y, 0.1, max_iter=0)
    assert caught[0].category is fb.ConvergenceWarning


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
@pytest.mark.parametrize("storage", [np.array, sparse.csr_array])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("max_iter", [0, 1, None])
def test_the_gap_without_a_penalty_is_true(storage, positive, max_iter):
    data, weight = np.c_[X, X[:, 0]], np.resize([1.0, 0.0, 2.5], 60)
    model = ours.Lasso(0, positive=positive, max_iter=max_iter, tol=1e-9)
    model.fit(storage(data), Y, weight)
    root = np.sqrt(weight / weight.sum())
    bounds = np.r_[np.full(8, 0 if positive else -np.inf), -np.inf], np.inf
    best = optimize.lsq_linear(np.c_[X, np.ones(60)] * root[:, None], Y * root, bounds, "bvls")
    excess = np.sum((root * (model.predict(data) - Y)) ** 2) / 2 - best.cost
    assert excess - 1e-14 <= model.dual_gap_ < (1e-10 if max_iter is None else np.inf)
    assert positive or model.dual_gap_ == pytest.approx(excess, abs=1e-10)


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
def test_the_other_estimators_have_a_gap_without_a_penalty():
    signs = np.sign(Y) * np.resize([1, 1, 1, 1, -1], 60)  # not separable

    def loss(model):
        return np.logaddexp(0, -signs * model.decision_function(X)).mean()

    rough, best = (ours.SparseLogisticRegression(0, tol=tol).fit(X, signs) for tol in (0.03, 1e-10))
    assert loss(rough) - loss(best) <= rough.dual_gap_ <= loss(rough) and best.dual_gap_ < 1e-12
    assert 0 <= ours.SparseLogisticRegression(0).fit(X, X[:, 0] > 0).dual_gap_ < 1e-3
    assert 0 <= ours.LassoCV(alphas=[0.0], cv=2).fit(X, Y).dual_gap_ < 1e-9
    free = ours.GroupLasso(groups=4, penalty_weight=[0, np.inf], tol=1e-10).fit(X, Y)
    assert 0 <= free.dual_gap_ < 1e-12


def test_refusals_name_x_and_spare_the_users_own_names():
    dates = np.arange(480).reshape(60, 8).astype("datetime64[D]")
    fitted = ours.Lasso().fit(X, Y)
    for call in ours.Lasso().fit, ours.LassoCV().fit, lambda X, y: fitted.predict(X):
        with pytest.raises(TypeError, match="^X must hold real numbers"):
            call(dates, Y)
    with pytest.raises(ValueError, match="^X must hold real numbers, but its column 'A'"):
        ours.Lasso().fit(pd.DataFrame(COLUMNS | {"A": "text"}), Y)
    with pytest.raises(ValueError, match="one entry per row of X"):
        ours.Lasso().fit(X, Y, [1, 2])


@pytest.mark.parametrize(("frame", "column"), [(pl.DataFrame, pl.Series), (pa.table, pa.array)])
def test_polars_and_arrow_keep_their_names(frame, column):
    labels = np.where(Y > 0, "yes", "no")
    for model, y in (ours.LassoCV(alphas=3), Y), (ours.SparseLogisticRegression(), labels):
        expected = model.fit(X, y).predict(X).tolist()
        model.fit(frame(COLUMNS), column(y), column(np.ones(60)))
        assert model.predict(frame(COLUMNS)).tolist() == pytest.approx(expected, abs=1e-4)
        assert model.feature_names_in_.tolist() == list(COLUMNS)
        with pytest.raises(ValueError, match="feature names should match"):
            model.predict(frame(dict(reversed(COLUMNS.items()))))
    assert ours.Lasso().fit(X, frame({"u": Y, "v": -Y})).coef_.shape == (2, 8)
