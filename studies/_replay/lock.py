"""Whether an estimate has locked on, judged without an encoder and alike for every estimator."""

import warnings

import numpy as np

from ...blocks._base import Array
from ...blocks._drive import circuit_of
from ...blocks._symbols import as_complex
from .._recordings.recording import RecordingWarning
from .setup import Setup
from .survey import window_rows

_WINDOW, _TOLERANCE = 0.025, 0.2


def mismatch(setup: Setup, speed: Array, flux: Array) -> tuple[Array, Array]:
    """Times, and by what share of the voltage the estimate then breaks the stator's or the rotor's equation.

    Only what turns with the current counts, which leaves out noise. The share is NaN where no current flows.
    """
    recording, c, base = setup.recording, circuit_of(setup.motor), setup.motor.base
    rows = window_rows(recording, _WINDOW)
    u, i, psi = (np.moveaxis(vector[rows], 2, 0) for vector in (recording.voltage, recording.current, flux))

    def middle(x: Array) -> Array:
        return (x[..., 1:] + x[..., :-1]) / 2

    applied = u[..., :-1] if setup.timing == "held" else middle(u)
    flux_slope = np.diff(psi) / recording.period
    stator = c.leakage * (c.current_slope(applied, middle(i), flux_slope) - np.diff(i) / recording.period)
    rotor = c.coupling * (
        c.flux_slope(middle(i), middle(psi), setup.motor.pole_pairs * middle(speed[rows])) - flux_slope
    )
    along = np.nan_to_num(as_complex(np.moveaxis(middle(i), 0, 2))).conj()
    size = np.sqrt(np.mean(abs(along) ** 2, axis=1))
    voltage, *errors = (
        abs(np.mean(np.nan_to_num(as_complex(np.moveaxis(x, 0, 2))) * along, axis=1)) / (size + 1e-300)
        for x in (applied, stator, rotor)
    )
    share = np.maximum(*errors) / (voltage + 0.1 * base.voltage)
    return recording.t[rows[:, 0]], np.where(size > 0.02 * base.current, share, np.nan)


def locked_at(setup: Setup, speed: Array, flux: Array) -> float | None:
    """The time from which the estimate explains the recording. It warns if it never does, or ceases to."""
    with np.errstate(all="ignore"):
        times, share = mismatch(setup, speed, flux)
    times, share = times[~np.isnan(share)], share[~np.isnan(share)]
    good, name = share < _TOLERANCE, setup.recording.name
    needed = max(min(8, len(good) // 3), 1)
    runs = np.flatnonzero(np.convolve(good, np.ones(needed), "valid") == needed) if len(good) else good
    if not len(runs):
        why = (
            f"from t = {times[0]:.6g} to {setup.recording.t[-1]:.6g} s it misses the motor's equations by "
            f"{np.median(share):.0%} of the voltage"
            if len(times)
            else "next to no current flows"
        )
        _warn(
            f"{name}: the estimate never locked: {why}. Check the motor's parameters, and the units, signs and "
            "phase order of the channels."
        )
        return None
    lost = np.flatnonzero(np.convolve(~good[runs[0] :], np.ones(needed), "valid") == needed) + runs[0]
    if len(lost):
        _warn(
            f"{name}: the estimate lost its lock at t = {times[lost[0]]:.6g} s, and misses the motor's equations "
            f"over {np.mean(~good[runs[0] :]):.0%} of the time since it first locked. Do not trust it there."
        )
    else:
        _check_flux(setup, flux)
    return float(times[runs[0]])


def _check_flux(setup: Setup, flux: Array) -> None:
    """Wrong channels can look like another motor at another speed. Its flux then gives it away."""
    rows, motor = window_rows(setup.recording, _WINDOW), setup.motor
    psi, i = as_complex(flux[rows]), np.nan_to_num(as_complex(setup.recording.current[rows]))
    squares = np.mean(abs(psi) ** 2, axis=1)
    built = squares > (0.1 * motor.base.flux) ** 2
    if built.sum() * _WINDOW < 3 * motor.Lr / motor.Rr:  # it may not have settled
        return
    size = np.sqrt(np.median(squares[built])) / motor.base.flux
    share = motor.Lm * np.median(np.mean((i * psi.conj()).real, axis=1)[built] / squares[built])
    if size > 1.4 or not 0.6 < share < 1.7:
        _warn(
            f"{setup.recording.name}: over most of the recording the flux is {size:.2g} times rated, and the "
            f"magnetising current {share:.2g} times what that flux needs. Check the probes' factors, that each current "
            "is on the phase of its voltage, that line voltages are not named as phases, and the motor's Lm."
        )


def _warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=4)
