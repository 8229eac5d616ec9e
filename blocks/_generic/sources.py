"""Signals of time alone. Each fits an input of any quantity, and takes arrays for a vector signal."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.events import Events, count_reached
from .._core.parameters import parameter
from .._core.ports import Declaration, Noise, Output
from .._symbols import indexed, is_large, is_traced


def brief(value: Value) -> str:
    """A number or a short vector for a caption."""
    if np.ndim(value) == 0:
        return f"{value:.3g}"
    return f"[{' '.join(map(brief, value))}]" if np.ndim(value) == 1 and len(value) <= 3 else "[...]"


class Constant(Block):
    """A fixed value."""

    value: Value = parameter(doc="The output: a number or an array.")
    y = Output("any")

    def output(self) -> Value:
        return self.value

    def caption(self) -> str:
        return brief(self.value)


class Time(Block):
    """The simulated time, in s."""

    y = Output("any")

    def output(self, t: Value) -> Value:
        return t


class Step(Block):
    """`before` until `time`, and `after` from exactly then on."""

    time: float = parameter(default=0.0, unit="s", doc="When it steps.")
    after: Value = parameter(default=1.0, doc="The output from `time` on.")
    before: Value = parameter(default=0.0, doc="The output until `time`.")
    y = Output("any")

    def output(self, events: Events) -> Value:
        return np.where(events.after(self.time), self.after, self.before)

    def caption(self) -> str:
        return f"{brief(self.after)} at {brief(self.time)} s"


class Ramp(Block):
    """`before` until `time`, then rising by `slope` each second."""

    slope: Value = parameter(default=1.0, doc="The rise in each second.")
    time: float = parameter(default=0.0, unit="s", doc="When it starts to rise.")
    before: Value = parameter(default=0.0, doc="The output until `time`, from which it rises.")
    y = Output("any")

    def output(self, t: Value, events: Events) -> Value:
        return self.before + self.slope * np.where(events.after(self.time), t - self.time, 0.0)


class Sine(Block):
    """`offset` until `time`, then offset + amplitude sin(2 pi frequency (t - time) + phase)."""

    amplitude: Value = parameter(default=1.0, doc="The peak, measured from `offset`.")
    frequency: Value = parameter(default=1.0, unit="Hz", doc="The cycles in each second.")
    phase: Value = parameter(default=0.0, unit="rad", doc="The sine's angle at `time`.")
    offset: Value = parameter(default=0.0, doc="The level about which it swings.")
    time: float = parameter(default=0.0, unit="s", doc="When it starts to swing.")
    y = Output("any")

    def output(self, t: Value, events: Events) -> Value:
        wave = self.amplitude * np.sin(2 * np.pi * self.frequency * (t - self.time) + self.phase)
        return self.offset + np.where(events.after(self.time), wave, 0.0)

    def caption(self) -> str:
        return f"sin {brief(self.frequency)} Hz"


class Pulse(Block):
    """`low` until `time`, then `high` for the first `duty` share of every cycle."""

    frequency: float = parameter(default=1.0, unit="Hz", above=0, doc="The pulses in each second.")
    duty: float = parameter(default=0.5, at_least=0, at_most=1, doc="The share of each cycle for which it is high.")
    high: Value = parameter(default=1.0, doc="The output during a pulse.")
    low: Value = parameter(default=0.0, doc="The output between pulses, and before the first.")
    time: float = parameter(default=0.0, unit="s", doc="When the first pulse starts.")
    y = Output("any")

    def output(self, events: Events) -> Value:
        fall = events.cycle_start(self.frequency, self.time) + self.duty / self.frequency
        return np.where(events.after(self.time) & ~events.after(fall), self.high, self.low)


class Profile(Block):
    """Straight lines through the points (times, values), level outside them.

    Example:
        >>> d = db.Diagram()
        >>> speed = d.add("speed", blocks.Profile([0, 1, 2, 2], [0, 100, 100, 0]))
        >>> print(round(d.run(3.0)["speed.y"].at(0.5)))
        50
    """

    times: Value = parameter(unit="s", doc="The points' times, which must not fall. A repeated time is a jump.")
    values: Value = parameter(doc="The output at each time: a number, or a row for a vector signal.")
    y = Output("any")

    def prepare(self) -> None:
        if np.ndim(self.times) != 1 or not len(self.times) or np.shape(self.values)[:1] != self.times.shape:
            raise self.refuse("times and values must be lists of the same length, with at least one point.")
        spans = np.diff(self.times)
        if (spans < 0).any():
            raise self.refuse(f"times must not fall, but {self.times[1:][spans < 0][0]:g} follows a later one.")
        rises = np.diff(self.values, axis=0)
        slopes = (rises.T / np.where(spans > 0, spans, np.inf)).T
        self._slopes = np.concatenate([slopes, np.zeros_like(self.values[:1])])

    def output(self, t: Value, events: Events) -> Value:
        if is_traced(self.times) and not is_large(self.times):
            return self._by_choices(t, events)
        count = count_reached(events, self.times)
        last = np.maximum(count - 1, 0)
        slope = indexed(self._slopes, count - 1)  # the last is zero, which also serves before the first point
        return indexed(self.values, last) + slope * (t - indexed(self.times, last))

    def _by_choices(self, t: Value, events: Events) -> Value:
        """Among a few points, a choice for each compiles to quicker code than a search does."""
        value, slope, start = self.values[0], self._slopes[-1], self.times[0]
        for n, reached in enumerate(events.after(self.times)):
            value = np.where(reached, self.values[n], value)
            slope, start = np.where(reached, self._slopes[n], slope), np.where(reached, self.times[n], start)
        return value + slope * (t - start)


class WhiteNoise(Block):
    """Gaussian noise, drawn once a tick."""

    std: Value = parameter(default=1.0, at_least=0, doc="The standard deviation: a number, or one for each element.")
    seed: int | None = parameter(
        default=None,
        at_least=0,
        role="data",
        doc="Picks the sequence: blocks with one seed draw alike. By default each block has its own.",
    )
    y = Output("any")

    def declare(self) -> list[Declaration]:
        return [*super().declare(), Noise(np.shape(self.std), name="draw")]

    def output(self, draw: Value) -> Value:
        return self.std * draw
