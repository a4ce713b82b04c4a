"""A direction, as the compiled core calls it."""

from __future__ import annotations

import math

from .._base.arena import Arena, zeros
from .._base.jit import Array, Floats, Ints, leaf
from .._base.structs import Interface, abstract
from .._base.vectors import combine
from ..losses._interfaces import Smooth
from ..penalties._interfaces import Nonsmooth
from .state import State


class Direction(Interface):
    """What proposes the trial points of Algorithm 1. `secant` says if `learn` needs ∇φ_γ."""

    secant: bool

    @abstract
    def propose(self, f: Smooth, g: Nonsmooth, state: State) -> int:
        """Set ``state.d``, and return how many steps along it are worth trying."""

    @abstract
    def learn(self, state: State, tau: float) -> None:
        """Hear of an accepted step."""

    @abstract
    def forget(self) -> None:
        """Hear that γ has changed."""

    @abstract
    def steer(self, v: Floats, gamma: float, d: Floats) -> None:
        """For the classical methods, set d = −Hv with an inverse Hessian H of φ_γ."""


class ModelDirection(Direction):
    """A direction towards the minimiser of g plus a quadratic model of f."""

    point: Floats  # where the model's minimisation ended, or with `predicted` is to start
    gradient: Floats  # of the model's smooth part there
    predicted: bool
    lands: bool  # whether the point is good enough to need no forward-backward step
    curvature: float  # the size of ∇²f on a unit column
    products: int  # with the Hessian, so far
    allowed: int  # for the next direction
    most: int  # for any direction; Ctrl-C waits for one
    largest: float  # the largest ‖R‖ so far
    side: Floats  # the face
    slope: Floats  # g's gradient on it
    share: Floats  # where a step meets its edge
    edge: Floats

    def _allocate(self, arena: Arena | None, k: int) -> None:
        self.point, self.gradient, self.side = zeros(arena, k), zeros(arena, k), zeros(arena, k)
        self.slope, self.share, self.edge = zeros(arena, k), zeros(arena, k), zeros(arena, k)

    def allow(self, products: int) -> None:
        """Limit the next direction, so that a limit on iterations is one on work."""
        self.allowed = min(self.most, products)

    def limit(self, products: int) -> None:
        """Limit every direction."""
        self.most = min(self.most, products)

    def expect(self, curvature: float) -> None:
        """Take a first guess at the size of ∇²f."""
        self.curvature = curvature

    def _move(self, g: Nonsmooth, state: State, move: Floats, step: Floats) -> None:
        """Set `point` to x + move, held to x's face, and `step` to the part of move on the face."""
        x, side = state.x, self.side
        g.face(x.x, x.grad, math.inf, side, self.slope)
        for i in range(step.size):
            step[i] = move[i] * abs(side[i])
        g.reach(x.x, side, step, self.share, self.edge)
        advance(x.x, step, 1.0, self.share, self.edge, self.point)
        self.predicted = True

    def _cut_off(self, state: State, move: Floats, out: Floats, where: Ints) -> int:
        """Find what `_move` has cut off at the face's edge. List its entries, and count them."""
        x, w, share, side, count = state.x.x, self.point, self.share, self.side, 0
        for i in range(w.size):
            out[i] = (w[i] - x[i]) - move[i] if share[i] <= 1.0 or not side[i] else 0.0
            where[count] = i
            count += out[i] != 0.0
        return count

    def _aim(self, g: Nonsmooth, state: State, scratch: Floats) -> None:
        """Point ``state.d`` at the model's point, and if that `lands` say what g is there."""
        combine(state.d, 1.0, self.point, -1.0, state.x.x)
        if self.lands:
            combine(scratch, 1.0, state.x.x, 1.0, state.d)
            state.landing = g.value(scratch)

    @abstract
    def predict(self, f: Smooth, g: Nonsmooth, state: State, move: Floats, change: Floats) -> None:
        """Start the next model from x + move, where ∇f is expected to be greater by `change`."""


@leaf
def advance(w: Array, e: Array, t: float, share: Array, edge: Array, out: Array) -> None:
    """Set out = w + te, but for the variables that meet the face's edge on the way."""
    for i in range(w.size):
        out[i] = edge[i] if share[i] <= t else w[i] + t * e[i]
