"""Where and how the default estimator linearises its model.

The estimate carries the sensor's noise, and so does the next innovation. With derivatives taken at the estimate, the
product of the two pushes the parameters steadily one way. So they are taken at a point that follows the model at once
and the corrections only slowly.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base
from ...blocks._symbols import conjugate, jacobian, rotate, turn
from .._filters.model import Method
from .imperfect import AT, ONES, SIZE, ImperfectModel, Inputs, States
from .visibility import Sight

_CURRENT_TIME = 0.01  # s; longer than the noise in the current's estimate lasts
_NOISE_REACH = 4.0  # standard deviations. A greater change of the current is real.
_LEAST_REACH = 0.003  # of rated current, for a sensor with no noise
_SPEED_TIME = 0.05  # s; likewise for the speed
_SPEED_REACH = 0.002  # of rated speed
_FLUX_TIME = 0.05  # s; likewise for the size of the flux
_FLUX_REACH = 0.1  # of the flux
_FAINT_FLUX = 0.1  # of rated; corrections of a smaller flux are followed at once

_MOVING = AT.load  # the states before it move by their own equations
_ELECTRICAL = AT.electrical_speed  # and those before it move fast
_ORDERS = {"euler": 1, "midpoint": 2, "rk4": 4}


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


class Linearisation(NamedTuple):
    """All that the Jacobian of a step follows from. The further parameters act on it only while they are seen."""

    point: Value
    u: Value
    error_voltage: Value
    leakage_error: Value
    saturation: Value
    Rr_error: Value
    """The shares of these four columns that count."""
    steady_turning: Value
    """The stator frequency, times how far a steady state is to teach the leakage."""

    @classmethod
    def about(cls, point: States, inputs: Inputs, frequency: Value, seen: Sight, period: Value) -> "Linearisation":
        """At the middle of the period that starts at `point`."""
        angle = 0.5 * period * frequency
        half_turn = np.stack([1 - 0.25 * angle**2, angle]) * (1 / (1 + 0.25 * angle**2))
        middle = point._replace(current=rotate(point.current, half_turn), flux=rotate(point.flux, half_turn))
        # At a steady flux whose size shows, Lm stands for the whole curve.
        saturation = np.maximum(seen.flux_change, 1 - seen.Lm)
        steady_turning = frequency * seen.new_load * (1 - seen.transient)
        shares = (seen.error_voltage, seen.transient, saturation, seen.flux_change)
        return cls(middle.vector(), inputs.vector(), *shares, steady_turning)

    @classmethod
    def of(cls, vector: Value) -> "Linearisation":
        numbers = len(cls._fields) - 2
        return cls(vector[:SIZE], vector[SIZE:-numbers], *vector[-numbers:])

    def vector(self) -> Value:
        return np.concatenate([np.ravel(part) for part in self])

    def transition(self, model: ImperfectModel, method: Method, period: Value) -> Value:
        """exp(A period), to the method's order in how the moving states act on current and flux.

        The rest is of first order, whose many zeros save a quarter of the filter's work.
        """
        step = period * jacobian(model.derivative, self.point, self.u)
        own = step[:_ELECTRICAL, :_MOVING]
        series = own
        for order in range(_ORDERS[method], 1, -1):
            series = own + own[:, :_ELECTRICAL] * (1 / order) @ series
        shares = ONES._replace(
            error_voltage=self.error_voltage,
            leakage_error=self.leakage_error,
            saturation=self.saturation,
            Rr_error=self.Rr_error,
        )
        electrical = np.concatenate([series, (step[:_ELECTRICAL] * shares.vector())[:, _MOVING:]], axis=1)
        # Between transients the current's slope is mostly noise, so its steady turning stands in for it.
        per_leakage = -period / model.circuit(self.point).leakage
        steady = States(current=per_leakage * self.steady_turning * turn(self.point[AT.current]))
        by_leakage = np.outer(steady.vector(), States(leakage_error=1.0).vector())
        return np.eye(SIZE) + np.concatenate([electrical, step[_ELECTRICAL:]]) + by_leakage
