"""Calling one method of a block on symbols."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import DiagramError, Shape, Value
from ...blocks._core import Block, clone, pack, with_numbers
from ...blocks._symbols import CASADI_LOCK, Notes, from_casadi, taking, to_casadi
from .calling import Call
from .isolation import SideEffectError, isolated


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


def record(
    block: Block, call: Call, reads: Mapping[str, Shape], period: float | None, baked: bool, disguised: bool = False
) -> Recording:
    """With `baked` the parameters are constants. With `disguised`, `isinstance` takes symbols for numbers."""
    numbers = ca.SX.sym("p", len(pack(block).numbers))
    times = [ca.SX.sym(name) for name in ("period", "t", "now")]
    columns = [ca.SX.sym(f"{n}:", math.prod(reads[name])) for n, name in enumerate(call.reads)]
    singles = ca.vertsplit(numbers)
    taken = 0

    def take(value: Value) -> Value:
        nonlocal taken
        taken += np.size(value)
        own = numbers[taken - np.size(value) : taken] if np.ndim(value) else singles[taken - 1]
        return from_casadi(own, np.shape(value), python=not isinstance(value, np.ndarray | np.generic))

    own_period, t, now = (from_casadi(time, (), python=True) for time in times)
    view = block if baked else with_numbers(block, take)
    view = clone(view, period=period if baked or period is None else own_period)
    values = {name: from_casadi(column, reads[name]) for name, column in zip(call.reads, columns, strict=True)}
    foreign = pack(block).foreign
    with taking(Notes(literal=foreign, disguised=disguised)) as notes, np.errstate(all="ignore"):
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
    return Recording([numbers, *times, *columns], flat, shapes, to_casadi(event), notes.alarms if foreign else [])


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
    """The inputs, states and streams on which an expression depends."""
    if not call.reads:
        return frozenset()
    names = (symbol.name().partition(":") for symbol in ca.symvar(column))
    return frozenset(call.reads[int(number)] for number, colon, _ in names if colon)
