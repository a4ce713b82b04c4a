"""Lasso, sparse logistic regression and group lasso."""

from __future__ import annotations

import time
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.threads import default_threads
from .._regression.engine import Engine, assessment, complaint_of
from .._regression.lambda_max import largest_lam
from .._regression.model import Model, Start
from .._regression.no_minimum import with_no_minimum
from .._regression.problem import Problem
from .._regression.services import spelt_out
from .._run.progress import Progress
from .._run.result import Result
from .._run.run import shortfall
from .._run.settings import Settings
from .baseline import with_baseline
from .inputs import new_model, new_start, own_threads, required, with_shrinkage
from .keywords import (
    FIT,
    LOSS,
    MODEL,
    RUN,
    SHRINKAGE,
    GLMKeywords,
    Keywords,
    LossKeywords,
    sort,
    takes,
    warn,
)

# Asking the system for its CPUs would be a good part of a solve on fewer entries.
_SMALL = 40_000
_SERIAL = Settings(n_jobs=1)


def _solve(
    A: Any, b: Any, lam: Any, loss: str, groups: Any, keywords: Any, family: Any = MODEL
) -> Result:
    started = time.perf_counter()
    model_keywords, run_keywords, fit = sort(keywords, family, RUN, FIT)
    small = run_keywords["n_jobs"] is None and type(A) is np.ndarray and A.size <= _SMALL
    lam, settings = checks.number("lam", lam), _SERIAL
    if not (small and RUN.keys().isdisjoint(keywords)):
        settings = Settings(**(run_keywords | {"n_jobs": 1} if small else run_keywords))
    model = new_model(A, b, loss, groups, settings.threads, **model_keywords)
    if keywords and not SHRINKAGE.keys().isdisjoint(keywords):
        model = with_shrinkage(model, fit, settings)
    return regress(model, lam, new_start(fit["x0"], model), settings, started)


def regress(
    model: Model, lam: float, x0: Start | None, settings: Settings, started: float
) -> Result:
    """Solve a checked problem, and warn if that is called for."""
    with own_threads(model.design), Progress(settings.progress, "solving", "it") as bar:
        problem = Problem(model).look(settings.threads)

        def report(ended: int, iterations: int) -> None:
            if bar.due():
                now = assessment(engine.table, 0)
                bar.update(iterations, shortfall(now, settings) if now.scale else "")

        with Engine(
            problem, settings, np.array([[lam, model.l2]]), x0, started, 1, report
        ) as engine:
            solved = engine.watch.restored(found := engine.solve())
        result = with_baseline(spelt_out(model, solved[0], lam), model, settings.threads)
        report(1, result.n_iter)
    if model.shrinkage or not result.converged:
        warn(with_no_minimum(complaint_of(solved, 0, settings), problem, found))
    return result


@takes(LOSS, MODEL, RUN, FIT)
def solve_glm(
    A: Any, b: Any, lam: float, *, loss: str, groups: Any = None, **keywords: Unpack[GLMKeywords]
) -> Result:
    """Minimise half a deviance of z = Ax + intercept + offset, plus lam‖x‖₁ or a group norm.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    b : array
        {targets}
    lam : float
        The loss is a sum over the rows, not a mean.
    loss : str
        One of those. With K tasks or classes, x has shape (n, K).
    groups : optional
        As for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    Result
    """
    return _solve(A, b, lam, loss, groups, keywords, LOSS | MODEL)


@takes(MODEL, RUN, FIT)
def solve_lasso(A: Any, b: Any, lam: float, **keywords: Unpack[Keywords]) -> Result:
    """Minimise ½‖Ax − b‖² + lam‖x‖₁.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    b : array, shape (m,)
    lam : float
        The loss is a sum, so this is m times scikit-learn's ``alpha``.
    {keywords}

    Returns
    -------
    Result
    """
    return _solve(A, b, lam, "squared", None, keywords)


@takes(MODEL, RUN, FIT)
def solve_logistic(
    A: Any, b: Any, lam: float, *, groups: Any = None, **keywords: Unpack[Keywords]
) -> Result:
    """Minimise Σ log(1 + exp(−bᵢ aᵢᵀx)) + lam‖x‖₁, or the same with a group norm.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    b : array, shape (m,)
        Any two labels; the one that sorts last is the positive class.
    lam : float
        The loss is a sum, so this is scikit-learn's ``1 / C``.
    groups : optional
        As for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    Result
    """
    return _solve(A, b, lam, "logistic", groups, keywords)


@takes(MODEL, RUN, FIT)
def solve_group_lasso(
    A: Any, b: Any, lam: float, groups: Any, **keywords: Unpack[Keywords]
) -> Result:
    """Minimise ½‖Ax − b‖² + lam Σ‖x_g‖₂.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    b : array, shape (m,)
    lam : float
    groups : int, array of shape (n,), list of index lists, or 'columns'
        A block size that divides n; one label per column, the groups being in ``np.unique``
        order; or each group's columns. Every group has weight 1, whatever its size. With
        'columns', the levels of each category are a group, and its weight is the root of its size.
    {keywords}

    Returns
    -------
    Result
    """
    return _solve(A, b, lam, "squared", required(groups), keywords)


@takes(LOSS, MODEL)
def lambda_max(
    A: Any,
    b: Any,
    *,
    loss: str = "squared",
    groups: Any = None,
    **keywords: Unpack[LossKeywords],
) -> float:
    """Return the least lam at which every penalised coefficient is zero.

    Parameters
    ----------
    A, b
    loss : str, default 'squared'
        As for `solve_glm`.
    groups : optional
        As for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    float
        0.0 if no lam gives a penalised coefficient that is not zero.
    """
    model, threads = (
        new_model(A, b, loss, groups, **sort(keywords, LOSS | MODEL)[0]),
        default_threads(),
    )
    with own_threads(model.design):
        return largest_lam(Problem(model).look(threads), threads)
