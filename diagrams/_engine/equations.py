"""The continuous part of a diagram at any point, as expressions in a task."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca

from .._wiring.wiring import End
from .dormancy import crossing_gates
from .memory_map import MemoryMap
from .tasks import Slots, Task, column, smaller

_MOST_EVALUATED_ANEW = 100  # methods; with more, it pays to join them into one function for all points
_POINTS: WeakKeyDictionary[MemoryMap, tuple[ca.Function, list[Slots]] | None] = WeakKeyDictionary()


class Point(NamedTuple):
    """Each is a column. Only what a task goes on to use is ever computed."""

    slopes: ca.SX
    watched: ca.SX
    lower: ca.SX
    """With `upper`, the present range of each decision."""
    upper: ca.SX
    phases: ca.SX
    averaged: ca.SX
    delayed: ca.SX
    next_event: ca.SX
    modes: ca.SX
    """For each crossing, the mode of its subsystem. While that does not run, its watched value is NaN."""


@contextmanager
def aside(task: Task) -> Iterator[None]:
    """What is stored meanwhile can be read meanwhile, but never reaches the memory."""
    kept = dict(task.stores)
    yield
    task.stores = kept


def earlier(event: ca.SX, other: ca.SX) -> ca.SX:
    """Of two times. One that is known never to come costs no comparison."""
    for never, rest in ((event, other), (other, event)):
        if never.is_constant() and float(never) == ca.inf:
            return rest
    return smaller(event, other)


def read_states(layout: MemoryMap, task: Task) -> ca.SX:
    return column(task[layout.states[end]] for end in layout.continuous)


def write_states(layout: MemoryMap, task: Task, x: ca.SX) -> None:
    edges = [0, *(layout.errors[end].stop for end in layout.continuous)]
    for end, part in zip(layout.continuous, ca.vertsplit(x, edges) if layout.continuous else (), strict=True):
        task[layout.states[end]] = part


def point_at(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, now: ca.SX) -> Point:
    """`now` is when the last event was."""
    if len(layout.schedule.slopes) > _MOST_EVALUATED_ANEW and (whole := _all_at_once(layout)):
        function, loaded = whole
        return Point(*function.call([t, x, now, column(task[slots] for slots in loaded)]))
    return _block_by_block(layout, task, t, x, now)


def _all_at_once(layout: MemoryMap) -> tuple[ca.Function, list[Slots]] | None:
    """A point as one function of the time, the states, `now` and these slots, unless it needs calls."""
    if layout not in _POINTS:
        schedule, task = layout.schedule, Task()
        methods = [evaluation.method for evaluation in schedule.slopes + schedule.crossings + schedule.averaging]
        _POINTS[layout] = None
        if not (layout.delays or any(method.compact is None or method.lookups for method in methods)):
            given = [ca.SX.sym("t"), ca.SX.sym("x", len(layout.continuous_slots)), ca.SX.sym("now")]
            point = _block_by_block(layout, task, *given)
            function = ca.Function("point", [*given, column(task.loads.values())], list(point))
            _POINTS[layout] = (function, list(task.loads))
    return _POINTS[layout]


def _block_by_block(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, now: ca.SX) -> Point:
    schedule, next_event = layout.schedule, ca.SX(ca.inf)
    with aside(task):
        write_states(layout, task, x)
        for evaluation in schedule.slopes + schedule.crossings + schedule.averaging:
            next_event = earlier(layout.evaluate(task, evaluation, t, now), next_event)
        found = [each.compact.call(layout.arguments(task, each.evaluation, t, now)) for each in schedule.decisions]
        values, lower, upper, phases = (column(results[n] for results in found) for n in range(4))
        crossings = column(task[slots] for slots in layout.crossing_values.values())
        gates = crossing_gates(layout)
        modes = column(ca.SX(1) if gate is None else task[gate] for gate in gates)
        if any(gates):
            crossings = ca.if_else(modes > 0, crossings, ca.SX(math.nan))
        return Point(
            slopes=column(task[layout.next_states[end]] for end in layout.continuous),
            watched=column([crossings, values]),
            lower=lower,
            upper=upper,
            phases=phases,
            averaged=column(task[layout.outputs[end]] for end in schedule.averaged),
            delayed=column(task[layout.outputs[schedule.plan.sources[end]]] for end in schedule.delayed),
            next_event=next_event,
            modes=modes,
        )


def trail(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, now: ca.SX) -> None:
    """Let the states that remember a signal take it at a point."""
    jumps = tuple(each for each in layout.schedule.jumps if each.method.call.trails)
    ends = [End(each.path, name) for each in jumps for _, name in each.method.call.targets]
    with aside(task):
        write_states(layout, task, x)
        for evaluation in layout.schedule.slopes + jumps if jumps else ():
            layout.evaluate(task, evaluation, t, now)
        values = {layout.states[end]: task[layout.next_states[end]] for end in ends}
    task.stores |= values


def observe(layout: MemoryMap, task: Task, t: ca.SX, now: ca.SX) -> None:
    """Bring the continuous outputs that users see up to date."""
    for evaluation in layout.schedule.observing:
        layout.evaluate(task, evaluation, t, now)


def logged_at(layout: MemoryMap, task: Task, t: ca.SX, x: ca.SX, now: ca.SX) -> ca.SX:
    """The logged continuous signals at a point."""
    with aside(task):
        write_states(layout, task, x)
        observe(layout, task, t, now)
        return column(task[layout.shown[end]] for end in layout.schedule.smooth_logs)
