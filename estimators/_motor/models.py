"""The motor as the filters see it. Every state starts with stator current and rotor flux; speeds are electrical."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ...blocks._base import Array, Value
from ...blocks._core import Input, Output, parameter
from ...blocks._drive import Circuit, Motor, circuit_of, inertia_of
from .._filters.model import Model

TUNED_PERIOD = 250e-6
"""The period at which default tunings are stated."""

_RUN_UP_TIME = 0.2  # s to rated speed; it sets the typical size of the speed's slope where the inertia is not known
_PARAMETER_RANGE = (0.4, 2.5)  # times the motor's Rs and Lm; wider than warming or saturation can take them


def motor_inputs(encoder: bool) -> list[Input]:
    """The inputs that all the motor's estimators share."""
    shared = [Input(name, "alpha-beta", name=name, gaps=True) for name in ("voltage", "current")]
    return [*shared, Input("speed", name="speed", gaps=True)] if encoder else shared


def motor_outputs() -> list[Output]:
    return [Output("speed", name="speed"), Output("flux", "alpha-beta", name="flux")]


def electrical_slopes(c: Circuit, x: Value, voltage: Value, electrical_speed: Value) -> Value:
    """The slopes of the stator current and the rotor flux, with which the state `x` starts."""
    current = x[:2]
    flux = x[2:4]
    flux_slope = c.flux_slope(current, flux, electrical_speed)
    current_slope = c.current_slope(voltage, current, flux_slope)
    return np.concatenate([current_slope, flux_slope])


def acceleration(motor: Motor, net_torque: Value, electrical_speed: Value) -> Value:
    """In electrical rad/s^2. Dry friction is left to the load."""
    inertia: Value = motor.inertia
    return motor.pole_pairs / inertia * net_torque - motor.viscous_friction / inertia * electrical_speed


class MotorModel(Model):
    """Driven by the voltage, and measured by the current."""

    motor: Motor = parameter(doc="The motor whose circuit and shaft the equations use.")

    state_names: ClassVar[tuple[str, ...]] = (
        "current_alpha",
        "current_beta",
        "flux_alpha",
        "flux_beta",
        "electrical_speed",
    )
    _measured = "current"

    @property
    def scales(self) -> Array:
        """A typical size of each state."""
        base = self.motor.base
        return np.array([base.current, base.current, base.flux, base.flux, base.electrical_speed])

    def measure(self, x: Value) -> Value:
        return x[:2]

    def _ports(self, states: int, measurements: int) -> list[Input | Output]:
        return [
            *motor_inputs(encoder=False),
            *motor_outputs(),
            Output("current", "alpha-beta", name="filtered_current"),
            Output("speed", name="speed_std", logged=False),
            Output("current", "alpha-beta", name="innovation"),
            Output("any", shape=states, name="state", logged=False),
            Output("any", shape=states, name="std", logged=False),
        ]

    def _input(self, mean: Mapping[str, Value]) -> Value:
        return mean["voltage"]

    def _report(self, x: Value, covariance: Value) -> dict[str, Any]:
        found = super()._report(x, covariance)
        per_pair = 1 / self.motor.pole_pairs
        return found | {
            "filtered_current": x[:2],
            "flux": x[2:4],
            "speed": x[4] * per_pair,
            "speed_std": found["std"][4] * per_pair,
        }


class FiveStateModel(MotorModel):
    """Current, flux and a speed that changes only by noise. It needs no inertia."""

    def derivative(self, x: Value, u: Value) -> Value:
        return np.append(electrical_slopes(circuit_of(self.motor), x, u, x[4]), 0.0)


class SixStateModel(MotorModel):
    """Current, flux, a speed that follows the torque, and a load torque that changes only by noise."""

    state_names = (*MotorModel.state_names, "load_torque")

    def prepare(self) -> None:
        inertia_of(self.motor, "The six-state filter (unlike ekf5 and robust-ekf)")

    @property
    def scales(self) -> Array:
        return np.append(super().scales, self.motor.base.torque)

    def derivative(self, x: Value, u: Value) -> Value:
        c = circuit_of(self.motor)
        speed = x[4]
        load = x[5]
        speed_slope = acceleration(self.motor, c.torque(x[:2], x[2:4]) - load, speed)
        return np.concatenate([electrical_slopes(c, x, u, speed), np.stack([speed_slope, 0.0])])

    def _ports(self, states: int, measurements: int) -> list[Input | Output]:
        return [*super()._ports(states, measurements), Output("torque", name="load_torque")]

    def _report(self, x: Value, covariance: Value) -> dict[str, Any]:
        return super()._report(x, covariance) | {"load_torque": x[5]}


class EightStateModel(MotorModel):
    """The six-state model with Rs and Lm as further states; the leakage inductances stay.

    If the inertia is not known, the sixth state is the electrical speed's slope instead of the load torque.
    """

    state_names = (*MotorModel.state_names, "load_torque", "Rs", "Lm")

    @property
    def scales(self) -> Array:
        motor = self.motor
        load = motor.base.torque if motor.inertia else motor.base.electrical_speed / _RUN_UP_TIME
        return np.append(super().scales, [load, motor.Rs, motor.Lm])

    def _circuit(self, x: Value) -> Circuit:
        motor = self.motor
        Rs = x[6]
        Lm = x[7]
        rotor_leakage = motor.Lr - motor.Lm
        Lr = Lm + rotor_leakage
        leakage = motor.Ls - motor.Lm + rotor_leakage * (Lm / Lr)
        return circuit_of(motor)._replace(Rs=Rs, Lm=Lm, Lr=Lr, leakage=leakage)

    def derivative(self, x: Value, u: Value) -> Value:
        c = self._circuit(x)
        speed = x[4]
        if self.motor.inertia is None:
            speed_slope = x[5]
        else:
            speed_slope = acceleration(self.motor, c.torque(x[:2], x[2:4]) - x[5], speed)
        return np.concatenate([electrical_slopes(c, x, u, speed), np.stack([speed_slope, 0.0, 0.0, 0.0])])

    def constrain(self, x: Value) -> Value:
        nominal = np.stack([self.motor.Rs, self.motor.Lm])
        least, most = _PARAMETER_RANGE
        return np.concatenate([x[:6], np.clip(x[6:], least * nominal, most * nominal)])

    def _ports(self, states: int, measurements: int) -> list[Input | Output]:
        load = [] if self.motor.inertia is None else [Output("torque", name="load_torque")]
        adapted = [Output("resistance", name="Rs"), Output("inductance", name="Lm")]
        return [*super()._ports(states, measurements), *load, *adapted]

    def _report(self, x: Value, covariance: Value) -> dict[str, Any]:
        return super()._report(x, covariance) | {"load_torque": x[5], "Rs": x[6], "Lm": x[7]}
