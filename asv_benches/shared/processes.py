"""A process for each library in a race. It answers a line of text with a line of JSON."""

from __future__ import annotations

import json
import logging
import os
import select
import signal
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Reply = dict[str, Any]

# Idle BLAS and OpenMP threads spin for a while, at the next solver's expense.
SETTLE_SECONDS = 0.1


class SolverError(RuntimeError):
    """A solver raised, or its process died."""


class Worker:
    """The race's end of a process, which starts when it is first asked, or after it was stopped."""

    def __init__(self, name: str, command: list[str]) -> None:
        self._name, self._command = name, command
        self._process: subprocess.Popen[str] | None = None
        # What the process has been made ready for. A new process is ready for nothing.
        self.ready: set[object] = set()

    def call(self, action: str, patience: float | None = None, /, **arguments: Any) -> Reply:
        """Run one of the actions that a Python process gave to `serve`."""
        return self.ask(json.dumps({"action": action, **arguments}), patience)

    def ask(self, request: str, patience: float | None = None) -> Reply:
        """The reply to a line. Past `patience` seconds, stop the process: `TimeoutError`."""
        if self._process is None:
            self._process = subprocess.Popen(
                self._command,
                cwd=Path(__file__).parents[2],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        print(request, file=self._process.stdin, flush=True)
        if not select.select([self._process.stdout], [], [], patience)[0]:
            self.stop()
            raise TimeoutError
        line = self._process.stdout.readline()
        if not line:
            self.stop()
            raise SolverError(f"the process for {self._name} died")
        reply = json.loads(line)
        if "error" in reply:
            raise SolverError(reply["error"])
        if "timed_out" in reply:
            raise TimeoutError
        return reply

    def stop(self) -> None:
        if self._process is not None:
            with self._process as process:
                process.kill()
        self._process = None
        self.ready.clear()


def serve(*actions: Callable[..., Reply]) -> None:
    """Be the other end: run the actions, and `version`, by name until the input closes."""
    # Whatever a library prints must stay out of the replies.
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    # Loose tolerances and time-outs are deliberate; the judge says who has converged.
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    signal.signal(signal.SIGALRM, _expire)
    by_name = {action.__name__: action for action in (version, *actions)}
    for line in sys.stdin:
        request = json.loads(line)
        try:
            reply = by_name[request.pop("action")](**request)
        except TimeoutError:
            reply = {"timed_out": True}
        except Exception as error:  # noqa: BLE001 - the race reports it and goes on
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies, flush=True)


def version(package: str) -> Reply:
    try:
        return {"version": metadata.version(package)}
    except metadata.PackageNotFoundError:
        return {"version": None}


def timed(call: Callable[[], T], limit: float | None) -> tuple[float, T]:
    """Within `serve`, the seconds and the value of a call, or `TimeoutError`."""
    # An alarm spares a restart, and a new compilation, for a solver that returns to Python.
    signal.setitimer(signal.ITIMER_REAL, limit or 0)
    start = time.perf_counter()
    try:
        value = call()
        return time.perf_counter() - start, value
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        # A solver may wrap or swallow the alarm's exception, so ask the clock.
        if limit and time.perf_counter() - start >= limit:
            raise TimeoutError


def _expire(*_: object) -> None:
    raise TimeoutError
