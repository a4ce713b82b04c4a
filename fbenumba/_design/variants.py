"""What a model must know of its variants in order to score another cohort."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.jit import Array


class Variants(NamedTuple):
    """The columns of A that are variants, ascending, and an entry for each in the other arrays.

    A column counts the allele `first`, and its mean stands for a missing call.
    """

    columns: Array
    chromosomes: Array
    positions: Array
    first: Array
    second: Array
    means: Array

    def among(self, cols: Array) -> Variants:
        """Return those that are among some columns."""
        kept = np.flatnonzero(np.isin(self.columns, cols))
        return Variants(*(array[kept] for array in self))


def side_by_side(parts: Sequence[Variants | None], starts: Sequence[int]) -> Variants | None:
    """Return the variants of several matrices, which start at these columns of one."""
    moved = [
        part._replace(columns=part.columns + start)
        for part, start in zip(parts, starts, strict=False)
        if part is not None
    ]
    return Variants(*map(np.concatenate, zip(*moved, strict=True))) if moved else None
