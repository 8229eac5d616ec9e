"""Calling blocks on floats: for the Python engine, for blocks that have no trace, and to find who made a NaN."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...blocks._base import Array, DiagramError, Shape, Value
from ...blocks._core import Block, cache_of, clone, interface
from .._plan.calling import fit
from .._plan.schedule import Schedule
from .._plan.sorting import Evaluation
from .._plan.tracing import Method
from .._wiring.wiring import End
from .buffers import Buffers
from .memory_map import MemoryMap
from .tasks import Slots

_RUNAWAY = 1e100  # with a state this large, whichever block overflows first is not the cause


class Failure(Exception):
    """The run cannot go on. It becomes a `SimulationError` with the result so far."""

    def __init__(self, message: str, block: str, signal: str, time: float) -> None:
        super().__init__(message)
        self.block, self.signal, self.time = block, signal, time


def initial_state(block: Block, shapes: Mapping[str, Shape]) -> Array:
    """A block's states at t = 0, one after another."""
    states, cache = interface(block).states, cache_of(block)
    key = ("initial", *(shapes[name] for name in states))
    if key not in cache:
        starts = [(state.start(block), shapes[name]) for name, state in states.items()]
        parts = [start if start.shape == shape else np.full(shape, start) for start, shape in starts]
        cache[key] = np.concatenate([np.empty(0), *parts], axis=None)
    found: Array = cache[key]
    return found


def kept_by_run(view: Block) -> dict[Any, Any]:
    """Where a block that is not compiled may keep, for one run, what cannot be a state, such as an FMU's instance."""
    kept: dict[Any, Any] = cache_of(view).setdefault(kept_by_run, {})
    return kept


class Caller:
    """Calls the methods of one run's blocks."""

    def __init__(self, schedule: Schedule, blocks: Mapping[str, Block]) -> None:
        self.schedule, self.blocks = schedule, blocks
        self._views: dict[str, Block] = {}

    def view(self, path: str) -> Block:
        """A block with the period that it runs at."""
        if path not in self._views:
            clock = self.schedule.clock_of.get(path)
            period = None if clock is None else float(self.schedule.clocks[clock].period)
            self._views[path] = clone(self.blocks[path], period=period)
        return self._views[path]

    def exchanged(self, blocks: Mapping[str, Block]) -> "Caller":
        """The caller for the same run, once some of its blocks have other numbers."""
        following = Caller(self.schedule, blocks)
        for path, view in self._views.items():
            if kept := kept_by_run(view):
                kept_by_run(following.view(path)).update(kept)
        return following

    def call(self, path: str, method: Method, values: Mapping[str, Value], t: float, now: float) -> tuple[Any, float]:
        """A method's results and its next event. A failure names the time, inputs and states."""
        block, call = self.view(path), method.call
        try:
            results, event = call(block, values, t, now)
            return [fit(block, *item) for item in zip(call.targets, results, method.shapes, strict=True)], event
        except Exception as error:
            seen = "".join(f", {name} = {values[name]}" for name in call.reads)
            cause = error if isinstance(error, DiagramError) else f"{type(error).__name__}: {error}"
            message = f"Block {path!r} failed in `{call.method}` at t = {t:.9g} s{seen}. {cause}"
            raise Failure(message, path, path, t) from error


class OnFloats:
    """Evaluates blocks on a run's memory, as `MemoryMap.evaluate` does in a task."""

    def __init__(self, layout: MemoryMap, memory: Array, buffers: Buffers, caller: Caller) -> None:
        self._layout, self._memory, self._buffers, self.caller = layout, memory, buffers, caller
        self._bound: dict[int, tuple[dict[str, Array], list[tuple[int, Array]]]] = {}
        self.states = np.array(layout.continuous_slots, dtype=int)
        self.slopes = np.array([slot for end in layout.continuous for slot in layout.next_states[end]], dtype=int)

    def view(self, slots: Slots) -> Array:
        return self._memory[slots.start : slots.stop]

    def evaluate(self, evaluations: Iterable[Evaluation], t: float, now: float) -> float:
        """Gives the time of their next event."""
        for line in self._layout.delays.values():
            self.view(line.recalled)[:] = line.recall_from(self._buffers.filled(line.pieces, self._memory), t, now)
        soonest = np.inf
        for evaluation in evaluations:
            reads, writes = self._bound.get(id(evaluation)) or self._bind(evaluation)
            values = {name: view[()] for name, view in reads.items()}
            results, event = self.caller.call(evaluation.path, evaluation.method, values, t, now)
            for position, view in writes:
                view[...] = results[position]
            soonest = min(soonest, float(event))
        return soonest

    def _bind(self, evaluation: Evaluation) -> tuple[dict[str, Array], list[tuple[int, Array]]]:
        layout, path, method = self._layout, evaluation.path, evaluation.method
        shapes = layout.schedule.plan.types.locals[path]
        reads = {name: self.view(layout.slots_read(path, name)).reshape(shapes[name]) for name in method.call.reads}
        writes = [
            (
                position,
                self.view((layout.next_states if is_state else layout.outputs)[end]).reshape(method.shapes[position]),
            )
            for position, (end, is_state) in zip(evaluation.keep, kept_by([evaluation]), strict=True)
        ]
        self._bound[id(evaluation)] = (reads, writes)
        return reads, writes

    def first_broken(self) -> Failure | None:
        """The first value that is not finite: at the last tick, or else in the slopes a short way on."""
        layout, schedule = self._layout, self._layout.schedule
        t = float(self._memory[layout.t[0]])
        smooth = [(end, True) for end in layout.states if end.block not in schedule.clock_of]
        if failure := self._first(smooth + kept_by(schedule.tick), layout.states, t):
            return failure
        x, evaluations = self._memory[self.states], schedule.slopes + schedule.crossings
        if not evaluations or np.abs(x).max(initial=0) > _RUNAWAY:
            return None
        slopes = np.zeros_like(x)
        for distance in float(self._memory[layout.step.h[0]]) * np.array([0, 1, 10, 1000]):
            self._memory[self.states] = x + distance * slopes
            self.evaluate(evaluations, t + distance, t)
            self._memory[self.states] = x
            slopes = slopes if distance else self._memory[self.slopes]
            if failure := self._first(kept_by(evaluations), layout.next_states, t):
                return failure
        return None

    def largest(self) -> Failure:
        """Finite values too can overflow a step, or the sum that the program tests; then the largest is to blame."""
        layout = self._layout
        ends = [(end, True) for end in layout.continuous] + kept_by(layout.schedule.tick) * (not layout.continuous)
        found = [(e, is_state, self.view((layout.states if is_state else layout.outputs)[e])) for e, is_state in ends]
        end, is_state, _ = max(found, key=lambda item: np.nan_to_num(np.abs(item[2])).max(initial=0))
        return _diverged(end, "state" if is_state else "signal", np.inf, float(self._memory[layout.t[0]]))

    def _first(self, order: list[tuple[End, bool]], states: Mapping[End, Slots], t: float) -> Failure | None:
        for end, is_state in order:
            value = self.view((states if is_state else self._layout.outputs)[end])
            if end.block in self._layout.schedule.plan.loops.signals and np.isnan(value).any():
                return _unsolved(end.block, self._layout.schedule.plan.loops.signals[end.block], t)
            if is_state and end in self._layout.crossings:
                if np.isnan(value).any():
                    return _diverged(end, "crossing", value, t)
            elif (is_state or end not in self._layout.schedule.plan.unchecked) and not np.isfinite(value).all():
                return _diverged(end, "state" if is_state else "signal", value, t)
        return None


def kept_by(evaluations: Iterable[Evaluation]) -> list[tuple[End, bool]]:
    """What the evaluations give, each with whether it is no output."""
    targets = ((each.path, each.method.call.targets[position]) for each in evaluations for position in each.keep)
    return [(End(path, name), is_state) for path, (is_state, name) in targets]


def _unsolved(path: str, signals: tuple[End, ...], time: float) -> Failure:
    return Failure(
        f"Block {path!r} found no solution at t = {time:.9g} s for the algebraic loop through "
        f"{', '.join(map(str, signals[:10]))}{', ...' * (len(signals) > 10)}. It may have none there. If it has, give "
        "the solver a nearer initial guess or more iterations.",
        path,
        f"{path}.y",
        time,
    )


def _diverged(end: End, kind: str, value: Value, time: float) -> Failure:
    what = f"the signal {end}" if kind == "signal" else f"the {kind} {end.port!r} of block {end.block!r}"
    how = "NaN" if np.isnan(value).any() else "infinite"
    return Failure(
        f"The run diverged at t = {time:.9g} s: {what} became {how}. Check that block's gains, signs and "
        "sample period, and the signals that feed it.",
        end.block,
        str(end),
        time,
    )
