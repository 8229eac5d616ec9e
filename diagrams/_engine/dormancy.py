"""The crossings of a subsystem that is not running. They keep their sides, or lose them if it resets."""

import numpy as np

from .._plan.gates import ADDED, GATE
from .._wiring.wiring import End
from .crossings import Sides, starting_sides
from .memory_map import MemoryMap
from .tasks import Slots


def crossing_gates(layout: MemoryMap) -> list[Slots | None]:
    """For each element of the crossings, where its subsystem's mode is; None if it is always watched."""
    gates: list[Slots | None] = []
    for end, places in layout.crossing_places.items():
        mode = None if end.port in ADDED else layout.schedule.plan.sources.get(End(end.block, GATE))
        gates += [layout.outputs[mode] if mode else None] * len(places)
    return gates


def sides_after_reset(layout: MemoryMap) -> Sides | None:
    """The crossings' sides as they are at the start of a run; None if no crossing is in a governed subsystem."""
    if not any(crossing_gates(layout)):
        return None
    kinds = [kind for end, kind in layout.crossings.items() for _ in layout.crossing_places[end]]
    return Sides(*np.array([starting_sides(kind.direction, kind.at_start) for kind in kinds], dtype=float).T)
