"""Ordinary jobs, whose keys in release 0.1.0 are pinned in tests/data/keys-0.1.0.json.

Every number is exact in binary, so the keys are the same on any machine.
"""

import functools
import pathlib
import pickle

import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse

import fbenumba as fb

A = (np.arange(24.0).reshape(6, 4) * 7 % 5 - 2) / 4
b = np.array([1.0, -2.0, 0.5, 3.0, 0.0, -1.0])
LABELS = np.array(["no", "yes", "yes", "no", "yes", "no"])
FRAME = pd.DataFrame(A, columns=["âge", "b", "c", "d"])
TALL = pd.DataFrame({"u": np.arange(2500.0) // 2400, "v": np.arange(2500) % 700 == 0})


def mine(**job):
    """A user's solver."""


def passed_on(function):
    @functools.wraps(function)
    def wrapper(**job):
        return function(**job)

    return wrapper


@passed_on
def decorated(**job):
    """A user's solver under a decorator."""


def _designs():
    S = sparse.csr_array(A)
    return {
        "array": A,
        "float32": np.asfortranarray(A, np.float32),
        "integers": (4 * A).astype(np.int8),
        "list": A.tolist(),
        "matrix": A.view(np.matrix),
        "frame": FRAME,
        "mixed frame": FRAME.assign(e=b > 0, f=np.arange(6)).rename(columns={"b": 1}),
        "nullable frame": FRAME.astype("Float64").assign(n=pd.array(np.arange(6), "Int64")),
        "dated frame": FRAME.set_axis(np.arange(6).astype("M8[D]").astype("M8[ns]")),
        "nested frame": FRAME.set_axis(pd.MultiIndex.from_product([["a", "b"], ["x", "y", "z"]])),
        "sparse frame": FRAME.astype(pd.SparseDtype(float, 0.0)),
        "tall sparse frame": TALL.astype({"u": pd.SparseDtype(float, 0.0), "v": "Sparse[bool]"}),
        "half sparse frame": TALL.astype({"u": pd.SparseDtype(float, 0.0)}),
        "dask": da.from_array(A, chunks=(4, 3)),
        "csr_matrix": sparse.csr_matrix(S),
        "banded": sparse.diags_array([b[:4] + 5, b[:3]], offsets=[0, 1], shape=(6, 4)),
        **{form: S.asformat(form) for form in ("csr", "csc", "coo", "lil", "dok", "bsr")},
    }


def _terms():
    f, g, Q = fb.losses, fb.penalties, A.T @ A
    weighted = {"sample_weight": np.arange(6), "fit_intercept": True}
    losses = [
        *(f.LeastSquares(M, b) for M in (A, FRAME, sparse.csr_array(A), A.astype(np.float32))),
        f.LeastSquares((4 * A).astype(int), b, **weighted),
        f.Logistic(A, LABELS, **weighted),
        f.SquaredHinge(A, b > 0),
        f.Huber(A, b, delta=0.5),
        f.Cauchy(A, b, scale=2),
        *(f.Quadratic(M, b[:4]) for M in (Q, sparse.csr_array(Q), Q.astype(np.float32))),
    ]
    penalties = [
        *(g.L1(1), g.L1(0.5, weights=[1, 0, 2, np.inf])),
        *(g.GroupL2(1.0, groups) for groups in (2, ["a", "b", "a", "b"], [[0, 3], [1, 2]])),
        *(g.SparseGroup(1.0, 0.5, 2), g.Nuclear(1.0, (2, 2)), g.Simplex(), g.L2Ball(2.0)),
        *(g.Box(0, np.inf), g.Box(-(b[:4] ** 2), 1), g.Transformed(g.L1(1.0), np.eye(4)[::-1])),
    ]
    pairs = [(loss, penalties[0]) for loss in losses] + [(losses[0], p) for p in penalties[1:]]
    return {
        f"minimize {i} {type(f).__name__} {type(g).__name__}": (fb.minimize, {"f": f, "g": g})
        for i, (f, g) in enumerate(pairs)
    }


def ordinary_jobs():
    """Return solvers and their arguments, by a name for each pair."""
    old = pickle.loads((pathlib.Path(__file__).parents[1] / "data/pickles-0.1.0.pkl").read_bytes())
    data, M = {"A": A, "b": b}, np.where(A == 0, np.nan, A)
    model = {"fit_intercept": True, "sample_weight": pd.Series(b * b), "l2": 0.5, "positive": True}
    run = {"tol": 1e-8, "max_iter": np.int64(9), "method": "fista", "history": True, "n_jobs": 2}
    observed = sparse.coo_array(([1.0, 0.0, 2.0], ([0, 1, 2], [1, 0, 2])))
    lasso = {
        **{name: {"A": design} for name, design in _designs().items()},
        "keywords": {**model, **run, "penalty_weight": [1, 0, np.inf, 2.5], "max_time": None},
        "default options": {"options": fb.Options()},
        "options": {"options": old["options"]},
        "result as x0": {"x0": old["result"]},
    }
    labels = {"strings": LABELS, "booleans": b > 0, "series": pd.Series(LABELS, name="sick")}
    labels["categorical"] = pd.Series(LABELS, dtype="category")
    labels["categorical numbers"] = pd.Series(3 * (b > 0), dtype="category")
    completion = {
        "holes": {"M": M},
        "masked": {"M": np.ma.masked_invalid(M)},
        "frame": {"M": pd.DataFrame(M)},
        "stored zero": {"M": observed},
        "warm": {"M": M, "x0": old["completion"]},
    }
    return {
        **{f"lasso {k}": (fb.solve_lasso, {**data, "lam": 1.0, **v}) for k, v in lasso.items()},
        **{f"logistic {k}": (fb.solve_logistic, {"A": A, "b": v}) for k, v in labels.items()},
        **{f"completion {k}": (fb.solve_matrix_completion, v) for k, v in completion.items()},
        **_terms(),
        "group lasso": (fb.solve_group_lasso, {**data, "lam": 1, "groups": [range(2), (2, 3)]}),
        "lasso path": (fb.lasso_path, {**data, "n_lams": 5, "l1_ratio": 0.5}),
        "logistic path": (fb.logistic_path, {"A": FRAME, "b": LABELS, "lams": (2.0, 1.0)}),
        "group path": (fb.group_lasso_path, {**data, "groups": 2}),
        "batch": (fb.solve_lasso_batch, {"A": A, "B": A, "lam": 1.0, "x0": old["batch"]}),
        "image": (fb.restore_image, {"image": np.eye(4, dtype=np.uint8), "lam": 0.125}),
        "partial": (functools.partial(fb.solve_lasso, A, b, tol=0.5), {"lam": 1.0}),
        "own solver": (mine, {"file": pathlib.PurePosixPath("a/b"), "plan": {"seed": 3}}),
        "decorated solver": (decorated, {"seed": 3}),
    }
