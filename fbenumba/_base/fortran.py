"""SciPy's BLAS and LAPACK, from inside a kernel.

``routine(arguments)`` passes each of a tuple by reference: an array as its first entry, a number
through a cell of its own. It returns the last one, a number, as the routine left it. To Fortran a
C-ordered matrix is its transpose.
"""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature

from . import scipy_routines
from .linking import Intrinsic, LazySlots
from .numba_internals import calls

LOWER, NO, RIGHT, TRANSPOSE = b"LNRT"


class _Routine(Intrinsic):
    def __init__(self, library: str, routine: str) -> None:
        self.name, self._where = f"{__name__}.{routine}", (library, routine)
        LazySlots([self._address], self.name)

    def _address(self) -> int:
        return scipy_routines.address(*self._where)

    def interpreted(self, arguments: tuple[Any, ...]) -> Any:
        cells = [np.asarray(value) for value in arguments]
        routine = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(cells))(self._address())
        routine(*(cell.ctypes.data for cell in cells))
        return cells[-1].item()

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.unliteral(arguments[0][-1]), *arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        pointers = []
        for kind, value in zip(
            typed.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                cell = context.make_array(kind)(context, builder, value).data
            else:
                cell = cgutils.alloca_once_value(builder, value)
            pointers.append(builder.bitcast(cell, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        address = calls.slot_address(context, builder, calls.symbol(builder, self.name))
        builder.call(builder.inttoptr(address, routine.as_pointer()), pointers)
        return builder.load(cell)


dtrsv, dtrsm = _Routine("blas", "dtrsv"), _Routine("blas", "dtrsm")
dsyrk, dgemm = _Routine("blas", "dsyrk"), _Routine("blas", "dgemm")
ssyrk, sgemm = _Routine("blas", "ssyrk"), _Routine("blas", "sgemm")
dpotrf, dpotri = _Routine("lapack", "dpotrf"), _Routine("lapack", "dpotri")
