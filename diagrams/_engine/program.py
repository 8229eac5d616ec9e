"""A schedule as machine code: the whole scheduler is generated for each diagram."""

import functools
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import casadi as ca
import numpy as np

from ...blocks._core import Block
from ...blocks._symbols import CASADI_LOCK
from .._plan.cache import Cache
from .._plan.patience import compiling
from .._plan.schedule import Schedule
from .._plan.sorting import Evaluation
from .._wiring.clocks import tick_time
from .._wiring.wiring import End
from .equations import observe
from .integrator import Stepper
from .jacobian import Jacobian
from .jit import MachineCode
from .lane_lowering import lower_lanes
from .lowering import Lowered, lower
from .memory_map import MemoryMap
from .samples import place_of
from .tasks import Fetch, If, Record, Slots, Statement, Status, Task, Together, is_not_finite, smaller

MOST_WRITTEN = 18_000
"""Operations that are compiled at once, in under two seconds. A larger program starts on tapes."""
_ONE_RUN: ContextVar[bool] = ContextVar("one run", default=False)
_MOST_WRITTEN_FOR_ONE_RUN = 400
_MOST_EVER_WRITTEN = 60_000  # beyond this the code overflows the processor's caches, and gains little on a tape
_SECONDS_TO_COMPILE = 8e-5  # for each operation


@contextmanager
def one_run() -> Iterator[None]:
    """For a process that makes one run. It starts on tapes, and is often over before it would have been compiled."""
    token = _ONE_RUN.set(True)
    try:
        yield
    finally:
        _ONE_RUN.reset(token)


class Program:
    """Each pass of its loop handles an instant, if it has arrived at one, and then tries one integration step."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], implicit: bool, lanes: int) -> None:
        self.layout = layout = MemoryMap(schedule, blocks, compact=True)
        self._blocks = blocks
        self.lanes = lanes
        allocate = layout.memory.allocate
        self._ticking, self._holding, self._reached = allocate(), allocate(), allocate()
        self._diverged = allocate()
        body = self._loop(Stepper(layout, implicit) if layout.integrates else None)
        self.status = allocate()
        """Why each lane has stopped."""
        self._fuse = not schedule.plan.exact
        if lanes > 1:
            lowered = Lowered(*lower_lanes(body, layout.memory, self._fuse, lanes, self.status))
        else:
            lowered = lower(
                body, layout.memory, self._fuse, _MOST_WRITTEN_FOR_ONE_RUN if _ONE_RUN.get() else MOST_WRITTEN
            )
        self.operations = lowered.operations
        self.code = MachineCode(lowered.assembly, lowered.tables, lowered.taped > 0)
        self._body = body if 0 < lowered.taped <= _MOST_EVER_WRITTEN else None
        self._seconds_to_compile = lowered.taped * _SECONDS_TO_COMPILE
        self.seconds_on_tapes = 0.0

    def compile_if_it_pays(self) -> None:
        """Once its tapes have run for as long as compiling them takes, they are compiled. That changes no result."""
        if self._body and self.seconds_on_tapes > self._seconds_to_compile:
            with compiling(), CASADI_LOCK:
                if self._body:
                    lowered = lower(self._body, self.layout.memory, self._fuse, sys.maxsize)
                    self.code = MachineCode(lowered.assembly, lowered.tables)
                    self._body = None

    def _loop(self, stepper: Stepper | None) -> list[Statement]:
        layout, check = self.layout, Task()
        check[self._holding] = check[layout.hold] <= check[layout.t]
        check[self._ticking] = check[layout.next_tick] <= check[layout.t]
        check[self._reached] = check[layout.stop] <= check[layout.t]
        instant: list[Statement] = [check, If(self._holding, [Status.REACHED])]
        # Lanes that took more steps are waited for, or else nearly every pass would pay for a tick.
        instant += [Together(self._ticking), If(self._ticking, self._tick())]
        if stepper and stepper.locator:
            instant += stepper.locator.review()
        ending = Task()
        if layout.schedule.readable:
            observe(layout, ending, ending[layout.t], ending[layout.t])
        instant.append(If(self._reached, [ending, Status.REACHED]))
        if stepper:
            return [If(layout.step.arrived, [*instant, *self._sample_slopes(), stepper.look_ahead()]), *stepper.step()]
        jump = Task()
        jump[layout.t] = smaller(jump[layout.hold], jump[layout.next_tick])
        return [*instant, jump]

    @functools.cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.layout.schedule, self._blocks)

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
        for end, slots in layout.streams.items():
            body += self._when_due(schedule.guard(end.block), Fetch(layout.feeds[end], slots))
        for guard, task in self._evaluate():
            body += self._when_due(guard, task)
        for path, ring in layout.rings.items():
            body += self._when_due(schedule.guard(path), *ring.turn())
        for evaluation in schedule.tick:
            if samples := layout.samples.get(place_of(evaluation)):
                body += self._when_due(schedule.guard(evaluation.path), *samples.review())
        body.append(If(self._diverged, [Status.DIVERGED]))
        if layout.means:
            body += self._when_due(schedule.continuous, self._take_means())
        for number, ends in schedule.logs.items():
            count, skip, wanted = Task(), layout.clocks[number].skip, layout.memory.allocate()
            count[wanted] = count[skip] == 0
            count[skip] = ca.if_else(count[wanted], count[layout.every], count[skip]) - 1
            body += self._when_due(number, count, If(wanted, [Record(layout.logs[number], layout.shown_slots(ends))]))
        return [*body, self._advance_clocks()]

    def _sampled(self, task: Task, evaluation: Evaluation) -> dict[Slots, ca.SX]:
        """What to store of an evaluation at the present time, for the check of a user's block."""
        layout = self.layout
        samples = layout.samples.get(place_of(evaluation))
        return samples.taken(layout.arguments(task, evaluation, task[layout.t], task[layout.t])) if samples else {}

    def _sample_slopes(self) -> list[Statement]:
        """They are sampled where the integrator has arrived, since its trial steps may go anywhere."""
        layout, task = self.layout, Task()
        evaluations = layout.schedule.slopes + layout.schedule.crossings
        sampled = [layout.samples[place] for place in map(place_of, evaluations) if place in layout.samples]
        if not sampled:
            return []
        stores: dict[Slots, ca.SX] = {}
        for evaluation in evaluations:
            stores |= self._sampled(task, evaluation)
            layout.evaluate(task, evaluation, task[layout.t], task[layout.t])
        task.stores = stores
        return [task, *(statement for samples in sampled for statement in samples.review())]

    def _take_means(self) -> Task:
        layout, task, start = self.layout, Task(), 0
        span, areas = task[layout.t] - task[layout.areas_since], task[layout.areas]
        for end, slots in layout.means.items():
            task[slots] = ca.if_else(
                span > 0, areas[start : start + len(slots)] * (1 / span), task[layout.outputs[end]]
            )
            start += len(slots)
        task[layout.areas], task[layout.areas_since] = 0, task[layout.t]
        return task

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
            task.stores |= self._sampled(task, evaluation)
            layout.evaluate(task, evaluation, task[layout.t], task[layout.t])
        updated: dict[int | None, list[End]] = {None: []}
        for end in layout.states:
            if end.block in schedule.clock_of:
                ends = updated.setdefault(schedule.guard(end.block), [])
                ends += [] if end.block in layout.rings else [end]
        smooth = [slots for end, slots in layout.states.items() if end.block not in schedule.clock_of]
        logged = [end for ends in schedule.logs.values() for end in ends if end not in schedule.plan.unchecked]
        for guard, ends in updated.items():
            task = task_for(guard)
            for end in ends:
                task[layout.states[end]] = task.take(layout.next_states[end])
            watched: list[Slots] = [layout.states[end] for end in ends]
            watched += [ring.newest for path, ring in layout.rings.items() if schedule.guard(path) == guard]
            if guard is None:
                watched += [layout.outputs[end] for end in logged] + smooth
            broken = is_not_finite([task[slots] for slots in watched])
            task[self._diverged] = broken if guard is None else ca.logic_or(task[self._diverged], broken)
        return tasks

    def _advance_clocks(self) -> Task:
        task, clocks, base = Task(), self.layout.clocks, self.layout.schedule.base
        for number, clock in enumerate(clocks):
            task[clock.count] += 1 if number == base else task[clock.due]
            task[clock.next] = tick_time(task[clock.count], *ca.vertsplit(task[clock.integers]))
        soonest = clocks if base is None else [clocks[base]]
        task[self.layout.next_tick] = functools.reduce(smaller, [task[clock.next] for clock in soonest])
        return task


_PROGRAMS: Cache[Program] = Cache(64)


def program_for(schedule: Schedule, blocks: Mapping[str, Block], implicit: bool = False, lanes: int = 1) -> Program:
    key = (schedule.key, implicit, lanes)
    if known := _PROGRAMS.get(key):
        return known
    # On Windows, building an expression with a NaN in it sets the flag that NumPy would warn of.
    with compiling(), CASADI_LOCK, np.errstate(all="ignore"):
        return _PROGRAMS.get(key) or _PROGRAMS.put(key, Program(schedule, blocks, implicit, lanes))
