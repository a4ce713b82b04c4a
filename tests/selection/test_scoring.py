"""Held-out scores, against scikit-learn's and a count of pairs."""

import itertools

import numpy as np
import pytest
from scipy import special
from sklearn import metrics
from sklearn.model_selection import StratifiedKFold

import fbenumba as fb
from fbenumba._selection import validation
from fbenumba._selection.scoring import check_fold, checked_scoring, scores

from ..fitted.models import made_up, summarised

close = np.testing.assert_allclose


@pytest.mark.parametrize("seed", range(4))
def test_scores_with_weights_and_ties(seed):
    rng = np.random.default_rng(seed)
    w, z = rng.integers(4, size=40) / 3, rng.standard_normal((3, 40)).round(seed)
    Z, y, k = rng.standard_normal((3, 40, 4)), rng.integers(2, size=40), rng.integers(4, size=40)
    z[0] = 0
    for scoring, loss, b, link, theirs, truth, predicted in [
        ("auc", "logistic", 2 * y - 1, z, metrics.roc_auc_score, y, z),
        ("error", "logistic", 2 * y - 1, z, metrics.zero_one_loss, y, z > 0),
        ("error", "multinomial", k, Z, metrics.zero_one_loss, k, Z.argmax(2)),
        ("error", "multinomial", np.eye(4)[k], Z, metrics.zero_one_loss, k, Z.argmax(2)),
        ("mae", "squared", k, z, metrics.mean_absolute_error, k, z),
        ("mae", "poisson", k, z, metrics.mean_absolute_error, k, np.exp(z)),
        ("mae", "gamma", k + 1, z, metrics.mean_absolute_error, k + 1, np.exp(z)),
        ("mae", "logistic", 2 * y - 1, z, metrics.mean_absolute_error, y, special.expit(z)),
        ("mse", "poisson", k, z, metrics.mean_squared_error, k, np.exp(z)),
        ("mse", "logistic", 2 * y - 1, z, metrics.brier_score_loss, y, special.expit(z)),
        ("mse", "multitask", Z[0], Z, metrics.mean_squared_error, Z[0], Z),
        ("mae", "multitask", Z[0], Z, metrics.mean_absolute_error, Z[0], Z),
    ]:
        expected = [theirs(truth, row, sample_weight=w) for row in predicted]
        close(scores(checked_scoring(scoring, loss), loss, b, w, link), expected, rtol=1e-12)
    time = rng.integers(3 ** (seed + 1), size=40)
    right, pairs = np.zeros(3), 0.0
    for i, j in itertools.permutations(range(40), 2):
        if y[i] and (time[i] < time[j] or (time[i] == time[j] and not y[j])):
            right += w[i] * w[j] * (1 + np.sign(z[:, i] - z[:, j])) / 2
            pairs += w[i] * w[j]
    close(scores("concordance", "cox", np.c_[time, y], w, z), right / pairs, rtol=1e-12)


def problem():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((90, 12))
    return A, np.where(A[:, 0] - A[:, 1] > rng.logistic(size=90), "b", "a"), rng.uniform(0, 2, 90)


@pytest.mark.parametrize("scoring", ["auc", "error"])
def test_cross_validation_against_separate_fits(scoring):
    (A, b, w), lams = problem(), np.array([40.0, 9.0, 5.0, 2.0, 0.5])
    keywords, table = {"fit_intercept": True, "tol": 1e-10}, []
    cv = fb.cross_validate(
        fb.logistic_path, A, b, cv=3, scoring=scoring, lams=lams, sample_weight=w, **keywords
    )
    for train, test in StratifiedKFold(3).split(A, b):
        scaled = lams * w[train].sum() / w.sum()
        path = fb.logistic_path(A[train], b[train], lams=scaled, sample_weight=w[train], **keywords)
        score = metrics.roc_auc_score if scoring == "auc" else metrics.zero_one_loss
        predicted = path.predict(A[test], "response" if scoring == "auc" else "class")
        table.append([score(b[test], row, sample_weight=w[test]) for row in predicted])
    close(cv.mean, np.mean(table, axis=0))
    close(cv.se, np.std(table, axis=0, ddof=1) / np.sqrt(3), atol=1e-12)
    best = cv.mean.argmax() if scoring == "auc" else cv.mean.argmin()
    assert cv.lam_min == lams[best] < 40
    assert cv.lam_1se == lams[abs(cv.mean - cv.mean[best]) <= cv.se[best]].max()


def test_refusals_come_before_any_fit(monkeypatch):
    monkeypatch.setattr(validation, "Descent", None)
    A, b, w = problem()
    w[(b == "a") & (np.arange(90) < 30)] = 0
    folds = [(np.arange(60), np.arange(60, 90)), (np.arange(30, 90), np.arange(30))]
    for scoring, message in [
        ("auc", "undefined on fold 1 .* both classes"),
        ("concordance", "does not suit the logistic loss; use None or 'mae' or 'error' or 'auc'"),
        ("roc_auc", "scoring must be one of"),
        (3, "scoring must be one of"),
    ]:
        with pytest.raises(ValueError, match=message):
            fb.cross_validate(fb.logistic_path, A, b, cv=folds, scoring=scoring, sample_weight=w)
    for survival in [[1, 0], [2, 0]], [[1, 0], [2, 1]], [[1, 1], [1, 1]]:
        with pytest.raises(ValueError, match="fold 4 .* an event and a row that outlasts it"):
            check_fold("concordance", "cox", 4, np.array(survival), np.ones(2))


def test_a_score_that_overflows_is_the_worst():
    cv = summarised(made_up("poisson")[0], np.array([[3, 1, np.inf], [3, 2, 0]]))
    assert (cv.lam_min, cv.lam_1se, cv.se[1]) == (2.0, 2.0, pytest.approx(0.5))


def test_rounding_does_not_break_a_tie_and_a_real_difference_does():
    b, weight = np.array([-1, 1, -1, 1, 1]), np.ones(5)
    for size in 1e-200, -1.0, 1e3:
        z = size + abs(size) * np.outer([4e-16, 1e-10], b)
        assert scores("auc", "logistic", b, weight, z).tolist() == [0.5, 1.0]
    outlier = np.array([[0.1, 0.2, 0.1, 0.2, 1e30], [0, 1, -np.inf, 1, np.inf]])
    assert scores("auc", "logistic", b, weight, outlier).tolist() == [1.0, 1.0]
