"""Pickles that release 0.2.0 wrote, and the values that it read from them. Never make them again.

Each member of the archive is one pickle, so that one which breaks does not hide the others.
"""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from sklearn.base import clone

import fbenumba as fb

DATA = Path(__file__).parent / "data"
VALUES = dict(np.load(DATA / "pickles-0.2.0-values.npz"))
with zipfile.ZipFile(DATA / "pickles-0.2.0.zip") as archive:
    PICKLES = {name: archive.read(name) for name in archive.namelist()}
A = VALUES["A"]
LOSSES = ["squared", "logistic", "poisson", "gamma", "multitask", "multinomial", "cox"]


def names(folder):
    found = [name for name in PICKLES if name.startswith(f"{folder}/")]
    assert found
    return found


def load(name):
    return pickle.loads(PICKLES[name])


def assert_fields(thing, name, *fields):
    for field in fields:
        value = getattr(thing, field)
        value = value.toarray() if sparse.issparse(value) else value
        np.testing.assert_array_equal(value, VALUES[f"{name}/{field}"], strict=True)


def assert_close(value, name):
    np.testing.assert_allclose(value, VALUES[name], rtol=1e-11, atol=1e-13)


def offset_of(loss):
    return VALUES["offset"] if loss == "poisson" else None


@pytest.fixture(params=["as it is", "pickled again", "saved"])
def opened(request, tmp_path):
    """Load a pickle, and perhaps take it through one of today's formats."""

    def through(name):
        if request.param == "saved":
            fb.save(load(name), tmp_path / "model.npz")
            return fb.load(tmp_path / "model.npz")
        return load(name) if request.param == "as it is" else pickle.loads(pickle.dumps(load(name)))

    return through


@pytest.mark.parametrize("loss", LOSSES)
def test_results(opened, loss):
    result = opened(name := f"result/{loss}")
    assert type(result) is fb.Result and result.status is fb.Status.converged
    assert_fields(result, name, "x", "intercept", "objective", "gap", "n_iter", "residual")
    assert np.array_equal(result.history.objective, VALUES[f"{name}/history"])
    assert_close(result.predict(A, offset=offset_of(loss)), f"{name}/predict")
    assert result.coefficients().index[0] == "age" and result.counts.prox > 0
    assert result.lam is None
    if loss in ("logistic", "multinomial"):
        assert set(result.predict(A, "class")) == set(VALUES[f"b/{loss}"])


@pytest.mark.parametrize("loss", LOSSES)
def test_paths(opened, loss):
    path = opened(name := f"path/{loss}")
    assert type(path) is fb.Path and path.lams.tolist() == [1, 4, 2] and path.converged.all()
    assert_fields(path, name, "x", "intercept", "objective", "gap")
    assert np.array_equal([result.x.ravel() for result in path[1:]], VALUES[f"{name}/x"][1:])
    assert np.array_equal(path.summary().deviance_explained, VALUES[f"{name}/explained"])
    assert_close(path.predict(A, offset=offset_of(loss)), f"{name}/predict")
    assert (path[0].history is not None) == (loss == "squared") and loss in str(path)


@pytest.mark.parametrize("loss", LOSSES)
def test_cross_validations(opened, loss):
    cv = opened(name := f"cv/{loss}")
    assert type(cv) is fb.CVResult
    assert_fields(cv, name, "lams", "mean", "se", "lam_min", "lam_1se")
    assert_close(cv.best.predict(A, offset=offset_of(loss)), f"{name}/predict")
    assert np.array_equal(cv.summary().score, cv.mean)
    assert cv.scores is cv.predictions is None and cv.chosen == {} and cv.best.lam == cv.lam_min
    assert ("AUC" in str(cv)) == (loss == "logistic")


def test_other_results(opened):
    assert_fields(opened("batch"), "batch", "x", "gap")
    assert_fields(opened("minimize"), "minimize", "x", "objective", "intercept")
    assert_close(opened("completion").x, "completion/x")
    assert_fields(cv := opened("completion cv"), "completion cv", "mean", "lam_min")
    assert_close([result.x for result in cv.path], "completion cv/x")
    assert type(cv.path) is fb.CompletionPath and "lam_1se" in str(cv)


def test_options():
    assert load("options") == fb.Options(memory=7, beta=0.1, working_set=False)


@pytest.mark.parametrize("name", names("estimator"))
def test_estimators_predict_score_and_refit(name):
    model, y = load(name), VALUES[f"b/{name.rpartition('/')[2]}"]
    if hasattr(model, "classes_"):
        assert np.array_equal(model.predict(A), VALUES[f"{name}/predict"])
    else:
        assert_close(model.predict(A), f"{name}/predict")
    assert_close(model.score(A, y), f"{name}/score")
    assert type(model).__name__ in repr(model)
    before = model.coef_.copy()
    for again in clone(model), model:
        np.testing.assert_allclose(again.fit(A, y, VALUES["weight"]).coef_, before, atol=1e-2)


@pytest.mark.parametrize("name", names("loss"))
def test_losses(name):
    f, x = load(name), VALUES["x"]
    assert_close(f.value(x), f"{name}/value")
    assert_close(f.gradient(x), f"{name}/gradient")
    assert_close(f.hessian_vector(x, VALUES["v"]), f"{name}/hessian_vector")


@pytest.mark.parametrize("name", names("penalty"))
def test_penalties(name):
    g = load(name)
    assert_close(point := g.prox(VALUES["x"], 0.5), f"{name}/prox")
    assert_close(g.value(point), f"{name}/value")


def test_terms_can_still_be_minimised():
    result = fb.minimize(load("loss/LeastSquares"), load("penalty/L1"), np.zeros(4))
    assert result.converged
    assert result.objective == pytest.approx(VALUES["minimize/objective"], rel=2e-6)
