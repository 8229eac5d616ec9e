"""Hearing Ctrl-C where an exception would be lost."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def is_main_thread() -> bool:
    """No other hears a signal, or may change its handler."""
    return threading.current_thread() is threading.main_thread()


class CtrlC:
    """Python drops an exception that is raised in a finaliser, which the garbage collector may call at any moment, and
    so does a bare `except`. So while this listens, Ctrl-C is noted as well as raised."""

    def __init__(self) -> None:
        self.heard = False

    def __call__(self, *_: object) -> None:
        self.heard = True
        raise KeyboardInterrupt

    def listen(self) -> None:
        """It leaves a program's own handler alone."""
        if is_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self)

    def stop(self) -> None:
        if is_main_thread() and signal.getsignal(signal.SIGINT) is self:
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def deferred(note: Callable[[], None]) -> Iterator[None]:
    """An exception cannot cross machine code, so meanwhile Ctrl-C only calls `note`."""
    handler = signal.getsignal(signal.SIGINT)
    raises = handler is signal.default_int_handler or isinstance(handler, CtrlC)
    if not raises or not is_main_thread():
        yield
        return
    signal.signal(signal.SIGINT, lambda *_: note())
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
