"""What the two engines share in one run: start values, streams, logs and the calls of Python blocks."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, DiagramError, ParameterError, Shape, Value
from ...blocks._core import Block, cache_of, clone, interface
from .._plan.calling import fit
from .._plan.schedule import Schedule
from .._plan.tracing import Method
from .._wiring.wiring import End


class Failure(Exception):
    """The run cannot go on. `simulate` turns it into a `SimulationError` with the result so far."""

    def __init__(self, message: str, block: str, signal: str, time: float) -> None:
        super().__init__(message)
        self.block, self.signal, self.time = block, signal, time


def diverged(end: End, is_state: bool, value: Value, time: float) -> Failure:
    what = f"the state {end.port!r} of block {end.block!r}" if is_state else f"the signal {end}"
    how = "NaN" if np.isnan(value).any() else "infinite"
    return Failure(
        f"The run diverged at t = {time:.9g} s: {what} became {how}. Check that block's gains, signs and "
        "sample period, and the signals that feed it.",
        end.block,
        str(end),
        time,
    )


def initial_state(block: Block, shapes: Mapping[str, Shape]) -> Array:
    """A block's states at t = 0, one after another."""
    states, cache = interface(block).states, cache_of(block)
    key = ("initial", *(shapes[name] for name in states))
    if key not in cache:
        parts = [np.full(shapes[name], state.start(block)).ravel() for name, state in states.items()]
        cache[key] = np.concatenate([np.empty(0), *parts])
    found: Array = cache[key]
    return found


class Feed:
    """A stream's rows, drawn in batches. The batch size changes no value."""

    def __init__(self, run: "Run", end: End) -> None:
        self._block = block = run.blocks[end.block]
        self._stream, self._first = interface(block).streams[end.port], 0
        self.shape = run.schedule.plan.types.locals[end.block][end.port]
        self.left = run.schedule.clocks[run.schedule.clock_of[end.block]].ticks_until(run.stop)
        # Without a seed of its own a block is known by its last name, which nesting does not change.
        own, leaf = getattr(block, "seed", None), end.block.rpartition(".")[2]
        namesakes = sorted(p for p, b in run.blocks.items() if p.rpartition(".")[2] == leaf and interface(b).streams)
        identity = [0, zlib.crc32(leaf.encode()), namesakes.index(end.block)] if own is None else [1, int(own)]
        self._random = np.random.default_rng([run.seed, zlib.crc32(end.port.encode()), *identity])

    def draw(self, rows: int) -> Array:
        rows = min(rows, self.left)
        drawn = self._stream.rows(self._block, self._first, (rows, *self.shape), self._random)
        self._first, self.left = self._first + rows, self.left - rows
        return np.ascontiguousarray(drawn, dtype=float).reshape(rows, *self.shape)


class Run:
    """One simulation. An engine fills `logs`, a table for each clock, as `advance` is called."""

    def __init__(
        self, schedule: Schedule, blocks: Mapping[str, Block], stop: float, every: int, tolerance: float, seed: int
    ) -> None:
        self.schedule, self.blocks, self.stop = schedule, blocks, stop
        self.every, self.tolerance, self.seed = every, tolerance, seed
        types = schedule.plan.types.outputs
        shapes = {
            number: (-(-schedule.clocks[number].ticks_until(stop) // every), sum(types[end].size for end in ends))
            for number, ends in schedule.logs.items()
        }
        _require_room(8 * sum(rows * (width + 1) for rows, width in shapes.values()))
        self.logs = {number: np.empty(shape) for number, shape in shapes.items()}
        self._views: dict[str, Block] = {}

    @property
    def time(self) -> float:
        raise NotImplementedError

    def rows(self, clock: int) -> int:
        """How much of a clock's log is filled."""
        raise NotImplementedError

    def advance(self) -> bool:
        """Run for a moment of the user's time; False once the run is over."""
        raise NotImplementedError

    def call(self, path: str, method: Method, values: Mapping[str, Value], t: float, now: float) -> tuple[Any, float]:
        """Call a block's method on floats. A failure names the time, inputs and states."""
        if path not in self._views:
            clock = self.schedule.clock_of.get(path)
            period = None if clock is None else float(self.schedule.clocks[clock].period)
            self._views[path] = clone(self.blocks[path], period=period)
        block, call = self._views[path], method.call
        try:
            results, event = call(block, values, t, now)
            return [fit(block, *item) for item in zip(call.targets, results, method.shapes, strict=True)], event
        except Exception as error:
            seen = "".join(f", {name} = {values[name]}" for name in call.reads)
            cause = error if isinstance(error, DiagramError) else f"{type(error).__name__}: {error}"
            message = f"Block {path!r} failed in `{call.method}` at t = {t:.9g} s{seen}. {cause}"
            raise Failure(message, path, path, t) from error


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
