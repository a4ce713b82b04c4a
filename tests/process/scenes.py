"""What the tests of `test_guest` do in a child process. Each prints "done" and must then exit."""

import contextlib
import faulthandler
import gc
import io
import multiprocessing
import os
import random
import signal
import sys
import threading
import time
import warnings

import numpy as np


def calls():
    """Return public calls that use two threads, each giving an objective."""
    import fbenumba as fb

    rng = np.random.default_rng(0)
    A = np.asfortranarray(rng.standard_normal((500, 1400)))
    b, small = A[:, :200].sum(axis=1), A[:40, :30].copy()
    jobs = [{"lam": 5.0}] * 3
    return [
        lambda **more: fb.solve_lasso(A, b, 200.0, tol=1e-4, n_jobs=2, **more).objective,
        lambda **more: (
            fb.solve_batch(fb.solve_lasso, jobs, A=small, b=b[:40], n_jobs=2, **more)[2].objective
        ),
    ]


def blas():
    import scipy.linalg  # noqa: F401
    from threadpoolctl import threadpool_info

    return [library["num_threads"] for library in threadpool_info()]


def alone():
    """Say whether the other threads end by themselves."""
    deadline = time.monotonic() + 30
    while threading.active_count() > 1 and time.monotonic() < deadline:
        time.sleep(0.001)
    return threading.active_count() == 1


def done():
    print("done")
    faulthandler.dump_traceback_later(60, exit=True)


def at_each_step(call):
    """Yield after a SIGINT at each place that handles threads where Python looks for signals."""
    files = "threads crew blas pool shared threading thread _base contextlib queue".split()
    files, seen = tuple(f"{os.sep}{name}.py" for name in files), set()

    def watch(frame, event, _):
        if event in ("call", "c_return") and frame.f_code.co_filename.endswith(files):
            place = frame.f_code, frame.f_lasti, frame.f_back.f_code, frame.f_back.f_lasti
            if place not in seen:
                seen.add(place)
                signal.raise_signal(signal.SIGINT)

    while True:
        count = len(seen)
        with contextlib.suppress(KeyboardInterrupt):
            sys.setprofile(watch)
            call()
            sys.setprofile(None)  # an interrupt does that by itself
        if len(seen) == count:
            return
        yield


def at_any_time(call):
    """Yield after each of many timer signals, which Python treats as it does Ctrl-C."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    started = time.perf_counter()
    call()
    for delay in np.linspace(1e-5, min(time.perf_counter() - started, 0.05), 40):
        with contextlib.suppress(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, delay)
            call()
            signal.setitimer(signal.ITIMER_REAL, 0)
        yield


def ctrl_c():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    sys.unraisablehook = lambda _: None  # Python drops an interrupt that lands in a finaliser
    found = blas()
    for call in calls():
        expected = call()
        for moments in at_each_step, at_any_time:
            count = 0
            for _ in moments(call):
                count += 1
                assert blas() == found or (gc.collect(), blas())[1] == found
            assert count >= 30 and alone()
        assert call() == expected
    done()


def after_the_main_thread():
    def late():
        threading.main_thread().join()
        assert all(call() > 0 for call in calls())
        done()

    threading.Thread(target=late).start()


def without_threads_or_posix():
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    import scipy.linalg  # noqa: F401
    import threadpoolctl  # noqa: F401

    for name in "sched_yield", "sched_getaffinity", "register_at_fork", "fork":
        vars(os).pop(name, None)
    start, threading.Thread.start = threading.Thread.start, refuse
    answers = [call() for call in calls()]
    threading.Thread.start = start
    assert [call() for call in calls()] == answers
    done()


def nothing_changes():
    import numba
    import scipy.sparse.linalg  # noqa: F401  (what others do on import is their business)

    def state():
        return {
            "blas": blas(),
            "warnings": (warnings.filters[:], warnings.showwarning),
            "gc": (gc.isenabled(), gc.get_threshold(), gc.callbacks[:]),
            "environment": dict(os.environ),
            "signals": signal.getsignal(signal.SIGINT),
            "hooks": (sys.excepthook, threading.excepthook, sys.meta_path[:], sys.path[:]),
            "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval()),
            "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tobytes()),
            "random": (random.getstate(), np.random.get_state()[2]),
            "numba": {k: repr(v) for k, v in vars(numba.config).items() if k.isupper()},
            "start method": multiprocessing.get_start_method(allow_none=True),
        }

    before = state()
    with contextlib.redirect_stderr(io.StringIO()) as shown:
        for call in calls():
            call(progress=True)
    assert "3/3" in shown.getvalue()
    assert [name for name, value in state().items() if value != before[name]] == []
    assert alone()
    done()
