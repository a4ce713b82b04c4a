"""Operations on words and on short rows that Numba has no way to say, in portable LLVM."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature

from .jit import Array
from .linking import Intrinsic
from .numba_internals.calls import WORD, call_c


class _WordAt(Intrinsic):
    def interpreted(self, data: Array, i: int) -> int:
        return int(data[i : i + 8].view(np.int64)[0])

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.int64, arguments[0], types.int64)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        data = context.make_array(typed.args[0])(context, builder, values[0]).data
        place = builder.bitcast(builder.gep(data, [values[1]]), WORD.as_pointer())
        return builder.load(place, align=1)


class _Prefetch(Intrinsic):
    def interpreted(self, data: Array, i: int) -> None:
        pass

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.none, arguments[0], types.int64)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        data, flag = (
            context.make_array(typed.args[0])(context, builder, values[0]).data,
            ir.IntType(32),
        )
        for_reading, into_second_cache, as_data = flag(0), flag(2), flag(1)
        given = builder.gep(data, [values[1]]), for_reading, into_second_cache, as_data
        call_c(builder, "llvm.prefetch.p0", ir.VoidType(), *given)
        return context.get_dummy_value()


class _OfBits(Intrinsic):
    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.int64, types.int64)


class _Ones(_OfBits):
    def interpreted(self, word: int) -> int:
        return int(word).bit_count()

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        return builder.ctpop(values[0])


class _LowestOne(_OfBits):
    def interpreted(self, word: int) -> int:
        return int(word & -word).bit_length() - 1

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        return builder.cttz(values[0], cgutils.true_bit)


class RowSum(Intrinsic):
    """``row_sum(M, i, rows)`` sets M[i] to the sum of a tuple of rows, each held as one vector.

    M is of float64, in C order, and has `width` columns.
    """

    def __init__(self, width: int) -> None:
        self.name, self.width = f"row_sum_{width}", width

    def interpreted(self, M: Array, i: int, rows: tuple[int, ...]) -> None:
        M[i] = M[list(rows)].sum(axis=0)

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        M, _, rows = arguments
        return signature(types.none, M, types.int64, types.UniTuple(types.int64, len(rows)))

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        data = context.make_array(typed.args[0])(context, builder, values[0]).data
        row = ir.VectorType(ir.DoubleType(), self.width)
        M, rows = builder.bitcast(data, row.as_pointer()), cgutils.unpack_tuple(builder, values[2])
        terms = [builder.load(builder.gep(M, [i]), align=8) for i in rows]
        while len(terms) > 1:  # as a tree, whose additions need not wait for each other
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        builder.store(terms[0], builder.gep(M, [values[1]]), align=8)
        return context.get_dummy_value()


# word_at(data, i) is the eight bytes from data[i] on, wherever they lie, on a little-endian CPU.
word_at = _WordAt("word_at")
# prefetch(data, i) asks for that byte's cache line. It does no harm if there is no such byte.
prefetch = _Prefetch("prefetch")
# For a word above 0: how many of its bits are set, and the place of the lowest.
ones, lowest_one = _Ones("ones"), _LowestOne("lowest_one")
