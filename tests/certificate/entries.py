"""One problem, through each public entry point that can solve it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import fbenumba as fb

from ..models.oracle import Case, targets

STORES = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "sparse": sparse.csc_array,
    "operator": aslinearoperator,
}
CLASSES = {
    "squared": fb.losses.LeastSquares,
    "logistic": fb.losses.Logistic,
    "poisson": fb.losses.Poisson,
    "gamma": fb.losses.Gamma,
}


def example(loss="squared", m=200, **keywords):
    """Return five standard normal columns, of which three matter."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, 5))
    z = np.outer(A @ [5, -3, 2, 0, 0], [1, -0.5, 0.2]) / (1 if loss == "squared" else 6)
    return Case(A, targets(rng, loss, z), loss, 10.0).but(**keywords)


def with_ones(case, value=1.0):
    """Return the problem with a first, unpenalised column in place of its intercept."""
    A, n = np.insert(case.A, 0, value, axis=1), case.A.shape[1]
    return case.but(A=A, penalty_weight=np.r_[0, np.ones(n)], fit_intercept=False)


def results(case, store=np.asarray, **run):
    """Return the results of every function that takes the problem."""
    A, grid = store(case.A), case.lam * np.geomspace(50, 1, 20)
    found = {"solve": case.solve(store, **run), "path": case.path(store, lams=grid, **run)[-1]}
    if case.loss == "squared":
        own = "loss", "groups", "joint", "ties", "strata", "power", "dispersion", "delta"
        keywords = {k: v for k, v in case.keywords.items() if k not in own}
        B = np.tile(case.b[:, None], 3)
        found["batch"] = fb.solve_lasso_batch(A, B, case.lam, **keywords, **run)[1]
    if case.loss in CLASSES and case.offset is None and not case.standardize:
        weighted = {"sample_weight": case.sample_weight, "fit_intercept": case.fit_intercept}
        f, n = CLASSES[case.loss](A, case.b, **weighted), A.shape[1]
        weights = np.ones(n) if case.penalty_weight is None else case.penalty_weight
        g = fb.penalties.L1(case.lam, weights=weights)
        found["minimize"] = fb.minimize(f, g, np.zeros(n), **run)
    return found
