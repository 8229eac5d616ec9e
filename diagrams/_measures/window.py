"""The part of a signal that is measured, and whether its samples can answer the question."""

import inspect
import itertools
import math
import numbers
import traceback
import warnings
from dataclasses import dataclass

import numpy as np

from ...blocks._base import Array, ParameterError, Value
from .._results.signal import Signal

SAMPLES_TO_A_CYCLE = 10
"""With fewer, a wave's shape is a guess."""


class MeasurementWarning(UserWarning):
    """A figure is in doubt, because the log is too coarse for it or the signal is not what it takes for granted."""


@dataclass(frozen=True)
class Window:
    """The samples between two times, with one more at each end that is exactly there. A column is an element."""

    signal: Signal
    t: Array
    values: Array

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0])

    @property
    def spacing(self) -> float:
        """Of the log, events aside."""
        gaps = np.diff(self.t)
        inner = gaps[1:-1] if len(gaps) > 2 else gaps
        return float(np.median(inner[inner > 0])) if inner.any() else self.span

    def average(self, values: Array) -> Array:
        """Over time, of what is given at the window's samples: as stairs if the signal is held, else as slopes."""
        levels = values[:-1] if self.signal.held else 0.5 * (values[:-1] + values[1:])
        if self.signal._is_mean:
            levels = values[1:]
        return np.asarray(np.diff(self.t) @ levels / self.span)

    def shaped(self, columns: Array) -> Value:
        """Figures whose last axis is the columns, in the shape of the signal's samples; a float for a scalar."""
        figures = columns.reshape(columns.shape[:-1] + self.signal.values.shape[1:])
        return figures if figures.ndim else float(figures)

    def doubt(self, problem: str) -> None:
        _warn(f"{self.signal.name}: {problem}")

    def too_coarse(self, problem: str, step: float | None = None) -> None:
        cure = f"Run again with step={step or self.spacing / 10:.0e} and no decimation, or record faster."
        _warn(f"{self.signal.name} is logged every {self.spacing:.3g} s, which is too coarse: {problem}. {cure}")

    @property
    def hides_switching(self) -> bool:
        """Whether the run had a carrier whose ripple falls between the samples."""
        return self.signal._carrier * self.spacing * SAMPLES_TO_A_CYCLE > 1 + 1e-6


def _warn(message: str) -> None:
    """At the line that asked for the measurement."""
    packages = (frame.f_globals.get("__package__") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    depth = len(list(itertools.takewhile(lambda package: package == __package__, packages)))
    warnings.warn(message, MeasurementWarning, stacklevel=depth + 1)


def roughness(t: Array, values: Array) -> Array:
    """For each column, how far its mean square depends on what it does between samples. Jumps at events aside."""
    return np.asarray(np.diff(t) @ np.diff(values, axis=0) ** 2 / (6 * (t[-1] - t[0])))


def window_of(signal: Signal, start: float | None, stop: float | None) -> Window:
    if not isinstance(signal, Signal):
        raise ParameterError(
            f"Only a Signal can be measured, not a {type(signal).__name__}. Give result['motor.current'], or for "
            "arrays Signal(name, t, values)."
        )
    t, values = np.asarray(signal.t, dtype=float), np.asarray(signal.values)
    if len(t) < 2 or len(t) != len(values) or not (np.diff(t) >= 0).all() or values.dtype.kind not in "biuf":
        raise ParameterError(f"{signal.name} cannot be measured: it needs two or more real samples, at rising times.")
    for name, time in (("start", start), ("stop", stop)):
        if time is not None and (not isinstance(time, numbers.Real) or math.isnan(time)):
            raise ParameterError(f"{name} must be a time in s, not {time!r}.")
    first = t[0] if start is None else max(start, t[0])
    last = t[-1] if stop is None else min(stop, t[-1])
    if not first < last:
        raise ParameterError(
            f"{signal.name} runs from {t[0]:g} to {t[-1]:g} s, which leaves nothing between start={start} and "
            f"stop={stop}."
        )
    table = values.reshape(len(t), -1).astype(float, copy=False)
    after, before = int(np.searchsorted(t, first, "right")), int(np.searchsorted(t, last, "left"))

    def edge(time: float, following: int) -> Array:
        """From the side of the window, where there is a jump."""
        share = (time - t[following - 1]) / (t[following] - t[following - 1])
        if signal._is_mean and share > 0:
            return np.asarray(table[following])
        if share == 1 or share == 0 or signal.held:
            return np.asarray(table[following if share == 1 else following - 1])
        return np.asarray((1 - share) * table[following - 1] + share * table[following])

    times = np.concatenate([[first], t[after:before], [last]])
    found = np.vstack([edge(first, after), table[after:before], edge(last, before)])
    if not (finite := np.isfinite(found).all(axis=1)).all():
        raise ParameterError(
            f"{signal.name} is missing or infinite at {times[np.argmin(finite)]:g} s. Choose a start and a stop that "
            "leave that out."
        )
    window = Window(signal, times, found)
    if signal._is_aliased:
        window.too_coarse("it follows a source that repeats too fast for that", 0.004 / (signal._carrier or math.inf))
    return window
