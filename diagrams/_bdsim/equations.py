"""Blocks for those equations of bdsim's common blocks that the library does not already have."""

from typing import Any, Literal

import numpy as np

from ...blocks._base import OptionalValue, Value
from ...blocks._core import Block, Declaration, Events, Input, Output, State, parameter
from ...blocks._generic import Gain, Mux, Product, numbered_inputs
from .common import collapse


class MatrixGain(Gain):
    """u @ gain, or gain @ u if `premultiply`; a scalar input scales the gain.

    `shape` is the output's, if known. Found from the wiring, it would start out too wide in a loop.
    """

    premultiply: bool = False
    shape: Any = None

    def declare(self) -> list[Declaration]:
        return [Input("any", name="u"), Output(self.quantity, shape=self.shape, name="y")]

    def output(self, u: Value) -> Value:
        if not np.ndim(u := collapse(u)):
            return collapse(u * self.gain)
        return collapse(self.gain @ u if self.premultiply else u @ self.gain)


class MatrixProduct(Product):
    """A product in which arrays multiply and divide as matrices. `shape` is as in `MatrixGain`."""

    shape: Any = None

    def declare(self) -> list[Declaration]:
        return [*numbered_inputs(len(self.operations), Input("any")), Output("any", shape=self.shape, name="y")]

    def output(self, **inputs: Value) -> Value:
        total: Value = None
        for operation, u in zip(self.operations, map(collapse, inputs.values()), strict=True):
            if np.ndim(u):
                u = u if operation == "*" else np.linalg.inv(u)
                total = u if total is None else total @ u
            else:
                total = 1.0 if total is None else total
                total = total * u if operation == "*" else total / u
        return collapse(total)


class Flatten(Mux):
    """A Mux of one input, which leaves a scalar a scalar."""

    def output(self, **inputs: Value) -> Value:
        return collapse(super().output(**inputs))


class Choice(Block):
    """Passes `u1` while `control` is at or above the threshold, or is not zero, and `u2` otherwise."""

    test: Literal["threshold", "nonzero"]
    threshold: float = 0.0
    u1 = Input()
    u2 = Input()
    control = Input("any", shape=())
    y = Output()

    def output(self, u1: Value, u2: Value, control: Value) -> Value:
        return np.where(control != 0 if self.test == "nonzero" else control >= self.threshold, u1, u2)


class Triangle(Block):
    """A triangular wave that rises through `offset` at `phase`, a share of the cycle."""

    frequency: float = parameter(unit="Hz", above=0)
    phase: float
    amplitude: Value
    offset: Value
    y = Output("any")

    def output(self, t: Value, events: Events) -> Value:
        trough = events.cycle_start(self.frequency, (self.phase - 0.25) / self.frequency)
        rise = 4 * self.frequency * (t - trough)
        falling = events.after(trough + 0.5 / self.frequency)
        return self.offset + self.amplitude * np.where(falling, 3 - rise, rise - 1)


class LimitedIntegrator(Block):
    """The integral of gain u, which stops at a limit until its input turns back."""

    initial: Value = 0.0
    gain: Value = 1.0
    lower: Value = parameter(default=-np.inf, infinite=True)
    upper: Value = parameter(default=np.inf, infinite=True)

    prefers_continuous = True
    u = Input("any", "same")
    y = Output("any", "same")
    x = State("initial")

    def caption(self) -> str:
        return "1/s"

    def prepare(self) -> None:
        if np.any(self.initial < self.lower) or np.any(self.initial > self.upper):
            raise self.refuse(f"the initial value {self.initial} is outside the limits.")

    def output(self, x: Value) -> Value:
        return np.clip(x, self.lower, self.upper)

    def derivative(self, u: Value, x: Value) -> Value:
        slope = self.gain * u
        return np.where(((x >= self.upper) & (slope > 0)) | ((x <= self.lower) & (slope < 0)), 0.0, slope)

    def update(self, u: Value, x: Value) -> Value:
        return self.output(x + self.period * self.gain * u)


class _Numbered(Block):
    """Has the inputs u1, u2, ..., and after them whatever else the class declares."""

    inputs: int = parameter(default=1, kw_only=True)
    y = Output("any")

    def declare(self) -> list[Declaration]:
        return [*numbered_inputs(self.inputs, Input("any")), *super().declare()]


def _combine(of_state: Value, of_input: Value, x: Value, inputs: Any) -> Value:
    total = of_state @ np.ravel(x)
    return collapse(total if of_input is None else total + of_input @ np.concatenate([np.ravel(u) for u in inputs]))


class LinearState(_Numbered):
    """The state of x' = A x + B u."""

    A: Value
    B: Value
    initial: Value
    x = State("initial")

    def output(self, x: Value) -> Value:
        return x

    def derivative(self, x: Value, **inputs: Value) -> Value:
        return _combine(self.A, self.B, x, inputs.values())


class LinearOutput(_Numbered):
    """C x + D u."""

    C: Value
    D: OptionalValue
    x = Input("any")

    def output(self, x: Value, **inputs: Value) -> Value:
        return _combine(self.C, self.D, x, inputs.values())


class Difference(_Numbered):
    """gain (u - x)."""

    gain: Value
    x = Input("any")

    def output(self, u1: Value, x: Value) -> Value:
        return self.gain * (u1 - x)


class Tick(_Numbered):
    """A sampled bdsim block's state after a tick, from the state `x` before it. bdsim has no tick at t = 0."""

    sampled = True
    x = Input("any")

    def output(self, t: Value, x: Value, **inputs: Value) -> Value:
        return np.where(t > 0, self._next(t, list(inputs.values()), x), x)

    def _next(self, t: Value, inputs: list[Value], x: Value) -> Value:
        raise NotImplementedError


class Hold(Tick):
    def _next(self, t: Value, inputs: list[Value], x: Value) -> Value:
        return collapse(inputs[0])


class Accumulate(Tick):
    gain: Value
    lower: Value = parameter(infinite=True)
    upper: Value = parameter(infinite=True)

    def _next(self, t: Value, inputs: list[Value], x: Value) -> Value:
        return np.clip(x + self.gain * self.period * inputs[0], self.lower, self.upper)


class LinearTick(Tick):
    A: Value
    B: Value

    def _next(self, t: Value, inputs: list[Value], x: Value) -> Value:
        return _combine(self.A, self.B, x, inputs)


class Started(Block):
    """`initial` until a clock's first tick, and then `u`. `last_tick` is that clock's time, which is zero until then.

    It asks for `t` so as to stay continuous: on the clock, it would be zero until the first tick as well.
    """

    initial: Value
    u = Input("any")
    last_tick = Input("any", shape=())
    y = Output("any")

    def output(self, t: Value, u: Value, last_tick: Value) -> Value:
        return np.where(last_tick > 0, u, self.initial)
