"""Places in the array that counts a run's work."""

from __future__ import annotations

import threading

import numpy as np

from .jit import Array

NAMES = ("matvec", "rmatvec", "prox", "f", "gradient")
MATVEC, RMATVEC, PROX, VALUE, GRADIENT = range(len(NAMES))


class Meter:
    """The calls made to a user's operator, which take the place of a run's own count of products.

    A run reports every call since the last report, so those of the set-up go to the first.
    """

    def __init__(self) -> None:
        self._by_thread: dict[int, Array] = {}  # jobs on several threads may share an operator

    def _tally(self) -> Array:
        """Return this thread's calls, by MATVEC and RMATVEC: those made, and those reported."""
        return self._by_thread.setdefault(threading.get_ident(), np.zeros((2, 2)))

    def add(self, kind: int) -> None:
        """Count one call."""
        self._tally()[0, kind] += 1

    def mark(self) -> Array:
        """Return the point from which a new run counts."""
        return self._tally()[1].copy()

    def report(self, mark: Array) -> Array:
        """Return the calls since a mark."""
        made, reported = self._tally()
        reported[:] = made
        return made - mark
