"""Which units are in the working set, and how many lams a round takes on."""

from __future__ import annotations

import math

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._methods.cholesky import Cholesky
from .._run.settings import Settings
from . import costs
from .certificate import Certified
from .curvature import Curvature
from .model import Start
from .problem import Problem
from .screen import Products, Screen
from .working_set import WorkingSet

# Thresholds on a unit's dual norm over lam, which above 1 violates optimality.
NEAR = 0.8  # it may enter along with the violators
KEEP = 0.85  # it stays, though it is idle
SOON = 0.95  # if that is only predicted, it counts as a violator
GROSS = 5  # it is likely to be in the solution


def first_working_set(
    problem: Problem, settings: Settings, lams: Array, start: Start | None, uses: int
) -> tuple[WorkingSet, bool]:
    """Return a working set at the start, and whether to use the Gram matrix of all columns.

    It is left empty if that takes a choice.
    """
    model, design = problem.model, problem.model.design
    (m, n), penalised = design.shape, not model.unpenalised().size
    whole = settings.tuned and problem.quadratic and model.K == 1 and design.has_bands and penalised
    whole = whole and lams[-1].any() and costs.whole_gram_pays(m, n, len(lams) * uses)
    whole = whole and problem.resembles_whole()
    variables = WorkingSet(problem, settings.rescale, whole)
    if not settings.working_set:
        size = 400.0 * model.n_variables
        checks.require_memory(f"a loop on all {n} columns", size, "use method='auto'")
    few = penalised and design.gathers and costs.is_tiny(m, model.n_variables, len(lams))
    if whole or few or not settings.working_set:
        variables.add(model.included())
    if start is not None:
        _warm(variables, start, lams[0], settings)
    return variables, bool(whole)


def _warm(variables: WorkingSet, start: Start, penalty: Array, settings: Settings) -> None:
    problem, model = variables.problem, variables.model
    start = model.from_origin(start)
    x = start.x if model.bounds is None else start.x.clip(*model.bounds)
    if not variables.version:
        used, groups = x != 0, model.groups
        if groups is not None:
            used = np.logical_or.reduceat(used[groups.order], groups.starts[:-1])
        units = np.flatnonzero(used)
        variables.add(units[model.weights(units) < np.inf])
    null, loss = variables.u.copy(), model.new_loss()
    intercept = problem.intercept if start.intercept is None else start.intercept
    variables.move_to(x[variables.variables], intercept)
    with np.errstate(all="ignore"):
        level = loss.evaluate(variables.predictor(settings.threads))
        objective = level + variables.weighed(*penalty).value(variables.u)
    if objective <= problem.null_loss or settings.method != "auto":
        variables.level, variables.slope = level, loss.slope
    else:  # a start that is worse than none can take far longer
        variables.u[:] = null


class Growth:
    """Lets units enter and leave, by what the last round's certificate showed."""

    violation = 1.0  # the null model's greatest dual norm over lam, if that is known and above 1

    def __init__(self, curvature: Curvature, screen: Screen) -> None:
        self.curvature, self.screen = curvature, screen
        self.variables, self.model = curvature.variables, curvature.model
        self._last: Certified | None = None
        self._n_passed, self._may_drop, self._length = 0, True, 8

    def _is_whole(self) -> bool:
        return self.variables.version > 0 and self.variables.units.size == self.model.n_included

    def length(self) -> int:
        """Return how many lams the next round should take."""
        model, (m, n) = self.model, self.model.design.shape
        size = 1 if self.curvature.anchor else max(m, n // 8) * model.K
        most = max(costs.ROUND_ENTRIES // size, 4)
        if self._is_whole():
            return most
        return 1 if self._last is None and model.unpenalised().size else min(most, self._length)

    def learn(self, certified: Certified, n_passed: int, stuck: bool, work: float) -> None:
        """Hear of a round: the place of its first point that did not pass, and its steps' time."""
        self._last, self._n_passed, self._may_drop = certified, n_passed, not stuck
        count, entries = len(certified.assessments), self.model.design.entries
        length = 2 * self._length if n_passed == count else max(n_passed + 1, self._length // 2, 2)
        self._length = min(length, costs.round_length(work / count, entries))

    def choose(self, lams: Array, stopped: bool) -> float | None:
        """Make the working set for some rows (lam, l2).

        Return the fall in ‖R‖ after which to look for violators again: 0 if there is no hurry, and
        None if the unpenalised variables are to be fitted alone, and fully. That leaves the others
        exactly zero at `lambda_max`.
        """
        variables, model, last, horizon = self.variables, self.model, self._last, lams.item(-1, 0)
        if self._is_whole():
            return 0.0
        if not (model.box_only or (horizon and model.penalises(*lams[0]))):
            variables.add(variables.others())
            return 0.0
        if last is None and not variables.version and not model.unpenalised().size:
            products, seen = (
                Products(variables.problem.correlation[None], None),
                np.array([horizon]),
            )
        elif last is None or last.products is None or stopped:
            cold = not variables.version
            variables.add(np.arange(0))
            return None if cold else 0.0
        else:
            products, seen = _outlook(
                last.products, last.measured.points.lams[:, 0], self._n_passed, horizon
            )
        ahead = len(lams) > 1 or horizon < variables.lams[0]
        units, ratios = self.screen.ratios(products, model.thresholds(seen))
        if last is None:
            self.violation = float(ratios.max(initial=1.0))
        if len(seen) > 1:  # what violates at the nearest point must enter first
            nearest = self.screen.ratios(products._replace(C=products.C[:1]), seen[:1])[1]
            ratios[nearest > 1] *= 1e3
        crowding = self._regroup(units, ratios, SOON if ahead else 1.0)
        # While many units are yet to enter, an accurate solve would be wasted.
        loosest = 0.1 if model.design.entries >= costs.SINGLE_FROM else 0.015
        return 0.0 if self._is_whole() else min(0.3 * crowding, loosest)

    def _regroup(self, units: Array | None, ratios: Array, threshold: float) -> float:
        """Swap idle units for the worst violators; return the violators over the support.

        `ratios` are the dual norms over lam of some units, or of all.
        """
        variables, model = self.variables, self.model
        members = variables.units if units is None else units.searchsorted(variables.units)
        inside, ratios[members] = ratios[members], 0.0
        near = np.flatnonzero(ratios > NEAR)
        ratios, near = ratios[near], near if units is None else units[near]
        violators = int(np.count_nonzero(ratios > threshold))
        if variables.version and not violators:
            return 0.0
        support = self._prune(inside) if variables.version else 0
        if near.size > 16:
            m, width = model.design.shape[0] * model.K, model.n_variables / model.n_units
            room = costs.room(m, model.n_variables, np.count_nonzero(ratios > GROSS) * width)
            if model.box_only:  # every violator is gross, so the set doubles instead
                room = max(costs.LEAST_ROOM, variables.units.size)
            room = int(min(max(room / math.sqrt(width), support, 2), 2 * violators + 16))
            if model.n_units - variables.units.size <= 1.25 * room:
                near = variables.others()
            elif near.size > 1.25 * room:
                near = np.sort(near[self._gains(near, ratios).argpartition(-room)[-room:]])
        variables.add(near)
        return violators / max(support, 1)

    def _prune(self, ratios: Array) -> int:
        """Drop the idle units, if they are many. Return how many are in use."""
        variables, curvature, model = self.variables, self.curvature, self.model
        marks = (variables.u != 0) | (variables.earlier != 0)
        marks[: variables.n_free] = True
        if isinstance(curvature.factor, Cholesky):
            marks |= curvature.factor.place >= 0
        used = variables.marked(marks)
        wanted, is_tall = used | (ratios > KEEP), 4 * marks.size < model.design.shape[0]
        if model.box_only and marks.size < 4 * model.design.shape[0]:
            wanted[:] = True  # with no lam to tell the idle ones apart, they would soon be back
        # Beside very many rows, idle variables cost less than gathering them again would.
        may_drop = self._may_drop and not (is_tall and curvature.gram.size)
        if may_drop and np.count_nonzero(wanted) + 8 < 0.8 * wanted.size:
            curvature.keep(variables.keep(wanted))
        return int(np.count_nonzero(used))

    def _gains(self, units: Array, ratios: Array) -> Array:
        """Rank units by how far each would move the fit if it entered alone."""
        model, problem = self.model, self.variables.problem
        variables, starts = model.variables(units)
        energy = problem.columns.rough_energy(variables // model.K)
        energy = energy if problem.spread is None else energy / problem.spread[variables] ** 2
        energy = energy if starts is None else np.add.reduceat(energy, starts[:-1])
        return np.asarray((ratios - 1) * model.weights(units) / (np.sqrt(energy) + 1e-150))


def _outlook(
    products: Products, lams: Array, n_passed: int, horizon: float
) -> tuple[Products, Array]:
    """Return the products at the points still to pass, and at the horizon, with those lams.

    Past the last point they are predicted: a lasso's are linear in lam while its face holds.
    """
    C, first, earlier = products.C, min(n_passed, lams.size - 1), max(lams.size - 4, 0)
    rows, seen = C[first:], lams[first:].copy()
    if horizon < lams[-1]:
        span = lams[earlier] - lams[-1]
        lead = min((lams[-1] - horizon) / span, 8.0) if span else 0.0
        rows, seen = (
            np.vstack([rows, C[-1] + lead * (C[-1] - C[earlier])]),
            np.append(seen, horizon),
        )
    return Products(rows, products.variables), seen
