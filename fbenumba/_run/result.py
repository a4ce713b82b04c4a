"""What a solve returns."""

from __future__ import annotations

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .._base.jit import Array
from .._design.variants import Variants
from .._plots import plot_history
from .fitted import UNKNOWN, Fitted
from .predict import predictions
from .tables import coefficient_table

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


def _fitted_from(plain: Mapping[str, Any]) -> Fitted:
    variants = plain.get("variants")
    return Fitted(**{**plain, "variants": variants and Variants(**variants)})


def _plain(value: Any) -> dict[str, Any]:
    if not isinstance(value, Fitted):
        return dict(value)
    return vars(value) | {"variants": value.variants and value.variants._asdict()}


_PRIVATE: dict[str, Any] = {
    "counts": Fields,
    "history": Fields,
    "_fitted": _fitted_from,
}


def to_pickle(state: Mapping[str, Any]) -> dict[str, Any]:
    """Put dicts in the place of private classes, which a pickle must not name."""
    plain = {name: value for name in _PRIVATE if (value := state.get(name)) is not None}
    return {**state, **{k: _plain(v) for k, v in plain.items()}}


def from_pickle(state: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `to_pickle`."""
    made = {
        name: make(state[name]) for name, make in _PRIVATE.items() if state.get(name) is not None
    }
    return {**state, **made}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A solution and its certificate.

    Attributes
    ----------
    x : ndarray
        The solution, in float64. Its zeros are exact.
    intercept : float, or ndarray of shape (K,) where a regression's x is (n, K)
        Zero when none was fitted.
    lam : float or None
        The lam that was solved; on a path, the point's entry of ``lams``. None for `minimize`, and
        for a single result that an earlier release stored.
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
    intercept: Any
    objective: float
    gap: float | None
    residual: float
    converged: bool
    status: Status
    n_iter: int
    counts: Fields[float]
    history: Fields[Array] | None
    lam: float | None = None
    _fitted: Fitted = UNKNOWN
    _explained: float = math.nan

    def __getstate__(self) -> dict[str, Any]:
        return to_pickle(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(from_pickle(state))

    def _summary(self) -> str:
        return f"non_zeros={(self.x != 0).sum()} of {self.x.size}"

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        return (
            f"Result(status={self.status.value!r}, objective={self.objective:.8g}, gap={gap}, "
            f"{self._summary()}, n_iter={self.n_iter})"
        )

    def _model_x(self, caller: str) -> Array:
        if self.x.ndim not in (1, 2):
            raise ValueError(f"{caller} needs an x with one row per column, got {self.x.shape}")
        return self.x

    def predict(
        self,
        A: Any,
        kind: str = "response",
        offset: Any = None,
        *,
        times: Any = None,
        strata: Any = None,
    ) -> Array:
        """Predict for new rows. Only the columns with a non-zero coefficient are read.

        Parameters
        ----------
        A : array, sparse matrix, data frame, LinearOperator or Dask array, shape (m, n)
            After a fit on a frame, a frame's columns are matched by name, and the levels of its
            categories by value. A level that the fit did not see adds nothing, and gets a warning.
        kind : {'response', 'link', 'class', 'risk', 'survival'}, default 'response'
            The mean, such as a probability or a rate; z = Ax + intercept + offset; or the
            likeliest of the fit's own labels. For Cox's loss, exp(z) relative to the fitted rows'
            weighted mean z; or the probability of surviving past each of `times`.
        offset : number, or array with the shape of z, optional
            Required if the fit had one.
        times : array, shape (t,), optional
            For ``'survival'``, in the units of the fit's. Timedeltas are read as days.
        strata : array, shape (m,), or one label, optional
            For ``'survival'``, if the fit had strata.

        Returns
        -------
        ndarray, shape (m,); (m, K) for the mean and the link where x is (n, K); (m, t) for survival
        """
        x = self._model_x("predict")
        index, intercept = np.flatnonzero(x), np.array([self.intercept], np.float64)
        solution = index, x.flat[index]
        model = self._fitted, x.shape, [solution], intercept
        return predictions(*model, A, kind, offset, times=times, strata=strata)[0]

    def coefficients(self, full: bool = False) -> Any:
        """Return the non-zero coefficients by column name, or by number, without the intercept.

        Parameters
        ----------
        full : bool, default False
            Whether to give ``intercept`` and then every variable, zeros too: a rating table.

        Returns
        -------
        pandas.Series, or where x is a matrix a pandas.DataFrame of its non-zero rows
        """
        x, fitted = self._model_x("coefficients"), self._fitted
        return coefficient_table(x, self.intercept, fitted.names, fitted.outputs, full)

    def plot(self, ax: Any = None) -> Any:
        """Plot the convergence of a run made with ``history=True``, and return the axes."""
        if self.history is None:
            raise ValueError("this result has no history to plot; solve with history=True")
        return plot_history(self.history, self.objective, self.gap, ax)
