"""Random awkward problems, each held to a tame twin that has the same optimum.

Run many with ``python -m tests.certificate.fuzz COUNT [FIRST]``.
"""

import sys
import warnings

import numpy as np

import fbenumba as fb

from ..fuzz import STORES, main
from ..models.fuzz import draw
from . import exact
from .twins import AWKWARD, HARMLESS

TWINS = HARMLESS + AWKWARD


def check(seed):
    """Check a solve or, for one seed in three, a path's last point. Return class and status."""
    case, store, run, ordinary = draw(seed)
    rng, make = np.random.default_rng([seed, 1]), TWINS[seed % len(TWINS)]
    case, twin = make(rng, case)
    run = {"tol": run.get("tol", 1e-6), "max_iter": min(run["max_iter"], 2000)}
    if make in AWKWARD:
        run["max_iter"] = min(run["max_iter"], 200)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lams = case.lam * np.geomspace(30, 1, 7)
        found = case.path(store, lams=lams, **run) if seed % 3 == 0 else [case.solve(store, **run)]
    collinear = any("collinear" in str(w.message) for w in caught)
    others = [w.category for w in caught if "collinear" not in str(w.message)]
    assert others == [fb.ConvergenceWarning] * any(not r.converged for r in found), others
    result = found[-1]
    assert np.isfinite(result.x).all() and np.isfinite(result.objective)
    if result.gap is not None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tame = twin.solve(STORES[rng.integers(len(STORES))], tol=1e-10, max_iter=200)
        exact.assert_true(case, result)
        exact.assert_true(twin, tame)
        if not collinear:
            assert result.objective - exact.objective(twin, tame) <= result.gap, "bound"
            assert tame.objective - exact.objective(case, result) <= tame.gap, "the twin's bound"
    return "ordinary" if ordinary and make in HARMLESS else "hostile", result.status.value


if __name__ == "__main__":
    main(check, *map(int, sys.argv[1:3]))
