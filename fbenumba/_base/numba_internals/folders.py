"""Where compiled kernels are kept, and when they are thrown away.

A folder is named after the source and the releases that its kernels came from. Other versions and
environments may share its parent, so only disuse shows that one of theirs is stale.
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
from collections.abc import Iterator
from pathlib import Path

import llvmlite
import numba
import numpy as np

from . import sources

STALE_SECONDS = 30 * 24 * 3600
_PRIVATE = sources.PACKAGE / "__pycache__"
_RELEASES = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
_TAG = hashlib.sha256(repr(_RELEASES).encode()).hexdigest()[:8]
_NAME = re.compile(r"fbenumba-([0-9a-f]{16})(-[0-9a-f]{8})?")


def _roots() -> Iterator[Path]:
    """Yield the folders' parents: all are read, and the first writable one is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
        return
    yield _PRIVATE
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.path.isabs(home):
        yield Path(home, "fbenumba")


def _ours(root: Path) -> Iterator[tuple[Path, bool, bool]]:
    """Yield this package's folders, and whether each has our source, and our releases."""
    for folder in root.iterdir():
        if (match := _NAME.fullmatch(folder.name)) and not folder.is_symlink():
            yield folder, match[1] in sources.digests(), match[2] == f"-{_TAG}"


@functools.cache
def _mark_as_used(root: Path) -> None:
    with contextlib.suppress(OSError):
        for folder, same_source, same_releases in _ours(root):
            if same_source and same_releases:
                os.utime(folder)


def _unused(folder: Path) -> bool:
    # A reader who may not write here leaves no mark but the files' times of access.
    times = [folder.stat().st_mtime, *(file.stat().st_atime for file in folder.iterdir())]
    return max(times) < time.time() - STALE_SECONDS


@functools.cache
def _sweep(root: Path) -> None:
    # Inside the package, no other source has a claim; unless it is this process that is outdated.
    alone = root == _PRIVATE and sources.installed()
    for folder, same_source, same_releases in _ours(root):
        with contextlib.suppress(OSError):
            if (alone and not same_source) or (
                not (same_source and same_releases) and _unused(folder)
            ):
                shutil.rmtree(folder, ignore_errors=True)


def read(digest: str, name: str) -> Iterator[bytes]:
    """Yield the content of each copy of a file."""
    for root in _roots():
        with contextlib.suppress(OSError):
            content = (root / f"fbenumba-{digest}-{_TAG}" / name).read_bytes()
            _mark_as_used(root)
            yield content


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


def write(digest: str, name: str, content: bytes) -> None:
    """Write a file atomically, if anywhere allows it. The first write clears out stale folders."""
    for root in _roots():
        with contextlib.suppress(OSError):
            _write(root / f"fbenumba-{digest}-{_TAG}" / name, content)
            return _sweep(root)
