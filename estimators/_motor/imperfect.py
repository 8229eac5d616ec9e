"""The motor, its inverter and its current sensors, as the default estimator sees them."""

from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._core import Input, Output
from ...blocks._drive import Circuit, clarke
from .._filters.model import Method, integrate
from .models import EightStateModel, acceleration

FAULT_TIME = 1.0
"""In s. A sensor's fault is expected to pass in about this time; what stays for longer is an offset."""

SATURATION_POWER = 7
"""Of the flux, in the magnetising current. It fits most motors."""

_HIGHEST_SATURATED_FLUX = 1.4  # of rated. The curve is level beyond, so that a wild estimate cannot make it stiff.
_LEAKAGE_RANGE = (-0.6, 1.0)  # of the error, as shares of the motor's leakage
_RR_RANGE = (-0.5, 1.0)  # of the error, as shares of the motor's Rr
_SATURATION_RANGE = (-0.01, 0.7)  # Just below zero, for noise; more would take the damping out of the flux.


class States(NamedTuple):
    """One value for each state, by name and in SI units. The first six names are the states of `EightStateModel`."""

    current: Value = 0.0
    flux: Value = 0.0
    electrical_speed: Value = 0.0
    load: Value = 0.0
    Rs: Value = 0.0
    Lm: Value = 0.0
    """At rated flux."""
    error_voltage: Value = 0.0
    """What each phase loses in the direction of its current."""
    leakage_error: Value = 0.0
    saturation: Value = 0.0
    """The share of the magnetising current at rated flux that is due to saturation."""
    Rr_error: Value = 0.0
    """As the changes of the flux's size show it."""
    offset: Value = 0.0
    fault: Value = 0.0
    """A second offset, which can come quickly and is expected to pass."""

    @classmethod
    def of(cls, vector: Value) -> "States":
        return cls(*(vector[place] for place in AT))

    def vector(self) -> Value:
        """A single number stands for both components of a space vector."""
        ones = np.ones(SIZE)
        return np.concatenate([value * np.atleast_1d(ones[place]) for value, place in zip(self, AT, strict=True)])


AT = States(slice(0, 2), slice(2, 4), 4, 5, 6, 7, 8, 9, 10, 11, slice(12, 14), slice(14, 16))
"""Where each state stands in the vector."""

ONES = States(*[1.0] * len(AT))
SIZE = 16
CLASSIC = 8
"""How many of the states are those of `EightStateModel`, which `Q`, `P0`, `x0` and `state` speak of."""


class Inputs(NamedTuple):
    """What drives the model over a period."""

    voltage: Value = (0.0, 0.0)
    polarity: Value = (0.0, 0.0, 0.0)
    """Of the three phase currents."""
    axis: Value = (0.0, 0.0)
    """A unit vector along the flux."""
    adopted_Rr_error: Value = 0.0
    """The error of Rr that sets the slip, and so the speed."""

    @classmethod
    def of(cls, vector: Value) -> "Inputs":
        return cls(vector[:2], vector[2:5], vector[5:7], vector[7])

    def vector(self) -> Value:
        return np.concatenate([np.ravel(part) for part in self])


class ImperfectModel(EightStateModel):
    """The eight-state model with the errors of a real drive as further states. Its input is `Inputs`."""

    def prepare(self) -> None:
        self._rated_flux = self.motor.base.flux

    def circuit(self, x: Value) -> Circuit:
        """With the motor's own Rr."""
        c = self._circuit(x)
        return c._replace(leakage=c.leakage + x[AT.leakage_error])

    def saturating(self, flux: Value) -> Value:
        """The flux over the rated one, to `SATURATION_POWER`: as the mean of the even powers beside it, for speed."""
        square = np.minimum((flux @ flux) * (1 / self._rated_flux**2), _HIGHEST_SATURATED_FLUX**2)
        return square ** (SATURATION_POWER // 2) * (0.5 + 0.5 * square)

    def derivative(self, x: Value, u: Value) -> Value:
        return self._slope(x, Inputs.of(u), *self._rotor_errors(x, Inputs.of(u)))

    def advance(self, x: Value, given: Inputs, voltage_rise: Value, period: Value, method: Method) -> Value:
        """The state one period on. The size of the flux changes too slowly for its terms to be worked out again."""
        errors = self._rotor_errors(x, given)
        voltage_rise = 0.0 if method == "euler" else voltage_rise

        def slope(x: Value, gone: float) -> Value:
            return self._slope(x, given._replace(voltage=given.voltage + (gone - 0.5) * voltage_rise), *errors)

        return integrate(slope, x, period, method)

    def _rotor_errors(self, x: Value, given: Inputs) -> tuple[Value, Value]:
        """The share by which saturation adds to the magnetising current, and what Rr adds to the flux's slope.

        Along the flux, the state's Rr holds in place of the adopted one.
        """
        s = States.of(x)
        c = self.circuit(x)
        excess = s.saturation * (self.saturating(s.flux) - 1)
        rotor_current = given.axis @ ((1 + excess) * s.flux - c.Lm * s.current) * (1 / c.Lr)
        return excess, (given.adopted_Rr_error - s.Rr_error) * rotor_current * given.axis

    def _slope(self, x: Value, given: Inputs, excess: Value, by_Rr: Value) -> Value:
        s = States.of(x)
        c = self.circuit(x)._replace(Rr=self.motor.Rr + given.adopted_Rr_error)
        flux_slope = c.flux_slope(s.current, s.flux, s.electrical_speed) - c.rotor_rate * excess * s.flux + by_Rr
        voltage = given.voltage - s.error_voltage * clarke(given.polarity)
        rising = s.load
        if self.motor.inertia is not None:
            rising = acceleration(self.motor, c.torque(s.current, s.flux) - s.load, s.electrical_speed)
        current_slope = c.current_slope(voltage, s.current, flux_slope)
        return States(current_slope, flux_slope, rising, fault=s.fault * (-1 / FAULT_TIME)).vector()

    def measure(self, x: Value) -> Value:
        return x[AT.current] + x[AT.offset] + x[AT.fault]

    def constrain(self, x: Value) -> Value:
        x = np.concatenate([super().constrain(x[:CLASSIC]), x[CLASSIC:]])
        s = States.of(x)
        leakage = self._circuit(x).leakage
        Rr = self.motor.Rr
        return s._replace(
            leakage_error=np.clip(s.leakage_error, _LEAKAGE_RANGE[0] * leakage, _LEAKAGE_RANGE[1] * leakage),
            saturation=np.clip(s.saturation, *_SATURATION_RANGE),
            Rr_error=np.clip(s.Rr_error, _RR_RANGE[0] * Rr, _RR_RANGE[1] * Rr),
        ).vector()

    def further_ports(self) -> list[Input | Output]:
        return [
            Output("voltage", name="error_voltage"),
            Output("current", "alpha-beta", name="current_offset"),
            Output("inductance", name="leakage"),
            Output("any", shape=(), name="saturation"),
        ]

    def _report(self, x: Value, covariance: Value) -> dict[str, Any]:
        s = States.of(x)
        return super()._report(x[:CLASSIC], covariance[:CLASSIC, :CLASSIC]) | {
            "error_voltage": s.error_voltage,
            "current_offset": s.offset + s.fault,
            "leakage": self.circuit(x).leakage,
            "saturation": s.saturation,
        }
