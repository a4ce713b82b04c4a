"""What the solvers need from a matrix A, however it is stored."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._base import checks
from .._base.counts import Meter
from .._base.jit import Array
from .._base.levels import Levels
from .._base.team import Workplace
from . import storage
from .dense_kernels import row_moments
from .storage import Storage
from .variants import Variants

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
    variants
        The columns that are variants of a PLINK file, if any are.
    gathers
        Whether a working set should be copied into a dense block.
    selective
        Whether a pass over a few columns costs in proportion.
    has_bands
        Whether `Storage.read` can read some rows without the others.
    has_columns
        Whether one column is much cheaper than a full product.
    remote
        Whether its entries are kept elsewhere, and have to be fetched.
    levels
        The columns of the frame that it was made from, if some are categories.
    corner
        Where entry (0, 0) lies in the user's matrix, if this is one chunk of it.
    places
        Where its columns lie in the user's frame, if it has only some of them.
    meter
        The calls made to it, if it is a user's operator.
    """

    shape: tuple[int, int]
    entries: int
    names: list[Any] | None = None
    variants: Variants | None = None
    levels: Levels | None = None
    gathers = True
    selective = False
    has_bands = False
    has_columns = True
    remote = False
    corner = (0, 0)
    places: list[int] | None = None
    meter: Meter | None = None

    @property
    def m(self) -> int:
        return self.shape[0]

    @property
    def n(self) -> int:
        return self.shape[1]

    def operator(self) -> Any:
        """Return something with the methods of `Storage`, which a loop may use from one thread."""
        return Interpreted(self, 1)

    def storage(self) -> Storage:
        """Return the matrix as compiled code takes it."""
        return Storage.of(self.operator(), self)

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

    def sparse_columns(self, cols: Array) -> Any:
        """Return A[:, cols] as a CSC matrix, or None if that would cost too much."""
        from scipy.sparse import csc_array

        if not (self.gathers and checks.fits(64.0 * self.m * cols.size)):
            return None
        M, places = self.columns(cols)
        return csc_array(M[places].T)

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
        if not survey.energy.item(survey.energy.argmax()) < np.inf:
            self._refuse(int(np.argmax(~np.isfinite(survey.energy))))
        return survey

    def _refuse(self, j: int) -> NoReturn:
        M, rows = self.columns(np.array([j]))
        column = M[rows[0]]
        i = int(np.argmax(np.nan_to_num(np.abs(column), nan=np.inf, posinf=np.inf)))
        rule = "overflows when squared; rescale it" if np.isfinite(column[i]) else checks.FINITE
        top, left = self.corner
        named, j = checks.in_column(self.names, j), j if self.places is None else self.places[j]
        raise ValueError(f"A[{top + i}, {left + j}] is {column[i]}{named}, but A {rule}")


class InMemory(Design):
    """A matrix whose `operator` is a term, and makes all its products."""

    _storage: Storage | None = None

    def storage(self) -> Storage:
        self._storage = made = self._storage or Storage.of(self.operator(), self)
        return made

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_storage"}

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        return self.matmat(cols, coef[None], threads)[0]

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        return self.rmatmat(r[None], threads, cols)[0]

    def matmat(self, cols: Array, X: Array, threads: int) -> Array:
        used, out = X.any(axis=0), np.empty((len(X), self.m))
        with Workplace() as place:
            team = place.team(threads)
            storage.predict(self.storage(), _list(cols[used]), _floats(X[:, used]), out, team)
        return out

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        out = np.empty((len(R), self.n if cols is None else cols.size))
        if out.size:
            with Workplace() as place:
                team, cols = place.team(threads), _list(() if cols is None else cols)
                storage.correlate(self.storage(), cols, _floats(R), out, team)
        return out

    def matmat_on(self, rows: Array, cols: Array, X: Array) -> Array:
        if not self.has_bands:
            return super().matmat_on(rows, cols, X)
        out, height = np.empty((len(X), rows.size)), max(CHUNK // 8 // max(cols.size, 1), 256)
        for low in range(0, rows.size, height):
            some = _list(rows[low : low + height])
            band = np.empty((cols.size, some.size))
            storage.read(self.storage(), _list(cols), some, 0, band)
            np.matmul(X, band, out=out[:, low : low + height])
        return out

    def moments(self, cols: Array, weight: Array, centre: bool) -> tuple[Array, Array]:
        mean, energy = out = np.empty((2, cols.size))
        with Workplace() as place:
            team = place.team(1)
            storage.moments(self.storage(), _list(cols), _floats(weight), centre, out, team)
        return mean, energy

    def columns(self, cols: Array) -> tuple[Array, Array]:
        size = 8 * cols.size * self.m
        checks.require_memory(f"a dense copy of {cols.size} columns of A", size, "use fewer")
        out = np.empty((cols.size, self.m))
        storage.read(self.storage(), _list(cols), _list(()), 0, out)
        return read_only(out), np.arange(cols.size)


def _list(cols: Any) -> Array:
    return np.ascontiguousarray(cols, np.int64)


def _floats(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float64)


class Interpreted(NamedTuple):
    """A `Storage` whose products only Python can make."""

    design: Design
    threads: int

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        out[:] = self.design.matvec(cols, coef[: cols.size], self.threads)

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        out[: cols.size] = self.design.rmatvec(cols, r, self.threads)

    def read(self, cols: Array, rows: Array, low: int, out: Array) -> None:
        M, places = self.design.columns(cols)
        out[:] = M[np.ix_(places, rows)] if rows.size else M[places, low : low + out.shape[1]]

    def prefetch(self, cols: Array) -> None:
        self.design.prefetch(cols)

    def predict(self, cols: Array, X: Array, Z: Array, team: Any) -> None:
        Z[:] = self.design.matmat(cols.copy(), X.copy(), team.threads)

    def correlate(self, cols: Array, R: Array, out: Array, team: Any) -> None:
        out[:] = self.design.rmatmat(R, team.threads, cols if cols.size else None)

    def moments(self, cols: Array, weight: Array, centre: bool, out: Array, team: Any) -> None:
        out[:] = self.design.moments(cols.copy(), weight.copy(), centre)


def read_only(array: Array) -> Array:
    """Return a view that no kernel can write to; one flag also means one compilation."""
    view = array.view(np.ndarray)
    view.setflags(write=False)
    return view
