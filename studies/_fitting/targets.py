"""The recorded signals that a fit aims at."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Array, ParameterError, UnknownNameError, suggest
from ...diagrams import Result, Signal

_FINEST = 1e-8  # of a signal's size; a residual below that is the integrator's
_NEGLIGIBLE = 1e-4  # of a signal's size; no probe is calibrated better
_SETTLED = 1.05  # weights that change by less, against each other, do not move the values
_PATTERN = 3.0  # a residual this many times its own sample-to-sample noise is more than noise
_NOTABLE = 0.05  # of a signal's variation


class Compared(NamedTuple):
    """A recorded signal, and the model's at the same times."""

    recorded: Signal
    model: Signal


class Targets:
    def __init__(self, signals: Mapping[str, Any], noise: Mapping[str, float]) -> None:
        if not isinstance(signals, Mapping) or not signals:
            raise ParameterError("signals must give what was recorded, as in {'motor.speed': (times, values)}.")
        for name, size in noise.items():
            if name not in signals:
                raise UnknownNameError(f"noise names {name!r}, which is not fitted to. {suggest(name, signals)}")
            if not isinstance(size, numbers.Real) or not 0 < size < math.inf:
                raise ParameterError(f"The noise of {name} must be a positive number, not {size!r}.")
        self._given = {name: _parsed(name, recorded) for name, recorded in signals.items()}
        self._stated = dict(noise)
        self._recorded: dict[str, Signal] = {}
        self._noise: dict[str, float] = {}

    def end(self) -> float:
        ends = [float(times.max()) for times, _ in self._given.values() if times is not None]
        if not ends:
            raise ParameterError("The recorded signals have no times, so give stop, or each as (times, values).")
        return max(ends)

    def align(self, result: Result, unknowns: int) -> None:
        """Check the recorded signals against a first run, and keep the samples that it spans."""
        for name, (times, values) in self._given.items():
            model = result[name]
            shape = model.values.shape[1:]
            times = model.t if times is None else times
            values = np.full((len(times), *shape), values) if values.ndim == 0 else values
            if values.shape != (len(times), *shape):
                raise ParameterError(
                    f"{name} was recorded with shape {values.shape}, but {(len(times), *shape)} is needed: a row for "
                    "each time. If the times are not those of the run's log, give (times, values)."
                )
            inside = (times >= model.t[0]) & (times <= result.simulated_seconds * (1 + 1e-12))
            if not np.isfinite(values[inside]).any():
                raise ParameterError(
                    f"{name} has no recorded value between 0 and {result.simulated_seconds:g} s. Times count from "
                    "the start of the run."
                )
            self._recorded[name] = Signal(name, times[inside], values[inside], model.quantity, model.frame)
        if (count := sum(np.isfinite(each.values).sum() for each in self._recorded.values())) <= unknowns:
            raise ParameterError(f"{count} recorded values are too few to fit {unknowns} parameters.")
        self.reweigh(result, 0)
        if not np.isfinite(self.residual(result)).all():
            raise ParameterError("At the starting values the diagram gives NaN or infinity. Start from others.")

    def _error(self, result: Result, name: str) -> Array:
        recorded = self._recorded[name]
        error: Array = (recorded.values - result[name].at(recorded.t))[np.isfinite(recorded.values)]
        return error

    def residual(self, result: Result) -> Array:
        return np.concatenate([self._error(result, name) / noise for name, noise in self._noise.items()])

    def reweigh(self, result: Result, unknowns: int) -> bool:
        """Take each signal's noise from its residual; whether that changed their weights against each other."""
        before = dict(self._noise)
        errors = {name: self._error(result, name) for name in self._recorded}
        count = sum(map(len, errors.values()))
        for name, error in errors.items():
            size = np.nanmax(abs(self._recorded[name].values)) or np.max(abs(error)) or 1.0
            found = math.sqrt(np.mean(error**2) * count / (count - unknowns))
            self._noise[name] = self._stated.get(name, max(found, _FINEST * size))
        changes = [self._noise[name] / old for name, old in before.items()] or [1.0]
        return max(changes) > _SETTLED * min(changes)

    def interpolates(self, result: Result) -> bool:
        """Whether a finer log could tell more. A switched signal's means would change their meaning with it."""
        signals = [result[name] for name in self._recorded]
        return not all(each.held for each in signals) and not any(each._is_mean for each in signals)

    def tell_apart(self, result: Result, other: Result) -> bool:
        """Whether two runs differ by enough to move a fitted value by its standard deviation."""
        for name, noise in self._noise.items():
            change = self._error(result, name) - self._error(other, name)
            least = _NEGLIGIBLE * np.nanmax(abs(self._recorded[name].values)) * math.sqrt(len(change))
            if not result[name].held and np.linalg.norm(change) > max(noise, least):
                return True
        return False

    def misfits(self, result: Result) -> list[str]:
        """A note for each signal whose residual is large, and plainly not noise."""
        notes = []
        for name, pair in self.compared(result).items():
            error = pair.recorded.values - pair.model.values
            steps = np.diff(error, axis=0)
            size = math.sqrt(np.nanmean(error**2))
            rough = math.sqrt(np.nanmean(steps**2) / 2) if np.isfinite(steps).any() else size
            present = np.ma.masked_invalid(pair.recorded.values)
            variation = math.sqrt(present.var(axis=0).mean())
            if size > _PATTERN * self._stated.get(name, rough) and size > _NOTABLE * variation > 0:
                notes.append(
                    f"The model misses {name} by {size:.3g} rms, {size / variation:.0%} of its variation, and that is "
                    "more than noise. The model lacks something or the search is in a wrong minimum, so the values "
                    "may lie outside their intervals."
                )
        return notes

    def compared(self, result: Result) -> dict[str, Compared]:
        return {
            name: Compared(each, Signal(name, each.t, result[name].at(each.t), each.quantity, each.frame))
            for name, each in self._recorded.items()
        }


def _parsed(name: str, recorded: Any) -> tuple[Array | None, Array]:
    """The times, if any are given, and the values."""
    if isinstance(recorded, Signal):
        recorded = recorded.t, recorded.values
    timed = isinstance(recorded, tuple | list) and len(recorded) == 2 and hasattr(recorded[0], "__len__")
    try:
        times = np.asarray(recorded[0], dtype=float) if timed else None
        values = np.asarray(recorded[1] if timed else recorded, dtype=float)
    except (TypeError, ValueError):
        raise ParameterError(f"{name} must be recorded as a Signal, (times, values), an array or a number.") from None
    if times is not None and (times.ndim != 1 or not len(times) or not np.isfinite(times).all()):
        raise ParameterError(f"The times of {name} must be a list of finite numbers.")
    return times, np.where(np.isfinite(values), values, np.nan)
