"""A regression problem but for lam: its checked data and keywords."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.groups import Groups
from .._base.jit import Array
from .._base.summation import exact_product
from .._design.design import Design
from .._run.fitted import Fitted
from ..losses._family import Family
from ..penalties._group_l2 import GroupLasso
from ..penalties._interfaces import Regulariser
from ..penalties._l1 import Lasso
from .shrinkage import Shrinkage


class Start(NamedTuple):
    """A warm start, with x flattened. Without an intercept, the best one for x = 0 is taken."""

    x: Array
    intercept: Any


class Origin(NamedTuple):
    """A point that predicts a large constant, which was taken out of b or the offset.

    The engine solves for the distance from it. x is flattened, and `shift` is the constant's size.
    """

    x: Array
    intercept: Array
    shift: float
    null_loss: float | None  # the user's, where the origin has changed it


class Basis(NamedTuple):
    """The engine's columns `cols`, after any constant, are T times the user's.

    Each of those is a sum of terms that are up to `magnified` times as large as it is.
    """

    cols: Array
    T: Array
    magnified: float

    def to_user(self, x: Array, intercept: Array) -> None:
        """Change the engine's point, whose x has shape (n, K), to the user's."""
        self._put(exact_product(self.T.T, self._of(x, intercept)), x, intercept)

    def from_user(self, x: Array, intercept: Array) -> None:
        """Undo that. Each refinement gains what the condition of T leaves of the digits."""
        from scipy.linalg import solve_triangular

        wanted = self._of(x, intercept)
        found = np.zeros_like(wanted)
        for _ in range(3):
            found += solve_triangular(self.T.T, wanted - exact_product(self.T.T, found))
        self._put(found, x, intercept)

    def _of(self, x: Array, intercept: Array) -> Array:
        return np.vstack([intercept, x[self.cols]])[-len(self.T) :]

    def _put(self, values: Array, x: Array, intercept: Array) -> None:
        x[self.cols] = values[-self.cols.size :]
        if len(values) > self.cols.size:
            intercept[:] = values[0]


@dataclass(frozen=True, eq=False)
class Model:
    """Variable jK + k is entry (j, k) of x. The penalty is a sum over *units*.

    A unit is a group of variables or, if there are no groups, one variable.
    """

    design: Design
    family: Family
    sample_weight: Array
    weighted: bool  # whether any sample weight differs from 1
    mass: float  # their sum
    fit_intercept: bool
    fitted: Fitted
    groups: Groups | None = None
    penalty_weight: Array | None = None  # per unit; None is all ones
    l2: float = 0.0
    l1_share: float = 0.0
    bounds: Array | None = None  # the lower and the upper one of each variable
    standardize: bool = False
    offset: Array | None = None  # of shape (K, m)
    box_only: bool = False  # whether lam is 0, and the bounds alone are to give a gap
    origin: Origin | None = None
    basis: Basis | None = None
    given_b: Array | None = None  # the user's, if an offset or a constant has been taken out of it
    given_offset: Array | None = None  # and this, if a constant has been taken out of it alone
    shrinkage: Shrinkage | None = None  # for a relaxed or a concave fit
    offset_reach: float = 0.0  # Σ|xⱼ|‖aⱼ‖, if the offset was computed as some Ax

    @property
    def K(self) -> int:
        return self.family.K or 1

    @property
    def n_variables(self) -> int:
        return self.design.shape[1] * self.K

    @property
    def n_units(self) -> int:
        return self.n_variables if self.groups is None else self.groups.size

    def new_loss(self, rows: Array | None = None) -> Any:
        """Return the row loss, on all rows or on some, with a workspace of its own."""
        b, weight = self.family.b, self.sample_weight
        return self.family.rows(*((b, weight) if rows is None else (b[rows], weight[rows])))

    def from_origin(self, start: Start) -> Start:
        """Return a point of the user's as the engine sees it."""
        x, intercept = start
        if self.origin is not None:
            x = x - self.origin.x
            intercept = None if intercept is None else intercept - self.origin.intercept
        if self.basis is not None:
            x, constant = x.copy(), np.zeros(self.K) + (0.0 if intercept is None else intercept)
            self.basis.from_user(x.reshape(-1, self.K), constant)
            intercept = None if intercept is None else constant
        return Start(x, intercept)

    def variables(self, units: Array) -> tuple[Array, Array | None]:
        """Return the units' variables and, for groups, where each unit starts among them."""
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

    def regulariser(self, spread: Array | None) -> Regulariser:
        """Return the penalty as the core takes it. `spread` multiplies each variable in it."""
        made: Regulariser
        if self.groups is None:
            made = Lasso()
        else:
            made = GroupLasso()
            made.order, made.starts, made.l1_share = *self.groups, self.l1_share
        made.size = self.n_units
        if self.penalty_weight is not None:
            made.weight = self.penalty_weight
        if spread is not None:
            made.spread = spread
        if self.bounds is not None:
            made.lower, made.upper = np.ascontiguousarray(self.bounds)
        return made
