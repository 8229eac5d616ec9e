"""A schedule as machine code: the whole scheduler is generated for each diagram."""

import functools
from collections.abc import Mapping

import casadi as ca

from ...blocks._core import Block
from ...blocks._symbols import CASADI_LOCK
from .._plan.cache import Cache
from .._plan.schedule import Schedule
from .._wiring.clocks import tick_time
from .._wiring.wiring import End
from .integrator import RungeKutta, is_not_finite, smaller
from .jit import MachineCode
from .lowering import lower
from .memory_map import MemoryMap
from .tasks import Fetch, If, Record, Slots, Statement, Status, Task


class Program:
    """Each pass of its loop handles a tick, if one is due, and then tries one integration step.

    Cursors are numbered with the logs first and the streams after them.
    """

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block]) -> None:
        self.layout = layout = MemoryMap(schedule, blocks)
        self.stateful = list(dict.fromkeys(end.block for end in layout.states))
        allocate = layout.memory.allocate
        self.stop, self.next_tick = allocate(fixed=True), allocate()
        self._ticking, self._diverged, self._finished = allocate(), allocate(), allocate()
        self.integrator = RungeKutta(layout, self.next_tick) if layout.continuous else None
        if self.integrator:
            check = Task()
            check[self._ticking] = check[self.next_tick] <= check[layout.t]
            arrival: list[Statement] = [check, If(self._ticking, self._tick()), self.integrator.look_ahead()]
            body = [If(self.integrator.arrived, arrival), *self.integrator.step()]
        else:
            jump = Task()
            jump[layout.t] = jump[self.next_tick]
            body = [jump, *self._tick()]
        assembly, self.operations = lower(body, layout.memory, fuse=not schedule.plan.exact)
        self.code = MachineCode(assembly)

    def _when_due(self, clock: int | None, *statements: Statement) -> list[Statement]:
        if clock is None or clock == self.layout.schedule.base:
            return list(statements)
        return [If(self.layout.clocks[clock].due, statements)]

    def _tick(self) -> list[Statement]:
        layout, schedule = self.layout, self.layout.schedule
        start = Task()
        for number, clock in enumerate(layout.clocks):
            if number != schedule.base:
                start[clock.due] = start[clock.next] <= start[layout.t]
        body: list[Statement] = [start]
        for cursor, (end, slots) in enumerate(layout.streams.items(), len(schedule.logs)):
            body += self._when_due(schedule.guard(end.block), Fetch(cursor, slots))
        for guard, task in self._evaluate():
            body += self._when_due(guard, task)
        body.append(If(self._diverged, [Status.DIVERGED]))
        for cursor, (number, ends) in enumerate(schedule.logs.items()):
            body += self._when_due(number, Record(cursor, [slot for end in ends for slot in layout.outputs[end]]))
        return [*body, self._advance_clocks(), If(self._finished, [Status.FINISHED])]

    def _evaluate(self) -> list[tuple[int | None, Task]]:
        """The blocks' outputs and then their updates, in as few tasks as the clocks allow."""
        layout, schedule = self.layout, self.layout.schedule
        tasks: list[tuple[int | None, Task]] = []

        def task_for(guard: int | None) -> Task:
            if not tasks or tasks[-1][0] != guard:
                tasks.append((guard, Task()))
            return tasks[-1][1]

        for evaluation in schedule.tick:
            task = task_for(schedule.guard(evaluation.path))
            layout.evaluate(task, evaluation, task[layout.t], task[layout.t])
        updated: dict[int | None, list[End]] = {None: []}
        for end in layout.states:
            if end.block in schedule.clock_of:
                updated.setdefault(schedule.guard(end.block), []).append(end)
        logged = [end for ends in schedule.logs.values() for end in ends if end not in schedule.plan.unchecked]
        for guard, ends in updated.items():
            task = task_for(guard)
            for end in ends:
                task[layout.states[end]] = task.take(layout.next_states[end])
            watched: list[Slots] = [layout.states[end] for end in ends]
            if guard is None:
                watched += [layout.outputs[end] for end in logged] + [layout.states[e] for e in layout.continuous]
            broken = is_not_finite([task[slots] for slots in watched])
            task[self._diverged] = broken if guard is None else ca.logic_or(task[self._diverged], broken)
        return tasks

    def _advance_clocks(self) -> Task:
        task, clocks, base = Task(), self.layout.clocks, self.layout.schedule.base
        for number, clock in enumerate(clocks):
            task[clock.count] += 1 if number == base else task[clock.due]
            task[clock.next] = tick_time(task[clock.count], *ca.vertsplit(task[clock.integers]))
        soonest = clocks if base is None else [clocks[base]]
        task[self.next_tick] = functools.reduce(smaller, [task[clock.next] for clock in soonest])
        task[self._finished] = task[self.stop] < task[self.next_tick]
        return task


_PROGRAMS: Cache[Program] = Cache(64)


def program_for(schedule: Schedule, blocks: Mapping[str, Block]) -> Program:
    with CASADI_LOCK:
        return _PROGRAMS.get(schedule.key) or _PROGRAMS.put(schedule.key, Program(schedule, blocks))
