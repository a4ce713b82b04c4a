"""Many sparse solutions, kept as arrays until one is asked for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.counts import NAMES
from .._base.groups import starts_of
from .._base.jit import Array
from .result import Fields, Status
from .verdict import CONVERGED, STATUSES

# One point. `status` is a place in STATUSES, and `gap` is NaN in place of None. The stopping test
# is on `error`, `scale` and `zero`.
_NUMBERS = "lam l2 objective gap residual explained error scale zero".split()
OUTCOME = np.dtype(
    [(name, "f8") for name in _NUMBERS]
    + [(name, "i8") for name in ("status", "n_iter", "start", "size")]
    + [("counts", "f8", len(NAMES))]
)
STATUS = [Status(name) for name in STATUSES]


def counted(counts: Array) -> Fields[float]:
    """Return the counts as a result has them."""
    matvec, rmatvec, prox, f, gradient = counts.tolist()
    return Fields(matvec=matvec, rmatvec=rmatvec, prox=int(prox), f=int(f), gradient=int(gradient))


class Solution(NamedTuple):
    """A `Result` with x in sparse form: `cols` index x flattened in C order.

    `fields` holds all its other fields but ``_fitted`` and ``lam``.
    """

    cols: Array
    values: Array
    fields: dict[str, Any]


class Solutions(Sequence[Solution]):
    """Solution i has ``table[i]``, and `size` entries of `cols` and `values` from its `start` on.

    `intercepts` has a number or a row for each, and `histories`, if there are any, an entry.
    """

    def __init__(
        self,
        table: Array,
        intercepts: Array,
        cols: Array,
        values: Array,
        histories: list[Any] | None = None,
    ) -> None:
        self.table, self.intercepts, self.cols, self.values = table, intercepts, cols, values
        self.histories = histories

    @classmethod
    def of(cls, solutions: Sequence[Solution]) -> Solutions:
        """Pack solutions that have been spelt out."""
        if isinstance(solutions, Solutions):
            return solutions
        table, rows = np.zeros(len(solutions), OUTCOME), [s.fields for s in solutions]
        for name in ("objective", "gap", "residual", "n_iter"):
            table[name] = np.array([row[name] for row in rows], OUTCOME[name])
        table["explained"] = [row.get("_explained", math.nan) for row in rows]
        table["status"] = [STATUSES.index(row["status"]) for row in rows]
        for k, name in enumerate(NAMES):
            table["counts"][:, k] = [row["counts"].get(name, 0) for row in rows]
        table["size"] = [s.cols.size for s in solutions]
        table["start"], histories = starts_of(table["size"])[:-1], [row["history"] for row in rows]
        return cls(
            table,
            np.array([row["intercept"] for row in rows], np.float64),
            np.concatenate([np.arange(0), *(s.cols for s in solutions)]),
            np.concatenate([np.empty(0), *(s.values for s in solutions)]),
            histories if any(history is not None for history in histories) else None,
        )

    @property
    def converged(self) -> Array:
        return np.asarray(self.table["status"] == CONVERGED)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, i: Any) -> Any:
        """Return a `Solution` or, for a slice or an array of indices, `Solutions`."""
        if isinstance(i, slice | np.ndarray):
            order = range(len(self))[i] if isinstance(i, slice) else i.tolist()
            histories = self.histories and [self.histories[j] for j in order]
            return Solutions(self.table[i], self.intercepts[i], self.cols, self.values, histories)
        _, _, objective, gap, residual, explained, _, _, _, status, n_iter, start, size, counts = (
            self.table[i].item()
        )
        fields = {
            "intercept": self.intercepts.item(i)
            if self.intercepts.ndim == 1
            else self.intercepts[i].copy(),
            "objective": objective,
            "gap": None if math.isnan(gap) else gap,
            "residual": residual,
            "converged": status == CONVERGED,
            "status": STATUS[status],
            "n_iter": n_iter,
            "counts": counted(counts),
            "history": self.histories[i] if self.histories else None,
            "_explained": explained,
        }
        return Solution(self.cols[start : start + size], self.values[start : start + size], fields)

    def entries(self) -> tuple[Array, Array, Array]:
        """Return copies of the values and the columns, in order, and where each solution starts."""
        start, size = self.table["start"], self.table["size"]
        starts = starts_of(size)
        places = np.arange(starts[-1]) + np.repeat(start - starts[:-1], size)
        return self.values[places], self.cols[places], starts

    def dense(self) -> tuple[Array, Array]:
        """Return the variables that the solutions use, and a row of their values for each."""
        values, cols, starts = self.entries()
        used, place = np.unique(cols, return_inverse=True)
        X = np.zeros((len(starts) - 1, used.size))
        X[np.repeat(np.arange(len(X)), np.diff(starts)), place] = values
        return used, X
