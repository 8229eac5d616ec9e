"""Blocks whose events depend on a signal, and the delay of a continuous signal."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Crossing, Delayed, Input, Output, State
from .sources import brief


class Relay(Block):
    """A switch with hysteresis: `high` once u >= `on`, and `low` once u <= `off`. It starts low.

    It acts on each element, and switches at the exact instant unless it or its subsystem has a period.
    """

    on: Value = parameter(default=0.5, doc="The input at or above which it switches on.")
    off: Value = parameter(default=-0.5, doc="The input at or below which it switches off.")
    high: Value = parameter(default=1.0, doc="The output while it is on.")
    low: Value = parameter(default=0.0, doc="The output while it is off.")

    prefers_continuous = True
    _decides = True
    u = Input("any", "same")
    y = Output("any", "same")
    is_on = State()
    rises = Crossing("rising", like="u", at_start=True)
    falls = Crossing("falling", like="u")

    def prepare(self) -> None:
        if np.any(self.off > self.on):
            raise self.refuse(f"off ({self.off}) is above on ({self.on}). Swap them, and swap high and low.")

    def output(self, u: Value, is_on: Value) -> Value:
        return np.where(self.update(u, is_on) > 0, self.high, self.low)

    def update(self, u: Value, is_on: Value) -> Value:
        return np.where(u >= self.on, 1.0, np.where(u <= self.off, 0.0, is_on))

    def crossing(self, u: Value) -> Value:
        if np.shape(u + self.on + self.off) != np.shape(u):
            raise self.refuse("on and off are wider than its input. Feed it one element for each, as from a Mux.")
        return u - self.on, u - self.off

    jump = update

    def caption(self) -> str:
        return f"on {brief(self.on)}, off {brief(self.off)}"


class Stop(Block):
    """Ends the run at the instant when any element of `u` is true, or above zero.

    The result's `stop_reason` then names this block and the time.
    """

    reason: str = parameter(default="", role="data", doc="Words for the result's `stop_reason`.")

    u = Input("any")
    condition = Crossing("rising", at_start=True, stops=True)

    def crossing(self, u: Value) -> Value:
        return np.where(np.any(np.isnan(u)), np.nan, np.where(np.any(u > 0), 1.0, -1.0))

    def caption(self) -> str:
        return "STOP"


class TransportDelay(Block):
    """The input as it was some time ago.

    It is for continuous signals; `Delay` is for a whole number of ticks. No integration step is longer than the delay.
    """

    delay: float = parameter(unit="s", above=0, doc="How far the output lags.")
    initial: Value = parameter(default=0.0, doc="The output until the input's first value arrives.")

    u = Delayed(by="delay", initial="initial")
    y = Output()

    def output(self, u: Value) -> Value:
        return u + np.zeros(np.shape(self.initial))

    def caption(self) -> str:
        return f"delay {brief(self.delay)} s"
