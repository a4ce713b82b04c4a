"""From CSR to CSC on several threads. On one it takes longer than many a solve."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.jit import Array, kernel
from .._base.threads import GRAIN, split


@kernel
def _count(indices: Array, counts: Array) -> None:
    for j in indices:
        counts[np.uint64(j)] += 1


@kernel
def _allot(places: Array, indptr: Array) -> None:
    """Turn each band's count of entries in each column into the place of its first one."""
    total = 0
    for j in range(places.shape[1]):
        indptr[j] = total
        for band in range(len(places)):
            places[band, j], total = total, total + places[band, j]
    indptr[-1] = total


@kernel
def _scatter(A: Any, start: int, stop: int, places: Array, values: Array, rows: Array) -> None:
    data, indices, indptr = A
    for i in range(start, stop):
        for p in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            j = np.uint64(indices[p])
            q = np.uint64(places[j])
            values[q], rows[q], places[j] = data[p], i, q + np.uint64(1)


def to_csc(A: Any, threads: int) -> Any:
    """Return ``A.tocsc()`` for a float matrix whose structure has been checked."""
    (m, n), entries = A.shape, A.nnz
    # Each band of rows has a counter for every column, and those must not outgrow the matrix.
    bands = min(threads, entries // GRAIN, entries // n)
    if A.format != "csr" or bands < 2 or max(m, entries) >= 2**31:
        return A.tocsc()
    from scipy.sparse import csc_array

    parts = data, indices, indptr = tuple(map(np.ascontiguousarray, (A.data, A.indices, A.indptr)))
    edges = [*indptr.searchsorted(np.arange(bands) * entries // bands).tolist(), m]
    places, starts = np.zeros((bands, n), np.int32), np.empty(n + 1, np.int32)
    values, rows = np.empty(entries, data.dtype), np.empty(entries, np.int32)

    def count(i: int, j: int) -> None:
        _count(indices[indptr[edges[i]] : indptr[edges[j]]], places[i])

    def scatter(i: int, j: int) -> None:
        _scatter(parts, edges[i], edges[j], places[i], values, rows)

    split(count, bands, entries, bands)
    _allot(places, starts)
    split(scatter, bands, entries, bands)
    return csc_array((values, rows, starts), shape=A.shape)
