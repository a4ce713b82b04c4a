"""What the core is given: a problem but for lam, what is asked of it, and a way back to Python."""

from __future__ import annotations

import math

from .._base.arena import Arena
from .._base.jit import EPS, Floats, Ints, Matrix
from .._base.linking import apart, entry
from .._base.structs import Interface, Struct, abstract
from .._base.vectors import copy, fill, total
from .._design.storage import Storage
from .._methods.direction import Direction
from .._methods.state import Rule, State
from .._run.verdict import RUNNING
from ..losses._interfaces import Loss
from ..penalties._interfaces import Regulariser
from . import rounding
from .costs import Thresholds

LEAST_BEND = 1e-6  # of the null model, which may be all but certain of every row
# The named methods, by their loops.
AUTO, DESCEND, NEWTON, CLASSICAL, ACCELERATE = range(5)


class WholeGram(Struct):
    """The Gram matrix of any intercept and all columns, which folds and targets share.

    Column j enters it as ``scale[j] * (A[:, j] - mean[j])``, and the intercept comes first in each
    array. Those and `energy`, the sums of squares about the means, are the whole data's.
    """

    matrix: Matrix
    mean: Floats
    scale: Floats
    energy: Floats
    mass: float
    heavier: float  # the root of the most by which a fold has multiplied a row's weight


class Reweighting(Struct):
    """What makes a fit relaxed or concave.

    A concave penalty's slope falls from lam to 0 as a unit's size, over lam/mass, goes from `knee`
    to `end`. MCP has its knee at 0, and SCAD at 1.
    """

    relax: float
    whole_groups: bool  # whether a support is made of groups, and not of their entries
    knee: float
    end: float  # or 0 for the lasso

    def is_concave(self) -> bool:
        return self.end > 0.0


class Problem(Struct):
    """Variable jK + k multiplies column j of A in output k. z is K vectors, one after another."""

    A: Storage
    penalty: Regulariser
    reweighting: Reweighting | None
    loss: Loss  # the certificate's
    limits: Thresholds
    K: int
    weight: Floats
    weighted: bool
    mass: float
    rows: Ints  # those of positive weight; empty for all
    offset: Floats  # or empty
    fit_intercept: bool
    coupled_rows: bool  # whether the loss is not a sum over the rows
    shift_invariant: bool  # whether it ignores a constant added to a row of x
    box_only: bool  # whether lam is 0, and the bounds alone are to give a gap
    tasks: bool  # whether the units are the rows of x, and the outputs share one Hessian
    excluded: int  # units of infinite weight
    unpenalised: int  # and of weight 0
    free_apart: bool  # whether those are known to be far from collinear

    # From the first pass over A, by column: unweighted sums of squares, entries and magnitudes.
    energy: Floats
    total: Floats  # or empty
    magnitude: Floats  # or empty
    whole: WholeGram | None

    # The null model, which has x = 0 and the best intercept.
    intercept: Floats
    z: Floats
    theta: Floats
    correlation: Floats  # θ's products with the columns, one output after another
    null_loss: float
    users_null_loss: float  # if a constant that was taken out has changed it; else 0
    null_slopes: Floats  # the sum of its slope in each output
    bend: float  # its mean curvature, which is the Hessian's size on a unit column
    steepness: float  # the norm of its slope, against which stationarity is measured

    # What `rounding` needs to know.
    offset_reach: float
    shift: float
    magnified: float  # how much larger the terms of the free columns are in the user's basis
    scale_error: float
    condition: float
    quantum: float
    ceiling: float

    def n_variables(self) -> int:
        return self.A.n * self.K

    def penalises(self, lam: float, l2: float) -> bool:
        """Say whether any variable is penalised."""
        return (lam > 0.0 or l2 > 0.0) and self.excluded + self.unpenalised < self.penalty.size

    def has_gap(self, lam: float, l2: float) -> bool:
        """Say whether points are certified by a duality gap, and not by stationarity."""
        return self.box_only or self.penalises(lam, l2)

    def threshold(self, lam: float) -> float:
        """Return the pull at which a unit leaves zero. Under bounds alone, any pull will do."""
        return 1e-100 if self.box_only else lam

    def rough_energy(self, j: int) -> float:
        """Bound a column's sum of squares, about its mean where that matters and is known."""
        energy, m = self.energy[j], self.A.m
        if not (self.total.size and self.fit_intercept):
            return float(energy)
        centred = max(energy - self.total[j] * self.total[j] / m, 0.0)
        return float(centred + 4 * m * EPS * energy)

    @entry
    def find_null(self) -> None:
        """Evaluate the null model at `intercept`."""
        z, loss, m, weight, offset = self.z, self.loss, self.weight.size, self.weight, self.offset
        squares = size = 0.0
        for k in range(self.K):
            fill(z[k * m : (k + 1) * m], self.intercept[k])
            size += self.intercept[k] * self.intercept[k]
        for i in range(offset.size):
            z[i] += offset[i]
        self.null_loss = loss.evaluate(z)
        self.ceiling = rounding.zero_ceiling(
            self.null_loss, math.sqrt(size) + self.shift, self.mass
        )
        self.bend = max(total(loss.curvature) / (self.mass * self.K), LEAST_BEND)
        copy(self.theta, loss.slope)
        for k in range(self.K):
            slope = loss.slope[k * m : (k + 1) * m]
            self.null_slopes[k] = total(slope)
            for i in range(m):
                squares += slope[i] * (slope[i] / weight[i] if weight[i] > 0.0 else 0.0)
        self.steepness = math.sqrt(squares)
        if self.fit_intercept and self.K == 1:
            centre(self.theta, loss.curvature)

    def aim_at(self, intercept: float, shift: float, users_null_loss: float) -> None:
        """Turn to the next target of a batch, which is in the loss already."""
        self.intercept[0], self.shift, self.users_null_loss = intercept, shift, users_null_loss
        self.find_null()

    def take_correlation(self, correlation: Floats) -> None:
        self.correlation = correlation


@apart
def centre(theta: Floats, curvature: Floats) -> None:
    """Correct θ to sum to zero, as an intercept needs; at worst to 0."""
    error, mass = total(theta), total(curvature[: theta.size])
    if not (abs(error) < 1e100 * mass or error == 0.0):
        fill(theta, 0.0)
        return
    for again in range(2):  # the second step removes the rounding of the first
        error = total(theta) if again else error
        step = error / mass if error else 0.0
        for i in range(theta.size):
            theta[i] -= step * curvature[i]


class Request(Struct):
    """The run keywords."""

    tol: float
    max_iter: int
    method: int
    rule: Rule
    gamma: float  # the first γ, or 0
    working_set: bool
    rescale: bool
    tuned: bool  # whether the method is the default, with both of those
    threads: int
    single_rounds: bool  # whether each round takes one lam
    stepwise: bool  # whether Python hears of each iteration
    roundwise: bool  # and of each round
    tick_time: float  # the work between two looks at the limits


class Host(Interface):
    """What the core asks of Python."""

    @abstract
    def tick(self, ended: int, iterations: int) -> int:
        """Hear of progress. Return RUNNING, or the status of the points that must now stop."""

    @abstract
    def new_loss(self, on_rows: bool) -> Loss:
        """Return the loss with a workspace of its own, on all rows or on `Problem.rows`."""

    @abstract
    def new_direction(self, k: int) -> Direction:
        """Return a named method's direction, for k variables."""

    @abstract
    def iterated(self, point: int, state: State) -> int:
        """Hear of an iteration, and answer as `tick` does."""

    @abstract
    def judged(self, point: int) -> int:
        """Hear that a round has ended, and answer as `tick` does."""

    @abstract
    def project(self, theta: Floats, u: Floats, side: Floats, slope: Floats, face: bool) -> int:
        """Give θ the products that optimality asks for, on the free variables or on u's face.

        Return how many columns that took. `Problem.loss` was last evaluated at u.
        """

    @abstract
    def least_norm(self, U: Matrix, lam: float, l2: float) -> None:
        """Choose among the equal solutions of a loss that is `shift_invariant`."""


class Clock(Struct):
    """Counts work, and now and then lets Python look at the limits and at Ctrl-C."""

    host: Host
    stop: int  # RUNNING, or the status of the points that must stop
    ended: int
    iterations: int
    _period: float
    _work: float

    def __init__(self, arena: Arena, host: Host, period: float) -> None:
        self.host, self._period, self.stop = host, period, RUNNING

    def spend(self, time: float) -> None:
        self._work += time
        if self._work >= self._period:
            self._work = 0.0
            self.hear(self.host.tick(self.ended, self.iterations))

    def count(self, ended: int, iterations: int) -> None:
        self.ended, self.iterations = self.ended + ended, self.iterations + iterations

    def hear(self, status: int) -> None:
        self.stop = status if self.stop == RUNNING else self.stop

    def stopped(self) -> bool:
        return self.stop != RUNNING
