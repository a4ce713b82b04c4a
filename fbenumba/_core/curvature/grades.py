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

from ..._base.arena import Arena, filled, floats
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
from .choice import Choice
from .classes import ClassFactor
from .damping import Damping
from .gram_matrix import GramMatrix
from .sparse_gram import SparseGram
from .sweeps import Sweeps
from .tasks import Kronecker, TaskFactor

SINGLE_RANGE = 1e20  # of the total weight, within which the block's entries suit float32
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

    def take_from(self, model: LinearModel) -> None:
        self.model = model

    def land(self, gamma: float) -> None:
        self.gamma = gamma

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
    choice: Choice
    damping: Damping
    gram: GramMatrix
    sparse: SparseGram
    factor: Cholesky
    as_quadratic: bool  # whether f is treated as the quadratic that it is
    certifier: QuadraticForm | None  # f about the null model, while that is to certify the points
    _whole: bool  # whether the Gram matrix is that of all columns
    _loss: Loss | None
    _stale: Loss | None
    _gauge: Gauge
    _host: Host
    _counts: Floats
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
        self.choice = Choice(arena, gauge.variables, request, is_path)
        self.damping = Damping(arena, gauge.problem)
        self._memory, self._classes = Arena(arena), Arena(arena)

    @apart
    def begin(self, spot: Spot, arena: Arena) -> None:
        """Turn to a problem's null model, of which the working set is the point if it is whole."""
        problem, same = self.problem, self._whole
        self.as_quadratic, self._whole = problem.loss.quadratic, bool(problem.whole)
        self.certifier = None
        self.damping.begin()
        self.choice.begin()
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
        self.factor, self.sparse = Cholesky(self._memory), SparseGram(self._memory)
        self.choice.forget()

    def keep(self, kept: Ints) -> None:
        """Follow the working set as it drops variables, none of which is in the factor."""
        self.gram.keep(kept)
        self.factor.renumber(kept)

    def gram_is_f(self) -> bool:
        """Say whether the steps take f from the Gram matrix, and not from the columns."""
        return self.as_quadratic and self.choice.grade != BLOCK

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

    @apart
    def on_rows(self, arena: Arena, values: Floats) -> Floats:
        """Return a copy of K vectors, on the rows that the block has."""
        rows, m = self.problem.rows, self.problem.A.m
        if not (rows.size and values.size and self.choice.copies()):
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
            self._loss = self._host.new_loss(self.choice.copies())
        offset = self.on_rows(arena, problem.offset)
        if self.choice.copies():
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

    @apart
    def update(self, arena: Arena, outlook: Outlook, spot: Spot) -> Terms:
        """Catch up with the working set, whose point is at a spot, in the grade that pays."""
        problem, gram, choice = self.problem, self.gram, self.choice
        g = self.variables.base.blank(arena)
        if self._whole:
            check = costs.check_time(problem.limits, 0 if self.certifier else problem.A.entries)
            choice.make_for_whole(outlook, gram, check)
            return self._on_gram(arena, g, spot)
        choice.make(outlook, gram, self.as_quadratic)
        if choice.grade < GRAM:
            gram.forget()
            self.factor.forget()
        if choice.grade == BLOCK:
            return self._on_columns(arena, g)
        if choice.grade == SWEEPS:
            return self._on_sparse_gram(arena, g, spot)
        if not self.as_quadratic:
            return self._on_stale_gram(arena, g, spot)
        if choice.banded:
            gram.extend_by_bands()
        else:
            gram.extend(None)
        return self._on_gram(arena, g, spot)

    @apart
    def _on_columns(self, arena: Arena, g: Separable) -> Terms:
        v, f, choice = self.variables, self.smooth(arena), self.choice
        time = 2 * self.gram.product_time() + costs.vector_work(v.size)
        superlinear = not self.request.working_set
        direction = newton_in(arena, self._diagonal(arena, f), ENTRIES_PER_TIME * time, superlinear)
        terms = Terms(arena, f, g, direction, max(time, choice.block_time), choice.price)
        terms.take_from(f)
        if choice.factors_classes(self.gram.block):
            factor = ClassFactor(arena, self._classes, g, self.gram, f.loss.curvature)
            direction.use(None, factor, 0.0)
            terms.land(self._safe_gamma(total(v.energy) / 4))
        return terms

    @apart
    def _diagonal(self, arena: Arena, f: LinearModel) -> Floats:
        """Return the diagonal of ∇²f, up to a factor. Dense columns all see the same weights."""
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
    def _on_sparse_gram(self, arena: Arena, g: Separable, spot: Spot) -> Terms:
        v, sparse, choice = self.variables, self.sparse, self.choice
        if not self.as_quadratic:
            self._weigh(self.on_rows(arena, spot.measured.Z[spot.row]))
        self._make_sparse()
        if sparse.multiplied:
            choice.learn_fill(self.gram.gathered(), sparse.size())
        share = sparse.size() / self.problem.A.entries
        time = costs.sweep(sparse.size(), v.size, sparse.image_size)
        direction = Sweeps(arena, sparse, g, v.first, share)
        if self._stale and not self.as_quadratic:
            f = self.smooth(arena)
            terms = Terms(arena, f, g, direction, time, choice.price)
            each = choice.block_time + costs.ROW * f.z.size + costs.FIRST_STEPS * time
            terms.use_stale(f, self._stale, each, choice.renewal)
        else:
            form = self._anchored(arena, spot, sparse, share / v.size)
            terms = Terms(arena, form, g, direction, time, choice.price)
        terms.land(self._safe_gamma(sparse.trace()))
        return terms

    @apart
    def _make_sparse(self) -> None:
        v, gram, scratch = self.variables, self.gram, self._gauge.team.scratch
        block, mark = gram.gathered(), scratch.mark()
        weight = gram.weights(None if self.as_quadratic else self._stale)
        self.sparse.make(block, gram.place[: v.size], v.first, weight, self.choice.multiplies)
        work = block.meetings() if self.choice.multiplies else block.stored()
        self._counts[MATVEC] += work / self.problem.A.entries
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
    def _on_gram(self, arena: Arena, g: Separable, spot: Spot) -> Terms:
        k, K, f = self.variables.size, self.gram.repeat, self.certifier
        if not f:
            f = self._anchored(arena, spot, self._operator(arena), self._row_count())
        time = costs.gram_step(k) * (SOLVES if self.choice.grade == FACTOR else 1)
        if K > 1:
            time = costs.task_solve(self.choice.face() // K, k // K, K) / costs.FACTOR_LAM
        return self._by_gram(arena, f, g, time)

    @apart
    def _on_stale_gram(self, arena: Arena, g: Separable, spot: Spot) -> Terms:
        f, choice = self.smooth(arena), self.choice
        if not self.gram.size:
            self._weigh(self.on_rows(arena, spot.measured.Z[spot.row]))
        self.gram.extend(self._stale)
        assert self._stale
        terms = self._by_gram(arena, f, g, SOLVES * costs.gram_step(self.gram.size))
        terms.use_stale(f, self._stale, choice.block_time + costs.ROW * f.z.size, choice.renewal)
        return terms

    @apart
    def _weigh(self, z: Floats) -> None:
        """Take the Gram matrix's weights at z."""
        if not self._stale:
            self._stale = self._host.new_loss(True)
        self.raise_to_floor(self._stale, self._stale.evaluate(z))

    @apart
    def raise_to_floor(self, loss: Loss, level: float) -> None:
        """Damp the curvature of a loss that has just been evaluated."""
        scratch = self._gauge.team.scratch
        if self.damping.share() and level > 0.0:
            mark = scratch.mark()
            self.damping.apply(loss, level, self.on_rows(scratch, self.problem.weight))
            scratch.rewind(mark)

    @apart
    def refresh(self, z: Floats) -> None:
        """Weight the Gram matrix anew, in place, by the curvature at z."""
        self._weigh(z)
        if self.choice.grade == SWEEPS:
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
    def _by_gram(self, arena: Arena, f: Smooth, g: Separable, time: float) -> Terms:
        gram = self.gram
        factor: Factor | None = None
        if gram.repeat > 1:
            norm, team = known_as(GroupNorm, g), self._gauge.team
            factor = TaskFactor(arena, gram.K, norm, gram.size, gram.repeat, team)
        elif self.choice.grade == FACTOR:
            factor = self.factor
            self.factor.attach(gram.K, g, gram.size)
        direction = newton_in(
            arena, self.variables.energy, ENTRIES_PER_TIME * costs.gram_step(gram.size), False
        )
        direction.use(self._operator(arena), factor, self._row_count())
        terms = Terms(arena, f, g, direction, time, self.choice.price)
        terms.land(self._safe_gamma(gram.trace()) if factor else 0.0)
        return terms


@apart
def newton_in(arena: Arena, energy: Floats, entries: float, superlinear: bool) -> Newton:
    return Newton(arena, energy, entries, superlinear, energy[:0])
