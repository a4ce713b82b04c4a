"""Threads for compiled code: `spread` runs a job in shares.

A product is often too short to wake a thread for, so between jobs the helpers wait in a compiled
loop. The caller does any share that no helper has claimed, so a result never depends on whether a
helper got a core. A helper that has no work, or keeps missing it, leaves by itself.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Sequence
from typing import Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import signature

from .arena import Arena, zero_ints
from .atomic import swap_if
from .crew import Task
from .jit import INTERPRETED, Ints, generic
from .linking import Intrinsic, apart, entry, in_python
from .numba_internals import calls
from .numba_internals.calls import WORD
from .numba_internals.layouts import StructType
from .structs import Struct
from .threads import pool

# Times are in the nanoseconds of the cost model.
LEAST_SHARE = 8e3  # a shorter share is not worth handing to a helper that is waiting
HIRE_AFTER = 1.5e5  # work done alone that pays for waking a helper
_PATIENCE = 2**21  # looks at an idle share, which take a millisecond or two
_MOST_MISSED = 8  # a helper that misses so many jobs in a row shares its core with the caller
_IDLE, _POSTED, _CLAIMED = range(3)
_ABSENT, _PRESENT, _DISMISSED = range(3)
_NUMBAS_OWN = 1  # in place of a Python exception's id


class Team(Struct):
    """Up to `threads` threads. A job is given one member, whose share is `part` of `parts`.

    A member is a team of one thread. Whoever takes from `scratch` rewinds it before returning.
    """

    threads: int
    part: int
    parts: int
    scratch: Arena
    kept: Arena  # for what a job must keep while it uses the scratch
    least_share: float
    _arena: Arena
    _owner: int  # the id of its `Workplace`
    _unaided: float
    _next: Team | None  # the first member, or of a member the next
    _state: Ints  # of a member's share; one word, as `swap_if` takes it
    _helper: Ints  # and of its helper
    _missed: int
    _job: int
    _arguments: int
    _error: int  # the id of what the share raised

    def __init__(self, arena: Arena, threads: int, least_share: float, owner: int) -> None:
        self.threads, self.parts, self.least_share = threads, 1, least_share
        self.scratch, self.kept, self._arena, self._owner = Arena(arena), Arena(arena), arena, owner
        self._state, self._helper = zero_ints(arena, 1), zero_ints(arena, 1)

    def shares(self, work: float) -> int:
        """Return into how many shares to cut a job that takes one thread so long."""
        return 1 if INTERPRETED else max(int(min(self.threads, work / self.least_share)), 1)

    def start(self, size: int) -> int:
        """Return where this member's share of ``range(size)`` starts."""
        return size * self.part // self.parts

    def stop(self, size: int) -> int:
        """Return where it stops."""
        return size * (self.part + 1) // self.parts

    def _take_share(self, part: int, parts: int) -> tuple[int, int]:
        before, self.part, self.parts = (self.part, self.parts), part, parts
        return before

    def _member_after(self, member: Team) -> Team:
        if not member._next:
            member._next = Team(self._arena, 1, self.least_share, 0)
        return member._next

    @apart
    def _run(self, job: int, arguments: int, parts: int, work: float) -> None:
        member, hiring = self, self._unaided + work >= HIRE_AFTER
        self._unaided = 0.0 if hiring else self._unaided + work
        for part in range(parts):
            member = self._member_after(member)
            if part and hiring and swap_if(member._helper, 0, _ABSENT, _PRESENT):
                _hire(self._owner, member)
        member = self
        for part in range(parts):
            member = self._member_after(member)
            member._post(job, arguments, part, parts)
        member, error = self, 0
        for _ in range(parts):
            member = self._member_after(member)
            member._missed = member._missed + 1 if member._try_share() else 0
        member = self
        for _ in range(parts):  # no share may outlast the caller's frame, which has the arguments
            member = self._member_after(member)
            while not swap_if(member._state, 0, _IDLE, _IDLE):
                pass
            error = error or member._error
        if error:
            _raise_again(error)

    def _post(self, job: int, arguments: int, part: int, parts: int) -> None:
        self._job, self._arguments, self.part, self.parts = job, arguments, part, parts
        swap_if(self._state, 0, _IDLE, _POSTED)

    def _try_share(self) -> bool:
        """Do this member's share unless it is taken, and say whether it was free."""
        if not swap_if(self._state, 0, _POSTED, _CLAIMED):
            return False
        self._error = _attempt(self._job, self, self._arguments)
        return bool(swap_if(self._state, 0, _CLAIMED, _IDLE))

    @entry
    def _help(self) -> None:
        idle = self._missed = 0
        while idle < _PATIENCE and self._missed <= _MOST_MISSED:
            if swap_if(self._helper, 0, _DISMISSED, _DISMISSED):
                return
            idle = 0 if self._try_share() else idle + 1
        swap_if(self._helper, 0, _PRESENT, _ABSENT)


class Workplace:
    """The memory and the helpers of one call, as a context.

    After an exception the memory lasts for as long as a traceback could show its arrays.
    """

    _released = False

    def __init__(self) -> None:
        self.arena = Arena.__new__(Arena)
        self._helpers: dict[int, tuple[Team, Task]] = {}

    def team(self, threads: int) -> Team:
        """Return a team for a kernel that Python calls."""
        return Team(self.arena, threads, LEAST_SHARE, id(self))

    def hire(self, member: Team) -> None:
        if earlier := self._helpers.get(member.address):
            earlier[1].abandon()
        self._helpers[member.address] = member, (task := Task(member._help))
        pool().offer(task)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *details: object) -> None:
        for member, _ in self._helpers.values():
            member._helper[0] = _DISMISSED
        for _, task in self._helpers.values():
            task.abandon()
        self._helpers.clear()
        if kind is None:
            self.arena.release()
        self._released = kind is None

    def __del__(self, finalizing: Any = sys.is_finalizing) -> None:
        if not (self._released or finalizing()):
            self.__exit__(None)


@in_python
def _hire(owner: int, member: Team) -> None:
    ctypes.cast(owner, ctypes.py_object).value.hire(member)


@in_python
def _raise_again(error: int) -> None:
    if error == _NUMBAS_OWN:
        raise RuntimeError("a kernel failed on one of its threads; pass n_jobs=1 to see why")
    exception = ctypes.cast(error, ctypes.py_object).value
    ctypes.pythonapi.Py_DecRef(ctypes.py_object(exception))
    raise exception


def _routine_type(context: Any) -> Any:
    return context.call_conv.get_function_type(types.none, (StructType(Team), types.int64))


class _Attempt(Intrinsic):
    """Run a packed job for a member. Return 0, or a reference to the exception that it raised."""

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return signature(types.int64, *arguments)

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        routine = builder.inttoptr(values[0], _routine_type(context).as_pointer())
        status, _ = context.call_conv.call_function(
            builder, routine, types.none, typed.args[1:], values[1:]
        )
        failed = builder.select(status.is_error, WORD(_NUMBAS_OWN), WORD(0))
        error = cgutils.alloca_once_value(builder, failed)
        with cgutils.if_unlikely(builder, status.is_python_exc):
            python = context.get_python_api(builder)
            held = python.gil_ensure()
            parts = cgutils.alloca_once(builder, WORD), error, cgutils.alloca_once(builder, WORD)
            for name in ("PyErr_Fetch", "PyErr_NormalizeException"):
                calls.call_c(builder, name, ir.VoidType(), *parts)
            for other in parts[::2]:
                python.decref(builder.inttoptr(builder.load(other), python.pyobj))
            python.gil_release(held)
        return builder.load(error)


class _Pack(Intrinsic):
    """Return the addresses of a routine that makes a call for a member, and of its arguments."""

    def _call(self, context: Any, job: Any, arguments: Any) -> Any:
        return job.get_call_type(context, (StructType(Team), *arguments), {})

    def typed(self, context: Any, arguments: tuple[Any, ...]) -> Any:
        return self._call(context, *arguments) and signature(
            types.UniTuple(types.int64, 2), *arguments
        )

    def emit(self, context: Any, builder: Any, typed: Any, values: Sequence[Any]) -> Any:
        (job, kinds), cell = typed.args, cgutils.alloca_once_value(builder, values[1])
        name = f"{builder.function.name}.share"
        routine = ir.Function(builder.module, _routine_type(context), name)
        routine.linkage, inner = "internal", ir.IRBuilder(routine.append_basic_block())
        member, address = context.call_conv.get_arguments(routine)
        given = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, cell.type)))
        call = self._call(context.typing_context, job, kinds)
        pairs = zip(given, kinds, call.args[1:], strict=True)
        context.get_function(job, call)(inner, [member, *(context.cast(inner, *p) for p in pairs)])
        context.call_conv.return_native_none(inner)
        addresses = [builder.ptrtoint(pointer, WORD) for pointer in (routine, cell)]
        return context.make_tuple(builder, typed.return_type, addresses)


_attempt, _pack = _Attempt("attempt"), _Pack("pack")


@generic
def spread(team: Team, parts: int, work: float, job: Any, arguments: Any) -> None:
    """Call ``job(member, *arguments)`` for each of `parts` shares, which take `work` in all."""
    if parts > 1:
        routine, packed = _pack(job, arguments)
        team._run(routine, packed, parts, work)
    else:
        part, parts = team._take_share(0, 1)  # the team may be a member, in the middle of a job
        job(team, *arguments)
        team._take_share(part, parts)
