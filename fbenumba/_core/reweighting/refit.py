"""The second solves of a relaxed fit: the same solver's rounds again, each on its support."""

from __future__ import annotations

from ..._base.arena import floats, ints, zeros
from ..._base.linking import entry
from ..._base.structs import known_as
from ..._base.vectors import copy
from ..._run.verdict import CONVERGED, RUNNING
from ..round import take_round
from ..solver import Solver
from .slopes import Slopes


@entry
def refit(s: Solver, first: int) -> None:
    """Replace the solutions from `first` on that have ended, and be ready to go on after them.

    The working set, its Gram matrix and its factor are those that the first solves have left.
    """
    v, table, arena, stop, last = s.variables, s.outcomes.table, s.gauge.team.kept, s.first, s.stop
    slopes, mark = known_as(Slopes, v.discount), arena.mark()
    while stop > first and not table[stop - 1].lam:  # without a lasso there is nothing to relax
        stop -= 1
    if stop == first:
        return
    slopes.close(arena, first, stop)
    statuses, following, lams = ints(arena, stop - first), s.first, (v.earlier_lam, v.lam)
    U, start = zeros(arena, 2, v.size), floats(arena, v.size)
    copy(U[0], v.earlier)
    copy(U[1], v.u)
    for point in range(first, stop):
        statuses[point - first] = table[point].status
        s.outcomes.end(point, RUNNING)
    s.clock.count(first - stop, 0)

    # Least squares is expanded about this point, and its rounding grows with the way from there.
    slopes.first_solution(first, start)
    v.move_to(start, table[first].lam)
    s.measure_again()
    s.turn_to(first, stop)
    while s.first < stop:
        if s.clock.stopped():  # each point stands still on a support of its own
            slopes.first_solution(s.first, start)
            v.move_to(start, table[s.first].lam)
            s.turn_to(s.first, s.first + 1)
        take_round(s)
        while s.first < stop and table[s.first].status != RUNNING:
            s.turn_to(s.first + 1, stop)

    for point in range(first, stop):  # a support that was not certified is not the lasso's
        if statuses[point - first] != CONVERGED:
            s.outcomes.end(point, statuses[point - first])
    slopes.open()
    s.turn_to(following, last)
    if s.curvature.is_path and following < len(table):
        v.move_to(U[0], lams[0])
        v.move_to(U[1], lams[1])
        s.measure_again()
    arena.rewind(mark)
