"""Jobs on a Dask cluster. Dask schedules them; this sends the data, and again if it is lost."""

from __future__ import annotations

import collections
import contextlib
import functools
import pickle
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base import checks
from .._base.nesting import Shared
from .._base.pool import Job, Outcome, Pool, attempt, failure
from .._base.threads import serial_blas

# How often a job is sent, or the shared data, before its loss is taken as final.
TRIES = 4


class _Ticket(NamedTuple):
    label: Any
    job: Job
    tries: int


def _on_worker(solver: Callable[..., Any], job: Job, shared: Shared) -> Outcome:
    import cloudpickle

    with serial_blas():
        outcome = attempt(solver, job, shared, threading.Event())
    if outcome.raised:
        try:
            pickle.loads(cloudpickle.dumps(outcome.value))
        except Exception:  # such as an exception whose constructor takes other arguments
            return failure(RuntimeError(f"{type(outcome.value).__name__}: {outcome.value}"))
    return outcome


def check_client(client: Any) -> None:
    """Refuse anything but a running, blocking Dask client."""
    if not checks.is_instance(client, "distributed", "Client"):
        raise TypeError(
            f"client must be a dask.distributed.Client, got {type(client).__name__}; "
            'to install Dask, run pip install ".[dask]" in a clone of fbenumba'
        )
    if client.status != "running" or client.asynchronous:
        raise ValueError("client is closed or asynchronous; pass a running Client(address)")


class Cluster(Pool):
    """A Dask client's workers, with two jobs in flight for each of their threads.

    Dask reruns the jobs of a dead worker, but gives up on them when the shared data died too, or
    after several deaths. Such jobs are sent again one at a time, so that a job which kills its
    worker takes no other with it.
    """

    def __init__(
        self, solver: Callable[..., Any], shared: Job, client: Any, limit: int | None
    ) -> None:
        super().__init__()
        self._solver, self._shared = solver, Shared(shared)
        self._client, self._limit = client, limit
        self._scattered: Any = None
        self._lost: collections.deque[_Ticket] = collections.deque()
        self._window, self._counted = 0, -float("inf")

    def __exit__(self, *exception: object) -> None:
        if self._flying and self._client.status == "running":
            with contextlib.suppress(OSError):
                self._client.cancel(list(self._flying))
        self._flying.clear()
        self._scattered = None

    def busy(self) -> bool:
        return bool(self._flying or self._lost)

    def has_room(self) -> bool:
        if self._limit is None and time.monotonic() > self._counted + 1:  # workers come and go
            self._window = 2 * max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        retrying = self._lost or any(ticket.tries > 1 for ticket in self._flying.values())
        return not retrying and len(self._flying) < (self._limit or self._window)

    def _scatter(self) -> Any:
        for tries_left in reversed(range(TRIES)):
            # A task waits for a worker, and makes an adaptive cluster start one; data does not.
            self._client.submit(int, pure=False).result()
            try:
                return self._client.scatter(self._shared, broadcast=True, hash=False)
            except OSError:  # a worker died on the way
                if not tries_left:
                    raise

    def _data_lost(self, ask: bool) -> bool:
        if self._scattered.status != "finished":
            return True
        # The news may be on its way still.
        return ask and not any(self._client.who_has([self._scattered]).values())

    def _send(self, ticket: _Ticket) -> None:
        if self._scattered is None or self._data_lost(ask=ticket.tries > 1):
            self._scattered = self._scatter()
        # Inside a partial, the job is safe from Dask's search for keys and futures.
        call = functools.partial(_on_worker, self._solver, ticket.job)
        key = f"fbenumba-{uuid.uuid4().hex}"
        self._watch(self._client.submit(call, self._scattered, key=key), ticket)

    def submit(self, label: Any, job: Job) -> None:
        self._send(_Ticket(label, job, 1))

    def collect(self, wait: bool = True) -> tuple[Any, Outcome] | None:
        from distributed import CancelledError, KilledWorker

        if self._client.status == "closed":
            raise ConnectionError("the Dask client closed before the batch had finished")
        if self._lost and not self._flying:
            self._send(self._lost.popleft())
        if (future := self._next(wait)) is None:
            return None
        label, job, tries = self._flying.pop(future)
        try:
            return label, future.result()
        except (CancelledError, KilledWorker) as error:
            if tries < TRIES:
                self._lost.append(_Ticket(label, job, tries + 1))
                return None
            message = f"the job was lost with its worker {TRIES} times; it may crash or need more"
            return label, failure(RuntimeError(f"{message} memory than a worker has ({error})"))
        except Exception as error:
            return label, failure(error)
