"""Some people and variants of a PLINK 1 file, as a user holds them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from .._base.jit import Array
from .bed_file import BedFile
from .variants import Variants
from .view import View


class Genotypes(View):
    """People by variants; see `open_bed`.

    Attributes
    ----------
    shape : tuple of int
    people, variants : array of str
        The IDs of the rows and of the columns.
    """

    def __init__(self, file: BedFile, people: Array | None, variants: Array | None) -> None:
        """None stands for all of the file's, in order."""
        self._file, self._people, self._chosen = file, people, variants
        m, n = file.shape
        self.shape = m if people is None else people.size, n if variants is None else variants.size

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (self._file.path, self._file.shape, self._people, self._chosen)

    def __repr__(self) -> str:
        return f"<{self.shape[0]} people by {self.shape[1]} variants of {self._file.path}>"

    @functools.cached_property
    def people(self) -> Array:
        ids = self._file.people
        return _fixed(ids if self._people is None else ids[self._people])

    @functools.cached_property
    def variants(self) -> Array:
        return _fixed(self._file.bim.ids[self._variants])

    @functools.cached_property
    def _variants(self) -> Array:
        return np.arange(self.shape[1]) if self._chosen is None else self._chosen

    def _select(self, rows: Array | None, cols: Array | None) -> Genotypes:
        return Genotypes(self._file, _within(self._people, rows), _within(self._chosen, cols))

    @property
    def _parts(self) -> list[Any]:
        return [self]

    @functools.cached_property
    def _names(self) -> list[Any]:
        return list(self._file.bim.ids[self._variants])

    def _ids(self) -> Array:
        return self.people

    def _listed(self) -> Variants:
        _, *fields = self._file.bim
        if self._chosen is not None:
            fields = [field[self._chosen] for field in fields]
        n, (chromosomes, positions, first, second) = self.shape[1], fields
        return Variants(np.arange(n), chromosomes, positions, first, second, np.full(n, np.nan))

    def _scored(self) -> Variants:
        return self._listed()._replace(means=self._file.calls(self._variants)[0])

    def _content(self) -> tuple[str, list[Any]]:
        people = np.arange(self.shape[0]) if self._people is None else self._people
        return "genotypes", [self._file.digest(), people, self._variants]


def _within(chosen: Array | None, places: Array | None) -> Array | None:
    return chosen if places is None else places if chosen is None else chosen[places]


def _fixed(ids: Array) -> Array:
    array = ids.astype(str)
    array.flags.writeable = False
    return array


def _reopened(path: str, shape: tuple[int, int], people: Any, variants: Any) -> Genotypes:
    """Pickles name this function. It opens nothing, so an error comes where a job can report it."""
    return Genotypes(BedFile(path, shape), people, variants)
