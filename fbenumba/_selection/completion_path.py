"""A sequence of completed matrices."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from .._base.jit import Array
from .._completion.result import CompletionResult
from .._plots import plot_spectra
from .._run.tables import Table, pandas


class CompletionPath(Sequence[CompletionResult]):
    """Completions of one matrix for several lams. ``path[i]`` is a `CompletionResult`.

    Attributes
    ----------
    lams : ndarray
    intercept, objective, gap, converged : ndarray
        One entry per solution. `gap` is NaN in place of None.
    """

    def __init__(self, lams: Array, results: Sequence[CompletionResult]) -> None:
        self.lams, self._results = lams, list(results)
        self.intercept = self._column("intercept", np.float64)
        self.objective = self._column("objective", np.float64)
        self.gap = self._column("gap", np.float64)
        self.converged = self._column("converged", np.bool_)

    def _column(self, name: str, dtype: type) -> Array:
        return np.array([getattr(result, name) for result in self._results], dtype)

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> CompletionResult: ...
    @overload
    def __getitem__(self, index: slice) -> CompletionPath: ...
    def __getitem__(self, index: int | slice) -> CompletionResult | CompletionPath:
        if isinstance(index, slice):
            return CompletionPath(self.lams[index], self._results[index])
        # A new result on the same factors, so that the path never keeps a dense x.
        return dataclasses.replace(self._results[index], lam=self.lams.item(index))

    def __repr__(self) -> str:
        return f"CompletionPath({len(self)} solutions, {self.converged.sum()} converged)"

    def __str__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def _columns(self) -> dict[str, Array]:
        """Return the columns of `summary`, to which a cross-validation adds its own."""
        return {
            "lam": self.lams,
            "rank": np.array([result.s.size for result in self._results], np.int64),
            "deviance_explained": self._column("_explained", np.float64),
            "gap": self.gap,
            "converged": self.converged,
        }

    def _table(self) -> Table:
        title = f"Path of {len(self)} completions, {self.converged.sum()} converged"
        return Table(title, self._columns(), {str(i): i for i in range(len(self))})

    def summary(self) -> Any:
        """Return a pandas frame with one row per solution.

        Its columns are ``lam``, ``rank``, ``deviance_explained``, ``gap`` and ``converged``.
        """
        return pandas("summary()").DataFrame(self._columns())

    def predict(self, rows: Any, cols: Any) -> Array:
        """Predict as `CompletionResult.predict` does, with one leading row per solution."""
        return np.array([result.predict(rows, cols) for result in self._results])

    def plot(self, ax: Any = None) -> Any:
        """Plot X's singular values against lam, and return the axes."""
        return plot_spectra(self.lams, [result.s for result in self._results], ax)
