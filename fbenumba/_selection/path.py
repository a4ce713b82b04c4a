"""A sequence of sparse solutions."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, overload

import numpy as np

from .._base.groups import starts_of
from .._base.jit import Array
from .._regression.regression import Regression
from .._run.result import Result
from .._run.run import Run


class Solution(NamedTuple):
    """A `Result` with x in sparse form. `fields` holds all its other fields."""

    cols: Array
    values: Array
    fields: dict[str, Any]


def solution_of(problem: Regression, run: Run) -> Solution:
    """Take the solution of a run that has ended."""
    fields = run.fields()
    cols, values, fields["intercept"], fields["residual"] = problem.solution()
    return Solution(cols, values, fields)


def summary(complaints: Sequence[str | None], labels: Sequence[str], things: str) -> str | None:
    """Return one warning for many runs: how many fell short, and why the first did."""
    failed = [i for i, complaint in enumerate(complaints) if complaint]
    if not failed:
        return None
    first = failed[0]
    return (
        f"{len(failed)} of {len(complaints)} {things} did not converge. "
        f"The first, {labels[first]}: {complaints[first]}"
    )


class Path(Sequence[Result]):
    """Solutions for several lams or targets. ``path[i]`` is a `Result`, made on access.

    Attributes
    ----------
    lams : ndarray
    x : scipy.sparse.csr_array
        One row per solution.
    intercept, objective, gap, converged : ndarray
        One entry per solution. `gap` is NaN where the result's is None.
    """

    def __init__(
        self, lams: Array, solutions: Sequence[Solution], n: int, names: list[str] | None = None
    ) -> None:
        self.lams = lams
        self._solutions, self._n, self._names = list(solutions), n, names
        self.intercept = self._column("intercept", np.float64)
        self.objective = self._column("objective", np.float64)
        self.gap = self._column("gap", np.float64)
        self.converged = self._column("converged", np.bool_)

    def _column(self, name: str, dtype: type) -> Array:
        return np.array([solution.fields[name] for solution in self._solutions], dtype)

    @functools.cached_property
    def x(self) -> Any:
        from scipy.sparse import csr_array

        solutions = self._solutions
        values = np.concatenate([np.empty(0), *(s.values for s in solutions)])
        cols = np.concatenate([np.arange(0), *(s.cols for s in solutions)])
        starts = starts_of(np.array([s.cols.size for s in solutions], np.int64))
        x = csr_array((values, cols, starts), shape=(len(self), self._n))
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
            return Path(self.lams[index], self._solutions[index], self._n, self._names)
        cols, values, fields = self._solutions[index]
        x = np.zeros(self._n)
        x[cols] = values
        return Result(x=x, **fields)

    def __repr__(self) -> str:
        return f"Path({len(self)} solutions, {self.converged.sum()} converged, {self._n} columns)"

    def plot(self, ax: Any = None) -> Any:
        """Plot the coefficients against lam, naming the largest, and return the axes."""
        from .._plots import plot_path

        return plot_path(self, ax)
