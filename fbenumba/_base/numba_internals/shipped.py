"""The kernels that the build left inside the package, and whether this machine may run them.

They are a cache like any other, but read-only, and made for a baseline processor in place of this
one. `build_backend.py` writes them, with that processor's name and features beside them.
"""

from __future__ import annotations

import functools

from numba import config
from numba.core.codegen import get_host_cpu_features

from . import sources

ROOT = sources.PACKAGE / "_compiled"


@functools.cache
def _baseline(avx_allowed: bool) -> tuple[str, str] | None:
    """The argument keeps the answers apart: Numba hides the features that its settings forbid."""
    try:
        name, _, features = (ROOT / "processor.txt").read_text("ascii").strip().partition(" ")
    except (OSError, ValueError):
        return None
    missing = set(features.split(",")) - {"", *get_host_cpu_features().split(",")}
    return None if missing else (name, features)


def processor() -> tuple[str, str] | None:
    """Return the name and features that the kernels were built for, or None if they will not do."""
    if config.CPU_NAME is not None or config.CPU_FEATURES is not None:
        return None  # the user has chosen what to compile for
    return _baseline(config.ENABLE_AVX)
