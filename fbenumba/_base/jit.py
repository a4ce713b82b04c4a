"""The decorators that let one source run both compiled and interpreted.

A *term* (operator, loss, penalty, direction) is a NamedTuple with methods. Numba specialises a
loop on the types of its terms. When a term needs Python, the same loop runs uncompiled and calls
the other terms' kernels one by one.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba import njit
from numba.extending import typeof_impl

from .numba_internals import cache, methods, pipelines, references
from .numba_internals.layouts import ArrayOf

Array: TypeAlias = np.ndarray[Any, Any]
# C-ordered arrays of one type, for fields and for functions of one signature.
Floats: TypeAlias = Annotated[Array, ArrayOf(np.float64)]
Ints: TypeAlias = Annotated[Array, ArrayOf(np.int64)]
Matrix: TypeAlias = Annotated[Array, ArrayOf(np.float64, 2)]
F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

EPS = float(np.finfo(np.float64).eps)
INTERPRETED = bool(numba.config.DISABLE_JIT)

# Never nnan or ninf: the loops rely on seeing non-finite values. Without the runtime (_nrt), code
# that allocates does not compile, and no reference is counted.
_FLAGS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_ENTRY = pipelines.options(callable_from_python=True, inlined=False)
_LEAF = pipelines.options(callable_from_python=False, inlined=False)
_INNER = pipelines.options(callable_from_python=False, inlined=True)
TERMS: set[type] = set()
_PLAIN = frozenset({np.ndarray, float, int, bool})


class _Twofold:
    """What Python calls as `interpreted`, and compiled code as a function linked into it."""

    def __init__(self, function: Any, interpreted: Any, flags: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.interpreted = interpreted
        self.linked = njit(no_cpython_wrapper=True, **flags)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.interpreted(*arguments)


@typeof_impl.register(_Twofold)
def _typeof(value: _Twofold, context: Any) -> Any:
    return methods.Linked(value.linked)


def kernel(function: F) -> F:
    """Compile a function, whoever calls it: no GIL, no allocation, cached on disk."""
    dispatcher = njit(nogil=True, **_FLAGS, **_ENTRY)(function)
    cache.attach(dispatcher)
    return cast(F, dispatcher)


def addressable(function: Callable[..., Any]) -> Any:
    """Return a dispatcher whose code is cached on disk, and is called only by its address."""
    dispatcher = njit(no_cpython_wrapper=True, **_FLAGS, **_ENTRY)(function)
    cache.attach(dispatcher)
    return dispatcher


def generic(function: F) -> F:
    """Compile a function when compiled code calls it, and leave it as it is for Python."""
    return cast(F, _Twofold(function, function, _FLAGS | _INNER))


def strict(function: F) -> F:
    """Like `generic`, for a scalar function that is inlined and keeps its order of operations."""
    flags = {**_FLAGS, **_INNER, "fastmath": {"contract"}, "forceinline": True}
    return cast(F, _Twofold(function, function, flags))


def leaf(function: F) -> F:
    """Like `kernel`, for one that loops call: there it needs no machine code of its own."""
    return cast(F, _Twofold(function, kernel(function), _FLAGS | _LEAF))


def vector_kernel(otherwise: Callable[..., Any]) -> Callable[[F], F]:
    """Make a kernel over flat arrays, which calls `otherwise` for any other kind of vector."""

    def decorate(function: F) -> F:
        compiled = kernel(function)

        def call(*arguments: Any) -> Any:
            return (compiled if isinstance(arguments[0], np.ndarray) else otherwise)(*arguments)

        return cast(F, _Twofold(function, call, _FLAGS | _LEAF))

    return decorate


def source(function: F) -> F:
    """Return the Python function behind a kernel."""
    return cast(F, getattr(function, "py_func", function))


def term(cls: C) -> C:
    """Let compiled code call a NamedTuple's public methods."""
    # Numba's dispatch tells named tuples apart by name, in one table for the whole process.
    cls.__name__ = f"fbenumba_{cls.__name__}"
    if any(known.__name__ == cls.__name__ for known in TERMS):
        raise TypeError(f"Numba tells terms apart by name, and {cls.__qualname__} is taken")
    TERMS.add(cls)
    references.pass_by_address(cls)
    return cls


@functools.cache
def linked(function: Callable[..., Any]) -> Any:
    """Return a dispatcher whose code becomes part of each compiled caller."""
    return njit(no_cpython_wrapper=True, **_FLAGS, **_INNER)(function)


def _method(cls: type, name: str) -> Any:
    function = source(vars(cls).get(name)) if cls in TERMS else None  # type: ignore[type-var]
    return linked(function) if inspect.isfunction(function) and name[0] != "_" else None


methods.install(_method)


def compilable(value: Any) -> bool:
    """Say whether a term holds only numbers, arrays, structs and other such terms."""
    if isinstance(value, tuple):
        plain = _PLAIN.issuperset(map(type, value))
        return type(value) in TERMS and (plain or all(map(compilable, value)))
    return isinstance(value, np.ndarray | float | int) or getattr(value, "compiled", False) is True
