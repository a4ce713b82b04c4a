"""Pickles that release 0.1.0 wrote. Never make these files again."""

import copy
import io
import pickle
import subprocess
import sys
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


# By name: a term's pickle, its value at X, and its gradient there or its prox nearby.
TERMS = pickle.loads((DATA / "pickles-0.1.0-terms.pkl").read_bytes())
X = np.array([0.1, 0.2, 0.3, 0.4])


@pytest.mark.parametrize("name", TERMS)
def test_terms_load(name):
    pickled, value, vector = TERMS[name]
    term = pickle.loads(pickled)
    assert term.value(X) == pytest.approx(value, rel=1e-12)
    found = term.gradient(X) if hasattr(term, "gradient") else term.prox(X - 0.25, 0.1)
    np.testing.assert_allclose(found, vector, rtol=1e-11, atol=1e-14)


def test_a_pickle_may_be_a_process_first_sight_of_the_package():
    script = "import pickle; pickle.loads(b'cfbenumba._workflows.path\\nPath\\n.').plot"
    subprocess.run([sys.executable, "-c", script], cwd=DATA.parents[1], check=True)


def test_released_results_give_the_link_alone(things):
    A, result, cv = VALUES["A"], things["result"], things["cv"]
    np.testing.assert_allclose(result.predict(A, "link"), A @ result.x + result.intercept)
    np.testing.assert_allclose(cv.path.predict(A, "link")[-1], cv.path[-1].predict(A, "link"))
    for thing in result, things["path"], cv.best:
        with pytest.raises(ValueError, match="does not know.*kind='link'"):
            thing.predict(A)
    assert cv.summary().deviance_explained.isna().all() and "lam_1se" in str(cv)


def test_new_pickles_name_only_public_classes(things):
    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            named.add((module, name))
            return super().find_class(module, name)

    A, labels = VALUES["A"], np.where(VALUES["b"] > 0, "up", "down")
    cv = fb.cross_validate(
        fb.logistic_path, A, labels, lams=[2.0, 1.0], l1_ratio=[0.5, 1], history=True
    )
    fitted = [getattr(fb.estimators, name)() for name in fb.estimators.__all__]
    fitted += [fb.estimators.Lasso(0.1).fit(A, VALUES["b"])]
    named = set()
    stream = io.BytesIO(pickle.dumps([cv, cv.best, things, fitted, fb.ConvergenceWarning()]))
    again, best = Listing(stream).load()[:2]
    ours = {(module, name) for module, name in named if module.startswith("fbenumba")}
    public = {(m.__name__, name) for m in (fb, fb.estimators) for name in m.__all__}
    assert ours <= public and ("fbenumba", "CompletionResult") in ours
    for result in again.best, best, copy.deepcopy(best):
        assert result.predict(A, "class").tolist() == cv.best.predict(A, "class").tolist()
        assert result.counts.prox == cv.best.counts.prox and result.history.objective.ndim == 1
    assert again.summary().equals(cv.summary())
