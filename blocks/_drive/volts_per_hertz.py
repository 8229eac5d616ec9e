"""Scalar control."""

import numpy as np

from .._base.values import OptionalNumber, Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .._symbols.algebra import conjugate, rotate, unit_vector, wrap
from .motor import Motor, circuit_of

_FILTER_TIME = 0.1  # s, for the current that the slip is worked out from
_LEAST_FLUX = 0.3  # of rated; it bounds the slip that a starting current would imply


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
        self._voltage = base.voltage
        self._stator_flux = base.voltage / base.electrical_speed
        self._flux = base.flux
        self.boost = self.motor.Rs * base.flux / self.motor.Lm if self.boost is None else self.boost

    def step(self, speed_reference: Value, current: Value, angle: Value, mean_current: Value) -> Value:
        c = circuit_of(self.motor)
        axis = unit_vector(angle)  # where the stator flux should be
        along = rotate(current, conjugate(axis))
        torque_current = mean_current[1]

        frequency = c.pole_pairs * speed_reference
        drop = 0.0
        if self.slip_compensation:
            rotor_flux = np.stack([self._stator_flux, 0.0]) - c.leakage * mean_current  # of the inverse-Gamma circuit
            squared_flux = np.maximum(rotor_flux @ rotor_flux, (_LEAST_FLUX * self._stator_flux) ** 2)
            slip = c.coupling**2 * c.Rr * self._stator_flux * torque_current / squared_flux
            frequency = frequency + slip
            drop = c.Rs * torque_current
        emf = np.clip(frequency * self._stator_flux + drop, -self._voltage, self._voltage)

        frequency = frequency - self.damping * c.slip(along[1] - torque_current, self._flux)
        angle_next = angle + self.period * frequency
        halfway = unit_vector(0.5 * (angle + angle_next))
        return {
            "voltage": rotate(np.stack([self.boost, emf]), halfway),
            "angle": wrap(angle_next),
            "mean_current": mean_current + np.minimum(self.period / _FILTER_TIME, 1.0) * (along - mean_current),
        }

    def caption(self) -> str:
        return "V/Hz"
