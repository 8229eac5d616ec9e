"""Keeping a sensorless drive away from zero stator frequency, where its speed cannot be seen."""

import numpy as np

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State
from .motor import Motor, circuit_of

_IDLE = 0.15  # of rated torque. With less, the slip is too small to be worth changing.
_HYSTERESIS = 0.1  # of the slip, and of _IDLE; so that noise cannot toggle the flux
_CURRENT_RESERVE = 0.95  # of the current limit may be taken by the load; the rest is for the speed loop


class ZeroFrequencyAvoidance(Block):
    """The share of the flux reference that keeps the stator frequency away from zero.

    When the motor brakes at about the speed of its slip, the stator frequency is near zero. At a given torque the
    slip goes as one over the flux squared, so less flux moves the frequency off zero, towards the torque's side.
    The share is 1 wherever that would not help. Give it the speed reference and a smoothed torque.
    """

    motor: Motor = parameter(doc="The motor as the controller believes it to be.")
    flux: float = parameter(unit="Wb", above=0, doc="The flux reference, of which the output is a share.")
    current_limit: float = parameter(unit="A", above=0, doc="The peak current. The flux stays high enough for it.")
    least_share: float = parameter(default=0.72, above=0, at_most=1, doc="The lowest share of the flux.")
    clearance: float = parameter(
        default=1.0, above=0, doc="The stator frequency to reach, as a share of the slip at rated torque."
    )

    torque = Input("torque")
    speed = Input("speed")
    y = Output("any", shape=())
    active = State()

    def prepare(self) -> None:
        self._rated_torque = float(self.motor.base.torque)

    def step(self, torque: Value, speed: Value, active: Value) -> Value:
        c = circuit_of(self.motor)
        flux = self.flux
        load = abs(torque)
        # Speeds are electrical, and count as positive in the direction of the torque.
        rotor = np.sign(torque) * c.pole_pairs * speed
        slip = c.slip(load / (c.torque_constant * flux), flux)
        wanted = self.clearance * c.slip(self._rated_torque / (c.torque_constant * flux), flux)
        torque_current = np.sqrt(np.maximum((_CURRENT_RESERVE * self.current_limit) ** 2 - (flux / c.Lm) ** 2, 1e-12))
        lowest = np.clip(load / (c.torque_constant * flux * torque_current), self.least_share, 1.0)
        share = np.clip(np.sqrt(slip / np.maximum(wanted - rotor, 1e-12)), lowest, 1.0)
        # Braking faster, the frequency lies on the far side of zero. Then it may be further off with full flux.
        gained = (rotor + slip / share**2) + (rotor + slip)
        margin = _HYSTERESIS * (2 * active - 1)
        helps = (gained + margin * slip > 0) & (load > (1 - margin) * _IDLE * self._rated_torque)
        return {"y": np.where(helps, share, 1.0), "active": np.where(helps, 1.0, 0.0)}
