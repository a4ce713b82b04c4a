"""The curvature that is kept from round to round and from lam to lam, in the grade that pays.

BLOCK   a copy of the working set's columns, and Newton steps by products with it;
SWEEPS  the columns' Gram matrix in sparse form, and sweeps over the coordinates;
GRAM    that matrix in dense form, and Newton steps by products with it;
FACTOR  the same, and its Cholesky factor on the face.

For least squares a Gram matrix stands for f altogether. For other losses it is weighted by the
curvature at some earlier point, and renewed when the steps slow down.
"""

from __future__ import annotations

import math

from ..._base.arena import Arena, filled, fits, floats
from ..._base.counts import MATVEC
from ..._base.jit import Floats, Ints
from ..._base.linking import apart
from ..._base.structs import Struct, known_as
from ..._base.vectors import combine, copy, total
from ..._design.storage import Operator
from ..._methods.cholesky import Cholesky, Factor
from ..._methods.direction import ModelDirection
from ..._methods.newton import Newton
from ...losses._interfaces import Loss, Smooth
from ...losses._linear_model import Layout, LinearModel
from ...losses._quadratic_form import QuadraticForm
from ...penalties._group_l2 import GroupNorm
from ...penalties._interfaces import Separable
from .. import costs
from ..costs import BLOCK, FACTOR, GRAM, SWEEPS
from ..dual_points import Gauge
from ..points import Outlook, Spot
from ..problem import Host, Problem, Request
from ..working_set import WorkingSet
from .block import Block
from .classes import ClassFactor
from .gram_matrix import GramMatrix
from .sparse_gram import SparseGram
from .sweeps import Sweeps
from .tasks import Kronecker, TaskFactor

SINGLE_RANGE = 1e20  # of the total weight, within which the block's entries suit float32
LEAST_BEND = 0.02  # under bounds alone, a row's least weight in a stale matrix, over a secant's
EVEN_SHARE = 0.01  # of the mean diagonal that each entry gets, since the weights will move
ENTRIES_PER_TIME = 5  # that a product reads
TRACE_MARGIN = 1e-6  # of the null model's curvature, for a Gram matrix that is zero
SOLVES = 3  # a step by a factor costs so many products with the Gram matrix


class Terms(Struct):
    """What a round's steps need."""

    f: Smooth
    g: Separable
    direction: ModelDirection
    step_time: float  # of a step in a direction
    iteration_time: float  # of the rest of an iteration
    price: float  # how many steps a better curvature costs
    renewal: float  # and how many iterations a fresh matrix does, in place of a stale one
    gamma: float  # a safe γ, for directions that need no forward-backward step; or 0
    model: LinearModel | None  # f, if that is taken from the columns
    stale: Loss | None  # the loss at the point whose curvature weights the Gram matrix

    def __init__(
        self,
        arena: Arena,
        f: Smooth,
        g: Separable,
        direction: ModelDirection,
        step_time: float,
        price: float,
    ) -> None:
        self.f, self.g, self.direction = f, g, direction
        self.step_time, self.iteration_time, self.price = step_time, 2 * step_time, price

    def use_stale(self, model: LinearModel, stale: Loss, time: float, renewal: float) -> None:
        """Say that the Gram matrix is only a model of f, given the time to evaluate and renew."""
        self.model, self.stale, self.iteration_time = model, stale, time + self.step_time
        self.renewal = renewal / (time + self.step_time)


class Curvature(Struct):
    """Follows a working set."""

    problem: Problem
    variables: WorkingSet
    request: Request
    is_path: bool
    grade: int
    gram: GramMatrix
    sparse: SparseGram
    factor: Cholesky
    as_quadratic: bool  # whether f is treated as the quadratic that it is
    certifier: QuadraticForm | None  # f about the null model, while that is to certify the points
    _whole: bool  # whether the Gram matrix is that of all columns
    _loss: Loss | None
    _stale: Loss | None
    _credit: float  # the time that a better curvature would have saved, and is expected to
    _block_time: float  # of a step on the block
    _step_time: float  # of that or of a sweep, whichever is to be taken without a dense matrix
    _by_sweeps: bool
    _fill: float  # entries of the last sparse Gram matrix, over the most that there could be
    _pace: float  # of a single solve: steps for each digit
    _sweeps: float  # of a path: sweeps for each lam
    _gauge: Gauge
    _host: Host
    _counts: Floats
    _arena: Arena
    _classes: Arena  # holds a factor for each class
    _memory: Arena  # holds the Gram matrix, its block and its factor

    def __init__(
        self,
        arena: Arena,
        gauge: Gauge,
        request: Request,
        host: Host,
        counts: Floats,
        is_path: bool,
    ) -> None:
        self.problem, self.variables, self.request = gauge.problem, gauge.variables, request
        self._gauge, self._host, self._counts, self.is_path = gauge, host, counts, is_path
        self._arena, self._memory, self._classes = arena, Arena(arena), Arena(arena)

    @apart
    def begin(self, spot: Spot, arena: Arena) -> None:
        """Turn to a problem's null model, of which the working set is the point if it is whole."""
        problem, same = self.problem, self._whole
        self.as_quadratic, self._whole = problem.loss.quadratic, bool(problem.whole)
        self._credit, self._pace, self._sweeps = 0.0, costs.FIRST_PACE, costs.FIRST_SWEEPS
        self.grade, self.certifier = BLOCK, None
        if not same:
            self._start_again(self._may_round())
        if self._whole and not same:
            self.gram.take_whole()
        if self._whole:
            self.factor.forget()
            self.certifier = self._anchored(arena, spot, self.gram, self._row_count())

    def _may_round(self) -> bool:
        """Say whether the block may be in float32."""
        problem = self.problem
        if not self.request.tuned or problem.A.entries < problem.limits.single_from:
            return False
        # A least-squares path takes many steps on one matrix, and needs all its digits.
        if self._whole or (self.as_quadratic and self.is_path and problem.A.gathers):
            return False
        # Rounding would part collinear unpenalised columns, and a fit would exploit that.
        in_range = 1 / SINGLE_RANGE < problem.mass < SINGLE_RANGE
        return in_range and (problem.free_apart or not problem.unpenalised) and not problem.box_only

    @apart
    def _start_again(self, single: bool) -> None:
        repeat = self.problem.K if self.problem.tasks and self.as_quadratic else 1
        self._memory.clear()
        self.gram = GramMatrix(
            self._memory, self.variables, single, repeat, self._counts, self._gauge.team
        )
        self.factor, self.grade = Cholesky(self._memory), BLOCK
        self.sparse, self._fill = SparseGram(self._memory), costs.FIRST_FILL

    def keep(self, kept: Ints) -> None:
        """Follow the working set as it drops variables, none of which is in the factor."""
        self.gram.keep(kept)
        self.factor.renumber(kept)

    def gram_is_f(self) -> bool:
        """Say whether the steps take f from the Gram matrix, and not from the columns."""
        return self.as_quadratic and self.grade != BLOCK

    def stop_certifying(self) -> bool:
        """Have the points measured on A from now on, and say whether that is news."""
        was, self.certifier = bool(self.certifier), None
        return was

    def use_double(self) -> bool:
        """Give up single precision, and say whether it was in use."""
        if not self.gram.is_single:
            return False
        self._start_again(False)
        return True

    def use_columns(self) -> bool:
        """Take f from the columns, since a Gram matrix squares their condition number."""
        if not self.gram_is_f():
            return False
        self.as_quadratic = self._whole = False
        self._start_again(self.gram.is_single)
        return True

    def learn(self, steps: float, digits: float, lams: int) -> None:
        """Hear how many steps a round's lams took, and how many digits ‖R‖ fell by."""
        if self.grade == SWEEPS:
            self._sweeps = max(steps / lams, self._sweeps / 2)
        if self.is_path or self.problem.box_only:
            self._credit += costs.OUTLOOK * steps * self._step_time
        elif self.grade != FACTOR:
            self._pace = max(steps / max(digits, 0.5), self._pace / 2)

    def _copies(self) -> bool:
        return self.request.working_set and self.problem.A.has_columns

    @apart
    def on_rows(self, arena: Arena, values: Floats) -> Floats:
        """Return a copy of K vectors, on the rows that the block has."""
        rows, m = self.problem.rows, self.problem.A.m
        if not (rows.size and values.size and self._copies()):
            return values
        out = floats(arena, self.problem.K * rows.size)
        for k in range(self.problem.K):
            for t in range(rows.size):
                out[k * rows.size + t] = values[k * m + rows[t]]
        return out

    @apart
    def smooth(self, arena: Arena) -> LinearModel:
        """Return f as a function of the columns."""
        problem, v, share = self.problem, self.variables, 1 / self.problem.n_variables()
        if not self._loss:
            self._loss = self._host.new_loss(self._copies())
        offset = self.on_rows(arena, problem.offset)
        if self._copies():
            block, place, mean = (
                self.gram.gathered(),
                self.gram.place[: v.size],
                floats(arena, v.size),
            )
            for i in range(v.size):
                mean[i] = -block.shift[place[i]]
            layout = Layout(arena, place, filled(arena, v.size, 1.0), mean, v.output, problem.K)
            f = LinearModel(arena, block, self._loss, layout, offset, self._counts, share)
        else:
            share = share if problem.A.selective else 1 / max(v.size - v.first, 1)
            f = LinearModel(
                arena, problem.A, self._loss, v.layout(arena), offset, self._counts, share
            )
        f.treat_as(self.as_quadratic)
        return f

    def product_time(self) -> float:
        """Return the time of a product with the working set's columns."""
        block, k = self.gram.block, self.variables.size
        if not block:
            return costs.DOUBLE * self.problem.A.entries * self.problem.K
        return block.product_time() * k / max(block.size, 1)

    @apart
    def update(self, arena: Arena, outlook: Outlook, spot: Spot) -> Terms:
        """Catch up with the working set, whose point is at a spot, in the grade that pays."""
        problem, gram, k = self.problem, self.gram, self.variables.size // self.gram.repeat
        steps, g = self._steps_to_come(outlook), self.variables.base.blank(arena)
        if self._whole:
            return self._on_gram(arena, g, steps, spot)
        possible = self._copies() and self.request.tuned and 0 < k <= costs.MOST_GRAM
        possible = possible and problem.limits.grade not in (BLOCK, SWEEPS)
        large = problem.A.m * k >= problem.limits.large_block
        banded = possible and self.as_quadratic and problem.A.has_bands and problem.K == 1
        banded = (
            banded
            and problem.A.m >= problem.limits.bands_from
            and (large if self.is_path else not bool(gram.block))
        )
        # Where memory is short, a tall matrix's block would take more of it than the bands do.
        if possible and not (banded and 3 * k < problem.A.m) and not fits(costs.GRAM_BYTES * k * k):
            possible = banded = False
        if self._copies() and not banded:
            gram.gathered()
        price, renewal = self._prices(steps, outlook.ridge)
        price = math.inf if not possible else 0.0 if problem.limits.grade >= GRAM else price
        # A matrix that will serve again is worth a little more than it is sure to save.
        spare = problem.limits.round_time * (1 if self.is_path or self.as_quadratic else -1)
        lacking = price - steps * self._step_time - self._credit - spare
        # A path that gave its matrix up would soon have to buy all of it again.
        if price and lacking > 0.0 and not (self.is_path and gram.size and price < math.inf):
            rent = (lacking / costs.OUTLOOK if self.is_path else price) + self._check_time()
            self.gram.forget()
            self.factor.forget()
            if self._by_sweeps:
                return self._on_sparse_gram(arena, g, rent / self._step_time, spot)
            return self._on_columns(arena, g, rent / self._step_time)
        self._credit = max(self._credit - price, 0.0)
        if not self.as_quadratic:
            return self._on_stale_gram(arena, g, renewal, spot)
        if banded:
            gram.extend_by_bands()
        else:
            gram.extend(None)
        return self._on_gram(arena, g, steps, spot)

    def _steps_to_come(self, outlook: Outlook) -> float:
        """Return how many steps without a Gram matrix this working set is likely to see."""
        if self.problem.box_only:
            return float(costs.BOX_STEPS)
        if self.is_path:
            return float(costs.SURE_STEPS + costs.STEPS_PER_LAM * (outlook.lams - 1))
        # Beside very many rows no variable leaves, so a Gram matrix serves to the end.
        lasts = outlook.settled or costs.TALL * self.variables.size < self.problem.A.m
        return self._pace * (outlook.digits if lasts else 1.0)

    def _face(self) -> int:
        """Return how many variables the steps are likely to move."""
        v, count = self.variables, 0
        for i in range(v.n_free, v.size):
            count += v.u[i] != 0.0
        # The null model says nothing of the others, but that few solutions outnumber the rows.
        return v.n_free + count if count else min(v.size, self.problem.A.m * self.problem.K)

    @apart
    def _consider_sweeps(self, steps: float) -> None:
        """Decide between steps on the block and sweeps, in case no dense Gram matrix is bought."""
        problem, block, k = self.problem, self.gram.block, self.variables.size
        self._by_sweeps, self._step_time, forced = False, self._block_time, problem.limits.grade
        if not (block and self.request.tuned) or problem.K > 1 or problem.coupled_rows:
            return
        if forced == BLOCK or not (block.is_mostly_sparse() or forced == SWEEPS):
            return
        most = min(block.meetings(), float(k) * k)
        if not (self.variables.base.entrywise(floats(self._memory, 4, 0)) and fits(24.0 * most)):
            return
        time = costs.sweep(self._fill * most, k)
        whole = self._sparse_time(block) + steps * time
        if forced == SWEEPS or whole < costs.SWEEP_WORTH * steps * self._block_time:
            self._by_sweeps, self._step_time = True, time

    def _sparse_time(self, block: Block) -> float:
        return costs.sparse_gram(block.nnz() + block.n_dense * block.m, block.meetings())

    @apart
    def _prices(self, steps: float, ridge: bool) -> tuple[float, float]:
        """Return the cost of going on with a Gram matrix, and that of renewing a stale one."""
        problem, gram, block, m, k = (
            self.problem,
            self.gram,
            self.gram.block,
            self.problem.A.m,
            self.variables.size,
        )
        single, fixed = gram.is_single, problem.limits.round_time
        dense, nnz, product = float(k), 0.0, (costs.SINGLE if single else costs.DOUBLE) * m * k
        if block and block.size:
            dense, nnz, product = (
                k / block.size * block.n_dense,
                k / block.size * block.nnz(),
                self.product_time(),
            )
        face = k if self.is_path else self._face()
        rows = costs.BEND * m * problem.K * (problem.K > 1)
        self._block_time = costs.block_step(product * face / max(k, 1), k) + rows
        self._consider_sweeps(steps)
        if not k:
            return math.inf, math.inf
        if gram.repeat > 1:
            K = gram.repeat
            price = costs.gram(m, dense / K, nnz / K, k // K - gram.size, k // K, single)
            each = costs.task_solve(self._face() // K, k // K, K)
            return price + each if each < max(
                steps, costs.TASK_STEPS
            ) * self._step_time else math.inf, math.inf
        pairs = costs.ROW * m * (problem.K * problem.K - 1) / 2  # each has weights of its own
        if pairs > costs.SURE_STEPS * self._block_time + fixed:
            return math.inf, math.inf
        price = costs.gram(m, dense, nnz, k - gram.size, k, single) + pairs * (gram.size < k)
        renewal = costs.gram(m, dense, nnz, k, k, single) + pairs
        if block and problem.K == 1 and nnz > dense * m:
            crowding = costs.crowding(m, nnz + dense * m, block.meetings())
            price, renewal = price + crowding * (1 - gram.size / k), renewal + crowding
        # A matrix that costs less than a round is renewed for every step, whatever the rows.
        renewal = renewal + costs.factor(face) + fixed if renewal > fixed else 0.0
        limit = costs.STALE_LIMIT if ridge or problem.penalty.starts.size else costs.EXACT_LIMIT
        limit = (self._sweeps / costs.FACTOR_SWEEPS) if self._by_sweeps else limit
        if costs.gram_step(k) > limit * self._step_time + fixed:
            return math.inf, renewal
        if not self.as_quadratic:  # it will need renewing
            return price + (0.0 if gram.size else renewal), renewal
        if self._keeps_factor():
            return price, renewal
        return price + min(steps * costs.gram_step(k), costs.first_factor(face, k)), renewal

    def _keeps_factor(self) -> bool:
        return self.is_path or self.problem.box_only or self.grade == FACTOR

    def _check_time(self) -> float:
        return costs.check_time(
            self.problem.limits, 0 if self.certifier else self.problem.A.entries
        )

    @apart
    def _on_columns(self, arena: Arena, g: Separable, price: float) -> Terms:
        v, f, self.grade = self.variables, self.smooth(arena), BLOCK
        time = 2 * self.product_time() + costs.vector_work(v.size)
        superlinear = not self.request.working_set
        direction = newton_in(arena, self._diagonal(arena, f), ENTRIES_PER_TIME * time, superlinear)
        terms = Terms(arena, f, g, direction, max(time, self._block_time), price)
        terms.model = f
        # Far from the solution a rare class has no curvature, and only a rough step is safe.
        if self.is_path and v.earlier_lam > v.lam and self._classes_pay(g):
            direction.use(
                None, ClassFactor(arena, self._classes, g, self.gram, f.loss.curvature), 0.0
            )
            terms.gamma = self._safe_gamma(total(v.energy) / 4)
        return terms

    @apart
    def _classes_pay(self, g: Separable) -> bool:
        """Say whether a factor for each class costs less than the steps that it will save."""
        problem, block, K, k = self.problem, self.gram.block, self.problem.K, self.variables.size
        if not (block and self.request.tuned and problem.shift_invariant and k >= K):
            return False
        share, each = k / K / block.size, k // K + 1
        gram = costs.gram(block.m, share * block.n_dense, share * block.nnz(), each, each, True)
        price = K * (gram + costs.ROW * block.m + costs.factor(each))
        worth = price < costs.SURE_STEPS * self._block_time and fits(costs.GRAM_BYTES * k * each)
        return worth and g.entrywise(floats(self._memory, 4, 0))

    @apart
    def _diagonal(self, arena: Arena, f: LinearModel) -> Floats:
        """Return the diagonal of ∇²f up to a factor. Dense columns all see about the same weights."""
        v, block = self.variables, self.gram.block
        if not (block and self.request.tuned) or f.loss.quadratic:
            return v.energy
        if self.problem.K > 1 or not (block.is_mostly_sparse() and f.value(v.u) < math.inf):
            return v.energy
        out, mass = floats(arena, v.size), total(f.loss.curvature)
        for i in range(v.size):
            out[i] = block.energy(self.gram.place[i], f.loss.curvature, mass)
        combine(out, 1.0, out, EVEN_SHARE * total(out) / total(v.energy) + 1e-300, v.energy)
        return out

    @apart
    def _on_sparse_gram(self, arena: Arena, g: Separable, price: float, spot: Spot) -> Terms:
        v, block, sparse, self.grade = self.variables, self.gram.gathered(), self.sparse, SWEEPS
        if not self.as_quadratic:
            self._weigh(self.on_rows(arena, spot.measured.Z[spot.row]))
        self._make_sparse()
        self._fill = sparse.size() / max(min(block.meetings(), float(v.size) * v.size), 1.0)
        share, time = sparse.size() / self.problem.A.entries, costs.sweep(sparse.size(), v.size)
        direction = Sweeps(arena, sparse, g, v.first, share)
        if self._stale and not self.as_quadratic:
            f = self.smooth(arena)
            terms = Terms(arena, f, g, direction, time, price)
            each = self._block_time + costs.ROW * f.z.size + costs.FIRST_SWEEPS * time
            terms.use_stale(f, self._stale, each, self._sparse_time(block))
        else:
            form = self._anchored(arena, spot, sparse, share / v.size)
            terms = Terms(arena, form, g, direction, time, price)
        terms.gamma = self._safe_gamma(sparse.trace())
        return terms

    @apart
    def _make_sparse(self) -> None:
        v, gram, scratch = self.variables, self.gram, self._gauge.team.scratch
        block, mark = gram.gathered(), scratch.mark()
        weight = gram.weights(None if self.as_quadratic else self._stale)
        self.sparse.make(block, gram.place[: v.size], v.first, weight)
        self._counts[MATVEC] += block.meetings() / self.problem.A.entries
        scratch.rewind(mark)

    def _safe_gamma(self, trace: float) -> float:
        return 0.5 / (trace + TRACE_MARGIN * self.problem.bend)

    @apart
    def _anchored(self, arena: Arena, spot: Spot, Q: Operator, share: float) -> QuadraticForm:
        """Return least squares by way of the Gram matrix, exact at the working set's point."""
        v, measured = self.variables, spot.measured
        anchor, gradient = floats(arena, v.size), floats(arena, v.size)
        copy(anchor, v.u)
        if measured.Z.size:
            self._gauge.gradient(spot, gradient)
        else:
            copy(gradient, measured.gradients[spot.row])
        level = measured.levels[spot.row]
        return QuadraticForm(arena, Q, anchor, gradient, level, self._counts, share)

    @apart
    def _on_gram(self, arena: Arena, g: Separable, steps: float, spot: Spot) -> Terms:
        k, K = self.variables.size, self.gram.repeat
        f = self.certifier
        if not f:
            f = self._anchored(arena, spot, self._operator(arena), self._row_count())
        if K > 1:
            time = costs.task_solve(self._face() // K, k // K, K) / 4
            return self._by_gram(arena, f, g, FACTOR, time, math.inf)
        time, price, forced = (
            costs.gram_step(k),
            costs.first_factor(self._face(), k),
            self.problem.limits.grade,
        )
        pays = self._keeps_factor() or price <= steps * time + self._check_time()
        if forced == FACTOR or (pays and forced != GRAM):
            return self._by_gram(arena, f, g, FACTOR, SOLVES * time, math.inf)
        price = math.inf if forced == GRAM else (price + self._check_time()) / time
        return self._by_gram(arena, f, g, GRAM, time, price)

    @apart
    def _on_stale_gram(self, arena: Arena, g: Separable, renewal: float, spot: Spot) -> Terms:
        f = self.smooth(arena)
        if not self.gram.size:
            self._weigh(self.on_rows(arena, spot.measured.Z[spot.row]))
        self.gram.extend(self._stale)
        assert self._stale
        time = SOLVES * costs.gram_step(self.gram.size)
        terms = self._by_gram(arena, f, g, FACTOR, time, math.inf)
        terms.use_stale(f, self._stale, self._block_time + costs.ROW * f.z.size, renewal)
        return terms

    @apart
    def _weigh(self, z: Floats) -> None:
        """Take the Gram matrix's weights at z."""
        if not self._stale:
            self._stale = self._host.new_loss(True)
        problem, stale, scratch = self.problem, self._stale, self._gauge.team.scratch
        level, mark = stale.evaluate(z), scratch.mark()
        if problem.box_only and level > 0.0:
            # Where Huber's loss is flat on most rows, and no penalty holds x back, the model's
            # minimiser is far off. The floor is a share of the curvature of a secant.
            weight, secant = self.on_rows(scratch, problem.weight), 0.0
            for i in range(weight.size):
                secant += stale.slope[i] * stale.slope[i] / weight[i] / level
            for i in range(weight.size):
                stale.curvature[i] = max(stale.curvature[i], LEAST_BEND * secant * weight[i])
        scratch.rewind(mark)

    @apart
    def refresh(self, z: Floats) -> None:
        """Weight the Gram matrix anew, in place, by the curvature at z."""
        self._weigh(z)
        if self.grade == SWEEPS:
            self._make_sparse()
        else:
            self.gram.forget()
            self.factor.forget()
            self.gram.extend(self._stale)

    def _row_count(self) -> float:
        """Return what a row of the Gram matrix counts for, in products with A."""
        return self.gram.size / (self.problem.A.m * self.problem.n_variables())

    def _operator(self, arena: Arena) -> Operator:
        gram, team = self.gram, self._gauge.team
        return Kronecker(arena, gram.K, gram.size, gram.repeat, team) if gram.repeat > 1 else gram

    @apart
    def _by_gram(
        self, arena: Arena, f: Smooth, g: Separable, grade: int, time: float, price: float
    ) -> Terms:
        gram, self.grade = self.gram, grade
        factor: Factor | None = None
        if gram.repeat > 1:
            norm, team = known_as(GroupNorm, g), self._gauge.team
            factor = TaskFactor(arena, gram.K, norm, gram.size, gram.repeat, team)
        elif grade == FACTOR:
            factor = self.factor
            self.factor.attach(gram.K, g, gram.size)
        direction = newton_in(arena, self.variables.energy, ENTRIES_PER_TIME * time / SOLVES, False)
        direction.use(self._operator(arena), factor, self._row_count())
        terms = Terms(arena, f, g, direction, time, price)
        terms.gamma = self._safe_gamma(gram.trace()) if factor else 0.0
        return terms


@apart
def newton_in(arena: Arena, energy: Floats, entries: float, superlinear: bool) -> Newton:
    return Newton(arena, energy, entries, superlinear, energy[:0])
