"""The lasso for many targets on one design."""

from __future__ import annotations

import copy
import dataclasses
import itertools
import threading
import time
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from .._base import checks, frames, order
from .._base.jit import Array
from .._base.pool import Threads
from .._design import as_design
from .._design.convert import as_matrix, require_copies
from .._design.design import CHUNK
from .._design.sparse import check_structure
from .._facade.inputs import new_model, new_start, own_threads
from .._facade.keywords import MODEL, RUN, START, Keywords, sort, takes, warn
from .._regression.collinear import free_condition
from .._regression.costs import LEAST_ROOM
from .._regression.engine import Engine
from .._regression.ledger import Solution
from .._regression.model import Model, Start
from .._regression.origin import recentred
from .._regression.problem import Columns, Problem
from .._run.progress import Progress
from .._run.settings import Settings
from .._selection.path import Path, summary
from ..losses._least_squares import SquaredFamily

# A matrix product gains little from more rows than this.
MAX_BLOCK = 64
# A target's part of such a product costs about this share of a pass of its own.
SHARED_COST = 0.1
# What a block of targets may hold, unless A is so large that a twentieth of it is more.
BLOCK_BYTES = 2**28


class _Targets:
    """The columns of B, checked now and converted a few at a time."""

    def __init__(self, B: Any, m: int) -> None:
        labels = frames.column_labels(B)
        if checks.is_sparse(B := as_matrix("B", B)):
            check_structure("B", B)
            require_copies("B", B, B.format != "csc")
        if B.ndim != 2 or B.shape[0] != m or not B.shape[1]:
            raise ValueError(
                f"B must have one row per row of A and one column per target, so shape ({m}, k); "
                f"got shape {B.shape}"
            )
        self._B, self.size = B.tocsc() if checks.is_sparse(B) else B, B.shape[1]
        step = max(CHUNK // (8 * m), 1)
        for first in range(0, self.size, step):
            rows = self.rows(slice(first, first + step))
            largest = np.abs(rows).max(axis=1)
            bad = ~(largest <= 1e140) | ((largest > 0) & (largest < 1e-140))
            if bad.any():
                j = int(np.argmax(bad))
                i = int(np.argmax(np.abs(rows[j])))  # a NaN counts as the largest
                far = "is too far from 1 to square; rescale it"
                rule = far if np.isfinite(rows[j, i]) else checks.FINITE
                named = checks.in_column(labels, first + j)
                raise ValueError(f"B[{i}, {first + j}] is {rows[j, i]}{named}, but B {rule}")

    def rows(self, part: slice) -> Array:
        """Return some targets as the rows of a new float64 array."""
        B = self._B[:, part]
        B = checks.real_array("B", B.toarray()) if checks.is_sparse(B) else B
        return np.array(B.T, np.float64, order="C")


def _starts(x0: Any, k: int, model: Model) -> Callable[[int], Start | None]:
    """Check a warm start for all the targets, or one for each, and return a way to get them."""
    if checks.is_sparse(x0):
        check_structure("x0", x0)
        x0 = x0.tocsr()
    elif isinstance(x0, np.ndarray | list | tuple) or hasattr(x0, "__array__"):
        x0 = checks.real_array("x0", x0)
    shape = x0.x.shape if isinstance(x0, Path) else getattr(x0, "shape", ())
    if len(shape) != 2:
        start = new_start(x0, model)
        return lambda i: start
    if shape != (k, n := model.design.shape[1]):
        raise ValueError(f"x0 must have one row per target, so shape ({k}, {n}); got shape {shape}")

    def start_of(i: int) -> Start | None:
        try:
            return new_start(x0[[i]].toarray()[0] if checks.is_sparse(x0) else x0[i], model)
        except ValueError as error:
            raise ValueError(f"in the start of target {i}, {error}") from None

    for i in range(k):
        start_of(i)
    return start_of


def _footprint(model: Model, k: int) -> int:
    """Estimate the bytes that a target holds when its working set has k columns."""
    m, n = model.design.shape
    return 8 * (12 * n + 8 * m + 2 * k * m + 4 * k * k)


class _Lockstep:
    """Advances a block of targets together, so that their passes over A are one matrix product."""

    def __init__(
        self,
        model: Model,
        targets: _Targets,
        lams: Array,
        start_of: Callable[[int], Start | None],
        settings: Settings,
        started: float,
    ) -> None:
        self.model, self.targets, self.lams, self.start_of = model, targets, lams, start_of
        self.settings, self.started = copy.copy(settings), started
        survey = model.design.survey(model.family.b, settings.threads)
        self.columns = Columns(model, survey, free_condition(model))
        self.solutions: dict[int, Solution] = {}
        self.complaints: list[str | None] = [None] * targets.size
        self._interrupted = threading.Event()

        design = model.design
        budget = min(design.entries * 8 / 20, checks.memory_limit() / (8 * settings.threads))
        self.budget, size = max(budget, BLOCK_BYTES), 1
        # A sparse pass skips most columns, which a shared one could not.
        if design.gathers and settings.working_set:
            fitting = self.budget // _footprint(model, min(design.shape[1], LEAST_ROOM))
            size = int(np.clip(fitting, 1, MAX_BLOCK))
        count = -(-targets.size // size)
        # A user's callback or operator may not be safe to call from two threads.
        alone = settings.callback is not None or not design.has_columns
        self.lanes = 1 if alone else min(settings.threads, count)
        self.settings.threads = settings.threads // self.lanes
        count = min(-(-count // self.lanes) * self.lanes, targets.size)
        edges = [targets.size * i // count for i in range(count + 1)]
        self.blocks = list(itertools.starmap(slice, itertools.pairwise(edges)))

    def _begin(self, block: slice) -> dict[int, Engine]:
        model, active = self.model, {}
        families = [SquaredFamily(b, model.sample_weight) for b in self.targets.rows(block)]
        problems = [Problem(recentred(dataclasses.replace(model, family=f))) for f in families]
        products = model.design.rmatmat(
            np.array([p.theta for p in problems]), self.settings.threads
        )
        for i, (problem, c) in enumerate(zip(problems, products, strict=True), block.start):
            problem.columns, problem.correlation = self.columns, c
            if i > block.start:
                problem.share_spread(problems[0])
            point = np.array([[self.lams[i], model.l2]])
            active[i] = Engine(
                problem, self.settings, point, self.start_of(i), self.started, self.targets.size
            )
        return active

    def _round(self, engines: list[Engine]) -> None:
        """Take a round of each, with one pass for those that could not do with less alone."""
        design, waiting = self.model.design, []
        most = design.shape[1] * max(SHARED_COST, 1 / len(engines))
        for engine in engines:
            engine.ledger.interrupted |= self._interrupted.is_set()
            needs = engine.advance()
            if (
                needs is not None
                and len(engines) > 1
                and (needs.wanted is None or needs.wanted.size > most + engine.variables.size)
            ):
                waiting.append((engine, needs.thetas))
            else:
                self._certify(engine, None)
        if waiting:
            products = design.rmatmat(
                np.concatenate([theta for _, theta in waiting]), self.settings.threads
            )
            for (engine, _), c in zip(waiting, products, strict=True):
                self._certify(engine, c[None])

    def _certify(self, engine: Engine, products: Array | None) -> None:
        engine.ledger.interrupted |= self._interrupted.is_set()
        engine.certify(products)
        if engine.ledger.interrupted:
            self._interrupted.set()

    def solve(self, block: slice, bar: Progress | None = None) -> None:
        """Solve a block of targets."""
        active = self._begin(block)
        while active:
            # With no room to wait for the others, the first targets go on to their end.
            sizes = [
                _footprint(self.model, 2 * e.variables.variables.size) for e in active.values()
            ]
            count = max(int(np.searchsorted(np.cumsum(sizes), self.budget)), 1)
            self._round(list(active.values())[:count])
            for i in [i for i, engine in active.items() if not engine.ledger.pending]:
                engine = active.pop(i)
                self.solutions[i], self.complaints[i] = (
                    engine.ledger.solutions[0],
                    engine.ledger.judges[0].complaint(),
                )
            if bar is not None:
                bar.update(len(self.solutions))

    def solve_all(self, bar: Progress) -> None:
        """Solve every block. With several lanes, one's product overlaps another's Python."""
        if self.lanes == 1:
            for block in self.blocks:
                self.solve(block, bar)
            return
        with Threads(self.solve, {}, self.lanes) as pool:
            for block in self.blocks:
                pool.submit(None, {"block": block})
            while pool.busy():
                bar.update(len(self.solutions))
                if (ended := pool.collect()) and ended[1].raised:
                    raise ended[1].value
        bar.update(len(self.solutions))


@takes(MODEL, RUN, START)
def solve_lasso_batch(A: Any, B: Any, lam: Any, **keywords: Unpack[Keywords]) -> Path:
    """Solve the lasso for each column of B, sharing the work on A.

    `max_iter` limits each target. `max_time`, and a callback's True, hold for the whole batch:
    the targets that remain come back with a true gap and that status. `x0` may also be one start
    for each target: an earlier batch, or an array with a row for each.

    Parameters
    ----------
    A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
    B : array, sparse matrix or data frame, shape (m, k)
    lam : float, or array of shape (k,)
    {keywords}

    Returns
    -------
    Path
        ``path[i]`` is the `Result` for ``B[:, i]``, and ``path.x`` has one row per target.
    """
    started = time.perf_counter()
    model_keywords, run_keywords, start = sort(keywords, MODEL, RUN, START)
    settings, design = Settings(**run_keywords), as_design(A)
    m, n = design.shape
    model = new_model(design, np.zeros(m), "squared", None, 1, (A, "B", B), **model_keywords)
    targets = _Targets(B, m)
    order.check_columns("B", B, lam=lam)
    lam = checks.number("lam", lam) if np.isscalar(lam) else lam
    lams = checks.weights("lam", lam, targets.size, "column of B")
    start_of = _starts(start["x0"], targets.size, model)
    with own_threads(design), Progress(settings.progress, "batch", "target", targets.size) as bar:
        batch = _Lockstep(model, targets, lams, start_of, settings, started)
        batch.solve_all(bar)
    each = range(targets.size)
    warn(summary(batch.complaints, [f"target {i}" for i in each], "targets"))
    return Path(lams, [batch.solutions[i] for i in each], n, model.fitted)
