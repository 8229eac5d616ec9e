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

    In order: times 1 + `gain_error`, plus `offset`, plus Gaussian `noise` (rms), clipped to +-`limit`, and
    rounded to `bits` over that range. The first three may differ by channel. With `phases=2`, phase c is not
    measured but taken as -a - b. Sensors with one `seed` draw the same noise.
    """

    noise: Value | None = parameter(default=None, at_least=0)
    offset: Value | None = None
    gain_error: Value | None = None
    limit: float | None = parameter(default=None, above=0)
    bits: int | None = parameter(default=None, at_least=1, at_most=52, role="number")
    phases: Literal[2, 3] = 3
    seed: int | None = parameter(default=None, at_least=0, role="data")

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
    """An incremental encoder, counted on all four edges of its `lines`. Speed is the count over `window` ticks.

    The shaft is taken to have stood still before the first tick, at whatever angle it then has.
    """

    lines: int = parameter(default=1024, at_least=1, role="number")
    window: int = parameter(default=8, at_least=1, at_most=1000)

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
    """Corrupts a signal from `time`, for `duration`.

    "pulse" adds `size`, a number or one for each channel. "dropout" reads zero, and "missing" reads NaN, which
    an estimator skips. For those two, `size` marks with 1 the channels that fail.
    """

    time: float = parameter(unit="s")
    duration: float = parameter(default=math.inf, unit="s", above=0, infinite=True)
    kind: Literal["pulse", "dropout", "missing"] = "pulse"
    size: Value = 1.0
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

    time: float = parameter(unit="s")
    u1 = Input()
    u2 = Input()
    y = Output()

    def output(self, u1: Value, u2: Value, events: Events) -> Value:
        return np.where(events.after(self.time), u2, u1)

    def caption(self) -> str:
        return f"u2 from {self.time:g} s"
