"""The estimators for tasks, classes, counts and survival, and the keywords that all share."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse, special
from sklearn import linear_model
from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV

import fbenumba as fb
from fbenumba import _design
from fbenumba import estimators as ours

from .test_estimators import both, data_for, quick

RNG = np.random.default_rng(0)
X = RNG.standard_normal((60, 6)) + 0.5
Z = X[:, :3] - X[:, 1:4] + 1.5 * RNG.standard_normal((60, 3))
WEIGHT = np.resize([1.0, 0.5, 2.0, 0.0], 60)
LABELS = np.array(["elm", "ash", "oak"])[Z.argmax(axis=1)]
COUNTS = RNG.poisson(np.exp(Z[:, 0] / 3))
TIMES = np.c_[np.ceil(3 * np.exp(-Z[:, 0] / 2)), RNG.random(60) < 0.7]
MODELS = {
    "multitask": ("MultiTaskElasticNet", Z),
    "multinomial": ("SparseLogisticRegression", LABELS),
    "poisson": ("SparsePoissonRegression", COUNTS),
    "cox": ("SparseCoxRegression", TIMES),
}


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("MultiTaskLasso", {"alpha": 0.3}),
        ("MultiTaskLasso", {"alpha": 0.1, "fit_intercept": False}),
        ("MultiTaskElasticNet", {"alpha": 0.3}),
        ("MultiTaskLassoCV", {"cv": 2}),
        ("MultiTaskElasticNetCV", {"l1_ratio": [0.2, 0.9], "alphas": [0.1, 0.3, 0.01]}),
    ],
    ids=str,
)
@pytest.mark.parametrize("tasks", [1, 3])
def test_tasks_are_scikit_learns(name, parameters, tasks):
    both(name, pd.DataFrame(X).add_prefix("c"), Z[:, :tasks] + 5, **parameters)


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:sklearn")
def test_three_classes_are_scikit_learns():
    mine = ours.SparseLogisticRegression(1 / (0.5 * WEIGHT.sum()), l1_ratio=0.6, tol=1e-13)
    theirs = linear_model.LogisticRegression(
        C=0.5, l1_ratio=0.6, solver="saga", tol=1e-12, max_iter=10**5, random_state=0
    )
    if theirs.get_params().get("penalty") == "l2":  # before 1.8, l1_ratio is not enough
        theirs.set_params(penalty="elasticnet")
    mine, theirs = (model.fit(X, LABELS, WEIGHT) for model in (mine, theirs))
    for name in "coef_", "intercept_":
        a, b = getattr(mine, name), getattr(theirs, name)
        np.testing.assert_allclose(a, b, atol=1e-6)
    for name in "decision_function", "predict_proba", "predict_log_proba":
        np.testing.assert_allclose(getattr(mine, name)(X), getattr(theirs, name)(X), atol=1e-5)
    assert mine.predict(X).tolist() == theirs.predict(X).tolist()


def test_a_warm_start_survives_a_change_of_classes():
    warm = ours.SparseLogisticRegression(warm_start=True, tol=1e-12)
    for y in LABELS, LABELS == "oak", LABELS:
        np.testing.assert_allclose(warm.fit(X, y).coef_, clone(warm).fit(X, y).coef_, atol=1e-5)
    assert not warm.set_params(tol=1e-9).fit(X, LABELS).n_iter_.any()


def test_joint_selects_columns_for_all_classes():
    apart, joined = (
        ours.SparseLogisticRegression(0.06, joint=joint).fit(X, LABELS).coef_ != 0
        for joint in (False, True)
    )
    assert (joined == joined[0]).all() and 0 < joined.mean() < 1 and (apart != apart[0]).any()


def test_poisson_is_scikit_learns_and_weights_are_exposure():
    exposure = np.geomspace(0.1, 10, 60)
    data = X, COUNTS / exposure, exposure
    mine = ours.SparsePoissonRegression(0.2, l1_ratio=0, tol=1e-13).fit(*data)
    theirs = linear_model.PoissonRegressor(alpha=0.2, solver="newton-cholesky", tol=1e-12)
    theirs.fit(*data)
    np.testing.assert_allclose(mine.predict(X), theirs.predict(X), rtol=1e-6)
    assert mine.score(*data) == pytest.approx(theirs.score(*data))
    keywords = {"offset": np.log(exposure), "fit_intercept": True, "tol": 1e-13}
    offset = fb.solve_glm(X, COUNTS, 0.05 * exposure.sum(), loss="poisson", **keywords)
    mine.set_params(alpha=0.05, l1_ratio=1).fit(*data)
    np.testing.assert_allclose(mine.coef_, offset.x, atol=1e-6)


def breslow(z):
    time, event = TIMES.T
    return event @ (special.logsumexp(z + np.where(time >= time[:, None], 0, -np.inf), axis=1) - z)


def test_cox_minimises_the_partial_likelihood_and_counts_pairs():
    model = ours.SparseCoxRegression(0.1, l1_ratio=0, ties="breslow", tol=1e-13).fit(X, TIMES)
    best = optimize.minimize(lambda w: breslow(X @ w) / 60 + 0.05 * w @ w, np.zeros(6), tol=1e-10)
    np.testing.assert_allclose(model.predict(X), X @ best.x, atol=1e-5)
    (time, event), z = TIMES.T, model.predict(X)
    outlasts = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = np.outer(event * WEIGHT, WEIGHT) * outlasts
    assert model.score(X, TIMES, WEIGHT) == pytest.approx(pairs[z[:, None] > z].sum() / pairs.sum())
    with pytest.raises(ValueError, match="concordance is undefined"):
        model.score(X, TIMES * [1, 0])


def test_cox_takes_structured_arrays_and_frames():
    frame = pd.DataFrame({"time": TIMES[:, 0], "event": TIMES[:, 1] > 0})
    structured = np.array(
        list(zip(frame.event, frame.time, strict=True)), [("e", "?"), ("t", "f8")]
    )
    expected, *others = (
        GridSearchCV(ours.SparseCoxRegression(), {"alpha": [0.01, 0.2]}, cv=2, error_score="raise")
        .fit(X, y)
        .cv_results_["mean_test_score"]
        for y in (TIMES, frame, structured)
    )
    np.testing.assert_allclose(others, [expected] * 2)
    assert expected.min() > 0.55


@pytest.mark.parametrize("loss", MODELS)
def test_the_searches_are_cross_validate(loss):
    name, y = MODELS[loss]
    shared = {"standardize": True, "l1_ratio": 0.8, "cv": 3, "tol": 1e-12}
    mine = getattr(ours, name + "CV")(alphas=5, eps=0.05, **shared).fit(X, y, WEIGHT)
    shared |= {"n_lams": 5, "lam_min_ratio": 0.05, "fit_intercept": loss != "cox"}
    cv = fb.cross_validate(fb.glm_path, X, y, loss=loss, sample_weight=WEIGHT, **shared)
    path, factor = {"multitask": ("mse", 2 / 3), "multinomial": ("log_loss", 1)}.get(
        loss, ("deviance", 2)
    )
    np.testing.assert_allclose(getattr(mine, path + "_path_").mean(1), factor * cv.mean, rtol=1e-5)
    np.testing.assert_allclose(0.8 * mine.alphas_ * WEIGHT.sum(), cv.lams)
    np.testing.assert_allclose(mine.coef_.T, cv.best.x, atol=1e-5)


@pytest.mark.filterwarnings("ignore::fbenumba.ConvergenceWarning")
@pytest.mark.parametrize(
    ("loss", "limits"),
    [(loss, {}) for loss in MODELS]
    + [(loss, {"bounds": (-0.1, [0, 0.2, 1, 1, 1, 1])}) for loss in list(MODELS)[1:]]
    + [("multitask", {"positive": True}), ("multinomial", {"penalty_weight": [np.inf] + [1] * 5})],
    ids=str,
)
def test_the_gap_without_a_penalty_is_true(loss, limits):
    name, y = MODELS[loss]
    model = getattr(ours, name)(0, **limits, **{"ties": "breslow"} if loss == "cox" else {})

    def value(fit):
        if loss == "multinomial":
            return -fit.predict_log_proba(X)[y[:, None] == fit.classes_].mean()
        mean = fit.predict(X)
        if loss == "poisson":
            return np.mean(mean - y * np.log(mean))
        return (breslow(mean) if loss == "cox" else np.sum((mean - y) ** 2) / 2) / 60

    best = clone(model).set_params(tol=1e-10).fit(X, y)
    assert 0 <= best.dual_gap_ < 1e-10
    for max_iter in 0, 1, 2:
        rough = model.set_params(max_iter=max_iter).fit(X, y)
        assert value(rough) - value(best) <= rough.dual_gap_ + 1e-14


@pytest.mark.parametrize("name", ours.__all__)
def test_standardize_is_scaling_the_columns(name):
    plain = quick(name, tol=1e-12)
    plain.set_params(**{"alphas": [0.05]} if name.endswith("CV") else {"alpha": 0.05})
    A, y = data_for(plain)
    A *= np.geomspace(0.01, 100, 10)
    fitted = clone(plain).set_params(standardize=True).fit(A, y)
    expected = plain.fit(A / A.std(axis=0), y).coef_
    np.testing.assert_allclose(fitted.coef_ * A.std(axis=0), expected, atol=1e-5)
    assert expected.any()


def test_bounds_and_l1_share_reach_the_solver():
    y, keywords = Z[:, 0], {"fit_intercept": True, "tol": 1e-12}
    boxed = fb.solve_lasso(X, y, 6.0, bounds=(-0.2, 0.3), **keywords).x
    shared = fb.solve_group_lasso(X, y, 18.0, 3, l1_share=0.8, **keywords).x
    assert boxed.max() == pytest.approx(0.3) and np.count_nonzero(shared) % 3
    for model, x in [
        (ours.Lasso(0.1, bounds=(-0.2, 0.3)), boxed),
        (ours.LassoCV(alphas=[0.1], bounds=(-0.2, 0.3)), boxed),
        (ours.GroupLasso(0.3, groups=3, l1_share=0.8), shared),
        (ours.GroupLassoCV(alphas=[0.3], groups=3, l1_share=0.8), shared),
    ]:
        np.testing.assert_allclose(model.set_params(tol=1e-12).fit(X, y).coef_, x, atol=1e-5)
    upper = pd.Series(1.0, list("fedcba"))
    with pytest.warns(UserWarning, match=r"bounds\[1\] has the labels of X's columns"):
        ours.Lasso(bounds=(0, upper)).fit(pd.DataFrame(X, columns=list("abcdef")), y)


@pytest.mark.parametrize("suffix", ["", "CV"])
@pytest.mark.parametrize("loss", MODELS)
def test_a_fit_converts_x_once_and_surveys_it_once(loss, suffix, monkeypatch):
    calls = []

    def counted(function):
        return lambda *arguments: calls.append(function.__name__) or function(*arguments)

    monkeypatch.setattr(_design, "_wrap", counted(_design._wrap))
    monkeypatch.setattr(_design.Sparse, "survey", counted(_design.Sparse.survey))
    name, y = MODELS[loss]
    quick(name + suffix).fit(sparse.csr_array(X), y)
    assert calls == ["_wrap", "survey"]


@pytest.mark.parametrize("loss", ["multinomial", "poisson", "cox"])
def test_select_from_model_keeps_the_non_zeros(loss):
    name, y = MODELS[loss]
    selector = SelectFromModel(getattr(ours, name)(0.03)).fit(X, y)
    used = np.atleast_2d(selector.estimator_.coef_).any(axis=0)
    assert selector.threshold_ == 1e-5 and selector.get_support().tolist() == used.tolist()
    selector = SelectFromModel(getattr(ours, name)(0.03, l1_ratio=0.1)).fit(X, y)
    fitted = selector.estimator_
    assert selector.threshold_ == pytest.approx(abs(np.atleast_2d(fitted.coef_)).sum(axis=0).mean())
    assert fitted.penalty == "elasticnet" and fitted.get_params()["penalty"] == "l1"


@pytest.mark.parametrize(
    ("name", "y", "message"),
    [
        ("MultiTaskLassoCV", Z[:, 0], "use LassoCV"),
        ("SparsePoissonRegression", -COUNTS, "y must be at least 0"),
        ("SparsePoissonRegressionCV", 0 * COUNTS, "every count in y is zero"),
        ("SparseCoxRegression", TIMES[:, 0], "y must have a time and an event"),
        ("SparseCoxRegressionCV", TIMES * [1, 0], "y has no event"),
        ("SparseLogisticRegressionCV", np.r_[["fir"], LABELS[1:]], "class 'fir' of y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_targets_with_no_answer_are_refused(name, y, message):
    with pytest.raises(ValueError, match=message):
        quick(name).fit(X, y)


@pytest.mark.parametrize("suffix", ["", "CV"])
@pytest.mark.parametrize("absent", ["ash", "elm", "fir"])
@pytest.mark.parametrize("classes", [3, 4])
def test_a_class_without_weight_counts_for_nothing(classes, absent, suffix):
    y = np.where(np.arange(60) % 7 == 0, "fir", LABELS)
    y = y if classes == 4 else np.where(y == "oak", "fir", y)
    kept, search = y != absent, {"alphas": [0.03]} if suffix else {}
    model = quick("SparseLogisticRegression" + suffix, l1_ratio=0.5, tol=1e-12, **search)
    without, weighted = clone(model).fit(X[kept], y[kept]), model.fit(X, y, kept)
    assert weighted.classes_.tolist() == sorted(set(y))
    found, others = weighted.predict_proba(X), weighted.classes_ != absent
    np.testing.assert_allclose(found[:, others], without.predict_proba(X), atol=1e-5)
    assert not found[:, ~others].any() and np.isfinite(weighted.decision_function(X)).all()


@pytest.mark.parametrize("only", [False, True])
def test_one_class_with_weight_is_always_predicted(only):
    y = LABELS == "oak"
    model = ours.SparseLogisticRegression(warm_start=True, tol=1e-12).fit(X, y, y == only)
    assert (model.predict(X) == only).all() and (model.predict_proba(X)[:, int(only)] == 1).all()
    np.testing.assert_allclose(model.fit(X, y).coef_, clone(model).fit(X, y).coef_, atol=1e-5)
    with pytest.raises(ValueError, match="sample_weight is zero on every class of y but"):
        quick("SparseLogisticRegressionCV").fit(X, y, y == only)


@pytest.mark.parametrize("common", [LABELS, np.full(60, "oak")])
def test_bagging_with_a_class_of_two_rows(common):
    y = np.r_[["fir", "fir"], common[2:]]
    bag = BaggingClassifier(ours.SparseLogisticRegression(), 30, random_state=0).fit(X, y)
    assert any(rows.min() > 1 for rows in bag.estimators_samples_)
    np.testing.assert_allclose(bag.predict_proba(X).sum(axis=1), 1)
    assert bag.score(X, y) > 0.55 and np.isfinite(bag.decision_function(X)).all()


@pytest.mark.parametrize("suffix", ["", "CV"])
@pytest.mark.parametrize("y", [LABELS, np.where(LABELS == "oak", "oak", "ash")])
@pytest.mark.parametrize("class_weight", ["balanced", {"oak": 3}, {"ash": 2, "elm": 1, "oak": 0.5}])
def test_class_weight_multiplies_the_rows_weights(class_weight, y, suffix):
    if class_weight == "balanced":
        factors = [WEIGHT.sum() / len(set(y)) / WEIGHT[y == label].sum() for label in y]
    else:
        factors = [class_weight.get(label, 1) for label in y]
    model = quick("SparseLogisticRegression" + suffix, tol=1e-12)
    expected = clone(model).fit(X, y, WEIGHT * factors)
    model.set_params(class_weight=class_weight).fit(X, y, WEIGHT)
    np.testing.assert_allclose(model.predict_proba(X), expected.predict_proba(X), atol=1e-5)


def worst_miss(b, mean, weight):
    return np.max(weight * np.abs(b - mean))


@pytest.mark.parametrize("rule", ["min", "1se"])
@pytest.mark.parametrize(
    ("loss", "scoring"),
    [
        ("multitask", None),
        ("multitask", "mae"),
        ("multinomial", "error"),
        ("poisson", worst_miss),
        ("cox", "concordance"),
    ],
)
def test_scoring_and_rule_choose_as_cross_validate_does(loss, scoring, rule):
    name, y = MODELS[loss]
    shared = {"l1_ratio": [0, 0.3, 1], "cv": 3, "tol": 1e-12}
    plain = getattr(ours, name + "CV")(alphas=8, eps=0.01, **shared)
    mine = clone(plain).set_params(scoring=scoring, rule=rule).fit(X, y, WEIGHT)
    shared |= {"n_lams": 8, "lam_min_ratio": 0.01, "fit_intercept": loss != "cox", "loss": loss}
    cv = fb.cross_validate(fb.glm_path, X, y, sample_weight=WEIGHT, scoring=scoring, **shared)
    result = cv.best if rule == "min" else cv.best_1se
    assert cv.chosen == {"l1_ratio": mine.l1_ratio_}
    assert mine.alpha_ * WEIGHT.sum() * (mine.l1_ratio_ or 1) == pytest.approx(result.lam)
    np.testing.assert_allclose(mine.coef_.T, result.x, atol=1e-5)
    losses = mine._path[0]  # which stay the losses, whatever chooses
    np.testing.assert_array_equal(getattr(mine, losses), getattr(plain.fit(X, y, WEIGHT), losses))
