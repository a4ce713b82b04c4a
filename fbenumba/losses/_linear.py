"""What a loss of a linear predictor has."""

from __future__ import annotations

from typing import Any, Protocol

from .._base.jit import Array, leaf
from ._sizes import Sizes


class RowLoss(Protocol):
    """A function ℓ of the predictor z. With K outputs, z is K vectors one after another."""

    @property
    def quadratic(self) -> bool: ...

    @property
    def slope(self) -> Array:
        """The gradient at the z last evaluated."""

    @property
    def curvature(self) -> Array:
        """The Hessian's diagonal there, or a bound on it."""

    def evaluate(self, z: Array) -> float: ...

    def bend(self, u: Array) -> None:
        """Multiply u by the Hessian."""

    def dual_excess(self, z: Array, theta: Array, s: float) -> float:
        """Return ℓ*(sθ) − s⟨θ, z⟩, which is infinite outside the conjugate's domain."""

    def rounding(self, z: Array, theta: Array) -> Sizes:
        """Return the size of what `evaluate` and `dual_excess` round, for θ near the slope at z."""

    def quantum(self) -> float:
        """Return the loss of the least row that is missed outright, where only an infinite z can
        fit it exactly; otherwise 0.
        """

    def best_constant(self) -> Any:
        """Return the exact best intercept for x = 0, on which `lambda_max` rests."""


@leaf
def bend_rows(curvature: Array, u: Array) -> None:
    """Multiply u by a diagonal Hessian."""
    for i in range(u.size):
        u[i] *= curvature[i]
