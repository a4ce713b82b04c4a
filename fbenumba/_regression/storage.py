"""What the loops read in place of A: a copy of the working set's columns, or their Gram matrix."""

from __future__ import annotations

import numpy as np

from .._base.counts import MATVEC
from .._base.jit import Array
from .._design.sparse import SparseColumns
from .._run.settings import Settings
from .block import DenseBlock, SparseBlock
from .gram import BlockGram, Gram
from .gram_bands import BandGram
from .gram_sparse import SparseGram
from .working_set import WorkingSet

# From this size of A on, copies are float32 and their products are shared among threads.
LARGE_ENTRIES, LARGE_ROWS = 400_000, 100
TALL_ROWS = 2048  # from here on, a Gram matrix is best made straight from A
MAX_GRAM = 2500
GRAM_COLUMNS = 14  # a float64 Gram matrix takes a pass over A for each so many columns
SPARSE_COST = 8  # a sparse entry takes as long as this many dense ones
# The work still to come, as a multiple of the work so far: in one solve, and along a path.
_OUTLOOK = {False: 0.5, True: 4.0}


class Storage:
    """Holds a `block`, a `gram` or both, or neither if the loops read A itself.

    Attributes
    ----------
    single
        Whether they are in float32.
    anchors
        Whether a Gram matrix may be used, which needs ∇f in ``variables.grad``.
    long_run
        Set when more lams follow, which can pay back a larger Gram matrix.
    """

    def __init__(
        self, variables: WorkingSet, settings: Settings, counts: Array, may_round: bool
    ) -> None:
        self.variables, self.settings, self.counts = variables, settings, counts
        model = variables.model
        self.design = design = model.design
        self.large = design.entries >= LARGE_ENTRIES and design.shape[0] > LARGE_ROWS
        # Scaled entries are near the inverse root of the weights, and must fit in float32.
        self.single = may_round and self.large and 1e-20 < model.mass < 1e20
        self.anchors = settings.tuned and model.new_loss().quadratic and design.has_columns
        self.anchors &= design.gathers or self.single
        self.long_run = self._took_all = False
        self.block: DenseBlock | SparseBlock | None = None
        self.gram: Gram | None = None
        self._product = self._credit = 0.0  # the cost of a product, and of those expected

    def sharpen(self, far: bool) -> bool:
        """Give up a source of error, and say whether there was one.

        First goes single precision. Then, if the gap is `far` from rounding, goes the Gram matrix,
        which squares the condition number.
        """
        if self.single and (self.block is not None or self.gram is not None):
            self.single, self.block = False, None
        elif far and self.gram is not None:
            self.anchors = False
        else:
            return False
        self.gram = None
        return True

    def keep(self, kept: Array) -> None:
        """Follow the working set as it drops variables."""
        for copy in (self.block, self.gram):
            if copy is not None:
                copy.keep(kept)

    def bill(self, products: float) -> None:
        """Hear how many products a loop took."""
        self._credit += products * self._product * _OUTLOOK[self.long_run]

    def takes_all(self, passes: float) -> bool:
        """Say whether the Gram matrix of all columns costs less than so many passes over A."""
        m, n = self.design.shape
        if self._took_all or not (self.anchors and self.design.has_bands and self.large):
            return False
        return n <= min(m / 2, MAX_GRAM, GRAM_COLUMNS * passes)

    def whole_gram(self, slope: Array) -> Array:
        """Turn to a float64 Gram matrix made from A itself, and return it."""
        self._took_all, self.single, self.block = True, False, None
        self.gram = BandGram(self.variables, np.float64, self.settings.threads)
        self.update(slope)
        return self.gram.K[: self.gram.size, : self.gram.size]

    def _pays(self, kind: type[Gram]) -> bool:
        """Say whether the products that a Gram matrix saves will pay for it; if so, spend them."""
        k = self.variables.index.size
        if not self.anchors or k > MAX_GRAM:
            return False
        if not self.single:
            m = self.design.shape[0]
            most = max(8 * m if self.variables.model.groups is None else m, 300)
            return self.design.gathers and (k <= most or self._took_all)
        old = self.gram.size if self.gram else 0
        cost = (k * k - old * old) / max(k, 1) / kind.speed * self._product
        if k * k > self._product or cost > self._credit + kind.advance * self._product:
            return False
        self._credit = max(self._credit - cost, 0.0)
        return True

    def update(self, slope: Array) -> None:
        """Catch up with the working set, at a point where the row loss has this slope."""
        variables, design = self.variables, self.design
        dtype = np.float32 if self.single else np.float64
        self._product = design.shape[0] * variables.index.size
        # A path adds a few columns at a time, and each time every band would be rounded again.
        tall = design.shape[0] >= TALL_ROWS and not (self.long_run and self.single)
        if (self._took_all or (tall and design.has_bands)) and self._pays(BandGram):
            self.block = None
            if not isinstance(self.gram, BandGram):
                self.gram = BandGram(variables, dtype, self.settings.threads)
        elif self.settings.working_set:
            self._update_block(slope, dtype)
        if self.gram is not None:
            self.counts[MATVEC] += self.gram.extend(slope) / design.shape[1]

    def _update_block(self, slope: Array, dtype: type) -> None:
        variables, design, threads = self.variables, self.design, self.settings.threads
        if self.block is None:
            self.gram = None
            if design.gathers:
                self.block = DenseBlock(variables, dtype, threads)
            elif self.single and isinstance(design.operator(), SparseColumns):
                self.block = SparseBlock(variables, design.operator())
            else:
                return
        block = self.block
        block.extend(slope)
        if isinstance(block, DenseBlock):
            self.gram = (self.gram or BlockGram(block)) if self._pays(BlockGram) else None
        else:
            self._product = SPARSE_COST * block.entries + 2 * design.shape[0]
            wanted = variables.offset() < 2 and self._pays(SparseGram)
            self.gram = (self.gram or SparseGram(block, threads)) if wanted else None
