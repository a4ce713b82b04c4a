"""Progress bars. tqdm is imported only when a bar appears."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from typing import Any, Self

from .._base.nesting import outer

DELAY = 2.0


def _watched() -> bool:
    """Say whether a person sees stderr: on a terminal, or in a notebook."""
    with contextlib.suppress(AttributeError, ValueError):  # stderr may be None or closed
        if sys.stderr.isatty():
            return True
    get_ipython = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)
    return hasattr(get_ipython(), "kernel")


@functools.cache
def _bar_class() -> Any:
    from tqdm.std import TqdmDefaultWriteLock, tqdm

    # A plain bar leaves a thread running, and its lock fixes multiprocessing's start method.
    class Bar(tqdm):
        monitor_interval = 0

        @classmethod
        def get_lock(cls) -> Any:
            cls._lock = getattr(tqdm, "_lock", TqdmDefaultWriteLock.th_lock)
            return cls._lock

    return Bar


class Progress:
    """A bar that shows at once if `show` is True, and if it is None, to a person kept waiting."""

    def __init__(self, show: bool | None, what: str, unit: str, total: int | None = None) -> None:
        self._show = False if show is None and outer.get() else show
        self._due = time.perf_counter() + (0.0 if show else DELAY)
        self._looks = {"desc": what, "unit": unit, "total": total}
        self._bar: Any = None

    def due(self) -> bool:
        """Say whether an update could show anything."""
        return self._show is not False and time.perf_counter() >= self._due

    def update(self, done: int, note: str = "") -> None:
        """Report how many units are done."""
        if self._bar is None:
            if not self.due():
                return
            if not (self._show or _watched()):
                self._show = False
                return
            self._bar = _bar_class()(initial=done, miniters=0, postfix=note, **self._looks)
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(done - self._bar.n)

    def __enter__(self) -> Self:
        if self._show:
            self.update(0)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
