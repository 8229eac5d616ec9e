"""The tables that a run fills or empties: logs, streams, events and the past of delayed inputs."""

import copy
import math
import zlib
from collections.abc import Mapping

import numpy as np

from ...blocks._base import Array, ParameterError
from ...blocks._core import Block, Noise, interface
from .._plan.schedule import Schedule
from .._wiring.clocks import Clock
from .._wiring.wiring import End
from .delays import row_at
from .memory_map import MemoryMap
from .tasks import ADDRESS, ROWS, Buffer

_MOST_DRAWN = 2**20  # numbers that a stream holds at once
_AHEAD = 1024  # rows made ready beyond need for a run in steps, so that few steps pay for it


class Feed:
    """A stream's rows, drawn in batches. The batch size changes no value."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], end: End, seed: int) -> None:
        self.block = blocks[end.block]
        self._stream = interface(self.block).streams[end.port]
        self.shape = schedule.plan.types.locals[end.block][end.port]
        self.clock = schedule.clocks[schedule.clock_of[end.block]]
        self.drawn = 0
        self.is_endless = isinstance(self._stream, Noise)
        self.most = max(_MOST_DRAWN // max(math.prod(self.shape), 1), 1)
        # Without a seed of its own a block is known by its last name, which nesting does not change.
        own, leaf = getattr(self.block, "seed", None), end.block.rpartition(".")[2]
        namesakes = sorted(p for p in blocks if p.rpartition(".")[2] == leaf and interface(blocks[p]).streams)
        identity = [0, zlib.crc32(leaf.encode()), namesakes.index(end.block)] if own is None else [1, int(own)]
        self._random = np.random.default_rng([seed, zlib.crc32(end.port.encode()), *identity])

    def draw(self, rows: int) -> Array:
        drawn = self._stream.rows(self.block, self.drawn, (rows, *self.shape), self._random)
        self.drawn += rows
        return np.ascontiguousarray(drawn, dtype=float).reshape(rows, *self.shape)

    def skip_to(self, row: int) -> None:
        while self.drawn < row:
            self.draw(min(row - self.drawn, self.most))

    def copy(self) -> "Feed":
        twin = copy.copy(self)
        twin._random = copy.deepcopy(self._random)
        return twin


class Buffers:
    """`table` tells machine code where each array is. Their positions are in the run's memory."""

    def __init__(
        self,
        layout: MemoryMap,
        clocks: tuple[Clock, ...],
        feeds: Mapping[End, Feed],
        first_ticks: list[int],
        every: int,
    ) -> None:
        self._layout, self._clocks, self.feeds = layout, clocks, feeds
        self.first_ticks, self.every = first_ticks, every
        self.arrays = [np.empty((0, buffer.width)) for buffer in layout.buffers]
        self.table = np.zeros((len(self.arrays) + 1, 2), dtype=np.int64)
        self.ready_until = -math.inf
        """The first tick for which a log has no room or a stream no row."""

    def put(self, buffer: Buffer, array: Array) -> None:
        self.arrays[buffer.number] = array
        self.table[buffer.number, ADDRESS] = array.ctypes.data
        self.table[buffer.number, ROWS] = len(array)

    def filled(self, buffer: Buffer, memory: Array) -> Array:
        return self.arrays[buffer.number][: int(memory[buffer.position[0]])]

    def fill(self, buffer: Buffer, memory: Array, rows: Array, room: int) -> None:
        """Start a buffer anew with these rows, and room for so many in all."""
        array = np.empty((room, buffer.width))
        array[: len(rows)] = rows
        self.put(buffer, array)
        memory[buffer.position[0]] = len(rows)

    def supply(self, memory: Array, time: float, in_steps: bool) -> None:
        """Make room in the logs up to a time, and draw the streams some of the way there."""
        clocks, ready = self._clocks, math.inf
        needed = {
            number: -((self.first_ticks[number] - clocks[number].ticks_until(time)) // self.every)
            for number in self._layout.logs
        }
        _require_room(8 * sum(rows * (self._layout.logs[number].width + 1) for number, rows in needed.items()))
        for number, buffer in self._layout.logs.items():
            room = len(self.arrays[buffer.number])
            if needed[number] > room:
                room = max(needed[number], 2 * room, _AHEAD) if in_steps else needed[number]
                self.fill(buffer, memory, self.filled(buffer, memory), room)
            ready = min(ready, clocks[number].time(self.first_ticks[number] + room * self.every))
        for end, feed in self.feeds.items():
            buffer = self._layout.feeds[end]
            rest = self.arrays[buffer.number][int(memory[buffer.position[0]]) :]
            wanted = feed.clock.ticks_until(time) - feed.drawn + _AHEAD * (in_steps and feed.is_endless)
            if (rows := min(wanted, feed.most - len(rest))) > 0:
                drawn = feed.draw(rows).reshape(rows, buffer.width)
                self.put(buffer, np.concatenate([rest, drawn]) if len(rest) else drawn)
                memory[buffer.position[0]] = 0
            ready = min(ready, feed.clock.time(feed.drawn))
        self.ready_until = ready

    def make_room(self, memory: Array) -> None:
        """Enlarge the log of events if it is full, and forget of the delays' pasts what has been shown."""
        layout = self._layout
        pasts = [buffer for line in layout.delays.values() for buffer in (line.pieces, line.jumps)]
        for buffer in pasts + ([layout.event_log] if layout.event_log else []):
            rows = self.filled(buffer, memory)
            if len(rows) == len(self.arrays[buffer.number]):
                rows = rows[max(row_at(rows, memory[layout.step.now[0]]) - 1, 0) :] if buffer in pasts else rows
                _require_room(16 * rows.size)
                self.fill(buffer, memory, rows, 2 * len(rows) + _AHEAD)

    def copy(self) -> "Buffers":
        feeds = {end: feed.copy() for end, feed in self.feeds.items()}
        twin = Buffers(self._layout, self._clocks, feeds, self.first_ticks, self.every)
        twin.ready_until = self.ready_until
        for buffer, array in zip(self._layout.buffers, self.arrays, strict=True):
            twin.put(buffer, array.copy())
        return twin


def _require_room(size: int) -> None:
    if size < 2**27:
        return
    import psutil

    free = psutil.virtual_memory().available
    if size > 0.8 * free:
        raise ParameterError(
            f"The log would take {size / 1e9:.3g} GB, but {free / 1e9:.3g} GB of memory is free. Keep every n-th "
            f"sample with decimate={-(-size * 4 // free)} or more, name fewer signals in log=[...], or stop sooner."
        )
