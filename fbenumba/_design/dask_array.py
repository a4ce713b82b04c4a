"""A Dask array. Passes and gathering run where its chunks are; only vectors and columns travel."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._base import checks
from .._base.groups import starts_of
from .._base.jit import Array
from .dense import ColumnMajor
from .design import Design, Survey, read_only

# Gathered columns are kept up to this size, or a few times the largest request if that is more.
HELD_BYTES = 2**28

Wrap = Callable[[Any], Design]


def _on_chunk(
    wrap: Wrap, task: Callable[[Design], Array], corner: tuple[int, int], chunk: Any
) -> Array:
    design = wrap(chunk)
    design.corner = corner
    return task(design)


def _survey(r: Array, design: Design) -> Array:
    survey = design.survey(r, 1)
    return np.stack([survey.correlation, survey.energy])


def _matvec(cols: Array, coef: Array, design: Design) -> Array:
    return design.matvec(cols, coef, 1)


def _rmatvec(r: Array, design: Design) -> Array:
    return design.rmatvec(None, r, 1)


def _rmatmat(R: Array, design: Design) -> Array:
    return design.rmatmat(R, 1)


def _moments(cols: Array, weight: Array, centre: bool, design: Design) -> Array:
    if not weight.any():
        return np.zeros((2, cols.size))
    design.survey(weight, 1)  # which adds up a sparse chunk's repeated entries
    return np.stack(design.moments(cols, weight, centre))


def _columns(cols: Array, design: Design) -> Array:
    M, rows = design.columns(cols)
    return M[rows]


class Chunked(Design):
    """Each chunk, dense or sparse, is read by the design for its own storage.

    Gathered columns are held here, so a product with the working set needs no round trip.
    """

    remote = True

    def __init__(self, A: Any, wrap: Wrap) -> None:
        if np.isnan(A.shape).any():
            raise ValueError("A has chunks of unknown size; call A.compute_chunk_sizes() first")
        self.A, self._wrap = A, wrap
        self.shape = int(A.shape[0]), int(A.shape[1])
        self.entries = self.shape[0] * self.shape[1]
        self._chunks = A.to_delayed()
        self._tops, self._lefts = (starts_of(np.array(sizes)).tolist() for sizes in A.chunks)
        self._dtype = np.dtype(np.float32 if A.dtype == np.float32 else np.float64)
        self._held: dict[int, Array] = {}  # replaced, never changed, so threads may share it
        self._room = HELD_BYTES // (self.shape[0] * self._dtype.itemsize)

    def _strips(self, cols: Array | None) -> Iterator[tuple[int, slice]]:
        """Yield each column of chunks that holds some of the ascending `cols`, and which."""
        edges = self._lefts if cols is None else np.searchsorted(cols, self._lefts)
        for j, (first, last) in enumerate(itertools.pairwise(edges)):
            if first < last:
                yield j, slice(first, last)

    def _down(self, j: int, task: Callable[[slice], Callable[[Design], Array]]) -> list[Any]:
        """Plan ``task(rows)`` on each chunk of a column of chunks."""
        planned = []
        for i, (top, bottom) in enumerate(itertools.pairwise(self._tops)):
            if top < bottom:
                # Inside a partial, the arguments are safe from Dask's search for keys.
                corner = top, self._lefts[j]
                call = functools.partial(_on_chunk, self._wrap, task(slice(top, bottom)), corner)
                planned.append(_later(call, self._chunks[i, j]))
        return planned

    def _pass(self, task: Callable[[Array, Design], Array], R: Array) -> Array:
        """Apply a task to each chunk and its part of R; add down the rows, and join across."""
        R = np.array(R)  # the caller may reuse its own

        def bound(rows: slice) -> Callable[[Design], Array]:
            return functools.partial(task, np.ascontiguousarray(R[..., rows]))

        strips = [_later(sum, self._down(j, bound)) for j, _ in self._strips(None)]
        return _later(np.hstack, strips).compute()

    def survey(self, r: Array, threads: int) -> Survey:
        return self.verified(Survey(*self._pass(_survey, r)))

    def rmatmat(self, R: Array, threads: int, cols: Array | None = None) -> Array:
        if cols is not None and (local := self._local(cols)):
            return local.rmatmat(R, threads)
        out = self._pass(_rmatmat, R)
        return out if cols is None else out[:, cols]

    def matmat(self, cols: Array, X: Array, threads: int) -> Array:
        local = self._local(cols) if cols.size else None
        return (
            local.matmat(np.arange(cols.size), X, threads)
            if local
            else super().matmat(cols, X, threads)
        )

    def rmatvec(self, cols: Array | None, r: Array, threads: int) -> Array:
        if cols is not None and (local := self._local(cols)):
            return local.rmatvec(None, r, threads)
        out = self._pass(_rmatvec, r)
        return out if cols is None else out[cols]

    def matvec(self, cols: Array, coef: Array, threads: int) -> Array:
        if local := self._local(cols):
            return local.matvec(np.arange(cols.size), coef, threads)
        order = np.argsort(cols)
        cols, coef, strips = cols[order], coef[order], []
        for j, part in self._strips(cols):
            task = functools.partial(_matvec, cols[part] - self._lefts[j], coef[part])
            strips.append(self._down(j, lambda rows, task=task: task))  # type: ignore[misc]
        return _later(np.hstack, [_later(sum, row) for row in zip(*strips, strict=True)]).compute()

    def moments(self, cols: Array, weight: Array, centre: bool) -> tuple[Array, Array]:
        if cols.size <= self._room:  # they can stay here, and are about to be used
            return super().moments(cols, weight, centre)
        order = np.argsort(cols)
        strips = []
        for j, part in self._strips(cols[order]):

            def task(rows: slice, own: Array = cols[order[part]] - self._lefts[j]) -> Any:
                return functools.partial(_moments, own, weight[rows], centre)

            strips.append(_later(np.stack, self._down(j, task)))
        means, energies = _later(np.dstack, strips).compute().transpose(1, 0, 2)
        # Pool the chunks by the law of total variance, in which nothing cancels.
        masses = np.add.reduceat(weight, np.unique(self._tops)[:-1])
        pooled = masses @ means / masses.sum()
        mean, energy = np.empty((2, cols.size))
        mean[order], energy[order] = pooled, energies.sum(axis=0) + masses @ (means - pooled) ** 2
        return mean, energy

    def _local(self, cols: Array) -> Design | None:
        """Return A[:, cols] if all of it is here."""
        held = self._held
        if all(j in held for j in cols.tolist()):
            return ColumnMajor(self._stacked(held, cols).T)
        return None

    def _stacked(self, held: dict[int, Array], cols: Array) -> Array:
        columns = [held[j] for j in cols.tolist()]
        return np.array(columns, self._dtype).reshape(cols.size, self.shape[0])

    def _fetch(self, cols: Array) -> dict[int, Array]:
        """Gather those of the columns that are not here, in one round trip; return all held."""
        held = self._held
        missing = np.array(sorted(set(cols.tolist()) - held.keys()), np.int64)
        if not missing.size:
            return held
        size = 4 * missing.size * self.shape[0] * self._dtype.itemsize
        what = f"gathering {missing.size} columns of A"
        checks.require_memory(what, size, "raise lam, or penalise more of the columns")
        strips = []
        for j, part in self._strips(missing):
            task = functools.partial(_columns, missing[part] - self._lefts[j])
            strips.append(_later(np.hstack, self._down(j, lambda rows, task=task: task)))  # type: ignore[misc]
        M = _later(np.vstack, strips).compute()
        # Copies, so that dropping a column frees it.
        held = held | {j: M[i].astype(self._dtype) for i, j in enumerate(missing.tolist())}
        self._room = max(self._room, 4 * cols.size)
        wanted = set(cols.tolist())
        for j in [j for j in held if j not in wanted][: max(len(held) - self._room, 0)]:
            del held[j]
        self._held = held
        return held

    def prefetch(self, cols: Array) -> None:
        if checks.fits(4 * cols.size * self.shape[0] * self._dtype.itemsize):
            self._fetch(cols)

    def columns(self, cols: Array) -> tuple[Array, Array]:
        return read_only(self._stacked(self._fetch(cols), cols)), np.arange(cols.size)


def _later(function: Callable[..., Any], argument: Any) -> Any:
    from dask import delayed

    return delayed(function, pure=False)(argument)
