"""One problem on its way through some lams: its parts, and the phases that join them."""

from __future__ import annotations

import math

from .._base.arena import Arena, filled, ints, zeros
from .._base.counts import RMATVEC
from .._base.jit import Floats, generic
from .._base.linking import apart
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import copy, fill, largest
from .._methods.state import STALLED
from .._run.verdict import PRECISION, RUNNING, Patience, asked_of_loop, passes, verdict
from . import costs
from .certificate import Certificate, lams_of
from .continuation import STAGE_TOL, Continuation
from .curvature.grades import Curvature
from .dual_points import Gauge
from .growth import FREE_ALONE, Growth
from .named import NamedSteps
from .outcomes import Outcomes
from .points import (
    N_COUNTS,
    Assessments,
    Goals,
    Measured,
    Outlook,
    Products,
    Solved,
    Spot,
    new_goals,
)
from .problem import AUTO, Clock, Problem, Request
from .reweighting.slopes import Slopes
from .reweighting.steps import ReweightedSteps
from .screen import Screen
from .steps import DefaultSteps, Steps
from .working_set import WorkingSet

AIM = 0.7  # of tol, since the steps' estimate of the gap may be a little low
SETTLED = 0.02  # a round that is asked for a greater fall in ‖R‖ expects few more units to enter
FINEST = 1e-12  # of the tolerances for which digits are counted
FULLY = 1e-9  # of tol: for unpenalised variables that are fitted alone
BOX_DIGITS = 1e-6  # of tol: a gap under bounds alone is of first order in ‖R‖, and needs the face
NAMED_FALL = 0.1  # a slow method on all columns should not overshoot the tolerance by much
# A point that fails aims lower by a factor between these. Below LOW_AIM, more than that is needed.
LEAST_TIGHTENING, MOST_TIGHTENING, LOW_AIM = 0.3, 1e-3, 1e-4


class Round(Struct):
    """What a round has found so far."""

    arena: Arena
    goals: Goals
    rough: bool  # whether it was not meant to pass, so that its failure calls for nothing
    solved: Solved
    measured: Measured
    products: Products | None
    assessments: Assessments

    def __init__(self, arena: Arena) -> None:
        self.arena = arena


class Solver(Struct):
    """Solves the points of `outcomes` from `first` up to `stop`, whose lams fall."""

    problem: Problem
    request: Request
    outcomes: Outcomes
    clock: Clock
    variables: WorkingSet
    gauge: Gauge
    screen: Screen
    certificate: Certificate
    curvature: Curvature
    growth: Growth
    steps: Steps
    continuation: Continuation
    counts: Floats  # the work that no point has been charged with yet
    charged: int  # and the clock's iterations that one has
    first: int  # the first point that is still running
    stop: int
    crowd: int  # a round ends at a point with so many penalised non-zeros, unless that is 0
    round: Round
    spot: Spot  # the working set's point
    following: Solver | None  # another that shares this one's passes over A
    _patience: Patience  # these three are the first point's
    _aim: float
    _grown: int  # the version of the working set when it last failed for want of units
    _resume: bool
    _gamma: float
    _lasting: Arena  # for as long as the problem is the same
    _this: Arena  # for a round and the next
    _last: Arena

    def __init__(
        self,
        arena: Arena,
        problem: Problem,
        request: Request,
        outcomes: Outcomes,
        clock: Clock,
        team: Team,
        is_path: bool,
    ) -> None:
        self.problem, self.request, self.outcomes, self.clock = problem, request, outcomes, clock
        self.counts = counts = zeros(arena, N_COUNTS)
        self.variables = WorkingSet(arena, problem, request.rescale, team)
        self.gauge = Gauge(arena, self.variables, clock.host, counts, team)
        self.screen = Screen(arena, self.variables, counts, team)
        self.certificate = Certificate(arena, self.gauge, self.screen, request.tol, counts)
        self.curvature = Curvature(arena, self.gauge, request, clock.host, counts, is_path)
        self.growth = Growth(arena, self.curvature, self.screen)
        if request.method != AUTO:
            self.steps = NamedSteps(arena, self.curvature, clock, counts)
        elif problem.reweighting:
            slopes = Slopes(arena, problem.reweighting, self.variables, outcomes)
            self.variables.reweigh_by(slopes)
            inner = DefaultSteps(arena, self.curvature, clock, counts)
            self.steps = ReweightedSteps(arena, inner, slopes)
        else:
            self.steps = DefaultSteps(arena, self.curvature, clock, counts)
        self._patience, self.continuation = Patience(arena), Continuation(arena)
        self._lasting, self._this, self._last = Arena(arena), Arena(arena), Arena(arena)

    def is_done(self) -> bool:
        return self.first >= self.stop

    def share_passes_with(self, other: Solver | None) -> None:
        self.following = other

    @apart
    def begin(self, first: int, stop: int, x0: Floats, intercept: Floats) -> None:
        """Start on some points from the null model, or from x0 unless that is empty."""
        problem, request, variables, arena = (
            self.problem,
            self.request,
            self.variables,
            self._lasting,
        )
        self.first, self.stop, self._resume, self._gamma = first, stop, False, 0.5 / problem.bend
        arena.clear()
        self._turn_to_point()
        fill(self.counts, 0.0)
        self.counts[RMATVEC] = 1.0  # the first pass
        if not (problem.whole and variables.version):  # the targets of a batch can keep that one
            variables.begin()
        tiny = problem.A.gathers and costs.is_tiny(
            problem.limits, problem.n_variables(), stop - first
        )
        if problem.whole or not request.working_set or (tiny and not problem.unpenalised):
            variables.add_all()
        variables.start_at(x0[:0], problem.intercept)
        null = self.screen.begin(arena)
        self.gauge.begin()
        self.spot = Spot(arena, self.gauge.null(arena), null, 0)
        self.curvature.begin(self.spot, arena)
        self.steps.begin()
        self.growth.begin(null, not x0.size)
        self.continuation.end()
        if x0.size:
            self._warm(x0, intercept)
        elif request.tuned and not problem.reweighting and problem.A.n > problem.A.m:
            lam = self.outcomes.table[first].lam
            ratios = self.screen.ratios(arena, null, null.C, filled(arena, 1, lam))
            self.continuation.begin(lam, largest(ratios))

    @apart
    def _warm(self, x0: Floats, intercept: Floats) -> None:
        problem, variables, penalty, arena, count = (
            self.problem,
            self.variables,
            self.problem.penalty,
            self._lasting,
            0,
        )
        units = ints(arena, penalty.size)
        for unit in range(penalty.size):
            used = False
            for member in range(penalty.width(unit)):
                j = penalty.variable(unit, member)
                used |= penalty.pull(j, max(x0[j], 0.0), max(-x0[j], 0.0)) > 0.0
            if used and not variables.holds[unit] and penalty.weight_of(unit) < math.inf:
                units[count], count = unit, count + 1
        if count:
            variables.add(units[:count])
        variables.start_at(x0, intercept)
        measured, point = self.gauge.loss_at(arena, variables.u), self.outcomes.table[self.first]
        g = variables.base.blank(arena)
        g.weigh(point.lam, point.l2)
        if variables.discount and variables.discount.active:  # the start chooses the local minimum
            g.weigh(0.0, point.l2)
        if (
            measured.levels[0] + g.value(variables.u) <= problem.null_loss
            or self.request.method != AUTO
        ):
            self.spot = Spot(arena, measured, None, 0)
        else:  # a start that is worse than none can take far longer
            variables.start_at(x0[:0], problem.intercept)

    def end_at(self, stop: int, crowd: int) -> None:
        """Take no lam from `stop` on, for now, and none in the same round after a crowded one."""
        self.stop, self.crowd = stop, crowd

    def is_crowded(self) -> bool:
        """Say whether the last round's points all ended, and the last of them was crowded."""
        return self._resume and self.variables.is_crowded(self.variables.u, self.crowd)

    def turn_to(self, first: int, stop: int) -> None:
        """Turn to other points of the same problem, with the working set as it is."""
        self.first, self.stop, self._resume = first, stop, False
        self._turn_to_point()
        self.growth.forget()

    @apart
    def measure_again(self) -> None:
        """Hear that the working set's point has been moved."""
        if not self.curvature.certifier:  # which needs no spot
            self.spot = Spot(self._this, self.gauge.loss_at(self._this, self.variables.u), None, 0)

    def _turn_to_point(self) -> None:
        self._patience.reset()
        self._aim = 1.0

    @apart
    def next_goals(self) -> Round:
        """Open a round, on as many of the running points as it should take."""
        self._this, self._last = self._last, self._this
        self._this.clear()
        problem, table, self.round, count = self.problem, self.outcomes.table, Round(self._this), 0
        length = 1 if self.request.single_rounds else self.growth.length()
        if self.clock.stopped():
            length = self.stop - self.first
        if self.clock.stopped() or table[self.first].n_iter >= self.request.max_iter:
            self.continuation.end()
        goals = new_goals(self._this, min(length, self.stop - self.first))
        for i in range(self.first, self.stop):
            point = table[i]
            if count == len(goals) or (
                count and not _alike(problem, goals[0].lam, point.lam, point.l2)
            ):
                break
            if point.status == RUNNING:
                goal, count = goals[count], count + 1
                goal.point, goal.lam, goal.l2 = i, point.lam, point.l2
                goal.tol, goal.limit = AIM * self.request.tol, self.request.max_iter - point.n_iter
        if self.continuation.lam:
            goals[0].lam, goals[0].tol, count = self.continuation.lam, STAGE_TOL, 1
        self.round.goals = goals[:count]
        return self.round

    @apart
    def ask(self, fall: float) -> Outlook:
        """Say what is asked of the first point's steps, given what `Growth.choose` returned."""
        problem, request, round, single = (
            self.problem,
            self.request,
            self.round,
            not self.curvature.is_path,
        )
        goal, point = round.goals[0], self.outcomes.table[self.first]
        heard = point.error > 0.0 or point.scale > 0.0
        goal.tol, reduction = goal.tol * self._aim, max(fall, 0.0)
        if not problem.penalises(goal.lam, goal.l2):
            scale = point.scale if heard and not problem.box_only else problem.steepness
            goal.tol, goal.enough = (
                0.0,
                goal.tol * scale * (BOX_DIGITS if problem.box_only else 1.0),
            )
        goal.tol *= FULLY if fall == FREE_ALONE else 1.0
        goal.reduction = reduction if single else 0.0
        round.rough = request.method == AUTO and single and fall != 0.0
        if request.method != AUTO:  # these test only ‖R‖, from an assessed start
            asked = asked_of_loop(request.tol * point.scale / point.error if point.error else 0.0)
            goal.reduction, goal.limit = (
                asked if request.working_set else max(asked, NAMED_FALL),
                goal.limit * heard,
            )
        # Even a loose gap needs the dual norms to come down to lam.
        error = point.error / (point.scale + 1e-300) if heard else self.growth.violation
        digits = math.log10(error / max(request.tol, FINEST)) if 0.0 < error < math.inf else 1.0
        outlook = Outlook(
            round.arena,
            self.stop - self.first,
            max(digits, 1.0),
            reduction <= SETTLED,
            goal.l2 > 0.0,
            self._resume,
        )
        outlook.end_at(self.crowd)
        return outlook

    @apart
    def stand_still(self) -> Solved:
        """Return the working set's point, for every goal."""
        solved = Solved(self.round.arena, 1, self.variables.size, self._gamma)
        copy(solved.U[0], self.variables.u)
        return solved

    @apart
    def try_gram(self) -> bool:
        """Certify the round from the Gram matrix of all columns; say whether that was possible."""
        round, f, goals = self.round, self.curvature.certifier, self.round.goals
        if (
            not f
            or len(goals) > round.solved.size
            or not self.problem.penalises(goals[0].lam, goals[0].l2)
        ):
            return False
        round.measured = self.certificate.measure_on_gram(round.arena, round.solved, f)
        round.assessments = self.certificate.assess_on_gram(
            round.arena, round.measured, goals, round.solved.gamma, f, self.curvature.gram.K
        )
        return len(round.assessments) > 0

    @apart
    def repair(self) -> None:
        """Under bounds alone, project the dual point if nothing else keeps a point from passing."""
        round, now, arena = self.round, self.round.assessments[0], self.round.arena
        if now.error <= self.request.tol * now.scale or now.outside > 0.0 or self.gauge.projects():
            return
        measured = self.gauge.measure(arena, round.solved, round.goals, True)
        products = self.screen.correlate(arena, measured.thetas)
        # The next round takes its gradient from the products that were not projected.
        round.assessments = self.certificate.assess(
            arena, round.solved, measured, products, round.goals
        )

    @apart
    def pass_stage(self) -> None:
        """End a round that was only on the way to the first point, and charge that point for it."""
        solved = self.round.solved
        self.outcomes.charge(self.first, solved.n_iter[0], solved.counts[0], 1.0)
        self.charged = self.clock.iterations
        self.continuation.step_down()
        self.move_on(0, False)

    @apart
    def judge(self) -> int:
        """Give the round's points their statuses. Return the place of the first that goes on."""
        round, solved, outcomes, request = (
            self.round,
            self.round.solved,
            self.outcomes,
            self.request,
        )
        count, going = len(round.goals), len(round.goals)
        if self.variables.discount:
            self.variables.discount.restate(round.measured.U, round.goals, round.assessments)
        for p in range(count):
            point, now, row = round.goals[p].point, round.assessments[p], min(p, solved.size - 1)
            outcomes.charge(point, solved.n_iter[row], solved.counts[row], 1.0)
            outcomes.charge(point, 0, self.counts, 1 / count)
            passed = passes(now.objective, now.error, request.tol * now.scale, now.zero)
            spent = outcomes.table[point].n_iter >= request.max_iter
            status = verdict(passed, solved.reason[row], spent, self.clock.stop)
            outcomes.note(point, round.assessments, p, self.explained(round.measured, row), status)
            if status != RUNNING or request.roundwise:
                self.keep(point, round.measured, row)
            if request.roundwise:
                self.clock.hear(self.clock.host.judged(point))
                outcomes.end(point, verdict(passed, solved.reason[row], spent, self.clock.stop))
            going = min(going, p) if outcomes.table[point].status == RUNNING else going
            self.clock.count(outcomes.table[point].status != RUNNING, 0)
        fill(self.counts, 0.0)
        self.charged = self.clock.iterations
        return going

    def explained(self, measured: Measured, row: int) -> float:
        """Return the share of the null model's loss that a point removes."""
        null = self.problem.users_null_loss or self.problem.null_loss
        return 1.0 - measured.levels[row] / null if null > 0.0 else math.nan

    def keep(self, point: int, measured: Measured, row: int) -> None:
        """Store a measured point as the solution of one of the outcomes."""
        first = self.variables.first
        self.outcomes.keep(
            point,
            self.variables.variable[first:],
            measured.X[row][first:],
            measured.intercepts[row],
        )

    @apart
    def try_harder(self, p: int) -> bool:
        """Climb the ladder of remedies for a point that did not pass. Say whether it is stuck."""
        round, curvature, gauge = self.round, self.curvature, self.gauge
        now, reason = round.assessments[p], round.solved.reason[p]
        stuck, violated, changed = (
            not self._patience.improved(now.objective, now.error),
            now.outside > 0.0,
            False,
        )
        if round.solved.cut_short or (round.rough and not stuck):
            return stuck
        if violated and self.variables.version != self._grown:
            self._grown = self.variables.version
            return stuck  # units are still entering
        if stuck or not violated:
            short = self.request.tol * now.scale / now.error if now.error > 0.0 else 1.0
            self._aim *= min(LEAST_TIGHTENING, max(short, MOST_TIGHTENING))
            # Steps on a Gram matrix stall far from its anchor, and the next round moves that.
            stalled = reason == STALLED and not violated and not curvature.gram_is_f()
            changed = curvature.stop_certifying()
            if self.request.method != AUTO:
                changed = stalled and gauge.tighten()
            elif not changed and (stuck or stalled or self._aim < LOW_AIM):
                changed = (
                    curvature.use_double() or gauge.tighten() or (stuck and curvature.use_columns())
                )
        if self._patience.gives_up(changed or not stuck, reason):
            self.keep(round.goals[p].point, round.measured, p)
            self.outcomes.end(round.goals[p].point, PRECISION)
            self.clock.count(1, 0)
        return stuck

    @apart
    def pass_points(self, n_passed: int) -> None:
        """Hear that a round's first points have ended."""
        if n_passed:
            self.gauge.relax()
            self._turn_to_point()

    @apart
    def move_on(self, n_passed: int, stuck: bool) -> None:
        """Start the next round from the first point that did not pass, or else from the last."""
        round, table, count = self.round, self.outcomes.table, self.round.solved.size
        p, self._resume, self._gamma = (
            min(n_passed, count - 1),
            n_passed >= count,
            round.solved.gamma,
        )
        if n_passed < count and table[round.goals[p].point].status != RUNNING:
            self._turn_to_point()
        while self.first < self.stop and table[self.first].status != RUNNING:
            self.first += 1
        lams = lams_of(round.arena, round.goals, count)
        self.growth.learn(round.products, lams, min(n_passed, count), stuck, round.solved.work)
        for row in range(max(p - 1, 0), p + 1):
            self.variables.move_to(round.measured.U[row], lams[row])
        self.spot = Spot(round.arena, round.measured, round.products, p)


@generic
def _alike(problem: Problem, first: float, lam: float, l2: float) -> bool:
    """Say whether a point can share a round with an earlier one, whose lam is `first`."""
    return problem.penalises(lam, l2) and (lam > 0.0 or first == 0.0)
