"""Sparse matrices, by columns. A working set is read in place: it is contiguous already."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base import checks
from .._base.jit import Array, kernel, leaf, term
from .._base.simd import LANES, mix_rows
from .._base.threads import split
from .convert import float_csc, require_copies, summed
from .design import Design, Survey, read_only


@term
class SparseColumns(NamedTuple):
    """A CSC operator. The indices are unsigned, which spares Numba's test for negative ones."""

    data: Array
    indices: Array
    indptr: Array

    @kernel
    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        for i in range(out.size):
            out[i] = 0.0
        self.add(cols, coef, out)

    @kernel
    def add(self, cols: Array, coef: Array, out: Array) -> None:
        data, indices, indptr = self
        for t in range(cols.size):
            j, factor = cols[t], coef[t]
            for p in range(indptr[j], indptr[j + 1]):
                out[indices[p]] += factor * data[p]

    @kernel
    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        data, indices, indptr = self
        for t in range(cols.size):
            j, total = cols[t], 0.0
            for p in range(indptr[j], indptr[j + 1]):
                total += data[p] * r[indices[p]]
            out[t] = total


@kernel
def _survey(A: SparseColumns, r: Array, start: int, stop: int, out: Array) -> int:
    """Survey some columns. Return 0, or 1 if rows repeat or are unsorted, or 2 if out of range."""
    data, indices, indptr = A
    m, disorder = np.uint64(r.size), False
    for j in range(start, stop):
        correlation = energy = magnitude = 0.0
        least = np.uint64(0)
        for p in range(indptr[j], indptr[j + 1]):
            i, a = np.uint64(indices[p]), np.float64(data[p])
            if i >= m:
                return 2
            disorder |= bool(i < least)
            least = i + np.uint64(1)
            correlation += a * r[i]
            energy += a * a
            magnitude += abs(a)
        out[0, j], out[1, j], out[2, j] = correlation, energy, magnitude
    return int(disorder)


@leaf
def _weight_outside(rows: Array, weight: Array) -> float:
    """Return the weight of all but some rows, which ascend."""
    total, p = 0.0, 0
    for i in range(weight.size):
        stored = p < rows.size and rows[p] == i
        total, p = total + (0.0 if stored else weight[i]), p + stored
    return total


@kernel
def _moments(
    A: SparseColumns, cols: Array, weight: Array, mass: float, mean: Array, energy: Array
) -> None:
    """Find weighted means and sums of squares about them; an infinite `mass` skips centring."""
    data, indices, indptr = A
    for t in range(cols.size):
        first, last = indptr[cols[t]], indptr[cols[t] + 1]
        shift = squares = stored = 0.0
        if mass < np.inf:
            for p in range(first, last):
                shift += weight[indices[p]] * data[p]
                stored += weight[indices[p]]
            shift /= mass
            if last - first < weight.size:
                others = mass - stored
                if others < stored:  # the difference has lost digits
                    others = _weight_outside(indices[first:last], weight)
                squares = others * shift * shift
        for p in range(first, last):
            deviation = data[p] - shift
            squares += weight[indices[p]] * deviation * deviation
        mean[t], energy[t] = shift, squares


@kernel
def _times_panel(A: SparseColumns, cols: Array, panel: Array, out: Array) -> None:
    """Set out = A[:, cols].T @ panel."""
    for t in range(cols.size):
        low, high = A.indptr[cols[t]], A.indptr[cols[t] + 1]
        mix_rows(panel, 0, A.indices[low:high], A.data[low:high], out[t])


def _unsigned(index: Array) -> Array:
    index = np.ascontiguousarray(index)
    return read_only(index.view(f"u{index.itemsize}"))


def _broken(name: str, what: str) -> ValueError:
    return ValueError(f"{name} is a broken sparse matrix: {what}; build it again from valid parts")


def check_structure(name: str, A: Any, *, indices: bool = True) -> None:
    """Refuse what would make SciPy's conversions, or our kernels, read out of bounds."""
    if len(A.shape) != 2:
        raise ValueError(
            f"{name} is sparse, so it must have two dimensions, got shape {A.shape}; "
            f"for a single column use {name}.reshape(-1, 1), and for a vector {name}.toarray()"
        )
    if A.format in ("csr", "csc", "bsr"):
        shape = np.array(A.shape) // getattr(A, "blocksize", 1)
        major, minor = shape[::-1] if A.format == "csc" else shape
        indptr = A.indptr
        if (
            indptr.shape != (major + 1,)
            or indptr[0] != 0
            or indptr[-1] > min(len(A.indices), len(A.data))
            or (indptr[1:] < indptr[:-1]).any()
        ):
            raise _broken(name, "its indptr does not rise from 0 to the number of entries")
        axes = [(A.indices[: indptr[-1]], minor)] if indices else []
    elif A.format == "coo":
        if not len(A.row) == len(A.col) == len(A.data):
            raise _broken(name, "its coordinates and data differ in length")
        axes = [(A.row, A.shape[0]), (A.col, A.shape[1])]
    else:
        axes = []
    for index, size in axes:
        if index.size and _unsigned(index).max() >= size:
            p = np.argmax(_unsigned(index) >= size)
            raise _broken(name, f"entry {p} has index {index[p]}, out of range for size {size}")


class Sparse(Design):
    """A SciPy sparse matrix. CSC is read in place; other formats are converted once."""

    gathers = False
    selective = True

    def __init__(self, A: Any, threads: int = 1) -> None:
        in_place = A.format == "csc" and A.dtype in (np.float32, np.float64)
        check_structure("A", A, indices=not in_place)  # else the survey does it for free
        self.shape = A.shape
        self._adopt(float_csc("A", A, threads))

    def _adopt(self, A: Any) -> None:
        self.A = A
        self.entries = int(A.indptr[-1])
        data = read_only(np.ascontiguousarray(A.data))
        self._columns = SparseColumns(data, _unsigned(A.indices), _unsigned(A.indptr))

    def operator(self) -> SparseColumns:
        return self._columns

    def _work(self, cols: Array) -> int:
        # Working sets favour long columns, so the mean length would say too little.
        if cols.size > 20_000:
            return self.entries
        return 4 * int(self.lengths(cols).sum())

    def survey(self, r: Array, threads: int) -> Survey:
        A, n = self._columns, self.shape[1]
        out = np.empty((3, n))
        faults: list[int] = []
        split(lambda i, j: faults.append(_survey(A, r, i, j, out)), n, 4 * self.entries, threads)
        if max(faults):
            check_structure("A", self.A)
            # Repeated entries add up, so the sums of squares were wrong.
            require_copies("A", self.A, 1)
            self._adopt(summed(self.A, copy=True))
            return self.survey(r, threads)
        return self.verified(Survey(out[0], out[1], magnitude=out[2]))

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        out = np.empty(self.shape[0])
        self._columns.matvec(cols, coef, out)
        return out

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        A, chosen = self._columns, np.arange(self.shape[1]) if cols is None else cols
        out, work = np.empty(chosen.size), self._work(chosen) if threads > 1 else 0
        split(lambda i, j: A.rmatvec(chosen[i:j], r, out[i:j]), chosen.size, work, threads)
        return out

    def matmat(self, cols: Array, X: Array, threads: int) -> Array:
        out = np.empty((len(X), self.shape[0]))

        def multiply(start: int, stop: int) -> None:
            for x, z in zip(X[start:stop], out[start:stop], strict=True):
                self._columns.matvec(cols[x != 0], x[x != 0], z)

        split(multiply, len(X), len(X) * self._work(cols), threads)
        return out

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        if len(R) <= LANES // 4:
            return super().rmatmat(R, threads, cols)
        chosen = np.arange(self.shape[1]) if cols is None else cols
        out, tops = np.empty((len(R), chosen.size)), range(0, len(R), LANES)
        panel, sums = np.zeros((self.shape[0], LANES)), np.empty((chosen.size, LANES))

        def multiply(start: int, stop: int) -> None:
            _times_panel(self._columns, chosen[start:stop], panel, sums[start:stop])

        for top in tops:
            width = min(LANES, len(R) - top)
            panel[:, :width] = R[top : top + width].T
            split(multiply, chosen.size, 4 * self._work(chosen), threads)
            out[top : top + width] = sums[:, :width].T
        return out

    def lengths(self, cols: Array) -> Array:
        """Return how many entries each of some columns has."""
        return self.A.indptr[cols + 1] - self.A.indptr[cols]

    def on_rows(self, cols: Array, rows: range | Array) -> tuple[SparseColumns, Array]:
        """Return columns that hold ``A[rows, cols]``, and where."""
        if len(rows) == self.shape[0]:
            return self._columns, cols
        return Sparse(self.A[:, cols][np.asarray(rows)])._columns, np.arange(cols.size)

    def columns(self, cols: Array) -> tuple[Array, Array]:
        size = 2 * cols.size * self.shape[0] * self.A.dtype.itemsize
        checks.require_memory(f"a dense copy of {cols.size} columns of A", size, "use fewer")
        return read_only(np.ascontiguousarray(self.A[:, cols].T.toarray())), np.arange(cols.size)

    def moments(self, cols: Array, weight: Array, centre: bool) -> tuple[Array, Array]:
        mean, energy = np.empty((2, cols.size))
        _moments(self._columns, cols, weight, weight.sum() if centre else np.inf, mean, energy)
        return mean, energy
