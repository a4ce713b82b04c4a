"""Recognising other packages' objects without importing those packages."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Test against another package's classes, if the user has imported it."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(
        value, tuple(getattr(loaded, n) for n in names if hasattr(loaded, n))
    )


def is_sparse(value: Any) -> bool:
    """Say whether a value is a SciPy sparse array or matrix."""
    return type(value) is not np.ndarray and is_instance(
        value, "scipy.sparse", "sparray", "spmatrix"
    )
