"""A user's matrix whose entries lie elsewhere: what `open_bed` and `hstack` return."""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base import frames
from .._base.jit import Array
from .variants import Variants


class View(abc.ABC):
    """It never changes. Its other members are for the package, so that a user sees only these."""

    shape: tuple[int, int]
    __iter__ = None  # or Python would iterate by `__getitem__`

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) != 2:
            raise IndexError(f"the matrix has two dimensions, got {len(key)} indices")
        rows, cols = key if isinstance(key, tuple) else (key, ...)
        if not any(part is ... or isinstance(part, slice) for part in (rows, cols)):
            raise IndexError("rows and columns cannot both be listed; select by [rows][:, columns]")
        m, n = self.shape
        return self._select(_places("rows", rows, m), _places("columns", cols, n))

    @abc.abstractmethod
    def _select(self, rows: Array | None, cols: Array | None) -> View:
        """Return some rows and columns; None stands for all."""

    @property
    @abc.abstractmethod
    def _parts(self) -> Sequence[Any]:
        """The matrices that lie side by side in it."""

    @property
    @abc.abstractmethod
    def _names(self) -> list[Any] | None:
        """The columns' names."""

    @abc.abstractmethod
    def _ids(self) -> Array | None:
        """Return the IDs of its rows, if they are a file's people."""

    @abc.abstractmethod
    def _listed(self) -> Variants | None:
        """Return its variants without reading their calls, so with NaN for their means."""

    @abc.abstractmethod
    def _scored(self) -> Variants | None:
        """Return its variants with their means."""

    @abc.abstractmethod
    def _content(self) -> tuple[str, list[Any]]:
        """Return a tag and the values that a checkpoint hashes, as docs/checkpoints.md has them."""


def _places(what: str, key: Any, size: int) -> Array | None:
    """Return what an index selects along one axis, or None if that is everything in order."""
    if key is ... or (isinstance(key, slice) and range(size)[key] == range(size)):
        return None
    if not isinstance(key, slice):
        key = frames.values(key)
        if key.ndim != 1 or (key.size and key.dtype.kind not in "biu"):
            raise IndexError(
                f"{what} are selected by a slice, a list of positions or a mask, got "
                f"{key.dtype} of shape {key.shape}; for one of them use [i], and for IDs np.isin"
            )
    return np.array(np.arange(size)[key if isinstance(key, slice) or key.size else slice(0)])
