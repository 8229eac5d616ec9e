"""A checked diagram whose methods are called one at a time, on floats, by another simulator."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...blocks import Stop
from ...blocks._base import Array, DiagramError, Value
from ...blocks._core import interface, pack
from ...blocks._symbols import CASADI_LOCK
from .._engine.buffers import Feed
from .._engine.floats import Caller, initial_state
from .._plan.flatten import Flat
from .._plan.plan import plan_for
from .._plan.schedule import schedule_for
from .._plan.tracing import Method
from .._wiring.wiring import End


class Hosted:
    """One block of a checked diagram."""

    def __init__(self, run: Caller, path: str) -> None:
        plan, block = run.schedule.plan, run.blocks[path]
        self._run, self.path, self.clock = run, path, plan.rates[path]
        self.methods, declared = plan.traces[path].methods, interface(block)
        self.shapes = plan.types.locals[path]
        self.inputs, self.streams = list(declared.inputs), list(declared.streams)
        self.outputs = {name: plan.types.outputs[End(path, name)].shape or () for name in declared.outputs}
        self.states = {name: self.shapes[name] for name in declared.states}
        self.initial = initial_state(block, self.shapes)
        self.needs = {
            name: needs
            for method in self.methods
            for (is_state, name), needs in zip(method.call.targets, method.needs, strict=True)
            if not is_state
        }
        """The inputs that feed through to each output."""
        self.has_events = any(map(_has_events, self.methods))
        fixed = (pack(block).numbers, float(self.clock.period) if self.clock else 0.0)
        self._traced = [method.function and _Traced(method, *fixed) for method in self.methods]

    def __deepcopy__(self, memo: Any) -> "Hosted":
        return self  # bdsim copies a diagram to make it a subsystem; nothing here is kept from call to call

    def feeds(self) -> dict[str, Feed]:
        """The block's streams for a new run, drawing what they would in our own."""
        return {name: Feed(self._run.schedule, self._run.blocks, End(self.path, name), seed=0) for name in self.streams}

    def call(self, states: bool, known: Mapping[str, Value], t: float, now: float) -> tuple[dict[str, Value], float]:
        """The outputs, or else the states' slopes or next values, and the time of the next event.

        An input that is not `known` is taken as zero, so only results that do not need it may be used.
        """
        for method, traced in zip(self.methods, self._traced, strict=True):
            if any(target.is_state == states for target in method.call.targets):
                values = {n: known[n] if n in known else np.zeros(self.shapes[n])[()] for n in method.call.reads}
                results, event = traced(values, t, now) if traced else self._run.call(self.path, method, values, t, now)
                found = zip(method.call.targets, results, strict=False)
                return {name: value for (is_state, name), value in found if is_state == states}, float(event)
        return {}, math.inf


def host(flat: Flat) -> dict[str, Hosted]:
    schedule = schedule_for(plan_for(flat), flat, (), 1.0, None)
    for path in schedule.plan.loops.signals:
        raise DiagramError(f"Block {path!r} cannot go to bdsim, which solves no algebraic loops. Use a Delay.")
    with_events = (each.path for each in schedule.crossings if type(flat.blocks[each.path]) is not Stop)
    for path in (*with_events, *(end.block for end in schedule.delayed)):
        raise DiagramError(
            f"Block {path!r} cannot go to bdsim, whose solver has no place for its events or its past. Give it a "
            "period, or its subsystem one, if it can have one; or use a sampled block such as Delay."
        )
    run = Caller(schedule, flat.blocks)
    return {path: Hosted(run, path) for path in flat.blocks}


def _has_events(method: Method) -> bool:
    if method.function is None or not method.call.takes_events:
        return method.call.takes_events
    with CASADI_LOCK:
        event = method.function.call(method.function.sx_in())[-1]
        return not (event.is_constant() and float(event) == math.inf)


class _Traced:
    """A traced method, evaluated in place: many times faster than the block's Python, or than a plain call."""

    def __init__(self, method: Method, numbers: Array, period: float) -> None:
        function: Any = method.function
        self._shapes = method.shapes
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.nnz_in(n)) for n in range(function.n_in())]
        self._results = [np.zeros(function.nnz_out(n)) for n in range(function.n_out())]
        self._arguments[0][:], self._arguments[1][:] = numbers, period
        for n, array in enumerate(self._arguments):
            self._buffer.set_arg(n, array.data)
        for n, array in enumerate(self._results):
            self._buffer.set_res(n, array.data)

    def __call__(self, values: Mapping[str, Value], t: float, now: float) -> tuple[list[Value], float]:
        with CASADI_LOCK:
            for array, value in zip(self._arguments[2:], (t, now, *values.values()), strict=True):
                array[:] = value.ravel() if isinstance(value, np.ndarray) else value
            self._evaluate()
            results = zip(self._results, self._shapes, strict=False)
            return [flat.reshape(shape).copy() if shape else flat[0] for flat, shape in results], self._results[-1][0]


def join(*values: Value) -> Array:
    return np.concatenate([np.empty(0), *map(np.ravel, values)])
