"""SciPy's BLAS and LAPACK, from inside a kernel.

A kernel gets the routines' addresses as data, since an address that is compiled in cannot be
cached. `fortran` passes each argument by reference: an array as its first entry, a number through
a cell of its own.
"""

from __future__ import annotations

import ctypes
import functools
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import scipy_routines
from .jit import Array

TRSV, TRSM, SYRK, GEMM, POTRF, POTRI = range(6)
LOWER, NO, RIGHT, TRANSPOSE = b"LNRT"


@functools.cache
def addresses() -> Array:
    """Return where the routines are in this process."""
    names = [("blas", name) for name in ("dtrsv", "dtrsm", "dsyrk", "dgemm")]
    names += [("lapack", "dpotrf"), ("lapack", "dpotri")]
    return np.array([scipy_routines.address(*name) for name in names], np.uint64)


@intrinsic
def _compiled(typing_context: Any, address: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Array):
                cell = context.make_array(kind)(context, builder, value).data
            else:
                cell = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(cell, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), pointers)
        return builder.load(cell)

    return arguments[-1](address, arguments), emit


def _interpreted(address: int, arguments: tuple[Any, ...]) -> Any:
    cells = [np.asarray(value) for value in arguments]
    routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(cells))(int(address))
    routine(*(cell.ctypes.data for cell in cells))
    return cells[-1].item()


# fortran(address, arguments) returns the last argument, a number, as the routine left it.
fortran = _interpreted if numba.config.DISABLE_JIT else _compiled
