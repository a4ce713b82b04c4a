"""Finding a model's columns in another cohort's files, whose variants and alleles may differ."""

from __future__ import annotations

import collections
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._base.jit import Array
from .._design.side_by_side import names_of
from .._design.variants import Variants
from .._design.view import View

NO_ID = "."
_UNSEEN = ("0", ".")  # what PLINK writes for an allele that nobody in the file has
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}  # PLINK 1.9 numbers them


class Match(NamedTuple):
    """For each of a model's columns: its place in A, and how to read it if it is a variant.

    `means` stand for missing calls, and are NaN where the model has none.
    """

    places: Array
    swapped: Array
    means: Array


class _Variant(NamedTuple):
    locus: tuple[str, int]
    alleles: tuple[str, str]
    mean: float

    def fits(self, alleles: tuple[str, ...]) -> bool:
        """Say whether some alleles are these in this order, as far as both are known."""
        known = [(a, b) for a, b in zip(self.alleles, alleles, strict=True) if a not in _UNSEEN]
        seen = any(a == b for a, b in known) or all(b in _UNSEEN for b in alleles)
        return seen and all(b in (a, *_UNSEEN) for a, b in known)

    def is_like(self, other: _Variant) -> bool:
        return self.fits(other.alleles) or self.fits(other.alleles[::-1])

    def __str__(self) -> str:
        return "{}/{} at {}:{}".format(*self.alleles, *self.locus)


def _variant(variants: Variants | None, j: int) -> _Variant | None:
    """Return column j, if it is a variant."""
    if variants is None:
        return None
    t = variants.columns.searchsorted(j)
    if j not in variants.columns[t : t + 1]:
        return None
    chromosome = variants.chromosomes[t].upper().removeprefix("CHR").removesuffix(".0")
    locus = _CHROMOSOMES.get(chromosome, chromosome), int(variants.positions[t])
    return _Variant(
        locus, (variants.first[t].upper(), variants.second[t].upper()), variants.means[t]
    )


def _refuse(what: str, names: list[str], remedy: str) -> NoReturn:
    shown = ", ".join(names[:5]) + ", ..." * (len(names) > 5)
    raise ValueError(f"{what.format(len(names))}: {shown}; {remedy}")


class _Columns:
    """The columns of A, and the way to find one of a model's among them."""

    def __init__(self, A: View, fitted: list[str]) -> None:
        self.variants, self._names = A._listed(), list(map(str, A._names or ()))
        self._in_order, self._uses = self._names == fitted, collections.Counter(fitted)
        self._by_name = collections.defaultdict(list)
        for j, name in enumerate(self._names):
            self._by_name[name].append(j)
        unnamed = sum(part.shape[1] for part in A._parts if names_of(part) is None)
        if unnamed and (f"x{unnamed - 1}" not in self._uses or f"x{unnamed}" in self._uses):
            raise ValueError(
                f"A has {unnamed} columns without names, but the model was fitted on another "
                "number of those; give the same ones, or name them in a data frame as in the fit"
            )

    def _where(self, places: list[int], test: Callable[[_Variant], bool]) -> list[int]:
        return [j for j in places if (found := _variant(self.variants, j)) and test(found)]

    def find(self, j: int, name: str, wanted: _Variant | None) -> list[int]:
        """Return the places of the columns that could be the model's column j."""
        places = self._by_name.get(name, [])
        if wanted is None or self.variants is None:
            return [j] if self._in_order else places * self._uses[name]
        if name != NO_ID and len(places) <= 1 and self._uses[name] == 1:
            return places
        if name == NO_ID:
            places = self.variants.columns[self.variants.positions == wanted.locus[1]].tolist()
        places = self._where(places, lambda found: found.locus == wanted.locus)
        places = self._where(places, wanted.is_like) or places[:1]
        if self._in_order and j in places:
            return [j]
        # An insertion and a deletion at one place may have each other's alleles, swapped.
        return self._where(places, lambda found: wanted.fits(found.alleles)) or places


def matched(A: View, names: list[Any] | None, cols: Array, variants: Variants | None) -> Match:
    """Find some columns of a model in A: by name if both have names, and else by position."""
    match = Match(cols.copy(), np.zeros(cols.size, bool), np.full(cols.size, np.nan))
    if names is None or A._names is None:
        return match
    fitted = list(map(str, names))
    columns, absent, doubtful, different = _Columns(A, fitted), [], [], []
    for t, j in enumerate(cols.tolist()):
        name, wanted = fitted[j], _variant(variants, j)
        label = repr(name) if wanted is None else f"{name!r} ({wanted})"
        if not (places := columns.find(j, name, wanted)):
            absent.append(label)
        elif len(places) > 1:
            doubtful.append(label)
        else:
            match.places[t] = places[0]
            if wanted and (found := _variant(columns.variants, places[0])):
                match.swapped[t], match.means[t] = not wanted.fits(found.alleles), wanted.mean
                if not wanted.is_like(found):
                    different.append(f"{label} is {found}")
    if absent:
        remedy = "add or rename them, or fit on the columns that both have"
        _refuse("A lacks {} of the columns that the model uses", absent, remedy)
    if doubtful:
        remedy = (
            "give each a name of its own, or give exactly the columns of the fit, in their order"
        )
        _refuse("{} of the model's columns cannot be told from others", doubtful, remedy)
    if different:
        remedy = "if they are on the other strand, use plink --flip; or else fit without them"
        _refuse("A has other alleles for {} of the model's variants", different, remedy)
    return match
