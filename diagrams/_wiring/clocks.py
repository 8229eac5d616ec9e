"""Sample clocks with exact periods."""

import functools
import math
import numbers
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...blocks._base import Array, ParameterError, Value

_COARSE = Fraction(1, 1000)  # s; a log with longer steps than this is refined, unless the run is long


def positive_time(label: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ParameterError(f"{label} must be a positive, finite number of seconds, not {value!r}.")
    return float(value)


@functools.lru_cache(maxsize=4096)
def exact(seconds: float) -> Fraction:
    """The simple fraction that a float stands for: 1/12000 for 8.333333333333333e-05."""
    value, limit = Fraction(seconds), 10
    while abs((simple := value.limit_denominator(limit)) - value) > value * Fraction(1, 10**13):
        limit *= 10
    return simple


def common_step(times: Sequence[Fraction]) -> Fraction:
    """The longest time of which each of these is a whole multiple."""
    scale = math.lcm(*(time.denominator for time in times))
    return Fraction(math.gcd(*(int(time * scale) for time in times)), scale)


def tick_time(count: Value, stride: Value, start: Value, scale: Value) -> Value:
    """When a clock ticks.

    The numerator is a whole number, so the one division rounds the exact time correctly: ticks that coincide
    on paper get the same float on every clock, and no error accumulates.
    """
    return (count * stride + start) / scale


@dataclass(frozen=True, order=True)
class Clock:
    """Ticks at offset + k period."""

    period: Fraction
    offset: Fraction = Fraction(0)

    @functools.cached_property
    def integers(self) -> tuple[float, float, float]:
        """The stride, start and scale of `tick_time`."""
        scale = math.lcm(self.period.denominator, self.offset.denominator)
        return float(self.period * scale), float(self.offset * scale), float(scale)

    def time(self, count: int) -> float:
        return float(tick_time(count, *self.integers))

    def times(self, rows: int, every: int = 1) -> Array:
        times: Array = tick_time(np.arange(rows, dtype=float) * every, *self.integers)
        return times

    def ticks_until(self, stop: float) -> int:
        """How many ticks fall at or before `stop`."""
        stride, start, scale = self.integers
        count = max(math.floor((stop * scale - start) / stride), -1) + 2
        for _ in range(3):
            count -= count > 0 and self.time(count - 1) > stop
        return count

    def covers(self, other: "Clock") -> bool:
        """Whether this clock ticks whenever the other does."""
        lead = other.offset - self.offset
        return other.period % self.period == 0 and lead >= 0 and lead % self.period == 0


def log_clock(clocks: Collection[Clock], stop: float | None, step: float | None) -> Clock:
    """The clock on which continuous signals are recorded. A run in steps has no `stop`."""
    if step is not None:
        return Clock(exact(min(step, stop or step)))
    if stop is None:
        period = min(clocks).period if clocks else _COARSE
        while period > _COARSE:
            period /= 10
        return Clock(period)
    span = exact(stop)
    if clocks:
        period = min(clocks).period
        while (period > _COARSE and span < 1000 * period) or span < period:
            period /= 10
        return Clock(period)
    decade = Fraction(10) ** math.floor(math.log10(span / 10_000))
    round_step = max(decade * k for k in (1, 2, 5) if k == 1 or decade * k * 10_000 <= span)
    return Clock(span / math.ceil(span / round_step))
