"""Paths and cross-validations that end early."""

import numpy as np
import pytest
from scipy import sparse

import fbenumba as fb

from ..models.oracle import LOSSES, make

pytestmark = pytest.mark.filterwarnings("error")


def data(m=80, n=200, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    return A, A[:, :5] @ np.linspace(2, 0.5, 5) + 1.5 * rng.standard_normal(m) + 4


def assert_begins(short, full):
    np.testing.assert_array_equal(short.lams, full.lams[: len(short)])
    np.testing.assert_allclose(short.objective, full.objective[: len(short)], rtol=2e-6)
    assert short.converged.all()


@pytest.mark.parametrize("keywords", [{}, {"relax": 0.5}, {"penalty": "mcp", "l2": 1.0}])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_path_ends_before_the_first_lam_with_too_many_penalised_non_zeros(loss, keywords):
    weight = np.r_[0, np.ones(11)]
    case = make(loss, m=90, n=12, penalty_weight=weight, l2=keywords.get("l2", 0.0))
    keywords = {k: v for k, v in keywords.items() if k != "l2"} | {"n_lams": 30}
    full = case.path(lam_min_ratio=0.01, **keywords)
    counts = np.array([np.count_nonzero(result.x[1:]) for result in full])
    for most in 0, 2 * case.K, 5 * case.K:
        short = case.path(max_nonzeros=most, lam_min_ratio=0.01, **keywords)
        assert len(short) == np.argmax(counts > most) > 0
        assert_begins(short, full)
    assert len(case.path(max_nonzeros=10**30, lam_min_ratio=0.01, **keywords)) == 30


def test_it_keeps_the_order_of_the_lams_and_may_be_empty(tmp_path):
    A, b = data()
    lams = fb.lambda_max(A, b) * np.array([0.9, 0.01, 2.0, 0.02, 0.95])
    assert fb.lasso_path(A, b, lams=lams, max_nonzeros=9).lams.tolist() == lams[::2].tolist()
    empty = fb.lasso_path(A, b, lams=lams[1:2], max_nonzeros=9)
    fb.save(empty, tmp_path / "empty.npz")
    for path in empty, fb.load(tmp_path / "empty.npz"):
        assert (
            path.x.shape == (0, 200) and path.predict(A).shape == (0, 80) and "0 sol" in str(path)
        )
    with pytest.raises(ValueError, match="even the largest lam.*max_nonzeros=9"):
        fb.cross_validate(fb.lasso_path, A, b, lams=lams[1:2], max_nonzeros=9)


class Counted:
    """Counts the points that the engines have begun on."""

    def __init__(self, monkeypatch):
        from fbenumba._regression.engine import Engine

        self.tables, enter = [], Engine.__enter__

        def spy(engine):
            self.tables.append(engine.table)
            return enter(engine)

        monkeypatch.setattr(Engine, "__enter__", spy)

    def touched(self):
        return [np.count_nonzero(table["objective"]) for table in self.tables]


@pytest.mark.parametrize("shape", [(80, 200), (500, 40)])
def test_stopping_saves_the_work(shape, monkeypatch):
    (A, b), counted = data(*shape), Counted(monkeypatch)
    short = fb.lasso_path(A, b, max_nonzeros=8, fit_intercept=True)
    assert len(short) < 70 and counted.touched()[0] <= len(short) + 2
    cv = fb.cross_validate(fb.lasso_path, A, b, patience=4, fit_intercept=True)
    assert cv.lams.size < 70 and counted.touched()[1:] == [cv.lams.size] * 6


def first_stop(cost, patience):
    ends = (i + 1 for i in range(cost.size) if i - cost[: i + 1].argmin() >= patience)
    return next(ends, cost.size)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("patience", [1, 6, 500])
@pytest.mark.parametrize("keywords", [{}, {"relax": 0}, {"penalty": "scad"}, {"l1_ratio": 0}])
def test_patience_gives_the_start_of_the_full_search(keywords, patience, n_jobs):
    A, b = data(120, 60)
    keywords = keywords | {"fit_intercept": True, "n_lams": 40, "keep_predictions": True}
    keywords |= {"tol": 1e-10, "lam_min_ratio": 0.01 if "l1_ratio" not in keywords else 1e-5}
    full = fb.cross_validate(fb.lasso_path, A, b, **keywords)
    short = fb.cross_validate(fb.lasso_path, A, b, patience=patience, n_jobs=n_jobs, **keywords)
    size = first_stop(short.mean, patience)
    assert short.lams.size == len(short.path) == size and (size < 40) == (patience < 500)
    assert size == 40 or short.mean.argmin() == size - 1 - patience
    size = min(size, 20) if "penalty" in keywords else size  # beyond which it is not convex
    assert_begins(short.path[:size], full.path)
    np.testing.assert_allclose(short.scores[:, :size], full.scores[:, :size], rtol=1e-4)
    np.testing.assert_allclose(short.predictions[:size], full.predictions[:size], atol=1e-3)


def test_patience_with_one_split_a_rising_score_and_lams_in_any_order():
    A, b = data(200, 100)
    split, lams = [(np.arange(140), np.arange(140, 200))], np.geomspace(0.3, 25, 30)
    keywords = {"cv": split, "lams": lams, "scoring": "auc", "fit_intercept": True}
    full = fb.cross_validate(fb.logistic_path, A, b > 4, **keywords)
    short = fb.cross_validate(fb.logistic_path, A, b > 4, patience=5, **keywords)
    size = first_stop(-full.mean[::-1], 5)
    assert size < 30 and short.lams.tolist() == short.path.lams.tolist() == lams[-size:].tolist()
    np.testing.assert_allclose(short.mean, full.mean[-size:], atol=2e-3)


@pytest.mark.parametrize(
    "stop", [{"patience": 3}, {"max_nonzeros": 12}, {"patience": 3, "max_nonzeros": 4}]
)
def test_candidates_end_at_their_own_lams_and_are_saved(stop, tmp_path):
    A, b = data()
    keywords = {"fit_intercept": True, "n_lams": 40, **stop}
    cv = fb.cross_validate(fb.lasso_path, A, b, l1_ratio=[0.3, 1], relax=[0, 1], **keywords)
    alone = fb.cross_validate(fb.lasso_path, A, b, **cv.chosen, **keywords)
    np.testing.assert_allclose(cv.mean, alone.mean, rtol=1e-3)
    assert cv.path.lams.tolist() == cv.lams.tolist() and cv.lams.size < 40
    assert np.diff(cv.path.x.indptr).max() <= stop.get("max_nonzeros", np.inf)
    fb.save(cv, tmp_path / "cv.npz")
    assert str(fb.load(tmp_path / "cv.npz")) == str(cv) and "nan" not in str(cv)


def test_patience_for_matrix_completion():
    rng = np.random.default_rng(0)
    M = np.outer(*rng.standard_normal((2, 20))) + rng.standard_normal((20, 20))
    keywords = {"cv": 3, "n_lams": 12, "lam_min_ratio": 0.05}
    full = fb.cross_validate(fb.matrix_completion_path, sparse.coo_array(M), **keywords)
    short = fb.cross_validate(
        fb.matrix_completion_path, sparse.coo_array(M), patience=2, **keywords
    )
    assert short.lams.size == len(short.path) == first_stop(full.mean, 2) < 12
    np.testing.assert_allclose(short.mean, full.mean[: short.lams.size])


@pytest.mark.parametrize(
    "keywords", [{"patience": 0}, {"patience": 1.5}, {"max_nonzeros": -1}, {"max_nonzeros": "9"}]
)
def test_bad_limits_are_refused_by_name(keywords):
    with pytest.raises((TypeError, ValueError), match=next(iter(keywords))):
        fb.cross_validate(fb.lasso_path, *data(), **keywords)


def test_a_ridge_path_refuses_max_nonzeros():
    A, b = np.eye(10), np.arange(10.0)
    with pytest.raises(ValueError, match="max_nonzeros cannot end a ridge path"):
        fb.lasso_path(A, b, l1_ratio=0, max_nonzeros=3)
    with pytest.raises(ValueError, match="max_nonzeros cannot end a ridge path"):
        fb.cross_validate(fb.lasso_path, A, b, l1_ratio=[1, 0], max_nonzeros=3)
