"""Threads for passes over A, and the scope in which BLAS leaves the cores to them.

Kernels release the GIL and run on ordinary threads, which, unlike Numba's ``parallel=True``, are
safe under concurrent callers and after a fork.
"""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator

from . import blas, control_groups
from .crew import LINGER, Crew, Task
from .nesting import outer

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# Waking a thread takes about as long as reading this many entries.
GRAIN = 300_000
# A call that has lasted so many seconds does not notice the wait for its helpers to end.
_LONG_CALL = 0.02

_quota = functools.cache(control_groups.cpus)  # more threads than this would be throttled


def cpu_count() -> int:
    """Count the CPUs that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return max(int(min(len(affinity(0)) if affinity else os.cpu_count() or 1, _quota())), 1)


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
def pool() -> Crew:
    """Return the helpers that every solve in the process shares."""
    return Crew("fbenumba", os.cpu_count() or 1, daemon=True)


def split(task: Callable[[int, int], object], size: int, work: float, threads: int) -> None:
    """Run ``task(start, stop)`` over shares of ``range(size)``, which reads `work` entries."""
    parts = min(threads, size, int(work // GRAIN)) if work >= 2 * GRAIN else 1
    if parts <= 1:
        task(0, size)
        return
    edges = [size * i // parts for i in range(parts + 1)]
    others = [Task(task, edges[i], edges[i + 1]) for i in range(1, parts)]
    try:
        for share in others:
            pool().offer(share)
        task(edges[0], edges[1])
        for share in reversed(others):  # the last is the likeliest to have found no thread yet
            share.result()
    except BaseException:
        for share in reversed(others):
            share.abandon()
        raise


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread, here and on our helpers, so that it leaves the cores to them.

    The last call to end also sends the helpers away, unless it was brief and went well.
    """
    hold, started, brief = blas.Hold(), time.perf_counter(), False
    try:
        hold.take()
        yield
        brief = time.perf_counter() - started < _LONG_CALL
    finally:
        try:
            if hold.release() and not brief:
                pool().dismiss(LINGER)
        except BaseException:  # Ctrl-C
            if hold.release():
                pool().dismiss(LINGER)
            raise


def _after_fork() -> None:
    """Forget the threads that did not follow into the child, and what they held."""
    pool.cache_clear()
    blas.after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
