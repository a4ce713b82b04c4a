"""The working set's columns and their Gram matrix, grown as variables enter."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base.counts import MATVEC
from .._base.jit import Array, kernel
from . import costs
from .block import Block, Slots
from .gram import Product, gram, mirror, sum_bands
from .working_set import WorkingSet

# Rounding could make a singular float32 Gram matrix indefinite. Raised like this, it cannot be.
SINGLE_MARGIN = 1 + 2.0**-18
_NO_MATRIX = np.empty((0, 0))


class GramMatrix:
    """``K[:size, :size]`` is the Gram matrix of the first `size` variables.

    Attributes
    ----------
    repeat
        If above 1, so many variables in a row are tasks on one column, and count as one here.
    rows
        The rows of positive weight, which alone the block holds; None for all.
    block, place
        The copy of the columns, if one has been needed, and each variable's column in it.
    """

    def __init__(
        self, variables: WorkingSet, dtype: type, threads: int, counts: Array, repeat: int
    ) -> None:
        self.variables, self.model, self.counts = variables, variables.model, counts
        self.dtype, self.threads, weight = dtype, threads, variables.model.sample_weight
        self.rows = np.flatnonzero(weight) if self.model.weighted and not weight.all() else None
        self.block: Block | None = None
        self.K, self.size, self.repeat = _NO_MATRIX, 0, repeat
        self.place = self._columns = np.arange(0)

    @property
    def matrix(self) -> Array:
        return self.K[: self.size, : self.size]

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables."""
        if self.block is not None:
            used, self.place = np.unique(self.place[kept[kept < self.place.size]], False, True)
            self.block.keep(used)
            self._columns = self._columns[used]
        kept = kept[:: self.repeat] // self.repeat
        self.size = int(kept.searchsorted(self.size))
        compact(self.K, kept[: self.size])

    def gathered(self) -> Block:
        """Return the block, with every variable's column in it."""
        variables, design, old = self.variables, self.model.design, self.place.size
        if self.block is None:
            rows = range(design.shape[0]) if self.rows is None else self.rows
            self.block = Block(design, rows, self.dtype, self.threads)
        if old < variables.size:
            new, self.place = np.arange(old, variables.size), np.arange(variables.size)
            if self.model.K > 1:  # outputs share columns
                every = np.concatenate([self._columns, variables.column])
                _, first, inverse = np.unique(every, True, True)
                known, self.place = self._columns.size, first.argsort().argsort()[inverse]
                new, self.place = np.sort(first[first >= known]) - known, self.place[known:]
            self._columns = np.concatenate([self._columns, variables.column[new]])
            self.block.extend(variables.column[new], variables.mean[new], variables.scale[new])
        return self.block

    def _append(self, rows: Array) -> None:
        """Take the rows of the variables that are new."""
        variables, old, k = self.variables, self.size, self.size + len(rows)
        every = (self.model.n_variables + variables.first) // self.repeat
        if k == len(rows) == every and not len(self.K):
            self.K = rows
        else:
            if k > len(self.K):
                most = min(every, costs.MOST_GRAM)
                room = max(min(3 * k // 2 + 64, most), k) | 8  # never a power of two
                previous, self.K = self.K, np.empty((room, room))
                self.K[:old, :old] = previous[:old, :old]
            self.K[old:k, :k], self.K[:old, old:k] = rows, rows[:, :old].T
        self.size, step = k, len(self.K) + 1
        if self.dtype is np.float32:
            self.K.ravel()[old * step : k * step : step] *= SINGLE_MARGIN
        outputs = self.model.K // self.repeat
        self.counts[MATVEC] += (k - old) * (k + old) / 2 / self.model.design.shape[1] / outputs**2

    def extend(self, loss: Any, slope: Array | None = None) -> None:
        """Catch up by way of the block, under a loss's Hessian.

        Given the slope at the working set's point, fill in the new variables' gradient too.
        """
        variables, model, old = self.variables, self.model, self.size
        if old * self.repeat == variables.size:
            return
        block, place = self.gathered(), self.place[:: self.repeat]
        if not model.family.rowwise:
            columns, bent = np.empty((place.size, block.m)), np.empty((place.size - old, block.m))
            _bend(
                block.operator(),
                block.slots[place],
                block.shift[place],
                loss,
                np.ones(1),
                columns,
                bent,
            )
            self._append(bent @ columns.T)
        elif self.repeat < model.K:
            self._append(self._by_outputs(block, loss))
        else:
            plain = loss.quadratic and not (
                model.weighted and np.count_nonzero(loss.curvature != 1)
            )
            weight = None if plain else loss.curvature[: block.m]
            self._append(gram(block, weight, place[old:] if old else place, place))
        old, place = old * self.repeat, self.place
        for k, r in enumerate(() if slope is None else slope.reshape(model.K, -1)):
            new = old + np.flatnonzero(variables.output[old:] == k)
            variables.grad[new] = block.correlate(
                place[new], r if self.rows is None else r[self.rows]
            )

    def _by_outputs(self, block: Block, loss: Any) -> Array:
        """Return the new rows, one pair of outputs at a time."""
        model, place, old = self.model, self.place, self.size
        out = np.zeros((place.size - old, place.size))
        members = [np.flatnonzero(self.variables.output == k) for k in range(model.K)]
        for k, rows in enumerate(members):
            rows = rows[rows >= old]
            left = place[rows]
            for other, cols in enumerate(members if old else members[: k + 1]):
                weight = model.family.coupling(loss, k, other) if rows.size and cols.size else None
                if weight is not None:
                    right = left if other == k and not old else place[cols]
                    out[np.ix_(rows - old, cols)] = part = gram(block, weight, left, right)
                    if not old:
                        out[np.ix_(cols, rows)] = part.T
        return out

    def extend_by_bands(self, slope: Array) -> None:
        """Do as `extend` does for least squares, but copy only a band of A at a time."""
        if self.size < self.variables.size:
            used = slice(None) if self.rows is None else self.rows
            self._append(self._banded(self.rows, self.model.sample_weight[used], slope[used]))

    def _banded(self, rows: Array | None, weight: Array, slope: Array | None = None) -> Array:
        """Return the new rows of a Gram matrix on some rows of A, or on all."""
        variables, old, k = self.variables, self.size, self.variables.size
        every, plain = np.arange(k), not self.model.weighted or not np.count_nonzero(weight != 1)
        new = every[old:] if old else every

        def add(low: int, high: int, total: Array) -> None:
            part = range(low, high) if rows is None else rows[low:high]
            band = Block(self.model.design, part, self.dtype, 1)
            band.extend(variables.column, variables.mean, variables.scale)
            Product(band, None if plain else weight[low:high], new, every).add(0, band.m, total)
            if slope is not None:
                total[-1, : new.size] += band.correlate(new, slope[low:high])

        total = sum_bands(add, weight.size, (new.size + 1, k), weight.size * k, self.threads)
        if slope is not None:
            variables.grad[old:] = total[-1, : new.size]
        if not old:
            mirror(total[:-1])
        return total[:-1]

    def take_whole(self) -> None:
        """Take the whole data's matrix, which folds and targets share, less the held-out rows."""
        variables, weight = self.variables, self.model.sample_weight
        columns, whole = variables.problem.columns, variables.problem.columns.model.sample_weight
        changed = np.arange(0) if weight is whole else np.flatnonzero(weight != whole)
        if changed.size > weight.size / 2 or (weight[changed] > whole[changed]).any():
            rows = np.flatnonzero(weight)
            return self._append(self._banded(rows, weight[rows]))
        held_out = self._banded(changed, (whole - weight)[changed]) if changed.size else None
        with columns.lock:
            if columns.gram is None:
                columns.gram = self._banded(None, whole), variables.scale
        K, scale = columns.gram
        if scale is not variables.scale and not np.array_equal(scale, variables.scale):
            K = K * np.outer(variables.scale / scale, variables.scale / scale)
        self._append(K if held_out is None else K - held_out)


@kernel
def _bend(
    A: Slots, slots: Array, shift: Array, loss: Any, one: Array, out: Array, bent: Array
) -> None:
    """Spell out a block's columns, and multiply the last ones by a Hessian."""
    for j in range(slots.size):
        A.matvec(slots[j : j + 1], one, out[j])
        for i in range(out.shape[1]):
            out[j, i] += shift[j]
    for j in range(len(bent)):
        for i in range(out.shape[1]):
            bent[j, i] = out[slots.size - len(bent) + j, i]
        loss.bend(bent[j])


@kernel
def compact(M: Array, kept: Array) -> None:
    """Move M[kept][:, kept], which ascend, to the top left corner."""
    for i in range(kept.size):
        source, target = M[kept[i]], M[i]
        for j in range(kept.size):
            target[j] = source[np.uint64(kept[j])]
