"""What compiled threads need in order to hand each other work."""

from __future__ import annotations

import contextlib
import ctypes
import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@functools.cache
def yield_address() -> int:
    """Return where the system's call to give up the core is, or 0. No kernel links to it."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        return ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p).value or 0
    return 0


@intrinsic
def give_way(typing_context: Any, address: Any) -> Any:
    """Call the function at `yield_address`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(values[0], kind), [])

    return types.int32(types.int64), emit


@intrinsic
def swap_if(typing_context: Any, cells: Any, i: Any, old: Any, new: Any) -> Any:
    """Atomically set the int64 cells[i] to `new` if it holds `old`, and say whether it did."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cells)(context, builder, values[0]).data
        cell = cgutils.gep(builder, data, values[1])
        return builder.extract_value(builder.cmpxchg(cell, values[2], values[3], "seq_cst"), 1)

    return types.boolean(cells, types.int64, types.int64, types.int64), emit
