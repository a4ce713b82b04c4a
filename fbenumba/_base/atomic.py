"""What compiled threads need in order to hand each other work, in portable LLVM."""

from __future__ import annotations

import threading
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Array


@intrinsic
def _compiled(typing_context: Any, cells: Any, i: Any, old: Any, new: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cells)(context, builder, values[0]).data
        cell = cgutils.gep(builder, data, values[1])
        # A waiting thread only reads, which leaves the cache line to the one that works.
        seen = builder.icmp_signed("==", builder.load_atomic(cell, "acquire", 8), values[2])
        done = cgutils.alloca_once_value(builder, seen)
        with builder.if_then(seen):
            swapped = builder.cmpxchg(cell, values[2], values[3], "seq_cst")
            builder.store(builder.extract_value(swapped, 1), done)
        return builder.load(done)

    return types.boolean(cells, types.int64, types.int64, types.int64), emit


_lock = threading.Lock()


def _interpreted(cells: Array, i: int, old: int, new: int) -> bool:
    with _lock:
        if held := bool(cells[i] == old):
            cells[i] = new
    return held


# swap_if(cells, i, old, new) sets the int64 cells[i] to `new` if it holds `old`, and says so.
swap_if = _interpreted if numba.config.DISABLE_JIT else _compiled
