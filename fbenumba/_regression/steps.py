"""How a round's steps are taken: by the default sweep, or by one of the paper's named methods."""

from __future__ import annotations

import abc
import functools
import math
from typing import Any

import numpy as np

from .._base.jit import Array, compilable, source
from .._methods import state as st
from .._methods.newton import CURVATURE, LARGEST, STEPS, newton
from .._methods.select import Loop, first_order_direction, new_loop
from .._methods.state import GAMMA, ITERATION, LANDING, PAUSED, State, new_state
from .._run.first_step import first_gamma
from . import sweep as sw
from .certificate import Points
from .curvature import Curvature, Outlook, Terms
from .shared import helped
from .sweep import COUNTS, L2, LAM, LIMIT, N_ITER, REASON, Plan, Rows


class Steps(abc.ABC):
    """Works through a table of points, whose columns `sweep` names.

    Attributes
    ----------
    step_time, work
        The time of a step, and of the last round's steps.
    position
        The row of the table in hand.
    cut_short
        Whether the round ended early, because a better grade of curvature had come to pay.
    """

    state: State
    step_time = work = 1.0
    position, cut_short = 0, False

    def __init__(self, curvature: Curvature) -> None:
        self.curvature, self.variables = curvature, curvature.variables
        self.settings = curvature.settings

    @abc.abstractmethod
    def start(self, table: Array, outlook: Outlook, resume: bool) -> None:
        """Start from the working set's point, which with `resume` is where the last round ended."""

    @abc.abstractmethod
    def run(self, iterations: int) -> bool:
        """Take so many iterations at most, and say whether the table is done."""

    @abc.abstractmethod
    def points(self) -> Points:
        """Return the solutions, which may be fewer than the table asked for."""

    def _new_state(self, gamma: float) -> None:
        settings = self.settings
        rule = settings.beta, settings.options.sigma, settings.adaptive
        self.state = new_state(self.variables.u, gamma, self.curvature.counts, *rule)


class Sweep(Steps):
    """``method="auto"``: Newton directions, on whatever curvature pays."""

    _gamma: float | None = None
    _version, _debt = 0, 0.0

    def start(self, table: Array, outlook: Outlook, resume: bool) -> None:
        variables = self.variables
        if not resume or self._version != variables.version or self.cut_short:
            self._build(self.curvature.update(outlook))
        self._version, self._at[sw.POINT], self.cut_short = variables.version, 0, False
        U, gradients = np.empty((2, len(table), variables.size))
        thetas = np.empty((len(table), 0 if self._rows is None else self._rows.z.size))
        self._plan = Plan(table, U, gradients, thetas, self._trend, self._at)

    def _build(self, terms: Terms) -> None:
        curvature, variables, self._terms = self.curvature, self.variables, terms
        self._new_state(self._first_gamma(terms))
        self.step_time, self._g, self._rows = terms.step_time, variables.base.blank(), None
        if hasattr(terms.f, "loss"):
            # A single solve is certified by its own gradient, so that anyone can check it.
            newtonian = curvature.is_path and curvature.factor is not None
            vectors = np.empty((4, terms.f.z.size * newtonian))
            model, stale = curvature.model, curvature.stale if newtonian else terms.f.loss
            diagonal = model.K == 1 and model.family.rowwise and not terms.f.loss.quadratic
            self._rows = Rows._make([stale, *vectors, diagonal])
        self._trend = sw.new_trend(variables.earlier)
        at = [0, 0, *variables.lams, 0, 0, self._debt, terms.price, variables.n_free]
        self._at, self._sweep = np.array(at, np.float64), sw.sweep
        if hasattr(terms.f, "A") and not compilable(terms.f.A):
            # Compiled code lets a trial overflow in silence, and tests the result.
            self._sweep = np.errstate(all="ignore")(source(sw.sweep))

    def _first_gamma(self, terms: Terms) -> float:
        settings, curvature, problem = self.settings, self.curvature, self.curvature.problem
        terms.direction.scalars[CURVATURE] = problem.bend
        if curvature.factor is not None:
            # These directions need no forward-backward step, so γ has only to be safe.
            return 0.5 / (curvature.gram.matrix.trace() + 1e-6 * problem.bend)
        if self._gamma is not None:  # a loss that is not quadratic flattens as the fit improves
            return self._gamma * (2 if settings.tuned and not problem.quadratic else 1)
        if settings.tuned:
            return 0.5 / problem.bend
        return settings.gamma or first_gamma(terms.f, self.variables.u, settings.beta)

    def run(self, iterations: int) -> bool:
        (f, direction, *_), plan, at = self._terms, self._plan, self._at
        g, base = self._g, self.variables.base
        terms = f, g, base, direction, self.state, plan, self._rows
        reason = helped(getattr(f, "A", None), lambda: self._sweep(*terms, iterations))
        self.position = int(at[sw.POINT])
        if reason == sw.STALE and self.curvature.factor is not None:
            self.curvature.refresh(f)
            at[sw.DEBT], self.state.scalars[LANDING] = 0.0, math.inf
        elif reason == sw.STALE:
            self._plan = plan._replace(table=plan.table[: self.position + 1])
            plan.table[:, LIMIT], self.cut_short = 0, True
        return reason == sw.FINISHED

    def points(self) -> Points:
        table, U, gradients, thetas, *_ = self._plan
        curvature, scalars, count = self.curvature, self._terms.direction.scalars, len(table)
        steps, gamma = table[:, N_ITER].sum(), self.state.scalars.item(GAMMA)
        if curvature.quadratic or curvature.factor is None:
            steps = 2 * steps + scalars[STEPS]
        fall = scalars.item(LARGEST) / (self.state.x.at.item(st.NORM) + 1e-300)
        curvature.bill(steps, math.log10(fall) if fall > 1 else 0.0)
        self.work, self._debt, scalars[STEPS] = (steps + 1) * self.step_time, self._at[sw.DEBT], 0
        self._gamma = gamma if curvature.factor is None else self._gamma
        points = Points(table[:, : L2 + 1].copy(), U[:count], gamma, gradients[:count])
        if not thetas.size:
            return points
        if curvature.rows is not None:
            K, m = curvature.model.K, curvature.model.design.shape[0]
            some, thetas = thetas.reshape(len(U) * K, -1), np.zeros((len(U), K * m))
            for source_row, row in zip(some, thetas.reshape(-1, m), strict=True):
                row[curvature.rows] = source_row
        return points._replace(thetas=thetas[:count], has_theta=table[:, sw.HAS_THETA].copy())


class Named(Steps):
    """One of the paper's methods, exactly. It takes one lam a round."""

    _loop: Loop | None = None
    _built_for: tuple[int, float, float] | None = None

    def start(self, table: Array, outlook: Outlook, resume: bool) -> None:
        variables, settings, (point,) = self.variables, self.settings, table
        self._table, key = table, (variables.version, point[LAM], point[L2])
        if self._built_for != key:
            self._built_for, (f, self.step_time) = key, self.curvature.smooth()
            self._A = f.A
            direction: Any
            if settings.method == "newton":
                direction = newton(variables.energy, 5 * self.step_time, not settings.working_set)
                self.step_time *= 20
            else:
                memory = settings.options.memory
                direction = first_order_direction(settings.method, variables.size, memory)
            if self._loop is None:
                self._new_state(settings.gamma or first_gamma(f, variables.u, settings.beta))
            else:
                self._new_state(self.state.scalars[GAMMA])
            g = variables.weighed(*key[1:])
            self._loop = new_loop(settings.method, f, g, direction, self.state, self.step_time)
        self.state.scalars[st.REDUCTION] = point[sw.REDUCTION]

    def run(self, iterations: int) -> bool:
        assert self._loop is not None
        point, s, counts = self._table[0], self.state.scalars, self.state.counts
        first, allowed = s[ITERATION], min(iterations, point[LIMIT] - point[N_ITER])
        if allowed > 0 and point[REASON] == PAUSED:
            point[REASON] = helped(self._A, functools.partial(self._loop.run, int(first + allowed)))
            point[N_ITER] += s[ITERATION] - first
            return False
        point[COUNTS:], counts[:] = counts, 0.0
        return True

    def points(self) -> Points:
        lams, state = self._table[:, : L2 + 1].copy(), self.state
        return Points(lams, state.solution[None].copy(), state.scalars.item(GAMMA))
