"""Short LLVM for what kernels mostly do, which is to index contiguous arrays.

Numba's own takes thirty instructions for an entry and over a hundred for a slice. They optimise to
the same machine code, but only after Python has built and printed each of them.
"""

from __future__ import annotations

from typing import Any

from numba import types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_SIZE, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # places in Numba's record of an array


def _is_plain(kind: Any) -> bool:
    return (
        type(kind) is types.Array
        and kind.layout == "C"
        and kind.aligned
        and kind.ndim in (1, 2)
        and isinstance(kind.dtype, types.Integer | types.Float)
    )


class _Lower(Lower):  # type: ignore[misc]
    def delvar(self, name: str) -> None:
        pass  # no reference is counted

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        if expr.op == "getattr" and expr.attr == "size" and _is_plain(self.typeof(expr.value.name)):
            size = self.builder.extract_value(self.loadvar(expr.value.name), _SIZE)
            return self.context.cast(self.builder, size, types.intp, wanted)
        return super().lower_expr(wanted, expr)

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, found = self.typeof(array.name), signature.return_type
        if not _is_plain(kind):
            return super().lower_getitem(wanted, expr, array, index, signature)
        if kind.ndim == 1 and signature.args[1] == types.slice2_type:
            value = self._slice(array, index)
        elif (address := self._address(array, index)) is None:
            return super().lower_getitem(wanted, expr, array, index, signature)
        elif isinstance(found, types.Array):
            width = self.builder.extract_value(self.loadvar(array.name), (_SHAPE, 1))
            value = self._vector(found, address, width)
        else:
            value = self.builder.load(address)
        return self.context.cast(self.builder, value, found, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if not (_is_plain(kind) and len(self._kinds(index)) == kind.ndim) or (
            (address := self._address(array, index)) is None
        ):
            return super().lower_setitem(array, index, value, signature)
        return self.builder.store(self._cast_var(value, kind.dtype), address)

    def _kinds(self, index: Any) -> tuple[Any, ...]:
        kind = self.typeof(index.name)
        return tuple(kind) if isinstance(kind, types.BaseTuple) else (kind,)

    def _address(self, array: Any, index: Any) -> Any:
        """Return where an entry or a row starts, or None if the index is not of integers."""
        builder, kinds = self.builder, self._kinds(index)
        if not kinds or not all(isinstance(kind, types.Integer) for kind in kinds):
            return None
        record, given, places = self.loadvar(array.name), self.loadvar(index.name), []
        several = isinstance(self.typeof(index.name), types.BaseTuple)
        for axis, kind in enumerate(kinds):
            i = builder.extract_value(given, axis) if several else given
            i = self.context.cast(builder, i, kind, types.intp)
            if kind.signed and getattr(kind, "literal_value", -1) < 0:
                i = self._wrapped(i, builder.extract_value(record, (_SHAPE, axis)))
            places.append(i)
        place = places[0]
        if self.typeof(array.name).ndim == 2:
            place = builder.mul(place, builder.extract_value(record, (_SHAPE, 1)))
            place = builder.add(place, places[1]) if places[1:] else place
        return builder.gep(builder.extract_value(record, _DATA), [place])

    def _wrapped(self, i: Any, size: Any) -> Any:
        builder = self.builder
        return builder.select(builder.icmp_signed("<", i, i.type(0)), builder.add(i, size), i)

    def _slice(self, array: Any, index: Any) -> Any:
        builder, record, ends = self.builder, self.loadvar(array.name), self.loadvar(index.name)
        size = builder.extract_value(record, _SIZE)
        least, clipped = size.type(0), []
        for end in range(2):
            i = self._wrapped(builder.extract_value(ends, end), size)
            i = builder.select(builder.icmp_signed("<", i, least), least, i)
            clipped.append(least := builder.select(builder.icmp_signed(">", i, size), size, i))
        address = builder.gep(builder.extract_value(record, _DATA), clipped[:1])
        return self._vector(self.typeof(array.name), address, builder.sub(*clipped[::-1]))

    def _vector(self, kind: Any, address: Any, size: Any) -> Any:
        builder, record = self.builder, self.context.get_constant_null(kind)
        step = size.type(kind.dtype.bitwidth // 8)
        parts = {_SIZE: size, _ITEM_SIZE: step, _DATA: address, (_SHAPE, 0): size}
        for place, value in (parts | {(_STRIDES, 0): step}).items():
            record = builder.insert_value(record, value, place)
        return record


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):  # type: ignore[misc]
    """Takes the place of Numba's pass, in our pipelines alone."""

    _name = "fbenumba_lowering"
    lowering_class = _Lower
