"""Events as statements: steps creep up on one from its near side, and a straight line covers the last of the way.

So no step has an event inside it, and a block's equations are used as they stand, with no mode frozen.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import Value
from ...blocks._symbols import from_casadi, to_casadi
from . import crossings as rules
from .dips import Dips, growth, rounding
from .dormancy import sides_after_reset
from .equations import logged_at, observe, point_at, read_states, trail, write_states
from .memory_map import MemoryMap
from .methods import Trial
from .tasks import (
    MOST_ONE_BY_ONE,
    Again,
    If,
    Record,
    Room,
    Slots,
    Statement,
    Status,
    Task,
    any_of,
    column,
    halved,
    larger,
    smaller,
)

_SHY = (0.999, 0.9, 0.5)  # of the estimated way to an event: at first, after one miss, and after more
_PATIENCE = 40  # misses, after which the state is taken to be too coarse a float to come any nearer
_TIME_RESOLUTION = 4e-16


def _values(*columns: ca.SX) -> list[Any]:
    return [from_casadi(ca.densify(each), (each.numel(),)) for each in columns]


def _rules(function: Callable[..., Iterable[Any]], *columns: ca.SX) -> list[ca.SX]:
    """The results of a rule that acts element by element. For long columns it is traced once, on single symbols."""
    if max(each.numel() for each in columns) <= MOST_ONE_BY_ONE:
        return [to_casadi(result) for result in function(*_values(*columns))]
    singles = [ca.SX.sym("v") for _ in columns]
    traced = ca.Function("rule", singles, _rules(function, *singles))
    return [row.T for row in traced.call([ca.densify(each).T for each in columns])]


def _rule(function: Callable[..., Any], *columns: ca.SX) -> ca.SX:
    return _rules(lambda *values: [function(*values)], *columns)[0]


def _cross(value: Value, rising: Value, falling: Value, *was: Value) -> list[Value]:
    """Which crossings fire, and their new sides."""
    came, sides = rules.cross(value, rules.Sides(*was))
    return [came * np.where(came > 0, rising, falling), *sides]


def _rebound(fired: Value, side: Value, lower: Value, upper: Value, *course: Value) -> rules.Sides:
    return rules.rebound(fired, rules.Sides(side, lower, upper), *course)


class Locator:
    def __init__(self, layout: MemoryMap) -> None:
        self._layout, self._watch, self._step = layout, layout.watch, layout.step
        allocate = layout.memory.allocate
        self.cap, self._misses, self._tries = layout.watch.cap, layout.watch.misses, layout.watch.tries
        self.blocked, self.searching = allocate(), allocate()
        self._left, self._reach, self._done, self._unsure = allocate(), allocate(), allocate(), allocate()
        self._low, self._high = allocate(), allocate()
        self._start, self._beyond = allocate(layout.watch.count), allocate(layout.watch.count)
        self._slopes, self._averaged = allocate(len(layout.continuous_slots)), allocate(len(layout.areas))
        self._value, self._any_fired = allocate(layout.watch.crossings), allocate()
        self._chatters, self._stops, self._broken = allocate(), allocate(), allocate()

    def _usual_step(self, task: Task) -> ca.SX:
        return smaller(task[self._step.proposal], task[self._step.longest])

    def _dips(self, task: Task) -> Dips:
        watch = self._watch
        return Dips(ca, task[watch.lower], task[watch.upper], task[watch.peak], task[watch.doubts])

    def judge(self, task: Task, trial: Trial, h: ca.SX) -> ca.SX:
        """Whether a trial step must give way to an event."""
        watch, start = self._watch, trial.stages[0][1]
        lower, upper = task[watch.lower], task[watch.upper]
        beyond, reach, left = start.watched, h, ca.SX(0)
        # The first stage that is out of range counts: no slope from the far side has gone into it.
        for share, point in reversed([*trial.stages[1:], (1.0, trial.inside[-1])]):
            out = any_of(_rule(rules.outside, point.watched, lower, upper))
            beyond = ca.if_else(out, point.watched, beyond)
            reach = ca.if_else(out, share * h, reach)
            left = ca.logic_or(left, out)
        shares, inside = zip(*[stage for stage in trial.stages if 0 < stage[0] < 1][-3:], strict=True)  # the most exact
        dips = self._dips(task).doubted(start.watched, trial.inside[-1].watched, shares, [p.watched for p in inside])
        doubted = dips * ca.logic_and(ca.logic_not(left), h > self._near(task))
        task[watch.doubts] += doubted
        task[self._start], task[self._beyond] = start.watched, beyond
        task[self._slopes], task[self._averaged] = start.slopes, start.averaged
        task[self._reach], task[self._left] = reach, left
        task[self.blocked] = ca.logic_or(left, any_of(doubted))
        return task[self.blocked]

    def after_accepting(self, task: Task) -> None:
        """Let the next step reach further."""
        watch, h, aimed = self._watch, task[self._step.h], task[self._misses] > 0
        task[watch.doubts], in_doubt = self._dips(task).after_step(h, self._usual_step(task), task[self._start])
        grown = growth(any_of(in_doubt)) * task[self.cap]
        task[self.cap] = ca.if_else(aimed, larger(rules.NEXT_TRY * h, self._near(task)), grown)
        task[self._tries] = ca.if_else(task[self.cap] < task[self._step.longest], task[self._tries], 0)
        task[self._misses] = 0
        task[self._watch.peak] = larger(ca.fabs(task[self._start]), task[self._watch.peak])

    def _near(self, task: Task) -> ca.SX:
        near = larger(rules.NEAR * self._usual_step(task), 1e-14 * task[self._layout.t])
        return near * larger(task[self._tries] - _PATIENCE, 1) ** 2

    def shorten(self) -> Task:
        """Aim the next step just short of the event, or begin the search on the line."""
        task, watch = Task(), self._watch
        h, near, misses = task[self._step.h], self._near(task), task[self._misses]
        shares = _rule(rules.share_inside, task[self._start], task[self._beyond], task[watch.lower], task[watch.upper])
        share = functools.reduce(smaller, halved(smaller, shares))
        share = ca.if_else(share <= 1, share, ca.if_else(task[self._tries] > 0, 0.5, 0))
        shy = ca.if_else(misses < 1, _SHY[0], ca.if_else(misses < 2, _SHY[1], _SHY[2]))
        task[self.cap] = ca.if_else(task[self._left], larger(task[self._reach] * share * shy, near), 0.5 * h)
        task[self.searching] = task[self._unsure] = ca.logic_and(task[self._left], task[self._reach] <= 1.02 * near)
        task[self._low], task[self._high] = 0, smaller(h, 1.02 * near)
        task[self._misses] = ca.if_else(task[self._left], misses + 1, 0)
        task[self._tries] += task[self._left]
        return task

    def _on_line(self, task: Task, distance: ca.SX) -> tuple[ca.SX, ca.SX, ca.SX]:
        x = read_states(self._layout, task) + distance * task[self._slopes]
        return task[self._layout.t] + distance, x, task[self._step.now]

    def search(self) -> list[Statement]:
        """One bisection. The first makes sure that the far end is out of range."""
        task, watch = Task(), self._watch
        low, high, unsure = task[self._low], task[self._high], task[self._unsure]
        distance = ca.if_else(unsure, high, 0.5 * (low + high))
        point = point_at(self._layout, task, *self._on_line(task, distance))
        out = any_of(_rule(rules.outside, point.watched, task[watch.lower], task[watch.upper]))
        task[self._low], task[self._high] = ca.if_else(out, low, distance), ca.if_else(out, distance, high)
        resolution = _TIME_RESOLUTION * (task[self._layout.t] + 1e-3 * self._usual_step(task))
        task[self._done] = task[self._high] - task[self._low] <= resolution
        task[watch.located] = ca.logic_or(out, ca.logic_not(unsure))
        task[self._unsure] = 0
        return [task, If(self._done, [self._step_over()]), Again()]

    def _step_over(self) -> Task:
        layout, task, watch = self._layout, Task(), self._watch
        high, located = task[self._high], task[watch.located]
        if watch.crossings:
            task[layout.before] = logged_at(layout, task, *self._on_line(task, task[self._low]))
            onward = point_at(layout, task, *self._on_line(task, high + rules.PROBE * self._usual_step(task)))
            task[watch.onward] = ca.if_else(located, onward.watched[: watch.crossings], np.nan)
        t, x, _ = self._on_line(task, high)
        trail(layout, task, *self._on_line(task, task[self._low]))
        write_states(layout, task, x)
        task[layout.areas] += high * task[self._averaged]
        task[layout.t] = smaller(t, task[self._step.until])
        task[self._step.arrived], task[self.searching], task[self._misses] = 1, 0, 0
        task[self.cap] = ca.if_else(located, ca.inf, task[self.cap])
        task[self._tries] = ca.if_else(located, 0, task[self._tries])
        task[watch.doubts] = self._dips(task).after_event(located)
        return task

    def remember(self) -> Task:
        """Keep the logged signals as they were before anything happened at this instant."""
        layout, task = self._layout, Task()
        here = (task[layout.t], read_states(layout, task), task[self._step.now])
        task[layout.before] = logged_at(layout, task, *here)
        trail(layout, task, *here)
        return task

    def review(self) -> list[Statement]:
        """At an instant, fire the crossings that have been passed, until none is left; then set the ranges."""
        layout = self._layout
        body: list[Statement] = [self._look()]
        if self._watch.crossings:
            firing: list[Statement] = [self._jump(), self._settle()]
            if layout.event_log:
                after = layout.shown_slots(layout.schedule.smooth_logs)
                firing.append(Record(layout.event_log, [*layout.t, *self._watch.fired, *layout.before, *after]))
                body.insert(0, Room(layout.event_log))
            firing += [If(self._stops, [Status.STOPPED]), If(self._chatters, [Status.CHATTERING]), Again()]
            body += [If(self._broken, [Status.DIVERGED]), If(self._any_fired, firing)]
        return [*body, If(self._chatters, [Status.CHATTERING]), self._forget()]

    def _sides(self, task: Task) -> list[ca.SX]:
        watch, count = self._watch, self._watch.crossings
        return [task[watch.side], task[watch.lower][:count, 0], task[watch.upper][:count, 0]]

    def _look(self) -> Task:
        layout, task, watch, count = self._layout, Task(), self._watch, self._watch.crossings
        t = task[layout.t]
        point = point_at(layout, task, t, read_states(layout, task), t)
        task[watch.peak] = larger(ca.fabs(point.watched), task[watch.peak])
        left = _rule(rules.outside, point.watched, task[watch.lower], task[watch.upper])
        happened, lower, upper = [], [], []
        if count:
            value = point.watched[:count]
            firing = (ca.SX(ca.DM(layout.firing(direction))) for direction in ("rising", "falling"))
            fired, *sides = _rules(_cross, value, *firing, *self._sides(task))
            if starts := sides_after_reset(layout):
                sides = [ca.if_else(point.modes < 0, start, side) for start, side in zip(starts, sides, strict=True)]
            side, *ends = sides
            task[watch.fired] = fired
            task[self._value], task[watch.side] = value, side
            task[self._any_fired], task[self._stops] = any_of(fired != 0), any_of(fired * layout.firing("stops") != 0)
            task[self._broken] = any_of(ca.logic_and(ca.logic_not(value <= ca.inf), point.modes > 0))
            task[layout.before] = ca.if_else(
                t > 0, task[layout.before], logged_at(layout, task, t, read_states(layout, task), t)
            )
            happened.append(fired != 0)
            lower.append(ends[0])
            upper.append(ends[1])
        if watch.count > count:
            noise = rounding(ca, point.lower, point.upper, task[watch.peak][count:])
            ends = _rules(rules.widened, point.lower, point.upper, noise, task[watch.muted])
            happened.append(ca.logic_and(left[count:], task[watch.located]))
            lower.append(ends[0])
            upper.append(ends[1])
        task[watch.lower], task[watch.upper] = column(lower), column(upper)
        self._count(task, column(happened))
        task[watch.located] = 0
        return task

    def _count(self, task: Task, happened: ca.SX) -> None:
        watch, t = self._watch, task[self._layout.t]
        known = (happened, t, task[watch.streak], task[watch.last_event], task[self._step.longest])
        task[watch.streak], task[watch.last_event] = _rules(rules.tally, *known)
        task[watch.events] += happened
        task[self._chatters] = any_of(task[watch.streak] >= rules.LONGEST_STREAK)

    def _jump(self) -> Task:
        layout, task = self._layout, Task()
        t = task[layout.t]
        for evaluation in layout.schedule.slopes + layout.schedule.jumps:
            layout.evaluate(task, evaluation, t, t)
        jumped: dict[Slots, ca.SX] = {}
        for path in (evaluation.path for evaluation in layout.schedule.jumps):
            fired = any_of(column(task[slots] for end, slots in layout.fired.items() if end.block == path) != 0)
            for end in (end for end in layout.states if end.block == path):
                jumped[layout.states[end]] = ca.if_else(fired, task[layout.next_states[end]], task[layout.states[end]])
        task.stores = jumped
        return task

    def _settle(self) -> Task:
        layout, task, watch, count = self._layout, Task(), self._watch, self._watch.crossings
        t, x = task[layout.t], read_states(layout, task)
        after, distance = point_at(layout, task, t, x, t), rules.PROBE * self._usual_step(task)
        ahead = point_at(layout, task, t + distance, x + distance * after.slopes, t)
        course = (task[self._value], task[watch.onward], after.watched[:count], ahead.watched[:count])
        sides = rules.Sides(*_rules(_rebound, task[watch.fired], *self._sides(task), *course))
        task[watch.side] = sides.side
        task[watch.lower] = column([sides.lower, *task[watch.lower].elements()[count:]])
        task[watch.upper] = column([sides.upper, *task[watch.upper].elements()[count:]])
        observe(layout, task, t, t)
        return task

    def _forget(self) -> Task:
        task = Task()
        task[self._watch.onward] = np.nan
        return task
