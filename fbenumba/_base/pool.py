"""Running jobs side by side, with a bounded number in flight."""

from __future__ import annotations

import abc
import collections
import queue
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

from .crew import Crew, Task
from .nesting import Outer, Shared, check_wanted, outer
from .threads import serial_blas

Job = Mapping[str, Any]

# How long a wait for a job lasts before the bar is refreshed.
PATIENCE = 0.2
# How long abandoned jobs are waited for. Ours stop at their next slice, but a user's may never.
GRACE = 1.0
# Jobs that take fewer seconds are mostly Python, and threads would only fight for the GIL. That is
# believed once so many have been seen.
BRIEF, EVIDENCE = 1e-3, 8


class Outcome(NamedTuple):
    """What a solver returned or raised, and the text of its first ConvergenceWarning."""

    value: Any
    complaint: str | None = None
    raised: bool = False


def failure(error: Exception) -> Outcome:
    """Keep an exception, with its traceback as a note: the frames would keep the job's data."""
    if error.__traceback__ is not None:
        error.add_note("Raised at:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    chain: list[BaseException | None] = [error]
    for link in chain:
        if link is not None and link.__traceback__ is not None:
            link.__traceback__ = None
            chain += [link.__cause__, link.__context__]
    return Outcome(error, raised=True)


def attempt(
    solver: Callable[..., Any], job: Job, shared: Shared, ended: threading.Event
) -> Outcome:
    """Run one job on this thread alone."""
    loop = Outer(shared, ended, [])
    token = outer.set(loop)
    try:
        value = solver(**{**shared.arguments, **job})
    except Exception as error:
        return failure(error)
    finally:
        outer.reset(token)
    return Outcome(value, loop.complaints[0] if loop.complaints else None)


class Pool(abc.ABC):
    """Somewhere to run one solver's jobs. Only the thread that made it may use it."""

    def __init__(self) -> None:
        self._flying: dict[Any, Any] = {}  # by future
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()

    @abc.abstractmethod
    def has_room(self) -> bool:
        """Say whether another job may be submitted now."""

    @abc.abstractmethod
    def submit(self, label: Any, job: Job) -> None:
        """Start a job, whose outcome will come back under the label."""

    @abc.abstractmethod
    def collect(self, wait: bool = True) -> tuple[Any, Outcome] | None:
        """Return the label and outcome of a job that has ended, or ends within a brief wait."""

    @abc.abstractmethod
    def __exit__(self, *exception: object) -> None:
        """Abandon the jobs that remain."""

    def __enter__(self) -> Self:
        return self

    def busy(self) -> bool:
        """Say whether any job has yet to be collected."""
        return bool(self._flying)

    def _watch(self, future: Any, record: Any) -> None:
        self._flying[future] = record
        future.add_done_callback(self._landed.put)

    def _next(self, wait: bool) -> Any:
        try:
            return self._landed.get(wait, PATIENCE)
        except queue.Empty:
            return None


class Threads(Pool):
    """Threads of this process. As many jobs again wait in line, so that none is ever idle.

    While the jobs are brief on average, they run on the caller's thread instead.
    """

    def __init__(self, solver: Callable[..., Any], shared: Job, threads: int) -> None:
        super().__init__()
        self._solver, self._shared, self._threads = solver, Shared(shared), threads
        self._ended = threading.Event()
        self._crew = Crew("fbenumba-job", threads, daemon=False)
        self._blas = serial_blas()
        self._times: collections.deque[float] = collections.deque(maxlen=8 * EVIDENCE)

    def __enter__(self) -> Self:
        self._blas.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        try:
            self._ended.set()
            for task in self._flying:
                task.cancel()
            self._crew.dismiss(GRACE)
        finally:
            self._blas.__exit__(None, None, None)

    def has_room(self) -> bool:
        return len(self._flying) < 2 * self._threads

    def submit(self, label: Any, job: Job) -> None:
        times = self._times.copy()
        brief = len(times) >= EVIDENCE and sum(times) < BRIEF * len(times)
        task = Task(self._timed, job, 1 if brief else self._threads)
        self._flying[task] = label
        if brief:
            task.result()
            self._landed.put(task)
        else:
            task.report = self._landed.put
            self._crew.offer(task)

    def _timed(self, job: Job, rivals: int) -> Outcome:
        started = time.perf_counter()
        outcome = attempt(self._solver, job, self._shared, self._ended)
        self._times.append((time.perf_counter() - started) / rivals)  # it may have waited for them
        return outcome

    def collect(self, wait: bool = True) -> tuple[Any, Outcome] | None:
        check_wanted()
        if self._flying and not self._crew.threads and self._landed.empty():
            future = next(iter(self._flying))  # the system refuses threads, so it runs on this one
        else:
            future = self._next(wait)
        return None if future is None else (self._flying.pop(future), future.result())
