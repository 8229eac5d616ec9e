"""Running a program: its memory, its buffers and its calls back to Python."""

import math
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...blocks._base import Array, split
from ...blocks._core import pack
from .._wiring.wiring import End
from .integrator import SMALLEST_SCALE, RungeKutta
from .jit import CALLBACK
from .program import Program
from .run import Failure, Feed, Run, diverged, initial_state
from .tasks import ADDRESS, END, EVERY, Slots, Status

_OPERATIONS_PER_CHUNK = 2e8  # about 50 ms, so that Ctrl-C and the progress bar get their turn
_WINDOW, _HOPELESS = 2_000_000, 1e9  # passes over which to judge progress, and steps that are too many


class CompiledRun(Run):
    def start(self, program: Program) -> None:
        self._program, layout, schedule = program, program.layout, self.schedule
        shapes = schedule.plan.types.locals
        start = np.concatenate(
            [pack(block).numbers for block in self.blocks.values()]
            + [initial_state(self.blocks[path], shapes[path]) for path in program.stateful]
        )
        self._memory = memory = np.zeros(layout.memory.size)
        memory[: len(start)] = start
        for clock, slots in zip(schedule.clocks, layout.clocks, strict=True):
            self._view(slots.integers)[:] = clock.integers
            memory[slots.period[0]], memory[slots.next[0]] = float(clock.period), clock.time(0)
        memory[program.stop[0]] = self.stop
        memory[program.next_tick[0]] = first = min(clock.time(0) for clock in schedule.clocks)
        self._over = first > self.stop
        if integrator := program.integrator:
            memory[integrator.tolerance[0]], memory[integrator.arrived[0]] = self.tolerance, 1
            memory[integrator.longest[0]] = memory[integrator.proposal[0]] = schedule.step
            states = np.concatenate([self._view(slots) for slots in integrator.states])
            self._view(integrator.peak)[:] = np.maximum(np.abs(states), SMALLEST_SCALE)
        program.code.prepare(memory.ctypes.data)

        self._feeds = {n: Feed(self, end) for n, end in enumerate(layout.streams, len(self.logs))}
        self._buffers = [*self.logs.values(), *(np.empty((0, *feed.shape)) for feed in self._feeds.values())]
        self._cursors = np.zeros((len(self._buffers), 4), dtype=np.int64)
        self._cursors[:, EVERY] = self.every
        for cursor, buffer in enumerate(self._buffers):
            self._point(cursor, buffer)
        self._passes = 200 if layout.callbacks else int(min(max(_OPERATIONS_PER_CHUNK / program.operations, 1), 1e5))
        self._error: BaseException | None = None
        self._window = (0, 0.0)

    @property
    def time(self) -> float:
        return float(self._memory[self._program.layout.t[0]])

    def rows(self, clock: int) -> int:
        return self._position(list(self.logs).index(clock))

    def advance(self) -> bool:
        if self._over:
            return False
        for cursor, feed in self._feeds.items():
            rest = self._buffers[cursor][self._position(cursor) :]
            self._point(cursor, np.concatenate([rest, feed.draw(self._passes - len(rest))]))
        run, arguments = (self._program.code.run, (self._memory.ctypes.data, self._cursors.ctypes.data, self._passes))
        if self._program.layout.callbacks:
            with self._deferred_interrupt():
                status = run(*arguments, CALLBACK(self._call_back))
        else:
            status = run(*arguments, None)
        if self._error:
            raise self._error
        if status == Status.DIVERGED:
            raise self._first_broken()
        if status == Status.ABORTED:
            raise RuntimeError("The compiled engine ran off the end of a buffer. Please report this.")
        if status == Status.PAUSED and self._program.integrator:
            self._require_progress(self._program.integrator)
        return bool(status == Status.PAUSED)

    def _view(self, slots: Slots) -> Array:
        return self._memory[slots.start : slots.stop]

    def _point(self, cursor: int, buffer: Array) -> None:
        self._buffers[cursor] = buffer
        self._cursors[cursor, ADDRESS] = address = buffer.ctypes.data
        self._cursors[cursor, END] = address + buffer.nbytes

    def _position(self, cursor: int) -> int:
        buffer = self._buffers[cursor]
        return (int(self._cursors[cursor, ADDRESS]) - buffer.ctypes.data) // max(8 * math.prod(buffer.shape[1:]), 1)

    @contextmanager
    def _deferred_interrupt(self) -> Iterator[None]:
        """An exception cannot cross machine code, so Ctrl-C is noted and raised afterwards."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return
        signal.signal(signal.SIGINT, lambda *_: setattr(self, "_error", KeyboardInterrupt()))
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _call_back(self, number: int) -> int:
        try:
            path, method, callback = self._program.layout.callbacks[number]
            arguments, shapes = self._view(callback.arguments), self.schedule.plan.types.locals[path]
            values = split(arguments[2:], {name: shapes[name] for name in method.call.reads})
            results, event = self.call(path, method, values, float(arguments[0]), float(arguments[1]))
            self._view(callback.results)[:] = np.concatenate([*map(np.ravel, results), [event]])
        except BaseException as error:
            self._error = error
        return int(self._error is not None)

    def _first_broken(self) -> Failure:
        layout, plan = self._program.layout, self.schedule.plan
        order = [(True, end) for end in layout.continuous] + [
            (is_state, End(evaluation.path, name))
            for evaluation in self.schedule.tick
            for is_state, name in (evaluation.method.call.targets[n] for n in evaluation.keep)
        ]
        found = [
            (end, is_state, self._view((layout.states if is_state else layout.outputs)[end]))
            for is_state, end in order
            if is_state or end not in plan.unchecked
        ]
        # Finite values too can overflow the sum that the program tests; then the largest is to blame.
        worst = max(found, key=lambda item: np.nan_to_num(np.abs(item[2]), nan=np.inf, posinf=np.inf).max(initial=0))
        return diverged(*worst, self.time)

    def _require_progress(self, integrator: RungeKutta) -> None:
        passes, since = self._window[0] + self._passes, self._window[1]
        self._window = (passes, since)
        if passes < (_WINDOW // 200 if self._program.layout.callbacks else _WINDOW):
            return
        self._window, step = (0, self.time), (self.time - since) / passes
        if step < 1e-3 * self.schedule.step and self.stop - self.time > _HOPELESS * step:
            owners = [end for end in self._program.layout.continuous for _ in self._program.layout.states[end]]
            end = owners[int(np.argmax(self._view(integrator.error) / self._view(integrator.peak)))]
            raise Failure(
                f"The run stalled at t = {self.time:.9g} s: the state {end.port!r} of block {end.block!r} needs "
                f'steps of {step:.1e} s. If it is stiff, run with engine="python". If its slope switches back and '
                "forth, smooth the switch or sample it. If it is running away, check the gains that feed it.",
                end.block,
                str(end),
                self.time,
            )
