"""The values that signals have at t = 0, worked out before there is a plan."""

from collections.abc import Callable, Mapping

import numpy as np

from ...blocks._base import Shape, Value
from ...blocks._core import clone, interface, pack
from .._wiring.wiring import End
from .calling import Call, Target, calls_of
from .flat import Flat
from .isolation import rehearsed
from .probing import start_of
from .recording import read_by, record_somehow


class UnknownError(Exception):
    """The value cannot be had: it comes from hardware, an open input, an algebraic loop or a block that fails."""


class Outset:
    """`shapes` has those of all that each block reads, as far as they are known."""

    def __init__(
        self, flat: Flat, shapes: Mapping[str, Mapping[str, Shape]], period: Callable[[str], float | None]
    ) -> None:
        self._flat = flat
        self._shapes = shapes
        self._period = period
        self._known: dict[End, Value] = {}

    def fed_to(self, path: str) -> dict[str, Value]:
        """A block's inputs and streams."""
        try:
            names = interface(self._flat.blocks[path]).inputs
            return {name: self._output(self._flat.sources[End(path, name)]) for name in names} | self._streams(path)
        except Exception as error:
            raise UnknownError from error

    def _streams(self, path: str) -> dict[str, Value]:
        block, shapes = self._flat.blocks[path], self._shapes[path]
        return {
            name: np.reshape(stream.rows(block, 0, (1, *shapes[name]), np.random.default_rng(0)), shapes[name])[()]
            for name, stream in interface(block).streams.items()
        }

    def _output(self, goal: End) -> Value:
        """Depth first, with a stack of its own, since a chain of blocks can be longer than Python's."""
        stack = [(goal, *self._plan(goal))]
        while goal not in self._known:
            end, call, needed = stack[-1]
            missing = next((source for source in needed.values() if source not in self._known), None)
            if missing is None:
                self._known[end] = self._call(end, call, {name: self._known[s] for name, s in needed.items()})
                stack.pop()
            elif any(missing == waiting for waiting, _, _ in stack):
                raise UnknownError
            else:
                stack.append((missing, *self._plan(missing)))
        return self._known[goal]

    def _plan(self, end: End) -> tuple[Call, dict[str, End]]:
        """The call that gives an output, and the sources of the inputs that feed through to it."""
        block, period = self._flat.blocks[end.block], self._period(end.block)
        if block.compiled is False:
            raise UnknownError
        target = Target(False, end.port)
        call = next(call for call in calls_of(block, period is not None) if target in call.targets)
        names = interface(block).inputs.keys() & set(call.reads)
        if names and (interface(block).states or len(call.targets) > 1):
            try:
                recording = record_somehow(block, call, self._shapes[end.block], period)
                names &= read_by(recording.columns[call.targets.index(target)], call)
            except Exception:  # it runs as Python, where all inputs feed through
                pass
        return call, {name: self._flat.sources[End(end.block, name)] for name in sorted(names)}

    def _call(self, end: End, call: Call, inputs: dict[str, Value]) -> Value:
        original, shapes = self._flat.blocks[end.block], self._shapes[end.block]
        block = clone(original, period=self._period(end.block))
        values = start_of(block, shapes) | inputs | self._streams(end.block)

        def work() -> Value:
            with np.errstate(all="ignore"):
                return call(block, values, 0.0, 0.0)[0][call.targets.index(Target(False, end.port))]

        value = np.array(rehearsed(block, work) if pack(original).foreign else work(), dtype=float)
        declared = interface(block).outputs[end.port].shape
        return (np.full(declared, value) if isinstance(declared, tuple) else value)[()]
