"""Choosing, joining and splitting signals."""

from typing import Any

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Declaration, Frame, Input, Output
from .arithmetic import numbered_inputs


class Switch(Block):
    """Passes `u1` while `control` is above the threshold, and `u2` otherwise."""

    threshold: float = parameter(default=0.0, doc="The value that `control` must exceed for `u1` to pass.")
    _decides = True
    u1 = Input()
    control = Input("any", shape=())
    u2 = Input()
    y = Output()

    def output(self, u1: Value, control: Value, u2: Value) -> Value:
        return np.where(control > self.threshold, u1, u2)


class Mux(Block):
    """Joins the inputs u1, u2, ... into one vector."""

    inputs: int = parameter(default=2, at_least=1, doc="How many inputs there are.")
    frame: Frame | None = parameter(
        default=None, doc="The output's frame. The inputs are then its components, and of one quantity."
    )

    def declare(self) -> list[Declaration]:
        quantity = "same" if self.frame else "any"
        return [*numbered_inputs(self.inputs, Input(quantity, "any")), Output(quantity, self.frame, name="y")]

    def output(self, **inputs: Value) -> Value:
        return np.concatenate([np.ravel(u) for u in inputs.values()])


class Select(Block):
    """Picks elements of a vector."""

    index: Any = parameter(doc="The place of one element, counted from 0, or a list of places.")
    u = Input("same", "any")
    y = Output("same", "any")

    def prepare(self) -> None:
        index = np.asarray(self.index)
        if index.ndim > 1 or index.dtype.kind not in "iuf" or not index.size or (index % 1 != 0).any():
            raise self.refuse(f"index must be a whole number or a list of them, not {self.index!r}.")
        self.index = tuple(map(int, index)) if index.ndim else int(index)

    def output(self, u: Value) -> Value:
        return np.ravel(u)[list(self.index) if isinstance(self.index, tuple) else self.index]

    def caption(self) -> str:
        return f"u{np.atleast_1d(self.index).tolist()}"
