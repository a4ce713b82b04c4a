"""Objects with named fields and methods, which Python and compiled code share by address.

A *struct* is an instance of a subclass of `Struct`. Its annotated fields start as zero, empty or
None. Compiled code makes one by calling its class, with the `Arena` that is to hold it first.

An `Interface` is a struct with `abstract` methods, which compiled code calls through a table of
addresses. So its callers are compiled once, whatever implements it: a subclass, or by way of
`Interface.of` a term or any Python object.
"""

from __future__ import annotations

import array
import ctypes
import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numba
from numba import types
from numba.core import cgutils
from numba.core.typing import signature
from numba.extending import models, register_model, typeof_impl

from . import jit
from .linking import Annotated, Intrinsic, LazySlots, Relay, address_of
from .numba_internals import calls, layouts, references
from .numba_internals.calls import WORD, Builtin, BuiltinType
from .numba_internals.layouts import INTEGER, Kind, StructType, kind_of, word_of
from .numba_internals.methods import Method

F = TypeVar("F", bound=Callable[..., Any])
_ONE_WORD = array.array("q", [0])
_TABLE, _CONTEXT = range(2)  # an interface's first words: its slots, and their first argument


class Layout(NamedTuple):
    """Each field's first word and kind, and the words in all."""

    fields: dict[str, tuple[int, Kind]]
    words: int


class _Field:
    def __init__(self, name: str, place: int, kind: Kind) -> None:
        self.name, self.place, self.kind = name, place, kind

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        return self.kind.read(instance._word + self.place, instance._kept.get(self.name))

    def __set__(self, instance: Any, value: Any) -> None:
        instance._kept[self.name] = self.kind.write(instance._word + self.place, value)


class _Number(_Field):
    """Set-up writes dozens of these for each solve, so they take no detour through the kind."""

    def __set__(self, instance: Any, value: Any) -> None:
        self.kind.memory[instance._word + self.place] = self.kind.plain(value)


class _StructClass(type):
    """The type of the structs' classes, so that compiled code can call them."""


class Struct(metaclass=_StructClass):
    """See the module's text. `compiled` says that using it needs no Python."""

    compiled: ClassVar[bool] = True
    _header: ClassVar[int] = 0
    _table: ClassVar[LazySlots | None] = None  # of an interface's subclass
    address: int
    _word: int
    _kept: dict[str, Any]

    @classmethod
    @functools.cache
    def memory_layout(cls) -> Layout:
        """Lay the fields out after those of the base class, when first asked."""
        if cls is Struct or cls is Interface:
            return Layout({}, cls._header)
        fields, words = cast(Any, cls.__base__).memory_layout()
        fields, names = dict(fields), vars(sys.modules[cls.__module__])
        for name, text in vars(cls).get("__annotations__", {}).items():
            kind = kind_of(eval(text, names))
            fields[name] = words, kind
            setattr(cls, name, (_Field if kind.memory is None else _Number)(name, words, kind))
            words += kind.words
        return Layout(fields, words)

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        self, memory = object.__new__(cls), cls._blank()[:]
        self.address = address = memory.buffer_info()[0]
        self._word, self._kept = word_of(address), {"": memory}
        if cls._table is not None:
            memory[_TABLE], memory[_CONTEXT] = cls._table.address, address
        return self

    @classmethod
    @functools.cache
    def _blank(cls) -> Any:
        return array.array("q", [0] * (cls.memory_layout().words or 1))

    @classmethod
    def at(cls, address: int) -> Self:
        """Return a view of an instance that something else keeps alive."""
        cls.memory_layout()
        self = object.__new__(cls)
        self.address, self._word, self._kept = address, word_of(address), {}
        return self

    @classmethod
    def of(cls, value: Any, facts: Any = None) -> Self:
        """Return a value as an instance of this class."""
        if not isinstance(value, cls):
            raise TypeError(f"expected a {cls.__name__}, got {type(value).__name__}")
        return value


@typeof_impl.register(Struct)
def _typeof(value: Struct, context: Any) -> StructType:
    return StructType(type(value))


class _Foreign(types.Type):  # type: ignore[misc]
    """The address of a Python object, on which a certain abstract method is to be called."""

    def __init__(self, interface: type, method: str) -> None:
        self.interface, self.method, self.modules = interface, method, (interface.__module__,)
        super().__init__(f"fbenumba.{interface.__qualname__}.{method}")


register_model(_Foreign)(models.OpaqueModel)


class _CallForeign(Intrinsic):
    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        foreign = arguments[0]
        return signature(getattr(foreign.interface, foreign.method).numba_types[0], *arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        foreign, rest = typed.args[0], cgutils.unpack_tuple(builder, values[1])
        relay = getattr(foreign.interface, foreign.method).relay
        return relay.emit(context, builder, [builder.ptrtoint(values[0], WORD), *rest])


_call_foreign = _CallForeign("call_foreign")


@jit.addressable
def _relay(target: Any, arguments: Any) -> Any:
    return _call_foreign(target, arguments)  # a tuple is passed as its members, one by one


class _Abstract(Annotated):
    """A method of an interface. Its own body serves a term or a subclass that has none."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner, self.method = owner, name
        self.relay = Relay(self.name, lambda: [INTEGER, *self.kinds[1:]], self._receive)

    def _receive(self, address: int, *arguments: Any) -> Any:
        return self._on(ctypes.cast(address, ctypes.py_object).value, arguments)

    def _on(self, target: Any, arguments: tuple[Any, ...]) -> Any:
        own = getattr(target, self.method, None)
        return own(*arguments) if own else self.py_func(target, *arguments)

    def __call__(self, instance: Any, *arguments: Any) -> Any:
        target = instance._kept.get("target")
        return self.py_func(instance, *arguments) if target is None else self._on(target, arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        table, first = (builder.load(calls.word_at(builder, values[0], i)) for i in range(2))
        place = 2 * self.owner.abstract_methods().index(self)
        slot = calls.word_at(builder, builder.inttoptr(table, WORD.as_pointer()), place)
        values = [builder.inttoptr(first, cgutils.voidptr_t), *values[1:]]
        address = calls.slot_address(context, builder, slot)
        return calls.call_address(context, builder, address, typed, values)

    def compiled_for(self, cls: type, this: Any) -> int:
        """Return the address of a class's own version."""
        method = jit.source(inspect.getattr_static(cls, self.method, self))
        result, (_, *others) = self.numba_types
        return address_of(_addressable(method), result, [this, *others])

    def relayed(self) -> int:
        """Return the address of a version that calls a Python object's."""
        result, (_, *others) = self.numba_types
        return address_of(_relay, result, [_Foreign(self.owner, self.method), types.Tuple(others)])


_addressable = functools.cache(jit.addressable)


def abstract(method: F) -> F:
    """Mark a method of an interface as one that each implementation supplies."""
    return cast(F, _Abstract(method))


@jit.kernel
def _keep(term: Any, room: int) -> int:
    return references.keep(term, room)


class Interface(Struct):
    """See the module's text."""

    _header = 2
    _tables: ClassVar[dict[Any, LazySlots]] = {}  # of terms and of Python objects

    def __init_subclass__(cls) -> None:
        methods = cls.abstract_methods()
        if not any(method.owner is cls for method in methods):
            fillers = [functools.partial(m.compiled_for, cls, StructType(cls)) for m in methods]
            cls._table = LazySlots(fillers, cls.symbol())

    @classmethod
    def symbol(cls) -> str:
        return f"{cls.__module__}.{cls.__qualname__}"

    @classmethod
    @functools.cache
    def abstract_methods(cls) -> list[_Abstract]:
        members = (member for base in reversed(cls.__mro__) for member in vars(base).values())
        return [member for member in members if isinstance(member, _Abstract)]

    @classmethod
    def of(cls, value: Any, facts: Any = None) -> Self:
        """Return a struct as it is, or wrap a value. The fields are its own or those of `facts`."""
        if isinstance(value, cls):
            return value
        self = cls.__new__(cls)
        memory, self._kept["target"] = self._kept[""], value
        word, kept, facts = self._word, self._kept, value if facts is None else facts
        for name, (place, kind) in cls.memory_layout().fields.items():
            kept[name] = kind.write(word + place, getattr(facts, name))
        if jit.INTERPRETED:
            return self
        if type(value) in jit.TERMS and jit.compilable(value):
            room = kept["room"] = _ONE_WORD * references.room_for(value)
            memory[_CONTEXT] = room.buffer_info()[0]
            key: tuple[type, int | None] = cls, _keep(value, memory[_CONTEXT])
        else:
            memory[_CONTEXT], key = id(value), (cls, None)
            vars(self)["compiled"] = False
        memory[_TABLE] = (cls._tables.get(key) or cls._new_table(key, value)).address
        return self

    @classmethod
    def _new_table(cls, key: tuple[type, int | None], value: Any) -> LazySlots:
        methods = cls.abstract_methods()
        fillers: list[Any] = [method.relayed for method in methods]
        if key[1] is not None:
            own = type(value), numba.typeof(value)
            fillers = [functools.partial(method.compiled_for, *own) for method in methods]
        return cls._tables.setdefault(key, LazySlots(fillers))

    @property
    def term(self) -> Any:
        """What `of` was given."""
        return self._kept["target"]

    def compile(self, *names: str) -> None:
        """Compile some methods now, or all, for a term that `of` has wrapped."""
        for method in self.abstract_methods():
            if not jit.INTERPRETED and (method.method in names or not names):
                method.compiled_for(type(self.term), numba.typeof(self.term))

    @classmethod
    def compile_relays(cls) -> None:
        """Compile the calls to a Python object's methods now."""
        for method in () if jit.INTERPRETED else cls.abstract_methods():
            method.relayed()


def _method(this: StructType, name: str) -> Any:
    member = inspect.getattr_static(this.cls, name, None)
    if isinstance(member, Builtin):
        return BuiltinType(member, this)
    function = jit.source(member)  # type: ignore[type-var]
    return Method(jit.linked(function), this) if inspect.isfunction(function) else None


layouts.install(_method)


class _Constructor(Builtin):
    """A struct's class, as compiled code calls it."""

    def __init__(self, cls: Any) -> None:
        self.cls, self.name = cls, f"{cls.__module__}.{cls.__qualname__}()"

    def _initialiser(self, context: Any, arguments: Sequence[Any]) -> tuple[Any, Any]:
        callee = types.Dispatcher(jit.linked(self.cls.__init__))
        plain = [types.unliteral(kind) for kind in arguments]
        return callee, callee.get_call_type(context, (StructType(self.cls), *plain), {})

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(StructType(self.cls), *self._initialiser(context, arguments)[1].args[1:])

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        size = WORD(8 * self.cls.memory_layout().words)
        number = typed.args[0].cls.take.call(context, builder, [values[0], size])
        address = builder.inttoptr(number, cgutils.voidptr_t)
        cgutils.memset(builder, address, size, 0)
        if issubclass(self.cls, Interface):
            table = builder.ptrtoint(calls.symbol(builder, self.cls.symbol()), WORD)
            builder.store(table, calls.word_at(builder, address, _TABLE))
            builder.store(number, calls.word_at(builder, address, _CONTEXT))
        callee, initialiser = self._initialiser(context.typing_context, typed.args)
        context.get_function(callee, initialiser)(builder, [address, *values])
        return address


_constructor = functools.cache(_Constructor)


@typeof_impl.register(_StructClass)
def _typeof_class(cls: Any, context: Any) -> BuiltinType:
    return BuiltinType(_constructor(cls))


class _Cast(Intrinsic):
    def interpreted(self, cls: Any, value: Any) -> Any:
        return (cls.at(value) if value else None) if isinstance(value, int) else value

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(StructType(arguments[0].builtin.cls), *arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        is_number = isinstance(typed.args[1], types.Integer)
        return builder.inttoptr(values[1], cgutils.voidptr_t) if is_number else values[1]


# known_as(cls, value) is a struct, or the one at an address, that the caller knows to be a `cls`.
known_as = _Cast("known_as")
