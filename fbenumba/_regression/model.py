"""A regression problem but for lam, and what the first pass over A finds out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.groups import Groups
from .._base.jit import Array
from .._design.design import Design
from .._run.fitted import Fitted


@dataclass(frozen=True, eq=False)
class Model:
    """Checked data and model keywords. A *unit* is a group, or a column if there are no groups."""

    design: Design
    rows: Callable[[Array, Array], Any]  # builds the row loss from b and the weights
    b: Array
    sample_weight: Array
    weighted: bool  # whether any sample weight differs from 1
    mass: float  # their sum
    groups: Groups | None
    penalty_weight: Array | None  # per unit; None is all ones
    l2: float
    positive: bool
    fit_intercept: bool
    fitted: Fitted

    def new_loss(self) -> Any:
        """Return the row loss with a workspace of its own."""
        return self.rows(self.b, self.sample_weight)

    @property
    def n_units(self) -> int:
        return self.design.shape[1] if self.groups is None else self.groups.size

    def columns(self, units: Array) -> tuple[Array, Array | None]:
        """Return the units' columns and, for groups, where each unit starts among them."""
        return (units, None) if self.groups is None else self.groups.select(units)

    def weights(self, units: Array) -> Array:
        """Return the units' penalty weights."""
        return np.ones(units.size) if self.penalty_weight is None else self.penalty_weight[units]

    def included(self) -> Array:
        """Return the units that an infinite weight does not exclude."""
        if self.penalty_weight is None:
            return np.arange(self.n_units)
        return np.flatnonzero(self.penalty_weight < np.inf)

    def unpenalised(self) -> Array:
        """Return the units with weight zero."""
        if self.penalty_weight is None:
            return np.arange(0)
        return np.flatnonzero(self.penalty_weight == 0)

    def per_unit(self, values: Array) -> Array:
        """Sum a value per column within each unit."""
        if self.groups is None:
            return values
        return np.add.reduceat(values[self.groups.order], self.groups.starts[:-1])
