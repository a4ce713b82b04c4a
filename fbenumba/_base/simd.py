"""An inner loop that the compiler does not keep in registers by itself, in portable LLVM."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Array

LANES = 16


def aligned(shape: tuple[int, int], dtype: type) -> Array:
    """Return an empty array that starts on a cache line."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.__array_interface__["data"][0] % 64
    return raw[start : start + size].view(dtype).reshape(shape)


@intrinsic
def _compiled(typing_context: Any, P: Any, first: Any, rows: Any, coef: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        panel, where, factors, target = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2, 3, 4)
        )
        wide, lane = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        base = builder.bitcast(panel.data, wide.as_pointer())
        total = cgutils.alloca_once_value(builder, wide(None))
        with cgutils.for_range(builder, where.nitems) as loop:
            i, a = (builder.load(builder.gep(v.data, [loop.index])) for v in (where, factors))
            i = builder.sub(context.cast(builder, i, rows.dtype, types.int64), values[1])
            a = context.cast(builder, a, coef.dtype, types.float64)
            a = builder.insert_element(wide(None), a, lane(0))
            a = builder.shuffle_vector(a, a, ir.VectorType(lane, LANES)(None))
            row = builder.load(builder.gep(base, [i]), align=8)
            term = builder.fmul(a, row, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), builder.bitcast(target.data, wide.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(P, types.int64, rows, coef, out), emit


def _interpreted(P: Array, first: int, rows: Array, coef: Array, out: Array) -> None:
    out[:] = coef @ P[rows.astype(int) - first]


# mix_rows(P, first, rows, coef, out) sets out = coef @ P[rows − first], for P of LANES columns.
mix_rows = _interpreted if numba.config.DISABLE_JIT else _compiled
