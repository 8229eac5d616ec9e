"""What is noted while one method is traced."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType

import casadi as ca

CASADI_LOCK = threading.RLock()
"""Held while expressions are built: CasADi's graphs are not safe across threads."""


class TraceError(TypeError):
    """The code needs a symbol's value, or a function that has no symbolic form."""


@dataclass
class Notes:
    """How to trace, and what came up."""

    literal: bool = False
    """For users' code: it may meet NaN and infinity anywhere, so `x - x` and the like are left as written."""
    disguised: bool = False
    """Whether `isinstance` takes symbols for the numbers that they stand for."""
    alarms: list[ca.SX] = field(default_factory=list)
    """Conditions under which the trace is not what NumPy does, such as an index out of range."""
    refusals: list[TraceError] = field(default_factory=list)
    """Kept because the traced code may catch them and carry on."""
    built: dict[object, ca.SX] = field(default_factory=dict)
    """The expressions of users' code, by their operation and operands."""
    caller: FrameType | None = None
    """The frame that takes these notes."""


NOTES: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking(notes: Notes) -> Iterator[Notes]:
    notes.caller = sys._getframe(2)
    token = NOTES.set(notes)
    try:
        yield notes
    finally:
        notes.caller = None
        NOTES.reset(token)


class _Modules(dict[object, bool]):
    def __missing__(self, name: object) -> bool:
        return self.setdefault(name, str(name).partition(".")[0] not in ("numpy", __name__.partition(".")[0]))


IS_A_USERS = _Modules()
"""By a module's name, whether it is neither ours nor NumPy's. A look-up makes no call, which a watch would slow."""


def is_foreign() -> bool:
    """Whether the method being traced has a user's code anywhere in it."""
    notes = NOTES.get()
    return notes is not None and notes.literal


def is_literal() -> bool:
    """Whether a user's code asks for this operation. Our filter around a user's model keeps its short arithmetic."""
    notes = NOTES.get()
    if notes is None or not notes.literal:
        return False
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if "__name__" not in frame.f_globals or IS_A_USERS[frame.f_globals["__name__"]]:
            return True
        frame = None if frame is notes.caller else frame.f_back
    return False


def refusal(reason: str) -> TraceError:
    """The error to raise for what cannot be traced."""
    error = TraceError(reason)
    if notes := NOTES.get():
        notes.refusals.append(error)
    return error
