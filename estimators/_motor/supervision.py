"""Watching over the default estimator: when it must start afresh, and when its speed is not to be trusted."""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base, Circuit
from . import lock_on
from .visibility import Motion

_FLOWING = 0.3  # of the magnetising current. With more at the first tick, the motor is already running.
_ASTRAY_FLOOR = 0.1  # of rated speed; below it, the terminals' own fit is too noisy to judge by
_ASTRAY_SHARE = 0.3  # of the speed; room for what wrong parameters do to that fit
_LOST_TIME = 0.04  # s of disagreeing with the terminals; longer than a reading is ever left out
_REST_TIME = 0.5  # s after a fresh start, in which changes of the estimate are its own settling

_BLIND_EMF = 0.15  # of the drop across Rs at rated current. A smaller back-EMF drowns in the errors of that drop.
_BLIND_TIME = 0.2  # s; a quicker pass through zero frequency is bridged by the model
_FAINT_FLUX = 0.1  # of rated; a third of what three times rated speed leaves
_WIDE_SPREAD = 0.02  # of rated speed, as the speed's own standard deviation
_LARGE_FAULT = 0.1  # of rated current
_DISTRUST_TIME = 0.1  # s for which distrust outlasts its cause
# Of a period. A timer is a sum of periods, and its limit is often a whole number of them. Compared with no margin,
# rounding would pick the tick, and single precision would pick another.
_MARGIN = 0.3


class Timers(NamedTuple):
    """In s."""

    settling: Value
    """What is left of the first fit to the terminals."""
    astray: Value
    resting: Value
    blind: Value
    trusted: Value
    """Since the last cause for distrust."""

    def started(self, first: Value, current: Value, c: Circuit, base: Base, period: Value) -> "Timers":
        """The first fit begins if current already flows at the first tick."""
        flowing = first & (current @ current > (_FLOWING * base.flux / c.Lm) ** 2)
        return self._replace(settling=np.where(flowing, lock_on.SETTLING_TIME, _run_down(self.settling, period)))

    def compared(self, fitted: lock_on.Guess, speed: Value, base: Base, period: Value) -> tuple["Timers", Value]:
        """With whether the filter is to take the `fitted` speed and flux in place of its own."""
        allowed = _ASTRAY_FLOOR * base.electrical_speed + _ASTRAY_SHARE * abs(fitted.electrical_speed)
        disagrees = fitted.clear & (abs(fitted.electrical_speed - speed) > allowed)
        astray = np.where(disagrees, self.astray + period, 0.0)
        afresh = (self.settling > 0) | (astray > _LOST_TIME + _MARGIN * period)
        resting = np.where(afresh, _REST_TIME, _run_down(self.resting, period))
        return self._replace(astray=np.where(afresh, 0.0, astray), resting=resting), afresh

    def judged(
        self, now: Motion, speed_variance: Value, fault: Value, in_doubt: Value, c: Circuit, base: Base, period: Value
    ) -> tuple["Timers", Value]:
        """With 1 if the speed is to be trusted, and else 0. `in_doubt` is any further cause for distrust."""
        unseen = abs(now.frequency) * c.coupling * base.flux < _BLIND_EMF * c.Rs * base.current
        blind = np.clip(self.blind + np.where(unseen, period, -period), 0, 2 * _BLIND_TIME)
        cause = in_doubt | (blind > _BLIND_TIME + _MARGIN * period)
        cause = cause | (self.astray > 0) | (now.flux < _FAINT_FLUX * base.flux)
        cause = cause | (speed_variance > (_WIDE_SPREAD * base.electrical_speed) ** 2)
        cause = cause | (fault @ fault > (_LARGE_FAULT * base.current) ** 2)
        trusted = np.where(cause, 0.0, np.minimum(self.trusted + period, _DISTRUST_TIME))
        is_trusted = trusted > np.maximum(_DISTRUST_TIME - _MARGIN * period, 0.0)
        return self._replace(blind=blind, trusted=trusted), np.where(is_trusted, 1.0, 0.0)


def _run_down(timer: Value, period: Value) -> Value:
    return np.where(timer > (1 + _MARGIN) * period, timer - period, 0.0)
