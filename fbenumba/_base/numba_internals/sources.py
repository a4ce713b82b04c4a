"""The package's source as it was imported, by layer: a folder or file at the top of the package.

It is read at import, since an upgrade may replace the files under a running process.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

PACKAGE = Path(__file__).resolve().parents[2]
# Compiled code sees only a module's globals, so an import inside a function does not count.
_IMPORT = re.compile(rb"\n(?:from (?:\.|fbenumba)\S* import|import fbenumba)(?: \([^)]*|.*)")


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
            elif not suffix and stem != "__pycache__":
                yield from _read(path, f"{package}.{stem}")


def _layer(module: str) -> str:
    return module.partition(".")[2].partition(".")[0]


_FILES = dict(_read(str(PACKAGE), "fbenumba"))
_LAYERS = frozenset(map(_layer, _FILES)) - {""}
_unseen = set(_FILES)
_replaced: set[str] = set()  # layers with a module that was imported from another text than ours


def check_imports(*again: str) -> None:
    """Compare with their files the modules imported since the last call, and any named."""
    for module in {*filter(sys.modules.__contains__, _unseen.copy()), *again}:
        if (file := _FILES.get(module)) and _stamp(file.path) != file.stamp:
            _replaced.add(_layer(module))
        _unseen.discard(module)


def installed() -> bool:
    """Say whether the files on disk are still the ones that were read."""
    return all(_stamp(file.path) == file.stamp for file in _FILES.values())


@functools.cache
def _summary(layer: str) -> tuple[bytes, frozenset[str]]:
    """Return a layer's hash, and the layers that its imports name."""
    text = b"".join(
        b"%s\n%s\0" % (module.encode(), file.content)
        for module, file in _FILES.items()
        if _layer(module) == layer
    )
    words = re.findall(r"\w+", b" ".join(_IMPORT.findall(text)).decode())
    return hashlib.sha256(text).digest(), _LAYERS.intersection(words)


@functools.cache
def reach(layer: str) -> frozenset[str]:
    """Return the layers whose code a layer can call: itself, those it imports, and so on."""
    found = [layer]
    for known in found:
        found += _summary(known)[1].difference(found)
    return frozenset(found)


def _digest(layers: Iterable[str]) -> str:
    hashes = b"".join(_summary(layer)[0] for layer in sorted(layers))
    return hashlib.sha256(hashes).hexdigest()[:16]


def digest(modules: set[str]) -> str | None:
    """Hash all the source that some modules can call, or return None if it is not known."""
    if not modules <= _FILES.keys():
        return None
    check_imports()
    layers = {layer for module in modules for layer in reach(_layer(module))}
    return None if layers & _replaced else _digest(layers)


@functools.cache
def digests() -> set[str]:
    """Return every value that `digest` can have."""
    unions = {frozenset[str]()}
    for layer in _LAYERS:
        unions |= {union | reach(layer) for union in unions}
    return set(map(_digest, unions))
