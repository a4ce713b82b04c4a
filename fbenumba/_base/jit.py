"""The decorators that let one source run both compiled and interpreted.

A *term* (operator, loss, penalty, direction) is a NamedTuple with methods. Numba specialises a
loop on the types of its terms. When a term needs Python, the same loop runs uncompiled and calls
the other terms' kernels one by one.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numba import njit, types
from numba.extending import overload_method, typeof_impl

from .numba_internals import cache, pipelines

Array: TypeAlias = np.ndarray[Any, Any]
F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C", bound=type)

EPS = float(np.finfo(np.float64).eps)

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
_TERMS: set[type] = set()
_METHODS: set[tuple[str, tuple[str, ...]]] = set()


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
    return typeof_impl(value.linked, context)


def kernel(function: F) -> F:
    """Compile a function, whoever calls it: no GIL, no allocation, cached on disk."""
    dispatcher = njit(nogil=True, **_FLAGS, **_ENTRY)(function)
    cache.attach(dispatcher)
    return cast(F, dispatcher)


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
    if any(known.__name__ == cls.__name__ for known in _TERMS):
        raise TypeError(f"Numba tells terms apart by name, and {cls.__name__} is taken")
    _TERMS.add(cls)
    for name, member in vars(cls).items():
        if not name.startswith("_") and inspect.isfunction(source(member)):
            _expose(name, inspect.signature(source(member)))
    return cls


def _expose(name: str, signature: inspect.Signature) -> None:
    parameters = tuple(signature.parameters)
    if (name, parameters) in _METHODS:
        return
    if any(name == known for known, _ in _METHODS):
        raise TypeError(f"every term's {name}() must have the same parameter names")
    _METHODS.add((name, parameters))

    def resolve(self: Any, *arguments: Any) -> Any:
        cls = self.instance_class
        return source(getattr(cls, name, None)) if cls in _TERMS else None  # type: ignore[type-var]

    resolve.__signature__ = signature  # type: ignore[attr-defined]
    overload_method(types.BaseNamedTuple, name, strict=False, jit_options=_FLAGS | _INNER)(resolve)


def compilable(value: Any) -> bool:
    """Say whether a term holds only numbers, arrays and other such terms."""
    if isinstance(value, tuple):
        return type(value) in _TERMS and all(map(compilable, value))
    return isinstance(value, np.ndarray | float | int)
