"""Several runs of one structure at once, each in a lane of the processor's vectors."""

import math
import time
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...blocks._base import Array, DiagramError, DriveblocksError, ParameterError
from ...blocks._core import Block, pack
from .._plan.flatten import Flat
from .._plan.plan import plan_for
from .._plan.schedule import Schedule, schedule_for
from .._results.errors import SimulationError
from .._results.result import Result
from .._wiring.wiring import Wiring
from .compiled import passes_for
from .engine import SMALLEST_SCALE, Engine
from .floats import Caller, Failure, initial_state
from .inspector import budget_of, verify
from .jit import host_lanes
from .logs import result_of
from .options import Options
from .program import Program, program_for
from .simulate import simulate
from .stiffness import choose_method
from .tasks import Status

MOST_LANES = 8
"""Of any processor. A study groups its cases so, and a narrower host splits the groups."""
_FEWEST = 3  # runs that repay a vector's dearer step
_WORK_TO_REPAY = 1e8  # operations in a whole study that take about as long as compiling for vectors does
_LARGEST_LOG = 2**23  # numbers for each lane; beyond that, memory matters more than speed
_MOST_VALUES = 2**10  # that the blocks read; lanes have no tapes, so a larger model would compile for too long
_ALIGNMENT = 64  # bytes


class Order(NamedTuple):
    """A run to make. With a `schedule`, the caller vouches that it still fits these blocks' structure."""

    diagram: Wiring
    options: Options
    flat: Flat
    schedule: Schedule | None = None


def schedule_of(order: Order) -> Schedule:
    options = order.options
    if order.schedule and not order.schedule.plan.cache.get("periodic"):  # else a frequency may change what is logged
        return order.schedule
    plan = order.schedule.plan if order.schedule else plan_for(order.flat, options.retrace)
    return schedule_for(plan, order.flat, options.patterns, options.stop, options.step)


def lanes_for(order: Order, count: int) -> int:
    """How many runs like this one to give `simulate_together` at once, of `count` in all."""
    try:
        schedule = schedule_of(order)
    except (ParameterError, DiagramError):  # each case will say what is wrong with it
        return 1
    ticks = count * (order.options.stop or 0) / schedule.step
    functions = (method.compact for trace in schedule.plan.traces.values() for method in trace.methods)
    work = ticks * sum(function.n_instructions() for function in functions if function is not None)
    return MOST_LANES if work >= _WORK_TO_REPAY and _fits_a_lane(schedule, order.options) else 1


def _fits_a_lane(schedule: Schedule, options: Options) -> bool:
    if (size := schedule.plan.cache.get((schedule.key, "lanes"))) is None:
        types = schedule.plan.types
        slots = sum(math.prod(shape) for shapes in types.locals.values() for shape in shapes.values())
        plain = not schedule.delayed and not any(trace.obstacle for trace in schedule.plan.traces.values())
        methods = [method for trace in schedule.plan.traces.values() for method in trace.methods]
        plain = plain and not any(method.lookups or method.line for method in methods)
        width = sum(types.outputs[end].size for ends in schedule.logs.values() for end in ends)
        size = schedule.plan.cache.put((schedule.key, "lanes"), width if plain and slots <= _MOST_VALUES else math.inf)
    rows = (options.stop or 0) / schedule.step / options.decimate
    return options.engine == "compiled" and bool(size * rows <= _LARGEST_LOG)


def simulate_together(orders: Sequence[Order]) -> list[Result | DriveblocksError]:
    """For each order, to the last bit, the result that `simulate` gives or the error that it raises."""
    found: dict[int, Result | DriveblocksError] = {}
    kinds: dict[Hashable, list[tuple[int, Schedule]]] = {}
    for number, order in enumerate(orders if len(orders) >= _FEWEST else ()):
        try:
            schedule = schedule_of(order)
        except (ParameterError, DiagramError) as error:
            found[number] = error
            continue
        # A user's block is first checked closely against its trace, which takes a run of its own.
        if schedule.plan.foreign and budget_of(schedule.plan).is_new:
            found[number] = _alone(order)
        elif _fits_a_lane(schedule, order.options):
            kinds.setdefault(schedule.key, []).append((number, schedule))
    for alike in kinds.values():
        for start in range(0, len(alike), host_lanes()):
            if len(group := alike[start : start + host_lanes()]) >= _FEWEST:
                found |= _in_lanes({number: (orders[number], schedule) for number, schedule in group})
    return [found[number] if number in found else _alone(order) for number, order in enumerate(orders)]


def _alone(order: Order) -> Result | DriveblocksError:
    try:
        return simulate(order.diagram, order.options, order.flat)
    except (ParameterError, DiagramError, SimulationError) as error:
        return error


def _in_lanes(group: Mapping[int, tuple[Order, Schedule]]) -> dict[int, Result]:
    """A run that needs more than plain stepping is left out, to be made alone: it fails, chatters or is stiff."""
    began = time.perf_counter()
    order, schedule = next(iter(group.values()))
    program = program_for(schedule, order.flat.blocks, lanes=host_lanes())
    compiled = time.perf_counter()
    lanes: dict[int, _Lane] = {}
    last = None
    for number, (order, schedule) in group.items():
        try:
            if last and last.schedule is schedule and _differ_in_seed_at_most(last.options, order.options):
                last = lanes[number] = last.varied(order.flat.blocks, order.options)
            else:
                last = lanes[number] = _Lane(schedule, order.flat.blocks, order.options, program.layout)
        except ParameterError:
            continue
    finished = _Vector(program, list(lanes.values())).finish() if lanes else []
    seconds = [(compiled - began) / len(group), (time.perf_counter() - compiled) / len(group)]
    return {
        number: result_of(lane, group[number][0].diagram.name, lane.end, *seconds)
        for number, lane in lanes.items()
        if lane in finished
    }


def _differ_in_seed_at_most(a: Options, b: Options) -> bool:
    """As far as an engine's start goes, and with nothing that would override its blocks' own starts."""
    plain = not (a.begin or b.begin or a.state_tolerance or b.state_tolerance)
    return plain and (a.decimate, a.tolerance) == (b.decimate, b.tolerance)


class _Lane(Engine):
    """Its memory becomes a column of the vector's."""

    def verify(self, insist: bool = True) -> None:
        verify(self, insist)

    def varied(self, blocks: Mapping[str, Block], options: Options) -> "_Lane":
        """A start like this one's, for blocks with other numbers. It is far quicker than one from nothing."""
        twin, layout = object.__new__(_Lane), self.layout
        memory = self.memory.copy()
        vars(twin).update(
            vars(self), blocks=blocks, options=options, memory=memory, caller=Caller(self.schedule, blocks)
        )
        twin.buffers = twin._new_buffers(self.buffers.first_ticks)
        for path, block in blocks.items():
            if block is not self.blocks[path]:
                twin.view(layout.parameters[path])[:] = pack(block).numbers
                if path in layout.first_states:
                    start = initial_state(block, self.schedule.plan.types.locals[path])
                    memory[layout.first_states[path] : layout.first_states[path] + len(start)] = start
        twin.view(layout.step.peak)[:] = np.maximum(np.abs(memory[layout.continuous_slots]), SMALLEST_SCALE)
        return twin


def _aligned(rows: int, lanes: int, kind: type) -> Array:
    spare: Array = np.zeros(rows * lanes + _ALIGNMENT // 8, dtype=kind)
    start = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[start : start + rows * lanes].reshape(rows, lanes)


class _Vector:
    def __init__(self, program: Program, lanes: list[_Lane]) -> None:
        self._program, self._lanes, width = program, lanes, host_lanes()
        self._memory = _aligned(program.layout.memory.size, width, float)
        self._table = _aligned(lanes[0].buffers.table.size, width, np.int64)
        self._memory[:, len(lanes) :] = lanes[0].memory[:, None]  # idle lanes compute too, and odd numbers are slow
        for column, lane in enumerate(lanes):
            self._memory[:, column] = lane.memory
            lane.memory = self._memory[:, column]
        self._status = self._memory[program.status[0]]
        self._status[:] = Status.REACHED

    def finish(self) -> list[_Lane]:
        """Gives the lanes that have come to their end."""
        code, memory = self._program.code, self._memory.ctypes.data
        code.prepare(memory)
        passes, cancel = passes_for(self._program.operations * 2), self._lanes[0].options.cancel
        going = {column: lane.last_tick(lane.options.stop or 0) for column, lane in enumerate(self._lanes)}
        finished = []
        while going:
            going = {column: last for column, last in going.items() if self._set_off(column, last)}
            while code.run(memory, self._table.ctypes.data, passes, None) == Status.PAUSED:
                if cancel and cancel.is_set():
                    raise KeyboardInterrupt
                for column in going:
                    self._verify(column, insist=False)
            for column, last in list(going.items()):
                lane, status = self._lanes[column], self._status[column]
                if status == Status.FULL:
                    lane.buffers.make_room(lane.memory)
                elif status == Status.LABOURING and self._stays_explicit(lane):
                    continue
                elif status != Status.REACHED or lane.buffers.ready_until > last:
                    del going[column]
                    if status == Status.STOPPED:
                        lane.stop_reason = lane.why_stopped()
                    if status in (Status.REACHED, Status.STOPPED) and self._verify(column, lane.options.retrace):
                        finished.append(lane)
        return finished

    def _set_off(self, column: int, last: float) -> bool:
        """Let a lane run through its last tick, or as far as its buffers reach."""
        lane, layout = self._lanes[column], self._program.layout
        try:
            lane.buffers.supply(lane.memory, max(last, 0.0), in_steps=False)
        except ParameterError:
            return False
        ready = lane.buffers.ready_until
        lane.memory[layout.hold.start], lane.memory[layout.stop.start] = (
            (ready, math.inf) if ready <= last else (math.inf, last)
        )
        self._table[:, column] = lane.buffers.table.ravel()
        self._status[column] = Status.PAUSED
        return True

    def _stays_explicit(self, lane: _Lane) -> bool:
        lane.target = lane.last_tick(lane.options.stop or 0)
        try:
            choose_method(lane, self._program)
        except Failure:
            return False
        return not lane.memory[lane.layout.step.implicit.start]

    def _verify(self, column: int, insist: bool) -> bool:
        try:
            self._lanes[column].verify(insist)
        except Failure:
            self._status[column] = Status.DIVERGED
            return False
        return True
