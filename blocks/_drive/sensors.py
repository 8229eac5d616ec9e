"""Measuring, and measuring wrongly."""

import math
from typing import Literal

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.events import Events
from .._core.parameters import parameter
from .._core.ports import Declaration, Input, Noise, Output, State


class Sensor(Block):
    """Samples a current, a voltage or anything else, as a transducer and a converter would.

    The errors act in this order: gain, offset, noise, clipping and rounding. All are in the signal's own unit.
    """

    noise: Value | None = parameter(
        default=None, at_least=0, doc="The rms of the Gaussian noise: a number, or one for each channel."
    )
    offset: Value | None = parameter(default=None, doc="Added to the reading: a number, or one for each channel.")
    gain_error: Value | None = parameter(
        default=None, doc="The reading is multiplied by 1 plus this: a number, or one for each channel."
    )
    limit: float | None = parameter(
        default=None, above=0, doc="The converter's range. The reading is clipped to plus or minus this."
    )
    bits: int | None = parameter(
        default=None, at_least=1, at_most=52, role="number", doc="The converter's resolution over that range."
    )
    phases: Literal[2, 3] = parameter(
        default=3, doc="How many phases are measured. With 2, phase c is taken as -a - b."
    )
    seed: int | None = parameter(
        default=None,
        at_least=0,
        role="data",
        doc="Picks the noise: sensors with one seed draw alike. By default each has its own.",
    )

    sampled = True
    draw = Noise("u", when="noise")

    def prepare(self) -> None:
        if self.bits is not None and self.limit is None:
            raise self.refuse("bits needs the converter's range. Give limit too, as in limit=20 for +-20 A.")

    def declare(self) -> list[Declaration]:
        frame: Literal["abc"] | None = "abc" if self.phases == 2 else None
        return [Input("same", frame, name="u"), Output("same", frame, name="y"), *super().declare()]

    def output(self, u: Value, draw: Value) -> Value:
        if self.gain_error is not None:
            u = u * (1 + self.gain_error)
        if self.offset is not None:
            u = u + self.offset
        if self.noise is not None:
            u = u + self.noise * draw
        if self.limit is not None:
            u = np.clip(u, -self.limit, self.limit)
            if self.bits is not None:
                count = self.limit / 2.0 ** (self.bits - 1)
                u = np.minimum(np.floor(u / count + 0.5) * count, self.limit - count)
        return np.stack([u[0], u[1], -u[0] - u[1]]) if self.phases == 2 else u

    def caption(self) -> str:
        return f"{self.bits}-bit ADC" if self.bits else "ADC"


class Encoder(Block):
    """An incremental encoder, counted on all four edges.

    The shaft is taken to have stood still before the first tick, at whatever angle it then has.
    """

    lines: int = parameter(
        default=1024, at_least=1, role="number", doc="The lines in one turn, each of which gives four counts."
    )
    window: int = parameter(
        default=8,
        at_least=1,
        at_most=1000,
        doc="The ticks over which the counts give the speed. More is smoother and later.",
    )

    angle = Input("angle")
    speed = Output("speed")
    _counted_angle = Output("angle", name="angle")

    def declare(self) -> list[Declaration]:
        return [*super().declare(), State(shape=self.window, name="history"), State(shape=(), name="started")]

    def step(self, angle: Value, history: Value, started: Value) -> Value:
        pitch = math.pi / (2 * self.lines)
        counted = np.floor(angle / pitch + 0.5) * pitch
        history = np.where(started > 0, history, counted)
        speed = (counted - history[0]) / (self.window * self.period)
        return {"speed": speed, "angle": counted, "history": np.append(history[1:], counted), "started": 1.0}

    def caption(self) -> str:
        return f"{self.lines} lines"


class Fault(Block):
    """Corrupts a signal for a while."""

    time: float = parameter(unit="s", doc="When the fault begins.")
    duration: float = parameter(default=math.inf, unit="s", above=0, infinite=True, doc="How long it lasts.")
    kind: Literal["pulse", "dropout", "missing"] = parameter(
        default="pulse",
        doc='"pulse" adds `size`. "dropout" reads zero, and "missing" reads NaN, which an estimator skips.',
    )
    size: Value = parameter(
        default=1.0, doc="A number, or one for each channel: a pulse's height, or else 1 for each channel that fails."
    )
    u = Input()
    y = Output()

    def output(self, u: Value, events: Events) -> Value:
        active = events.after(self.time) & ~events.after(self.time + self.duration)
        if self.kind == "pulse":
            return u + np.where(active, self.size, 0.0)
        return np.where(active & (self.size != 0), 0.0 if self.kind == "dropout" else np.nan, u)

    def caption(self) -> str:
        return f"{self.kind} at {self.time:g} s"


class ChangeOver(Block):
    """Passes `u1` until `time`, and `u2` from then on: from an encoder to an estimate, for one."""

    time: float = parameter(unit="s", doc="When it changes over.")
    u1 = Input()
    u2 = Input()
    y = Output()

    def output(self, u1: Value, u2: Value, events: Events) -> Value:
        return np.where(events.after(self.time), u2, u1)

    def caption(self) -> str:
        return f"u2 from {self.time:g} s"
