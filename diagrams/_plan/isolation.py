"""Calling a user's code outside a run, so that it leaves no mark and any attempt to is noticed."""

import contextlib
import copy
import datetime
import inspect
import io
import itertools
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import numpy as np

from ...blocks._symbols import TraceError, holds_symbols, numpy_for, refusal, table_for
from .surroundings import Place, Surroundings

_NAN_TO_NUM = inspect.unwrap(np.nan_to_num).__code__
"""Unlike the rest of NumPy, it raises no error on an object array, but returns it as it is."""
_CURE = "to have it called once a tick with no warning, declare it compiled=False"
_OUTSIDE = "it reads or writes outside the run"
_BY_MODULE = {
    "time": "it reads the computer's clock; take the argument t",
    **dict.fromkeys(("posix", "nt", "io", "_io", "_socket", "_posixsubprocess", "select"), _OUTSIDE),
}
_BY_NAME = {
    "print": "it prints",
    "input": _OUTSIDE,
    "urandom": "it draws random numbers; declare a Noise",
}
_HOUSEKEEPING = ("importlib", "_frozen_importlib", "warnings", "_py_warnings", "linecache", "pdb", "bdb", "coverage")
"""What these read and write, as a module is imported or a warning shown, is not the block's doing."""


class SideEffectError(TraceError):
    """The block draws random numbers, or touches something outside itself."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason}; {_CURE}")


def _effect_of(function: Any) -> str | None:
    """What a function written in C does beyond computing."""
    owner = function.__self__
    if function.__module__ is not None:
        is_basic = function.__module__ in ("builtins", "posix", "nt")
        return (_BY_NAME.get(function.__name__) if is_basic else None) or _BY_MODULE.get(function.__module__)
    if issubclass(type(owner), io.IOBase) or type(owner).__module__ in ("socket", "_socket", "sqlite3", "mmap"):
        return _OUTSIDE
    is_clock = owner is datetime.datetime and function.__name__ in ("now", "utcnow", "today")
    return _BY_MODULE["time"] if is_clock else None


def _handles_a_signal(frame: FrameType) -> bool:
    """Python runs a handler on top of whatever it interrupts, and gives it the signal's number and that frame."""
    names, rest, _, values = inspect.getargvalues(frame)
    more = values.get(rest) if rest else None
    given = [*map(values.get, names), *(more if type(more) is tuple else ())]
    return any(type(number) is int and below is frame.f_back for number, below in itertools.pairwise(given))


def _is_housekeeping(frame: FrameType | None, top: FrameType) -> bool:
    while frame is not None and frame is not top:
        if str(frame.f_globals.get("__name__")).startswith(_HOUSEKEEPING) or _handles_a_signal(frame):
            return True
        frame = frame.f_back
    return False


def _without_effects(work: Callable[[], Any], noticed: list[str]) -> Any:
    """Stop a call that prints, reads the clock or opens a file before it is made. A running profiler is left alone."""
    if sys.getprofile() is not None:
        return work()
    top = sys._getframe()

    def look(frame: FrameType, event: str, function: Any) -> None:
        if event != "c_call" and frame.f_code is not _NAN_TO_NUM:
            return
        if event == "c_call" and (effect := _effect_of(function)) and not _is_housekeeping(frame, top):
            noticed.append(effect)
            raise SideEffectError(effect)
        if event == "call" and frame.f_code is _NAN_TO_NUM and holds_symbols(frame.f_locals["x"]):
            raise refusal("np.nan_to_num cannot see into a list or np.array([...]) here; build it with np.stack")

    sys.setprofile(look)
    try:
        return work()
    finally:
        sys.setprofile(None)


@contextlib.contextmanager
def _exchanged(places: list[Place], exchange: Callable[[Any], Any], noticed: list[str]) -> Iterator[None]:
    """Put stand-ins in these places for a while."""
    changed = [(place, new) for place in places if (new := exchange(place.value)) is not place.value]
    try:
        for place, new in changed:
            place.set(new)
        yield
    finally:
        for place, new in changed:
            if place.get() is new:
                place.set(place.value)
            if isinstance(new, list | tuple) and not _is_copy(new, place.value):
                noticed.append(f"it changes {place.name!r}, outside itself; keep memory in a State")


def _is_copy(new: Any, old: Any) -> bool:
    if isinstance(new, list | tuple) and isinstance(old, list | tuple):
        return len(new) == len(old) and all(map(_is_copy, new, old))
    return new is old


def isolated(block: object, work: Callable[[], Any], on_symbols: bool) -> Any:
    """The result of `work`, which calls the block. It raises `SideEffectError` unless the block is pure."""
    around = Surroundings(block)
    if around.unwatched:
        raise SideEffectError(f"it uses {around.unwatched[0]!r}, an iterator or code in C that may keep memory")
    noticed: list[str] = []
    try:
        with _exchanged(around.places if on_symbols else [], lambda value: table_for(numpy_for(value)), noticed):
            return _without_effects(work, noticed)
    finally:
        if change := around.restore():
            noticed.append(change)
        if noticed:
            raise SideEffectError(noticed[0])


def rehearsed(block: object, work: Callable[[], Any]) -> Any:
    """The result of `work`, with what the block changed in memory put back and what it printed dropped."""
    around = Surroundings(block)
    try:
        with _exchanged(around.places, _spare, []), contextlib.redirect_stdout(io.StringIO()):
            return work()
    finally:
        around.restore()


def _spare(value: Any) -> Any:
    """A copy of an iterator to use up, if it can be copied."""
    if isinstance(value, Iterator):
        with contextlib.suppress(TypeError):
            return copy.copy(value)
    return value
