"""Choosing a model: searches, ridge paths and what the folds report, against separate fits."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import KFold

import fbenumba as fb
from fbenumba._selection import validation

close = np.testing.assert_allclose
RNG = np.random.default_rng(0)
A = RNG.standard_normal((48, 7))
Z = A[:, 0] - A[:, 1] + RNG.standard_normal(48)
WEIGHT = RNG.uniform(0.2, 3, 48) * np.linspace(1, 3, 48)
ROWS = np.arange(48)
B = {
    "squared": Z,
    "logistic": np.where(Z > 0, "up", "down"),
    "poisson": RNG.poisson(np.exp(Z / 2)),
    "gamma": np.exp(Z / 2),
    "multitask": np.c_[Z, A[:, 2] + Z],
    "multinomial": np.array([3, 5, 9])[np.digitize(Z, [-0.6, 0.6])],
    "cox": np.c_[np.exp(-Z), ROWS % 4 > 0],
}
FOLDS = list(KFold(3).split(A))
lasso_cv = partial(fb.cross_validate, fb.lasso_path, A, Z, n_lams=6, lam_min_ratio=0.01)


def model(loss):
    return {"loss": loss, "fit_intercept": loss != "cox", "tol": 1e-12}


def fold_path(loss, train, lams, offset=None, **keywords):
    """Fit the path on a copy of some rows."""
    keywords |= {"sample_weight": WEIGHT[train], **model(loss)}
    keywords["offset"] = None if offset is None else offset[train]
    share = WEIGHT[train].sum() / WEIGHT.sum()
    return fb.glm_path(A[train], B[loss][train], lams=share * lams, **keywords)


@pytest.mark.parametrize("storage", [np.array, sparse.csc_array])
@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_a_ridge_path_solves_the_normal_equations(shape, storage):
    M, b = np.random.default_rng(1).standard_normal(shape), Z[: shape[0]]
    path = fb.lasso_path(storage(M), b, l1_ratio=0, l2=0.5, n_lams=12, tol=1e-12)
    close(path.lams, 1000 * fb.lasso_path(M, b, n_lams=12, l1_ratio=0.001).lams)
    exact = [np.linalg.solve(M.T @ M + (0.5 + t) * np.eye(shape[1]), M.T @ b) for t in path.lams]
    close(path.x.toarray(), exact, atol=1e-6)
    assert path.converged.all() and (path.gap <= 1e-12 * path.objective).all()


@pytest.mark.parametrize("loss", B)
def test_a_ridge_path_is_its_single_solves(loss):
    keywords = model(loss) | {"penalty_weight": [0, 1, 2, np.inf, 1, 1, 1], "standardize": True}
    keywords["tol"] = 1e-9  # at 0 it is a residual's, which rounding limits sooner than a gap
    path = fb.glm_path(A, B[loss], l1_ratio=0, lams=[3.0, 300.0, 0.0, 30.0], **keywords)
    for result, l2 in zip(path, path.lams, strict=True):
        alone = fb.solve_glm(A, B[loss], 0.0, l2=l2, **keywords)
        close(result.objective, alone.objective, rtol=2e-9)
        assert result.lam == l2 and result.converged


@pytest.mark.parametrize("limit", [{}, {"max_time": 1e6}, {"n_jobs": 3}], ids=str)
@pytest.mark.parametrize(("loss", "scoring"), [("squared", None), ("logistic", "auc")])
def test_a_search_gives_the_best_of_its_single_runs(loss, scoring, limit, monkeypatch, capsys):
    monkeypatch.setattr(validation, "THREADS_FROM", 0)
    keywords = {"n_lams": 6, "lam_min_ratio": 0.003, "scoring": scoring, "keep_predictions": True}
    run = partial(fb.cross_validate, fb.glm_path, A, B[loss], **keywords, **model(loss))
    ratios = [0.0, 1.0, 0.1]
    singles = [run(l1_ratio=ratio, cv=FOLDS) for ratio in ratios]
    best = np.argmin([(-each.mean if scoring else each.mean).min() for each in singles])
    cv = run(l1_ratio=np.array(ratios), cv=iter(FOLDS), progress=True, **limit)
    assert cv.chosen == {"l1_ratio": ratios[best]} and singles[best].chosen == {} and best
    for name in "lams", "mean", "se", "scores", "predictions", "lam_min", "lam_1se":
        close(getattr(cv, name), getattr(singles[best], name), rtol=1e-5, atol=1e-7)
    close(cv.path.objective, singles[best].path.objective, rtol=1e-10)
    bar, total = capsys.readouterr().err, 6 * (9 + (3 if "max_time" in limit else 1))
    assert bar.count("\n") == 1 and f"{total}/{total}" in bar


def test_a_search_says_what_won_and_survives_storage(tmp_path):
    keywords = {"l1_ratio": [0, 0.5, 1], "keep_predictions": True, "scoring": "mse"}
    cv = lasso_cv(**keywords)
    won = f"l1_ratio={cv.chosen['l1_ratio']:g}"
    title, _, *rows = str(cv).split("\n\n")[0].splitlines()
    assert f"{won} won" in title and won in repr(cv) and f"{won} won" in cv._repr_html_()
    assert [row.split()[1] for row in rows if row[0] == "*"] == [won] and len(rows) == 3
    fb.save(cv, tmp_path / "cv.npz")
    batch = partial(fb.solve_batch, lasso_cv, [keywords], checkpoint=tmp_path / "jobs.db")
    for again in fb.load(tmp_path / "cv.npz"), pickle.loads(pickle.dumps(cv)), *batch(), *batch():
        assert str(again) == str(cv) and again.chosen == cv.chosen
        close(again.scores, cv.scores)
        close(again.predictions, cv.predictions)


def test_one_warning_names_the_candidate():
    with pytest.warns(
        fb.ConvergenceWarning, match="11 of 11 .* fold 0 with l1_ratio=0.5"
    ) as caught:
        lasso_cv(l1_ratio=[0.5, 1], max_iter=0)
    assert len(caught) == 1


@pytest.mark.parametrize("loss", B)
def test_predictions_and_a_scoring_function_see_the_held_out_rows(loss):
    lams, calls = np.array([2.0, 20.0, 6.0]), []
    K = {"multitask": (2,), "multinomial": (3,)}.get(loss, ())
    offset = 0.2 * np.random.default_rng(2).standard_normal((48, *K))

    def spread(b, mean, weight):
        calls.append((b.copy(), weight.copy()))
        score = np.average(np.square(mean).reshape(len(b), -1).sum(axis=1), weights=weight)
        b[:], mean[:], weight[:] = 0, 0, 0  # which must harm nothing
        return score

    keywords = {"sample_weight": WEIGHT, "offset": offset, "lams": lams, **model(loss)}
    cv = fb.cross_validate(
        fb.glm_path, A, B[loss], cv=FOLDS, scoring=spread, keep_predictions=True, **keywords
    )
    assert cv.predictions.shape == (3, 48, *K) and "held-out spread" in str(cv)
    b = (
        np.unique(B[loss], return_inverse=True)[1]
        if loss in ("logistic", "multinomial")
        else B[loss]
    )
    for k, (train, test) in enumerate(FOLDS):
        expected = fold_path(loss, train, lams, offset).predict(A[test], offset=offset[test])
        close(cv.predictions[:, test], expected, rtol=1e-4, atol=1e-5)
        np.testing.assert_equal(calls[3 * k], (b[test], WEIGHT[test]))
        squares = np.square(expected).reshape(3, test.size, -1).sum(axis=2)
        close(cv.scores[k], np.average(squares, axis=1, weights=WEIGHT[test]), rtol=1e-4)
    assert cv.lam_min == lams[cv.scores.mean(axis=0).argmin()]


def test_predictions_of_tall_least_squares_score_as_the_folds_did():
    M = np.random.default_rng(3).standard_normal((3000, 5))
    b, offset = M[:, 0] + np.sin(np.arange(3000)), np.cos(np.arange(3000))
    keywords = {"fit_intercept": True, "offset": offset, "n_lams": 5, "cv": 3}
    cv = fb.cross_validate(fb.lasso_path, M, b, scoring="mse", keep_predictions=True, **keywords)
    close(np.mean((cv.predictions - b).reshape(5, 3, -1) ** 2, axis=2).T, cv.scores)
    close(2 * fb.cross_validate(fb.lasso_path, M, b, **keywords).scores, cv.scores)


def test_rows_held_out_twice_or_never():
    folds = [(ROWS[20:], np.r_[0, ROWS[:10]]), (ROWS[15:40], ROWS[5:15])]
    cv = lasso_cv(
        cv=folds, keep_predictions=True, sample_weight=WEIGHT, fit_intercept=True, tol=1e-12
    )
    one, other = (fold_path("squared", train, cv.lams).predict(A) for train, _ in folds)
    expected = np.c_[one[:, :5], (one + other)[:, 5:10] / 2, other[:, 10:15]]
    close(cv.predictions[:, :15], expected, atol=1e-5)
    assert np.isnan(cv.predictions[:, 15:]).all() and lasso_cv().predictions is None


def test_predictions_that_cannot_fit_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(validation, "Descent", None)
    monkeypatch.setattr("fbenumba._base.checks.memory_limit", lambda: 2**27)
    with pytest.raises(ValueError, match="keep_predictions needs"):
        lasso_cv(keep_predictions=True, n_lams=10**5)


@pytest.mark.parametrize("weigh_folds", [False, True])
def test_the_mean_and_se_are_those_of_the_scores(weigh_folds):
    cv = lasso_cv(cv=FOLDS, sample_weight=WEIGHT, weigh_folds=weigh_folds)
    w = np.array([WEIGHT[test].sum() if weigh_folds else 1.0 for _, test in FOLDS])
    close(cv.mean, w @ cv.scores / w.sum())
    close(cv.se, np.sqrt(w @ (cv.scores - cv.mean) ** 2 / w.sum() / 2))
    assert cv.lam_1se == cv.lams[cv.mean <= cv.mean.min() + cv.se[cv.mean.argmin()]].max()


@pytest.mark.filterwarnings("error")
def test_one_split():
    cv = lasso_cv(cv=FOLDS[:1], l1_ratio=[1.0], weigh_folds=True)
    close(cv.mean, lasso_cv(cv=FOLDS).scores[0], rtol=1e-4)
    assert np.isnan(cv.se).all() and cv.lam_1se == cv.lam_min == cv.lams[cv.mean.argmin()]
    assert cv.chosen == {"l1_ratio": 1.0} and "nan" not in str(cv)


def test_a_scoring_function_that_gives_no_usable_number():
    with pytest.raises(ValueError, match="scoring must return one number"):
        lasso_cv(scoring=lambda b, mean, weight: b - mean)
    with pytest.warns(UserWarning, match="NaN or infinite on some fold at every lam"):
        lasso_cv(scoring=lambda b, mean, weight: np.nan)


@pytest.mark.parametrize("shape", [(5, 4), (4, 5)])
def test_completion_has_the_same_options(shape):
    M = np.where(np.eye(*shape), np.nan, A[: shape[0], : shape[1]] + 2)
    places = np.argwhere(~np.isnan(M))
    run = partial(fb.cross_validate, fb.matrix_completion_path, M, lams=[0.5, 2.0], tol=1e-10)
    cv = run(cv=len(places), keep_predictions=True)
    for p in 1, 7, 14:
        rest = M.copy()
        rest[*places[p]] = np.nan
        alone = fb.solve_matrix_completion(rest, 2.0 * (1 - 1 / len(places)), tol=1e-10)
        close(cv.predictions[1, p], alone.predict(*places[p]), atol=1e-4)
    cv = run(cv=3, scoring="mse", weigh_folds=True, keep_predictions=True)
    close(cv.mean, np.mean((cv.predictions - M[*places.T]) ** 2, axis=1))
    close(run(cv=3, scoring=lambda b, mean, w: w @ (b - mean) ** 2 / w.sum()).scores, cv.scores)


def test_a_result_knows_its_lam(tmp_path):
    seen = []
    known = [
        fb.solve_lasso(A, Z, 2, callback=seen.append),
        fb.solve_glm(A, B["cox"], 2.0, loss="cox", l2=1.0),
        fb.lasso_path(A, Z, lams=[1.0, 2.0], l1_ratio=0.5)[1:][-1],
        fb.solve_lasso_batch(A, B["multitask"], [5.0, 2.0])[1],
        fb.solve_matrix_completion(A[:5], 2.0),
        fb.matrix_completion_path(A[:5], lams=[2.0, 3.0])[0],
        fb.restore_image(A[:4, :4], [[1.0]], 2.0, loss="squared"),
        seen[0],
    ]
    unknown = fb.minimize(fb.losses.LeastSquares(A, Z), fb.penalties.L1(2.0), np.zeros(7))
    for result, lam in [*((result, 2.0) for result in known), (unknown, None)]:
        fb.save(result, tmp_path / "result.npz")
        for each in result, fb.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
            assert each.lam == lam and type(each.lam) is type(lam)
