"""The Python engine: the same schedule on plain floats, integrated by scipy."""

from collections.abc import Mapping

import numpy as np

from ...blocks._base import Array
from ...blocks._core import Block
from .._plan.schedule import Schedule
from . import crossings as rules
from .dips import rounding
from .dormancy import sides_after_reset
from .engine import Engine
from .floats import kept_by
from .memory_map import MemoryMap
from .options import Options
from .scipy_steps import ScipyStepper
from .tasks import Buffer, Status


class PythonEngine(Engine):
    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], options: Options) -> None:
        super().__init__(schedule, blocks, options, MemoryMap(schedule, blocks))
        self.renew()

    def renew(self) -> None:
        self._floats = self.on_floats()
        self._stepper = ScipyStepper(self, self._floats)

    def _run_a_while(self) -> int:
        memory, layout, t = self.memory, self.layout, self.time
        with np.errstate(all="ignore"):
            if memory[layout.hold[0]] <= t:
                return Status.REACHED
            if memory[layout.next_tick[0]] <= t and not self._tick():
                return Status.DIVERGED
            if layout.watch.count and (status := self._review()) is not None:
                return status
            if memory[layout.stop[0]] <= t:
                self._floats.evaluate(self.schedule.observing if self.schedule.readable else (), t, t)
                return Status.REACHED
            until = min(memory[layout.hold[0]], memory[layout.next_tick[0]])
            if layout.integrates:
                return self._stepper.integrate(until)
        memory[layout.t[0]] = until
        return Status.PAUSED

    def record(self, buffer: Buffer, row: Array) -> None:
        self.buffers.make_room(self.memory)
        self.buffers.arrays[buffer.number][int(self.memory[buffer.position[0]])] = row
        self.memory[buffer.position[0]] += 1

    def _tick(self) -> bool:
        """False if a value is no longer finite."""
        memory, layout, schedule, t = self.memory, self.layout, self.schedule, self.time
        due = [number for number, clock in enumerate(layout.clocks) if memory[clock.next[0]] <= t]
        for end, buffer in layout.feeds.items():
            if schedule.clock_of[end.block] in due:
                self.view(layout.streams[end])[:] = self.buffers.arrays[buffer.number][int(memory[buffer.position[0]])]
                memory[buffer.position[0]] += 1
        evaluations = [each for each in schedule.tick if schedule.clock_of.get(each.path, due[0]) in due]
        self._floats.evaluate(evaluations, t, t)
        for end, is_state in kept_by(evaluations):
            if is_state:
                self.view(layout.states[end])[:] = self.view(layout.next_states[end])
        logged = (end for ends in schedule.logs.values() for end in ends if end not in schedule.plan.unchecked)
        watched = [*map(self.view, layout.states.values()), *(self.view(layout.outputs[end]) for end in logged)]
        if not np.isfinite(np.concatenate([[0.0], *watched])).all():
            return False
        if layout.means and schedule.continuous in due:
            span, places = t - memory[layout.areas_since[0]], layout.shown_slots(layout.means)
            present = [slot for end in layout.means for slot in layout.outputs[end]]
            memory[places] = self.view(layout.areas) / span if span > 0 else memory[present]
            self.view(layout.areas)[:], memory[layout.areas_since[0]] = 0, t
        for number in due:
            clock = layout.clocks[number]
            if number in layout.logs:
                if not memory[clock.skip[0]]:
                    self.record(layout.logs[number], memory[layout.shown_slots(schedule.logs[number])])
                    memory[clock.skip[0]] = self.options.decimate
                memory[clock.skip[0]] -= 1
            memory[clock.count[0]] += 1
            memory[clock.next[0]] = schedule.clocks[number].time(int(memory[clock.count[0]]))
        memory[layout.next_tick[0]] = min(memory[clock.next[0]] for clock in layout.clocks)
        return True

    def _review(self) -> Status | None:
        """Fire the crossings that have been passed, and set the ranges. None once there is nothing left to fire."""
        layout, view, t = self.layout, self.view, self.time
        watch, count = layout.watch, layout.watch.crossings
        x = self.memory[self._floats.states]
        point = self._stepper.point(t, x, t)
        if count and t == 0:
            view(layout.before)[:] = self._stepper.logged(t, x, t)
        if (np.isnan(point.watched[:count]) & (point.modes > 0)).any():
            return Status.DIVERGED
        view(watch.peak)[:] = np.fmax(np.abs(point.watched), view(watch.peak))
        happened = rules.outside(point.watched, view(watch.lower), view(watch.upper)) & bool(view(watch.located)[0])
        kept = rules.Sides(view(watch.side), view(watch.lower)[:count], view(watch.upper)[:count])
        came, sides = rules.cross(point.watched[:count], kept)
        if starts := sides_after_reset(layout):
            sides = rules.Sides(*np.where(point.modes < 0, starts, sides))
        fired = view(watch.fired)[:] = came * np.where(came > 0, layout.firing("rising"), layout.firing("falling"))
        happened[:count] = fired != 0
        noise = rounding(np, point.lower, point.upper, view(watch.peak)[count:])
        ends = rules.widened(point.lower, point.upper, noise, view(watch.muted))
        view(watch.lower)[count:], view(watch.upper)[count:] = ends
        view(watch.streak)[:], view(watch.last_event)[:] = rules.tally(
            happened, t, view(watch.streak), view(watch.last_event), self.schedule.step
        )
        view(watch.events)[:] += happened
        view(watch.located)[:] = 0
        if fired.any():
            sides = self._jump(sides, point.watched[:count])
        for place, value in zip(kept, sides, strict=True):
            place[:] = value
        if (fired * layout.firing("stops")).any():
            return Status.STOPPED
        if (view(watch.streak) >= rules.LONGEST_STREAK).any():
            return Status.CHATTERING
        if fired.any():
            return Status.PAUSED
        view(watch.onward)[:] = np.nan
        return None

    def _jump(self, sides: rules.Sides, before: Array) -> rules.Sides:
        layout, view, t, count = self.layout, self.view, self.time, self.layout.watch.crossings
        jumping = {end.block for end, slots in layout.fired.items() if view(slots).any()}
        jumps = [each for each in self.schedule.jumps if each.path in jumping]
        self._floats.evaluate([*self.schedule.slopes, *jumps], t, t)
        for end, _ in kept_by(jumps):
            view(layout.states[end])[:] = view(layout.next_states[end])
        x, distance = self.memory[self._floats.states], rules.PROBE * self._stepper.usual_step
        after = self._stepper.point(t, x, t)
        ahead = self._stepper.point(t + distance, x + distance * after.slopes, t)
        fired, logged = view(layout.watch.fired), self._stepper.logged(t, x, t)
        if layout.event_log:
            self.record(layout.event_log, np.concatenate([[t], fired, view(layout.before), logged]))
        course = (view(layout.watch.onward), after.watched[:count], ahead.watched[:count])
        return rules.rebound(fired, sides, before, *course)
