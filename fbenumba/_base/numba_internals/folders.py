"""Where compiled kernels are kept, and when they are thrown away.

A folder is named after the source and the releases that its kernels came from, and lists the
modules of that source. Other versions and environments may share its parent, so only disuse shows
that one of theirs is stale.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Collection, Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import llvmlite.binding
import numba

from . import shipped, sources

STALE_SECONDS = 30 * 24 * 3600
_PRIVATE = sources.PACKAGE / "__pycache__"
# NumPy is not among them: kernels reach it only through Numba's own extension modules.
_RELEASES = (
    sys.implementation.cache_tag,
    EXTENSION_SUFFIXES[0],  # which names the interpreter's binary interface
    numba.__version__,
    llvmlite.__version__,
    llvmlite.binding.llvm_version_info,
)
_TAG = hashlib.sha256(repr(_RELEASES).encode()).hexdigest()[:8]
_NAME = re.compile(r"fbenumba-([0-9a-f]{16})(-[0-9a-f]{8})?")
_MODULES = "modules.txt"


def _roots() -> Iterator[Path]:
    """Yield the folders' parents: all are read, and the first writable one is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield _PRIVATE
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "fbenumba")


def _name(modules: Collection[str]) -> str | None:
    digest = sources.digest(modules)
    return digest and f"fbenumba-{digest}-{_TAG}"


def _has_our_source(folder: Path, digest: str) -> bool:
    try:
        return sources.digest((folder / _MODULES).read_text("ascii").split()) == digest
    except (OSError, ValueError):
        return False


@functools.cache
def _mark_as_used(folder: Path) -> None:
    with contextlib.suppress(OSError):
        os.utime(folder)


def _unused(folder: Path) -> bool:
    # A reader who may not write here leaves no mark but the files' times of access.
    kernels = (file for file in folder.iterdir() if file.name != _MODULES)  # sweeps read the list
    times = [folder.stat().st_mtime, *(file.stat().st_atime for file in kernels)]
    return max(times) < time.time() - STALE_SECONDS


@functools.cache
def _sweep(root: Path) -> None:
    # Inside the package, no other source has a claim; unless it is this process that is outdated.
    alone = root == _PRIVATE and sources.installed()
    for folder in root.iterdir():
        if not (match := _NAME.fullmatch(folder.name)) or folder.is_symlink():
            continue
        with contextlib.suppress(OSError):
            if _unused(folder):
                stale = match[2] != f"-{_TAG}" or not _has_our_source(folder, match[1])
            else:
                stale = alone and not _has_our_source(folder, match[1])
            if stale:
                shutil.rmtree(folder, ignore_errors=True)


def read(modules: Collection[str], name: str) -> Iterator[bytes]:
    """Yield the content of each copy of a file that was made from what some modules can call."""
    if folder := _name(modules):
        for root in _roots():
            with contextlib.suppress(OSError):
                content = (root / folder / name).read_bytes()
                _mark_as_used(root / folder)
                yield content


def read_shipped(modules: Collection[str], name: str) -> Iterator[bytes]:
    """Like `read`, for the copy that came with the package."""
    if folder := _name(modules):
        with contextlib.suppress(OSError):
            yield (shipped.ROOT / folder / name).read_bytes()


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


def write(modules: Collection[str], name: str, content: bytes) -> None:
    """Write a file atomically, if anywhere allows it. The first write clears out stale folders."""
    if folder := _name(modules):
        for root in _roots():
            with contextlib.suppress(OSError):
                _write(root / folder / _MODULES, "\n".join(sorted(modules)).encode())
                _write(root / folder / name, content)
                return _sweep(root)
