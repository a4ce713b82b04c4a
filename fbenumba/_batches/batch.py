"""Any solver over many jobs."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

from .._base import checks
from .._base.pool import Job, Outcome, Pool, Threads, failure
from .._facade.keywords import warn
from .._run.progress import Progress
from .._run.settings import thread_count
from .._selection.path import summary
from .cluster import Cluster, check_client
from .fingerprint import Keys

if TYPE_CHECKING:
    from .checkpoint import Checkpoint


def _checked(index: int, job: Any) -> Job:
    if not isinstance(job, Mapping) or not all(isinstance(name, str) for name in job):
        raise TypeError(
            f"jobs[{index}] must be a dict from argument names to values, such as "
            f"{{'b': b, 'lam': 0.1}}; got {type(job).__name__}"
        )
    return dict(job)  # a generator may fill the same dict again


def _drawn(jobs: Any) -> Iterator[Job]:
    """Check a list of jobs now, and any other iterable as it is drawn."""
    if isinstance(jobs, Mapping | str) or not isinstance(jobs, Iterable):
        raise TypeError(f"jobs must be an iterable of dicts, one a job; got {type(jobs).__name__}")
    if isinstance(jobs, list | tuple):
        for index, job in enumerate(jobs):
            _checked(index, job)
    return (_checked(index, job) for index, job in enumerate(jobs))


class _Batch:
    """The outcomes so far, and the loop that adds to them."""

    def __init__(self, pool: Pool, bar: Progress, store: tuple[Keys, Checkpoint] | None) -> None:
        self.pool, self.bar, self.store = pool, bar, store
        self.outcomes: dict[int, Outcome] = {}

    def run(self, jobs: Iterator[Job]) -> list[Outcome]:
        index = 0
        self.bar.update(0)
        while True:
            while not self.pool.has_room():
                self._collect()
            try:
                if (job := next(jobs, None)) is None:
                    break
                label = self._look_up(index, job)
            except Exception:
                if self.store:  # the jobs under way are worth keeping
                    self._drain()
                raise
            if label is not None:
                self.pool.submit(label, job)
            index += 1
        self._drain()
        return [self.outcomes[i] for i in range(index)]

    def _look_up(self, index: int, job: Job) -> tuple[int, str] | None:
        """Return a job's place and key if it has to run; otherwise record its outcome."""
        if self.store is None:
            return index, ""
        keys, checkpoint = self.store
        outcome: Outcome | None
        try:
            key = keys.of(job, f"jobs[{index}]")
        except ValueError as error:  # data too broken to read spoils only its own job
            outcome = failure(error)
        else:
            if (outcome := checkpoint.load(key)) is None:
                return index, key
        self.outcomes[index] = outcome
        self._collect(wait=False)  # a long run of stored jobs must not hold up new results
        return None

    def _collect(self, wait: bool = True) -> None:
        if ended := self.pool.collect(wait):
            (index, key), outcome = ended
            if self.store and not outcome.raised:
                keys, checkpoint = self.store
                checkpoint.save(key, keys.solver, outcome)
            self.outcomes[index] = outcome
        self.bar.update(len(self.outcomes))

    def _drain(self) -> None:
        while self.pool.busy():
            self._collect()


def _report(outcomes: Sequence[Outcome]) -> None:
    failed = [i for i, outcome in enumerate(outcomes) if outcome.raised]
    if failed:
        error = outcomes[failed[0]].value
        warn(
            f"{len(failed)} of {len(outcomes)} jobs failed, and their exceptions take their places "
            f"in the list. The first, job {failed[0]}: {type(error).__name__}: {error}",
            UserWarning,
        )
    labels = [f"job {i}" for i in range(len(outcomes))]
    warn(summary([outcome.complaint for outcome in outcomes], labels, "jobs"))


def solve_batch(
    solver: Callable[..., Any],
    jobs: Iterable[Mapping[str, Any]],
    *,
    n_jobs: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
    **shared: Any,
) -> list[Any]:
    """Call ``solver(**shared, **job)`` for each job, on threads or on a Dask cluster.

    Each job runs on one thread and shows no bar. One warning counts the jobs that raised, and one
    `ConvergenceWarning` those that did not converge.

    Parameters
    ----------
    solver : callable
        Any of this package's solvers, or a function of your own.
    jobs : iterable of dict
        Each job's arguments, by name; they override `shared`. A generator is drawn only as fast
        as it is solved, but a few jobs ahead, so it must not overwrite an array it has yielded.
    n_jobs : int, optional
        Threads. None takes what CPU affinity and the thread variables allow. With a `client`,
        the most jobs in flight; None is two for each of the workers' threads.
    client : dask.distributed.Client, optional
        Run the jobs on this client's workers.
    checkpoint : path, optional
        A file in which each result is stored as it arrives. A job whose result is there is not
        run. It is found by the solver's name and the content of the arguments; the solver's code,
        and variables that it captures, play no part. The solver must return a `Result`, a
        `Path` or a `CVResult`. Jobs that raised or ran out of time are not stored.
    progress : bool, optional
        Whether to show a bar. None shows one on a terminal or in a notebook, after two seconds.
    **shared
        Arguments for every job. They are converted, hashed and sent to workers once, so they
        must not change while the batch runs.

    Returns
    -------
    list
        In job order, what the solver returned or the exception that it raised.
    """
    if not callable(solver):
        raise TypeError(f"solver must be a function, such as solve_lasso; got {solver!r:.60}")
    drawn, threads = _drawn(jobs), thread_count(n_jobs)
    progress = None if progress is None else checks.flag("progress", progress)
    if client is not None:
        check_client(client)
    with contextlib.ExitStack() as stack:
        store = None
        if checkpoint is not None:
            from .checkpoint import Checkpoint

            store = Keys(solver, shared), stack.enter_context(Checkpoint(checkpoint))
        pool: Pool
        if client is None:
            pool = Threads(solver, shared, threads)
        else:
            pool = Cluster(solver, shared, client, None if n_jobs is None else threads)
        bar = Progress(progress, "batch", "job", len(jobs) if isinstance(jobs, Sized) else None)
        outcomes = _Batch(stack.enter_context(pool), stack.enter_context(bar), store).run(drawn)
    _report(outcomes)
    return [outcome.value for outcome in outcomes]
