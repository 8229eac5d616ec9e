"""What a recording's waveforms show before any estimator has run."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ...blocks import Motor
from ...blocks._base import Array, FileError
from ...blocks._drive import circuit_of
from ...blocks._symbols import as_complex
from .._recordings.channels import option
from .._recordings.recording import Recording, RecordingWarning
from .._recordings.vectors import averaged

_LONGEST_PERIOD = 5e-3
_WINDOW, _MOST_WINDOWS = 0.05, 400
_SAMPLE = 200_000


def window_rows(recording: Recording, length: float) -> Any:
    """Row numbers of stretches spread over the recording, one stretch to a row. A long one is only sampled."""
    width = min(max(round(length / recording.period), 8), len(recording), _SAMPLE)
    count = min(len(recording) // width, _MOST_WINDOWS, max(5 * _SAMPLE // width, 1))
    return np.linspace(0, len(recording) - width, count).astype(int)[:, None] + np.arange(width)


class Rotation(NamedTuple):
    """For each window: how fast a vector turns in rad/s, its rms length, and how evenly it turns, up to 1."""

    rate: Array
    size: Array
    evenness: Array


def _smoothed(vector: Array, rows: Any, period: float) -> tuple[Any, float]:
    """Windows of a vector, averaged over about half a millisecond against noise and ripple."""
    count = max(min(int(5e-4 / period), rows.shape[1] // 4), 1)
    return np.nan_to_num(as_complex(averaged(vector[rows.T], count))).T, count * period


def _rotation(z: Any, period: float) -> Rotation:
    turns, power = np.mean(z[:, 1:] * z[:, :-1].conj(), axis=1), np.mean(abs(z) ** 2, axis=1)
    rate = np.angle(turns) / period
    steady = np.mean(z * np.exp(-1j * rate[:, None] * period * np.arange(z.shape[1])), axis=1)
    return Rotation(rate, np.sqrt(power), abs(steady) / np.sqrt(power + 1e-300))


def rotation_in(vector: Array, rows: Any, period: float) -> Rotation:
    """How a vector turns in each window of `rows`."""
    return _rotation(*_smoothed(vector, rows, period))


def check_period(recording: Recording) -> None:
    if recording.period > _LONGEST_PERIOD:
        time = recording._choices.get("t")
        cure = f" If {time.column.name!r} is not in s, give its unit with {option('unit', 't', 'ms')}." if time else ""
        raise FileError(
            f"{recording.name}: the samples are {recording.period:.6g} s apart, but an estimator needs "
            f"{_LONGEST_PERIOD:g} s or less.{cure if time and time.assumed else ''}"
        )
    if len(recording) < 8:
        raise FileError(f"{recording.name} has only {len(recording)} samples, which is too few to replay.")


def check_wiring(recording: Recording, motor: Motor) -> None:
    """Refuse, or warn of, what no motor of these parameters could have done."""
    rows, base, name = window_rows(recording, _WINDOW), motor.base, recording.name
    (u, period), (i, _) = (_smoothed(v, rows, recording.period) for v in (recording.voltage, recording.current))
    voltage, current = _rotation(u, period), _rotation(i, period)
    for quantity, size, rated in (("voltage", voltage.size, base.voltage), ("current", current.size, base.current)):
        if not 0.004 * rated < size.max() < (3 if quantity == "voltage" else 30) * rated:
            _warn(
                f"{name}: the {quantity} reaches {size.max():.3g}, where this motor's rated peak is {rated:.3g}. "
                f"Check the motor, and the unit or probe factor: {option('scale', quantity, 'FACTOR')}."
            )
    turning = (abs(voltage.rate) > 0.05 * base.electrical_speed) & (voltage.evenness > 0.8) & (current.size > 0)
    if not turning.any():
        return

    def mostly(found: Any) -> str:
        """From when something holds, if it does in most windows in which the voltage turns."""
        found = found & turning
        return f"from t = {recording.t[rows[np.argmax(found), 0]]:.6g} s" if found.sum() > 0.7 * turning.sum() else ""

    # Switching on leaves an offset in the current for some cycles. Its steps have none, though they have more noise.
    balance = np.maximum(current.evenness, _rotation(np.diff(i), period).evenness)
    names = {q: ", ".join(k for k in recording._choices if k.startswith(q[0] + "_")) for q in ("u", "i")}
    if since := mostly((voltage.rate * current.rate < 0) & (abs(current.rate) > 0.5 * abs(voltage.rate))):
        unbalanced = np.median((balance / voltage.evenness)[turning]) < 0.95
        raise FileError(
            f"{name}: the voltage ({names['u']}) and the current ({names['i']}) are in opposite phase order: {since} "
            "they turn in opposite directions. Swap two phases of one, as in --channel i_b=NAME --channel i_c=NAME "
            "(in Python, channels=), or reverse its beta with a scale of -1."
            + " The current is unbalanced too, so first look for one reversed probe."
            * bool(unbalanced)
        )
    lag = np.angle(np.mean(u * i.conj(), axis=1)) * np.sign(voltage.rate)
    if since := mostly((np.sin(lag) < -0.1) & (current.evenness > 0.8)):
        _warn(
            f"{name}: {since} the current leads the voltage, which in an induction motor it cannot. The current "
            f"probes may be reversed, for which give {option('scale', 'current', '-1')}, or on the wrong phases."
        )
    elif since := mostly(balance < 0.85 * voltage.evenness):
        _warn(
            f"{name}: {since} the current ({names['i']}) is far from balanced, although the voltage is. A probe may "
            "be reversed or off, or two phases may have been taken for alpha and beta."
        )
    if since := mostly(abs(np.log(voltage.size / abs(voltage.rate + 1e-9) / base.flux + 1e-9)) > math.log(8)):
        _warn(
            f"{name}: {since} the ratio of voltage to frequency is far from this motor's. Check the units of the "
            "voltage and of the time, and the motor."
        )
    if recording.speed is not None:
        fast = turning & (abs(voltage.rate) > 0.15 * base.electrical_speed)
        if fast.any():
            ratios = recording.speed[rows[fast]].mean(axis=1) * motor.pole_pairs / voltage.rate[fast]
            if "angle" in recording._choices:
                _check_angle(recording, ratios, motor.pole_pairs)
            else:
                _check_speed(recording, float(np.median(ratios)), motor.pole_pairs)


def _check_angle(recording: Recording, ratios: Array, pole_pairs: int) -> None:
    """`ratios` are those of the angle's slope to the synchronous speed, which a start nears only at its end."""
    choice = recording._choices["angle"]
    ratio = float(np.percentile(abs(ratios), 90) * np.sign(np.median(ratios)))
    found = (
        f"{recording.name}: read in {choice.unit}, {choice.column.name!r} turns at {ratio:.3g} times the "
        "synchronous speed"
    )
    if choice.assumed and choice.unit == "rad" and 0.7 < math.radians(abs(ratio)) < 1.2:
        raise FileError(
            f"{found}, and the file does not state its unit. Give it with {option('unit', 'angle', 'deg')}."
        )
    if ratio < -0.5:
        _warn(f"{found}. If the encoder counts the other way, give {option('scale', 'angle', '-1')}.")
    elif ratio > 1.3 or (choice.assumed and abs(ratio) < 0.7):
        _warn(
            f"{found}. Give its unit, or the counts in a turn, with {option('unit', 'angle', '4096/rev')}. If it is "
            f"an electrical angle, give --scale angle={1 / pole_pairs:.6g}; if it is no encoder, --channel speed=none."
        )


def _check_speed(recording: Recording, ratio: float, pole_pairs: int) -> None:
    """`ratio` is that of the measured speed to the synchronous one."""
    choice, rpm = recording._choices["speed"], 30 / math.pi
    found = (
        f"{recording.name}: read in {choice.unit}, {choice.column.name!r} is {ratio:.3g} times the synchronous speed"
    )
    if 0.7 < abs(ratio) / rpm < 1.2 or (choice.unit == "rpm" and 0.85 < abs(ratio) * rpm < 1.1):
        cure = f"Give it with {option('unit', 'speed', 'rpm' if abs(ratio) > 1 else 'rad/s')}."
        if choice.assumed:
            raise FileError(f"{found}, and the file does not state its unit. {cure}")
        _warn(f"{found}, so its unit looks wrong. {cure}")
    elif ratio < -0.5:
        _warn(f"{found}. If the encoder counts the other way, give {option('scale', 'speed', '-1')}.")
    elif ratio > 1.3:
        _warn(
            f"{found}. Check its unit and the motor's pole_pairs. If it is an electrical speed, give "
            f"{option('scale', 'speed', f'{1 / pole_pairs:.6g}')}."
        )


def _warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=5)


def time_between_edges(recording: Recording, motor: Motor) -> float | None:
    """None unless the voltage is raw PWM: it jumps by much of its size, hundreds of times a second."""
    stride = max(round(1e-5 / recording.period), 1)  # so that an edge is a jump at any sample rate
    u = as_complex(recording.voltage[window_rows(recording, 0.01)[:, ::stride]])
    if u.shape[1] < 4 or recording.period > 1e-3:
        return None
    jumps = abs(np.diff(u, 2)) > 0.4 * max(np.percentile(abs(u), 99.5), 0.3 * motor.base.voltage)
    rate = float(np.percentile(jumps.mean(axis=1), 75)) / (2 * stride * recording.period)  # an edge bends twice
    return 1 / rate if rate > min(500, 0.1 / recording.period) else None


def looks_held(recording: Recording, motor: Motor) -> bool:
    """Whether the current answers the voltage's sharpest bends as if each value were held over the next interval.

    Smooth waveforms cannot tell, and give False.
    """
    u, i = (as_complex(vector[:_SAMPLE]) for vector in (recording.voltage, recording.current))
    c = circuit_of(motor)
    needed = c.leakage / recording.period * np.diff(i) + c.resistance * (i[1:] + i[:-1]) / 2
    rows = np.argsort(abs(np.diff(u[:-1], 2)))[-12:]
    held, sampled = (np.nansum(abs(np.diff(v - needed, 2)[rows]) ** 2) for v in (u[:-1], (u[1:] + u[:-1]) / 2))
    return bool(held < 0.4 * sampled and sampled > (0.01 * motor.base.voltage) ** 2)


def looks_sampled(recording: Recording, motor: Motor) -> bool:
    """Whether a steady state fits the motor closely with a sampled voltage, and plainly not with a held one.

    The speed is unknown, but the current along the flux must be the one that the flux needs at any speed.
    """
    rows = window_rows(recording, _WINDOW)
    u, i = (np.nan_to_num(as_complex(vector[rows])) for vector in (recording.voltage, recording.current))
    c, turning = circuit_of(motor), _rotation(i, recording.period)
    steady = (turning.evenness > 0.99) & (abs(turning.rate) > 0.2 * motor.base.electrical_speed)
    if not steady.any():
        return False
    rate = turning.rate[steady]
    impedance = np.mean(u * i.conj(), axis=1)[steady] / turning.size[steady] ** 2

    def misfit(delay: float) -> float:
        flux = ((impedance * np.exp(-1j * rate * delay) - c.Rs) / (1j * rate) - c.leakage) / c.coupling  # per A
        return float(np.median(abs((c.Lm / flux).real - 1)))

    return misfit(0.0) < min(0.01, 0.1 * misfit(recording.period / 2))


def current_noise(recording: Recording) -> float:
    """The standard deviation in A of white noise on each axis of the current."""
    return white_noise(recording.current[window_rows(recording, _WINDOW)])


def white_noise(windows: Array) -> float:
    """The standard deviation of white noise on a signal, given with a window to each row.

    A fourth difference leaves little of any waveform but multiplies the variance by 70. The largest are left out,
    as transients; unlike a median, what remains is not zero for a coarse converter.
    """
    rough = np.diff(windows, 4, axis=1).ravel() ** 2
    rough = np.sort(rough[np.isfinite(rough)])
    kept = rough[: math.ceil(0.95 * len(rough))]
    return math.sqrt(kept.mean() / 0.7588 / 70) if len(kept) else 0.0  # that share of a Gaussian's variance is kept


def running_state(recording: Recording, motor: Motor) -> Array | None:
    """Current, flux and electrical speed at the first sample, as of a steady state; None if no current flows."""
    rows = np.arange(min(max(round(0.02 / recording.period), 8), len(recording), _SAMPLE))[None]
    u, i = (np.nan_to_num(as_complex(vector[rows[0]])) for vector in (recording.voltage, recording.current))
    if abs(i[:2]).max() < 0.05 * motor.base.current or (abs(i[0]) < 0.25 * abs(i).mean() and i[0] != 0):
        return None
    if abs(i[0]) == 0 and np.isfinite(recording.current[0]).all():
        return None
    c, rate = circuit_of(motor), _rotation(*_smoothed(recording.current, rows, recording.period)).rate[0]
    unwind = np.exp(-1j * rate * recording.period * rows[0])
    u, i = np.mean(u * unwind), np.mean(i * unwind)
    flux = ((u - c.Rs * i) / (1j * rate) - c.leakage * i) / c.coupling if abs(rate) > 3 * c.rotor_rate else c.Lm * i
    slip = c.slip((i * flux.conjugate()).imag / abs(flux), abs(flux)) if abs(flux) > 0.1 * motor.base.flux else 0.0
    return np.array([i.real, i.imag, flux.real, flux.imag, rate - slip])
