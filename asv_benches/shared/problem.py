"""A benchmark problem, and the recipe that builds one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import sparse

Kind = Literal["lasso", "logistic", "group", "path"]
Matrix = np.ndarray | sparse.csc_matrix
Data = tuple[Matrix, np.ndarray]

PATH_POINTS = 100


class MissingDataError(NotImplementedError):
    """A real data set is not here. The base class is what asv takes as a skip."""


@dataclass(frozen=True)
class Problem:
    """One problem, with the loss summed over rows. A path has `lams`; the others have `lam`."""

    kind: Kind
    A: Matrix
    b: np.ndarray
    lam: float | None = None
    lams: np.ndarray | None = None
    groups: int | None = None
    fit_intercept: bool = False

    @property
    def grid(self) -> np.ndarray:
        """Every lam to be solved for, so that a single solve reads as a path of one point."""
        return np.array([self.lam]) if self.lams is None else self.lams

    def solve(self, tol: float = 1e-6, **keywords: Any) -> Any:
        """Solve with fbenumba, and return its `Result` or `Path`."""
        import fbenumba as fb

        keywords = {"tol": tol, "fit_intercept": self.fit_intercept, **keywords}
        if self.kind == "path":
            return fb.lasso_path(self.A, self.b, lams=self.lams, **keywords)
        if self.kind == "group":
            return fb.solve_group_lasso(self.A, self.b, self.lam, self.groups, **keywords)
        solver = fb.solve_logistic if self.kind == "logistic" else fb.solve_lasso
        return solver(self.A, self.b, self.lam, **keywords)


@dataclass(frozen=True)
class Case:
    """A recipe for a problem. `ratio` is lam over its maximum; for a path, the last lam's."""

    kind: Kind
    data: Callable[[], Data]
    ratio: float
    groups: int | None = None
    fit_intercept: bool = False

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.data.__name__}-{self.ratio:g}"

    def load(self) -> Problem:
        """Read or generate the data. Raises `MissingDataError` for a real set that is not here."""
        A, b = self.data()
        if self.kind == "logistic":
            b = np.where(b > 0, 1.0, -1.0)
        top = lambda_max(self.kind, A, b, self.groups, self.fit_intercept)
        if self.kind == "path":
            lams = top * np.geomspace(1.0, self.ratio, PATH_POINTS)
            return Problem(self.kind, A, b, None, lams, self.groups, self.fit_intercept)
        return Problem(self.kind, A, b, top * self.ratio, None, self.groups, self.fit_intercept)


def block_norms(v: np.ndarray, groups: int | None) -> np.ndarray:
    """The Euclidean norm of each block of `groups` entries, or the size of each entry."""
    return np.abs(v) if groups is None else np.linalg.norm(v.reshape(-1, groups), axis=1)


def lambda_max(
    kind: Kind, A: Matrix, b: np.ndarray, groups: int | None, fit_intercept: bool
) -> float:
    """The least lam whose solution is zero, found without the library under test."""
    residual = b - b.mean() if fit_intercept else b
    if kind == "logistic":
        residual = residual / 2
    return float(block_norms(A.T @ residual, groups).max())
