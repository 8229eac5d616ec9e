"""What goes with a wait for the compiler: a notice in a terminal, and a rest for the garbage collector."""

import gc
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

NOTICE_AFTER = 2.0
"""In s."""
BEGAN: ContextVar[float | None] = ContextVar("began", default=None)
"""When the wait began, by `time.perf_counter`, if it has several stages."""
_MANY_OBJECTS = 200_000
_NOTICE = "Compiling a large diagram; Ctrl-C stops it."
_IS_COMPILING: ContextVar[bool] = ContextVar("is compiling", default=False)


@contextmanager
def compiling() -> Iterator[None]:
    """The collector would search millions of new objects again and again, so the cost would grow faster than size."""
    if _IS_COMPILING.get():
        yield
        return
    token = _IS_COMPILING.set(True)
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with _notice():
            yield
    finally:
        _IS_COMPILING.reset(token)
        if was_collecting:
            if gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
                gc.freeze()  # there and back makes them all old, without the search that would else come first
                gc.unfreeze()
            gc.enable()


@contextmanager
def _notice() -> Iterator[None]:
    stream = sys.stderr
    if not (stream and stream.isatty()):
        yield
        return
    shown = threading.Event()

    def show() -> None:
        shown.set()
        print(_NOTICE, end="", file=stream, flush=True)

    began = BEGAN.get()
    timer = threading.Timer(NOTICE_AFTER - (time.perf_counter() - began if began else 0), show)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if shown.is_set():
            print("\r" + " " * len(_NOTICE) + "\r", end="", file=stream, flush=True)
