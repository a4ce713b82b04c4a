"""When a solve ends, and why. Compiled code and Python both judge by this."""

from __future__ import annotations

import math

from .._base.arena import Arena
from .._base.jit import EPS, generic
from .._base.structs import Struct
from .._methods import state

# The statuses, by their places in STATUSES.
RUNNING, CONVERGED, MAX_ITER, MAX_TIME, CALLBACK, PRECISION, DIVERGED = range(7)
STATUSES = "running converged max_iter max_time callback precision diverged".split()
GAIN = 0.9  # an error that falls to this share of the least so far shows progress
OBJECTIVE_ULPS = 64  # as does an objective that falls by more
MOST_STRIKES = 3


@generic
def passes(objective: float, error: float, allowed: float, zero: float) -> bool:
    """Make the stopping test: the error is within what is allowed, or the objective is zero."""
    return math.isfinite(objective) and (error <= allowed or abs(objective) <= zero)


@generic
def verdict(passed: bool, reason: int, out_of_iterations: bool, stop: int) -> int:
    """Return a point's status, given why its loop returned, and any order to `stop`."""
    if reason == state.DIVERGED:
        return DIVERGED
    if passed:
        return CONVERGED
    return MAX_ITER if out_of_iterations and stop != CALLBACK else stop


class Patience(Struct):
    """Tells progress from rounding, over the rounds of one point."""

    _least_error: float
    _least_objective: float
    _strikes: int

    def __init__(self, arena: Arena | None) -> None:
        self.reset()

    def reset(self) -> None:
        self._least_error = self._least_objective = math.inf
        self._strikes = 0

    def improved(self, objective: float, error: float) -> bool:
        """Hear of an assessment, and say whether it is better than any before."""
        margin = OBJECTIVE_ULPS * EPS * abs(objective)
        better = error < GAIN * self._least_error or objective < self._least_objective - margin
        self._least_error = min(self._least_error, error)
        self._least_objective = min(self._least_objective, objective)
        return bool(better)

    def gives_up(self, hopeful: bool, reason: int) -> bool:
        """Say whether too many rounds in a row have given no ground for hope."""
        self._strikes = 0 if hopeful else self._strikes + 1 + (reason == state.STALLED)
        return self._strikes > MOST_STRIKES


@generic
def asked_of_loop(reduction: float) -> float:
    """Return the factor by which ‖R‖ should fall, for the gap to fall by `reduction`.

    It aims a little lower, always halves ‖R‖, and looks at the gap again within seven digits.
    """
    return min(max(0.3 * reduction, 1e-7), 0.5)
