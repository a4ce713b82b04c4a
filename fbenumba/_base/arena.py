"""Memory for compiled code: taken piece by piece from an arena, and given back all at once.

Each function that makes an array takes the arena first. From Python it makes a NumPy array, and
the arena may be None.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature

from . import checks
from .jit import Array, Floats, Ints, generic
from .linking import Intrinsic, apart, entry, in_python
from .numba_internals import calls
from .numba_internals.calls import WORD
from .numba_internals.layouts import ArrayOf, StructType
from .structs import Struct, known_as

LINE = 64  # bytes; every piece starts on a cache line
CHUNK = 2**16  # small pieces are cut from blocks of this size
# So many blocks, of up to so many bytes, are kept for reuse. The system's allocator would hand back
# fresh pages, whose first touch costs more than most uses of them do.
MOST_SPARES, LARGEST_SPARE = 12, 2**23
# From this size on NumPy allocates: it asks for huge pages, and there is time to check the limits.
LARGE = 2**22
REMEDY = "raise lam, or pass Options(working_set=False) to read A in place"

_large: dict[int, Array] = {}


@in_python
def _allocate_large(size: int) -> int:
    checks.require_memory("the solver's workspace", size, REMEDY)
    block = np.empty(size, np.uint8)
    _large[block.ctypes.data] = block
    return int(block.ctypes.data)


@in_python
def _free_large(address: int) -> None:
    del _large[address]


@in_python
def _refuse(size: int) -> None:
    raise ValueError(f"the system refuses {size} more bytes for the solver's workspace; {REMEDY}")


@in_python
def _fits(size: float) -> bool:
    return checks.fits(size)


@generic
def fits(size: float) -> bool:
    """Say whether so many more bytes are safe to ask for."""
    return size < checks.ALWAYS_FITS or _fits(size)


class _Raw(Intrinsic):
    """Python's allocator for use without the GIL, which `tracemalloc` sees."""

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.int64, types.int64)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        if self.name == "PyMem_RawMalloc":
            return calls.call_c(builder, self.name, WORD, *values)
        calls.call_c(builder, self.name, ir.VoidType(), *values)
        return WORD(0)


_malloc, _free = _Raw("PyMem_RawMalloc"), _Raw("PyMem_RawFree")


class _Block(Struct):
    """One allocation. `start` is 0 once it has been given back."""

    start: int
    size: int
    earlier: int  # the address of the one before


@generic
def _checked_malloc(size: int) -> int:
    address = _malloc(size)
    if not address:
        _refuse(size)
    return int(address)


@generic
def _give_back(block: _Block) -> None:
    if block.size < LARGE:
        _free(block.start)
    elif block.start:
        _free_large(block.start)
    block.start = 0


class Arena(Struct):
    """Pieces lie between `cursor` and `end` of a block, or if large in one of their own."""

    cursor: int
    end: int
    latest: int  # the address of a `_Block`
    spare: int  # and of the first of those that wait to be used again
    spares: int
    child: Arena | None  # the latest arena that this one holds
    sibling: Arena | None

    def __init__(self, parent: Arena) -> None:
        """Make an arena that is released with its parent, which must never be rewound."""
        self.sibling = parent.adopt(self)

    def adopt(self, child: Arena) -> Arena | None:
        earlier, self.child = self.child, child
        return earlier

    @apart
    def take(self, size: int) -> int:
        """Return the address of so many bytes."""
        size = (size + LINE - 1) & -LINE
        if 4 * size > CHUNK:
            return self._allocate(size)
        if self.cursor + size > self.end or not self.end:
            self.cursor = self._allocate(CHUNK)
            self.end = self.cursor + CHUNK
        self.cursor += size
        return self.cursor - size

    def _allocate(self, size: int) -> int:
        address, before = self.spare, 0
        while address and not size + LINE <= known_as(_Block, address).size <= 3 * size:
            address, before = known_as(_Block, address).earlier, address
        if address:
            block = known_as(_Block, address)
            if before:
                known_as(_Block, before).earlier = block.earlier
            else:
                self.spare = block.earlier
            block.earlier, self.latest, self.spares = self.latest, address, self.spares - 1
            return int((block.start + LINE - 1) & -LINE)
        # What is needed again after a rewind has often grown a little.
        size += size // 2 if self.spares and LARGE // 2 < size < LARGEST_SPARE // 2 else 0
        address = _checked_malloc(LINE)
        block = known_as(_Block, address)
        block.start, block.size, block.earlier, self.latest = 0, size + LINE, self.latest, address
        large = block.size >= LARGE
        block.start = _allocate_large(block.size) if large else _checked_malloc(block.size)
        return int((block.start + LINE - 1) & -LINE)

    def mark(self) -> tuple[int, int, int]:
        """Return the state to which `rewind` goes back."""
        return self.latest, self.cursor, self.end

    @apart
    def rewind(self, mark: tuple[int, int, int]) -> None:
        """Give back every piece that was taken since a mark."""
        while self.latest != mark[0]:
            address, block = self.latest, known_as(_Block, self.latest)
            self.latest = block.earlier
            # The allocator itself does well with the sizes between.
            if block.start and (
                block.size <= 2 * CHUNK or LARGE // 2 <= block.size <= LARGEST_SPARE
            ):
                block.earlier, self.spare, self.spares = self.spare, address, self.spares + 1
            else:
                _give_back(block)
                _free(address)
        self.cursor, self.end = mark[1], mark[2]
        if self.spares > MOST_SPARES:
            self._drop_spares(MOST_SPARES)

    @apart
    def _drop_spares(self, kept: int) -> None:
        """Give back all but the latest few."""
        address, self.spare, self.spares = self.spare, self.spare if kept else 0, kept
        while address:
            block, kept = known_as(_Block, address), kept - 1
            earlier, block.earlier = block.earlier, block.earlier if kept > 0 else 0
            if kept < 0:
                _give_back(block)
                _free(address)
            address = earlier

    def clear(self) -> None:
        """Give back every piece."""
        self.rewind((0, 0, 0))

    @apart
    def _discard(self, start: int, size: int) -> None:
        address = self.latest if 4 * size > CHUNK else 0
        while address:
            block = known_as(_Block, address)
            if 0 <= start - block.start < LINE and block.size >= size:
                _give_back(block)
            address = block.earlier

    def discard(self, array: Array) -> None:
        """Give a whole array back at once, if it is large enough to have a block of its own."""
        if self.latest:
            self._discard(address_of(array), array.size * array.itemsize)

    @entry
    def release(self) -> None:
        """Give back every piece, of the arenas inside this one too."""
        while self.child:
            child = self.child
            self.child = child.sibling
            child.release()
        self.clear()
        self._drop_spares(0)


class _AddressOf(Intrinsic):
    def interpreted(self, array: Array) -> int:
        return int(array.ctypes.data)

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.int64, *arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        data = context.make_array(typed.args[0])(context, builder, values[0]).data
        return builder.ptrtoint(data, WORD)


address_of = _AddressOf("address_of")


class _Maker(Intrinsic):
    """``maker(arena, *shape)`` returns an array of one or two dimensions."""

    def __init__(self, name: str, dtype: Any, *, zeroed: bool = False) -> None:
        self.name, self.dtype, self.zeroed = name, np.dtype(dtype), zeroed

    def interpreted(self, arena: Arena | None, *shape: int) -> Array:
        array = (np.zeros if self.zeroed else np.empty)(shape, self.dtype)
        return array.view(np.recarray) if self.dtype.names else array

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        wanted = [StructType(Arena), *[types.int64] * (len(arguments) - 1)]
        return calls.converted(
            context, arguments, ArrayOf(self.dtype, len(wanted) - 1).type, wanted
        )

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        arena, *shape = values
        size = WORD(self.dtype.itemsize)
        for length in shape:
            size = builder.mul(size, length)
        address = Arena.take.call(context, builder, [arena, size])  # type: ignore[attr-defined]
        if self.zeroed:
            cgutils.memset(builder, builder.inttoptr(address, cgutils.voidptr_t), size, 0)
        return ArrayOf(self.dtype, len(shape)).at(context, builder, address, shape)


floats, zeros = _Maker("floats", np.float64), _Maker("zeros", np.float64, zeroed=True)
ints, zero_ints = _Maker("ints", np.int64), _Maker("zero_ints", np.int64, zeroed=True)
singles, indices = _Maker("singles", np.float32), _Maker("indices", np.uint32)


def records(name: str, dtype: Any) -> _Maker:
    """Return the function that makes arrays of zeroed records."""
    return _Maker(name, dtype, zeroed=True)


class _Shaped(Intrinsic):
    def interpreted(self, array: Array, *shape: int) -> Array:
        strides = [array.itemsize * size for size in (*shape[1:], 1)]
        return np.lib.stride_tricks.as_strided(array, shape, strides)

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        array, *shape = arguments
        result = types.Array(array.dtype, len(shape), "C")
        return signature(result, array, *[types.int64] * len(shape)) if array.is_c_contig else None

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        kind = ArrayOf(str(typed.return_type.dtype), len(values) - 1)
        return kind.at(
            context, builder, address_of.emit(context, builder, typed, values), [*values[1:]]
        )


# shaped(array, *shape) is the memory from the start of a C-ordered array on, in another shape.
shaped = _Shaped("shaped")


@apart
def counting(arena: Arena | None, size: int) -> Ints:
    """Return 0, 1, …, size − 1."""
    numbers = ints(arena, size)
    for i in range(size):
        numbers[i] = i
    return numbers


@apart
def filled(arena: Arena, size: int, value: float) -> Floats:
    """Return a vector of equal entries."""
    vector = floats(arena, size)
    for i in range(size):
        vector[i] = value
    return vector


@apart
def extended(arena: Arena, vector: Floats, size: int) -> Floats:
    """Return a copy of a vector, with zeros after it up to some size, and discard the vector."""
    longer = zeros(arena, size)
    for i in range(vector.size):
        longer[i] = vector[i]
    arena.discard(vector)
    return longer


@apart
def extended_ints(arena: Arena, vector: Ints, size: int) -> Ints:
    """Do as `extended` does, for integers."""
    longer = zero_ints(arena, size)
    for i in range(vector.size):
        longer[i] = vector[i]
    arena.discard(vector)
    return longer
