"""All that a block puts into the memory of a run: its numbers, and then its first states."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...blocks._base import Array, Shape
from ...blocks._core import Block, Crowd, Many, interface, pack, pack_crowd
from .floats import initial_state
from .memory_map import MemoryMap


def start_of(block: Block, shapes: Mapping[str, Shape]) -> Array:
    return np.concatenate([pack(block).numbers, initial_state(block, shapes)])


def slots_of(layout: MemoryMap, path: str, block: Block) -> list[int]:
    """Where its start goes."""
    first = layout.first_states.get(path, 0)
    count = len(initial_state(block, layout.schedule.plan.types.locals[path]))
    return [*layout.parameters[path], *range(first, first + count)]


def starts_of(
    original: Block, values: Mapping[str, Sequence[Any]], first: Block, shapes: Mapping[str, Shape]
) -> tuple[Array, set[int]]:
    """A row for each case, with the start of `original.replace` with its values. The `first` block is that of case 0.

    Also gives the cases whose rows are right: they are valid, and differ from the first in numbers alone. Of any other,
    only building it can tell.
    """
    crowd = Crowd(len(next(iter(values.values()))))
    rows = np.tile(start_of(first, shapes), (len(crowd.cases), 1))
    if pack(first).foreign:
        return rows, set()
    try:
        changes = {name: crowd.gather([column[case] for case in crowd.cases]) for name, column in values.items()}
        block = original.replace(**changes)
        pack_crowd(crowd, block, first, rows)
        place = len(pack(first).numbers)
        for name, state in interface(first).states.items():
            size = math.prod(shapes[name])
            if isinstance(state.initial, str):
                _spread_state(crowd, getattr(block, state.initial), shapes[name], rows[:, place : place + size])
            place += size
    except Exception:  # something in `prepare` takes only true numbers
        return rows, set()
    return rows, set(crowd.cases)


def _spread_state(crowd: Crowd, initial: Any, shape: Shape, rows: Array) -> None:
    if type(initial) is Many or isinstance(initial, list | tuple):
        given = np.array(crowd.spread(initial), dtype=float)
        given = np.expand_dims(given, tuple(range(1, len(shape) + 2 - given.ndim)))
        rows[crowd.cases] = np.broadcast_to(given, (len(given), *shape)).reshape(len(given), -1)
