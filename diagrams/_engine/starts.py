"""All that a block puts into the memory of a run: its numbers, and then its first states."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ...blocks._base import Array, Shape
from ...blocks._core import Block, Crowd, Many, holds_many, interface, pack, pack_crowd
from .floats import initial_state
from .memory_map import MemoryMap


def start_of(block: Block, shapes: Mapping[str, Shape]) -> Array:
    return np.concatenate([pack(block).numbers, initial_state(block, shapes)])


def slots_of(layout: MemoryMap, path: str, block: Block) -> list[int]:
    """Where its start goes."""
    first = layout.first_states.get(path, 0)
    count = len(initial_state(block, layout.schedule.plan.types.locals[path]))
    return [*layout.parameters[path], *range(first, first + count)]


class Starts:
    """Those of a block with other values, found without building it. Threads may share it.

    A case is a mapping, in which `names` tells the key for each parameter to `replace` in the `original`. The `block`
    is that of the `first` case.
    """

    def __init__(
        self,
        original: Block,
        names: Mapping[str, str],
        first: Mapping[str, Any],
        block: Block,
        shapes: Mapping[str, Shape],
    ) -> None:
        self._usual = start_of(block, shapes)
        self._crowd = crowd = Crowd(first)
        self._places: list[tuple[int, Many]] | None = None
        if pack(block).foreign:
            return
        with suppress(Exception):  # something in `prepare` takes only true numbers
            stand_in = original.replace(**{name: crowd.given[key] for name, key in names.items()})
            places, place = pack_crowd(crowd, stand_in, block), len(pack(block).numbers)
            for name, state in interface(block).states.items():
                if isinstance(state.initial, str) and holds_many(initial := getattr(stand_in, state.initial)):
                    places.append((place, crowd.call(np.full, shapes[name], initial, float)))
                place += math.prod(shapes[name])
            self._places = places

    def of(self, cases: Sequence[Mapping[str, Any]]) -> tuple[Array, list[int]]:
        """A row for each case, and the cases whose rows are right: valid, and unlike the first in numbers alone.

        Of any other, only building it can tell.
        """
        rows = np.repeat(self._usual[None], len(cases), axis=0)
        if self._places is None:
            return rows, []
        right, columns = self._crowd.follow(cases, [many for _, many in self._places])
        for (place, _), column in zip(self._places if right else (), columns, strict=False):
            values = np.array(column, dtype=float).reshape(len(right), np.size(column[0]))
            rows[right, place : place + values.shape[1]] = values
        return rows, right
