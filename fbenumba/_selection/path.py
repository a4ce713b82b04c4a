"""A sequence of sparse solutions."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from .._base.jit import Array
from .._plots import plot_path
from .._run.fitted import UNKNOWN, Fitted
from .._run.predict import predictions
from .._run.result import Result, from_pickle, to_pickle
from .._run.run import many_complaints
from .._run.solutions import Solution, Solutions
from .._run.tables import Table, pandas

# Printing a path shows at most so many of its solutions, evenly spaced.
SHOWN = 12


def summary(complaints: Sequence[str | None], labels: Sequence[str], things: str) -> str | None:
    """Return one warning for many runs: how many fell short, and why the first did."""
    failed = [i for i, complaint in enumerate(complaints) if complaint]
    if not failed:
        return None
    first = failed[0]
    return many_complaints(len(failed), len(complaints), things, labels[first], complaints[first])


class Path(Sequence[Result]):
    """Solutions for several lams or targets. ``path[i]`` is a `Result`, made on access.

    Attributes
    ----------
    lams : ndarray
    x : scipy.sparse.csr_array
        One row per solution. An x of shape (n, K) is flattened in C order.
    intercept, objective, gap, converged : ndarray
        One entry per solution, or a row of K intercepts. `gap` is NaN in place of None.
    """

    def __init__(
        self, lams: Array, solutions: Sequence[Solution], n: int, fitted: Fitted = UNKNOWN
    ) -> None:
        self.lams = lams
        self._solutions, self._n, self._fitted = Solutions.of(solutions), n, fitted
        self._shape = (n,) if fitted.K is None else (n, fitted.K)
        self.intercept, self.converged = (
            self._solutions.intercepts.copy(),
            self._solutions.converged,
        )
        self.objective, self.gap = (self._solutions.table[k].copy() for k in ("objective", "gap"))

    def __getstate__(self) -> dict[str, Any]:
        solutions = [(cols, values, to_pickle(fields)) for cols, values, fields in self._solutions]
        return to_pickle({k: v for k, v in vars(self).items() if k != "x"}) | {
            "_solutions": solutions
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = from_pickle(state)
        fitted = state.get("_fitted") or Fitted(names=state.pop("_names"))  # as 0.1.0 has it
        solutions = [Solution(c, v, from_pickle(fields)) for c, v, fields in state["_solutions"]]
        vars(self).update(state)
        Path.__init__(self, state["lams"], solutions, state["_n"], fitted)

    @property
    def _names(self) -> list[Any] | None:
        return self._fitted.names

    @functools.cached_property
    def x(self) -> Any:
        from scipy.sparse import csr_array

        x = csr_array(self._solutions.entries(), shape=(len(self), math.prod(self._shape)))
        x.sort_indices()
        return x

    def __len__(self) -> int:
        return len(self._solutions)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Path: ...
    def __getitem__(self, index: int | slice) -> Result | Path:
        if isinstance(index, slice):
            return Path(self.lams[index], self._solutions[index], self._n, self._fitted.at(index))
        cols, values, fields = self._solutions[index]
        x = np.zeros(self._shape)
        x.flat[cols] = values
        return Result(
            x=x, _fitted=self._fitted.at(index), **fields | {"lam": self.lams.item(index)}
        )

    def __repr__(self) -> str:
        return f"Path({len(self)} solutions, {self.converged.sum()} converged, {self._n} columns)"

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _columns(self) -> dict[str, Array]:
        """Return the columns of `summary`, to which a cross-validation adds its own."""
        table = self._solutions.table
        return {
            "lam": self.lams,
            "non_zeros": table["size"].copy(),
            "deviance_explained": table["explained"].copy(),
            "gap": self.gap,
            "converged": self.converged,
        }

    def _table(self) -> Table:
        loss, size = self._fitted.loss, len(self)
        title = f"Path of {size} solutions, {self.converged.sum()} converged: {self._n} columns"
        title += f", {loss} loss" * bool(loss) + f". summary() has all {size} rows" * (size > SHOWN)
        shown = np.linspace(0, size - 1, min(size, SHOWN)).round().astype(int).tolist()
        return Table(title, self._columns(), {str(i): i for i in shown})

    def summary(self) -> Any:
        """Return a pandas frame with one row per solution.

        Its columns are ``lam``, ``non_zeros``, ``deviance_explained``, ``gap`` and ``converged``.
        """
        return pandas("summary()").DataFrame(self._columns())

    def predict(
        self,
        A: Any,
        kind: str = "response",
        offset: Any = None,
        *,
        times: Any = None,
        strata: Any = None,
    ) -> Array:
        """Predict as `Result.predict` does, with one leading row per solution."""
        solutions = [(s.cols, s.values) for s in self._solutions]
        model = self._fitted, self._shape, solutions, self.intercept
        return predictions(*model, A, kind, offset, times=times, strata=strata)

    def _name(self, index: int) -> str:
        """Name an entry of the flattened x."""
        fitted = self._fitted
        j, k = divmod(index, fitted.K or 1)
        name = f"x[{j}]" if fitted.names is None else str(fitted.names[j])
        if fitted.K is None:
            return name
        return f"{name}, task {k}" if fitted.outputs is None else f"{name}, {fitted.outputs[k]}"

    def plot(self, ax: Any = None) -> Any:
        """Plot the coefficients against lam, naming the largest, and return the axes."""
        return plot_path(self.lams, self.x, self._name, ax)
