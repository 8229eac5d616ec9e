"""Calling a block's methods, on floats or on symbols."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import DiagramError, Shape, Value, suggest
from ...blocks._core import Block, Events, has, interface, next_event, signature
from ...blocks._generic import Follower
from .._wiring.signal_types import describe_shape
from .gates import ADDED, Gated


class Target(NamedTuple):
    """What a method gives: an output; or a state's slope or next value, or the value of a crossing."""

    is_state: bool
    name: str


@dataclass(frozen=True)
class Call:
    """How to call one method of a block."""

    method: str
    reads: tuple[str, ...]
    """The inputs, states and streams that it takes."""
    absent: tuple[str, ...]
    """Arguments whose port is switched off; they get None."""
    takes_time: bool
    takes_events: bool
    targets: tuple[Target, ...]
    truths: tuple[str, ...] = ()
    """The crossings among its reads, each of which it gets as whether it fired."""
    unasked: tuple[str, ...] = ()
    """The states among its reads that it does not name. They are what it gives unless it says otherwise."""
    trails: bool = False
    """Whether it is a jump that is also applied on the way to every instant."""

    def __call__(self, block: Block, values: Mapping[str, Value], t: Value, now: Value) -> tuple[list[Value], Value]:
        """The targets' values and the time of the next event. `now` is the start of the integration step."""
        arguments: dict[str, Any] = dict.fromkeys(self.absent)
        for name in self.reads:
            if name in self.unasked:
                continue
            value = values[name] != 0 if name in self.truths else values[name]
            arguments[name] = value.copy() if isinstance(value, np.ndarray) else value
        if self.takes_time:
            arguments["t"] = t
        if self.takes_events:
            arguments["events"] = Events(now)
        result = getattr(block, self.method)(**arguments)
        if self.method == "jump" and isinstance(result, Mapping):
            result = self._with_unchanged(block, result, values)
        results = self._by_target(block, result)
        return results, next_event(arguments["events"]) if self.takes_events else np.inf

    def _with_unchanged(self, block: Block, result: Mapping[str, Value], values: Mapping[str, Value]) -> Any:
        states = {name: values[name] for _, name in self.targets}
        for name in result.keys() - states.keys():
            raise DiagramError(
                f"{type(block).__name__}.jump gives {name!r}, which is no state. {suggest(name, states)}"
            )
        return {**states, **result}

    def _by_target(self, block: Block, result: Any) -> list[Value]:
        label, count = f"{type(block).__name__}.{self.method}", len(self.targets)
        if isinstance(result, Mapping):
            for _, name in self.targets:
                if name not in result:
                    hint = suggest(name, map(str, result)).replace("Did you mean", "Is it misspelt as")
                    raise DiagramError(f"{label} returns no {name!r}. {hint if '?' in hint else 'Add it.'}")
            return [result[name] for _, name in self.targets]
        if count == 1 and result is not None:
            return [result]
        if count == 0 or (isinstance(result, tuple) and len(result) == count):
            return list(result or ())[:count]
        names = ", ".join(name for _, name in self.targets)
        raise DiagramError(f"{label} must return {names}{', as a tuple or a dict' if count > 1 else ''}.")


def calls_of(block: Block, sampled: bool) -> tuple[Call, ...]:
    """The methods that run a block, sampled or continuous, as they are without a subsystem's gate."""
    found = interface(block)
    sampled = sampled or (isinstance(block, Gated) and block._gate.at_events)
    inputs = [name for name in found.inputs if name not in ADDED]
    outputs = tuple(Target(False, name) for name in found.outputs)
    states = tuple(Target(True, name) for name in found.states)
    if has(block, "step") and sampled:
        work = {"step": outputs + states}
    else:
        work = {"output": outputs, "update" if sampled else "derivative": states}
    crossings = () if sampled else tuple(name for name in found.crossings if name not in ADDED)
    if crossings:
        work |= {"crossing": tuple(Target(True, name) for name in crossings), "jump": states}
    calls = []
    for method, targets in work.items():
        if targets and (has(block, method) or not crossings):
            truths = crossings if method == "jump" else ()
            readable = [*inputs, *found.states, *found.streams, *truths]
            named, takes_others = signature(getattr(type(block), method))
            asked = tuple(name for name in readable if takes_others or name in named)
            unasked = tuple(name for name in found.states if method == "jump" and name not in asked)
            absent = tuple(name for name in named if name not in (*readable, "t", "events"))
            times = ("t" in named, "events" in named)
            trails = method == "jump" and isinstance(block, Follower)
            calls.append(Call(method, asked + unasked, absent, *times, targets, truths, unasked, trails))
    return tuple(calls)


def fit(block: Block, target: Target, value: Value, shape: Shape, dtype: type = float) -> Value:
    """A method's result in the shape of its port or state. A scalar is spread; any other mismatch is refused."""
    if dtype is float and np.iscomplexobj(value):
        raise DiagramError(
            f"{type(block).__name__} gives a complex {target.name!r}. Return np.stack([z.real, z.imag])."
        )
    array: Any = np.array(value, dtype=dtype)
    if array.shape != shape:
        if array.size != 1:
            raise DiagramError(
                f"{type(block).__name__} gives {target.name!r} {describe_shape(array.shape)}, but it is "
                f"{describe_shape(shape)}. Correct the equation or the declared shape."
            )
        array = np.full(shape, array.flat[0], dtype=dtype)
    return array if shape else array[()]
