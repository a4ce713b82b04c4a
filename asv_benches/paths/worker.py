"""The process that a Python library runs in, and each library's call."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..shared.processes import Reply, serve, timed
from . import cases
from .job import Job
from .judge import objectives

PEER_THREADS = 2
# A run that spent no more of its time in Numba's compiler than this is as good as a warm one.
COMPILING_SHARE = 0.01

_load = lru_cache(maxsize=1)(cases.load)
_answers: dict[tuple[str, str], Fit] = {}


class Fit(NamedTuple):
    """A row of `x` for each lam. A cross-validation adds its mean held-out loss at each."""

    x: Any
    intercept: np.ndarray
    scores: np.ndarray | None = None


def _sklearn(job: Job, **keywords: Any) -> Fit:
    from sklearn.linear_model import LassoCV, lasso_path

    alphas = job.lams / len(job.b)
    if job.fold is None:
        # The columns are centred already, so this is all that an intercept takes.
        level = job.b.mean()
        x = lasso_path(job.A, job.b - level, alphas=alphas, **keywords)[1]
        return Fit(x.T, np.full(len(alphas), level))
    model = LassoCV(alphas=alphas, cv=job.splits, n_jobs=PEER_THREADS, **keywords)
    model.fit(job.A, job.b)
    return Fit(model.coef_[None], np.array([model.intercept_]), model.mse_path_.mean(axis=1) / 2)


def _adelie(job: Job, **keywords: Any) -> Fit:
    import adelie
    from adelie import glm

    (m, n), b = job.A.shape, job.b
    if job.loss == "cox":
        time, event = np.ascontiguousarray(b.T)
        family = glm.cox(np.zeros(m), time, event, tie_method="breslow")
    else:
        others = {"logistic": glm.binomial, "poisson": glm.poisson, "multitask": glm.multigaussian}
        family = others.get(job.loss, glm.gaussian)(np.ascontiguousarray(b))
    if job.loss == "group":
        starts = np.unique(job.groups, return_index=True)[1]
        keywords |= {"groups": starts, "penalty": job.group_weights}
    if job.loss == "multitask":
        keywords["penalty"] = np.ones(n)
    wrap = adelie.matrix.sparse if sparse.issparse(job.A) else adelie.matrix.dense
    state = adelie.grpnet(
        wrap(job.A, method="naive", n_threads=PEER_THREADS),
        family,
        offsets=job.offset,
        lmda_path=job.lams / (b.size if job.loss == "multitask" else m),
        intercept=job.fit_intercept,
        early_exit=False,
        n_threads=PEER_THREADS,
        progress_bar=False,
        **keywords,
    )
    return Fit(state.betas, state.intercepts)


PEERS = {"scikit-learn": _sklearn, "adelie": _adelie}


def prepare(case: str, package: str) -> Reply:
    """Read the data and import the library, out of reach of any time-out."""
    _load(case)
    __import__({"scikit-learn": "sklearn.linear_model"}.get(package, package))
    return {}


def run_peer(case: str, package: str, limit: float, keywords: dict[str, Any]) -> Reply:
    job = _load(case)
    seconds, fit = timed(lambda: PEERS[package](job, **keywords), limit)
    _answers[case, package] = fit
    return {"seconds": seconds}


def run_ours(case: str, keywords: dict[str, Any]) -> Reply:
    """A run that is slowed by compiling, or by loading kernels, is made again."""
    from numba.core import event

    from fbenumba import ConvergenceWarning

    job = _load(case)
    for _ in range(3):
        compiling: list[float] = []
        with (
            event.install_timer("numba:compiler_lock", compiling.append),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            seconds, result = timed(lambda: job.solve(**keywords), None)
        if sum(compiling) <= COMPILING_SHARE * seconds:
            break
    path, scores = (result, None) if job.fold is None else (result.path, result.mean)
    _answers[case, "fbenumba"] = Fit(path.x, path.intercept, scores)
    # A fold that falls short shows only in the warning.
    warned = any(issubclass(warning.category, ConvergenceWarning) for warning in caught)
    return {
        "seconds": seconds,
        "gap": float(np.max(path.gap / path.objective)),
        "converged": bool(path.converged.all()) and not warned,
        "bounds": (path.objective - path.gap).tolist(),
    }


def judge(case: str, package: str) -> Reply:
    """What the last run's answer is worth."""
    with threadpool_limits(1):  # or BLAS's threads would still be spinning in the next run
        return verdict(_load(case), _answers.pop((case, package)))


def verdict(job: Job, fit: Fit) -> Reply:
    """The objective at each lam, `None` where there is no answer, and any held-out scores."""
    first = 0
    if fit.scores is not None and fit.x.shape[0] == 1:  # a refit at the best lam alone
        first = int(np.argmin(fit.scores))
    values = [None] * first + objectives(replace(job, lams=job.lams[first:]), fit.x, fit.intercept)
    return {
        "objectives": values + [None] * (len(job.lams) - len(values)),
        "scores": None if fit.scores is None else fit.scores.tolist(),
    }


if __name__ == "__main__":
    serve(prepare, run_peer, run_ours, judge)
