"""The losses of the regression solvers, by name. Any file in this folder may hold one."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path

from ._family import Family


def _found() -> Iterator[tuple[str, type[Family]]]:
    for _, name, _ in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = importlib.import_module(f".{name}", __package__)
        for value in vars(module).values():
            own = isinstance(value, type) and value.__module__ == module.__name__
            if own and issubclass(value, Family) and value.name:
                yield value.name, value


FAMILIES = dict(sorted(_found()))
KEYWORDS = {name: own for family in FAMILIES.values() for name, own in family.keywords.items()}
