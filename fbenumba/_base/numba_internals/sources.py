"""The package's source as it was imported, and which of it each module can see.

It is read at import, since an upgrade may replace the files under a running process.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.util
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parents[2]
# Compiled code sees only a module's globals, so an import inside a function does not count.
_IMPORT = re.compile(rb"\n(?:from (\.\S*|fbenumba\S*) import (\([^)]*|.*)|import (fbenumba[\w.]*))")


class _File(NamedTuple):
    path: str
    stamp: tuple[int, int] | None
    content: bytes


def _stamp(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def _read(folder: str, package: str) -> Iterator[tuple[str, _File]]:
    with contextlib.suppress(OSError):  # in an archive, there is no folder
        for name in sorted(os.listdir(folder)):
            path, (stem, _, suffix) = folder + os.sep + name, name.partition(".")
            if suffix == "py":
                module, stamp = package if stem == "__init__" else f"{package}.{stem}", _stamp(path)
                with contextlib.suppress(OSError), open(path, "rb", buffering=0) as stream:
                    yield module, _File(path, stamp, stream.read())
            elif name.isidentifier() and name != "__pycache__":
                yield from _read(path, f"{package}.{stem}")


_FILES = dict(_read(str(PACKAGE), "fbenumba"))
_unseen = set(_FILES)
_replaced: set[str] = set()  # modules that were imported from another text than ours


def check_imports(*again: str) -> None:
    """Compare with their files the modules imported since the last call, and any named."""
    for module in {*filter(sys.modules.__contains__, _unseen.copy()), *again}:
        if (file := _FILES.get(module)) and _stamp(file.path) != file.stamp:
            _replaced.add(module)
        _unseen.discard(module)


def installed() -> bool:
    """Say whether the files on disk are still the ones that were read."""
    return all(_stamp(file.path) == file.stamp for file in _FILES.values())


@functools.cache
def _imports(module: str) -> frozenset[str]:
    """Return the modules that one imports. A package counts only if a name of its own is taken."""
    file, found = _FILES[module], set()
    package = module if file.path.endswith("__init__.py") else module.rpartition(".")[0]
    for origin, names, whole in _IMPORT.findall(b"\n" + file.content):
        if whole:
            found |= {"fbenumba", whole.decode()}
            continue
        base = importlib.util.resolve_name(origin.decode(), package)
        for name in re.findall(r"\w+|\*", re.sub(r"#.*|\bas \w+", "", names.decode())):
            found.add(f"{base}.{name}" if f"{base}.{name}" in _FILES else base)
    return frozenset(found & _FILES.keys())


@functools.cache
def reach(module: str) -> frozenset[str]:
    """Return the modules whose code a module can call: itself, those it imports, and so on."""
    found = [module]
    for known in found:
        found += _imports(known).difference(found)
    return frozenset(found)


@functools.cache
def _hash(module: str) -> bytes:
    return hashlib.sha256(b"%s\n%s" % (module.encode(), _FILES[module].content)).digest()


def digest(modules: Iterable[str]) -> str | None:
    """Hash all the source that some modules can call, or return None if it is not known."""
    if not (modules := set(modules)) <= _FILES.keys():
        return None
    check_imports()
    seen = frozenset[str]().union(*map(reach, modules))
    if seen & _replaced:
        return None
    return hashlib.sha256(b"".join(map(_hash, sorted(seen)))).hexdigest()[:16]
