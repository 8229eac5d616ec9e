"""One recording, made ready for the predictor."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...blocks._base import Array, FileError
from ...blocks._symbols import as_complex
from .._recordings.recording import Recording, Timing
from .._recordings.source import Playback, Samples
from .._recordings.vectors import averaged
from .._replay import survey
from .predictor import TAPS

_FINEST_PERIOD = 200e-6  # s; faster recordings are averaged down to about this
_AMPLE_SAMPLES = 10_000  # and long ones to about as many as this
_SAMPLES_A_CYCLE = 48  # but to no fewer than these
_MAINS = 2 * math.pi * 50
_MOST_SAMPLES = 30_000
_FEWEST_SAMPLES = 50
_WINDOW = 0.04  # s over which the supply's frequency is taken
_INRUSH = 0.015  # s after switching on, in which the flux and the speed hardly matter
_SLOWEST = 2 * math.pi * 0.5  # rad/s; a vector that turns more slowly counts as standing
_EVEN = 0.9  # of a vector's size; a pulsating one has at most 0.71 of it in either direction
_TURN_A_STEP = 0.16  # rad; up to this, a Runge-Kutta step errs by 5e-6 of the frequency
_OUTLIER = 8.0  # standard deviations
_FLOWING = 0.02  # of the peak current
_SPIKE = 0.1  # of the peak; a smaller one does no harm
_QUIETEST = 1e-4  # of the peak; no probe is better, and the filter needs some noise


class Supply(NamedTuple):
    """For each window in which a balanced voltage turns: its start row, rad/s and size."""

    rows: Any
    frequency: Array
    voltage: Array


class Take:
    """The part of a recording that is fitted, at the period at which it is fitted.

    `timing` is that of the voltage, or None if nothing tells. A recording that was averaged `has_means`.
    """

    def __init__(self, recording: Recording, timing: Timing | None, standstill: bool) -> None:
        _ = recording.voltage, recording.current  # a missing channel is the first thing to report
        survey.check_period(recording)
        self.name = recording.name
        self.notes: list[str] = []
        self.standstill = standstill
        self.timing = timing or recording._timing
        self.recorded_period = recording.period
        self.recording = recording = self._slowed(recording)
        self.has_means = recording._averaged
        self.period = recording.period

        rows = self._rows(recording)
        self.t = recording.t[rows]
        self.voltage = self._without_spikes(recording.voltage[rows], "voltage")
        self.current = self._without_spikes(recording.current[rows], "current")
        self.speed = np.zeros(len(self.t)) if standstill else None if recording.speed is None else recording.speed[rows]
        self.peak_voltage = _peak(self.voltage)
        self.peak_current = _peak(self.current)
        self.voltage_noise = max(_noise(self.voltage), _QUIETEST * self.peak_voltage)
        self.current_noise = max(_noise(self.current), _QUIETEST * self.peak_current)
        self.supply = _supply(self.voltage, self.period)
        self.frequency = float(abs(self.supply.frequency).max(initial=0.0))
        self.substeps = max(math.ceil(max(self.frequency, _MAINS) * self.period / _TURN_A_STEP), 1)
        self.pace = max(self.frequency / (2 * _MAINS), 1.0)  # a high-speed motor does all things this much sooner
        # Switched on within the last period counts too: the first mean of a start is never zero.
        first, second = np.nan_to_num(as_complex(self.current[:2]))
        self.starts_idle = bool(
            abs(first) < max(_FLOWING * self.peak_current, 4 * self.current_noise, abs(second - first))
        )

    def _slowed(self, recording: Recording) -> Recording:
        frequency = abs(_supply(recording.current, recording.period).frequency).max(initial=_MAINS)
        period = max(_FINEST_PERIOD, recording.duration / _AMPLE_SAMPLES)
        period = min(period, 2 * math.pi / frequency / _SAMPLES_A_CYCLE, recording.duration / (2 * _FEWEST_SAMPLES))
        count = math.floor(period / recording.period + 1e-6)
        return recording.averaged(count * recording.period, voltage=self.timing) if count > 1 else recording

    def _rows(self, recording: Recording) -> slice:
        """From just before the current first flows; of a long recording, the part in which it changes most."""
        size = np.nan_to_num(np.hypot(*recording.current.T))
        level = max(_FLOWING * _peak(recording.current), 6 * _noise(recording.current))
        if not (size > level).any() or not _peak(recording.voltage) > 3 * _noise(recording.voltage):
            raise FileError(f"{self.name} shows no voltage or no current above its noise. Check the channels.")
        live = (size > level) | (np.hypot(*recording.voltage.T) > 0.05 * _peak(recording.voltage))
        first = max(int(np.argmax(live)) - len(TAPS), 0)
        first += int(np.argmax(np.isfinite(recording.current[first:]).all(axis=1)))
        last = len(recording) - recording._averaged  # the last mean of the voltage is only a copy
        if last - first < _FEWEST_SAMPLES:
            raise FileError(f"{self.name} has only {last - first} samples with current; {_FEWEST_SAMPLES} are needed.")
        if last - first > _MOST_SAMPLES:
            width = _MOST_SAMPLES // 100
            change = np.diff(averaged(size[first:last], width), prepend=size[first]) ** 2
            liveliness = np.convolve(change, np.linspace(1.0, 0.9, 100)[::-1], "valid")  # events early, to see them out
            first += max(int(np.argmax(liveliness)) - 2, 0) * width
            last = first + _MOST_SAMPLES
            self.notes.append(
                f"{self.name} is long, so only {recording.t[first]:.6g} to {recording.t[last - 1]:.6g} s is used, "
                "where the current changes most. Choose another part with --start and --stop."
            )
        return slice(first, last)

    def _without_spikes(self, vector: Array, quantity: str) -> Array:
        """A value that leaps and returns within two samples, far beyond the other steps, is misread.

        A command can do that, and is left alone.
        """
        steps = np.diff(vector, axis=0)
        leaps = np.hypot(*steps.T) > max(_OUTLIER * math.sqrt(2) * _noise(vector), 3 * _peak(steps))
        leaps &= np.hypot(*steps.T) > _SPIKE * _peak(vector)
        spikes = 1 + np.flatnonzero(leaps[:-1] & leaps[1:] & (np.sum(steps[:-1] * steps[1:], axis=1) < 0))
        if not len(spikes) or (quantity == "voltage" and self.timing == "held"):
            return vector
        vector = vector.copy()
        vector[spikes] = np.nan if quantity == "current" else (vector[spikes - 1] + vector[spikes + 1]) / 2
        self.notes.append(
            f"{self.name}: spikes of the {quantity} are left out, {len(spikes)} from t = {self.t[spikes[0]]:.6g} s."
        )
        return vector

    @property
    def is_held(self) -> bool:
        """Whether the voltage really is a staircase at this period."""
        return self.timing == "held" and not self.has_means

    @property
    def is_on_mains(self) -> bool:
        hertz = abs(self.supply.frequency) / (2 * math.pi)
        return len(hertz) > 0 and any(np.mean(abs(hertz / mains - 1) < 0.01) > 0.9 for mains in (50, 60))

    def inrush(self) -> tuple[float, float] | None:
        """Rs + Rr and the leakage, which alone limit the current just after switching on."""
        rows = slice(max(round(_INRUSH / self.pace / self.period), 8) + len(TAPS))
        current = np.nan_to_num(self.current[rows])
        charge, linkage = (self.period * (np.cumsum(v, axis=0) - v / 2) for v in (current, self.voltage[rows]))
        charge, current, linkage = ((v - v[0]).ravel() for v in (charge, current, linkage))
        found = np.linalg.lstsq(np.column_stack([charge, current]), linkage, rcond=None)[0]
        return (float(found[0]), float(found[1])) if self.starts_idle and (found > 0).all() else None

    def lightest_load(self) -> tuple[float, float] | None:
        """The inductance that would draw the reactive power where that inductance is greatest, and the power."""
        width = min(max(round(_WINDOW / self.period), 8), len(self.t))
        rows = self.supply.rows[:, None] + np.arange(width)
        power = np.nan_to_num(as_complex(self.voltage[rows]) * as_complex(self.current[rows]).conj()).mean(axis=1)
        reactive = 1.5 * power.imag * np.sign(self.supply.frequency)
        usable = (reactive > 0) & (abs(self.supply.frequency) > 0.5 * self.frequency)
        if not usable.any():
            return None
        inductances = 1.5 * self.supply.voltage[usable] ** 2 / abs(self.supply.frequency[usable]) / reactive[usable]
        middle = np.argsort(inductances)[int(0.8 * len(inductances))]
        return float(inductances[middle]), float(reactive[usable][middle])

    def first_state(self) -> dict[str, Any]:
        """The predictor's parameters for the start: a steady state, if the motor is running on a turning voltage."""
        if self.starts_idle or not len(self.supply.rows) or self.supply.rows[0]:
            current = np.nan_to_num(self.current[: round(5 * _WINDOW / self.period)])
            return {"first_current": current[0], "first_magnetising": current.mean(axis=0) * (not self.starts_idle)}
        frequency = float(self.supply.frequency[0])
        rows = np.arange(min(max(round(0.25 * _WINDOW / self.period), 4), len(self.t)))
        unwind = np.exp(-1j * frequency * self.period * rows)
        current = np.mean(np.nan_to_num(as_complex(self.current[rows])) * unwind)
        voltage = np.mean(as_complex(self.voltage[rows]) * unwind)
        if self.timing == "held" or self.has_means:
            voltage *= np.exp(-0.5j * frequency * self.period)
        return {
            "first_current": [current.real, current.imag],
            "first_voltage": [voltage.real, voltage.imag],
            "first_frequency": frequency,
        }

    def source(self, *, voltage: Array | None = None, **instead: Array) -> Playback:
        """A block with the predictor's inputs, some of which may be given."""
        voltage = self.voltage if voltage is None else voltage
        padded = np.pad(voltage, ((-TAPS[0], TAPS[-1]), (0, 0)), "reflect", reflect_type="odd")
        arrays = {
            "voltage": np.ascontiguousarray(sliding_window_view(padded, len(TAPS), axis=0).transpose(0, 2, 1)),
            "voltage_doubt": self._voltage_doubt(),
            "current": self.current,
            "speed": np.full(len(self.t), np.nan) if self.speed is None else self.speed,
        }
        arrays |= instead
        return Playback(tuple((name, "any", None) for name in arrays), Samples(arrays, self.period))

    def _voltage_doubt(self) -> Array:
        """Where a sampled voltage jumps, as at switching on, its course between the samples is not known."""
        if self.is_held:
            return np.zeros(len(self.t))
        rough = np.hypot(*np.diff(self.voltage, 4, axis=0).T) / math.sqrt(70)
        rough = np.where(rough > _OUTLIER * self.voltage_noise, rough, 0.0)
        doubt: Array = sliding_window_view(np.pad(rough, (4, 2), "edge"), 3).max(axis=1)
        return doubt


def _peak(vector: Array) -> float:
    """The greatest length, were it not for a few spikes."""
    sizes = np.hypot(*vector.T)
    return float(np.nanpercentile(sizes, 99.5)) if np.isfinite(sizes).any() else 0.0


def _noise(values: Array) -> float:
    return survey.white_noise(values[None, :_MOST_SAMPLES])


def _supply(vector: Array, period: float) -> Supply:
    width = min(max(round(_WINDOW / period), 8), len(vector))
    count = min(len(vector) // width, 2000)
    rows = np.linspace(0, len(vector) - width, count).astype(int)[:, None] + np.arange(width)
    turning = survey.rotation_in(vector, rows, period)
    kept = (turning.evenness > _EVEN) & (abs(turning.rate) > _SLOWEST) & (turning.size > 0.02 * turning.size.max())
    return Supply(rows[kept, 0], turning.rate[kept], turning.size[kept])
