"""What the two engines share: a run's memory, its start, and what is done when its loop returns."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Self

import numpy as np

from ...blocks._base import Array, ParameterError, UnknownNameError, suggest
from ...blocks._core import Block, Delayed, interface, pack
from .._plan.schedule import Schedule
from .._wiring.wiring import End
from .buffers import Buffers, Feed
from .crossings import LONGEST_STREAK
from .floats import Caller, Failure, OnFloats, initial_state
from .memory_map import MemoryMap, part_of
from .options import Options, Standing
from .tasks import Slots, Status

SMALLEST_SCALE = 1e-6
"""A state's error is measured against the largest value it has had, or this."""


class Engine:
    """One simulation. All that changes in it is in `memory` and `buffers`."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block], options: Options, layout: MemoryMap) -> None:
        self.schedule, self.blocks, self.options, self.layout = schedule, blocks, options, layout
        self.caller = Caller(schedule, blocks)
        self.stop_reason: str | None = None
        self.aliasing_told: frozenset[str] = frozenset()
        self.doubts_told: frozenset[str] = frozenset()
        self.target = 0.0
        """The time that it is making for."""
        self.on_pause: Callable[[], None] | None = None
        """Called every few tens of milliseconds of a long way."""
        self.memory = memory = np.zeros(layout.memory.size)
        memory[: layout.shared] = layout.blank
        shapes = schedule.plan.types.locals
        start = np.concatenate(
            [pack(block).numbers for block in blocks.values()]
            + [initial_state(blocks[path], shapes[path]) for path in layout.stateful]
        )
        memory[: len(start)] = start
        memory[layout.every[0]] = options.decimate
        first_ticks = self._start_clocks(options.begin)
        self.buffers = self._new_buffers(first_ticks)
        if layout.integrates:
            self._start_integrating()
        if options.begin:
            self._take_over(options.begin)
        self._apply_state_tolerance()

    def _new_buffers(self, first_ticks: list[int]) -> Buffers:
        feeds = {end: Feed(self.schedule, self.blocks, end, self.options.seed) for end in self.layout.streams}
        for end, feed in feeds.items():
            feed.skip_to(first_ticks[self.schedule.clock_of[end.block]])
        return Buffers(self.layout, self.schedule.clocks, feeds, first_ticks, self.options.decimate)

    def view(self, slots: Slots) -> Array:
        return self.memory[slots.start : slots.stop]

    @property
    def time(self) -> float:
        return float(self.memory[self.layout.t[0]])

    def reach(self, time: float) -> None:
        """Go to a time, but do nothing there yet."""
        self.target, buffers = time, self.buffers
        while buffers.ready_until <= time:
            buffers.supply(self.memory, time, self.options.stop is None)
            if buffers.ready_until <= time:
                self._go(buffers.ready_until, math.inf)
                if self.stop_reason:
                    return
                if self.on_pause:
                    self.on_pause()
        self._go(time, math.inf)

    def complete(self) -> None:
        """Do all that is due at the time reached."""
        if not self.stop_reason:
            self._go(math.inf, 0.0)

    @property
    def end(self) -> float:
        """The time that a finished run counts as having reached."""
        return self.time if self.stop_reason else self.options.stop or self.time

    def last_tick(self, stop: float) -> float:
        counts = ((clock, clock.ticks_until(stop)) for clock in self.schedule.clocks)
        return max((clock.time(count - 1) for clock, count in counts if count), default=-math.inf)

    def finish(self, stop: float) -> None:
        """Run through the last tick at or before `stop`."""
        if (last := self.last_tick(stop)) >= self.time:
            self.reach(last)
            self.complete()
        self.verify(insist=self.options.retrace)

    def verify(self, insist: bool = True) -> None:
        """Check users' compiled blocks on the values met since the last check; unless `insist`, if time allows."""

    def exchange(self, path: str, block: Block) -> None:
        """Put a block with other numbers in the place of one. `renew` must follow."""
        self.blocks = {**self.blocks, path: block}
        self.caller = self.caller.exchanged(self.blocks)
        self.view(self.layout.parameters[path])[:] = pack(block).numbers
        for samples in self.layout.samples.values():
            if samples.evaluation.path == path:
                samples.empty(self.memory)

    def renew(self) -> None:
        """Take note that parameters or the array of the memory have changed."""

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.memory, twin.buffers = self.memory.copy(), self.buffers.copy()
        twin.renew()
        return twin

    def _run_a_while(self) -> int:
        """Repeat the loop until it returns a `Status`, or for a moment of the user's time."""
        raise NotImplementedError

    def _labour(self) -> None:
        """Choose how to go on after a window of short steps."""
        raise NotImplementedError

    def _go(self, hold: float, stop: float) -> None:
        self.memory[self.layout.hold.start] = hold
        self.memory[self.layout.stop.start] = stop
        while (status := self._run_a_while()) != Status.REACHED:
            if status == Status.STOPPED:
                self.stop_reason = self.why_stopped()
                return
            if status == Status.DIVERGED:
                floats = self.on_floats()
                with np.errstate(all="ignore"):
                    raise floats.first_broken() or floats.largest()
            if status == Status.ABORTED:
                raise RuntimeError("The compiled engine ran off the end of a buffer. Please report this.")
            if status == Status.FULL:
                self.buffers.make_room(self.memory)
            elif status == Status.LABOURING:
                self._labour()
            elif status == Status.CHATTERING:
                self.hush(np.flatnonzero(self.view(self.layout.watch.streak) >= LONGEST_STREAK).tolist())
            if self.on_pause:
                self.on_pause()

    def on_floats(self) -> OnFloats:
        return OnFloats(self.layout, self.memory, self.buffers, self.caller)

    def why_stopped(self) -> str:
        layout = self.layout
        path = next(e.block for e, kind in layout.crossings.items() if kind.stops and self.view(layout.fired[e]).any())
        reason = getattr(self.blocks[path], "reason", "")
        return f"Block {path!r} stopped the run at t = {self.time:.9g} s{': ' + str(reason) if reason else '.'}"

    def hush(self, chattering: list[int]) -> None:
        """A decision that chatters is left to the error control, which follows a sliding mode. A crossing cannot be."""
        layout, watch = self.layout, self.layout.watch
        for end, places in layout.crossing_places.items():
            if any(number in places for number in chattering):
                raise Failure(
                    f"The run chatters at t = {self.time:.9g} s: the crossing {end.port!r} of block {end.block!r} "
                    "fires again and again with next to no time between. Give it hysteresis, or let it come to rest "
                    "once its bounces are small. If it is meant to be that fast, give a shorter step.",
                    end.block,
                    str(end),
                    self.time,
                )
        for number in chattering:
            self.memory[watch.muted[number - watch.crossings]] = 1
            self.memory[watch.streak[number]] = 0
            self.memory[watch.lower[number]], self.memory[watch.upper[number]] = -math.inf, math.inf
        for path in dict.fromkeys(layout.watchers[number] for number in chattering):
            warnings.warn(
                f"Block {path!r} chatters from t = {self.time:.9g} s: it switches back and forth with next to no time "
                "between. Its switching is no longer located, so steps are short and a narrow pulse may be missed. "
                "Smooth the switch, give it hysteresis, or sample it.",
                stacklevel=2,
            )

    def stalled(self, errors: Array, problem: str) -> Failure:
        """Blames a block that chatters, or else the state with the largest of these errors."""
        layout, t = self.layout, self.time
        muted = np.flatnonzero(self.view(layout.watch.muted)) + layout.watch.crossings
        if len(muted) or not len(errors):
            path = layout.watchers[muted[0] if len(muted) else int(np.argmax(self.view(layout.watch.events)))]
            message = f"block {path!r} chatters, and {problem}. Smooth its switch, give it hysteresis, or sample it."
            return Failure(f"The run stalled at t = {t:.9g} s: {message}", path, path, t)
        worst = int(np.argmax(errors / self.view(layout.step.peak)[: len(errors)]))
        end = next(end for end, places in layout.errors.items() if worst in places)
        return Failure(
            f"The run stalled at t = {t:.9g} s: the state {end.port!r} of block {end.block!r} {problem}. If its slope "
            "switches back and forth, smooth the switch or sample it. If it is running away, check the gains that "
            "feed it.",
            end.block,
            str(end),
            t,
        )

    def _start_clocks(self, begin: Standing | None) -> list[int]:
        """Gives the number of each clock's first tick."""
        memory, layout, counts = self.memory, self.layout, []
        for clock, slots in zip(self.schedule.clocks, layout.clocks, strict=True):
            count = clock.ticks_until(begin.t) if begin else 0
            if begin and count and not begin.ticked and clock.time(count - 1) == begin.t:
                count -= 1
            self.view(slots.integers)[:] = clock.integers
            memory[slots.period[0]] = float(clock.period)
            memory[slots.count[0]], memory[slots.next[0]] = count, clock.time(count)
            counts.append(count)
        memory[layout.next_tick[0]] = min(memory[slots.next[0]] for slots in layout.clocks)
        return counts

    def _start_integrating(self) -> None:
        memory, layout, step = self.memory, self.layout, self.layout.step
        memory[step.tolerance[0]] = self.options.tolerance
        memory[step.longest[0]] = memory[step.proposal[0]] = self.schedule.step
        self.view(step.floor)[:] = SMALLEST_SCALE
        self.view(step.peak)[: len(layout.continuous_slots)] = np.abs(memory[layout.continuous_slots])
        np.maximum(self.view(step.peak), self.view(step.floor), out=self.view(step.peak))
        for end, line in layout.delays.items():
            block = self.blocks[end.block]
            port = interface(block).inputs[end.port]
            assert isinstance(port, Delayed)
            if np.size(initial := getattr(block, port.initial)) not in (1, line.width):
                raise ParameterError(f"{end.block}.{port.initial} must be one number, or as many as its input has.")
            memory[line.delay[0]] = getattr(block, port.by)
            self.view(line.last_value)[:] = self.view(line.trail)[:] = np.ravel(initial)
            self._fill_past(end, line.first_rows(self.view(line.last_value)))

    def _apply_state_tolerance(self) -> None:
        step = self.layout.step
        for name, tolerance in (self.options.state_tolerance or {}).items():
            for places in self._errors_of(name):
                self.view(part_of(step.remembers, places))[:] = 0
                try:
                    self.view(part_of(step.floor, places))[:] = np.ravel(tolerance) / self.options.tolerance
                except ValueError:
                    raise ParameterError(
                        f"The state_tolerance of {name!r} must be 1 or {len(places)} numbers."
                    ) from None
                self.view(part_of(step.peak, places))[:] = self.view(part_of(step.floor, places))

    def _errors_of(self, name: str) -> list[range]:
        """The places among the errors of a continuous state, or of all those of a block."""
        found = [self.layout.errors[end] for end in self.layout.continuous if name in (str(end), end.block)]
        if not found:
            known = suggest(name, map(str, self.layout.continuous))
            raise UnknownNameError(f"state_tolerance names {name!r}, which is no continuous state. {known}")
        return found

    def _fill_past(self, end: End, past: tuple[Array, Array]) -> None:
        line = self.layout.delays[end]
        for buffer, rows in zip((line.pieces, line.jumps), past, strict=True):
            self.buffers.fill(buffer, self.memory, rows, len(rows))

    def standing(self, memory: Array, ticked: bool) -> Standing:
        """Where the run stands, or stood when its memory was as given."""
        layout = self.layout
        return Standing(
            t=float(memory[layout.t[0]]),
            ticked=ticked,
            kinds={path: type(block).__name__ for path, block in self.blocks.items()},
            values={key: memory[slots.start : slots.stop].copy() for key, slots in layout.lasting.items()},
            pasts={
                end: (self.buffers.filled(line.pieces, memory).copy(), self.buffers.filled(line.jumps, memory).copy())
                for end, line in layout.delays.items()
            },
            inputs={},
        )

    def _take_over(self, begin: Standing) -> None:
        """A block goes on from the one of the same name, class and sizes. Any other starts afresh."""
        layout = self.layout
        for slots in (layout.t, layout.areas_since, layout.step.since):
            self.memory[slots[0]] = begin.t
        fresh = {path for path, block in self.blocks.items() if begin.kinds.get(path) != type(block).__name__}
        for end, slots in layout.states.items():
            if len(begin.values.get((end.block, ("state", end.port)), ())) != len(slots):
                fresh.add(end.block)
        for end, line in layout.delays.items():
            if not np.array_equal(begin.values.get((end.block, ("delay", end.port)), ()), self.view(line.delay)):
                fresh.add(end.block)
            elif end.block not in fresh and begin.pasts[end][0].shape[1] == line.pieces.width:
                self._fill_past(end, begin.pasts[end])
        for key, slots in layout.lasting.items():
            if key[0] not in fresh and len(begin.values.get(key, ())) == len(slots) > 0:
                self.view(slots)[:] = begin.values[key]
        if afresh := [
            path for path in self.blocks if path in fresh & {*layout.stateful, *(e.block for e in layout.delays)}
        ]:
            warnings.warn(
                f"The run that this one begins from has no like of {', '.join(map(repr, afresh))}. "
                f"{'It starts' if len(afresh) == 1 else 'They start'} afresh at t = {begin.t:.9g} s.",
                stacklevel=2,
            )
