"""Functions of one signature, which are compiled once and called by address.

The signature is in the annotations. Such a function is compiled, or loaded from the cache, when it
is first called, and is never part of its caller's code.
"""

from __future__ import annotations

import ctypes
import functools
import types
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba.core import cgutils
from numba.core.types import Array
from numba.core.typing import signature

from . import jit
from .numba_internals import calls
from .numba_internals.calls import WORD, Builtin
from .numba_internals.layouts import AddressOf, Kind, Lent, kind_of, word_of

F = TypeVar("F", bound=Callable[..., Any])
Filler = Callable[[], int]  # returns the address for a slot

_exported: list[Slots] = []  # machine code holds their addresses


class Slots:
    """A row of slots, under a symbol if it has a name. Each has a Python callable of two words."""

    def __init__(self, callables: Sequence[Callable[[int, int], object]], name: str = "") -> None:
        self.name = name
        self._callables, self._words = callables, (ctypes.c_int64 * (2 * len(callables)))()
        self._words[1::2] = list(map(id, callables))
        self.address = ctypes.addressof(self._words)
        if name:
            binding.add_symbol(name, self.address)
            _exported.append(self)


class LazySlots(Slots):
    """Slots that get their addresses on first use."""

    def __init__(self, fillers: Sequence[Filler], name: str = "") -> None:
        self._fillers = fillers
        super().__init__([functools.partial(self._fill, i) for i in range(len(fillers))], name)

    def _fill(self, i: int, *unused: int) -> None:
        self._words[2 * i] = self._words[2 * i] or self._fillers[i]()

    def fill(self) -> None:
        """Fill them all now."""
        for i in range(len(self._fillers)):
            self._fill(i)


def compile_everything() -> None:
    """Compile whatever has a symbol: every function, and every struct's methods."""
    for slots in _exported:
        if isinstance(slots, LazySlots) and not jit.INTERPRETED:
            slots.fill()


def address_of(dispatcher: Any, result: Any, arguments: Sequence[Any]) -> int:
    """Compile a function for one signature, and return where its machine code is."""
    dispatcher.compile(signature(Lent(result) if isinstance(result, Array) else result, *arguments))
    compiled = dispatcher.overloads[tuple(arguments)]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


class Annotated(Builtin):
    """A function or method whose annotations say how it is called."""

    owner: Any = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func, self.__doc__ = function, function.__doc__
        self.name = f"{function.__module__}.{function.__qualname__}"

    def __set_name__(self, owner: type, name: str) -> None:
        self.owner = owner

    def __get__(self, instance: Any, owner: type) -> Any:
        return self if instance is None else types.MethodType(self, instance)

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @functools.cached_property
    def kinds(self) -> list[Kind]:
        """The kinds of the arguments, and last that of the result."""
        annotations = self.py_func.__annotations__.values()
        kinds = [kind_of(eval(text, self.py_func.__globals__)) for text in annotations]
        return [AddressOf(self.owner), *kinds] if self.owner else kinds

    @property
    def numba_types(self) -> tuple[Any, list[Any]]:
        return self.kinds[-1].type, [kind.type for kind in self.kinds[:-1]]

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return calls.converted(context, arguments, *self.numba_types)

    def call(self, context: Any, builder: Any, values: Sequence[Any]) -> Any:
        """Emit a call, with values of exactly the annotated types."""
        result, arguments = self.numba_types
        return self.emit(context, builder, signature(result, *arguments), values)


class _Apart(Annotated):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        LazySlots([lambda: address_of(self.dispatcher, *self.numba_types)], self.name)

    @functools.cached_property
    def dispatcher(self) -> Any:
        return jit.addressable(self.py_func)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        address = calls.slot_address(context, builder, calls.symbol(builder, self.name))
        return calls.call_address(context, builder, address, typed, values)


class _Entry(_Apart):
    @functools.cached_property
    def dispatcher(self) -> Any:
        return jit.kernel(self.py_func)

    @functools.cached_property
    def _compiled(self) -> Callable[..., Any]:
        if jit.INTERPRETED:
            return self.py_func
        result, arguments = self.numba_types
        return self.dispatcher.compile(signature(result, *arguments))  # which checks no types

    def __call__(self, *arguments: Any) -> Any:
        return self._compiled(*arguments)


def apart(function: F) -> F:
    """Compile a function apart from its compiled callers. Python runs it as it is."""
    return cast(F, _Apart(function))


def entry(function: F) -> F:
    """Like `apart`, but Python calls the compiled code too, with exactly the annotated types."""
    return cast(F, _Entry(function))


class Relay:
    """A call from compiled code to Python, whose arguments and result travel as a row of words."""

    def __init__(
        self, name: str, kinds: Callable[[], list[Kind]], call: Callable[..., Any]
    ) -> None:
        self._name, self._kinds, self._call = f"{name}.relay", kinds, call
        Slots([self._receive], self._name)

    def _receive(self, address: int, unused: int) -> None:
        *kinds, result = self._kinds()
        word, arguments = word_of(address), []
        for kind in kinds:
            arguments.append(kind.read(word))
            word += kind.words
        result.write(word, self._call(*arguments))

    def emit(self, context: Any, builder: Any, values: Sequence[Any]) -> Any:
        *kinds, result = self._kinds()
        size, place = sum(kind.words for kind in self._kinds()), 0
        words = cgutils.alloca_once(builder, WORD, size)
        for kind, value in zip(kinds, values, strict=True):
            kind.store(context, builder, calls.word_at(builder, words, place), value)
            place += kind.words
        slot = calls.symbol(builder, self._name)
        calls.call_python(context, builder, slot, builder.ptrtoint(words, WORD), WORD(0))
        return result.load(context, builder, calls.word_at(builder, words, place))


class _InPython(Annotated):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._relay = Relay(self.name, lambda: self.kinds, function)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        return self._relay.emit(context, builder, values)


def in_python(function: F) -> F:
    """Let compiled code call a Python function, which takes the GIL for as long as it runs.

    Its arrays and structs are views of the caller's, and what it returns must be kept alive.
    """
    return cast(F, _InPython(function))


class Intrinsic(Builtin):
    """An operation with a Python form, `interpreted`, and its own machine code."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: Any) -> Any:
        return self.interpreted(*arguments)

    def interpreted(self, *arguments: Any) -> Any:
        raise NotImplementedError(f"only compiled code can call {self.name}")
