"""Scalar control."""

import numpy as np

from .._base.values import OptionalNumber, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .._symbols.algebra import conjugate, rotate, unit_vector, wrap
from .motor import Motor, circuit_of

_FILTER_TIME = 0.1  # s, for the current that the slip is worked out from


class VoltsPerHertz(Block):
    """A voltage in proportion to frequency, up to the rated one."""

    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    boost: OptionalNumber = parameter(
        default=None,
        unit="V",
        at_least=0,
        doc="The peak voltage at standstill, added at right angles. By default it drives the rated magnetising "
        "current through Rs.",
    )
    slip_compensation: bool = parameter(
        default=True,
        doc="Raise the frequency by the slip that the measured current implies, and the voltage by the drop that "
        "the load causes across Rs.",
    )
    damping: float = parameter(
        default=1.0,
        at_least=0,
        doc="How much a sudden rise of torque lowers the frequency, as a share of its slip. It calms the hunting of "
        "a lightly loaded motor.",
    )

    speed_reference = Input("speed")
    current = Input("current", "alpha-beta")
    voltage = Output("voltage", "alpha-beta")
    angle = State()
    mean_current = State((0.0, 0.0))

    def prepare(self) -> None:
        base = self.motor.base
        self._voltage, self._stator_flux, self._flux = (base.voltage, base.voltage / base.electrical_speed, base.flux)
        self.boost = self.motor.Rs * base.flux / self.motor.Lm if self.boost is None else self.boost

    def step(self, speed_reference: Value, current: Value, angle: Value, mean_current: Value) -> Value:
        c, axis = circuit_of(self.motor), unit_vector(angle)  # the axis is where the stator flux should be
        along = rotate(current, conjugate(axis))
        turning, drop = c.pole_pairs * speed_reference, 0.0
        if self.slip_compensation:
            rotor = np.stack([self._stator_flux, 0.0]) - c.leakage * mean_current
            least = (0.3 * self._stator_flux) ** 2
            turning = turning + c.coupling**2 * c.Rr * self._stator_flux * mean_current[1] / np.maximum(
                rotor @ rotor, least
            )
            drop = c.Rs * mean_current[1]
        emf = np.clip(turning * self._stator_flux + drop, -self._voltage, self._voltage)
        turning = turning - self.damping * c.slip(along[1] - mean_current[1], self._flux)
        angle_next = angle + self.period * turning
        return {
            "voltage": rotate(np.stack([self.boost, emf]), unit_vector(0.5 * (angle + angle_next))),
            "angle": wrap(angle_next),
            "mean_current": mean_current + np.minimum(self.period / _FILTER_TIME, 1.0) * (along - mean_current),
        }

    def caption(self) -> str:
        return "V/Hz"
