"""Stepping runs side by side. Each one's memory is a column of a vector's."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ...blocks._base import Array, ParameterError
from ...blocks._core import Block
from .compiled import passes_for
from .engine import SMALLEST_SCALE, Engine
from .floats import Caller, Failure
from .inspector import verify
from .memory_map import MemoryMap
from .options import Options
from .program import Program
from .starts import slots_of, start_of
from .stiffness import choose_method
from .tasks import Status

_ALIGNMENT = 64  # bytes


def reset_peaks(layout: MemoryMap, memory: Array) -> None:
    """After a change of the first states, in the memory of one run or of vectors."""
    peaks = layout.step.peak
    memory[peaks.start : peaks.stop] = np.maximum(np.abs(memory[layout.continuous_slots]), SMALLEST_SCALE)


class Lane(Engine):
    """A run that a vector steps."""

    def verify(self, insist: bool = True) -> None:
        verify(self, insist)

    def twin(self, blocks: Mapping[str, Block], options: Options) -> "Lane":
        """With buffers of its own, but as yet this one's memory. It is far quicker than a start from nothing."""
        twin = object.__new__(Lane)
        vars(twin).update(vars(self), blocks=blocks, options=options, caller=Caller(self.schedule, blocks))
        twin.buffers = twin._new_buffers(self.buffers.first_ticks)
        return twin

    def varied(self, blocks: Mapping[str, Block], options: Options) -> "Lane":
        """A start like this one's, for blocks with other numbers."""
        twin = self.twin(blocks, options)
        twin.memory = self.memory.copy()
        shapes = self.schedule.plan.types.locals
        for path, block in blocks.items():
            if block is not self.blocks[path]:
                twin.memory[slots_of(self.layout, path, block)] = start_of(block, shapes[path])
        reset_peaks(self.layout, twin.memory)
        return twin

    @property
    def last(self) -> float:
        """The time of its last tick."""
        return self.last_tick(self.options.stop or 0)

    def set_off(self) -> None:
        """Let it run through its last tick, or as far as its buffers reach."""
        last = self.last
        self.buffers.supply(self.memory, max(last, 0.0), in_steps=False)
        ready = self.buffers.ready_until
        self.memory[self.layout.hold.start] = ready if ready <= last else math.inf
        self.memory[self.layout.stop.start] = math.inf if ready <= last else last


def _aligned(rows: int, vectors: int, lanes: int, kind: type) -> Array:
    """With axes in that order, but with each vector's rows next to each other."""
    size = rows * vectors * lanes
    spare: Array = np.zeros(size + _ALIGNMENT // 8, dtype=kind)
    start = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[start : start + size].reshape(vectors, rows, lanes).swapaxes(0, 1)


class Vectors:
    """`count` runs, whose memories all start as `first`. `make` gives a column's `Lane`, when it needs attention.

    A run that has no `Lane` must be ready to go to its end: set off in `memory`, and with its buffers in `table`.
    Both have axes for the row, the vector and the lane. Columns count on from one vector to the next.
    """

    def __init__(self, program: Program, first: Array, count: int, make: Callable[[int], Lane]) -> None:
        self._program = program
        self._count = count
        self._make = make
        self.lanes: dict[int, Lane] = {}
        shape = (math.ceil(count / program.lanes), program.lanes)
        self.memory = _aligned(program.layout.memory.size, *shape, float)
        self.memory[:] = first[:, None, None]  # idle lanes compute too, and odd numbers are slow
        self.table = _aligned(2 * len(program.layout.buffers) + 2, *shape, np.int64)
        self.places = np.divmod(np.arange(count), program.lanes)
        """The vectors and the lanes of all columns."""
        self._status = self.memory[program.status[0]].flat

    @classmethod
    def of(cls, program: Program, lanes: Sequence[Lane]) -> "Vectors":
        """For runs that each have their own start."""
        vectors = cls(program, lanes[0].memory, len(lanes), lanes.__getitem__)
        for column, lane in enumerate(lanes):
            vectors._column(vectors.memory, column)[:] = lane.memory
            vectors.lane(column)
        return vectors

    def _column(self, array: Array, column: int) -> Array:
        return array[:, *divmod(column, self._program.lanes)]

    def lane(self, column: int) -> Lane:
        if column not in self.lanes:
            self.lanes[column] = self._make(column)
            self.lanes[column].memory = self._column(self.memory, column)
        return self.lanes[column]

    def finish(self, cancel: threading.Event | None) -> list[int]:
        """Gives the columns that have come to their end."""
        code, vectors = self._program.code, self.memory.shape[1]
        memory, stride = self.memory.ctypes.data, self.memory.strides[1]
        for vector in range(vectors):
            code.prepare(memory + vector * stride)
        table = (self.table.ctypes.data, self.table.strides[1])
        passes = passes_for(self._program.operations * 2 * vectors)
        self._status[:] = Status.REACHED.value
        going, finished = list(range(self._count)), list[int]()
        while going:
            going = [column for column in going if column not in self.lanes or self._set_off(column)]
            self._status[going] = Status.PAUSED.value
            while code.relay(memory, stride, *table, vectors, passes) == Status.PAUSED:
                if cancel and cancel.is_set():
                    raise KeyboardInterrupt
                for column in self.lanes.keys() & going:
                    self._verify(column, insist=False)
            statuses = self._status[:].tolist()
            going = [column for column in going if self._goes_on(column, statuses[column], finished)]
        return sorted(finished)

    def _goes_on(self, column: int, status: float, finished: list[int]) -> bool:
        """Attend to a run that has come to rest. One that has ended well is added to `finished`."""
        if status == Status.REACHED and column not in self.lanes:
            finished.append(column)
            return False
        lane = self.lane(column)
        if status == Status.FULL:
            lane.buffers.make_room(lane.memory)
            return True
        if status == Status.LABOURING:
            return self._stays_explicit(lane)
        if status == Status.REACHED and lane.buffers.ready_until <= lane.last:
            return True
        if status == Status.STOPPED:
            lane.stop_reason = lane.why_stopped()
        if status in (Status.REACHED, Status.STOPPED) and self._verify(column, lane.options.retrace):
            finished.append(column)
        return False

    def _set_off(self, column: int) -> bool:
        lane = self.lanes[column]
        try:
            lane.set_off()
        except ParameterError:
            return False
        self._column(self.table, column)[:] = lane.buffers.table.ravel()
        return True

    def _stays_explicit(self, lane: Lane) -> bool:
        lane.target = lane.last
        try:
            choose_method(lane, self._program)
        except Failure:
            return False
        return not lane.memory[lane.layout.step.implicit.start]

    def _verify(self, column: int, insist: bool) -> bool:
        try:
            self.lanes[column].verify(insist)
        except Failure:
            self._status[column] = Status.DIVERGED
            return False
        return True
