"""Two inner loops that the compiler does not vectorise by itself, in portable LLVM."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Array

LANES = 16
_INT = ir.IntType(32)


def aligned(shape: tuple[int, int], dtype: type) -> Array:
    """Return an empty array that starts on a cache line."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    start = -raw.__array_interface__["data"][0] % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def _vectors(array: Any, element: Any, builder: Any) -> Any:
    return builder.bitcast(array.data, ir.VectorType(element, LANES).as_pointer())


def _zero(builder: Any, kind: Any) -> Any:
    cell = cgutils.alloca_once(builder, kind)
    builder.store(kind(None), cell)
    return cell


@intrinsic
def integer_tile(typing_context: Any, Q: Any, i: Any, j: Any) -> Any:
    """Return Q[i : i + 4] @ Q[j : j + 2].T, flattened, for int16 rows of whole vectors."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, (top, left) = context.make_array(Q)(context, builder, values[0]), values[1:]
        base, index = _vectors(array, ir.IntType(16), builder), top.type
        width = builder.udiv(builder.extract_value(array.shape, 1), index(LANES))
        rows = [builder.add(at, index(r)) for at, n in ((top, 4), (left, 2)) for r in range(n)]
        rows = [builder.gep(base, [builder.mul(row, width)]) for row in rows]
        half, wide = ir.VectorType(_INT, LANES // 2), ir.VectorType(_INT, LANES)
        sums = [_zero(builder, half) for _ in range(8)]
        with cgutils.for_range(builder, width) as loop:
            x = [builder.load(builder.gep(row, [loop.index]), align=2) for row in rows]
            for t, cell in enumerate(sums):
                # Adding neighbours makes the whole product one instruction, such as pmaddwd.
                p = builder.mul(builder.sext(x[t // 2], wide), builder.sext(x[4 + t % 2], wide))
                pair = [builder.shuffle_vector(p, p, half([*range(o, LANES, 2)])) for o in (0, 1)]
                builder.store(builder.add(builder.load(cell), builder.add(*pair)), cell)
        name, kind = f"llvm.vector.reduce.add.v{LANES // 2}i32", ir.FunctionType(_INT, [half])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        totals = [builder.call(reduce, [builder.load(cell)]) for cell in sums]
        return context.make_tuple(builder, signature.return_type, totals)

    return types.UniTuple(types.int32, 8)(Q, types.int64, types.int64), emit


@intrinsic
def mix_rows(typing_context: Any, P: Any, rows: Any, coef: Any, out: Any) -> Any:
    """Set the float64 out = coef @ P[rows], for float32 rows of one vector and unsigned indices."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        panel, where, factors, target = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, values, strict=True)
        )
        base, double = _vectors(panel, ir.FloatType(), builder), ir.DoubleType()
        wide = ir.VectorType(double, LANES)
        total = _zero(builder, wide)
        with cgutils.for_range(builder, where.nitems) as loop:
            i, a = (builder.load(builder.gep(v.data, [loop.index])) for v in (where, factors))
            row = builder.load(builder.gep(base, [builder.zext(i, loop.index.type)]), align=4)
            a = builder.insert_element(wide(None), builder.fpext(a, double), _INT(0))
            a = builder.shuffle_vector(a, a, ir.VectorType(_INT, LANES)(None))
            term = builder.fmul(a, builder.fpext(row, wide), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), _vectors(target, double, builder), align=8)
        return context.get_dummy_value()

    return types.none(P, rows, coef, out), emit
