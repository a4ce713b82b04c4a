"""Terms that Python hands to a kernel are passed on by address.

Numba passes a tuple as all its scalars, seven for each array, and a loop's terms come to hundreds.
Writing, optimising and allocating registers for those took most of the time to compile a loop.
"""

from __future__ import annotations

import zlib
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import boxing, cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)


class Reference(types.NamedTuple):  # type: ignore[misc]
    """A named tuple that stays in the frame of the kernel that Python called."""

    def __init__(self, members: tuple[Any, ...], cls: type) -> None:
        super().__init__(members, cls)
        self.name = f"&{cls.__name__}({', '.join(map(str, members))})"


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@unbox(Reference)
def _unbox(kind: Reference, value: Any, c: Any) -> Any:
    members = boxing.unbox_tuple(types.Tuple.from_types(kind.types), value, c)
    cell = cgutils.alloca_once_value(c.builder, members.value)
    # Hiding where the address came from keeps the loads, which claim that nothing is ever stored
    # there, behind this store.
    hide = ir.FunctionType(cgutils.voidptr_t, [cgutils.voidptr_t])
    address = c.builder.bitcast(cell, cgutils.voidptr_t)
    address = c.builder.asm(hide, "", "=r,0,~{memory}", [address], side_effect=True)
    return NativeValue(address, members.is_error, members.cleanup)


def _member(context: Any, builder: Any, kind: Reference, address: Any, i: int) -> Any:
    layout = context.get_value_type(types.Tuple.from_types(kind.types))
    members = builder.bitcast(address, layout.as_pointer())
    value = builder.load(cgutils.gep_inbounds(builder, members, 0, i % len(kind)))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return impl_ret_borrowed(context, builder, kind.types[i], value)


@box(Reference)
def _box(kind: Reference, address: Any, c: Any) -> Any:
    plain = types.NamedTuple(kind.types, kind.instance_class)
    members = [_member(c.context, c.builder, kind, address, i) for i in range(len(kind))]
    return c.box(plain, c.context.make_tuple(c.builder, plain, members))


@lower_getattr_generic(Reference)
def _by_name(context: Any, builder: Any, kind: Reference, address: Any, name: str) -> Any:
    return _member(context, builder, kind, address, kind.fields.index(name))


@lower_builtin("static_getitem", Reference, types.IntegerLiteral)
def _by_place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _member(context, builder, signature.args[0], *arguments)


def pass_by_address(cls: type) -> None:
    """Give a NamedTuple class this treatment."""

    @typeof_impl.register(cls)
    def typeof(value: Any, context: Any) -> Reference | None:
        members = tuple(typeof_impl(member, context) for member in value)
        return None if None in members else Reference(members, cls)


def _copy(context: Any, builder: Any, kind: Reference, address: Any, room: Any) -> Any:
    """Copy a term and those inside it to `room`, and return the first free address."""
    layout = context.get_value_type(types.Tuple.from_types(kind.types))
    target = builder.bitcast(room, layout.as_pointer())
    builder.store(builder.load(builder.bitcast(address, target.type)), target)
    free = cgutils.pointer_add(builder, room, -(-context.get_abi_sizeof(layout) // 8) * 8)
    for i, member in enumerate(kind.types):
        if isinstance(member, Reference):
            cell = cgutils.gep_inbounds(builder, target, 0, i)
            inner = builder.load(cell)
            builder.store(free, cell)
            free = _copy(context, builder, member, inner, free)
    return free


def room_for(term: tuple[Any, ...]) -> int:
    """Return how many words are enough for `keep`; an array of three dimensions takes 11."""
    words = 11 * len(term)
    for member in term:
        words += room_for(member) if isinstance(member, tuple) else 0
    return words


@intrinsic
def keep(typing_context: Any, term: Any, room: Any) -> Any:
    """Copy a term to an address, where it outlasts the call. Return a number for its type."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _copy(context, builder, term, values[0], builder.inttoptr(values[1], cgutils.voidptr_t))
        name = str(term).encode()
        return context.get_constant(types.int64, zlib.crc32(name) << 31 ^ zlib.adler32(name))

    return types.int64(term, types.int64), emit
