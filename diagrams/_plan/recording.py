"""Calling one method of a block on symbols."""

import math
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from casadi import _casadi

from ...blocks._base import DiagramError, Shape, Value
from ...blocks._core import Block, clone, interface, pack, with_numbers
from ...blocks._symbols import (
    CASADI_LOCK,
    MOST_SPELLED_OUT,
    Notes,
    TraceError,
    from_casadi,
    reads_in,
    taking,
    to_casadi,
    unread,
)
from .calling import Call
from .isolation import SideEffectError, isolated
from .limits import require_few_values
from .lookups import Lookups

MOST_SYMBOLS = 100_000
"""For parameters. A method that computes with more of their entries one by one takes them as constants."""


@dataclass(frozen=True)
class Recording:
    arguments: list[ca.SX]
    """The parameters, the period, t, now, and then what the call reads."""
    columns: list[ca.SX]
    """What it gave for each target."""
    shapes: tuple[Shape, ...]
    """Of those, before they are fitted to their ports."""
    event: ca.SX
    alarms: list[ca.SX]
    lookups: Lookups | None = None
    """If it has large arrays; they change the arguments."""


_MADE: ContextVar[dict[Hashable, tuple[Block, Recording]] | None] = ContextVar("recordings", default=None)
"""Each is kept with its block, whose attributes' identities are in the key."""


@contextmanager
def remembering() -> Iterator[None]:
    """While one diagram is planned, a method that was recorded to find its shapes is not recorded again to trace it."""
    token = _MADE.set({})
    try:
        yield
    finally:
        _MADE.reset(token)


def record(
    block: Block, call: Call, reads: Mapping[str, Shape], period: float | None, baked: bool, disguised: bool = False
) -> Recording:
    """With `baked` the parameters are constants. With `disguised`, `isinstance` takes symbols for numbers."""
    if (made := _MADE.get()) is None or disguised:
        return _with_few_symbols(block, call, reads, period, baked, disguised)
    own = tuple(id(value) for name, value in vars(block).items() if name not in ("_cache", "period"))
    key = (type(block), own, call, tuple(reads[name] for name in call.reads), period, baked)
    if key not in made:
        made[key] = (block, _with_few_symbols(block, call, reads, period, baked, disguised))
    return made[key][1]


def _with_few_symbols(
    block: Block, call: Call, reads: Mapping[str, Shape], period: float | None, baked: bool, disguised: bool
) -> Recording:
    """Large parameters are left in memory, but for those that the method turns out to need entry by entry."""
    require_few_values(sum(math.prod(reads[name]) for name in call.reads), type(block).__name__)
    inputs = frozenset(place for place, name in enumerate(call.reads) if name in interface(block).inputs)
    spelled: set[int] = set()
    while True:
        marks: list[Any] = []
        notes = Notes(literal=pack(block).foreign, disguised=disguised, lookups=[], inputs=inputs)
        try:
            return _record(block, call, reads, period, baked, notes, spelled, marks)
        except (DiagramError, SideEffectError):
            raise
        except Exception as error:
            needed = [mark for mark in marks if mark.is_needed] or ([] if isinstance(error, TraceError) else marks)
            if not needed or sum(mark.count for mark in needed) > MOST_SYMBOLS:
                raise
            spelled.update(mark.start for mark in needed)


def _record(
    block: Block,
    call: Call,
    reads: Mapping[str, Shape],
    period: float | None,
    baked: bool,
    notes: Notes,
    spelled: set[int],
    marks: list[Any],
) -> Recording:
    """`spelled` has the starts of the large parameters to make symbols of. `marks` gets the stand-ins of the others."""
    times = [ca.SX.sym(name) for name in ("period", "t", "now")]
    columns = [ca.SX.sym(f"{n}:", math.prod(reads[name])) for n, name in enumerate(call.reads)]
    count = len(pack(block).numbers)
    symbols: list[ca.SX] = []
    taken = 0

    def take(value: Value) -> Value:
        nonlocal taken
        start, size = taken, np.size(value)
        taken += size
        if size > MOST_SPELLED_OUT and start not in spelled:
            mark, array = unread(start, np.shape(value))
            marks.append(mark)
            return array
        symbols.append(ca.SX.sym("p", size))
        return from_casadi(symbols[-1], np.shape(value), python=not isinstance(value, np.ndarray | np.generic))

    own_period, t, now = (from_casadi(time, (), python=True) for time in times)
    view = block if baked else with_numbers(block, take)
    view = clone(view, period=period if baked or period is None else own_period)
    values = {name: from_casadi(column, reads[name]) for name, column in zip(call.reads, columns, strict=True)}
    foreign = pack(block).foreign
    with taking(notes), np.errstate(all="ignore"):
        try:
            if foreign:
                results, event = isolated(view, lambda: call(view, values, t, now), on_symbols=True)
            else:
                results, event = call(view, values, t, now)
        except (DiagramError, SideEffectError):
            raise
        except Exception as error:
            if notes.refusals and error is not notes.refusals[-1]:  # NumPy has put an error of its own in its place
                raise notes.refusals[-1] from error
            raise
        if notes.refusals:
            reason = f"it catches an error that only symbols raise, and so differs from its trace ({notes.refusals[0]})"
            raise type(notes.refusals[0])(reason)
        flat = [to_casadi(result) for result in results]
    shapes = tuple(np.shape(np.asarray(result, dtype=object)) for result in results)
    alarms = notes.alarms if foreign else []
    if baked and count <= MOST_SPELLED_OUT:
        symbols.append(ca.SX.sym("p", count))
    arguments = [ca.vcat([ca.SX(0, 1), *symbols]), *times, *columns]
    if arguments[0].numel() == count and not notes.lookups:
        return Recording(arguments, flat, shapes, to_casadi(event), alarms)
    edges = [
        0,
        *(edge for mark in marks for edge in (mark.start, mark.start + mark.count)),
        arguments[0].numel() if baked else count,
    ]
    numbers = tuple(range(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True) if start < stop)
    made = notes.lookups or []
    arguments.append(ca.vcat([ca.SX(0, 1), *(lookup.results for lookup in made)]))
    steps = tuple((lookup, ca.Function("feed", arguments, [lookup.argument])) for lookup in made)
    return Recording(arguments, flat, shapes, to_casadi(event), alarms, Lookups(numbers, count, steps))


def record_somehow(block: Block, call: Call, reads: Mapping[str, Shape], period: float | None) -> Recording:
    """On symbolic parameters, or failing that on their values."""
    with CASADI_LOCK:
        try:
            return record(block, call, reads, period, baked=False)
        except (DiagramError, SideEffectError):
            raise
        except Exception:
            return record(block, call, reads, period, baked=True)


def read_by(column: ca.SX, call: Call) -> frozenset[str]:
    """The reads on which an expression depends. Through a look-up, it sees only the inputs."""
    if not call.reads:
        return frozenset()
    heads = {name.partition("_")[0] for name in map(_casadi.SX_name, ca.symvar(column))}  # an element's number is last
    return frozenset(call.reads[number] for head in heads for number in reads_in(head))
