"""Our timing rules inside a run by bdsim: a tick at t = 0, and fresh values at a shared tick."""

import math
import sys
from typing import Any

import bdsim
import numpy as np

from ...blocks._base import DiagramError, Value
from .._wiring.clocks import Clock
from .common import WINDOW, collapse, feeds_through

AT_ONCE = sys.float_info.min
"""bdsim drops an event at t = 0, but serves one this soon after it before any time passes."""


class ExactClock(bdsim.components.Clock):  # type: ignore[misc]
    """A bdsim clock that ticks when ours does."""

    def __init__(self, clock: Clock, name: str) -> None:
        super().__init__(float(clock.period), offset=float(clock.offset - clock.period), name=name)
        self.exact = clock

    def time(self, k: int) -> float:
        return max(self.exact.time(k - 1), AT_ONCE)


def ticks_served(clock: Any, t: float) -> int:
    """How many times a bdsim clock has ticked once the events at `t` have been served."""
    return max(math.ceil((t + WINDOW - clock.offset) / clock.T) - 1, 0)


def is_due(clock: Any, t: float) -> bool:
    count = ticks_served(clock, t)
    return count > 0 and bool(clock.time(count) >= t - 1e-12 * max(t, 1))


class Instant:
    """The signals of a bdsim diagram just after the ticks at one time, worked out on demand.

    bdsim offers only the values from before the ticks. Its `next` and `output` are pure, so they can be asked early.
    A block that has a `fresh` method is asked for each output apart, since it may not need all its inputs.
    """

    def __init__(self, states: dict[Any, Any], t: float) -> None:
        self.states, self.t = states, t
        self._values: dict[tuple[Any, int], Value] = {}
        self._open: list[tuple[Any, int]] = []

    @classmethod
    def of(cls, diagram: Any, t: float) -> "Instant":
        known: Instant | None = getattr(diagram, "_driveblocks_instant", None)
        if known is None or known.states is not diagram._state_map or known.t != t:
            known = diagram._driveblocks_instant = cls(diagram._state_map, t)
        return known

    def input(self, block: Any, port: int) -> Value:
        start = block._input_wires[port].start
        key = (start.block, start.port)
        if key not in self._values:
            if key in self._open:
                loop = " -> ".join(each.name for each, _ in reversed(self._open[self._open.index(key) :]))
                raise DiagramError(
                    f"Algebraic loop: {loop} each need the one before at the same tick. Put a Delay or a ZOH in it."
                )
            self._open.append(key)
            try:
                self._values[key] = self._output(*key)
            finally:
                self._open.pop()
        return self._values[key]

    def _output(self, block: Any, port: int) -> Value:
        if hasattr(type(block), "fresh"):
            return block.fresh(self, port)
        x, before = self.states.get(block), block.inport_values
        inputs = [self.input(block, n) for n in range(block.nin)] if feeds_through(block) else before
        if block.isclocked and is_due(block._clock, self.t):
            x = np.ravel(block.next(self.t, before, x))
        elif all(new is old for new, old in zip(inputs, before, strict=True)):
            return block.outport_value(port)
        return collapse(block.output(self.t, inputs, x)[port])
