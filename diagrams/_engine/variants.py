"""Runs that differ only in seeds and numbers. They are set up together, and read together, with next to no Python."""

import copy
import functools
import math
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from ...blocks._base import Array, DiagramError, ParameterError
from ...blocks._core import Block, interface
from .._plan.schedule import Schedule
from .._results.on_demand import BlocksOnDemand
from .._results.result import Result
from .._results.signal import Signal, Ticks
from .inspector import budget_of
from .lanes import Order, fits_a_lane, schedule_of, vector_program
from .logs import may_warn, result_of
from .starts import Starts, slots_of, start_of
from .tasks import ADDRESS, ROWS
from .vector import Lane, Vectors, reset_peaks

_SECONDS_AT_ONCE = 0.015  # long enough that threads seldom meet at the interpreter, and no wait for a user
_LOGGED_AT_ONCE = 2**19  # numbers; their 4 MB are still in the processor's cache when they are scored


class Pattern:
    """A run, of which others are variants in the blocks at `paths`. Threads may share it."""

    def __init__(self, order: Order, schedule: Schedule, paths: Collection[str]) -> None:
        self.order = order
        self.schedule = schedule
        self.program = vector_program(self.schedule, order)
        self.layout = layout = self.program.layout
        self.slots = {path: np.array(slots_of(layout, path, order.flat.blocks[path]), dtype=int) for path in paths}
        lane = Lane(self.schedule, order.flat.blocks, order.options, layout)
        lane.set_off()
        self.rows = {clock: len(lane.buffers.arrays[log.number]) for clock, log in layout.logs.items()}
        """Of each clock's log."""
        self.lane = lane.twin(lane.blocks, lane.options)  # without the buffers that were filled
        self.seconds_each = math.inf
        """What a run of the latest variants took."""

    @classmethod
    def of(cls, order: Order, paths: Collection[str]) -> "Pattern | None":
        """None if other numbers in these blocks could need other code or another log, or if lanes cannot take it."""
        options, schedule = order.options, schedule_of(order)
        plan = schedule.plan
        if options.begin or options.state_tolerance or not fits_a_lane(schedule, options):
            return None
        if any(plan.traces[path].baked for path in plan.unsure) or (plan.foreign and budget_of(plan).is_new):
            return None
        if any(path in paths for path, _ in plan.cache.get("periodic") or ()):
            return None
        return cls(order, schedule, paths)

    def holds(self) -> bool:
        """It does not once a user's block has been found to differ from its trace."""
        try:
            return not self.schedule.plan.unsure or schedule_of(self.order).plan is self.schedule.plan
        except (ParameterError, DiagramError):
            return False

    def runs_at_once(self) -> float:
        """About how many to make `Variants` of. None are run ahead while the pattern may cease to hold."""
        if self.schedule.plan.unsure:
            return 0
        logged = sum(rows * self.layout.logs[clock].width for clock, rows in self.rows.items())
        return min(_SECONDS_AT_ONCE / max(self.seconds_each, 1e-9), _LOGGED_AT_ONCE / max(logged, 1))

    def start_of(self, path: str, block: Block) -> Array | None:
        """What a block puts into its `slots`; None if it differs from the pattern's in more than that."""
        usual = self.order.flat.blocks[path]
        if (block.period, block.tick_offset) != (usual.period, usual.tick_offset):
            return None
        if interface(block).key != interface(usual).key:
            return None
        return start_of(block, self.schedule.plan.types.locals[path])

    def starts(self, path: str, original: Block, names: Mapping[str, str], changes: Mapping[str, Any]) -> Starts:
        """For many cases in one go, given the `changes` that made the pattern's block of the `original`."""
        return Starts(original, names, changes, self.order.flat.blocks[path], self.schedule.plan.types.locals[path])


class Variants:
    """Some vectors of them, run to their end. A run is known by its column.

    `starts` has a row for each, by path. `build` gives the block that a column has at a path, if that is asked for.
    """

    def __init__(
        self,
        pattern: Pattern,
        starts: Mapping[str, Array],
        seeds: Sequence[int],
        build: Callable[[int, str], Block],
        cancel: threading.Event | None,
    ) -> None:
        began = time.perf_counter()
        layout, count = pattern.layout, len(seeds)
        self._pattern = pattern
        self._logs = {clock: np.empty((count, rows, layout.logs[clock].width)) for clock, rows in pattern.rows.items()}
        make = functools.partial(_lane, pattern, self._logs, seeds, build)
        self._vectors = vectors = Vectors(pattern.program, pattern.lane.memory, count, make)
        for path, rows in starts.items():
            vectors.memory[pattern.slots[path][:, None], *vectors.places] = rows.T
        reset_peaks(layout, vectors.memory)
        for clock, log in self._logs.items():
            place = 2 * layout.logs[clock].number
            vectors.table[place + ADDRESS, *vectors.places] = log.ctypes.data + log.strides[0] * np.arange(count)
            vectors.table[place + ROWS, *vectors.places] = log.shape[1]
        for column in range(count if layout.feeds or layout.samples else 0):
            vectors.lane(column)
        self.finished = vectors.finish(cancel)
        """The others need more than plain stepping, and are to be run alone."""
        self._seconds_each = pattern.seconds_each = (time.perf_counter() - began) / count

    def result(self, column: int) -> Result:
        lane = self._vectors.lane(column)
        return result_of(lane, self._pattern.order.diagram.name, lane.end, 0.0, self._seconds_each)

    def plain(self) -> list[int]:
        """The finished runs for which `signal` has all that `result` would: no event, early stop or warning."""
        layout, memory = self._pattern.layout, self._vectors.memory
        odd = may_warn(self._pattern.lane, memory)
        for clock, rows in self._pattern.rows.items():
            odd |= memory[layout.logs[clock].position.start] != rows
        if layout.event_log:
            odd |= memory[layout.event_log.position.start] > 0
        is_odd = odd.ravel().tolist()
        return [column for column in self.finished if not is_odd[column]]

    def signal(self, name: str) -> Signal:
        """Of all the runs: its values have one more axis, the first, for the column."""
        schedule = self._pattern.schedule
        end, types = schedule.names[name], schedule.plan.types.outputs
        clock, ends = next((clock, ends) for clock, ends in schedule.logs.items() if end in ends)
        start, log = sum(types[other].size for other in ends[: ends.index(end)]), self._logs[clock]
        values = log[:, :, start : start + types[end].size].reshape(*log.shape[:2], *types[end].shape or ())
        ticks = Ticks(schedule.clocks[clock], log.shape[1], self._pattern.order.options.decimate)
        return Signal(name, ticks, values, types[end].quantity)


def _lane(
    pattern: Pattern, logs: Mapping[int, Array], seeds: Sequence[int], build: Callable[[int, str], Block], column: int
) -> Lane:
    options = copy.copy(pattern.order.options)
    options.seed = seeds[column]
    blocks = BlocksOnDemand(pattern.order.flat.blocks, pattern.slots, functools.partial(build, column))
    lane = pattern.lane.twin(blocks, options)
    for clock, log in logs.items():
        lane.buffers.put(pattern.layout.logs[clock], log[column])
    return lane
