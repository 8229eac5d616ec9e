"""A sine that sweeps its frequency."""

from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.events import Events
from .._core.parameters import parameter
from .._core.ports import Output
from .sources import brief


class Chirp(Block):
    """Zero until `time`, then a sine that sweeps from `start` to `end` Hz in `duration` s, and stays at `end`."""

    start: Value = parameter(unit="Hz", at_least=0, doc="The frequency at which the sweep begins.")
    end: Value = parameter(unit="Hz", at_least=0, doc="The frequency at which it ends.")
    duration: float = parameter(unit="s", above=0, doc="How long the sweep takes.")
    amplitude: Value = parameter(default=1.0, doc="The peak value.")
    sweep: Literal["linear", "logarithmic"] = parameter(
        default="linear", doc="Whether each hertz or each octave takes the same time."
    )
    time: float = parameter(default=0.0, unit="s", doc="When the sweep begins.")

    y = Output("any")

    def prepare(self) -> None:
        if self.sweep == "logarithmic" and (np.any(self.start == 0) or np.any(self.end == 0)):
            raise self.refuse("a logarithmic sweep cannot begin or end at 0 Hz. Give a small frequency.")

    def output(self, t: Value, events: Events) -> Value:
        elapsed = np.where(events.after(self.time), t - self.time, 0.0)
        swept = np.where(events.after(self.time + self.duration), self.duration, elapsed)
        cycles = self._cycles(swept) + self.end * (elapsed - swept)
        return self.amplitude * np.sin(2 * np.pi * cycles)

    def _cycles(self, swept: Value) -> Value:
        """The integral of the frequency over the first `swept` seconds."""
        if self.sweep == "linear":
            return swept * (self.start + 0.5 * (self.end - self.start) * swept / self.duration)
        growth = np.log(self.end / self.start) / self.duration
        is_level = growth == 0
        return self.start * np.where(is_level, swept, np.expm1(growth * swept) / np.where(is_level, 1.0, growth))

    def caption(self) -> str:
        return f"{brief(self.start)} to {brief(self.end)} Hz"
