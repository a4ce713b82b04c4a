"""Choosing lam by cross-validation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

from .._facade.inputs import required
from .._facade.keywords import (
    FIT,
    GRID,
    LOSS,
    MODEL,
    RUN,
    SHRINKAGE,
    START,
    GLMPathKeywords,
    sort,
    takes,
)
from .completions import FoldedEntries, matrix_completion_path
from .cv_result import CVResult
from .legs import Leg, candidates
from .paths import Grid, glm_path, group_lasso_path, lasso_path, logistic_path
from .search import Search
from .validation import Validation


def _loss_of(path: Any, groups: Any, loss: str | None) -> str:
    if path is glm_path:
        if loss is None:
            raise TypeError("glm_path needs a loss; pass loss= to cross_validate")
        return loss
    if loss is not None:
        raise TypeError("loss is for glm_path; the other paths have their own")
    if path is logistic_path:
        return "logistic"
    if path is group_lasso_path:
        required(groups)
    elif path is not lasso_path:
        raise TypeError(
            "path must be lasso_path, logistic_path, group_lasso_path, glm_path or "
            "matrix_completion_path itself, with its keywords given to cross_validate; "
            f"got {getattr(path, '__name__', type(path).__name__)}"
        )
    elif groups is not None:
        raise TypeError(
            "lasso_path takes no groups; for groups of columns use group_lasso_path, and for "
            "groups of rows pass the folds as cv"
        )
    return "squared"


@takes(GRID, LOSS, MODEL, RUN, FIT)
def cross_validate(
    path: Callable[..., Any],
    A: Any,
    b: Any = None,
    *,
    cv: Any = 5,
    scoring: str | Callable[..., float] | None = None,
    weigh_folds: bool = False,
    keep_predictions: bool = False,
    patience: int | None = None,
    loss: str | None = None,
    groups: Any = None,
    **keywords: Unpack[GLMPathKeywords],
) -> CVResult:
    """Score a path's lams on held-out rows, and fit the path on all rows.

    The grid is that of the whole data. A fold scales `lam` and `l2` by its share of the weight.
    The folds share A, and run on `n_jobs` threads under one bar. `max_time` limits the whole call.
    A callback is called from those threads, and returning True ends the path that called it.

    If `l1_ratio`, `relax` or `concavity` is a list, each combination is scored on the same folds.
    The result is the best one's, and its ``chosen`` says which that is. With `max_nonzeros`, the
    path on all rows says where the grid ends.

    Parameters
    ----------
    path : {lasso_path, logistic_path, group_lasso_path, glm_path, matrix_completion_path}
    A, b
        As for that function. For `matrix_completion_path`, A is M and there is no b. Its own
        keywords and defaults apply, `cv` is a number of shuffled folds of the observed entries,
        and a fold scales `lam` and `effects` by its share of them.
    cv : int, list of (train, test) row indices, or scikit-learn splitter, default 5
        A number gives unshuffled folds, as ``KFold`` does, or ``StratifiedKFold`` by class,
        or by event for the Cox loss. A row that is listed twice counts twice. One pair is
        a single validation set.
    scoring : {'mse', 'mae', 'error', 'auc', 'concordance'} or callable, optional
        The mean squared or absolute error, the error rate, the area under the ROC curve, or
        Harrell's concordance. None is the held-out loss. A function gets a fold's held-out b,
        with classes numbered from 0, their predicted mean and their weights, and returns a number
        that is better lower.
    weigh_folds : bool, default False
        Whether ``mean`` and ``se`` weight each fold by its held-out weight, as glmnet does.
    keep_predictions : bool, default False
        Whether to fill ``predictions`` with each lam's predictions for the rows when held out.
    patience : int, optional
        The folds go down the grid together, and end so many lams after the best mean so far.
        ``lams``, ``mean`` and ``path`` end there too.
    loss : str, optional
        For `glm_path`.
    groups : optional
        Groups of columns, as for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    CVResult
    """
    if path is matrix_completion_path:
        if b is not None or groups is not None or loss is not None:
            raise TypeError(
                "matrix_completion_path takes no b and no groups, nor a loss; call "
                "cross_validate(matrix_completion_path, M, cv=3)"
            )
        entries = FoldedEntries(A, cv, keywords)
        search = Search(entries, scoring, weigh_folds, keep_predictions, patience)
        with entries.own_threads():
            return search.result([Leg(entries.paths.lams)])
    loss = _loss_of(path, groups, loss)
    if b is None:
        raise TypeError(f"b is missing; call cross_validate({path.__name__}, A, b)")
    grid_keywords, others = sort(keywords, GRID | SHRINKAGE, {**LOSS, **MODEL, **RUN, **START})
    grid, (values, searched) = Grid(grid_keywords), candidates(grid_keywords)
    rows = Validation(A, b, loss, groups, cv, others)
    search = Search(rows, scoring, weigh_folds, keep_predictions, patience)
    with rows.own_threads():
        return search.result(grid.legs(values, rows.problem, rows.settings, rows.started), searched)
