"""From a method's name to its loop and direction."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.jit import compilable, source
from .loops import NoDirection, accelerate, classical, descend
from .quasi_newton import full_memory, limited_memory
from .state import State

METHODS = ("auto", "lbfgs", "bfgs", "newton", "classical-lbfgs", "classical-bfgs", "fbs", "fista")


class Loop(NamedTuple):
    """A loop with its arguments. `entries` is about how much data one iteration reads."""

    function: Callable[..., int]
    f: Any
    g: Any
    direction: Any
    state: State
    entries: float

    def run(self, until: int) -> int:
        """Iterate until the given iteration at most, and return the reason for stopping."""
        return self.function(self.f, self.g, self.direction, self.state, until)


def first_order_direction(method: str, n: int, memory: int) -> Any:
    """Return the direction of any named method but Newton's."""
    if method.endswith("lbfgs"):
        return limited_memory(n, memory)
    return full_memory(n) if method.endswith("bfgs") else NoDirection()


def new_loop(
    method: str,
    f: Any,
    g: Any,
    direction: Any,
    state: State,
    entries: float,
    compiled: bool | None = None,
) -> Loop:
    """Return the method's loop: compiled if its terms allow, and otherwise interpreted."""
    function = accelerate if method == "fista" else classical if "classical" in method else descend
    if compiled is None:
        compiled = compilable(f) and compilable(g) and compilable(direction)
    if not compiled:
        # Compiled code lets a trial overflow in silence, and tests the result.
        function = np.errstate(all="ignore")(source(function))
    return Loop(function, f, g, direction, state, entries)
