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

    threshold: float = 0.0
    _decides = True
    u1 = Input()
    control = Input("any", shape=())
    u2 = Input()
    y = Output()

    def output(self, u1: Value, control: Value, u2: Value) -> Value:
        return np.where(control > self.threshold, u1, u2)


class Mux(Block):
    """Joins the inputs u1, u2, ... into one vector. With a `frame`, they are its components, of one quantity."""

    inputs: int = parameter(default=2, at_least=1)
    frame: Frame | None = None

    def declare(self) -> list[Declaration]:
        quantity = "same" if self.frame else "any"
        return [*numbered_inputs(self.inputs, Input(quantity, "any")), Output(quantity, self.frame, name="y")]

    def output(self, **inputs: Value) -> Value:
        return np.concatenate([np.ravel(u) for u in inputs.values()])


class Select(Block):
    """Picks one element of a vector, counted from 0, or a list of them."""

    index: Any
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
