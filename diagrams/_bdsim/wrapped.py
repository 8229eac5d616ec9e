"""Blocks that call a bdsim block's own code. Like any block, each is compiled if that code can be traced."""

from typing import Any

import numpy as np

from ...blocks import Stop
from ...blocks._base import Value
from ...blocks._core import Block, Declaration, Events, Input, Output, State, parameter
from ...blocks._symbols import is_traced
from .common import collapse, feeds_through
from .equations import Tick


class _Calling(Block):
    guest: Any = parameter(kw_only=True)

    def prepare(self) -> None:
        self._initial = collapse(self.guest.initial)

    def caption(self) -> str:
        return str(self.guest.block.type.upper())

    def _inputs(self) -> list[Declaration]:
        return [Input("any", name=name) for name in self.guest.inputs]

    def _land(self, events: Events) -> None:
        if self.guest.events:
            events.after(np.array(self.guest.events))


class BdsimOutput(_Calling):
    """The outputs of a bdsim block, from its inputs if they feed through and its state `x` if it has one."""

    def declare(self) -> list[Declaration]:
        guest = self.guest
        return [
            *(self._inputs() if feeds_through(guest.block) else ()),
            *([Input("any", name="x")] if guest.block.hasstate else ()),
            *(Output("any", shape=shape, name=name) for name, shape in zip(guest.outputs, guest.shapes, strict=True)),
        ]

    def output(self, t: Value, events: Events, **values: Value) -> Value:
        self._land(events)
        x = values.pop("x", None)
        return dict(zip(self.guest.outputs, self.guest.output(t, list(values.values()), x), strict=True))


class BdsimStop(Stop):
    """Ends the run once a function of its input is true, or above zero."""

    test: Any = parameter(kw_only=True)

    def crossing(self, u: Value) -> Value:
        return super().crossing(1.0 * self.test(collapse(u)))


class BdsimState(_Calling):
    """The state of a continuous bdsim block."""

    def declare(self) -> list[Declaration]:
        shape = np.shape(self._initial)
        return [*self._inputs(), State("_initial", shape, name="x"), Output("any", shape=shape, name="y")]

    def output(self, x: Value) -> Value:
        return x

    def derivative(self, t: Value, events: Events, x: Value, **inputs: Value) -> Value:
        self._land(events)
        return self.guest.advance(t, list(inputs.values()), x)


class BdsimTick(_Calling, Tick):
    """The next state of a sampled bdsim block."""

    def declare(self) -> list[Declaration]:
        return [*self._inputs(), Input("any", name="x"), Output("any", shape=np.shape(self._initial), name="y")]

    def _next(self, t: Value, inputs: list[Value], x: Value) -> Value:
        return self.guest.advance(t, inputs, x) if is_traced(t) or t > 0 else x
