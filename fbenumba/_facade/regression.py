"""Lasso, sparse logistic regression and group lasso."""

from __future__ import annotations

import time
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.threads import default_threads
from .._regression.lambda_max import largest_lam
from .._regression.model import Model
from .._regression.origin import Origin
from .._regression.regression import Regression, Start
from .._regression.small import MOST_ENTRIES, SmallRegression, is_small
from .._run.result import Result
from .._run.run import Run
from .._run.settings import Settings
from .inputs import new_model, new_start, own_threads, required
from .keywords import MODEL, RUN, START, Keywords, ModelKeywords, sort, takes, warn


def _solve(A: Any, b: Any, lam: Any, loss: str, groups: Any, keywords: Keywords) -> Result:
    started = time.perf_counter()
    model_keywords, run_keywords, start = sort(keywords, MODEL, RUN, START)
    if run_keywords["n_jobs"] is None and type(A) is np.ndarray and A.size <= MOST_ENTRIES:
        run_keywords["n_jobs"] = 1  # asking the system would be a good part of the solve
    lam, settings = checks.number("lam", lam), Settings(**run_keywords)
    model = new_model(A, b, loss, groups, settings.threads, **model_keywords)
    return regress(model, lam, new_start(start["x0"], model.design.shape[1]), settings, started)


def regress(
    model: Model, lam: float, x0: Start | None, settings: Settings, started: float
) -> Result:
    """Solve a checked problem, and warn if that is called for."""
    with own_threads(model.design):
        origin = Origin(model).look(settings.threads)
        if x0 is None and is_small(origin, settings, lam):
            run = Run(SmallRegression(origin, settings, lam), settings, started)
            run.head_start()
        else:
            run = Regression(origin, settings, x0).begin(lam, model.l2, started)
        result = run.solve()
    warn(run.complaint())
    return result


@takes(MODEL, RUN, START)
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


@takes(MODEL, RUN, START)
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


@takes(MODEL, RUN, START)
def solve_group_lasso(
    A: Any, b: Any, lam: float, groups: Any, **keywords: Unpack[Keywords]
) -> Result:
    """Minimise ½‖Ax − b‖² + lam Σ‖x_g‖₂.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    b : array, shape (m,)
    lam : float
    groups : int, array of shape (n,), or list of index lists
        A block size that divides n; one label per column, the groups being in ``np.unique``
        order; or each group's columns. Every group has weight 1, whatever its size.
    {keywords}

    Returns
    -------
    Result
    """
    return _solve(A, b, lam, "squared", required(groups), keywords)


@takes(MODEL)
def lambda_max(
    A: Any,
    b: Any,
    *,
    loss: str = "squared",
    groups: Any = None,
    **keywords: Unpack[ModelKeywords],
) -> float:
    """Return the least lam at which every penalised coefficient is zero.

    Parameters
    ----------
    A, b
        As for `solve_lasso` or `solve_logistic`.
    loss : {'squared', 'logistic'}, default 'squared'
    groups : optional
        As for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    float
        0.0 if no lam gives a penalised coefficient that is not zero.
    """
    model, threads = new_model(A, b, loss, groups, **sort(keywords, MODEL)[0]), default_threads()
    with own_threads(model.design):
        return largest_lam(Origin(model).look(threads), threads)
