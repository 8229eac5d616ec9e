"""One error-controlled step of the continuous states, as statements."""

import casadi as ca

from . import methods
from .crossings import MOST_TURN
from .delays import NODES, fit_polynomial, follow, gap_allowed, sooner
from .equations import earlier, point_at, read_states, write_states
from .locator import Locator
from .memory_map import MemoryMap
from .tasks import (
    If,
    Record,
    Room,
    Slots,
    Statement,
    Status,
    Task,
    all_of,
    any_of,
    column,
    is_not_finite,
    larger,
    smaller,
)

LABOURED = 20
"""With more steps than this to each longest one, an explicit method may be the wrong tool."""
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 5.0  # of a step, for the next


class Stepper:
    """Takes the states from `t` towards the next tick or event, and sets `arrived` on reaching it."""

    def __init__(self, layout: MemoryMap, implicit: bool) -> None:
        self._layout, self._step, self._implicit = layout, layout.step, implicit
        allocate = layout.memory.allocate
        self.locator = Locator(layout) if layout.watch.count else None
        self._trial, self._trial_peak = allocate(len(layout.continuous_slots)), allocate(len(layout.step.peak))
        self._areas = allocate(len(layout.areas))
        self._pieces = {end: allocate(line.pieces.width) for end, line in layout.delays.items()}
        self._nodes = {end: [allocate(line.width) for _ in NODES] for end, line in layout.delays.items()}
        self._turn = allocate() if any(each.phases for each in layout.schedule.decisions) else None
        self._accepted, self._last, self._adapt = allocate(), allocate(), allocate()
        self._failed, self._laboured, self._labouring = allocate(), allocate(), allocate()

    def look_ahead(self) -> Task:
        """On arrival, find where to stop next."""
        layout, task = self._layout, Task()
        t, until = task[layout.t], smaller(task[layout.hold], task[layout.next_tick])
        until = earlier(point_at(layout, task, t, read_states(layout, task), t).next_event, until)
        for line in layout.delays.values():
            event = line.next_event(task, t)
            until = ca.if_else(sooner(event, until), event, until)
        task[self._step.now], task[self._step.until], task[self._step.arrived] = t, until, 0
        return task

    def step(self) -> list[Statement]:
        layout, locator = self._layout, self.locator
        body: list[Statement] = [If(locator.searching, locator.search())] if locator else []
        body += [Room(buffer) for line in layout.delays.values() for buffer in (line.pieces, line.jumps)]
        body += [self._attempt(), If(self._adapt, [self._resize(), If(self._failed, [Status.DIVERGED])])]
        accepting: list[Statement] = [*self._keep_the_past(), self._accept()]
        if locator:
            body.append(If(locator.blocked, [locator.shorten()]))
            accepting += [If(self._last, [locator.remember()])] if layout.watch.crossings else []
        judging: list[Statement] = [self._count_effort(), If(self._labouring, [Status.LABOURING])]
        return [*body, If(self._accepted, accepting), If(self._laboured, judging)]

    def _shortest(self, task: Task) -> ca.SX:
        """A step this short is taken whatever its error: that is how a jump that is not located is crossed."""
        return 1e-14 * (task[self._layout.t] + task[self._step.longest])

    def _attempt(self) -> Task:
        layout, step, task = self._layout, self._step, Task()
        t, x = task[layout.t], read_states(layout, task)
        wanted = smaller(task[self.locator.cap], task[step.proposal]) if self.locator else task[step.proposal]
        remaining = task[step.until] - t
        last = remaining <= 1.01 * wanted
        h = ca.if_else(last, remaining, wanted)
        trial = (methods.implicit if self._implicit else methods.explicit)(layout, task, t, x, h)
        sizes, errors = self._fit_delayed(task, trial, t, h)
        error = column([trial.error, *errors] if x.numel() else errors)
        peak = larger(ca.fabs(column([trial.value, *sizes])), task[step.peak])
        within = all_of(error <= task[step.tolerance] * peak)
        if self._turn:
            task[self._turn] = ca.mmax(ca.fabs(trial.stages[4][1].phases - trial.stages[0][1].phases))
            within = ca.logic_and(within, ca.logic_not(task[self._turn] > MOST_TURN))
        areas = ((h * w) * point.averaged for w, (_, point) in zip(trial.weights, trial.stages, strict=True) if w)
        task[self._areas] = sum(areas, task[layout.areas])
        task[self._trial], task[self._trial_peak], task[step.error] = trial.value, peak, error
        task[step.h], task[self._last] = h, last
        accepted = ca.logic_or(within, h <= 1.02 * self._shortest(task))
        # A step that something else cut short says nothing of how long the next may be.
        cut_short = ca.logic_or(last, wanted < task[step.proposal]) if self.locator else last
        adapt = task[self._laboured] = ca.logic_not(ca.logic_and(within, cut_short))
        if self.locator:
            free = ca.logic_not(self.locator.judge(task, trial, h))
            task[self._laboured] = ca.logic_or(adapt, ca.logic_not(free))
            accepted, adapt = ca.logic_and(accepted, free), ca.logic_and(adapt, free)
        task[self._accepted], task[self._adapt] = accepted, adapt
        return task

    def _fit_delayed(self, task: Task, trial: methods.Trial, t: ca.SX, h: ca.SX) -> tuple[list[ca.SX], list[ca.SX]]:
        """Each delayed input's size in this step, and the error of its polynomial."""
        sizes, errors, start = [], [], 0
        for end, line in self._layout.delays.items():
            values = [point.delayed[start : start + line.width] for point in trial.inside]
            powers, error = fit_polynomial(values)
            task[self._pieces[end]] = column([t + task[line.delay], h, *powers])
            for slots, value in zip(self._nodes[end], values, strict=True):
                task[slots] = value
            sizes.append(larger(ca.fabs(values[0]), ca.fabs(values[-1])))
            errors.append(ca.fabs(error))
            start += line.width
        return sizes, errors

    def _keep_the_past(self) -> list[Statement]:
        layout, body = self._layout, list[Statement]()
        for end, line in layout.delays.items():
            task, places = Task(), layout.errors[end]
            stops: Slots = layout.memory.allocate()
            previous = layout.memory.allocate()
            values = [task[slots] for slots in self._nodes[end]]
            allowed = gap_allowed(task[self._step.tolerance], task[self._trial_peak][places.start : places.stop])
            is_first = task[line.last_jump] < 0  # where the initial value ends there is a corner at least
            jumped = any_of(ca.fabs(values[0] - task[line.last_value]) > allowed)
            turns, task[line.trail], task[line.heading] = follow(
                ca, values, allowed, task[line.trail], task[line.heading]
            )
            turned = ca.logic_and(any_of(turns > 0), ca.logic_not(jumped))
            task[stops] = ca.logic_or(is_first, ca.logic_or(jumped, turned))
            shown, length = task[self._pieces[end]][0], task[self._pieces[end]][1]
            task[previous], task[line.last_value] = task[line.last_jump], values[-1]
            task[line.last_jump] = ca.if_else(task[stops], shown + turned * length / 2, task[previous])
            body += [task, Record(line.pieces, self._pieces[end])]
            body.append(If(stops, [Record(line.jumps, [*previous, *line.last_jump])]))
        return body

    def _accept(self) -> Task:
        layout, step, task = self._layout, self._step, Task()
        write_states(layout, task, task[self._trial])
        task[step.peak] = larger(task[step.floor], task[step.remembers] * task[self._trial_peak])
        task[step.arrived], task[layout.areas] = task[self._last], task[self._areas]
        task[layout.t] = ca.if_else(task[self._last], task[step.until], task[layout.t] + task[step.h])
        if self.locator:
            self.locator.after_accepting(task)
        return task

    def _resize(self) -> Task:
        step, task = self._step, Task()
        broken = is_not_finite([task[self._trial], task[step.error]])
        ratio = ca.mmax(column([ca.SX(0), task[step.error] / task[self._trial_peak]])) / task[step.tolerance]
        factor = _SAFETY * (ratio + 1e-30) ** (-0.25 if self._implicit else -0.2)
        if self._turn:
            factor = ca.fmin(factor, _SAFETY * MOST_TURN / task[self._turn])
        factor = ca.if_else(broken, _LEAST_FACTOR, ca.fmin(ca.fmax(factor, _LEAST_FACTOR), _MOST_FACTOR))
        task[step.proposal] = ca.fmax(task[step.h] * factor, self._shortest(task))
        task[self._failed] = ca.logic_and(broken, task[self._accepted])
        return task

    def _count_effort(self) -> Task:
        """Ask for another method, perhaps, once a window is full of short steps."""
        step, task = self._step, Task()
        effort, t = task[step.effort] + 1, task[self._layout.t]
        full = effort >= task[step.window]
        slow = 1 if self._implicit else (t - task[step.since]) * LABOURED < effort * task[step.longest]
        task[self._labouring] = ca.logic_and(full, slow)
        restart = ca.logic_and(full, ca.logic_not(slow))
        task[step.effort] = ca.if_else(restart, 0, effort)
        task[step.since] = ca.if_else(restart, t, task[step.since])
        return task
