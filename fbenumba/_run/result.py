"""What a solve returns."""

from __future__ import annotations

import enum
from dataclasses import dataclass
from typing import Any, TypeVar

from .._base.jit import Array

T = TypeVar("T")


class ConvergenceWarning(UserWarning):
    """A run ended before its stopping test passed."""


class Status(enum.StrEnum):
    """Why a run ended. Members equal their names as strings, and more may be added."""

    converged = "converged"
    """The stopping test passed."""
    max_iter = "max_iter"
    """The limit on iterations was reached."""
    max_time = "max_time"
    """The limit on time was reached."""
    callback = "callback"
    """The callback returned True."""
    precision = "precision"
    """Rounding puts `tol` out of reach."""
    diverged = "diverged"
    """The objective is unbounded, or no step gives a finite value."""
    running = "running"
    """The run goes on. Only a callback sees this."""


class Fields(dict[str, T]):
    """A dict whose keys can also be read as attributes."""

    def __getattr__(self, name: str) -> T:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A solution and its certificate.

    Attributes
    ----------
    x : ndarray
        The solution, in float64. It is the output of a prox, so its zeros are exact.
    intercept : float
        0.0 when none was fitted.
    objective : float
        The objective at `x` and `intercept`.
    gap : float or None
        An upper bound on ``objective - optimum`` for the whole problem, whether or not the run
        converged. None where nothing is penalised, f is nonconvex, or there is no usable dual.
    residual : float
        The norm of the fixed-point residual R(x), in the caller's coordinates.
    converged : bool
        Whether the stopping test passed. Without a gap, it means that x is stationary.
    status : Status
    n_iter : int
    counts : dict
        ``matvec``, ``rmatvec``, ``prox``, ``f`` and ``gradient``. A product with k of the n
        columns counts k/n.
    history : dict of ndarray, or None
        With ``history=True``, one entry an iteration of ``objective``, ``residual``, ``gamma``
        and, cumulative, ``products`` and each of the counts.
    """

    x: Array
    intercept: float
    objective: float
    gap: float | None
    residual: float
    converged: bool
    status: Status
    n_iter: int
    counts: Fields[float]
    history: Fields[Array] | None

    def _summary(self) -> str:
        return f"non_zeros={(self.x != 0).sum()} of {self.x.size}"

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        return (
            f"Result(status={self.status.value!r}, objective={self.objective:.8g}, gap={gap}, "
            f"{self._summary()}, n_iter={self.n_iter})"
        )

    def plot(self, ax: Any = None) -> Any:
        """Plot the convergence of a run made with ``history=True``, and return the axes."""
        from .._plots import plot_result

        return plot_result(self, ax)
