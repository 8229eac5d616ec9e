"""A small language for the compiled engine: arithmetic on one array of floats, and control flow around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import casadi as ca

Slots: TypeAlias = range
"""Consecutive places in the run's memory."""


class Allocator:
    """Hands out slots. Fixed ones do not change during a run, so what follows from them is computed once."""

    def __init__(self) -> None:
        self.size = 0
        self.fixed: set[int] = set()

    def allocate(self, size: int = 1, fixed: bool = False) -> Slots:
        slots = range(self.size, self.size + size)
        self.size += size
        if fixed:
            self.fixed.update(slots)
        return slots


@dataclass(frozen=True)
class Callback:
    """A call to Python, which finds its arguments in memory and leaves its results there."""

    number: int
    arguments: Slots
    results: Slots


class Task:
    """Straight-line arithmetic. A read sees the task's own earlier writes; memory changes at its end."""

    def __init__(self) -> None:
        self.loads: dict[Slots, ca.SX] = {}
        self.stores: dict[Slots, ca.SX] = {}
        self.calls: list[tuple[Callback, ca.SX, ca.SX]] = []

    def __getitem__(self, slots: Slots) -> ca.SX:
        if slots in self.stores:
            return self.stores[slots]
        if slots not in self.loads:
            self.loads[slots] = ca.SX.sym("m", len(slots))
        return self.loads[slots]

    def __setitem__(self, slots: Slots, value: ca.SX | float) -> None:
        self.stores[slots] = ca.densify(ca.SX(value))

    def take(self, slots: Slots) -> ca.SX:
        """Read a value for the last time, so that it need not be stored."""
        return self.stores.pop(slots) if slots in self.stores else self[slots]

    def call(self, callback: Callback, arguments: ca.SX) -> ca.SX:
        results = ca.SX.sym("r", len(callback.results))
        self.calls.append((callback, arguments, results))
        return results


class Status(IntEnum):
    PAUSED = 0
    FINISHED = 1
    DIVERGED = 2
    ABORTED = 3


@dataclass(frozen=True)
class If:
    flag: Slots
    then: Sequence["Statement"]


@dataclass(frozen=True)
class Record:
    """Append these slots to a log, on every n-th call."""

    cursor: int
    slots: Sequence[int]


@dataclass(frozen=True)
class Fetch:
    """Fill these slots with a stream's next row."""

    cursor: int
    slots: Slots


Statement: TypeAlias = Task | If | Record | Fetch | Status
"""A status returns it to the caller."""

ADDRESS, END, SKIP, EVERY = range(4)
"""The four integers of a cursor: where the next row is, where the buffer ends, and a log's decimation."""
