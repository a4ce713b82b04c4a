"""A smooth term and a loss, as the compiled core calls them."""

from __future__ import annotations

from .._base.jit import Floats, Ints
from .._base.structs import Interface, abstract
from ._sizes import Sizes


class Smooth(Interface):
    """A smooth term f. Derivatives are asked for only at the point last given to `value`."""

    quadratic: bool

    @abstract
    def value(self, x: Floats) -> float:
        """Return f(x)."""

    @abstract
    def gradient(self, x: Floats, out: Floats) -> None:
        """Set out = ∇f(x)."""

    @abstract
    def hessian_vector(self, x: Floats, variables: Ints, v: Floats, out: Floats) -> None:
        """v is zero outside `variables`, and only those entries of `out` are read."""


class Loss(Interface):
    """A term that follows `RowLoss`."""

    slope: Floats
    curvature: Floats
    quadratic: bool

    @abstract
    def evaluate(self, z: Floats) -> float:
        """Return ℓ(z), and fill `slope` and `curvature`."""

    @abstract
    def bend(self, u: Floats) -> None:
        """Multiply u by the Hessian."""

    @abstract
    def dual_excess(self, z: Floats, theta: Floats, s: float) -> float:
        """Return ℓ*(sθ) − s⟨θ, z⟩."""

    @abstract
    def rounding(self, z: Floats, theta: Floats) -> Sizes:
        """Return what the allowance for rounding needs to know."""

    @abstract
    def couple(self, k: int, other: int, out: Floats) -> bool:
        """Set out to each row's second derivative in two different outputs; say if any is not 0."""
        return False
