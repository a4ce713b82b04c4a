"""Ctrl-C while LLVM emits or loads machine code.

Python would raise it in LLVM's next callback, where it is dropped, along with the code that the
callback was to hand over.
"""

from __future__ import annotations

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def deferred() -> Iterator[None]:
    """Raise a KeyboardInterrupt only at the end of the block. A user's handler is left alone."""
    usual = signal.default_int_handler
    main = threading.get_ident() == threading.main_thread().ident
    if not main or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return
    caught = []
    signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if caught:
            raise KeyboardInterrupt
