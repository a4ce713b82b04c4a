"""Running a search's paths side by side, under one count of their points and one warning."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from .._base.pool import Threads
from .._run.settings import Settings
from .path import summary

Tick = Callable[[int], object]


class Job(NamedTuple):
    """A way to follow one path, which returns it and any warning, and the words that place it."""

    label: str
    follow: Callable[[Settings, float, Tick], tuple[Any, str | None]]


class Runner:
    """Shares the threads among jobs of up to `size` points. `uses` whole paths share the data."""

    def __init__(
        self, settings: Settings, side_by_side: bool, uses: float, size: int, report: Tick
    ) -> None:
        self._settings, self._side_by_side, self._uses = settings, side_by_side, uses
        self._size, self._report = size, report
        self._done: dict[Job, int] = {}
        self._complaints: dict[Job, str | None] = {}

    def run(self, jobs: Sequence[Job], *, last: bool = True) -> list[Any]:
        """Run some jobs, perhaps not for the `last` time, and return their paths.

        An error in any, or Ctrl-C, cancels the rest.
        """
        settings = copy.copy(self._settings)
        workers = min(settings.threads, len(jobs)) if self._side_by_side else 1
        settings.threads //= workers
        self._done = dict.fromkeys(jobs, 0) | self._done
        self._complaints |= dict.fromkeys(jobs)

        def follow(job: Job) -> Any:
            def tick(points: int) -> None:
                self._done[job] = points
                if workers == 1:
                    self._show()

            path, self._complaints[job] = job.follow(settings, self._uses, tick)
            return path

        paths = list(map(follow, jobs)) if workers == 1 else self._on_threads(follow, jobs, workers)
        if last:
            self.end(jobs)
        return paths

    def _on_threads(self, follow: Callable[..., Any], jobs: Sequence[Job], count: int) -> list[Any]:
        paths: list[Any] = [None] * len(jobs)
        with Threads(follow, {}, count) as pool:
            for k, job in enumerate(jobs):
                pool.submit(k, {"job": job})
            while pool.busy():
                if landed := pool.collect():
                    k, outcome = landed
                    if outcome.raised:
                        raise outcome.value
                    paths[k] = outcome.value
                self._show()
        return paths

    def end(self, jobs: Sequence[Job]) -> None:
        """Count the points that some jobs have left as done."""
        self._done |= dict.fromkeys(jobs, self._size)
        self._show()

    def _show(self) -> None:
        self._report(sum(self._done.values()))

    def complaint(self) -> str | None:
        """Return one warning for all the jobs."""
        labels = [job.label for job in self._complaints]
        return summary(list(self._complaints.values()), labels, "paths")
