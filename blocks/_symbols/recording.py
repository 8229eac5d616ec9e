"""What is noted while one method is traced."""

import functools
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType, FunctionType
from typing import ParamSpec, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from .._base.values import Array, Shape

_P = ParamSpec("_P")
_R = TypeVar("_R")
CASADI_LOCK = threading.RLock()
"""Held while expressions are built: CasADi's graphs are not safe across threads."""


class TraceError(TypeError):
    """The code needs a symbol's value, or a function that has no symbolic form."""


@dataclass(frozen=True, eq=False)
class Table:
    """A large array: a view of its own `constants`, or else of the block's numbers. All is counted in entries."""

    constants: Array | None
    start: int
    shape: Shape
    strides: tuple[int, ...]

    def places(self) -> NDArray[np.int64]:
        """Where each entry is."""
        grids = np.indices(self.shape, sparse=True)
        return sum((grid * stride for grid, stride in zip(grids, self.strides, strict=True)), np.array(self.start))

    @property
    def reach(self) -> tuple[int, int]:
        """The lowest and the highest place, counted from `start`."""
        spans = [(length - 1) * stride for length, stride in zip(self.shape, self.strides, strict=True)]
        return sum(min(span, 0) for span in spans), sum(max(span, 0) for span in spans)

    @property
    def leading(self) -> tuple[bool, int] | None:
        """Whether a matrix is stored by rows, and the stride of those or its columns; None if BLAS cannot read it."""
        (rows, columns), (down, across) = self.shape, self.strides
        if (across == 1 or columns == 1) and (down >= columns or rows == 1):
            return True, max(down, columns)
        if (down == 1 or rows == 1) and across >= rows:
            return False, across
        return None


@dataclass(frozen=True, eq=False)
class Lookup:
    """One use of a table, whose results are fresh symbols.

    The `kind` "product" multiplies the argument by it. For each element of the argument, "pick" gives the entry at
    that place, "count_below" the number of lower entries, and "count_reached" that of those no higher. "survey" has no
    argument, and tells whether the entries rise and whether they are finite.
    """

    kind: str
    table: Table
    argument: ca.SX
    results: ca.SX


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
    lookups: list[Lookup] | None = None
    """The uses of large arrays, in order; None if all arrays must be spelled out."""
    inputs: frozenset[int] = frozenset()
    """The places of the inputs among the method's reads."""
    asked_by_user: bool | None = None
    """What `is_literal` gives within the array operation in hand."""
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
    if notes.asked_by_user is not None:
        return notes.asked_by_user
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        if "__name__" not in frame.f_globals or IS_A_USERS[frame.f_globals["__name__"]]:
            return True
        frame = None if frame is notes.caller else frame.f_back
    return False


def as_one_operation(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a function that calls no user's code: who asked for it is found once, and the watch on calls rests."""

    @functools.wraps(function)
    def call(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        notes = NOTES.get()
        if notes is None or not notes.literal or notes.asked_by_user is not None:
            return function(*args, **kwargs)
        watch = sys.getprofile()
        is_resting = isinstance(watch, FunctionType)  # a profiler in C could not be put back
        try:
            if is_resting:
                sys.setprofile(None)
            notes.asked_by_user = is_literal()
            return function(*args, **kwargs)
        finally:
            notes.asked_by_user = None
            if is_resting:
                sys.setprofile(watch)

    return call


def refusal(reason: str) -> TraceError:
    """The error to raise for what cannot be traced."""
    error = TraceError(reason)
    if notes := NOTES.get():
        notes.refusals.append(error)
    return error
