"""With FBENUMBA_QUICK set, as in CI, each benchmark takes only one of its parameters."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def is_quick() -> bool:
    return bool(os.environ.get("FBENUMBA_QUICK"))


def some(parameters: Iterable[T], quick: T | None = None) -> list[T]:
    """Return all the parameters, or in a quick pass the given one, or else the first."""
    every = list(parameters)
    return [quick or every[0]] if is_quick() else every
