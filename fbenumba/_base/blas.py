"""Holding the BLAS libraries to one thread, and putting back what was found.

threadpoolctl finds them, but their limits are set directly. Its own setters make the first thread
that calls them the only one that may, and differ by release in which threads they affect.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from . import scipy_routines

Swap = Callable[[int], int]  # sets a limit, and returns the one before


class Limits(NamedTuple):
    """The ways to read and set the libraries' limits."""

    of_process: list[tuple[Callable[[], int], Callable[[int], object]]]
    of_thread: list[Swap]


def _swap(get: Callable[[], int], put: Callable[[int], object], threads: int) -> int:
    before = get()
    put(threads)
    return before


def _limits_of(libraries: list[Any]) -> Limits:
    limits = Limits([], [])
    for library in libraries:
        code, kind = library.dynlib, library.internal_api
        if kind == "mkl":
            limits.of_thread.append(code.MKL_Set_Num_Threads_Local)
        elif kind == "openblas":
            if library.threading_layer == "openmp" and hasattr(code, "omp_set_num_threads"):
                pair = code.omp_get_max_threads, code.omp_set_num_threads
                limits.of_thread.append(functools.partial(_swap, *pair))
            else:
                get = next(name for name in library.check_symbols if hasattr(code, name))
                put = get.replace("_get_", "_set_")
                limits.of_process.append((getattr(code, get), getattr(code, put)))
        elif kind != "flexiblas":  # a front for another of them
            limits.of_process.append((library.get_num_threads, library.set_num_threads))
    return limits


def _search() -> Limits:
    from threadpoolctl import ThreadpoolController

    scipy_routines.load("blas")  # SciPy's own BLAS must be loaded to be found
    return _limits_of(ThreadpoolController().select(user_api="blas").lib_controllers)


_limits: Limits | None = None
_lock = threading.RLock()  # a hold that Ctrl-C cut off may be released by the garbage collector
_holds: set[Hold] = set()
_found: list[tuple[Callable[[], int], Callable[[int], object], int]] = []


class Hold:
    """One call's need for serial BLAS. The first sets the process's limits; the last restores them.

    `release` may be repeated, and undoes as much of `take` as was done.
    """

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self._own: list[tuple[Swap, int]] = []

    def take(self) -> None:
        """Limit the libraries."""
        global _limits
        limits = _limits = _limits or _search()
        with _lock:
            _holds.add(self)
            if len(_holds) == 1:
                for get, put in limits.of_process:
                    if (threads := get()) != 1:
                        _found.append((get, put, threads))
                        put(1)
        for swap in limits.of_thread:
            self._own.append((swap, swap(1)))

    def release(self) -> bool:
        """Restore the limits that nobody else needs, and say whether this was the last hold."""
        while self._own and self._thread == threading.get_ident():
            swap, threads = self._own[-1]
            swap(threads)
            self._own.pop()
        with _lock:
            _holds.discard(self)
            if not _holds:
                _restore()
            return not _holds


def _restore() -> None:
    for get, put, threads in _found:
        if get() == 1:  # or somebody has set a limit since, which stands
            put(threads)
    _found.clear()


def limit_this_thread() -> None:
    """Set the limits that each thread has for itself, on a thread that is ours for good."""
    for swap in _limits.of_thread if _limits else ():
        swap(1)


def after_fork() -> None:
    """Drop the holds, whose threads did not follow into the child."""
    global _lock
    _lock = threading.RLock()
    _holds.clear()
    _restore()
