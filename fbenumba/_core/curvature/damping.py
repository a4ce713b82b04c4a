"""A floor under the rows' curvature, which rises while the steps are too long.

Where the loss is flat on most rows, as Huber's may be, the quadratic model's minimiser is far off.
The floor is a share of the curvature of a secant, and it changes only the direction.
"""

from __future__ import annotations

from ..._base.arena import Arena
from ..._base.jit import Floats
from ..._base.structs import Struct
from ...losses._interfaces import Loss
from ..problem import Problem

BOX_SHARE = 0.02  # the least under bounds alone, where no penalty holds x back
FIRST_SHARE, RISE, LEAST_SHARE = 1e-2, 4.0, 1e-6
PATIENCE = 2  # steps in a row that are too long; one is usual after a cold start


class Damping(Struct):
    """It leaves alone a loss whose Hessian is constant, or is not diagonal."""

    problem: Problem
    _share: float
    _failures: int

    def __init__(self, arena: Arena, problem: Problem) -> None:
        self.problem = problem

    def begin(self) -> None:
        self._share, self._failures = 0.0, 0

    def share(self) -> float:
        problem = self.problem
        if problem.loss.quadratic or problem.K > 1 or problem.coupled_rows:
            return 0.0
        return max(self._share, BOX_SHARE * problem.box_only)

    def learn(self, too_long: bool) -> bool:
        """Hear of a step, and say whether the floor has risen."""
        before, self._failures = self.share(), self._failures + 1 if too_long else 0
        if self._failures >= PATIENCE:
            self._share = min(max(RISE * self._share, FIRST_SHARE), 1.0)
        elif not too_long:
            self._share = self._share / RISE if self._share > LEAST_SHARE else 0.0
        return self.share() > before

    def apply(self, loss: Loss, level: float, weight: Floats) -> None:
        """Raise the curvature of a loss that has just been evaluated, under the rows' weights."""
        slope, curvature, secant = loss.slope, loss.curvature, 0.0
        for i in range(weight.size):
            secant += slope[i] * slope[i] / weight[i] / level if weight[i] > 0.0 else 0.0
        floor = self.share() * secant
        for i in range(weight.size):
            curvature[i] = max(curvature[i], floor * weight[i])
