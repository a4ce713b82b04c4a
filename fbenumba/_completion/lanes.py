"""Vector registers as values in a kernel, in portable LLVM.

A factor's row is often a few registers long. The compiler's own loops, unrolled for long arrays,
would take such a row one number at a time. So rows are padded to whole registers.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .._base.jit import Array
from .._base.simd import aligned

BYTES = 32
_INT = ir.IntType(32)


class Register(types.Type):
    """The type of `BYTES` bytes of floats."""

    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * BYTES // dtype.bitwidth
        super().__init__(f"fbenumba.Register({dtype})")


@register_model(Register)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Register) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


def _arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def typing(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, Register) and a == b else None

    @lower_builtin(function, Register, Register)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=["contract"])


_arithmetic(operator.add, "fadd")
_arithmetic(operator.mul, "fmul")


def _intrinsic(interpreted: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make an intrinsic, or with the JIT off, take the NumPy code that says what it does."""
    return lambda definition: interpreted if config.DISABLE_JIT else intrinsic(definition)


def _register(A: Array, i: int, k: int) -> Array:
    return A[i].reshape(-1, BYTES // A.itemsize)[k]


def _place(context: Any, builder: Any, A: Any, values: Any) -> Any:
    """Return the address of register k of row i, for the values (A, i, k)."""
    array, (i, k) = context.make_array(A)(context, builder, values[0]), values[1:3]
    row = builder.gep(array.data, [builder.mul(i, builder.extract_value(array.shape, 1))])
    kind = context.get_value_type(Register(A.dtype))
    return builder.gep(builder.bitcast(row, kind.as_pointer()), [k])


@_intrinsic(lambda A: A.shape[1] * A.itemsize // BYTES)
def registers(typing_context: Any, A: Any) -> Any:
    """Return how many registers a row of A fills."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = builder.extract_value(context.make_array(A)(context, builder, values[0]).shape, 1)
        return builder.udiv(width, width.type(Register(A.dtype).count))

    return (types.int64(A), emit) if (A.ndim, A.layout) == (2, "C") else None


@_intrinsic(_register)
def load(typing_context: Any, A: Any, i: Any, k: Any) -> Any:
    """Return register k of A's row i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_place(context, builder, A, values), align=4)

    return Register(A.dtype)(A, types.int64, types.int64), emit


@_intrinsic(lambda A, i, k, value: operator.iadd(_register(A, i, k), value))
def add_to(typing_context: Any, A: Any, i: Any, k: Any, value: Any) -> Any:
    """Add to register k of A's row i."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _place(context, builder, A, values)
        total = builder.fadd(builder.load(place, align=4), values[3], flags=["contract"])
        builder.store(total, place, align=4)
        return context.get_dummy_value()

    return types.none(A, types.int64, types.int64, Register(A.dtype)), emit


@_intrinsic(lambda A, number: A.dtype.type(number))
def filled(typing_context: Any, A: Any, number: Any) -> Any:
    """Return a register of A's precision with the number in every lane."""
    register = Register(A.dtype)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(context.get_value_type(register)(None), values[1], _INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT, register.count)(None))

    return register(A, A.dtype), emit


@_intrinsic(np.sum)
def summed(typing_context: Any, register: Any) -> Any:
    """Return the sum of a register's lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (value,), count = values, register.count
        while count := count // 2:
            halves = (ir.VectorType(_INT, count)([*range(at, at + count)]) for at in (0, count))
            value = builder.fadd(*(builder.shuffle_vector(value, value, half) for half in halves))
        return builder.extract_element(value, _INT(0))

    return register.dtype(register), emit


@_intrinsic(lambda A, i: None)
def prefetch(typing_context: Any, A: Any, i: Any) -> Any:
    """Ask for the first 16 numbers of A's row i, ahead of their use."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, _INT, _INT, _INT])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        for k in range(0, 16 * A.dtype.bitwidth // 8 // BYTES, 64 // BYTES):
            place = _place(context, builder, A, (*values, values[1].type(k)))
            builder.call(function, [builder.bitcast(place, pointer), _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.none(A, types.int64), emit


def blank(rows: int, width: int, dtype: Any = np.float64) -> Array:
    """Return an empty array with rows of whole registers, and at least so wide."""
    count = BYTES // np.dtype(dtype).itemsize
    return aligned((rows, -(-width // count) * count), dtype)


def padded(A: Array, dtype: Any = np.float64, scale: Array | float = 1.0) -> Array:
    """Return a copy of A times `scale`, with zeros added to make rows of whole registers."""
    out, width = blank(len(A), A.shape[1], dtype), A.shape[1]
    np.multiply(A, scale, out=out[:, :width], casting="same_kind")
    out[:, width:] = 0.0
    return out
