"""With FBENUMBA_QUICK set, as in CI, each benchmark takes only one of its parameters."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TypeVar

T = TypeVar("T")


def some(parameters: Iterable[T], quick: T | None = None) -> list[T]:
    """Return all the parameters, or in a quick pass the given one, or else the first."""
    every = list(parameters)
    return [quick or every[0]] if os.environ.get("FBENUMBA_QUICK") else every
