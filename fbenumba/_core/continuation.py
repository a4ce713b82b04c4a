"""Reaching a very small lam from a cold start, by way of larger ones.

Far below `lambda_max` nearly every column of a wide A violates optimality. The working set then
fills with more variables than there are rows, and most steps only take them out again. A few rough
rounds at falling lams keep the face near the solution's, as a path does.
"""

from __future__ import annotations

from .._base.arena import Arena
from .._base.structs import Struct

FAR, TOO_FAR = 300.0, 1e12  # `lambda_max` over a lam that is worth approaching in stages
FIRST_FALL, FALL = 10.0, 2.5  # from `lambda_max` to the first stage, and from each to the next
STAGE_TOL = 1e-3


class Continuation(Struct):
    """`lam` is that of the next round if it is only a stage on the way, and otherwise 0."""

    lam: float
    _wanted: float

    def __init__(self, arena: Arena) -> None:
        pass

    def begin(self, wanted: float, ratio: float) -> None:
        """Set out for a lam, over which `lambda_max` is `ratio`."""
        self._wanted, self.lam = (
            wanted,
            ratio * wanted / FIRST_FALL if FAR < ratio < TOO_FAR else 0.0,
        )

    def step_down(self) -> None:
        self.lam = self.lam / FALL if self.lam / FALL > self._wanted else 0.0

    def end(self) -> None:
        self.lam = 0.0
