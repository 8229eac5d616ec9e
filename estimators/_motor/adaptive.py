"""The two textbook observers that adapt a speed."""

import math

import numpy as np

from ...blocks._base import Value
from ...blocks._core import parameter
from ...blocks._drive import circuit_of
from ...blocks._symbols import cross, rotate, turn
from .models import electrical_slopes
from .observer import Inputs, Observer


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
        self._least_flux = 0.3 * self.motor.base.flux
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

    def _compare(self, z: Value, current: Value) -> tuple[Value, Value, Value]:
        c = circuit_of(self.motor)
        difference = (z[:2] - c.leakage * current) * (1 / c.coupling) - z[2:4]
        error = self._angle(z[2:4], difference)
        return difference, error, z[4] + 4 * math.pi * self.bandwidth * error

    def _slope(self, z: Value, inputs: Inputs) -> Value:
        c, current = circuit_of(self.motor), inputs["current"]
        difference, error, speed = self._compare(z, current)
        stator = inputs["voltage"] - c.Rs * current - 2 * math.pi * self.drift_cutoff * c.coupling * difference
        integral = np.stack([(2 * math.pi * self.bandwidth) ** 2 * error])
        return np.concatenate([stator, c.flux_slope(current, z[2:4], speed), integral])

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
        c, pole = circuit_of(self.motor), 4 * math.pi * self.bandwidth
        flux, error = z[2:4], inputs["current"] - z[:2]
        miss = -pole * c.leakage / c.coupling * error  # of the flux's slope
        along = (miss @ flux) / np.maximum(flux @ flux, self._least_flux**2) * flux
        gain = (c.rotor_rate + 2 * self.damping * abs(z[4])) / (c.rotor_rate**2 + z[4] ** 2)
        to_current = (pole - c.resistance / c.leakage) * error - z[4] * turn(error)
        to_stator_flux = -c.Rs * error - c.coupling * gain * rotate(along, np.stack([c.rotor_rate, z[4]]))
        feedback = np.concatenate([to_current, (to_stator_flux - c.leakage * to_current) * (1 / c.coupling)])
        return np.append(
            electrical_slopes(c, z, inputs["voltage"], z[4]) + feedback, pole / 4 * self._angle(flux, miss)
        )

    def _estimate(self, z: Value, inputs: Inputs) -> dict[str, Value]:
        return {"filtered_current": z[:2], "flux": z[2:4], "speed": z[4] * (1 / self.motor.pole_pairs)}
