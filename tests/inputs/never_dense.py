"""Every entry point on a sparse matrix of 15 GiB if dense, under a real cap on the address space.

Usage: python -m tests.inputs.never_dense ROOM [CASE ...]. Each case may take ROOM MiB, and its
name lists the public names that it calls. Prints how each ends, as JSON.
"""

import functools
import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import fbenumba as fb
from fbenumba import estimators, losses, penalties

from .capped import leave, outcome

GRID = {"n_lams": 2, "lam_min_ratio": 0.7}


class Data:
    """One entry on each row of the diagonal, and two long columns, of which the first matters."""

    def __init__(self, m, n):
        rng = np.random.default_rng(0)
        long = sparse.csc_array(rng.standard_normal((m, 2)))
        self.A = sparse.hstack([long, sparse.eye(m, n - 2)], format="csr")
        z = long @ [1.0, 0.0] + 0.5 * rng.standard_normal(m)
        self.b = {
            "squared": z,
            "logistic": z > 0,
            "poisson": rng.poisson(np.exp(z / 2)),
            "gamma": np.exp(z / 2),
            "tweedie": np.exp(z / 2) * (z > -1),
            "negative_binomial": rng.poisson(np.exp(z / 2)),
            "binomial": 1 / (1 + np.exp(-z)),
            "huber": z,
            "multitask": np.c_[z, -z],
            "multinomial": np.digitize(z, [-0.5, 0.5]),
            "cox": np.c_[np.exp(-z), rng.random(m) < 0.8],
        }
        self.z, self.m, self.n = z, m, n
        self.lam = m / 10


def finds_the_column(result, data):
    assert result.converged and np.flatnonzero(result.x.reshape(data.n, -1).any(axis=1))[0] == 0
    assert result.predict(data.A, "link", 0).std(axis=0).max() > 0
    assert len(result.coefficients()) < 3


def glm(loss, data):
    keywords = {"loss": loss, "fit_intercept": loss != "cox"}
    A, b = data.A, data.b[loss]
    top = fb.lambda_max(A, b, **keywords)
    finds_the_column(fb.solve_glm(A, b, top / 2, **keywords), data)
    cv = fb.cross_validate(fb.glm_path, A, b, cv=2, **GRID, **keywords)
    with tempfile.TemporaryDirectory() as folder:
        fb.save(cv, f"{folder}/cv.npz")
        finds_the_column(fb.load(f"{folder}/cv.npz").best, data)
    assert fb.glm_path(A, b, **GRID, **keywords).predict(A).shape[:2] == (2, data.m)


def named(solver, path, loss, data, *groups):
    A, b = data.A, data.b[loss]
    finds_the_column(solver(A, b, data.lam, *groups), data)
    finds_the_column(path(A, b, *groups, **GRID)[1], data)


def keywords(data):
    weight, free = np.resize([1.0, 0.0, 2.0], data.m), np.r_[0.0, np.ones(data.n - 1)]
    model = {"fit_intercept": True, "sample_weight": weight, "penalty_weight": free, "l2": 1.0}
    model |= {"standardize": True, "offset": weight, "bounds": (-1, 2)}
    top = fb.lambda_max(data.A, data.z, **model)
    finds_the_column(fb.solve_lasso(data.A, data.z, 1.01 * top, **model), data)


def less_shrinkage(data):
    for model in {"relax": 0.0}, {"penalty": "mcp"}, {"penalty": "scad"}:
        finds_the_column(fb.solve_lasso(data.A, data.z, data.lam, **model), data)


def stopping(data):
    path = fb.lasso_path(data.A, data.z, lams=[data.lam, 3.0], max_nonzeros=1)
    split = [(np.arange(0, data.m, 2), np.arange(1, data.m, 2))]
    cv = fb.cross_validate(fb.lasso_path, data.A, data.z, cv=split, patience=1, **GRID)
    for result in path[-1], cv.best:
        finds_the_column(result, data)


def survival(data):
    b, strata = np.c_[data.b["cox"][:, :1] / 9, data.b["cox"]], np.arange(data.m) % 3
    result = fb.solve_glm(data.A, b, data.lam, loss="cox", strata=strata)
    finds_the_column(result, data)
    assert result.predict(data.A, "survival", times=[1.0], strata=strata).std() > 0


def side_by_side(data):
    """The file has 20 MB, and would take 0.6 GiB as float64; the levels would take 1.5 GiB."""
    n, table = 4000, pd.DataFrame({"district": np.arange(data.m) // 2})
    calls = np.random.default_rng(0).bytes(n * data.m // 4)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.bed").write_bytes(b"\x6c\x1b\x01" + calls)
        Path(folder, "a.bim").write_text("".join(f"1 rs{j} 0 {j} A G\n" for j in range(n)))
        Path(folder, "a.fam").write_text("f p 0 0 0 -9\n" * data.m)
        A = fb.hstack([data.A, table, fb.open_bed(f"{folder}/a")])
        model = {"categorical": ["district"], "fit_intercept": True}
        for groups in None, "columns":
            result = fb.solve_glm(A, data.z, data.lam, loss="squared", groups=groups, **model)
            assert result.converged and list(result.coefficients().index) == ["x0"]
        fitted = estimators.Lasso(0.1, **model).fit(A, data.z)
        np.testing.assert_allclose(fitted.predict(A), result.predict(A), atol=1e-3)


def batches(data):
    for result in fb.solve_lasso_batch(data.A, sparse.csc_array(data.b["multitask"]), data.lam):
        finds_the_column(result, data)
    with tempfile.TemporaryDirectory() as folder:
        shared = {"A": data.A, "b": data.z, "checkpoint": f"{folder}/jobs.db", "n_jobs": 1}
        finds_the_column(fb.solve_batch(fb.solve_lasso, [{"lam": data.lam}], **shared)[0], data)


def storages(data):
    A = data.A
    diagonal = sparse.eye(data.m, data.n)
    for M in A.tocsc(), A.tocoo(), A.tolil(), A.todok(), A.tobsr((1, 1)), A > 0.5, diagonal:
        result = fb.solve_lasso(M, data.z, data.lam / 10, fit_intercept=True)
        model = estimators.Lasso(0.01).fit(M, data.z)
        np.testing.assert_allclose(model.predict(M), result.predict(M), atol=1e-3)


def frame(data):
    """pandas is slow on many columns, so this one is tall: 3 GiB if dense."""
    A = sparse.vstack([data.A[:, : data.n // 50]] * 10, format="csc")
    table, z = pd.DataFrame.sparse.from_spmatrix(A).fillna(0), np.tile(data.z, 10)
    result = fb.solve_lasso(table, z, z.size / 10, fit_intercept=True)
    model = estimators.Lasso(0.1).fit(table, z)
    np.testing.assert_allclose(model.predict(table), result.predict(table), atol=1e-3)


def term(name, data):
    loss = {"Logistic": "logistic", "SquaredHinge": "logistic", "Poisson": "poisson"}
    b = data.b["gamma" if name == "Gamma" else loss.get(name, "squared")]
    f = getattr(losses, name)(data.A, b, *[1.0] * (name == "Huber"))
    finds_the_column(fb.minimize(f, penalties.L1(data.lam), np.zeros(data.n)), data)
    assert f.gradient(np.zeros(data.n))[0] < 0


def square(data):
    identity, ones = sparse.eye(data.n, format="csr"), np.ones(data.n)
    g = penalties.Transformed(penalties.L1(0.25), identity[::-1])
    result = fb.minimize(losses.Quadratic(identity, -ones), g, 0 * ones)
    np.testing.assert_allclose(result.x, 0.75, rtol=1e-3)


def completion(data):
    path = fb.matrix_completion_path(data.A, n_lams=2, lam_min_ratio=0.7)
    result = fb.solve_matrix_completion(data.A, path.lams[1])
    np.testing.assert_allclose(result.objective, path.objective[1], rtol=1e-5)
    cv = fb.cross_validate(fb.matrix_completion_path, data.A, cv=2, lams=path.lams)
    assert np.isfinite(cv.mean).all() and result.predict(np.arange(data.m), 0).any()


def estimator(name, data):
    kinds = {"Cox": "cox", "Logistic": "multinomial", "Poisson": "poisson", "Task": "multitask"}
    kinds["Tweedie"] = "poisson"
    y = data.b[next((loss for word, loss in kinds.items() if word in name), "squared")]
    search = {"alphas": 2, "eps": 0.3, "cv": 2} if name.endswith("CV") else {"alpha": 0.1}
    model = getattr(estimators, name)(**search).fit(data.A, y)
    assert model.coef_[..., 0].any() and len(model.predict(data.A)) == data.m
    assert model.score(data.A, y) > 0.1
    if hasattr(model, "predict_proba"):
        assert model.predict_proba(data.A).shape == (data.m, 3)


bind = functools.partial
CASES = {
    **{
        f"solve_glm glm_path lambda_max cross_validate save load ({loss})": bind(glm, loss)
        for loss in Data(2, 4).b
    },
    "solve_lasso lasso_path": bind(named, fb.solve_lasso, fb.lasso_path, "squared"),
    "solve_logistic logistic_path": bind(named, fb.solve_logistic, fb.logistic_path, "logistic"),
    "solve_group_lasso group_lasso_path": lambda data: named(
        fb.solve_group_lasso, fb.group_lasso_path, "squared", data, 2
    ),
    "keywords": keywords,
    "less shrinkage": less_shrinkage,
    "stopping": stopping,
    "survival": survival,
    "hstack open_bed": side_by_side,
    "solve_lasso_batch solve_batch": batches,
    "storages": storages,
    "frame": frame,
    **{f"minimize {name}": bind(term, name) for name in losses.__all__ if name != "Quadratic"},
    "minimize Quadratic": square,
    "solve_matrix_completion matrix_completion_path": completion,
    **{name: bind(estimator, name) for name in estimators.__all__},
}

if __name__ == "__main__":
    warnings.simplefilter("error", fb.ConvergenceWarning)
    room, large = int(sys.argv[1]) * 2**20, Data(20_000, 100_000)
    for name in sys.argv[2:] or CASES:
        leave(room)
        print(json.dumps([name, outcome(CASES[name], large)]), flush=True)
