"""What is noted while one method is traced."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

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


NOTES: ContextVar[Notes | None] = ContextVar("notes", default=None)


@contextmanager
def taking(notes: Notes) -> Iterator[Notes]:
    token = NOTES.set(notes)
    try:
        yield notes
    finally:
        NOTES.reset(token)


def is_literal() -> bool:
    notes = NOTES.get()
    return notes is not None and notes.literal


def refusal(reason: str) -> TraceError:
    """The error to raise for what cannot be traced."""
    error = TraceError(reason)
    if notes := NOTES.get():
        notes.refusals.append(error)
    return error
