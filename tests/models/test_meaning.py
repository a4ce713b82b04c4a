"""What the models promise besides their optimum: shapes, folds, batches, and agreement."""

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, MultiTaskLasso
from sklearn.model_selection import StratifiedKFold

import fbenumba as fb

from .oracle import LOSSES, make
from .test_conic import build

NEW = LOSSES[2:]


def test_multitask_is_scikit_learns():
    case = make("multitask", m=50, n=80).at(0.1)
    ours, theirs = case.solve(tol=1e-12), MultiTaskLasso(case.lam / 50, tol=1e-13, max_iter=10**5)
    np.testing.assert_allclose(ours.x, theirs.fit(case.A, case.b).coef_.T, atol=1e-6)
    np.testing.assert_allclose(ours.intercept, theirs.intercept_, atol=1e-6)


def test_multinomial_is_scikit_learns():
    case = make("multinomial", m=80, lam=1.0, l2=1.0)
    labels = np.array(["c", "a", "b"])[case.b]
    ours = case.but(b=labels).solve(tol=1e-12)
    theirs = LogisticRegression(C=0.5, l1_ratio=0.5, solver="saga", tol=1e-11, max_iter=10**5)
    np.testing.assert_allclose(ours.x, theirs.fit(case.A, labels).coef_.T, atol=1e-5)
    np.testing.assert_allclose(ours.predict(case.A), theirs.predict_proba(case.A), atol=1e-5)
    assert (ours.predict(case.A, kind="class") == theirs.predict(case.A)).all()


@pytest.mark.parametrize("K", [2, 3, 4])
@pytest.mark.parametrize("n", [6, 400])
@pytest.mark.parametrize(
    "keywords", [{}, {"l1_share": 1.0, "joint": True}, {"bounds": (-0.1, 0.4)}]
)
def test_multinomial_rows_have_the_least_norm(K, n, keywords):
    weight = np.r_[0, np.ones(n - 1)]
    case = make("multinomial", m=120, n=n, K=K, penalty_weight=weight, **keywords).at(0.2)
    lower, upper = case.bounds or (-np.inf, np.inf)
    for result in case.solve(), case.path(lams=case.lam * np.geomspace(5, 1, 10))[-1]:
        assert abs(result.intercept.sum()) < 1e-12
        for row, held in zip(result.x, weight, strict=True):
            nearer = row - 1e-3 * row.mean()  # must cost some penalty, or be out of bounds
            costs = held * (abs(nearer).sum() - abs(row).sum()) > 1e-4 * abs(row.mean())
            assert abs(row.mean()) < 1e-9 or costs or nearer.min() < lower or nearer.max() > upper


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("l2", [0.0, 1.0])
def test_multinomial_rows_sum_to_zero_at_lam_zero(joint, l2):
    case = make("multinomial", m=200, joint=joint, l2=l2)
    for result in case.solve(), case.path(lams=[1.0, 0.0])[1]:
        np.testing.assert_allclose(result.x.sum(axis=1), 0, atol=1e-12)


@pytest.mark.parametrize("loss", ["multitask", "multinomial"])
def test_a_path_of_matrices(loss):
    path = make(loss).path(n_lams=5)
    assert path.x.shape == (5, 18) and path[3].x.shape == (6, 3) and path[3].intercept.shape == (3,)
    np.testing.assert_array_equal(path.x[[3]].toarray()[0], path[3].x.ravel())


def test_cox_reads_a_structured_array():
    case = make("cox").at(0.1)
    b = np.array([(e, t) for t, e in case.b], [("status", bool), ("days", float)])
    np.testing.assert_array_equal(case.but(b=b).solve().x, case.solve().x)


@pytest.mark.parametrize(("ties", "same"), [("breslow", True), ("efron", False)])
def test_weight_two_is_the_row_twice_except_under_efrons_ties(ties, same):
    case, weight = make("cox", lam=1.0, ties=ties), 1 + np.arange(36) % 2
    twice = case.but(A=case.A.repeat(weight, 0), b=case.b.repeat(weight, 0)).solve(tol=1e-12)
    assert (
        np.allclose(case.but(sample_weight=weight).solve(tol=1e-12).x, twice.x, atol=1e-5) == same
    )


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("name", ["standardize", "groups", "unpenalised"])
def test_a_fold_is_a_fit_on_its_training_rows_alone(loss, name):
    case, rows = build(loss, name), np.arange(36)
    case.A[:12, 1] *= 5  # so that the folds' spreads differ
    folds = [(np.delete(rows, test), test) for test in (rows[8:14], rows[30:])]
    keywords = case.keywords | {"n_lams": 4, "lam_min_ratio": 0.1, "tol": 1e-12}
    cv, scores = fb.cross_validate(fb.glm_path, case.A, case.b, cv=folds, **keywords), []
    for train, test in folds:
        share, offset = case.w[train].sum() / case.w.sum(), case.offset
        alone = case.but(A=case.A[train], b=case.b[train], sample_weight=case.w[train])
        alone = alone.but(offset=None if offset is None else offset[train], l2=share * case.l2)
        for fit in alone.path(lams=share * cv.lams, tol=1e-12):
            losses = (c.deviance(c.link(fit.x, fit.intercept))[0] for c in (case, alone))
            scores.append(np.subtract(*losses) / case.w[test].sum())
    np.testing.assert_allclose(cv.mean, np.reshape(scores, (2, -1)).mean(axis=0), rtol=1e-4)


@pytest.mark.parametrize("loss", ["multinomial", "cox"])
def test_a_number_of_folds_stratifies(loss):
    case = make(loss, m=60)
    folds = list(StratifiedKFold(3).split(case.A, case.b if case.K > 1 else case.b[:, 1]))
    one, other = (
        fb.cross_validate(fb.glm_path, case.A, case.b, loss=loss, cv=cv, n_lams=4).mean
        for cv in (3, folds)
    )
    np.testing.assert_allclose(one, other)


@pytest.mark.parametrize("loss", NEW)
def test_a_fit_predicts_and_is_saved(loss, tmp_path):
    case = build(loss, "offset")
    scoring = {"cox": "concordance", "multinomial": "error"}.get(loss, "mae")
    cv = fb.cross_validate(
        fb.glm_path, case.A, case.b, cv=3, n_lams=6, scoring=scoring, **case.keywords
    )
    fb.save(cv, tmp_path / "cv.npz")
    best, z = fb.load(tmp_path / "cv.npz").best, case.link(cv.best.x, cv.best.intercept)
    means = {"multinomial": softmax(z, 1), "multitask": z, "huber": z[:, 0]}
    mean = (means | {"binomial": 1 / (1 + np.exp(-z[:, 0]))}).get(loss, np.exp(z[:, 0]))
    np.testing.assert_allclose(best.predict(case.A, offset=case.offset), mean)
    assert cv.path.predict(case.A, offset=case.offset).shape == (6, *mean.shape)
    assert len(best.coefficients()) == np.count_nonzero(best.x.reshape(6, -1).any(axis=1))
    assert len(cv.summary()) == 6


@pytest.mark.parametrize("loss", NEW)
def test_batches_and_checkpoints(loss, tmp_path):
    case = build(loss, "offset").but(standardize=True)
    shared = {"A": case.A, "b": case.b, "checkpoint": tmp_path / "fits.db"} | case.keywords
    for _ in range(2):  # the second time, from the file
        results = fb.solve_batch(fb.solve_glm, [{"lam": 1.0}, {"lam": 2.0}], n_jobs=2, **shared)
        (path,) = fb.solve_batch(fb.glm_path, [{"lams": [1.0, 2.0]}], **shared)
        for lam, result in zip([1.0, 2.0] * 2, [*results, *path], strict=True):
            alone = case.but(lam=lam).solve()
            case.but(lam=lam).assert_true(result, alone.objective)
            predictions = (r.predict(case.A, offset=case.offset) for r in (result, alone))
            np.testing.assert_allclose(*predictions, rtol=1e-2, atol=1e-2)


@pytest.mark.parametrize("name", ["standardize", "offset", "bounds", "one-sided"])
def test_a_batch_of_lassos_takes_the_keywords(name):
    case = build("squared", name).at(0.1)
    B = np.c_[case.b, -case.b, case.b**2]
    keywords = {
        k: v
        for k, v in case.keywords.items()
        if k not in ("loss", "groups", "joint", "ties", "strata", "power", "dispersion", "delta")
    }
    for b, result in zip(B.T, fb.solve_lasso_batch(case.A, B, case.lam, **keywords), strict=True):
        case.but(b=b).assert_true(result, case.but(b=b).conic_optimum())
