"""Matrices of any storage side by side, as a user holds them."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any

from .._base import checks, frames
from .._base.jit import Array
from .variants import Variants, side_by_side
from .view import View


def names_of(part: Any) -> list[Any] | None:
    """Return the names of any matrix's columns, if it has them."""
    return part._names if isinstance(part, View) else frames.column_labels(part)


class SideBySide(View):
    """See `hstack`.

    Attributes
    ----------
    shape : tuple of int
    """

    def __init__(self, parts: Sequence[Any]) -> None:
        self._held = tuple(parts)
        self._starts = list(itertools.accumulate((int(p.shape[1]) for p in parts), initial=0))
        self.shape = int(parts[0].shape[0]), self._starts[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return SideBySide, (self._held,)

    def __repr__(self) -> str:
        return f"<{len(self._held)} matrices side by side, of shape {self.shape}>"

    def _select(self, rows: Array | None, cols: Array | None) -> SideBySide:
        if cols is not None:
            raise IndexError("only rows can be selected after hstack; select columns before it")
        return self if rows is None else SideBySide([_rows(part, rows) for part in self._held])

    @property
    def _parts(self) -> Sequence[Any]:
        return self._held

    @functools.cached_property
    def _names(self) -> list[Any] | None:
        """Columns without a name are numbered among themselves, whatever lies between them."""
        given, numbers = list(map(names_of, self._held)), itertools.count()
        if not any(given):
            return None
        names: list[Any] = []
        for part, own in zip(self._held, given, strict=True):
            names += own or [f"x{next(numbers)}" for _ in range(part.shape[1])]
        return names

    def _ids(self) -> Array | None:
        return next((part._ids() for part in self._held if isinstance(part, View)), None)

    def _listed(self) -> Variants | None:
        parts = [part._listed() if isinstance(part, View) else None for part in self._held]
        return side_by_side(parts, self._starts)

    def _scored(self) -> Variants | None:
        parts = [part._scored() if isinstance(part, View) else None for part in self._held]
        return side_by_side(parts, self._starts)

    def _content(self) -> tuple[str, list[Any]]:
        return "side by side", list(self._held)


def _rows(part: Any, rows: Array) -> Any:
    if checks.is_instance(part, "scipy.sparse.linalg", "LinearOperator"):
        raise IndexError("a LinearOperator has no rows to select; give the others a weight of 0")
    if frames.is_frame(part) and hasattr(part, "take"):  # pandas or Arrow
        return part.take(rows)
    return (part.tocsr() if checks.is_sparse(part) and part.format != "csc" else part)[rows]
