"""Where SciPy's BLAS and LAPACK routines are, without importing `scipy.linalg`.

That import would be a quarter of a fresh process's first solve. The two extension modules that
export the routines load by themselves in a few milliseconds.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
import importlib.machinery
import importlib.util
import os
import sys
from typing import Any

_PACKAGE = "scipy.linalg"
_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def _load_alone(name: str) -> Any:
    import scipy

    folders = [os.path.join(folder, "linalg") for folder in scipy.__path__]
    spec: Any = importlib.machinery.PathFinder.find_spec(name, folders)
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module
    finally:
        # Cython lists the module, and a later import would then not bind it to its package.
        if _PACKAGE not in sys.modules:
            sys.modules.pop(name, None)


@functools.cache
def load(library: str) -> dict[str, Any]:
    """Load "blas" or "lapack", and return a capsule for each of its routines."""
    name = f"{_PACKAGE}.cython_{library}"
    if _PACKAGE not in sys.modules:
        with contextlib.suppress(Exception):  # a SciPy that is laid out otherwise
            return dict(_load_alone(name).__pyx_capi__)
    return dict(importlib.import_module(name).__pyx_capi__)


def address(library: str, routine: str) -> int:
    """Return where a routine of "blas" or "lapack" is in this process."""
    capsule = load(library)[routine]
    return int(_capsule_pointer(capsule, _capsule_name(capsule)))
