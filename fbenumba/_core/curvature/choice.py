"""Which grade of curvature pays, by the cost model and by how the steps have fared so far."""

from __future__ import annotations

import math

from ..._base.arena import Arena, fits, floats
from ..._base.jit import Matrix
from ..._base.linking import apart
from ..._base.structs import Struct
from .. import costs
from ..costs import BLOCK, FACTOR, GRAM, SWEEPS
from ..points import Outlook
from ..problem import Problem, Request
from ..working_set import WorkingSet
from .block import Block
from .gram_matrix import GramMatrix


class Choice(Struct):
    """`make` chooses for the working set as it is, and fills the fields from `grade` to `steps`."""

    problem: Problem
    variables: WorkingSet
    request: Request
    is_path: bool
    grade: int
    price: float  # how many steps the next better grade costs
    renewal: float  # the time to make the Gram matrix anew
    banded: bool  # whether it is to be made from A, with no block
    multiplies: bool  # whether a sparse one is to be multiplied out
    block_time: float  # of a step on the block
    steps: float  # that the working set is likely to see without a dense Gram matrix
    _step_time: float  # of one of those
    _by_sweeps: bool  # whether they would be sweeps
    _credit: float  # the time that a better curvature would have saved, and is expected to
    _pace: float  # of a single solve: steps for each digit
    _per_lam: float  # of a path: steps for each lam
    _making: float  # the time to make the matrix for sweeps
    _fill: float  # entries of the last sparse Gram matrix, over the most that there could be
    _no_terms: Matrix

    def __init__(
        self, arena: Arena, variables: WorkingSet, request: Request, is_path: bool
    ) -> None:
        self.problem, self.variables = variables.problem, variables
        self.request, self.is_path, self._no_terms = request, is_path, floats(arena, 4, 0)

    def begin(self) -> None:
        """Turn to a new problem."""
        self.grade, self._credit, self._fill = BLOCK, 0.0, costs.FIRST_FILL
        self._pace, self._per_lam = costs.FIRST_PACE, costs.FIRST_STEPS

    def forget(self) -> None:
        """Hear that all curvature has been given up."""
        self.grade = BLOCK

    def learn(self, steps: float, digits: float, lams: int) -> None:
        """Hear how many steps a round's lams took, and how many digits ‖R‖ fell by."""
        if self.grade < GRAM:
            self._per_lam = max(steps / lams, self._per_lam / 2)
        if self.is_path or self.problem.box_only:
            self._credit += costs.OUTLOOK * steps * self._step_time
        elif self.grade != FACTOR:
            self._pace = max(steps / max(digits, 0.5), self._pace / 2)

    def learn_fill(self, block: Block, entries: int) -> None:
        """Hear how many entries a sparse Gram matrix has."""
        self._fill = entries / max(block.most_products(self.variables.size), 1.0)

    def copies(self) -> bool:
        """Say whether the steps work on a copy of the columns."""
        return self.request.working_set and self.problem.A.has_columns

    @apart
    def make_for_whole(self, outlook: Outlook, gram: GramMatrix, check: float) -> None:
        """Choose, given the Gram matrix of all columns and the time of a round's check."""
        self.steps = self._steps_to_come(outlook)
        self._choose_factor(gram, check)

    @apart
    def make(self, outlook: Outlook, gram: GramMatrix, quadratic: bool) -> None:
        """Choose. This gathers the block, unless the Gram matrix will need none."""
        problem, limits = self.problem, self.problem.limits
        self.steps, possible = self._steps_to_come(outlook), self._prepare(gram, quadratic)
        price = self._dense_price(gram, quadratic, outlook.ridge)
        price = math.inf if not possible else 0.0 if limits.grade >= GRAM else price
        # A matrix that will serve again is worth a little more than it is sure to save.
        spare = limits.round_time * (1 if self.is_path or quadratic else -1)
        lacking = price - self.steps * self._step_time - self._credit - spare
        check = costs.check_time(limits, problem.A.entries)
        # A path that gave its matrix up would soon have to buy all of it again.
        if price and lacking > 0.0 and not (self.is_path and gram.size and price < math.inf):
            rent = lacking / costs.OUTLOOK if self.is_path else price
            self.grade, self.price = BLOCK, (rent + check) / self._step_time
            if self._by_sweeps:
                self.grade, self.renewal = SWEEPS, self._making
            return
        self._credit = max(self._credit - price, 0.0)
        if quadratic:
            self._choose_factor(gram, check)
        else:
            self.grade, self.price = FACTOR, math.inf

    @apart
    def _prepare(self, gram: GramMatrix, quadratic: bool) -> bool:
        """Say whether a dense Gram matrix is possible, and decide what it would be made from."""
        A, limits, k = self.problem.A, self.problem.limits, self.variables.size // gram.repeat
        possible = self.copies() and self.request.tuned and 0 < k <= costs.MOST_GRAM
        possible = possible and limits.grade not in (BLOCK, SWEEPS)
        tall = quadratic and A.has_bands and self.problem.K == 1 and A.m >= limits.bands_from
        spares_block = A.m * k >= limits.large_block if self.is_path else not bool(gram.block)
        self.banded = possible and tall and spares_block
        # Where memory is short, a tall matrix's block would take more of it than the bands do.
        if possible and not (self.banded and 3 * k < A.m) and not fits(costs.GRAM_BYTES * k * k):
            possible = self.banded = False
        if self.copies() and not self.banded:
            gram.gathered()
        return possible

    def _steps_to_come(self, outlook: Outlook) -> float:
        if self.problem.box_only:
            return float(costs.BOX_STEPS)
        if self.is_path:
            return float(costs.SURE_STEPS + costs.STEPS_PER_LAM * (outlook.lams - 1))
        # Beside very many rows no variable leaves, so a Gram matrix serves to the end.
        lasts = outlook.settled or costs.TALL * self.variables.size < self.problem.A.m
        return self._pace * (outlook.digits if lasts else 1.0)

    @apart
    def face(self) -> int:
        """Return how many variables the steps are likely to move."""
        v, u, count = self.variables, self.variables.u, 0
        for i in range(v.n_free, v.size):
            count += u[i] != 0.0
        # The null model says nothing of the others, but that few solutions outnumber the rows.
        return v.n_free + count if count else min(v.size, self.problem.A.m * self.problem.K)

    def _keeps_factor(self) -> bool:
        return self.is_path or self.problem.box_only or self.grade == FACTOR

    @apart
    def _choose_factor(self, gram: GramMatrix, check: float) -> None:
        """Decide whether least squares on a dense Gram matrix gets a factor too."""
        k, forced = self.variables.size, self.problem.limits.grade
        time, price = costs.gram_step(k), costs.first_factor(self.face(), k)
        pays = self._keeps_factor() or price <= self.steps * time + check
        if gram.repeat > 1 or forced == FACTOR or (pays and forced != GRAM):
            self.grade, self.price = FACTOR, math.inf
        else:
            self.grade, self.price = GRAM, math.inf if forced == GRAM else (price + check) / time

    @apart
    def _dense_price(self, gram: GramMatrix, quadratic: bool, ridge: bool) -> float:
        """Return the cost of going on with a dense Gram matrix, and time the steps without one."""
        problem, block, single = self.problem, gram.block, gram.is_single
        m, k, K, fixed = problem.A.m, self.variables.size, problem.K, problem.limits.round_time
        dense, nnz, product = float(k), 0.0, (costs.SINGLE if single else costs.DOUBLE) * m * k
        if block and block.size:
            share = k / block.size
            dense, nnz, product = share * block.n_dense, share * block.nnz(), gram.product_time()
        face, outputs = k if self.is_path else self.face(), costs.BEND * m * K * (K > 1)
        self.block_time = costs.block_step(product * face / max(k, 1), k) + outputs
        self._consider_sweeps(block, quadratic)
        if k and gram.repeat > 1:
            price = costs.gram(m, dense / K, nnz / K, k // K - gram.size, k // K, single)
            each = costs.task_solve(self.face() // K, k // K, K)
            pays = each < max(self.steps, costs.TASK_STEPS) * self._step_time
            return price + each if pays else math.inf
        pairs = costs.ROW * m * (K * K - 1) / 2  # each pair of outputs has weights of its own
        if not k or pairs > costs.SURE_STEPS * self.block_time + fixed:
            return math.inf
        price = costs.gram(m, dense, nnz, k - gram.size, k, single) + pairs * (gram.size < k)
        renewal = costs.gram(m, dense, nnz, k, k, single) + pairs
        if block and K == 1 and nnz > dense * m:
            crowding = costs.crowding(m, nnz + dense * m, block.meetings())
            price, renewal = price + crowding * (1 - gram.size / k), renewal + crowding
        # A matrix that costs less than a round is renewed for every step, whatever the rows.
        self.renewal = renewal + costs.factor(face) + fixed if renewal > fixed else 0.0
        limit = costs.STALE_LIMIT if ridge or problem.penalty.starts.size else costs.EXACT_LIMIT
        if self._by_sweeps or (block and block.is_mostly_sparse() and self.is_path):
            spent = self._per_lam if self._by_sweeps else max(self._per_lam, costs.SURE_STEPS)
            renewing = 0.0 if quadratic else self.renewal / costs.RENEWAL_LAMS / self._step_time
            limit = min(limit, (spent - renewing) / costs.FACTOR_LAM)
        if costs.gram_step(k) > max(limit, 0.0) * self._step_time + fixed:
            return math.inf
        if not quadratic:  # it will need renewing
            return price + (0.0 if gram.size else self.renewal)
        if self._keeps_factor():
            return price
        return price + min(self.steps * costs.gram_step(k), costs.first_factor(face, k))

    @apart
    def _consider_sweeps(self, block: Block | None, quadratic: bool) -> None:
        """Decide between steps on the block and sweeps, in case no dense Gram matrix is bought."""
        problem, k, forced = self.problem, self.variables.size, self.problem.limits.grade
        self._by_sweeps, self._step_time = False, self.block_time
        if not (block and self.request.tuned) or problem.K > 1 or problem.coupled_rows:
            return
        if forced == BLOCK or not (block.is_mostly_sparse() or forced == SWEEPS):
            return
        stored, meetings, most = block.stored(), block.meetings(), block.most_products(k)
        crowded = meetings > costs.LONGEST_ROWS * stored and forced != SWEEPS
        if crowded or not self.variables.base.entrywise(self._no_terms):
            return
        # Weights that move need a new matrix for about every lam.
        uses = self.steps if quadratic else self._per_lam
        made, unmade = costs.sparse_gram(stored, meetings), costs.SPARSE * 2 * stored
        by_product = costs.sweep(self._fill * most, k, k) + made / uses
        by_rows = costs.sweep(2.0 * stored, k, block.m) + unmade / uses
        self.multiplies = by_product < by_rows and fits(costs.SPARSE_BYTES * most)
        time, self._making = (by_product, made) if self.multiplies else (by_rows, unmade)
        if forced == SWEEPS or time < costs.SWEEP_WORTH * self.block_time:
            self._by_sweeps, self._step_time = True, time

    @apart
    def factors_classes(self, block: Block | None) -> bool:
        """Say whether steps on the block should have a factor for each class."""
        v, K, k = self.variables, self.problem.K, self.variables.size
        if not (block and self.request.tuned and self.problem.shift_invariant and k >= K):
            return False
        # Far from the solution a rare class has no curvature, and only a rough step is safe.
        if not (self.is_path and v.earlier_lam > v.lam and v.base.entrywise(self._no_terms)):
            return False
        share, each = k / K / block.size, k // K + 1
        gram = costs.gram(block.m, share * block.n_dense, share * block.nnz(), each, each, True)
        price = K * (gram + costs.ROW * block.m + costs.factor(each))
        return price < costs.SURE_STEPS * self.block_time and fits(costs.GRAM_BYTES * k * each)
