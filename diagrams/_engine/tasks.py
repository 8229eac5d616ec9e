"""A small language for the compiled engine: arithmetic on one array of floats, and control flow around it."""

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import casadi as ca

Slots: TypeAlias = range
"""Consecutive places in the run's memory."""
MOST_ONE_BY_ONE = 256
"""The elements of a longer column are not handled one by one in Python."""


class Allocator:
    """Hands out slots. Fixed ones change only between calls, so what follows from them is computed once."""

    def __init__(self) -> None:
        self.size = 0
        self.fixed = bytearray()
        """For each slot, whether it is."""
        self.starts: list[tuple[Slots, float]] = []
        """The slots that do not start at zero."""
        self.preludes: list[Callback] = []
        """Calls that fill fixed slots from others."""

    def allocate(self, size: int = 1, fixed: bool = False, start: float = 0.0) -> Slots:
        slots = range(self.size, self.size + size)
        self.size += size
        self.fixed += bytes([fixed]) * size
        if start:
            self.starts.append((slots, start))
        return slots


@dataclass(frozen=True)
class Buffer:
    """A table of floats outside the memory. `position` holds the number of the next row to write or read."""

    number: int
    width: int
    position: Slots


ADDRESS, ROWS = range(2)
"""The two integers by which machine code knows a buffer."""


@dataclass(frozen=True)
class Callback:
    """A call out of a task, which finds its arguments in memory and leaves its results there.

    It goes to Python with its `number`, or else to the one of `routines` that it names, with `integers`.
    """

    number: int
    arguments: Sequence[int]
    results: Slots
    routine: str = ""
    integers: tuple[int, ...] = ()
    work: int = 0
    """About how many operations it takes."""


class Task:
    """Straight-line arithmetic. A read sees the task's own earlier writes; memory changes at its end."""

    def __init__(self) -> None:
        self.loads: dict[Slots, ca.SX] = {}
        self.stores: dict[Slots, ca.SX] = {}
        self.calls: list[tuple[Callback, ca.SX, ca.SX]] = []
        self.completed: dict[Hashable, list[ca.SX]] = {}
        """The arguments of methods whose look-ups have been made, so that none is made twice."""

    def __getitem__(self, slots: Slots) -> ca.SX:
        if slots in self.stores:
            return self.stores[slots]
        if slots not in self.loads:
            self.loads[slots] = ca.SX.sym("m", len(slots))
        return self.loads[slots]

    def __setitem__(self, slots: Slots, value: ca.SX | float) -> None:
        given: ca.SX = value if type(value) is ca.SX else ca.SX(value)
        dense = given if given.is_dense() else ca.densify(given)
        if slots:
            self.stores[slots] = dense if dense.numel() == len(slots) else ca.repmat(dense, len(slots))

    def take(self, slots: Slots) -> ca.SX:
        """Read a value for the last time, so that it need not be stored."""
        return self.stores.pop(slots) if slots in self.stores else self[slots]

    def call(self, callback: Callback, arguments: ca.SX) -> ca.SX:
        results = ca.SX.sym("r", len(callback.results))
        self.calls.append((callback, arguments, results))
        return results


class Status(IntEnum):
    """Why a program returned. It can go on after any but DIVERGED and ABORTED."""

    PAUSED = 0
    REACHED = 1
    DIVERGED = 2
    ABORTED = 3
    STOPPED = 4
    FULL = 5
    LABOURING = 6
    CHATTERING = 7


@dataclass(frozen=True)
class If:
    flag: Slots
    then: Sequence["Statement"]


@dataclass(frozen=True)
class Record:
    """Append these slots to a buffer."""

    buffer: Buffer
    slots: Sequence[int]


@dataclass(frozen=True)
class Fetch:
    """Fill these slots with a buffer's next row."""

    buffer: Buffer
    slots: Slots


@dataclass(frozen=True)
class Room:
    """Return FULL unless a buffer has room for a row."""

    buffer: Buffer


class Again:
    """End this pass of the loop."""


@dataclass(frozen=True)
class Together:
    """A lane with this flag ends its pass here, until all that are still running have it. One run alone goes on."""

    flag: Slots


Statement: TypeAlias = Task | Callback | If | Record | Fetch | Room | Again | Together | Status
"""A status returns it to the caller. A callback by itself is made for what it does to the memory."""


def column(parts: Iterable[ca.SX]) -> ca.SX:
    """Columns one below another; there may be none."""
    return ca.vcat([ca.SX(0, 1), *parts])


def halved(combine: Callable[[ca.SX, ca.SX], ca.SX], values: ca.SX) -> list[ca.SX]:
    """A column's elements. A long one is first shortened, by combining its two halves again and again."""
    while values.numel() > MOST_ONE_BY_ONE:
        half = values.numel() // 2
        values = ca.vertcat(combine(values[:half], values[half : 2 * half]), values[2 * half :, 0])
    return list(values.elements())


def any_of(truths: ca.SX) -> ca.SX:
    return functools.reduce(ca.logic_or, halved(ca.logic_or, truths) or [ca.SX(0)])


def all_of(truths: ca.SX) -> ca.SX:
    return functools.reduce(ca.logic_and, halved(ca.logic_and, truths) or [ca.SX(1)])


def smaller(a: ca.SX, b: ca.SX) -> ca.SX:
    """The second, unless the first is smaller."""
    return ca.if_else(a < b, a, b)


def larger(a: ca.SX, b: ca.SX) -> ca.SX:
    """The second, unless the first is larger."""
    return ca.if_else(b < a, a, b)


def is_not_finite(values: list[ca.SX]) -> ca.SX:
    """Tested on their sum, taken in pairs: one long chain of additions would hold up the processor."""
    terms = list({term.element_hash(): term for term in halved(ca.plus, ca.SX(ca.vcat([0, *values])))}.values())
    for n in range(len(terms) - 1):
        terms.append(ca.SX.binary(ca.OP_ADD, terms[2 * n], terms[2 * n + 1]))
    return ca.logic_not(ca.fabs(terms[-1]) < ca.inf)
