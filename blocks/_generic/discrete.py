"""Holding and delaying samples."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Output, State

SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_MOST_SHIFTED = 100  # samples that are all moved on at each tick; a longer delay is kept in a ring


class ZeroOrderHold(Block):
    """Samples its input at each tick and holds it."""

    sampled = True
    u = Input()
    y = Output()

    def output(self, u: Value) -> Value:
        return u

    def caption(self) -> str:
        return "ZOH"


class Delay(Block):
    """Gives its input some ticks late. It breaks an algebraic loop."""

    steps: int = parameter(default=1, at_least=1, at_most=10_000, doc="The delay, in ticks.")
    initial: Value = parameter(default=0.0, doc="The output until the first input comes through.")
    u = Input()
    y = Output()

    def declare(self) -> list[Declaration]:
        return [*super().declare(), *(State("initial", name=f"x{n}") for n in range(self.steps))]

    @property
    def _is_long_line(self) -> bool:  # type: ignore[override]
        return self.steps > _MOST_SHIFTED

    def output(self, x0: Value) -> Value:
        return x0

    def update(self, u: Value, **line: Value) -> Value:
        return dict(zip(line, (value + np.zeros(np.shape(u)) for value in [*line.values(), u][1:]), strict=True))

    def caption(self) -> str:
        return "z\N{SUPERSCRIPT MINUS}" + str(self.steps).translate(SUPERSCRIPTS)
