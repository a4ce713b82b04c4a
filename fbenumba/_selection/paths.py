"""Regularisation paths."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._facade.inputs import new_model, new_start, own_threads, required
from .._facade.keywords import (
    GRID,
    LOSS,
    MODEL,
    RUN,
    START,
    GLMPathKeywords,
    PathKeywords,
    sort,
    takes,
    warn,
)
from .._regression.engine import Engine
from .._regression.lambda_max import largest_lam
from .._regression.model import Start
from .._regression.problem import Problem
from .._run.progress import Progress
from .._run.settings import Settings
from .path import Path, summary


def checked_grid(name: str, values: Any) -> Array:
    """Return a copy of a user's grid."""
    grid = checks.finite_array(name, values)
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"{name} must be a flat, non-empty list; got shape {grid.shape}")
    checks.refuse_where(name, grid < 0, grid, "must be at least 0")
    return grid


class Grid:
    """The keywords that choose the lams, checked."""

    def __init__(self, lams: Any, n_lams: Any, lam_min_ratio: Any, l1_ratio: Any) -> None:
        self.given = None if lams is None else checked_grid("lams", lams)
        self.size = checks.integer("n_lams", n_lams, 1)
        self.ratio = None
        if lam_min_ratio is not None:
            self.ratio = checks.number("lam_min_ratio", lam_min_ratio, positive=True, below=1.0)
        l1_ratio = checks.number("l1_ratio", l1_ratio)
        if not 0 < l1_ratio <= 1:
            raise ValueError(
                f"l1_ratio must be above 0 and at most 1, got {l1_ratio}; "
                "for ridge alone, call a solver with lam=0 and l2"
            )
        self.ridge = (1 - l1_ratio) / l1_ratio  # what each unit of lam adds to l2

    def lams(self, problem: Problem, settings: Settings, started: float) -> Array:
        """Return the user's lams, or the default grid for a problem."""
        if self.given is not None:
            return self.given
        top = largest_lam(problem, settings.threads, started + settings.max_time)
        m, n = problem.model.design.shape
        ratio = self.ratio or (0.01 if m < n else 1e-4)
        return top * np.geomspace(1.0, ratio, self.size) if top else np.zeros(1)


class Descent:
    """A path's engine, which takes the lams from the largest down.

    The time limit, and a callback's True, hold for the whole path: the points that remain come back
    with a true gap and that status. `uses` is how many paths share the problem's columns.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        x0: Start | None,
        lams: Array,
        ridge: float,
        started: float,
        uses: int = 1,
    ) -> None:
        self.lams, self.order = lams, np.argsort(-lams, kind="stable")
        falling = lams[self.order]
        points = np.column_stack([falling, problem.model.l2 + falling * ridge])
        self.engine = Engine(problem, settings, points, x0, started, uses)

    def follow(self, tick: Callable[[int], object]) -> tuple[Path, str | None]:
        """Return the path, in the order given, and any warning. `tick` hears of points done."""
        engine, model = self.engine, self.engine.model
        engine.ledger.report = lambda ended, iterations: tick(ended)
        solutions = engine.solve()
        ordered = [solutions[i] for i in self.order.argsort().tolist()]
        path = Path(self.lams, ordered, model.design.shape[1], model.fitted)
        if path.converged.all():
            return path, None
        labels = [f"at lam={lam:.4g}" for lam in engine.lams[:, 0]]
        return path, summary(
            [judge.complaint() for judge in engine.ledger.judges], labels, "points"
        )


def _path(
    A: Any, b: Any, loss: str, groups: Any, keywords: Mapping[str, Any], family: Any = MODEL
) -> Path:
    started = time.perf_counter()
    grid_keywords, model_keywords, run_keywords, start = sort(keywords, GRID, family, RUN, START)
    grid, settings = Grid(**grid_keywords), Settings(**run_keywords)
    model = new_model(A, b, loss, groups, settings.threads, **model_keywords)
    x0 = new_start(start["x0"], model)
    with own_threads(model.design):
        problem = Problem(model).look(settings.threads)
        lams = grid.lams(problem, settings, started)
        with Progress(settings.progress, "path", "lam", lams.size) as bar:
            path, complaint = Descent(problem, settings, x0, lams, grid.ridge, started).follow(
                bar.update
            )
    warn(complaint)
    return path


@takes(GRID, LOSS, MODEL, RUN, START)
def glm_path(
    A: Any, b: Any, *, loss: str, groups: Any = None, **keywords: Unpack[GLMPathKeywords]
) -> Path:
    """Solve any of `solve_glm`'s models for many lams, as `lasso_path` does the lasso.

    Parameters
    ----------
    A, b, loss, groups
        As for `solve_glm`.
    {keywords}

    Returns
    -------
    Path
    """
    return _path(A, b, loss, groups, keywords, LOSS | MODEL)


@takes(GRID, MODEL, RUN, START)
def lasso_path(A: Any, b: Any, **keywords: Unpack[PathKeywords]) -> Path:
    """Solve the lasso, or the elastic net, for many lams.

    `max_iter` limits each point, and `max_time` the whole path. `x0` starts the largest lam.

    Parameters
    ----------
    A, b
        As for `solve_lasso`.
    {keywords}

    Returns
    -------
    Path
    """
    return _path(A, b, "squared", None, keywords)


@takes(GRID, MODEL, RUN, START)
def logistic_path(A: Any, b: Any, *, groups: Any = None, **keywords: Unpack[PathKeywords]) -> Path:
    """Solve sparse logistic regression for many lams, as `lasso_path` does the lasso.

    Parameters
    ----------
    A, b, groups
        As for `solve_logistic`.
    {keywords}

    Returns
    -------
    Path
    """
    return _path(A, b, "logistic", groups, keywords)


@takes(GRID, MODEL, RUN, START)
def group_lasso_path(A: Any, b: Any, groups: Any, **keywords: Unpack[PathKeywords]) -> Path:
    """Solve the group lasso for many lams, as `lasso_path` does the lasso.

    Parameters
    ----------
    A, b, groups
        As for `solve_group_lasso`.
    {keywords}

    Returns
    -------
    Path
    """
    return _path(A, b, "squared", required(groups), keywords)
