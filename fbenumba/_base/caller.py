"""Warnings that point at the user's own line."""

from __future__ import annotations

import sys
import warnings
from typing import Any


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning at the first caller outside fbenumba."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "fbenumba":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
