"""Threads that come when there is work and leave when there is none.

`ThreadPoolExecutor` refuses work once the main thread has ended, and Ctrl-C inside its locks, which
are written in Python, can hang the process. Here a caller touches only locks and queues written in
C, and whatever it leaves half done, an idle thread ends by itself.
"""

from __future__ import annotations

import _thread
import contextlib
import contextvars
import functools
import queue
import threading
import time
from collections.abc import Callable
from typing import Any

from . import blas

# An idle thread waits so many seconds for more work, which spares a loop of short calls its start.
LINGER = 0.1


def _latch() -> _thread.LockType:
    """Return a held lock: ``with latch`` waits until another thread has released it."""
    latch = _thread.allocate_lock()
    latch.acquire()
    return latch


class Task:
    """A call that runs at most once, in its maker's context, on whichever thread claims it."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._call: Any = functools.partial(contextvars.copy_context().run, function, *arguments)
        self._claim: dict[str, object] = {}  # setdefault is atomic, and can be asked again
        self._done = _latch()
        self._value: Any = None
        self._errors: list[BaseException] = []
        self.pending: set[Task] = set()  # its crew's, which it leaves before anyone hears of that
        self.report: Callable[[Task], object] | None = None

    def serve(self) -> None:
        """Make the call for another thread, unless it is claimed."""
        if self._claim.setdefault("by", "crew") != "crew":
            return
        try:
            blas.limit_this_thread()
            self._value = self._call()
        except BaseException as error:
            self._errors.append(error)
        self._call = None
        self.pending.discard(self)
        self._done.release()
        if self.report:
            self.report(self)

    def cancel(self) -> bool:
        """Keep the call from the crew, and say whether that was in time."""
        if self._claim.setdefault("by", "maker") != "maker":
            return False
        self.pending.discard(self)
        return True

    def abandon(self) -> None:
        """Cancel the call, or else wait for its end."""
        if not self.cancel():
            with self._done:
                pass
        self._call = None

    def result(self) -> Any:
        """Return or raise what the call does. If no thread has begun it, make it on this one."""
        if self.cancel():
            call, self._call = self._call, None
            if call:
                self._value = call()
        self.abandon()
        if self._errors:
            raise self._errors.pop()
        return self._value


class Crew:
    """Up to `size` threads, and perhaps none, where the system refuses them."""

    def __init__(self, name: str, size: int, *, daemon: bool) -> None:
        self._name, self._size, self._daemon = name, size, daemon
        self._queue: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._lock = threading.RLock()
        self._pending: set[Task] = set()
        self.threads: dict[threading.Thread, _thread.LockType] = {}  # with a latch for its start

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Task:
        """Offer a call to the threads. The caller must see to its `result`, or `abandon` it."""
        return self.offer(Task(function, *arguments))

    def offer(self, task: Task) -> Task:
        """Like `submit`, for a caller that must hold the task even if this is interrupted."""
        task.pending = self._pending
        with self._lock:
            self._pending.add(task)
            self._queue.put(task)
            if len(self.threads) < min(len(self._pending), self._size):
                with contextlib.suppress(RuntimeError):
                    self._hire()
        return task

    def _hire(self) -> None:
        thread = threading.Thread(target=self._work, name=self._name, daemon=self._daemon)
        started = _latch()

        def start() -> None:
            try:
                with self._lock:
                    self.threads[thread] = started
                thread.start()
            except RuntimeError:
                with self._lock:
                    self._leave(thread)
            finally:
                started.release()

        try:
            self.threads[thread] = started
            # Thread.start waits, and on a Python lock; a bare thread is out of Ctrl-C's reach.
            _thread.start_new_thread(start, ())
        except BaseException:
            self._leave(thread)
            raise

    def _leave(self, thread: threading.Thread) -> None:
        self.threads.pop(thread, None)
        with contextlib.suppress(queue.Empty):
            while not self.threads:  # what nobody will read would keep its data alive
                self._queue.get_nowait()

    def _work(self) -> None:
        while True:
            try:
                task = self._queue.get(timeout=LINGER)
            except queue.Empty:
                task = None
            if task is not None:
                task.serve()
                del task
                continue
            with self._lock:
                if self._queue.empty() or len(self._pending) < len(self.threads):
                    return self._leave(threading.current_thread())

    def dismiss(self, patience: float) -> None:
        """End each thread as soon as it is idle, and wait at most so many seconds for that."""
        deadline = time.monotonic() + patience
        with self._lock:
            threads = self.threads.copy()
            for _ in threads:
                self._queue.put(None)
        for thread, started in threads.items():
            if started.acquire(timeout=patience):
                started.release()
            with contextlib.suppress(RuntimeError):  # it could not start, or it is this one
                thread.join(max(deadline - time.monotonic(), 0.0))
