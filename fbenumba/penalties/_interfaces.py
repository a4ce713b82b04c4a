"""A penalty as the compiled core calls it: on some variables, and on a whole regression."""

from __future__ import annotations

from .._base.arena import Arena
from .._base.jit import Floats, Ints, Matrix
from .._base.structs import Interface, abstract


class Nonsmooth(Interface):
    """A convex term g with a cheap prox, a dual and faces."""

    @abstract
    def prox(self, y: Floats, gamma: float, out: Floats) -> float:
        """Set out to the prox of γg at y, and return g(out)."""

    @abstract
    def value(self, x: Floats) -> float:
        """Return g(x)."""

    @abstract
    def dual_scales(self, c: Floats) -> tuple[float, float]:
        """Return two factors s ≤ 1 that are worth trying, and put −sc in the domain of g*."""

    @abstract
    def conjugate(self, c: Floats, s: float) -> float:
        """Return g*(−sc), for such a factor."""

    @abstract
    def face(self, x: Floats, grad: Floats, margin: float, side: Floats, slope: Floats) -> None:
        """Set `side` to ±1 for the variables that may move, else 0, and `slope` to g's gradient.

        One at a kink or a bound may move if `grad` violates optimality by more than `margin`.
        """

    @abstract
    def reach(self, x: Floats, side: Floats, e: Floats, share: Floats, edge: Floats) -> None:
        """Say at what multiple of e each variable meets the face's edge, and its value there."""

    @abstract
    def add_curvature(self, v: Floats, out: Floats) -> None:
        """Add g's Hessian times v, at the point last given to `face`."""

    @abstract
    def precondition(self, h: float, energy: Floats, r: Floats) -> None:
        """Divide r by diag(h·energy) plus that Hessian."""


class Separable(Nonsmooth):
    """A sum over units of consecutive variables, which is linear in lam and l2."""

    @abstract
    def blank(self, arena: Arena) -> Separable:
        """Return a term on the same variables, for `weigh`."""

    @abstract
    def weigh(self, lam: float, l2: float) -> None:
        """Make a blank term the penalty at lam and l2."""

    @abstract
    def discount(self, factors: Floats) -> None:
        """After `weigh`, multiply each variable's lam by a factor, if there are any. l2 stays.

        An infinite one holds the variable at zero. A group's norm takes the least of its members'.
        """

    @abstract
    def entrywise(self, out: Matrix) -> bool:
        """Say whether the term is an elastic net within bounds, which sweeps can minimise over.

        If so, fill out's four rows, which may be empty, with lam, l2 and the two bounds.
        """
        return False


class Regulariser(Interface):
    """A regression's penalty on all its variables, at lam = l2 = 1.

    It is a sum over `size` *units*. Unit u holds the variables ``order[starts[u] : starts[u + 1]]``
    or, if those are empty, variable u. An empty `weight` or `spread` is all ones, and empty bounds
    are infinite.
    """

    size: int
    order: Ints
    starts: Ints
    weight: Floats  # of each unit
    spread: Floats  # what multiplies each variable in the penalty
    lower: Floats
    upper: Floats

    def width(self, unit: int) -> int:
        """Return how many variables a unit has."""
        return int(self.starts[unit + 1] - self.starts[unit]) if self.starts.size else 1

    def variable(self, unit: int, i: int) -> int:
        """Return a unit's variable i."""
        return int(self.order[self.starts[unit] + i]) if self.starts.size else unit

    def weight_of(self, unit: int) -> float:
        return float(self.weight[unit]) if self.weight.size else 1.0

    def spread_of(self, variable: int) -> float:
        return float(self.spread[variable]) if self.spread.size else 1.0

    def pull(self, variable: int, up: float, down: float) -> float:
        """Return the greater of two pulls off zero, up and down, that the bounds allow."""
        if self.lower.size:
            up, down = up * (self.upper[variable] > 0.0), down * (self.lower[variable] < 0.0)
        return max(up, down) / self.spread[variable] if self.spread.size else max(up, down)

    @abstract
    def dual_norms(self, units: Ints, place: Ints, up: Floats, down: Floats, out: Floats) -> None:
        """Find the least lam at which each unit stays zero; 0 if it is unpenalised or excluded.

        Variable j is pulled by ``up[place[j]]`` and ``down[place[j]]``, which are at least 0.
        """

    @abstract
    def on(self, arena: Arena, units: Ints, scale: Floats, first: int) -> Separable:
        """Return the term on `first` free variables and then those of some units.

        Its variable u stands for x = scale·u, where `scale` covers them all.
        """
