"""The curvature that the engine keeps from round to round and from lam to lam.

There are three grades, and `costs` says when the next one pays:

1. a block of the working set's columns, and Newton steps by products with it;
2. their Gram matrix. For least squares it stands for f altogether. For other losses it is weighted
   by the curvature at some earlier point, and renewed when the steps slow down;
3. a Cholesky factor of that matrix on the face.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._design.dense import DenseColumns
from .._methods.cholesky import Cholesky, cholesky
from .._methods.newton import Newton, newton
from .._run.settings import Settings
from ..losses._linear import Layout, LinearModel, linear_model
from ..losses._quadratic import quadratic_form
from . import costs
from .certificate import Anchor
from .gram_matrix import GramMatrix
from .shared import share
from .tasks import TaskFactor, kronecker, task_factor
from .working_set import WorkingSet


class Outlook(NamedTuple):
    """The work that is left."""

    lams: int
    digits: float  # that the first of them has yet to gain
    settled: bool  # whether few units are yet to enter
    ridge: bool


class Terms(NamedTuple):
    """What a round's steps need."""

    f: Any
    direction: Newton
    step_time: float  # of a Newton step, or with a stale matrix of an iteration
    price: float  # how many of those a better curvature costs


class Curvature:
    """Follows a working set.

    Attributes
    ----------
    quadratic
        Whether f is treated as the quadratic that it is.
    stale
        The row loss at the point whose curvature weights the Gram matrix.
    anchor
        The null model, for as long as the Gram matrix of all columns certifies the points.
    """

    factor: Cholesky | TaskFactor | None = None
    anchor: Anchor | None = None
    stale: Any = None

    def __init__(
        self, variables: WorkingSet, settings: Settings, counts: Array, is_path: bool, whole: bool
    ) -> None:
        self.variables, self.settings, self.counts, self.is_path = (
            variables,
            settings,
            counts,
            is_path,
        )
        self.problem, self.model = problem, model = variables.problem, variables.model
        self.quadratic, self._whole, weight = problem.quadratic, whole, model.penalty_weight
        self._copies = settings.working_set and model.design.has_columns
        single = settings.tuned and model.design.entries >= costs.SINGLE_FROM and not whole
        # A least-squares path takes many steps on one matrix, and needs all its digits.
        single = single and not (self.quadratic and is_path and model.design.gathers)
        # Rounding would part collinear unpenalised columns, and a fit would exploit that.
        single = single and 1e-20 < model.mass < 1e20 and (weight is None or bool(weight.all()))
        single = single and not model.box_only
        self._new_gram(np.float32 if single else np.float64)
        self.rows = self.gram.rows if self._copies else None
        self._loss: Any = None
        self._new_round = costs.round_time(model.design.entries)
        self._renumbered: Array | None = None
        self._credit, self._block_step, self._pace = 0.0, 0.0, costs.FIRST_PACE
        if whole:
            gradient = variables.gradient(problem.correlation[variables.variables], problem.theta)
            gradient[: variables.first] = variables.scale[: variables.first] * problem.slope.sum()
            null = np.zeros(variables.size)
            null[: variables.first] = problem.intercept / variables.scale[: variables.first]
            self.anchor = Anchor(null, gradient, problem.null_loss)

    def _new_gram(self, dtype: type) -> None:
        model, n = self.model, self.model.design.shape[1]
        # Tasks have one Gram matrix between them, which the norms of whole rows leave intact.
        rows = model.n_units == n and not model.l1_share and model.bounds is None
        repeat = model.K if self.quadratic and rows else 1
        self.gram = GramMatrix(self.variables, dtype, self.settings.threads, self.counts, repeat)
        self.factor = None

    @property
    def gram_is_f(self) -> bool:
        """Whether the steps take f from the Gram matrix, and not from the columns."""
        return self.quadratic and self.gram.size > 0

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables, none of which is in the factor."""
        self.gram.keep(kept)
        self._renumbered = np.zeros(kept[-1] + 1 if kept.size else 0, np.int64)
        self._renumbered[kept] = np.arange(kept.size)

    def sharpen(self) -> bool:
        """Give up single precision, and say whether it was in use."""
        if self.gram.dtype is np.float64:
            return False
        self._new_gram(np.float64)
        return True

    def distrust_gram(self) -> bool:
        """Take f from the columns, since a Gram matrix squares their condition number."""
        if not self.gram_is_f:
            return False
        self.quadratic = self._whole = False
        self._new_gram(self.gram.dtype)
        return True

    def bill(self, steps: float, digits: float) -> None:
        """Hear how many Newton steps a round took, and how many digits ‖R‖ fell by."""
        if self.is_path or self.model.box_only:
            self._credit += costs.OUTLOOK * steps * self._block_step
        elif self.factor is None:
            self._pace = max(steps / max(digits, 0.5), self._pace / 2)

    def smooth(self) -> tuple[LinearModel, float]:
        """Return f as a function of the columns, and the time of a Newton step on it."""
        variables, model, design = self.variables, self.model, self.model.design
        offset, each, k = model.offset, 1 / model.n_variables, variables.size
        if offset is not None:
            offset = (offset if self.rows is None else offset[:, self.rows]).flatten()
        A: Any
        if self._copies:
            block, place = self.gram.gathered(), self.gram.place
            A, time = share(block), block.product_time * k / max(block.slots.size, 1)
            layout = Layout(block.slots[place], np.ones(k), -block.shift[place], variables.output)
        else:
            A, layout, time = design.operator(), variables.layout(), design.entries * model.K
            each = each if design.selective else 1 / max(k - variables.first, 1)
        f = linear_model(A, self._row_loss(), layout, self.counts, each, model.K, offset)
        return f._replace(quadratic=self.quadratic), 2 * time + costs.vector_work(k)

    def _row_loss(self) -> Any:
        self._loss = self._loss or self.model.new_loss(self.rows)
        return self._loss

    def update(self, outlook: Outlook) -> Terms:
        """Catch up with the working set, in the grade that pays."""
        variables, gram, design = self.variables, self.gram, self.model.design
        m, k = design.shape[0], variables.size // gram.repeat
        steps = self._steps_to_come(outlook)
        if self._whole:
            if not gram.size:
                gram.take_whole()
            return self._on_gram(steps)
        possible = self._copies and self.settings.tuned and 0 < k <= costs.MOST_GRAM
        banded = possible and self.quadratic and design.has_bands and m >= costs.BANDS_FROM
        banded = banded and self.model.K == 1 and not self.is_path and gram.block is None
        price, renewal = self._prices(steps, outlook.ridge, banded)
        price = price if possible and checks.fits(40.0 * k * k) else math.inf
        # A matrix that will serve again is worth a little more than it is sure to save.
        spare = costs.REFRESH if self.is_path or self.quadratic else -costs.REFRESH
        lacking = price - steps * self._block_step - self._credit - spare
        # A path that gave its matrix up would soon have to buy all of it again.
        if lacking > 0 and not (self.is_path and gram.size and price < math.inf):
            gram.size, self.factor, self._renumbered = 0, None, None
            f, time = self.smooth()
            direction = newton(variables.energy, 5 * time, not self.settings.working_set)
            rent = lacking / costs.OUTLOOK if self.is_path else price
            return Terms(f, direction, time, (rent + self._new_round) / self._block_step)
        self._credit = max(self._credit - price, 0.0)
        if not self.quadratic:
            return self._on_stale_gram(renewal)
        if banded:
            gram.extend_by_bands(variables.slope)
        else:
            gram.extend(self._row_loss(), variables.slope)
        return self._on_gram(steps)

    def _steps_to_come(self, outlook: Outlook) -> float:
        """Return how many matrix-free steps this working set is likely to see."""
        if self.model.box_only:
            return costs.BOX_STEPS
        if self.is_path:
            return costs.SURE_STEPS + costs.STEPS_PER_LAM * (outlook.lams - 1)
        # Beside very many rows no variable leaves, so a Gram matrix serves to the end.
        lasts = outlook.settled or 4 * self.variables.size < self.model.design.shape[0]
        return self._pace * (outlook.digits if lasts else 1.0)

    def _face(self) -> int:
        """Return how many variables the steps are likely to move."""
        u = self.variables.u
        # The null model's intercept says nothing of the others.
        return int(np.count_nonzero(u)) if u[self.variables.n_free :].any() else u.size

    def _prices(self, steps: float, ridge: bool, banded: bool) -> tuple[float, float]:
        """Return the cost of going on with a Gram matrix, and that of renewing a stale one."""
        gram, m, k = self.gram, self.model.design.shape[0], self.variables.size
        itemsize = np.dtype(gram.dtype).itemsize
        dense, nnz, product = float(k), 0.0, costs.DENSE[itemsize] * m * k
        if self._copies and not banded and (block := gram.gathered()).slots.size:
            each = k / block.slots.size
            dense, nnz, product = each * block.n_dense, each * block.nnz, each * block.product_time
        if not k:
            self._block_step = costs.vector_work(0)
            return math.inf, math.inf
        face = k if self.is_path else self._face()
        self._block_step = costs.block_step(product * face / k, k)
        if gram.repeat > 1:
            n = k // gram.repeat
            price = costs.gram(
                m, dense / gram.repeat, nnz / gram.repeat, n - gram.size, n, itemsize
            )
            each = costs.task_solve(self._face() // gram.repeat, n, gram.repeat)
            pays = each < max(steps, costs.TASK_STEPS) * self._block_step
            return price + each if pays else math.inf, math.inf
        price = costs.gram(m, dense, nnz, k - gram.size, k, itemsize)
        renewal = costs.gram(m, dense, nnz, k, k, itemsize) + costs.factor(face) + costs.REFRESH
        limit = costs.STALE_LIMIT if ridge or self.model.groups else costs.EXACT_LIMIT
        if costs.gram_step(k) > limit * self._block_step + costs.REFRESH:
            return math.inf, math.inf
        if not self.quadratic:  # it will need renewing
            return price + (0.0 if gram.size else renewal), renewal
        if self.is_path or self.model.box_only or self.factor is not None:
            return price, renewal
        return price + min(steps * costs.gram_step(k), costs.first_factor(face, k)), renewal

    def _on_gram(self, steps: float) -> Terms:
        variables, k = self.variables, self.variables.size
        anchor = self.anchor or Anchor(variables.u.copy(), variables.grad.copy(), variables.level)
        f = quadratic_form(self._operator(), *anchor, self.counts, self._share())
        if (K := self.gram.repeat) > 1:
            time = costs.task_solve(self._face() // K, k // K, K) / 4
            return Terms(f, self._direction(True), time, math.inf)
        time, price = costs.gram_step(k), costs.first_factor(self._face(), k)
        kept = self.is_path or self.model.box_only or self.factor is not None
        if kept or price <= steps * time + self._new_round:
            return Terms(f, self._direction(True), 3 * time, math.inf)  # with its solves
        return Terms(f, self._direction(False), time, (price + self._new_round) / time)

    def _on_stale_gram(self, renewal: float) -> Terms:
        f = self.smooth()[0]
        if not self.gram.size:
            z = self.variables.predictor(self.settings.threads).reshape(self.model.K, -1)
            self.stale = self.stale or self.model.new_loss(self.rows)
            self._weigh((z if self.rows is None else z[:, self.rows]).flatten())
        self.gram.extend(self.stale)
        time = self._block_step + costs.ROW * f.z.size + 4 * costs.gram_step(self.gram.size)
        return Terms(f, self._direction(True), time, renewal / time)

    def _weigh(self, z: Array) -> None:
        """Take the Gram matrix's weights at z."""
        level, stale, weight = self.stale.evaluate(z), self.stale, self.model.sample_weight
        if self.model.box_only and level > 0:
            # Where Huber's loss is flat on most rows, and no penalty holds x back, the model's
            # minimiser is far off. The floor is a share of the curvature of a secant.
            weight = weight if self.rows is None else weight[self.rows]
            secant = np.square(stale.slope) @ (1 / np.where(weight > 0, weight, 1.0)) / level
            np.maximum(stale.curvature, costs.LEAST_BEND * secant * weight, out=stale.curvature)

    def refresh(self, f: LinearModel) -> None:
        """Weight the Gram matrix anew, in place, by the curvature where f was last evaluated."""
        assert isinstance(self.factor, Cholesky)
        self._weigh(f.z)
        self.gram.size = self.factor.size[0] = 0
        self.factor.place[:] = -1
        self.gram.extend(self.stale)

    def _share(self) -> float:
        """Return what a row of the Gram matrix counts for, in products with A."""
        return self.gram.size / (self.model.design.shape[0] * self.model.n_variables)

    def _operator(self) -> Any:
        gram = self.gram
        return (
            kronecker(gram.K, gram.size, gram.repeat) if gram.repeat > 1 else DenseColumns(gram.K)
        )

    def _direction(self, factored: bool) -> Newton:
        k, K, old = self.gram.size, self.gram.repeat, self.factor
        if isinstance(old, TaskFactor) or K > 1:
            self.factor = task_factor(k, K)
        else:
            self.factor = cholesky(k, old, self._renumbered) if factored else None
        self._renumbered, entries = None, k * k * (k / 50 + 1 if K > 1 else 1)
        energy = self.variables.energy
        return newton(energy, entries, False, self._operator(), self.factor, self._share())
