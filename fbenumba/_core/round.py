"""The one regression loop, which a single solve, a path, a fold and a batch's targets all run."""

from __future__ import annotations

from .._base.arena import Arena, floats
from .._base.jit import Floats, Ints, Matrix
from .._base.linking import apart, entry
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import copy
from .._methods.state import State
from . import costs
from .certificate import lams_of
from .outcomes import Outcomes, Table
from .points import Solved, new_goals
from .problem import Clock, Host, Problem, Request
from .solver import Solver

SHARED_COST = 0.1  # a target's part of a shared pass costs about this share of a pass of its own


@apart
def take_round(solvers: Solver) -> None:
    """Take some lams of each solver in a list as far as their certificates."""
    s: Solver | None = solvers
    while s:
        round = s.next_goals()
        if s.clock.stopped():
            round.solved = s.stand_still()
        else:
            fall = s.growth.choose(round.arena, round.goals)  # the working set
            round.solved = s.steps.take(round.arena, round.goals, s.ask(fall), s.spot)
            round.goals = round.goals[: round.solved.size]
        if not s.try_gram():  # which needs no pass over A
            round.measured = s.gauge.measure(round.arena, round.solved, round.goals, False)
            lams = lams_of(round.arena, round.goals, round.solved.size)
            s.screen.choose(round.arena, round.measured.thetas, lams)
        s = s.following

    share_a_pass(solvers)

    s = solvers
    while s:
        round = s.round
        if round.measured.Z.size:
            if not round.products:
                round.products = s.screen.correlate(round.arena, round.measured.thetas)
            round.assessments = s.certificate.assess(
                round.arena, round.solved, round.measured, round.products, round.goals
            )
            s.clock.spend(
                len(round.goals) * costs.check_time(s.problem.limits, s.problem.A.entries)
            )
        if s.problem.box_only and not round.solved.cut_short:
            s.repair()
        if s.continuation.lam:  # the round was at a larger lam than was asked for
            s.pass_stage()
        else:
            n_passed = s.judge()
            s.pass_points(n_passed)
            stuck = n_passed < len(round.goals) and s.try_harder(n_passed)
            s.move_on(n_passed, stuck)
        s = s.following


@apart
def _waits(s: Solver, solvers: int) -> bool:
    """Say whether a solver needs so many products that it should join a pass over all columns."""
    most = s.problem.A.n * max(SHARED_COST, 1 / solvers) + s.variables.size
    return s.round.measured.Z.size > 0 and not 0 < s.screen.cols.size <= most


@apart
def share_a_pass(solvers: Solver) -> None:
    """Make one matrix product of the passes of several solvers, which have one point each."""
    A, team, arena, count, waiting = (
        solvers.problem.A,
        solvers.gauge.team,
        solvers.round.arena,
        0,
        0,
    )
    s: Solver | None = solvers
    while s:
        s, count = s.following, count + 1
    s = solvers
    while s and count > 1:
        waiting += _waits(s, count)
        s = s.following
    if waiting < 2:
        return
    thetas, C, row = floats(arena, waiting, A.m), floats(arena, waiting, A.n), 0
    s = solvers
    while s:
        if _waits(s, count):
            copy(thetas[row], s.round.measured.thetas[0])
            row += 1
        s = s.following
    A.correlate(solvers.screen.cols[:0], thetas, C, team)
    s, row = solvers, 0
    while s:
        if _waits(s, count):
            own = floats(s.round.arena, 1, A.n)  # it must outlast the first solver's round
            copy(own[0], C[row])
            s.round.products, row = (
                s.screen.take(s.round.arena, thetas[row : row + 1], own, True),
                row + 1,
            )
        s = s.following


@apart
def new_solver(
    arena: Arena,
    problem: Problem,
    request: Request,
    outcomes: Outcomes,
    clock: Clock,
    team: Team,
    is_path: bool,
) -> Solver:
    """Make a solver, which is yet to `begin`."""
    return Solver(arena, problem, request, outcomes, clock, team, is_path)


class Run(Struct):
    """A solve or a path, as Python starts it and goes on with it."""

    solver: Solver

    @entry
    def begin(
        self,
        arena: Arena,
        owner: int,
        problem: Problem,
        request: Request,
        host: Host,
        table: Table,
        intercepts: Matrix,
        x0: Floats,
        intercept: Floats,
    ) -> None:
        """Start on all the points of a table. `owner` is the id of the arena's `Workplace`."""
        team = Team(arena, request.threads, problem.limits.least_share, owner)
        outcomes, clock = Outcomes(arena, table, intercepts), Clock(arena, host, request.tick_time)
        self.solver = new_solver(arena, problem, request, outcomes, clock, team, len(table) > 1)
        self.solver.begin(0, len(table), x0, intercept)

    @entry
    def solve(self, until: int, crowd: int, stop: int) -> int:
        """Take rounds until so many points have ended, or one with `crowd` penalised non-zeros.

        A `crowd` of 0 is no limit. Return how many non-zeros are stored.
        """
        solver = self.solver
        solver.clock.hear(stop)
        solver.end_at(until, crowd)
        while solver.first < until:
            take_round(solver)
            if solver.is_crowded():
                break
        return solver.outcomes.used

    @entry
    def dual_point(self, theta: Floats) -> None:
        """Find the slope at the working set's point, and project it."""
        gauge, u = self.solver.gauge, self.solver.variables.u
        copy(theta, gauge.loss_at(self.solver.round.arena, u).thetas[0])
        gauge.project(theta, u, 0, 0.0, 0.0)

    @entry
    def fetch(self, cols: Ints, values: Floats) -> None:
        """Copy the non-zeros out."""
        copy(cols, self.solver.outcomes.cols)
        copy(values, self.solver.outcomes.values)


@entry
def glimpse(s: Solver, point: int, state: State) -> None:
    """Assess and store the best point of some steps that are under way, and change nothing else."""
    arena, outcome = s.gauge.team.kept, s.outcomes.table[point]
    mark, counts = arena.mark(), floats(arena, s.counts.size)
    goals, solved = new_goals(arena, 1), Solved(arena, 1, s.variables.size, state.gamma)
    goals[0].point, goals[0].lam, goals[0].l2 = point, outcome.lam, outcome.l2
    copy(solved.U[0], state.solution)
    copy(counts, s.counts)
    measured = s.gauge.measure(arena, solved, goals, False)
    products = s.screen.correlate(arena, measured.thetas)
    assessments = s.certificate.assess(arena, solved, measured, products, goals)
    if s.variables.discount:
        s.variables.discount.restate(measured.U, goals, assessments)
    s.outcomes.note(point, assessments, 0, s.explained(measured, 0), outcome.status)
    s.keep(point, measured, 0)
    copy(s.counts, counts)
    arena.rewind(mark)
