"""Products with a block, shared among threads from inside a compiled loop.

One core reads a block at half the speed of two, but a product is too short to wake a thread for.
So while a loop runs, its helpers wait in a compiled loop of their own. The caller does any share
that no helper has claimed, so the result never depends on whether a helper got a core. A helper
that has no work, or keeps missing it, leaves by itself.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._base.atomic import swap_if
from .._base.crew import Task
from .._base.jit import Array, kernel, leaf, term
from .._base.threads import pool
from .._base.vectors import combine, copy
from . import costs
from .block import Block, Slots

T = TypeVar("T")

# Each share has two cache lines of the board: its state, its job, how many columns it has, and
# how many times in a row the caller had to do it.
_STATE, _ADJOINT, _COUNT, _MISSED, _LINE = 0, 1, 2, 3, 16
_IDLE, _POSTED, _CLAIMED = range(3)
_MOST_MISSED = 8  # a helper that is away so long shares its core, and only slows the others
_PATIENCE = 2**25  # looks at the board, which take some tens of milliseconds
_MOST_SHARES = 8  # past this, adding up their parts takes as long as they save


@term
class Shared(NamedTuple):
    """Share p of P takes the columns p, p + P, …, which spreads long and short ones evenly.

    All but `A` have a row for each share; `z` has its part of a product, or the vector to multiply.
    """

    A: Slots
    board: Array
    slots: Array
    coef: Array
    z: Array
    lists: Array
    values: Array

    def matvec(self, slots: Array, coef: Array, out: Array) -> None:
        _run(self, slots, coef, out, np.bool_(False))  # a literal would compile its own copy

    def rmatvec(self, slots: Array, r: Array, out: Array) -> None:
        _run(self, slots, out, r, np.bool_(True))


@leaf
def _run(shared: Shared, slots: Array, coef: Array, z: Array, adjoint: np.bool_) -> None:
    """Post the shares, see them done, and collect the results."""
    board, shares = shared.board, len(shared.board)
    if adjoint and shares > 1:
        copy(shared.z[0], z)
    for p in range(shares - 1, -1, -1):
        count, own, values = (
            (slots.size - p + shares - 1) // shares,
            shared.slots[p],
            shared.coef[p],
        )
        for i in range(count):
            own[i], values[i] = slots[np.uint64(p + i * shares)], coef[np.uint64(p + i * shares)]
        board[p, _ADJOINT], board[p, _COUNT] = adjoint, count
        swap_if(board[p], _STATE, _IDLE, _POSTED)
    for p in range(shares):
        mine = _try_share(shared, p, z if adjoint or not p else shared.z[p])
        board[p, _MISSED] = board[p, _MISSED] + 1 if mine else 0
    for p in range(shares):
        while not swap_if(board[p], _STATE, _IDLE, _IDLE):
            pass
        for i in range(board[p, _COUNT] if adjoint else 0):
            coef[np.uint64(p + i * shares)] = shared.coef[p, i]
        if p and not adjoint:
            combine(z, 1.0, z, 1.0, shared.z[p])


@leaf
def _try_share(shared: Shared, p: int, z: Array) -> bool:
    """Do share p unless it is taken. A helper, which cannot see the caller's z, passes none."""
    line, A = shared.board[p], shared.A
    if not swap_if(line, _STATE, _POSTED, _CLAIMED):
        return False
    own = Slots(A.double, A.single, A.sparse, shared.lists[p], shared.values[p])
    slots, coef = shared.slots[p][: line[_COUNT]], shared.coef[p][: line[_COUNT]]
    if not z.size:
        z = shared.z[p]
        if line[_ADJOINT]:  # in order, it comes from the other core's cache far sooner
            copy(z, shared.z[0])
    if line[_ADJOINT]:
        own.rmatvec(slots, z, coef)
    else:
        own.matvec(slots, coef, z)
    return swap_if(line, _STATE, _CLAIMED, _IDLE)


@kernel
def _help(shared: Shared, p: int, stop: Array) -> None:
    idle = shared.board[p, _MISSED] = 0
    while (
        idle < _PATIENCE and shared.board[p, _MISSED] <= _MOST_MISSED and not swap_if(stop, 0, 1, 1)
    ):
        idle += 1
        if swap_if(shared.board[p], _STATE, _POSTED, _POSTED):
            idle = 0
            _try_share(shared, p, shared.z[p][:0])


def share(block: Block) -> Shared:
    """Return a block's operator, in as many shares as pay."""
    shares = max(int(min(block.threads, block.product_time / costs.LEAST_SHARE, _MOST_SHARES)), 1)
    each, board = block.slots.size // shares + _LINE, np.zeros((shares, _LINE), np.int64)
    columns = np.empty((shares, each), np.int64), np.empty((shares, each))
    work = np.empty((shares, 2, each), np.int64), np.empty((shares, 2, each))
    return Shared(block.operator(), board, *columns, np.empty((shares, block.m)), *work)


def helped(A: object, loop: Callable[[], T]) -> T:
    """Run a loop, with helpers waiting for its products if A is shared."""
    if not isinstance(A, Shared) or len(A.board) == 1:
        return loop()
    stop = np.zeros(_LINE, np.int64)
    helpers = [Task(_help, A, p, stop) for p in range(1, len(A.board))]
    try:
        for helper in helpers:
            pool().offer(helper)
        return loop()
    finally:
        stop[0] = 1
        for helper in helpers:
            helper.abandon()
