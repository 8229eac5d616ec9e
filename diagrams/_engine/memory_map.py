"""Where a run's values live in its one array of floats, and how a task evaluates a block on them."""

import functools
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._base import Array
from ...blocks._core import Block, Crossing, has, interface, pack
from .._plan.loops import NUMBERS
from .._plan.schedule import Schedule
from .._plan.sorting import Evaluation
from .._plan.tracing import Method
from .._wiring.wiring import End
from .crossings import starting_sides
from .delays import NODES, DelayLine
from .rings import Ring
from .samples import samples_for
from .solver import Solver
from .tables import Tables
from .tasks import Allocator, Buffer, Callback, Slots, Task, column

FIRST_WINDOW = 512
"""The number of shortened steps after which the integrator's progress is first judged."""


@dataclass(frozen=True)
class ClockSlots:
    integers: Slots
    period: Slots
    count: Slots
    next: Slots
    due: Slots
    skip: Slots
    """How many ticks are still to be left out of its log."""


class StepSlots:
    """What the integrator keeps from step to step. The errors are of the states, and then of the delayed inputs."""

    def __init__(self, memory: Allocator, errors: int) -> None:
        self.tolerance = memory.allocate(fixed=True)
        self.longest = memory.allocate(fixed=True)
        self.remembers = memory.allocate(errors, fixed=True, start=1.0)
        """The share of a `peak` that outlasts a step. At 0, an error is measured against the present value."""
        self.floor = memory.allocate(errors, fixed=True)
        """The least that an error is measured against."""
        self.peak = memory.allocate(errors)
        self.error = memory.allocate(errors)
        self.proposal = memory.allocate()
        self.arrived = memory.allocate(start=1.0)
        self.now = memory.allocate()
        self.until = memory.allocate()
        self.h = memory.allocate()
        self.effort = memory.allocate()
        """The steps that were shortened since the time `since`. Progress is judged once they fill the `window`."""
        self.since = memory.allocate()
        self.window = memory.allocate(start=FIRST_WINDOW)
        self.implicit = memory.allocate()
        """0 while the explicit method is in use; else one more than the windows that the implicit one has filled."""
        self.explicit_step = memory.allocate()
        """With `patience`, the mean step and the window of the explicit method when it was left."""
        self.patience = memory.allocate()


class WatchSlots:
    """For each watched value: the first `crossings` are declared, and the rest are decisions."""

    def __init__(self, memory: Allocator, crossings: int, count: int) -> None:
        self.crossings, self.count = crossings, count
        self.side = memory.allocate(crossings)
        self.fired = memory.allocate(crossings)
        self.lower = memory.allocate(count, start=-math.inf)
        self.upper = memory.allocate(count, start=math.inf)
        self.peak = memory.allocate(count)
        self.last_event = memory.allocate(count, start=-math.inf)
        self.streak = memory.allocate(count)
        self.events = memory.allocate(count)
        self.muted = memory.allocate(count - crossings)
        self.onward = memory.allocate(crossings, start=math.nan)
        self.located = memory.allocate()
        """Whether this instant was reached by finding an event."""
        self.cap = memory.allocate(start=math.inf)
        """The longest step while an event is near."""
        self.misses = memory.allocate()
        """The steps in a row that went too far."""
        self.tries = memory.allocate()
        """All that went too far on the way to this event."""
        self.doubts = memory.allocate(count)
        """See `dips.py`."""


class MemoryMap:
    """Parameters come first and states second, each in the order of the blocks.

    The first `shared` slots are alike in every map of one schedule, and hold all that outlasts a pass of the loop.
    A compiled map serves every schedule of the same key, so take only structure from its own, and no times.
    Unless it is `compact`, its tasks spell out large arrays and long delays, and so call no routines for them.
    """

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], compact: bool = False) -> None:
        self.schedule, self.memory = schedule, Allocator()
        self._compact = compact
        self.tables = Tables(self.memory)
        self.solver: Solver | None = None
        """For the implicit steps of a large system."""
        self.buffers: list[Buffer] = []
        self.callbacks: list[tuple[str, Method, Callback]] = []
        allocate, types = self.memory.allocate, schedule.plan.types

        def place(kind: str, paths: Iterable[str] = blocks) -> dict[End, Slots]:
            return {
                End(path, name): allocate(math.prod(types.locals[path][name]))
                for path in paths
                for name in getattr(interface(blocks[path]), kind)
            }

        self.parameters = {path: allocate(len(pack(b).numbers), fixed=True) for path, b in blocks.items()}
        self.states = place("states")
        self.crossing_values = place("crossings", [evaluation.path for evaluation in schedule.crossings])
        self.next_states = place("states") | self.crossing_values
        self.streams = place("streams")
        self.outputs = {end: allocate(known.size) for end, known in types.outputs.items()}
        self.stateful = list(dict.fromkeys(end.block for end in self.states))
        self.first_states = {end.block: slots.start for end, slots in reversed(self.states.items())}
        self.continuous = [
            end for end in self.states if end.block not in schedule.clock_of and has(blocks[end.block], "derivative")
        ]
        self.t, self.next_tick = allocate(), allocate()
        self.hold = allocate()
        """The program returns on arriving at this time, before it does anything there."""
        self.stop = allocate()
        """It returns once all is done at this time."""
        self.every = allocate(fixed=True)
        self.clocks = [
            ClockSlots(allocate(3, fixed=True), allocate(fixed=True), allocate(), allocate(), allocate(), allocate())
            for _ in schedule.clocks
        ]
        self.logs = {number: self._buffer(self._width(ends)) for number, ends in schedule.logs.items()}
        self.feeds = {end: self._buffer(len(slots)) for end, slots in self.streams.items()}
        self.delays = {end: self._delay_line(math.prod(types.locals[end.block][end.port])) for end in schedule.delayed}
        self.means = {end: allocate(len(self.outputs[end])) for end in schedule.averaged}
        self.areas, self.areas_since = allocate(self._width(schedule.averaged)), allocate()
        self.shown = self.outputs | self.means
        """What a log or a reader gets of each output."""
        self._place_events(blocks)
        widths = {end: len(self.states[end]) for end in self.continuous}
        widths |= {end: line.width for end, line in self.delays.items()}
        self.integrates = bool(widths or self.watch.count)
        self.step = StepSlots(self.memory, sum(widths.values()))
        self.errors = _partition(range(len(self.step.error)), widths)
        """The places of each continuous state and delayed input among the errors."""
        self.samples = samples_for(self.memory, schedule)
        self.rings = {
            path: Ring(self.memory, [self.states[End(path, name)] for name in interface(blocks[path]).states])
            for path, trace in schedule.plan.traces.items()
            if trace.methods and trace.methods[0].line
        }
        self.shared = self.memory.size

    def _place_events(self, blocks: Mapping[str, Block]) -> None:
        schedule, widths = self.schedule, {end: len(slots) for end, slots in self.crossing_values.items()}
        self.crossings: dict[End, Crossing] = {e: interface(blocks[e.block]).crossings[e.port] for e in widths}
        self.watchers = [end.block for end, width in widths.items() for _ in range(width)]
        """The block that each watched value belongs to."""
        self.watchers += [each.evaluation.path for each in schedule.decisions for _ in range(each.watched)]
        self.watch = WatchSlots(self.memory, sum(widths.values()), len(self.watchers))
        self.crossing_places = _partition(range(self.watch.crossings), widths)
        self.fired = _partition(self.watch.fired, widths)
        self.before = self.memory.allocate(self._width(schedule.smooth_logs) if widths else 0)
        """The logged continuous signals as they were on the way to this instant."""
        self.event_log = self._buffer(1 + self.watch.crossings + 2 * len(self.before)) if widths and self.logs else None

    def _width(self, ends: Iterable[End]) -> int:
        return sum(len(self.outputs[end]) for end in ends)

    def _buffer(self, width: int) -> Buffer:
        self.buffers.append(Buffer(len(self.buffers), width, self.memory.allocate()))
        return self.buffers[-1]

    def _delay_line(self, width: int) -> DelayLine:
        return DelayLine(self.memory, width, self._buffer(2 + len(NODES) * width), self._buffer(2))

    @functools.cached_property
    def blank(self) -> Array:
        """The shared memory as far as the structure alone fixes its start."""
        memory = np.zeros(self.shared)
        for slots, value in self.memory.starts:
            memory[slots.start : slots.stop] = value
        for end, crossing in self.crossings.items():
            sides = starting_sides(crossing.direction, crossing.at_start)
            for slots, value in zip((self.watch.side, self.watch.lower, self.watch.upper), sides, strict=True):
                memory[part_of(slots, self.crossing_places[end])] = value
        return memory

    @functools.cached_property
    def continuous_slots(self) -> list[int]:
        return [slot for end in self.continuous for slot in self.states[end]]

    def shown_slots(self, ends: Iterable[End]) -> list[int]:
        return [slot for end in ends for slot in self.shown[end]]

    def firing(self, direction: str) -> Array:
        """For each element of the crossings, 1 if it fires in a direction, or for "stops" if it ends the run."""
        flags = [
            crossing.stops if direction == "stops" else crossing.direction in (direction, "either")
            for end, crossing in self.crossings.items()
            for _ in self.fired[end]
        ]
        return np.array(flags, dtype=float)

    @functools.cached_property
    def lasting(self) -> dict[tuple[str, Hashable], Slots]:
        """What another run needs to go on from here, under the block that it belongs to and a name."""
        step, watch = self.step, self.watch
        found: dict[tuple[str, Hashable], Slots] = {(e.block, ("state", e.port)): s for e, s in self.states.items()}
        found |= {(end.block, ("output", end.port)): slots for end, slots in self.outputs.items()}
        for end, at in self.errors.items():
            found |= {(end.block, (n, end.port)): part_of(getattr(step, n), at) for n in ("peak", "floor", "remembers")}
        for end, at in self.crossing_places.items():
            found |= {(end.block, (n, end.port)): part_of(getattr(watch, n), at) for n in ("side", "lower", "upper")}
        for end, line in self.delays.items():
            found |= {
                (end.block, (name, end.port)): getattr(line, name)
                for name in ("delay", "last_value", "last_jump", "trail", "heading")
            }
        for name in (
            ("proposal", "effort", "since", "window", "implicit", "explicit_step", "patience")
            if self.integrates
            else ()
        ):
            found["", name] = getattr(step, name)
        for name in ("peak", "muted", "onward", "located", "cap", "tries", "doubts"):
            found["", (name, *self.watchers)] = getattr(watch, name)
        found |= {("", (name, *self.means)): getattr(self, name) for name in ("areas", "areas_since")}
        found["", ("before", *self.schedule.smooth_logs)] = self.before
        return found

    def slots_read(self, path: str, name: str) -> Slots:
        """Where a block finds one of its inputs, states or streams, or whether a crossing fired."""
        end = self.schedule.plan.loops.borrowed.get(End(path, name), End(path, name))
        if end.port == NUMBERS:
            return self.parameters[end.block]
        if end in self.delays:
            return self.delays[end].recalled
        if end in self.schedule.plan.sources:
            return self.outputs[self.schedule.plan.sources[end]]
        return next(table[end] for table in (self.states, self.streams, self.fired) if end in table)

    def arguments(self, task: Task, evaluation: Evaluation, t: ca.SX, now: ca.SX) -> list[ca.SX]:
        """What a traced method takes."""
        path = evaluation.path
        clock = self.schedule.clock_of.get(path)
        period = ca.SX(0) if clock is None else task[self.clocks[clock].period]
        reads = [
            line.recall(task, t, now)
            if (line := self.delays.get(End(path, name)))
            else task[self.slots_read(path, name)]
            for name in evaluation.method.call.reads
        ]
        numbers, lookups = self.parameters[path], evaluation.method.lookups
        if not (lookups and self._compact):
            return [task[numbers], period, t, now, *reads]
        key = (path, lookups, *map(id, (t, now, *reads)))
        if key not in task.completed:
            taken = column(task[part_of(numbers, part)] for part in lookups.numbers)
            task.completed[key] = lookups.completed(
                [taken, period, t, now, *reads], functools.partial(self.tables.look_up, task, numbers)
            )
        return task.completed[key]

    def evaluate(self, task: Task, evaluation: Evaluation, t: ca.SX, now: ca.SX) -> ca.SX:
        """Add a block's method to a task, and give the time of its next event.

        A state's slope or next value, and a crossing's value, go to `next_states`.
        """
        path, method = evaluation.path, evaluation.method
        if method.line and self._compact:
            self._use_ring(task, evaluation)
            return ca.SX(ca.inf)
        arguments = self.arguments(task, evaluation, t, now)
        function = method.compact if self._compact else method.function
        if function is None:
            results = self._call_back(task, path, method, ca.vcat(arguments[2:]))
        else:
            results = function.call(arguments)
        for position in evaluation.keep:
            is_state, name = method.call.targets[position]
            task[(self.next_states if is_state else self.outputs)[End(path, name)]] = results[position]
        return results[-1]

    def _use_ring(self, task: Task, evaluation: Evaluation) -> None:
        path, call = evaluation.path, evaluation.method.call
        if call.method == "output":
            task[self.outputs[End(path, call.targets[0].name)]] = self.rings[path].oldest(task)
        elif len(call.targets) - 1 in evaluation.keep:
            task[self.rings[path].newest] = task[self.slots_read(path, call.reads[0])]

    def _call_back(self, task: Task, path: str, method: Method, arguments: ca.SX) -> list[ca.SX]:
        edges = np.cumsum([0, *map(math.prod, method.shapes), 1]).tolist()
        allocate = self.memory.allocate
        callback = Callback(len(self.callbacks), allocate(arguments.numel()), allocate(edges[-1]))
        self.callbacks.append((path, method, callback))
        return list(ca.vertsplit(task.call(callback, arguments), edges))


def part_of(slots: Slots, places: range) -> Slots:
    return slots[places.start : places.stop]


def _partition(whole: range, widths: Mapping[End, int]) -> dict[End, range]:
    parts, start = {}, 0
    for end, width in widths.items():
        parts[end] = whole[start : start + width]
        start += width
    return parts
