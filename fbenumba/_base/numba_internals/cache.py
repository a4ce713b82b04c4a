"""The disk cache of compiled kernels.

Numba's own cache misses edits to a callee in another file, raises where no folder is writable,
trusts damaged files, and lets concurrent writers mix up a shared index. This one keeps each
specialisation in one self-checking file that is named after everything it depends on and is
written atomically. If Numba's internals change, kernels compile in each process instead.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import numba
from numba import config
from numba.core import sigutils

from . import folders, interrupts, machine_code, shipped, sources

_DIGEST_SIZE = hashlib.sha256().digest_size
# Numba's settings that change the code, beside those of the processor.
_SETTINGS = """OPT LOOP_VECTORIZE SLP_VECTORIZE USING_SVML BOUNDSCHECK DEBUGINFO_DEFAULT
    EXTEND_VARIABLE_LIFETIMES DEBUG_JIT DEBUG_NRT""".split()
_settings_seen: set[str] = set()


def _settings() -> str:
    settings = repr([getattr(config, name, None) for name in _SETTINGS])
    _settings_seen.add(settings)
    return settings


def _term_modules(kinds: Any) -> Iterator[str]:
    """Yield the modules that define the terms among some Numba types, and any a type names."""
    for kind in kinds:
        yield from getattr(kind, "modules", ())
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__
        if isinstance(kind, numba.types.BaseTuple):
            yield from _term_modules(kind)


@functools.cache
def _announce() -> None:
    """Tell a waiting person, once, why the first call is slow."""
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None or closed
        if sys.stderr.isatty():
            message = "fbenumba: compiling kernels for this kind of problem; later runs reuse them"
            print(message, file=sys.stderr, flush=True)


class DiskCache:
    """What a Numba dispatcher expects of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], for_python: bool) -> None:
        """One function may be compiled both with an entry for Python and without."""
        self._function, self._for_python = function, for_python

    def _place(self, signature: Any, processor: tuple[str, ...]) -> tuple[set[str], str]:
        """Return the modules that the code comes from, and the file's name."""
        function = self._function
        # `compile` passes on a signature as it was given, which may be with its return type.
        arguments, result = sigutils.normalize_signature(signature)
        key = (
            function.__module__,
            function.__code__.co_code,
            function.__code__.co_firstlineno,
            self._for_python,
            [*map(str, arguments), str(result)],
            processor,
            _settings(),
        )
        name = f"{function.__qualname__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
        return {function.__module__, *_term_modules(arguments)}, name

    def _copies(self, signature: Any, codegen: Any) -> Iterator[bytes]:
        config.reload_config()  # as the compiler will
        triple, *_ = own = codegen.magic_tuple()
        if baseline := shipped.processor():
            yield from folders.read_shipped(*self._place(signature, (triple, *baseline)))
        yield from folders.read(*self._place(signature, own))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Whatever goes wrong, compiling afresh is the right answer.
        with contextlib.suppress(Exception):
            for content in self._copies(signature, context.codegen()):
                digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
                if hashlib.sha256(payload).digest() == digest:
                    with interrupts.deferred():
                        return machine_code.unpack(payload, context)
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            modules, name = self._place(signature, compiled.codegen.magic_tuple())
            # After a change of settings, a kernel may hold callees that were compiled before it.
            if len(_settings_seen) == 1 and not compiled.library.has_dynamic_globals:
                payload = machine_code.pack(compiled)
                folders.write(modules, name, hashlib.sha256(payload).digest() + payload)

    def flush(self) -> None:
        """Do nothing: a file's name changes whenever its content should."""


def attach(dispatcher: Any) -> None:
    """Give a dispatcher the disk cache; with the JIT off it is a function and needs none.

    A closure gets none either, since the key could not tell it from its siblings.
    """
    if hasattr(dispatcher, "_cache") and not dispatcher.py_func.__closure__:
        sources.check_imports(dispatcher.py_func.__module__)
        for_python = not dispatcher.targetoptions.get("no_cpython_wrapper")
        dispatcher._cache = DiskCache(dispatcher.py_func, for_python)
