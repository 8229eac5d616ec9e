"""The point at which the default estimator linearises its model.

The estimate carries the sensor's noise, and so does the next innovation. With derivatives taken at the estimate, the
product of the two pushes the parameters steadily one way. So they are taken at a point that follows the model at once
and the corrections only slowly.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base
from ...blocks._symbols import conjugate, rotate
from .imperfect import States

_CURRENT_TIME = 0.01  # s; longer than the noise in the current's estimate lasts
_NOISE_REACH = 4.0  # standard deviations. A greater change of the current is real.
_LEAST_REACH = 0.003  # of rated current, for a sensor with no noise
_SPEED_TIME = 0.05  # s; likewise for the speed
_SPEED_REACH = 0.002  # of rated speed
_FLUX_TIME = 0.05  # s; likewise for the size of the flux
_FLUX_REACH = 0.1  # of the flux
_FAINT_FLUX = 0.1  # of rated; corrections of a smaller flux are followed at once


def _behind(gap: Value, reach: Value, time: Value, period: Value) -> Value:
    """What is left of a gap after a period of a first-order lag that never stays further behind than `reach`."""
    return np.clip(gap, -reach, reach) * (time / (time + period))


class Anchor(NamedTuple):
    current_d: Value
    current_q: Value
    """The smoothed current, in the frame of the flux."""
    flux_lag: Value
    """The share of the flux's size that is due to recent corrections."""
    electrical_speed: Value

    def follow(self, s: States, axis: Value, noise: Value, base: Base, period: Value) -> tuple["Anchor", States]:
        """The new anchor, and the point for the state `s`. `noise` is the sensor's variance."""
        current = rotate(s.current, conjugate(axis))
        reach = _NOISE_REACH * np.sqrt(noise) + _LEAST_REACH * base.current
        behind = _behind(np.stack([self.current_d, self.current_q]) - current, reach, _CURRENT_TIME, period)
        gap = self.electrical_speed - s.electrical_speed
        speed = s.electrical_speed + _behind(gap, _SPEED_REACH * base.electrical_speed, _SPEED_TIME, period)
        flux = s.flux * (1 - self.flux_lag)
        point = s._replace(current=s.current + rotate(behind, axis), flux=flux, electrical_speed=speed)
        return Anchor(current[0] + behind[0], current[1] + behind[1], self.flux_lag, speed), point

    def corrected(self, predicted: Value, found: Value, base: Base, period: Value) -> "Anchor":
        """After the flux was corrected from `predicted` to `found`."""
        growth = predicted @ (found - predicted) / (predicted @ predicted + (_FAINT_FLUX * base.flux) ** 2)
        lag = (self.flux_lag + growth) * (_FLUX_TIME / (_FLUX_TIME + period))
        return self._replace(flux_lag=np.clip(lag, -_FLUX_REACH, _FLUX_REACH))
