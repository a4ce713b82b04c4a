"""Callables whose typing and machine code this package supplies, and the calls that they emit.

A call by address loads the address from a *slot* of two words, which has a symbol's name, so that
the caller can be cached. An empty slot is filled on first use by the Python callable in its second
word. An exception in Python passes up through compiled code, as Numba's own do.
"""

from __future__ import annotations

import abc
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import lower_builtin, models, register_model, typeof_impl

WORD = ir.IntType(64)
_POINTER = cgutils.voidptr_t


class Builtin(abc.ABC):
    """Something that compiled code can call. `name` identifies it in every process."""

    name: str
    _lowered = False

    @abc.abstractmethod
    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        """Return the signature of a call with these types, or None if there is none."""

    @abc.abstractmethod
    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        """Emit the call, and return its value."""

    def key(self) -> Builtin:
        """Return the key under which Numba finds `emit`."""
        if not self._lowered:
            self._lowered = True
            lower_builtin(self, types.VarArg(types.Any))(lambda *call: self.emit(*call))
        return self


class BuiltinType(types.Callable, types.Opaque):  # type: ignore[misc]
    """The type of a `Builtin`, or with `this` of one that is bound to a first argument."""

    def __init__(self, builtin: Builtin, this: Any = None) -> None:
        self.builtin, self.this = builtin, this
        super().__init__(f"fbenumba.{builtin.name}" + (f"({this})" if this else ""))

    @property
    def key(self) -> Any:
        return self.builtin, self.this

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        bound = () if self.this is None else (self.this,)
        typed = None if keywords else self.builtin.typed(context, (*bound, *arguments))
        if typed and bound:
            return signature(typed.return_type, *typed.args[1:], recvr=typed.args[0])
        return typed

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, typed: Any) -> Builtin:
        return self.builtin.key()


@register_model(BuiltinType)
def _model(manager: Any, kind: BuiltinType) -> Any:
    return models.OpaqueModel(manager, kind) if kind.this is None else manager[kind.this]


@typeof_impl.register(Builtin)
def _typeof(value: Builtin, context: Any) -> BuiltinType:
    return BuiltinType(value)


def converted(context: Any, given: Sequence[Any], result: Any, wanted: Sequence[Any]) -> Any:
    """Return the signature result(*wanted), if arguments of the given types can be cast to it."""
    fits = len(given) == len(wanted) and all(map(context.can_convert, given, wanted))
    return signature(result, *wanted) if fits else None


def symbol(builder: Any, name: str) -> Any:
    """Return the address of a symbol, as a pointer to words."""
    module = builder.module
    return module.globals.get(name) or ir.GlobalVariable(module, WORD, name)


def word_at(builder: Any, words: Any, place: int) -> Any:
    """Return a pointer to one of the words at an address."""
    return builder.gep(builder.bitcast(words, WORD.as_pointer()), [WORD(place)])


def call_c(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call a function of Python's C interface."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _python_caller(context: Any, module: Any) -> Any:
    """Return a function (callable, a, b) that takes the GIL, and says if callable(a, b) raised."""
    kind = ir.FunctionType(ir.IntType(1), [WORD] * 3)
    function = cgutils.get_or_insert_function(module, kind, "fbenumba.call_python")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        function.attributes.add("noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        python, (callee, *words) = context.get_python_api(builder), function.args
        held = python.gil_ensure()
        numbers = [python.long_from_longlong(word) for word in words]
        returned = python.call_function_objargs(builder.inttoptr(callee, python.pyobj), numbers)
        for reference in (*numbers, returned):
            python.decref(reference)
        python.gil_release(held)
        builder.ret(cgutils.is_null(builder, returned))
    return function


def call_python(context: Any, builder: Any, slot: Any, a: Any, b: Any) -> None:
    """Call a slot's Python callable with two integers."""
    callee = builder.load(word_at(builder, slot, 1))
    raised = builder.call(_python_caller(context, builder.module), [callee, a, b])
    with cgutils.if_unlikely(builder, raised):
        context.call_conv.return_exc(builder)


def call_address(context: Any, builder: Any, address: Any, typed: Any, values: Any) -> Any:
    """Call a compiled function, and pass any exception on."""
    convention = context.call_conv
    kind = convention.get_function_type(typed.return_type, typed.args)
    function = builder.inttoptr(address, kind.as_pointer())
    status, value = convention.call_function(
        builder, function, typed.return_type, typed.args, values
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def slot_address(context: Any, builder: Any, slot: Any) -> Any:
    """Return the address in a slot, having filled it if it was empty."""
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(slot))):
        call_python(context, builder, slot, WORD(0), WORD(0))
    return builder.load(slot)
