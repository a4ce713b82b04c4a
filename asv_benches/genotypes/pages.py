"""A limit on resident memory that needs no privilege, on Linux."""

from __future__ import annotations

import contextlib
import ctypes
import mmap
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

HEADROOM = 2**28  # more than a pass reads between two looks
PERIOD = 0.01


def _figure(file: str, name: str) -> int:
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self", file).read_text())[1])


def _evict(file: Path) -> None:
    """Take a file's pages out of this process, and then out of the system's cache."""
    madvise = ctypes.CDLL(None).madvise
    for line in Path("/proc/self/maps").read_text().splitlines():
        if line.endswith(str(file.resolve())):
            start, end = (int(address, 16) for address in line.split()[0].split("-"))
            madvise(ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED)
    with file.open("rb") as stream:
        os.fsync(stream.fileno())
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def short_of_pages(file: Path, limit: int) -> Iterator[Callable[[], float]]:
    """Evict all of a file whenever the process nears a limit, as a control group would in part.

    The file must stay mapped meanwhile. The value counts how often it has been read from disk.
    """
    ended = threading.Event()

    def watch() -> None:
        while not ended.wait(PERIOD):
            if 1024 * _figure("status", "VmRSS") > limit - HEADROOM:
                _evict(file)

    _evict(file)
    before, watcher = _figure("io", "read_bytes"), threading.Thread(target=watch)
    watcher.start()
    try:
        yield lambda: (_figure("io", "read_bytes") - before) / file.stat().st_size
    finally:
        ended.set()
        watcher.join()
