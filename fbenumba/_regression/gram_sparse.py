"""The Gram matrix of a sparse block.

A few new columns at a time are spread into a dense panel, so that one sweep over another column
gives its inner products with all of them.
"""

from __future__ import annotations

import numpy as np

from .._base.jit import Array, kernel
from .._base.simd import LANES, aligned, mix_rows
from .._base.threads import split
from .._design.sparse import SparseColumns
from .block import SparseBlock
from .gram import Gram


@kernel
def _multiply(
    A: SparseColumns,
    place: Array,
    weight: Array,
    mean: Array,
    order: Array,
    old: int,
    share: tuple[int, int, int],
    panel: Array,
    sums: Array,
    K: Array,
) -> None:
    """Set K for each variable in order[old:] against those before it; the panel is left zero.

    `share` is (i, j, n): of each n earlier variables, this call takes those from i to j.
    `mean` holds the columns' means times the root of the total weight.
    """
    data, indices, indptr = A
    for top in range(old, order.size, LANES):
        new = order[top : top + LANES]
        for q in range(new.size):
            for p in range(indptr[place[new[q]]], indptr[place[new[q]] + 1]):
                panel[indices[p], q] = data[p] * weight[indices[p]]
        for t in range(top + new.size):
            if share[0] <= t % share[2] < share[1]:
                i = order[t]
                low, high = indptr[place[i]], indptr[place[i] + 1]
                mix_rows(panel, indices[low:high], data[low:high], sums)
                for q in range(max(t - top, 0), new.size):
                    K[new[q], i] = sums[q] - mean[i] * mean[new[q]]
                    if t >= old:
                        K[i, new[q]] = K[new[q], i]
        for q in range(new.size):
            for p in range(indptr[place[new[q]]], indptr[place[new[q]] + 1]):
                panel[indices[p], q] = 0.0


class SparseGram(Gram):
    """The block is not centred, so its columns' means must not dwarf their spread."""

    speed, advance = 20, 35

    def __init__(self, block: SparseBlock, threads: int) -> None:
        super().__init__(block.variables, np.float32, threads)
        self.block = block
        self._panels: dict[int, Array] = {}

    def _fill(self, start: int, k: int, slope: Array) -> None:
        variables, block, threads = self.variables, self.block, self.threads
        model, first = variables.model, variables.first
        start = self._fill_intercept(start, k, slope)
        cols = variables.index[start:]
        c = model.design.rmatvec(cols, slope, threads) - variables.mean[start:] * slope.sum()
        variables.grad[start:] = variables.scale[start:] * c
        # With the long columns last, the sweeps are mostly over short ones.
        order = np.arange(first, k)
        order[start - first :] = start + block.lengths(cols).argsort(kind="stable")
        mean = variables.mean * variables.scale * model.mass**0.5
        columns = block.columns, block.place, model.sample_weight, mean, order, start - first

        def multiply(i: int, j: int) -> None:
            if i not in self._panels:
                self._panels[i] = aligned((slope.size, LANES), np.float32)
                self._panels[i][:] = 0.0
            _multiply(*columns, (i, j, threads), self._panels[i], np.empty(LANES), self.K)

        split(multiply, threads, 8 * block.entries * -(-cols.size // LANES), threads)
