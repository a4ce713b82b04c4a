"""Regularisation paths."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._facade.baseline import fitted_for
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
from .._regression.engine import Engine, shortfalls
from .._regression.lambda_max import largest_lam
from .._regression.model import Start
from .._regression.problem import Problem
from .._run.progress import Progress
from .._run.settings import Settings
from .._run.solutions import Solutions
from .legs import NEARLY_RIDGE, Leg, one_candidate
from .path import Path


def checked_grid(name: str, values: Any) -> Array:
    """Return a copy of a user's grid."""
    grid = checks.finite_array(name, values)
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"{name} must be a flat, non-empty list; got shape {grid.shape}")
    checks.refuse_where(name, grid < 0, grid, "must be at least 0")
    return grid


class Grid:
    """The keywords that choose the lams, checked."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        lams, ratio = keywords["lams"], keywords["lam_min_ratio"]
        self.given = None if lams is None else checked_grid("lams", lams)
        self.size = checks.integer("n_lams", keywords["n_lams"], 1)
        self.ratio = None
        if ratio is not None:
            self.ratio = checks.number("lam_min_ratio", ratio, positive=True, below=1.0)

    def down_from(self, top: float, usual_ratio: float) -> Array:
        """Return the default lams."""
        ratio = self.ratio or usual_ratio
        return top * np.geomspace(1.0, ratio, self.size) if top else np.zeros(1)

    def legs(
        self,
        candidates: Sequence[Mapping[str, float]],
        problem: Problem,
        settings: Settings,
        started: float,
    ) -> list[Leg]:
        """Return a leg for each candidate, on the user's lams or on the problem's default grid."""
        if self.given is not None:
            return [Leg(self.given, **values) for values in candidates]
        top = largest_lam(problem, settings.threads, started + settings.max_time)
        m, n = problem.model.design.shape
        lams = self.down_from(top, 0.01 if m < n else 1e-4)
        return [Leg(lams if v["l1_ratio"] else lams / NEARLY_RIDGE, **v) for v in candidates]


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
        leg: Leg,
        started: float,
        uses: int = 1,
    ) -> None:
        self.lams, self.order = leg.lams, np.argsort(-leg.lams, kind="stable")
        points = leg.points(problem.model.l2)[self.order]
        self._run, self._settings = (problem, settings, points, x0, started, uses), settings
        self.model = problem.model

    def solve(
        self, tick: Callable[[int], object], *, from_origin: bool = False
    ) -> tuple[Solutions, str | None]:
        """Return the solutions from the largest lam down, and any warning.

        With `from_origin` they are those of the model's own b, from which a constant may be gone.
        """
        with Engine(*self._run, lambda ended, iterations: tick(ended)) as engine:
            solutions = engine.solve() if from_origin else engine.watch.restored(engine.solve())
        tick(len(solutions))
        falling = self.lams[self.order]
        return solutions, shortfalls(
            solutions, self._settings, lambda i: f"at lam={falling[i]:.4g}", "points"
        )

    def follow(self, tick: Callable[[int], object]) -> tuple[Path, str | None]:
        """Return the path, in the order given, and any warning. `tick` hears of points done."""
        (falling, complaint), model = self.solve(tick), self.model
        solutions = falling[self.order.argsort()]
        fitted = fitted_for(model, solutions, self._settings.threads)
        return Path(self.lams, solutions, model.design.n, fitted), complaint


def _path(
    A: Any, b: Any, loss: str, groups: Any, keywords: Mapping[str, Any], family: Any = MODEL
) -> Path:
    started = time.perf_counter()
    grid_keywords, model_keywords, run_keywords, start = sort(keywords, GRID, family, RUN, START)
    grid, candidate = Grid(grid_keywords), one_candidate(grid_keywords)
    settings = Settings(**run_keywords)
    model = new_model(A, b, loss, groups, settings.threads, **model_keywords)
    x0 = new_start(start["x0"], model)
    with own_threads(model.design):
        problem = Problem(model).look(settings.threads)
        (leg,) = grid.legs([candidate], problem, settings, started)
        with Progress(settings.progress, "path", "lam", leg.lams.size) as bar:
            path, complaint = Descent(problem, settings, x0, leg, started).follow(bar.update)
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
    """Solve the lasso, the elastic net or ridge regression for many lams.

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
