"""What matrix completion returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base import checks
from .._base.jit import Array
from .._run.result import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CompletionResult(Result):
    """A `Result` that holds its matrix as a thin SVD.

    Attributes
    ----------
    U : ndarray, shape (m, rank)
    s : ndarray, shape (rank,)
        Positive and falling.
    Vt : ndarray, shape (rank, n)
    row_effects, column_effects : ndarray of shape (m,) and (n,), or None
        None, with an `intercept` of 0.0, unless the solve had `effects`.
    x : ndarray, shape (m, n)
        ``(U * s) @ Vt`` plus the intercept and effects, formed when first read. A ValueError if it
        would not fit in memory.
    """

    x: Array = field(init=False)
    U: Array
    s: Array
    Vt: Array
    # Results that were pickled without these fields find the defaults on the class.
    row_effects: Array | None = None
    column_effects: Array | None = None

    def __getattr__(self, name: str) -> Array:
        if name != "x":
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        m, n = self.U.shape[0], self.Vt.shape[1]
        remedy = "use predict(rows, cols), or the factors U, s and Vt"
        checks.require_memory(f"x as a dense {m} × {n} array", 8.0 * m * n, remedy)
        x = (self.U * self.s) @ self.Vt
        if self.row_effects is not None:
            x += self.column_effects
            x += (self.intercept + self.row_effects)[:, None]
        return vars(self).setdefault("x", x)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "x"}

    def _summary(self) -> str:
        return f"rank={self.s.size}, shape={(self.U.shape[0], self.Vt.shape[1])}"

    def _model_x(self, caller: str) -> Array:
        raise TypeError(f"a completed matrix has no {caller}; use U, s and Vt, or predict")

    def predict(self, rows: Any, cols: Any) -> Array:  # type: ignore[override]
        """Return ``x[rows, cols]`` without forming x.

        Parameters
        ----------
        rows, cols : int or array of int
            Indices from 0, which are broadcast against each other.

        Returns
        -------
        ndarray, or a float for one pair of integers
        """
        i, j = _indices("rows", rows, self.U.shape[0]), _indices("cols", cols, self.Vt.shape[1])
        try:
            i, j = np.broadcast_arrays(i, j)
        except ValueError:
            raise ValueError(
                f"rows and cols must have shapes that broadcast, got {i.shape} and {j.shape}"
            ) from None
        checks.require_memory(f"predicting {i.size} entries", 8.0 * i.size, "ask for fewer at once")
        out, chunk = np.empty(i.size), 2**18 // (self.s.size + 1) + 1
        for first in range(0, i.size, chunk):
            part = slice(first, first + chunk)
            row, col = i.flat[part], j.flat[part]
            out[part] = (self.U[row] * self.Vt.T[col]) @ self.s
            if self.row_effects is not None and self.column_effects is not None:
                out[part] += self.column_effects[col] + (self.intercept + self.row_effects[row])
        return out.reshape(i.shape)[()]


def _indices(name: str, value: Any, size: int) -> Array:
    index = np.asarray(value)
    if index.dtype.kind not in "iu" and index.size:
        raise TypeError(f"{name} must hold integers, got dtype {index.dtype}; convert it")
    checks.refuse_where(name, (index < 0) | (index >= size), index, f"must be in 0 to {size - 1}")
    return index.astype(np.intp, copy=False)
