"""Pickles that release 0.1.0 wrote. Never make these files again."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import fbenumba as fb

DATA = Path(__file__).parent / "data"
VALUES = dict(np.load(DATA / "pickles-0.1.0-values.npz"))
ESTIMATORS = ["Lasso", "ElasticNet", "GroupLasso", "SparseLogisticRegression"]


@pytest.fixture(scope="module")
def things():
    return pickle.loads((DATA / "pickles-0.1.0.pkl").read_bytes())


def test_results_load(things):
    result = things["result"]
    assert type(result) is fb.Result and result.status is fb.Status.converged
    assert np.array_equal(result.x, VALUES["result.x"])
    assert result.history.objective.size == result.n_iter and result.counts.matvec > 0
    assert np.array_equal(things["completion"].x, VALUES["completion.x"])
    assert things["completion"].predict(0, 0) == pytest.approx(VALUES["completion.x"][0, 0])
    assert things["options"] == fb.Options(memory=7, beta=0.1, working_set=False)


def test_paths_load(things):
    path, cv = things["path"], things["cv"]
    assert type(path) is fb.Path and type(cv) is fb.CVResult
    assert np.array_equal([result.x for result in path], VALUES["path.x"])
    assert np.array_equal(path[1:].x.toarray(), VALUES["path.x"][1:])
    assert np.array_equal(cv.mean, VALUES["cv.mean"]) and cv.path[-1].converged
    assert len(things["batch"]) == 2


@pytest.mark.parametrize("name", ESTIMATORS + [name + "CV" for name in ESTIMATORS])
def test_estimators_load_predict_and_refit(things, name):
    model, A = things[name], VALUES["A"]
    if "Logistic" in name:
        assert np.array_equal(model.predict(A), VALUES[name])
    else:
        np.testing.assert_allclose(model.predict(A), VALUES[name], rtol=1e-12)
    before = model.coef_.copy()
    model.fit(A, VALUES["y" if "Logistic" in name else "b"])
    np.testing.assert_allclose(model.coef_, before, atol=1e-2)
