"""Threads for passes over A, and a shared limit on BLAS's own.

Kernels release the GIL and run under an ordinary pool, which, unlike Numba's ``parallel=True``,
is safe under concurrent callers and after a fork.
"""

from __future__ import annotations

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .nesting import outer

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Waking a thread takes about as long as reading this many entries.
GRAIN = 300_000


@functools.cache
def _quota() -> int:
    """Return the CPUs' worth of time that a container allows; more threads would be throttled."""
    try:
        with open("/sys/fs/cgroup/cpu.max") as stream:
            allowed, period = map(int, stream.read().split())
    except (OSError, ValueError):  # no such file, or "max"
        return sys.maxsize
    return max(allowed // period, 1)


def cpu_count() -> int:
    """Count the CPUs that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _quota())


def default_threads() -> int:
    """Return what CPU affinity and the usual thread variables allow; in a batch's job, 1."""
    if outer.get():
        return 1
    count = cpu_count()
    for text in filter(None, map(os.environ.get, _THREAD_VARIABLES)):
        value = text.partition(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            count = min(count, int(value))
    return count


@functools.cache
def pool() -> ThreadPoolExecutor:
    """Return the threads that every solve in the process shares."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="fbenumba")


def split(task: Callable[[int, int], object], size: int, work: float, threads: int) -> None:
    """Run ``task(start, stop)`` over shares of ``range(size)``, which reads `work` entries."""
    parts = min(threads, size, int(work // GRAIN)) if work >= 2 * GRAIN else 1
    if parts <= 1:
        task(0, size)
        return
    edges = [size * i // parts for i in range(parts + 1)]
    others = [pool().submit(task, edges[i], edges[i + 1]) for i in range(1, parts)]
    task(edges[0], edges[1])
    for i, future in enumerate(others, 1):
        if future.cancel():  # its thread has not got a core yet
            task(edges[i], edges[i + 1])
        else:
            future.result()


class _BlasLimit:
    """The limit is process-wide: the first caller in sets it, and the last one out restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.found: list[tuple[Any, int]] = []

    def restore(self) -> None:
        for library, threads in self.found:
            library.set_num_threads(threads)
        self.found = []


_limit = _BlasLimit()


@functools.cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that its spinning workers leave the cores to ours."""
    limit = _limit
    with limit.lock:
        limit.holders += 1
    try:
        with limit.lock:
            if not limit.found:
                limit.found = [(lib, lib.get_num_threads()) for lib in _blas_libraries()]
                for library, _ in limit.found:
                    library.set_num_threads(1)
        yield
    finally:
        with limit.lock:
            limit.holders -= 1
            if not limit.holders:
                limit.restore()


def _after_fork() -> None:
    """Forget the threads that did not follow into the child, and what they held."""
    global _limit
    pool.cache_clear()
    _limit.restore()
    _limit = _BlasLimit()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
