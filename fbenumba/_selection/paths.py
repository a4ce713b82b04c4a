"""Regularisation paths."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, Unpack

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._facade.baseline import fitted_for
from .._facade.inputs import new_model, new_start, own_threads, required, with_shrinkage
from .._facade.keywords import (
    FIT,
    GRID,
    LOSS,
    MODEL,
    RUN,
    GLMPathKeywords,
    PathKeywords,
    sort,
    takes,
    warn,
)
from .._regression.engine import Engine, shortfalls
from .._regression.lambda_max import largest_lam
from .._regression.model import Model, Start
from .._regression.no_minimum import with_no_minimum
from .._regression.problem import Problem
from .._run.progress import Progress
from .._run.settings import Settings
from .._run.solutions import Solutions
from .legs import NEARLY_RIDGE, Leg, one_candidate
from .path import Path

# Refits follow their stretch of lassos, so under a limit on time a stretch must be short.
TIMED_STRETCH = 8


def checked_grid(name: str, values: Any) -> Array:
    """Return a copy of a user's grid."""
    grid = checks.finite_array(name, values)
    if grid.ndim != 1 or not grid.size:
        raise ValueError(f"{name} must be a flat, non-empty list; got shape {grid.shape}")
    checks.refuse_where(name, grid < 0, grid, "must be at least 0")
    return grid


def check_candidates(
    candidates: Sequence[Mapping[str, Any]], model: Model, settings: Settings
) -> None:
    """Refuse values that do not suit each other, the model or the method."""
    shrinkages = [with_shrinkage(model, values, settings).shrinkage for values in candidates]
    if any(shrinkages) and not any(values["l1_ratio"] for values in candidates):
        raise ValueError(
            "relax and penalty change the lasso's part, and l1_ratio=0 has none; raise l1_ratio, "
            "or leave them out"
        )


class Grid:
    """The keywords that choose the lams, checked."""

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        lams, ratio = keywords["lams"], keywords["lam_min_ratio"]
        self.given = None if lams is None else checked_grid("lams", lams)
        self.size = checks.integer("n_lams", keywords["n_lams"], 1)
        self.ratio = None
        if ratio is not None:
            self.ratio = checks.number("lam_min_ratio", ratio, positive=True, below=1.0)
        most = keywords.get("max_nonzeros")
        self.max_nonzeros = None if most is None else checks.integer("max_nonzeros", most, 0)

    def down_from(self, top: float, usual_ratio: float) -> Array:
        """Return the default lams."""
        ratio = self.ratio or usual_ratio
        return top * np.geomspace(1.0, ratio, self.size) if top else np.zeros(1)

    def legs(
        self,
        candidates: Sequence[Mapping[str, Any]],
        problem: Problem,
        settings: Settings,
        started: float,
    ) -> list[Leg]:
        """Return a leg for each candidate, on the user's lams or on the problem's default grid."""
        check_candidates(candidates, problem.model, settings)
        if self.max_nonzeros is not None and not all(v["l1_ratio"] for v in candidates):
            raise ValueError(
                "max_nonzeros cannot end a ridge path, which uses every column from the start; "
                "give only values of l1_ratio above 0, or leave max_nonzeros out"
            )
        leg = functools.partial(Leg, max_nonzeros=self.max_nonzeros)
        if self.given is not None:
            return [leg(self.given, **values) for values in candidates]
        top = largest_lam(problem, settings.threads, started + settings.max_time)
        m, n = problem.model.design.shape
        lams = self.down_from(top, 0.01 if m < n else 1e-4)
        return [leg(lams if v["l1_ratio"] else lams / NEARLY_RIDGE, **v) for v in candidates]


class Descent:
    """A path's engine, as a context. It takes the lams from the largest down, a stretch at a time.

    The time limit, and a callback's True, hold for the whole path: the points that remain come back
    with a true gap and that status. `uses` is how many whole paths share the problem's columns.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        x0: Start | None,
        leg: Leg,
        started: float,
        uses: float = 1,
    ) -> None:
        self.model = model = with_shrinkage(problem.model, leg._asdict(), settings)
        self._problem = problem if model is problem.model else problem.with_model(model)
        self._leg, self._settings, self.order = leg, settings, leg.order()
        if leg.max_nonzeros is not None:  # a usual grid gains a non-zero or more at each lam
            uses *= min((leg.max_nonzeros + 1) / leg.lams.size, 1.0)
        points = leg.points(model.l2)[self.order]
        self._engine = Engine(self._problem, settings, points, x0, started, uses)

    def __enter__(self) -> Self:
        self._engine.__enter__()
        return self

    def __exit__(self, *exception: Any) -> None:
        self._engine.__exit__(*exception)

    def advance(self, until: int, tick: Callable[[int], object]) -> Solutions:
        """Return so many solutions from the largest lam down, or those before too many non-zeros.

        They are for the model's own b, from which a constant may be gone.
        """
        engine, most = self._engine, self._leg.max_nonzeros
        engine.watch.report = lambda ended, iterations: tick(ended)
        crowd = 0 if most is None else min(most, self.model.n_variables) + 1
        stretch = (
            TIMED_STRETCH if self._leg.relax < 1 and self._settings.max_time < np.inf else until
        )
        while True:
            found = engine.solve(min(engine.ended + stretch, until), crowd)[: engine.ended]
            if crowd and (crowded := np.flatnonzero(self._penalised(found) >= crowd)).size:
                return found[: crowded[0]]
            tick(len(found))
            if len(found) == until:
                return found

    def _penalised(self, solutions: Solutions) -> Array:
        """Count each solution's penalised non-zeros."""
        free, (_, cols, starts) = (
            self.model.variables(self.model.unpenalised())[0],
            solutions.entries(),
        )
        return np.diff(np.r_[0, np.cumsum(~np.isin(cols, free))][starts])

    def complaint(self, solutions: Solutions) -> str | None:
        """Return a warning, if any of the solutions from the largest lam down fell short."""
        falling = self._leg.lams[self.order]
        return shortfalls(solutions, self._settings, lambda i: f"at lam={falling[i]:.4g}", "points")

    def follow(self, tick: Callable[[int], object]) -> tuple[Path, str | None]:
        """Return the path, in the order given, and any warning. `tick` hears of points done."""
        with self:
            found = self.advance(self.order.size, tick)
        complaint = with_no_minimum(self.complaint(found), self._problem, found)
        model, order = self.model, self.order[: len(found)]
        solutions = self._engine.watch.restored(found)[order.argsort()]
        fitted = fitted_for(model, solutions, self._settings.threads)
        return Path(self._leg.lams[np.sort(order)], solutions, model.design.n, fitted), complaint


def _path(
    A: Any, b: Any, loss: str, groups: Any, keywords: Mapping[str, Any], family: Any = MODEL
) -> Path:
    started = time.perf_counter()
    grid_keywords, model_keywords, run_keywords, fit = sort(keywords, GRID, family, RUN, FIT)
    grid, candidate = Grid(grid_keywords), one_candidate(grid_keywords | fit)
    settings = Settings(**run_keywords)
    model = new_model(A, b, loss, groups, settings.threads, **model_keywords)
    x0 = new_start(fit["x0"], model)
    with own_threads(model.design):
        problem = Problem(model).look(settings.threads)
        (leg,) = grid.legs([candidate], problem, settings, started)
        with Progress(settings.progress, "path", "lam", leg.lams.size) as bar:
            path, complaint = Descent(problem, settings, x0, leg, started).follow(bar.update)
    warn(complaint)
    return path


@takes(GRID, LOSS, MODEL, RUN, FIT)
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


@takes(GRID, MODEL, RUN, FIT)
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


@takes(GRID, MODEL, RUN, FIT)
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


@takes(GRID, MODEL, RUN, FIT)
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
