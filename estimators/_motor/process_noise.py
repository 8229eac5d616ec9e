"""How far the default estimator's model may be wrong over one period. Each function gives a covariance to add."""

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base, Circuit, inverse_clarke
from .imperfect import AT, CLASSIC, FAULT_TIME, ONES, SATURATION_POWER, SIZE, States
from .models import TUNED_PERIOD
from .screening import Verdict
from .visibility import Sight

_QUIET_LOAD = 0.06  # of the load's entry of Q, between alarms
_ALARMED_LOAD = 11.0  # times that entry, in a full alarm
_LOAD_LAG = 0.0026  # s for which a change of load has acted on the speed when the alarm comes

_DRIFT_TIME = 2.5e4  # s in which a parameter may wander by its starting uncertainty: hours
_RR_DRIFT_TIME = 400.0  # s; likewise. A rotor warms in minutes.
_LEAKAGE_SHIFT = 1.0  # of the leakage's starting variance comes back as the flux rises, for each unit of saturation

_NOISY_VOLTAGE = 0.12  # of the sensor's variance, in each TUNED_PERIOD; noisy readings come with voltage errors
_WRONG_CURRENT = 0.04  # of a wrong estimate's squared miss; so that it moves the current, and hardly the speed

# The compensation goes by a measured and delayed sign, so near zero current a phase errs by several times the rest.
_CROSSING_TIME = 0.01  # s; the square of that factor, times the time for which such an error lasts
_CROSSING_WIDTH = 3.0  # current bands; it covers the sensor's offset
_LEAST_CROSSING = 0.01  # of the error voltage's starting variance, for a compensation that is right on average

_BENDING_TIME = 0.03  # s for which the error of the linearisation lasts

_FAULT_AGILITY = 0.6  # times its square, in FAULT_TIME; a fault that is there may go again
_STEADY_FAULT = 7e-6  # of rated current squared, a second, at rated back-EMF; where it cannot be taken for speed
_LEAST_FAULT = 1e-20  # of rated current squared; keeps the variance clear of subnormal numbers

_PHASES = inverse_clarke(np.eye(2))


def _along(direction: States) -> Value:
    """The covariance of a unit error in this direction."""
    vector = direction.vector()
    return np.outer(vector, vector)


def _within(matrix: Value) -> Value:
    """A covariance of the first few states, as one of all."""
    first = np.eye(SIZE)[:, : len(matrix)]
    return first @ matrix @ first.T


def tuned(Q: Value, seen: Sight) -> Value:
    """The user's `Q`, of which the load takes little between alarms, and Rs and Lm only while they are seen."""
    shares = ONES._replace(
        load=_QUIET_LOAD, Rs=seen.Rs * seen.loading, Lm=seen.Lm * np.maximum(seen.loading, seen.flux_change)
    )
    spread = np.sqrt(shares.vector()[:CLASSIC])
    return _within(Q * np.outer(spread, spread))


def load_change(Q: Value, alarm: Value, acceleration_per_load: Value) -> Value:
    direction = States(electrical_speed=acceleration_per_load * _LOAD_LAG, load=1.0)
    return _ALARMED_LOAD * alarm * Q[AT.load, AT.load] * _along(direction)


def drift(first: States, s: States, slope: States, P: Value, seen: Sight, base: Base, period: Value) -> Value:
    """Of the further parameters, whose starting variances are `first`. Saturation changes the leakage too."""
    flux_rise = seen.flux_change * abs(s.flux @ slope.flux) * (1 / base.flux**2)
    flux_rise = np.where(P[AT.leakage_error, AT.leakage_error] < first.leakage_error, flux_rise, 0.0)
    rates = States(
        error_voltage=seen.error_voltage * (1 / _DRIFT_TIME),
        leakage_error=seen.transient * (1 / _DRIFT_TIME) + _LEAKAGE_SHIFT * abs(s.saturation) * flux_rise,
        saturation=seen.flux_change * (1 / _DRIFT_TIME),
        Rr_error=seen.excitation * (1 / _RR_DRIFT_TIME),
        offset=seen.offset * (1 / _DRIFT_TIME),
    )
    return np.diag(period * rates.vector() * first.vector())


def sensor(verdict: Verdict, innovation: Value, s: States, slope: States, base: Base, period: Value) -> Value:
    """What the readings say about the model's current, and how a fault of the sensor may move."""
    current = _NOISY_VOLTAGE / TUNED_PERIOD * period * verdict.noise
    current = current + np.where(verdict.wrong_estimate, _WRONG_CURRENT * (innovation @ innovation), 0.0)
    steady = _STEADY_FAULT * (slope.flux @ slope.flux) * (base.current / base.voltage) ** 2
    fault = period * (steady + _FAULT_AGILITY / FAULT_TIME * (s.fault @ s.fault)) + _LEAST_FAULT * base.current**2
    fault = fault + np.where(verdict.lasting, innovation @ innovation, 0.0)
    return np.diag(States(current=current, fault=fault).vector())


def zero_crossings(phases: Value, s: States, P: Value, first: States, seen: Sight, c: Circuit, period: Value) -> Value:
    """The voltage of a phase whose current is near zero is uncertain. `phases` are the currents, in bands."""
    square = s.error_voltage**2 + P[AT.error_voltage, AT.error_voltage] + _LEAST_CROSSING * first.error_voltage
    at_zero = seen.error_voltage * square * (_CROSSING_TIME * period) / c.leakage**2
    variances = at_zero / (1 + (phases * (1 / _CROSSING_WIDTH)) ** 4)
    return _within(_PHASES.T @ np.diag(variances) @ _PHASES)


def bending(s: States, P: Value, saturating: Value, axis: Value, c: Circuit, period: Value) -> Value:
    """The product of the errors of the flux and of its curve, which a linearisation drops.

    While the motor is magnetised both are large, and without this the filter would be sure of a wrong curve.
    """
    of_curve = (SATURATION_POWER * saturating) ** 2 * P[AT.saturation, AT.saturation] + P[AT.Lm, AT.Lm] / s.Lm**2
    of_flux = axis @ P[AT.flux, AT.flux] @ axis
    direction = States(current=-c.coupling / c.leakage * axis, flux=axis)  # it leaves the stator's flux as it is
    return _BENDING_TIME * period * c.rotor_rate**2 * of_flux * of_curve * _along(direction)
