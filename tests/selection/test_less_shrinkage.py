"""`relax` and `concavity` as axes of a search, in the estimators, and in checkpoints."""

from pathlib import Path

import numpy as np
import pytest

import fbenumba as fb

from .test_stopping import data


def test_a_search_scores_the_product_as_separate_paths_would(tmp_path):
    (A, b), keywords = data(90, 12), {"penalty": "mcp", "fit_intercept": True, "tol": 1e-10}
    cv = fb.cross_validate(
        fb.lasso_path, A, b, cv=3, n_lams=8, relax=[1, 0], concavity=[3, 20], **keywords
    )
    best = {}
    for values, curve in cv._searched():
        scores = []
        for test in np.arange(90).reshape(3, 30):
            train = np.setdiff1d(np.arange(90), test)
            path = fb.lasso_path(A[train], b[train], lams=cv.lams * 2 / 3, **values, **keywords)
            scores.append(np.mean((path.predict(A[test]) - b[test]) ** 2, axis=1) / 2)
        np.testing.assert_allclose(curve.mean, np.mean(scores, axis=0), rtol=1e-5)
        best[curve.mean.min()] = values
    assert len(cv._searched()) == 4 and cv.mean.min() == min(best)
    fb.save(cv, tmp_path / "cv.npz")
    loaded = fb.load(tmp_path / "cv.npz")
    assert loaded.chosen == cv.chosen and loaded.best.gap is None and str(loaded) == str(cv)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"relax": [0, 2]}, "relax must be between"),
        ({"relax": []}, "relax is empty"),
        ({"concavity": [3, 4]}, "concavity is for penalty="),
        ({"penalty": "scad", "concavity": [3, 2]}, "concavity must be above 2"),
        ({"penalty": "mcp", "concavity": [3, None]}, "concavity must hold numbers"),
        ({"penalty": ["mcp", "scad"]}, "penalty"),
    ],
)
def test_a_bad_candidate_is_refused_before_any_fit(keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fb.cross_validate(fb.lasso_path, *data(), callback=pytest.fail, **keywords)


def test_a_saved_search_whose_candidates_stopped_apart_opens():
    cv = fb.load(Path(__file__).parents[1] / "data" / "saved-stopped-v3.npz")
    sizes = {curve.lams.size for _, curve in cv._searched()}
    assert len(sizes) > 1 and cv.lams.size in sizes and cv.lams[-3] == cv.lam_min
    assert cv.chosen.keys() == {"relax", "concavity"} and cv.best.gap is None and cv.best.converged


def test_a_checkpoint_tells_the_fits_apart(tmp_path):
    (A, b), file = data(60, 10), tmp_path / "jobs.db"
    jobs = [{"A": A, "b": b, "lam": 30.0, **k} for k in ({}, {"relax": 0}, {"penalty": "mcp"})]
    first, again = (fb.solve_batch(fb.solve_lasso, jobs, checkpoint=file) for _ in range(2))
    assert len({result.objective for result in first}) == 3
    assert [(r.objective, r.gap) for r in again] == [(r.objective, r.gap) for r in first]


@pytest.mark.parametrize("keywords", [{"relax": 0}, {"relax": 0.5}, {"penalty": "scad"}])
def test_the_estimators_fit_what_the_solvers_do(keywords):
    A, b = data(100, 10)
    for estimator, solve, y in (
        (fb.estimators.Lasso, fb.solve_lasso, b),
        (fb.estimators.SparseLogisticRegression, fb.solve_logistic, b > 4),
    ):
        model = estimator(0.05, **keywords).fit(A, y)
        result = solve(A, y, 5.0, fit_intercept=True, **keywords)
        np.testing.assert_allclose(np.ravel(model.coef_), result.x, atol=1e-8)
        assert np.isnan(model.dual_gap_) == (result.gap is None)


@pytest.mark.parametrize(
    "keywords", [{"relax": [1, 0.5, 0]}, {"penalty": "mcp", "concavity": [2, 5]}]
)
def test_the_estimators_choose_what_cross_validate_does(keywords):
    A, b = data()
    model = fb.estimators.LassoCV(alphas=20, eps=0.05, **keywords).fit(A, b)
    cv = fb.cross_validate(
        fb.lasso_path, A, b, n_lams=20, lam_min_ratio=0.05, fit_intercept=True, **keywords
    )
    assert {name: getattr(model, f"{name}_") for name in cv.chosen} == cv.chosen
    assert model.alpha_ * 80 == pytest.approx(cv.lam_min)
    np.testing.assert_allclose(model.coef_, cv.best.x, atol=1e-4)


def test_every_estimator_takes_the_keywords():
    for name in fb.estimators.__all__:
        assert {"relax", "penalty", "concavity"} <= getattr(
            fb.estimators, name
        )().get_params().keys()
