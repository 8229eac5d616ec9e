"""Several runs of one structure at once, each in a lane of the processor's vectors."""

import math
import time
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from ...blocks._base import DiagramError, DriveblocksError, ParameterError
from .._plan.flatten import Flat
from .._plan.plan import plan_for
from .._plan.schedule import Schedule, schedule_for
from .._results.errors import SimulationError
from .._results.result import Result
from .._wiring.wiring import Wiring
from .inspector import budget_of
from .jit import host_lanes
from .logs import result_of
from .options import Options
from .program import Program, program_for
from .simulate import simulate
from .vector import Lane, Vectors

_Run = TypeVar("_Run")

MOST_LANES = 8
"""Of any processor. A study groups its cases so, and a narrower host splits the groups."""
_FEWEST = 3  # runs that repay a vector's dearer step
_WORK_TO_REPAY = 1e8  # operations in a whole study that take about as long as compiling for vectors does
_LARGEST_LOG = 2**23  # numbers for each lane; beyond that, memory matters more than speed
_MOST_VALUES = 2**10  # that the blocks read; lanes have no tapes, so a larger model would compile for too long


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
    return MOST_LANES if work >= _WORK_TO_REPAY and fits_a_lane(schedule, order.options) else 1


def fits_a_lane(schedule: Schedule, options: Options) -> bool:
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
        elif fits_a_lane(schedule, order.options):
            kinds.setdefault(schedule.key, []).append((number, schedule))
    for alike in kinds.values():
        for group in vectors_of(alike):
            found |= _in_lanes({number: (orders[number], schedule) for number, schedule in group})
    return [found[number] if number in found else _alone(order) for number, order in enumerate(orders)]


def vectors_of(runs: Sequence[_Run]) -> list[Sequence[_Run]]:
    """The runs, as many to a vector as this processor takes. A few at the end may be left out."""
    groups = (runs[start : start + host_lanes()] for start in range(0, len(runs), host_lanes()))
    return [group for group in groups if len(group) >= _FEWEST]


def vector_program(schedule: Schedule, order: Order) -> Program:
    return program_for(schedule, order.flat.blocks, lanes=host_lanes())


def _alone(order: Order) -> Result | DriveblocksError:
    try:
        return simulate(order.diagram, order.options, order.flat)
    except (ParameterError, DiagramError, SimulationError) as error:
        return error


def _in_lanes(group: Mapping[int, tuple[Order, Schedule]]) -> dict[int, Result]:
    """A run that needs more than plain stepping is left out, to be made alone: it fails, chatters or is stiff."""
    began = time.perf_counter()
    order, schedule = next(iter(group.values()))
    program = vector_program(schedule, order)
    compiled = time.perf_counter()
    lanes: dict[int, Lane] = {}
    last = None
    for number, (order, schedule) in group.items():
        try:
            if last and last.schedule is schedule and _differ_in_seed_at_most(last.options, order.options):
                last = lanes[number] = last.varied(order.flat.blocks, order.options)
            else:
                last = lanes[number] = Lane(schedule, order.flat.blocks, order.options, program.layout)
        except ParameterError:
            continue
    if not lanes:
        return {}
    numbers = list(lanes)
    finished = [numbers[column] for column in Vectors.of(program, list(lanes.values())).finish(order.options.cancel)]
    seconds = [(compiled - began) / len(group), (time.perf_counter() - compiled) / len(group)]
    return {
        number: result_of(lanes[number], group[number][0].diagram.name, lanes[number].end, *seconds)
        for number in finished
    }


def _differ_in_seed_at_most(a: Options, b: Options) -> bool:
    """As far as an engine's start goes, and with nothing that would override its blocks' own starts."""
    plain = not (a.begin or b.begin or a.state_tolerance or b.state_tolerance)
    return plain and (a.decimate, a.tolerance) == (b.decimate, b.tolerance)
