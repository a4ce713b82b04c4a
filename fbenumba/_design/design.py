"""What the solvers need from a matrix A, however it is stored."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._base import checks
from .._base.counts import Meter
from .._base.jit import Array
from .dense_kernels import row_moments

# The most entries that a temporary copy of some columns may hold.
CHUNK = 2**20


class Survey(NamedTuple):
    """What the first pass learns about each column."""

    correlation: Array  # ⟨column, r⟩
    energy: Array  # the sum of squares
    total: Array | None = None  # the sum, where it comes cheaply
    magnitude: Array | None = None  # the sum of absolute values, where it bounds well


class Design(abc.ABC):
    """A matrix, used a set of columns at a time. Column indices are int64 and distinct.

    Attributes
    ----------
    entries
        How many entries a full pass reads.
    gathers
        Whether a working set should be copied into a dense block.
    selective
        Whether a pass over a few columns costs in proportion.
    has_bands
        Whether `band` can read some rows without the others.
    has_columns
        Whether one column is much cheaper than a full product.
    remote
        Whether its entries are kept elsewhere, and have to be fetched.
    corner
        Where entry (0, 0) lies in the user's matrix, if this is one chunk of it.
    meter
        The calls made to it, if it is a user's operator.
    """

    shape: tuple[int, int]
    entries: int
    names: list[Any] | None = None
    gathers = True
    selective = False
    has_bands = False
    has_columns = True
    remote = False
    corner = (0, 0)
    meter: Meter | None = None

    def operator(self) -> Any:
        """Return a term for the loops, which a loop may use from one thread."""
        return Interpreted(self, 1)

    @abc.abstractmethod
    def survey(self, r: Array, threads: int) -> Survey:
        """Make the first pass, and refuse entries that are not finite."""

    @abc.abstractmethod
    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        """Return A[:, cols] @ coef in float64."""

    @abc.abstractmethod
    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        """Return A[:, cols].T @ r in float64; None stands for every column."""

    @abc.abstractmethod
    def columns(self, cols: Array) -> tuple[Array, Array]:
        """Return a read-only M and indices such that M[indices] is A[:, cols].T."""

    def band(self, cols: Array, start: int, stop: int, threads: int) -> tuple[Array, Array, int]:
        """Return M, indices and an offset at which M[indices] has A[start:stop, cols].T."""
        return (*self.columns(cols), start)

    def prefetch(self, cols: Array) -> None:  # noqa: B027
        """Hear that `columns` is about to be asked for these, a few at a time."""

    def matmat(self, cols: Array, X: Array, threads: int) -> Array:
        """Return X @ A[:, cols].T in float64, for a few rows X."""
        return np.array([self.matvec(cols[x != 0], x[x != 0], threads) for x in X])

    def matmat_on(self, rows: Array, cols: Array, X: Array) -> Array:
        """Return X @ A[rows][:, cols].T."""
        return self.matmat(cols, X, 1).take(rows, axis=1)

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        """Return R @ A[:, cols] in float64, for a few rows R; None stands for every column."""
        return np.array([self.rmatvec(cols, r, threads) for r in R])

    def exact_moments(self, cols: Array, weight: Array) -> tuple[Array, Array]:
        """Return what `moments` does when it centres, and never an estimate."""
        return self.moments(cols, weight, True)

    def moments(self, cols: Array, weight: Array, centre: bool) -> tuple[Array, Array]:
        """Return the columns' weighted means (or zeros) and sums of squares about them."""
        self.prefetch(cols)
        mean, energy = np.empty((2, cols.size))
        step = max(CHUNK // self.shape[0], 1)
        for start in range(0, cols.size, step):
            part = slice(start, start + step)
            row_moments(*self.columns(cols[part]), weight, centre, mean[part], energy[part])
        return mean, energy

    def verified(self, survey: Survey) -> Survey:
        """Return the survey unless it shows an entry that float64 cannot work with."""
        if not survey.energy[survey.energy.argmax()] < np.inf:
            self._refuse(int(np.argmax(~np.isfinite(survey.energy))))
        return survey

    def _refuse(self, j: int) -> NoReturn:
        M, rows = self.columns(np.array([j]))
        column = M[rows[0]]
        i = int(np.argmax(np.nan_to_num(np.abs(column), nan=np.inf, posinf=np.inf)))
        rule = "overflows when squared; rescale it" if np.isfinite(column[i]) else checks.FINITE
        top, left = self.corner
        named = checks.in_column(self.names, j)
        raise ValueError(f"A[{top + i}, {left + j}] is {column[i]}{named}, but A {rule}")


class Interpreted(NamedTuple):
    """A design as an operator for an interpreted loop."""

    design: Design
    threads: int

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        out[:] = self.design.matvec(cols, coef, self.threads)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        out[:] = self.design.rmatvec(cols, r, self.threads)


def read_only(array: Array) -> Array:
    """Return a view that no kernel can write to; one flag also means one compilation."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view
