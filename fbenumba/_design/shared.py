"""An operator whose products are shared among threads, from inside a compiled loop.

A product on a working set takes too little time to wake a thread for. So while a loop runs, its
helpers wait in a compiled loop of their own. A share that no helper has claimed is done by the
caller, so the result never depends on whether a helper got a core.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._base import atomic, threads
from .._base.atomic import give_way, swap_if
from .._base.crew import Task
from .._base.jit import Array, generic, kernel, leaf, term
from .._base.simd import aligned
from .._base.vectors import copy

# Each share has a cache line of the board: its state, its job, how many columns it has, and how
# many times in a row the caller had to do it.
_STATE, _ADJOINT, _COUNT, _MISSED, _YIELD, _LINE = 0, 1, 2, 3, 4, 16
_MOST_MISSED = 6  # a helper that is away so long shares its core, and only slows the others
_IDLE, _POSTED, _CLAIMED = range(3)
# A share of fewer entries than this is not worth handing over.
_LEAST_SHARE = 80_000
_MOST_SHARES = 8  # past this, adding up their parts takes as long as they save


@term
class Shared(NamedTuple):
    """Share p takes the columns p, p + P, …, which spreads long and short ones evenly."""

    A: Any
    board: Array
    cols: Array
    coef: Array
    z: Array

    def matvec(self, cols: Array, coef: Array, out: Array) -> None:
        _run(self, cols, coef, False)
        copy(out, self.z[0])
        for p in range(1, len(self.z)):
            _accumulate(out, self.z[p])

    def rmatvec(self, cols: Array, r: Array, out: Array) -> None:
        copy(self.z[0][: r.size], r)
        _run(self, cols, out, True)


@leaf
def _accumulate(out: Array, x: Array) -> None:
    for i in range(out.size):
        out[i] += x[i]


@leaf
def _run(shared: Shared, cols: Array, values: Array, adjoint: bool) -> None:
    """Post the shares, see them done, and for an adjoint collect the values."""
    board, shares = shared.board, len(shared.z)
    for p in range(shares - 1, -1, -1):
        count = 0
        for t in range(p, cols.size, shares):
            shared.cols[p, count], shared.coef[p, count] = cols[t], values[t]
            count += 1
        board[p, _ADJOINT], board[p, _COUNT] = adjoint, count
        swap_if(board[p], _STATE, _IDLE, _POSTED)
    for p in range(shares):
        board[p, _MISSED] = board[p, _MISSED] + 1 if _try_share(shared, p) else 0
    for p in range(shares):
        while not swap_if(board[p], _STATE, _IDLE, _IDLE):
            give_way(board[p, _YIELD])
        for i in range(board[p, _COUNT] if adjoint else 0):
            values[p + i * shares] = shared.coef[p, i]


@generic
def _try_share(shared: Shared, p: int) -> bool:
    line = shared.board[p]
    if not swap_if(line, _STATE, _POSTED, _CLAIMED):
        return False
    cols, coef = shared.cols[p][: line[_COUNT]], shared.coef[p][: line[_COUNT]]
    if line[_ADJOINT]:
        shared.A.rmatvec(cols, shared.z[0], coef)
    else:
        shared.A.matvec(cols, coef, shared.z[p])
    return swap_if(line, _STATE, _CLAIMED, _IDLE)


@kernel
def _help(first: Shared, second: Shared, p: int, stop: Array) -> None:
    first.board[p, _MISSED] = second.board[p, _MISSED] = 0
    while swap_if(stop, 0, 0, 0):
        if first.board[p, _MISSED] + second.board[p, _MISSED] > _MOST_MISSED:
            return
        if not (_try_share(first, p) or _try_share(second, p)):
            give_way(first.board[p, _YIELD])


def share(
    A: Any, shape: tuple[int, int], entries: int, n_threads: int, dtype: type = np.float64
) -> Shared:
    """Wrap an operator that has the given shape, and reads that many entries in a product.

    It works on vectors of type `dtype`, and may have more rows than its callers see.
    """
    address = atomic.yield_address()
    shares = max(min(n_threads, entries // _LEAST_SHARE, _MOST_SHARES), 1) if address else 1
    each, z = shape[1] // shares + 16, aligned((shares, shape[0]), dtype)
    z[0] = 0.0
    board, cols = np.zeros((shares, _LINE), np.int64), np.empty((shares, each), np.int64)
    board[:, _YIELD] = address
    return Shared(A, board, cols, np.empty((shares, each), dtype), z)


@contextlib.contextmanager
def helped(first: Shared, second: Shared) -> Iterator[None]:
    """Keep helpers waiting for the products of two operators with equally many shares."""
    stop = np.zeros(1, np.int64)
    helpers = [Task(_help, first, second, p, stop) for p in range(1, len(first.z))]
    try:
        for helper in helpers:
            threads.pool().offer(helper)
        yield
    finally:
        stop[0] = 1
        for helper in helpers:
            if not helper.cancel():
                helper.result()
