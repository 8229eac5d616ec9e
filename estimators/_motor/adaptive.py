"""The two textbook observers that adapt a speed."""

import math

import numpy as np

from ...blocks._base import Value
from ...blocks._core import parameter
from ...blocks._drive import circuit_of
from ...blocks._symbols import cross, rotate, turn
from .models import electrical_slopes
from .observer import Inputs, Observer

_LEAST_FLUX = 0.3  # of rated; a smaller flux would magnify the errors that are divided by it


class _Adaptive(Observer):
    """The last state is the speed, which integrates an angular error."""

    bandwidth: float = parameter(
        default=40.0,
        unit="Hz",
        above=0,
        doc="The double pole with which the estimate follows the speed. More is quicker and noisier.",
    )
    _encoder = False

    def prepare(self) -> None:
        self._least_flux = _LEAST_FLUX * self.motor.base.flux
        super().prepare()

    def _angle(self, flux: Value, toward: Value) -> Value:
        """By how much a flux error turns the flux, in rad."""
        return cross(flux, toward) / np.maximum(flux @ flux, self._least_flux**2)


class MRAS(_Adaptive):
    """Schauder's model-reference adaptive system: the speed turns the current model onto the voltage model."""

    drift_cutoff: float = parameter(
        default=0.5,
        unit="Hz",
        at_least=0,
        doc="How fast the voltage model is drawn towards the current model, so that offsets do not pile up. Near "
        "and below this stator frequency the speed is not reliable.",
    )

    def _initial(self) -> Value:
        return np.zeros(5)  # stator flux by the voltage model, rotor flux by the current model, speed

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        c = circuit_of(self.motor)
        current = inputs["current"]
        stator_flux = z[:2]
        by_current_model = z[2:4]
        speed_integral = z[4]

        by_voltage_model = (stator_flux - c.leakage * current) * (1 / c.coupling)
        difference = by_voltage_model - by_current_model
        error = self._angle(by_current_model, difference)

        # A PI law of gains 2 p and p^2, which puts a double pole at p.
        pole = 2 * math.pi * self.bandwidth
        speed = speed_integral + 4 * math.pi * self.bandwidth * error
        integral_slope = pole**2 * error

        against_drift = 2 * math.pi * self.drift_cutoff * c.coupling * difference
        stator_slope = inputs["voltage"] - c.Rs * current - against_drift
        rotor_slope = c.flux_slope(current, by_current_model, speed)
        return np.concatenate([stator_slope, rotor_slope, np.stack([integral_slope])])

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        return {"flux": z[2:4], "speed": z[4] * (1 / self.motor.pole_pairs)}


class AdaptiveObserver(_Adaptive):
    """The speed-adaptive full-order observer, with gains that keep it stable when generating.

    The current's error has one fast pole, and so measures how far the rotor's equation misses the stator's. The part of
    that miss across the flux adapts the speed. The part along it corrects the flux.
    """

    damping: float = parameter(
        default=0.2,
        at_least=0,
        doc="The flux's error decays at 1 / (2 Tr) + damping |electrical speed|, whatever the speed's error.",
    )
    _filters_current = True

    def _initial(self) -> Value:
        return np.zeros(5)  # current, flux, speed

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        c = circuit_of(self.motor)
        flux = z[2:4]
        speed = z[4]
        error = inputs["current"] - z[:2]
        pole = 4 * math.pi * self.bandwidth  # of the current's error; twice the speed's double pole

        miss = -pole * c.leakage / c.coupling * error  # of the flux's slope
        along = (miss @ flux) / np.maximum(flux @ flux, self._least_flux**2) * flux
        speed_slope = pole / 4 * self._angle(flux, miss)

        # The flux's gain is b / (1 / Tr - j speed), where b is twice the rate at which its error is to decay.
        gain = (c.rotor_rate + 2 * self.damping * abs(speed)) / (c.rotor_rate**2 + speed**2)
        to_current = (pole - c.resistance / c.leakage) * error - speed * turn(error)
        to_stator_flux = -c.Rs * error - c.coupling * gain * rotate(along, np.stack([c.rotor_rate, speed]))
        to_rotor_flux = (to_stator_flux - c.leakage * to_current) * (1 / c.coupling)

        by_model = electrical_slopes(c, z, inputs["voltage"], speed)
        return np.append(by_model + np.concatenate([to_current, to_rotor_flux]), speed_slope)

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        return {"filtered_current": z[:2], "flux": z[2:4], "speed": z[4] * (1 / self.motor.pole_pairs)}
