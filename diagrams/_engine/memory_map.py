"""Where a diagram's values live in memory, and how a task evaluates a block on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from ...blocks._core import Block, interface, pack
from .._plan.schedule import Schedule
from .._plan.sorting import Evaluation
from .._plan.tracing import Method
from .._wiring.wiring import End
from .tasks import Allocator, Callback, Slots, Task


@dataclass(frozen=True)
class ClockSlots:
    integers: Slots
    period: Slots
    count: Slots
    next: Slots
    due: Slots


class MemoryMap:
    """Parameters come first and states second, each in the order of the blocks."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block]) -> None:
        self.schedule, self.memory = schedule, Allocator()
        allocate, types = self.memory.allocate, schedule.plan.types

        def place(kind: str) -> dict[End, Slots]:
            return {
                End(path, name): allocate(math.prod(types.locals[path][name]))
                for path, block in blocks.items()
                for name in getattr(interface(block), kind)
            }

        self.parameters = {path: allocate(len(pack(b).numbers), fixed=True) for path, b in blocks.items()}
        self.states, self.next_states, self.streams = place("states"), place("states"), place("streams")
        self.outputs = {end: allocate(known.size) for end, known in types.outputs.items()}
        self.continuous = [end for end in self.states if end.block not in schedule.clock_of]
        self.t = allocate()
        self.clocks = [
            ClockSlots(allocate(3, fixed=True), allocate(fixed=True), allocate(), allocate(), allocate())
            for _ in schedule.clocks
        ]
        self.callbacks: list[tuple[str, Method, Callback]] = []

    def slots_read(self, path: str, name: str) -> Slots:
        """Where a block finds one of its inputs, states or streams."""
        end = End(path, name)
        if end in self.schedule.plan.sources:
            return self.outputs[self.schedule.plan.sources[end]]
        return self.states[end] if end in self.states else self.streams[end]

    def evaluate(self, task: Task, evaluation: Evaluation, t: ca.SX, now: ca.SX) -> ca.SX:
        """Add a block's method to a task, and give the time of its next event.

        A state's slope or next value goes to `next_states`.
        """
        path, method = evaluation.path, evaluation.method
        reads = [task[self.slots_read(path, name)] for name in method.call.reads]
        if method.function is None:
            results = self._call_back(task, path, method, ca.vcat([t, now, *reads]))
        else:
            clock = self.schedule.clock_of.get(path)
            period = ca.SX(0) if clock is None else task[self.clocks[clock].period]
            results = method.function.call([task[self.parameters[path]], period, t, now, *reads])
        for position in evaluation.keep:
            is_state, name = method.call.targets[position]
            task[(self.next_states if is_state else self.outputs)[End(path, name)]] = results[position]
        return results[-1]

    def _call_back(self, task: Task, path: str, method: Method, arguments: ca.SX) -> list[ca.SX]:
        edges = np.cumsum([0, *map(math.prod, method.shapes), 1]).tolist()
        allocate = self.memory.allocate
        callback = Callback(len(self.callbacks), allocate(arguments.numel()), allocate(edges[-1]))
        self.callbacks.append((path, method, callback))
        return list(ca.vertsplit(task.call(callback, arguments), edges))
