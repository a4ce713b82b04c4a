"""How values lie in a row of 8-byte words, where both Python and compiled code can reach them.

An annotation names a *kind*, which has a Numba type and the four ways to read and write it.
"""

from __future__ import annotations

import abc
import ctypes
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from .calls import WORD, word_at

# All of memory. Word w is at the address 8(w + 1), since ctypes refuses a pointer to 0.
_BYTES = memoryview((ctypes.c_char * 2**60).from_address(8)).cast("B")
_INTEGERS, _REALS = _BYTES.cast("q"), _BYTES.cast("d")
_DATA = object.__basicsize__ // 8 - 1  # NumPy's C interface has an array's address after its header


def word_of(address: int) -> int:
    """Return the number by which a `Kind` knows the word at an address."""
    return (address >> 3) - 1


class Kind(abc.ABC):
    """A type with a layout."""

    type: Any
    words = 1
    memory: Any = None  # for a number, all of memory as such numbers
    plain: Any  # and what makes one

    @abc.abstractmethod
    def read(self, word: int, kept: Any = None) -> Any:
        """Return the value, which may be `kept`: the object that Python last wrote there."""

    @abc.abstractmethod
    def write(self, word: int, value: Any) -> Any:
        """Write a value, and return what must be kept alive for as long as it is there."""

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        return builder.load(self._cast(context, builder, pointer))

    def store(self, context: Any, builder: Any, pointer: Any, value: Any) -> None:
        builder.store(value, self._cast(context, builder, pointer))

    def _cast(self, context: Any, builder: Any, pointer: Any) -> Any:
        return builder.bitcast(pointer, context.get_value_type(self.type).as_pointer())


class _Integer(Kind):
    type, memory, plain = types.int64, _INTEGERS, int

    def read(self, word: int, kept: Any = None) -> int:
        return _INTEGERS[word]

    def write(self, word: int, value: Any) -> None:
        _INTEGERS[word] = int(value)


class _Flag(_Integer):
    type = types.boolean

    def read(self, word: int, kept: Any = None) -> bool:
        return bool(_INTEGERS[word])

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        return cgutils.is_true(builder, builder.load(pointer))

    def store(self, context: Any, builder: Any, pointer: Any, value: Any) -> None:
        builder.store(builder.zext(value, WORD), pointer)


class _Real(Kind):
    type, memory, plain = types.float64, _REALS, float

    def read(self, word: int, kept: Any = None) -> float:
        return np.float64(_REALS[word])  # which divides by zero as compiled code does

    def write(self, word: int, value: Any) -> None:
        _REALS[word] = float(value)


class _Nothing(Kind):
    type = types.none

    def read(self, word: int, kept: Any = None) -> None:
        pass

    def write(self, word: int, value: Any) -> None:
        pass


class _Tuple(Kind):
    """For arguments and results, not for fields."""

    def __init__(self, members: list[Kind]) -> None:
        self.members, self.words = members, sum(member.words for member in members)
        self.type = types.Tuple([member.type for member in members])

    def read(self, word: int, kept: Any = None) -> Any:
        raise NotImplementedError

    def write(self, word: int, value: Any) -> None:
        for member, part in zip(self.members, value, strict=True):
            member.write(word, part)
            word += member.words


class _Borrowed:
    """Memory that something else owns, as NumPy takes it."""

    def __init__(self, address: int, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.__array_interface__ = {
            "data": (address, False),
            "shape": shape,
            "typestr": dtype.str,
            "descr": dtype.descr,
            "version": 3,
        }


class ArrayOf(Kind):
    """A C-ordered array: the address of its data, and its shape."""

    def __init__(self, dtype: Any, ndim: int = 1) -> None:
        self.dtype, self.ndim, self.words = np.dtype(dtype), ndim, 1 + ndim
        self.type = types.Array(from_dtype(self.dtype), ndim, "C")

    def read(self, word: int, kept: Any = None) -> Any:
        address, *shape = _INTEGERS[word : word + self.words].tolist()
        same = kept is not None and _INTEGERS[(id(kept) >> 3) + _DATA] == address
        if same and list(kept.shape) == shape:
            return kept
        if 0 in shape:
            return np.empty(shape, self.dtype)
        array = np.asarray(_Borrowed(address, tuple(shape), self.dtype))
        return array.view(np.recarray) if self.dtype.names else array

    def write(self, word: int, value: Any) -> Any:
        ndim, same = self.ndim, value.dtype is self.dtype or value.dtype == self.dtype
        if not (same and value.ndim == ndim and value.flags.c_contiguous):
            raise TypeError(f"expected a C-ordered array of {self.dtype} in {ndim} dimensions")
        _INTEGERS[word] = _INTEGERS[(id(value) >> 3) + _DATA]  # `ctypes.data` is slow
        _INTEGERS[word + 1] = len(value)
        if ndim == 2:
            _INTEGERS[word + 2] = value.shape[1]
        return value

    def at(self, context: Any, builder: Any, address: Any, shape: list[Any]) -> Any:
        """Return the array of some shape at an address."""
        item, record = WORD(self.dtype.itemsize), context.make_array(self.type)(context, builder)
        strides = [builder.mul(item, shape[1]), item] if self.ndim == 2 else [item]
        record.data, record.itemsize = builder.inttoptr(address, record.data.type), item
        record.nitems = builder.mul(*shape) if self.ndim == 2 else shape[0]
        record.shape, record.strides = (cgutils.pack_array(builder, v) for v in (shape, strides))
        return record._getvalue()

    def load(self, context: Any, builder: Any, pointer: Any) -> Any:
        address, *shape = (builder.load(word_at(builder, pointer, i)) for i in range(self.words))
        return self.at(context, builder, address, shape)

    def store(self, context: Any, builder: Any, pointer: Any, value: Any) -> None:
        record = context.make_array(self.type)(context, builder, value)
        shape = cgutils.unpack_tuple(builder, record.shape, self.ndim)
        for i, word in enumerate([builder.ptrtoint(record.data, WORD), *shape]):
            builder.store(word, word_at(builder, pointer, i))


class Lent(types.Type):  # type: ignore[misc]
    """An array as a result. Without its runtime, Numba lets a function return only an argument."""

    def __init__(self, array: Any) -> None:
        self.array = array
        super().__init__(f"fbenumba.Lent({array})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.array else None


register_model(Lent)(lambda manager, kind: manager[kind.array])


class StructType(types.Type):  # type: ignore[misc]
    """The address of an instance of a class, which may be null. A subclass's converts to it."""

    def __init__(self, cls: Any) -> None:
        self.cls, self.modules = cls, (cls.__module__,)
        super().__init__(f"fbenumba.{cls.__qualname__}")

    @property
    def key(self) -> Any:
        return self.cls

    def can_convert_from(self, context: Any, other: Any) -> Any:
        derived = isinstance(other, StructType) and issubclass(other.cls, self.cls)
        return Conversion.safe if derived or other == types.none else None

    def unify(self, context: Any, other: Any) -> Any:
        if isinstance(other, StructType):
            shared = [cls for cls in self.cls.__mro__[:-2] if issubclass(other.cls, cls)]
            return StructType(shared[0]) if shared else None
        return self if other == types.none else None


class AddressOf(Kind):
    """An instance of a struct's class, or None."""

    def __init__(self, cls: Any) -> None:
        self.cls, self.type = cls, StructType(cls)

    def read(self, word: int, kept: Any = None) -> Any:
        address = _INTEGERS[word]
        if kept is not None and kept.address == address:
            return kept
        return self.cls.at(address) if address else None

    def write(self, word: int, value: Any) -> Any:
        value = value if value is None or isinstance(value, self.cls) else self.cls.of(value)
        _INTEGERS[word] = 0 if value is None else value.address
        return value


INTEGER = _Integer()
_SCALARS = {int: INTEGER, bool: _Flag(), float: _Real(), type(None): _Nothing()}


def kind_of(annotation: Any) -> Kind:
    """Return the kind that an evaluated annotation names."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return members[1]
    if origin is tuple:
        return _Tuple([kind_of(member) for member in members])
    if members:  # X | None
        return kind_of(members[0])
    return _SCALARS.get(type(None) if annotation is None else annotation) or AddressOf(annotation)


@register_model(StructType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: StructType) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@unbox(StructType)
def _unbox(kind: StructType, value: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(value, "address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return NativeValue(address, c.pyapi.c_api_error())


@lower_cast(types.Array, Lent)
@lower_cast(StructType, StructType)
def _unchanged(context: Any, builder: Any, source: Any, target: Any, address: Any) -> Any:
    return address


@lower_cast(types.none, StructType)
def _null(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return ir.Constant(cgutils.voidptr_t, None)


@lower_cast(types.Optional, StructType)
def _maybe_null(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    optional = context.make_helper(builder, source, value)
    return builder.select(optional.valid, optional.data, ir.Constant(cgutils.voidptr_t, None))


@type_callable(bool)
def _type_truth(context: Any) -> Any:
    return lambda value: types.boolean if isinstance(value, StructType) else None


@lower_builtin(bool, StructType)
def _truth(context: Any, builder: Any, typed: Any, values: Any) -> Any:
    return cgutils.is_not_null(builder, values[0])


def _field(builder: Any, kind: StructType, address: Any, name: str) -> tuple[Kind, Any]:
    place, field = kind.cls.memory_layout().fields[name]
    return field, word_at(builder, address, place)


@lower_getattr_generic(StructType)
def _get(context: Any, builder: Any, kind: StructType, address: Any, name: str) -> Any:
    if name not in kind.cls.memory_layout().fields:
        return address  # a bound method is its first argument
    field, pointer = _field(builder, kind, address, name)
    return field.load(context, builder, pointer)


@lower_setattr_generic(StructType)
def _set(context: Any, builder: Any, typed: Any, values: Any, name: str) -> None:
    field, pointer = _field(builder, typed.args[0], values[0], name)
    field.store(context, builder, pointer, values[1])


def install(method: Callable[[StructType, str], Any]) -> None:
    """Resolve ``value.name`` to a field, or else to the type ``method(type of value, name)``."""

    @infer_getattr
    class Attributes(AttributeTemplate):
        key = StructType

        def generic_resolve(self, this: StructType, name: str) -> Any:
            field = this.cls.memory_layout().fields.get(name)
            return field[1].type if field else method(this, name)
