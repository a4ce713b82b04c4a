"""Many targets of least squares on one design, as one compiled loop."""

from __future__ import annotations

from .._base.arena import Arena, floats
from .._base.jit import Floats, Ints, Matrix, generic
from .._base.linking import apart, entry
from .._base.structs import Struct
from .._base.team import Team
from .._base.vectors import copy, take
from .outcomes import Outcomes, Table
from .problem import Clock, Host, Problem, Request
from .round import new_solver, take_round
from .solver import Solver


class Seat(Struct):
    """A problem that takes one target after another, by way of its loss's vector `b`."""

    problem: Problem
    host: Host
    b: Floats
    b_on_rows: Floats
    solver: Solver | None
    next: Seat | None

    def __init__(self, problem: Problem, b: Floats, following: Seat | None) -> None:
        self.problem, self.b, self.next = problem, b, following
        self.b_on_rows = floats(None, problem.rows.size)

    def attend(self, host: Host) -> None:
        self.host = host

    def take(self, targets: Targets, i: int) -> None:
        """Put a target in the losses, and evaluate its null model."""
        copy(self.b, targets.B[i])
        take(self.b, self.problem.rows, self.b_on_rows)
        self.problem.aim_at(targets.intercepts[i], targets.shifts[i], targets.null_losses[i])

    def sit(self, solver: Solver) -> None:
        self.solver = solver


class Targets(Struct):
    """Some rows b, which are the points from `first` on, with what their null models need."""

    first: int
    B: Matrix
    intercepts: Floats
    shifts: Floats
    null_losses: Floats
    X0: Matrix  # a start for each, or none
    start_intercepts: Floats


class Batch(Struct):
    """The targets in the seats go through their rounds together, and share their passes."""

    seats: Seat
    budget: float  # bytes that the solvers which wait for each other may hold
    outcomes: Outcomes
    _team: Team

    @entry
    def begin(
        self, arena: Arena, owner: int, request: Request, table: Table, intercepts: Matrix
    ) -> None:
        """Make a solver for each seat. `owner` is the id of the arena's `Workplace`."""
        self._team = team = Team(
            arena, request.threads, self.seats.problem.limits.least_share, owner
        )
        self.outcomes = Outcomes(arena, table, intercepts)
        seat: Seat | None = self.seats
        while seat:
            clock = Clock(arena, seat.host, request.tick_time)
            seat.sit(new_solver(arena, seat.problem, request, self.outcomes, clock, team, False))
            seat = seat.next

    @entry
    def solve(self, targets: Targets, stop: int) -> int:
        """Solve some targets, unless told to `stop`. Return how many non-zeros are stored."""
        problem, kept, count, i = self.seats.problem, self._team.kept, len(targets.B), 0
        mark = kept.mark()
        self.outcomes.forget_entries()
        thetas, C = floats(kept, count, problem.A.m), floats(kept, count, problem.A.n)
        for t in range(count):
            self.seats.take(targets, t)
            copy(thetas[t], problem.theta)
        problem.A.correlate(problem.rows[:0], thetas, C, self._team)
        while i < count:
            seat: Seat | None = self.seats
            while seat and seat.solver and i < count:
                seat.take(targets, i)
                seat.problem.take_correlation(C[i])
                x0, point = targets.X0[i] if len(targets.X0) else C[i][:0], targets.first + i
                seat.solver.clock.hear(stop)
                seat.solver.begin(point, point + 1, x0, targets.start_intercepts[i : i + 1])
                seat, i = seat.next, i + 1
            stop = self._finish(stop)
        kept.rewind(mark)
        return self.outcomes.used

    @apart
    def _finish(self, stop: int) -> int:
        """Take rounds until every seat's target has ended. Return any order to stop."""
        while True:
            running: Solver | None = None
            seat, held = self.seats, 0.0
            while seat and seat.solver:
                solver, seat = seat.solver, seat.next  # type: ignore[assignment]
                solver.clock.hear(stop)
                stop = solver.clock.stop
                # With no room to wait for the others, the first targets go on to their end.
                if not solver.is_done() and held < self.budget:
                    held += footprint(
                        solver.problem.A.m, solver.problem.A.n, 2 * solver.variables.size
                    )
                    solver.share_passes_with(running)
                    running = solver
            if not running:
                return stop
            take_round(running)

    @entry
    def fetch(self, cols: Ints, values: Floats) -> None:
        """Copy the non-zeros out."""
        copy(cols, self.outcomes.cols)
        copy(values, self.outcomes.values)


@generic
def footprint(m: int, n: int, k: int) -> float:
    """Estimate the bytes that a target holds: vectors, and a block and Gram matrix of k columns."""
    return 8.0 * (12 * n + 8 * m + 2 * k * m + 4 * k * k)
