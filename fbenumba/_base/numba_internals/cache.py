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
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

_PACKAGE = Path(__file__).resolve().parents[2]
# A kernel can call into these layers, its own folder, and the folders of its terms.
_KERNEL_LAYERS = ("_base", "_design", "losses", "penalties", "_methods")
_DIGEST_SIZE = hashlib.sha256().digest_size


@functools.cache
def _source_digest(layers: tuple[str, ...] = _KERNEL_LAYERS) -> str:
    """Hash some of the package's folders."""
    paths = sorted(p for layer in layers for p in (_PACKAGE / layer).rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _term_modules(kinds: Any) -> Iterator[str]:
    """Yield the modules that define the terms among some Numba types."""
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple):
            yield kind.instance_class.__module__
        if isinstance(kind, numba.types.BaseTuple):
            yield from _term_modules(kind)


def folders() -> Iterator[Path]:
    """Yield the cache folders: all are read, and the first writable one is written."""
    name = f"fbenumba-{_source_digest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, name)
        return
    yield _PACKAGE / "__pycache__" / name
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "fbenumba", name)


@functools.cache
def _announce() -> None:
    """Tell a waiting person, once, why the first call is slow."""
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None or closed
        if sys.stderr.isatty():
            message = "fbenumba: compiling kernels for this kind of problem; later runs reuse them"
            print(message, file=sys.stderr, flush=True)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, scratch = tempfile.mkstemp(dir=path.parent, suffix=".tmp")
    try:
        with os.fdopen(handle, "wb") as stream:
            stream.write(content)
        os.chmod(scratch, 0o644)  # an image is often built by one user and run by another
        os.replace(scratch, path)
    finally:
        Path(scratch).unlink(missing_ok=True)


class DiskCache:
    """What a Numba dispatcher expects of its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any, codegen: Any) -> str:
        function = self._function
        modules = {function.__module__, *_term_modules(signature)}
        ours = sorted({name.split(".")[1] for name in modules if name.startswith("fbenumba.")})
        key = (
            [_source_digest((layer,)) for layer in ours],
            function.__code__.co_code,
            function.__module__,
            str(signature),
            codegen.magic_tuple(),
            sys.implementation.cache_tag,
            numba.__version__,
            np.__version__,
            os.environ.get("NUMBA_BOUNDSCHECK"),
        )
        return f"{function.__qualname__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Whatever goes wrong, compiling afresh is the right answer.
        with contextlib.suppress(Exception):
            from numba.core.compiler import CompileResult

            name = self._name(signature, context.codegen())
            for folder in folders():
                with contextlib.suppress(OSError):
                    content = (folder / name).read_bytes()
                    digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
                    if hashlib.sha256(payload).digest() == digest:
                        return CompileResult._rebuild(context, *pickle.loads(payload))
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals:
                return
            name = self._name(signature, compiled.codegen)
            payload = dumps(compiled._reduce())
            for folder in folders():
                with contextlib.suppress(OSError):
                    return _write(folder / name, hashlib.sha256(payload).digest() + payload)

    def flush(self) -> None:
        """Do nothing: a file's name changes whenever its content should."""


def attach(dispatcher: Any) -> None:
    """Give a dispatcher the disk cache; with the JIT off it is a function and needs none."""
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = DiskCache(dispatcher.py_func)
