"""The user's process is left as it was found, however and wherever a call ends."""

import ctypes
import ctypes.util
import gc
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from numba.core import event
from numba.core.registry import CPUDispatcher
from threadpoolctl import threadpool_limits

import fbenumba as fb
from fbenumba._base import blas, jit, threads, vectors
from fbenumba._base.numba_internals.cache import DiskCache

from . import scenes
from .child import finish, posix, start


@pytest.fixture(scope="module")
def solve():
    """Return a large solve, with the children's kernels compiled."""
    for call in scenes.calls():
        call()
    return scenes.calls()[0]


@pytest.mark.parametrize(
    "scene",
    [
        pytest.param("ctrl_c", marks=posix),
        "after_the_main_thread",
        "without_threads_or_posix",
        "nothing_changes",
    ],
)
def test_in_a_child(solve, scene):
    assert finish(start(f"from tests.process import scenes; scenes.{scene}()")) == "done"


def ours():
    return [thread for thread in threading.enumerate() if thread.name.startswith("fbenumba")]


def test_no_thread_outlives_a_long_call_or_one_that_raises(solve, monkeypatch):
    for thread in ours():
        thread.join()
    for module in "crew", "threads":
        monkeypatch.setattr(f"fbenumba._base.{module}.LINGER", 60.0)
    solve(callback=lambda result: time.sleep(threads._LONG_CALL * (result.n_iter < 3)))
    assert not ours()
    with pytest.raises(ZeroDivisionError):
        solve(callback=lambda result: 1 / 0)
    assert not ours()


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_in_one_share_waits_for_the_other(failing):
    together, ended = threading.Barrier(2, timeout=60), []

    def task(start, stop):
        together.wait()
        if start == failing:
            raise ZeroDivisionError
        time.sleep(0.02)
        ended.append(start)

    with pytest.raises(ZeroDivisionError):
        threads.split(task, 2, 1e9, 2)
    assert ended == [1 - failing]


def test_nested_splits_from_many_threads_do_each_share_once():
    def cover(size):
        seen = []

        def outer(start, stop):
            threads.split(lambda i, j: seen.extend(range(start, stop)[i:j]), stop - start, 1e9, 3)

        threads.split(outer, size, 1e9, 5)
        return sorted(seen) == list(range(size))

    with ThreadPoolExecutor(4) as callers:
        assert all(callers.map(cover, range(300)))


def test_a_users_limit_works_on_another_thread_after_a_solve(solve):
    def limited():
        with threadpool_limits(1):
            return set(scenes.blas())

    solve()
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() == {1}


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_overlapping_solves_restore_blas_whichever_ends_last(solve, order):
    found, inside, go = scenes.blas(), threading.Semaphore(0), [threading.Event() for _ in order]

    def paused(i):
        solve(callback=lambda result: inside.release() or go[i].wait(60))

    with ThreadPoolExecutor(2) as pool:
        runs = [(pool.submit(paused, i), inside.acquire(timeout=60))[0] for i in range(2)]
        for i in order:
            assert 1 in scenes.blas()
            go[i].set()
            runs[i].result()
        assert scenes.blas() == found


def test_a_users_limit_that_ends_during_a_solve_stays_ended(solve):
    found, limit = scenes.blas(), threadpool_limits(1).__enter__()
    solve(callback=lambda result: limit.__exit__(None, None, None) or True)
    assert scenes.blas() == found


@pytest.mark.parametrize("kind", ["mkl", "openblas"])
def test_limits_that_each_thread_has_for_itself(monkeypatch, kind):
    own = threading.local()

    def get():
        return getattr(own, "threads", 8)

    def put(count):
        before, own.threads = get(), count
        return before

    code = SimpleNamespace(MKL_Set_Num_Threads_Local=put)
    code.omp_get_max_threads, code.omp_set_num_threads = get, put
    library = SimpleNamespace(dynlib=code, internal_api=kind, threading_layer="openmp")
    monkeypatch.setattr(blas, "_limits", blas._limits_of([library]))
    together, seen = threading.Barrier(2, timeout=60), []

    def call(mine):
        put(mine)
        with threads.serial_blas():
            together.wait()
            seen.append(get())
        return get()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(call, [3, 5])) == [3, 5]
    with threads.serial_blas():
        threads.split(lambda i, j: (together.wait(), seen.append(get())), 2, 1e9, 2)
    assert seen == [1] * 4 and fb.solve_batch(get, [{}]) == [1] and get() == 8


def test_compiling_leaves_the_collector_on_for_other_threads():
    seen = set()

    class Watch(event.Listener):
        def on_start(self, event):
            seen.add(gc.isenabled())

        on_end = on_start

    with event.install_listener("numba:run_pass", Watch()), ThreadPoolExecutor(1) as other:
        assert other.submit(jit.kernel(lambda x: x + 1), 1).result() == 2
    assert seen == {True}


@pytest.mark.skipif(sys.platform != "linux", reason="asks the C library for its symbols")
def test_kernels_need_only_standard_c(solve):
    kernels = [value for value in gc.get_objects() if type(value) is CPUDispatcher]
    needed = {
        function.name
        for kernel in kernels
        if isinstance(kernel._cache, DiskCache)
        for compiled in kernel.overloads.values()
        for function in compiled.library._get_module_for_linking().functions
        if function.is_declaration
    }
    libc = ctypes.CDLL(ctypes.util.find_library("c"))
    standard = set("memcpy memmove memset memcmp puts printf ldexp frexp copysign modf".split())
    assert needed and {name for name in needed if hasattr(libc, name)} <= standard


@posix
@pytest.mark.parametrize("step", ["_object_compiled_hook", "_object_getbuffer_hook"])
def test_ctrl_c_is_not_lost_in_llvms_callbacks(step):
    # The first is reached by compiling a kernel, and the second by loading one from the cache.
    fresh = jit.kernel((lambda x, y: 14.0) if "compiled" in step else vectors.dot.__wrapped__)
    x = np.arange(4.0)
    jit.kernel(vectors.dot.__wrapped__)(x, x)

    def watch(frame, event, _):
        if frame.f_code.co_name == step:
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sys.setprofile(watch)
            fresh(x, x)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, previous)
    assert fresh(x, x) == 14
