"""Time and memory of calls in this process."""

from __future__ import annotations

import math
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def best_ms(calls: list[Callable[[], Any]], seconds: float = math.inf) -> list[float]:
    """Time the calls in turns, so that all of them meet the same noise.

    There are six turns, or fewer once they have taken `seconds`.
    """
    turns: list[list[float]] = []
    while len(turns) < 6 and np.sum(turns) < seconds:
        turns.append([timeit.timeit(call, number=1) for call in calls])
    return list(1e3 * np.min(turns, axis=0))


def traced(call: Callable[[], Any]) -> tuple[Any, int]:
    """A call's value, and the most bytes that it held beyond its input."""
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
