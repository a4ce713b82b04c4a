"""What a solve learns from an outer loop that runs it as one job of many.

It travels in a context variable, so it reaches our solvers through any wrapper of a user's.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")


class Cancelled(BaseException):
    """The outer loop has ended, so nobody waits for this job."""


class Shared:
    """The arguments that every job gets, and the conversions of them made so far."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.arguments = arguments
        self._made: dict[tuple[int, Hashable], Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Shared, (self.arguments,)

    def convert(self, value: Any, make: Callable[[Any], T], way: Hashable = None) -> T:
        """Return ``make(value)``, which is made once in each way if it is a shared argument."""
        if not any(value is argument for argument in self.arguments.values()):
            return make(value)
        with self._lock:
            if (key := (id(value), way)) not in self._made:
                self._made[key] = make(value)
            return self._made[key]


class Outer(NamedTuple):
    """The loop around a job. Inside it, the defaults are one thread and no bar."""

    shared: Shared
    ended: threading.Event
    complaints: list[str]  # in place of the job's ConvergenceWarnings


outer: ContextVar[Outer | None] = ContextVar("fbenumba_outer", default=None)


def check_wanted() -> None:
    """Abandon a job whose loop has ended: Ctrl-C reaches only the main thread."""
    if (loop := outer.get()) and loop.ended.is_set():
        raise Cancelled
