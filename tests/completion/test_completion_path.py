"""Paths of matrix completion, their cross-validation, and keeping them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import fbenumba as fb
from fbenumba import matrix_completion_path as path_of
from fbenumba._completion import spectral_bound

from .test_completion import degenerate, equal
from .test_effects import conic, effects_alone, ratings

PINNED = Path(__file__).parents[1] / "data" / "saved-completions-v2.npz"


@pytest.mark.parametrize("effects", [None, 2.0])
def test_every_point_has_a_true_gap(effects):
    M = ratings()
    path = path_of(M, n_lams=4, effects=effects)
    with pytest.warns(fb.ConvergenceWarning, match="3 of 4 points.*at lam="):
        early = path_of(M, n_lams=4, effects=effects, method="fbs", max_iter=2)
    assert path.converged.all() and path.lams[-1] == pytest.approx(0.1 * path.lams[0])
    for lam, result, rough in zip(path.lams, path, early, strict=True):
        optimum, x = conic(M, lam, effects)
        assert max(result.objective - result.gap, rough.objective - rough.gap) <= optimum
        assert result.objective == pytest.approx(optimum, rel=2e-6)
        np.testing.assert_allclose(result.x, x, atol=5e-3)


@pytest.mark.parametrize("direct_up_to", [0, 1500])
@pytest.mark.parametrize("effects", [None, 2.0])
def test_the_grid_starts_where_x_leaves_zero(effects, direct_up_to, monkeypatch):
    monkeypatch.setattr(spectral_bound, "DIRECT_UP_TO", direct_up_to)
    M = ratings(40, 30)
    left = np.nan_to_num(M - effects_alone(M, effects) if effects else M)
    path = path_of(M, effects=effects, n_lams=2, lam_min_ratio=0.99)
    assert path.lams[0] == pytest.approx(np.linalg.norm(left, 2), rel=1e-12)
    assert [result.s.size for result in path] == [0, 1] and path[0].n_iter == 0


def test_a_path_keeps_the_given_order_and_acts_as_a_sequence(capsys):
    M, lams = ratings(), [1.0, 0.0, 3.0, 1.0]
    path = path_of(M, lams=lams, effects=2, progress=True)
    assert "4/4" in capsys.readouterr().err
    assert path.lams.tolist() == lams and np.isnan(path.gap[1]) and path.converged.all()
    for i in (0, 2, -1):
        assert equal(path[i], fb.solve_matrix_completion(M, lams[i], effects=2))
    assert type(path[1:]) is fb.CompletionPath and path[1:].lams.tolist() == lams[1:]
    np.testing.assert_allclose(path.predict([0, 3], 2), [r.x[[0, 3], 2] for r in path])
    assert "x" not in vars(path[0]) and "rank" in str(path)
    table = path.summary()
    assert table["rank"].tolist() == [result.s.size for result in path]
    unexplained = [np.nanmean((result.x - M) ** 2) / np.nanvar(M) for result in path]
    np.testing.assert_allclose(table["deviance_explained"], 1 - np.array(unexplained))


@pytest.mark.parametrize("M", [*degenerate(), np.full((7, 3), 0.1)])
@pytest.mark.parametrize("effects", [None, 1.0])
def test_degenerate_matrices(M, effects):
    path = path_of(M, n_lams=3, effects=effects)
    assert path.converged.all() and (path.lams[0] == 0 or path[0].s.size == 0)


def test_limits_hold_for_the_whole_path():
    M = ratings()
    stopped = path_of(M, n_lams=4, tol=1e-13, callback=lambda result: True)
    assert [(r.status, r.n_iter) for r in stopped][2:] == [("callback", 0)] * 2
    with pytest.warns(fb.ConvergenceWarning, match="max_time"):
        late = path_of(M, n_lams=4, max_time=0)
    for path in (stopped, late):
        assert (path.objective - path.gap <= path_of(M, n_lams=4).objective).all()


@pytest.mark.parametrize(("effects", "scoring"), [(None, None), (2.0, None), (2.0, "mae")])
def test_leaving_one_out_matches_separate_solves(effects, scoring):
    M = ratings(5, 4, share=0.7)
    M[0, 0], M[0, 1:] = 4.0, np.nan  # one fold leaves this row empty
    places, lams = np.argwhere(~np.isnan(M)), np.array([0.5, 2.0])
    errors, share = [], 1 - 1 / len(places)
    for i, j in places:
        rest = M.copy()
        rest[i, j] = np.nan
        model = {"effects": effects and effects * share, "tol": 1e-9}
        fits = [fb.solve_matrix_completion(rest, lam * share, **model) for lam in lams]
        errors.append([fit.x[i, j] - M[i, j] for fit in fits])
    scores = np.abs(errors) if scoring else np.square(errors) / 2
    model = {"effects": effects, "tol": 1e-9, "scoring": scoring}
    cv = fb.cross_validate(path_of, M, cv=len(places), lams=lams, **model)
    np.testing.assert_allclose(cv.mean, scores.mean(axis=0), rtol=1e-5)
    np.testing.assert_allclose(cv.se, scores.std(axis=0, ddof=1) / len(places) ** 0.5, rtol=1e-5)
    assert equal(cv.best, fb.solve_matrix_completion(M, cv.lam_min, effects=effects))


def test_cross_validation_finds_the_signal_on_any_number_of_threads(capsys):
    M = ratings(150, 120, rank=3, share=0.6, noise=1.0)
    keywords = {"cv": 3, "effects": 1.0, "n_lams": 5, "lam_min_ratio": 0.08, "tol": 1e-4}
    one = fb.cross_validate(path_of, M, n_jobs=1, **keywords)
    two = fb.cross_validate(path_of, M, n_jobs=2, progress=True, **keywords)
    assert "20/20" in capsys.readouterr().err
    np.testing.assert_array_equal(one.mean, two.mean)
    assert one.lams[-1] < one.lam_min < one.lams[0] and 0.5 < one.mean.min() < 0.7 < one.mean[0]
    assert "rank" in one.summary() and "lam_min" in str(one)


def test_plots():
    cv = fb.cross_validate(path_of, ratings(), cv=2, n_lams=3, effects=1)
    ax = cv.path.plot(Figure().subplots())
    ax.figure.draw_without_rendering()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [cv.path[2].s[0], cv.path[1].s[0], 0])
    assert len(ax.collections[0].get_segments()) == cv.path[2].s.size - 1
    assert cv.plot(Figure().subplots()).get_ylabel() == "held-out loss"


def same(one, other):
    assert type(one) is type(other) and str(one) == str(other)
    for a, b in zip(one.path, other.path, strict=True):
        np.testing.assert_array_equal(a.x, b.x)
        assert (a.gap, a.status, a.counts) == (b.gap, b.status, b.counts)


@pytest.mark.parametrize("effects", [None, 2.0])
def test_saving_pickling_and_checkpoints(effects, tmp_path):
    keywords = {"cv": 2, "n_lams": 3, "effects": effects, "history": True}
    cv, file = fb.cross_validate(path_of, ratings(), **keywords), tmp_path / "saved.npz"
    fb.save(cv, file)
    same(cv, fb.load(file))
    same(cv, pickle.loads(pickle.dumps(cv)))
    fb.save(cv.best, file)
    np.testing.assert_array_equal(fb.load(file).x, cv.best.x)
    shared = {"path": path_of, "A": ratings(), "checkpoint": tmp_path / "run.db"}
    for _ in range(2):
        same(cv, fb.solve_batch(fb.cross_validate, [keywords], **shared)[0])


CALLS = []


def refit(start):
    CALLS.append(start)
    return path_of(ratings(), n_lams=2)


def test_a_checkpoint_tells_results_apart_by_their_effects(tmp_path):
    one, other = (path_of(ratings(), lams=[1e3], effects=effects) for effects in (1, 2))
    jobs = [{"start": start} for start in (one, other, one[0], other[0])]
    CALLS.clear()
    for _ in range(2):
        paths = fb.solve_batch(refit, jobs, checkpoint=tmp_path / "run.db")
    assert len(CALLS) == 4 and type(paths[0]) is fb.CompletionPath


def test_the_pinned_file_loads():
    """It holds ``path_of(M, lams=[2, 0.5], effects=1)``. Never make it again."""
    M = np.array([[5, 3, np.nan, 1], [4, np.nan, np.nan, 1], [1, 1, 4, 5]])
    saved, fresh = fb.load(PINNED), path_of(M, lams=[2, 0.5], effects=1)
    assert saved.lams.tolist() == [2, 0.5] and saved.converged.all()
    np.testing.assert_allclose([r.x for r in saved], [r.x for r in fresh], atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cv": 1}, "cv must be at least 2"),
        ({"cv": 1000}, "observed entries"),
        ({"cv": [([0], [1])]}, "number of folds"),
        ({"b": np.ones(12)}, "no b"),
        ({"scoring": "auc"}, "does not suit"),
        ({"lams": [-1.0]}, "at least 0"),
        ({"n_lams": 0}, "n_lams"),
        ({"lam_min_ratio": 1.0}, "lam_min_ratio"),
        ({"effects": True}, "effects must be"),
        ({"l1_ratio": 0.5}, "unexpected keyword"),
        ({"path": fb.lasso_path}, "b is missing"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fb.cross_validate(**{"path": path_of, "A": ratings()} | changes)
