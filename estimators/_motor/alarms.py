"""Telling from the innovations that the load has changed, or that a current sensor is at fault.

Between alarms the filter can then be quiet. A change of load shows across the flux and builds up. A sensor's fault
shows along the flux too, or comes at once. Each test is against the level that it has lately had, so it suits a clean
drive and a rough one alike.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._symbols import turn

_SCORE_TIME = 0.0015  # s over which innovations are summed; about the delay of an alarm
_JUMP_TIME = 4e-4  # s; likewise, for what comes faster than any load could act
_USUAL_TIME = 0.5  # s over which the usual levels are learnt. No fault is called before it has passed.
_FIRST_TIME = 0.1  # s in which they are learnt from every sample
_USUAL_CLIP = 5.0  # After that, a sample counts as at most so many times the usual, or a fault would hide itself.
_LEAST_USUAL = 0.05  # of what the covariance predicts; for signals with no noise

# Thresholds on squares over their usual levels: 9 is three standard deviations.
_LOAD_ALARM = 12.0  # across the flux. It is low, since a false alarm costs only a little noise.
_ALONG_ALARM = 22.0
_JUMP_ALARM = 38.0  # of the sudden score
_ACROSS_ALARM = 20.0  # across the flux, while an earlier fault is remembered
_ALONG_SHARE = 0.14  # of the score across the flux, which a change of load may leak into the score along it
_JUMP_SHARE = 0.65  # likewise into the sudden score

_LOAD_TIME = 0.0045  # s in which a load alarm dies away
_MOST_LOAD_ALARM = 40.0  # its greatest strength
_ALERT_TIME = 0.05  # s for which a fault is remembered
_ALERT_DOUBT = 0.025  # the share of each squared innovation that is put down to the sensor meanwhile
_ALERT_CALM = 0.4  # and the share of the load alarm that is dropped at each tick
_TURNING_DOUBT = 0.05  # that share in a load alarm at rated frequency, where a quarter turn tells the two apart
# At speed a fault turns away from the load's direction within milliseconds, so it pays to wait. At rated frequency,
_FAST_SUSPICION = 0.6  # the threshold of the sudden score is lower by 1 plus this,
_FAST_RESTRAINT = 4.0  # and the load alarm weaker by 1 plus this,
_MOST_RESTRAINT = 1.5  # up to this; with more, a load step grows until it passes for a fault.
_FAST_HEED = 0.5  # There a remembered fault calms the load alarm less by this share, since it may be a load step.
_TURNING_FREQUENCY = 0.5  # of rated; from there on, the flux turns far enough within a load step to tell it by
_CREEPING_FREQUENCY = 0.15  # and below this it hardly turns
_SETTLED_FAULT = 0.03  # of the squared innovation; a fault whose square is larger has shown its direction
_LEAST_FREQUENCY = 0.03  # of rated. More slowly, a fault of the sensor cannot be told from one of the estimate.
_PATIENCE = 0.05  # s of alarm, after which the estimate is more likely wrong than the sensor
_RECOVERY = 0.1  # s of patience regained in each second without alarm


class Alarms(NamedTuple):
    along: Value
    across: Value
    """Sums of the innovations along and across the flux, of unit variance if the filter is consistent."""
    sudden: Value
    """As `across`, over a shorter time."""
    usual_along: Value
    usual_across: Value
    usual_sudden: Value
    age: Value
    spent: Value
    """Of the patience."""
    alert: Value
    """1 in a fault, and falling to 0 after."""
    load: Value
    """The strength of the load alarm."""

    def after(
        self, innovation: Value, S: Value, axis: Value, use: Value, frequency: Value, known: Value, period: Value
    ) -> tuple["Alarms", Value]:
        """The new alarms, and the covariance by which the sensor's offset may just have changed.

        `S` is the innovation's covariance, and `frequency` the stator's as a share of rated. `known` is the fault
        as estimated so far.
        """
        inverse = np.linalg.inv(S)
        weighted = np.where(use, inverse @ innovation, 0.0)
        age = np.minimum(self.age + period, _USUAL_TIME)

        def standardised(direction: Value) -> Value:
            return (direction @ weighted) / np.sqrt(direction @ inverse @ direction + 1e-20)

        def summed(old: Value, new: Value, time: Value) -> Value:
            share = period / (time + period)
            return (1 - share) * old + np.sqrt(share * (2 - share)) * new

        def over_usual(score: Value, usual: Value) -> tuple[Value, Value]:
            square = score**2
            level = usual + _LEAST_USUAL
            counted = np.where(age < _FIRST_TIME, square, np.minimum(square, _USUAL_CLIP * level))
            return square / level, usual + period / age * (counted - usual)

        sideways = standardised(turn(axis))
        along = summed(self.along, standardised(axis), _SCORE_TIME)
        across = summed(self.across, sideways, _SCORE_TIME)
        sudden = summed(self.sudden, sideways, _JUMP_TIME)
        d, usual_along = over_usual(along, self.usual_along)
        q, usual_across = over_usual(across, self.usual_across)
        jump, usual_sudden = over_usual(sudden, self.usual_sudden)

        fast = np.minimum(frequency, 1.0) ** 2
        suspect = (d > _ALONG_ALARM) & (d > _ALONG_SHARE * q)
        suspect = suspect | ((jump * (1 + _FAST_SUSPICION * fast) > _JUMP_ALARM) & (jump > _JUMP_SHARE * q))
        suspect = suspect | ((q > _ACROSS_ALARM) & (self.alert > 0))
        spent = np.clip(self.spent + np.where(suspect, period, -_RECOVERY * period), 0, 2 * _PATIENCE)
        fault = suspect & (spent < _PATIENCE) & (age >= _USUAL_TIME) & (frequency > _LEAST_FREQUENCY)
        alert = np.where(fault, 1.0, np.maximum(self.alert - period / _ALERT_TIME, 0.0))

        restraint = np.minimum(_FAST_RESTRAINT * fast, _MOST_RESTRAINT)
        load = np.clip(q * (1 / _LOAD_ALARM) - 1, 1e-9, _MOST_LOAD_ALARM) / (1 + restraint)
        calm = _ALERT_CALM * alert * (1 - _FAST_HEED * fast)
        load = np.maximum(load, self.load * (_LOAD_TIME / (_LOAD_TIME + period))) * (1 - calm)
        doubt = np.where(fault, 1.0, _ALERT_DOUBT * alert + _TURNING_DOUBT * np.minimum(load, 1.0) * frequency)
        new = Alarms(along, across, sudden, usual_along, usual_across, usual_sudden, age, spent, alert, load)
        miss = innovation @ innovation
        variance = np.where(use & (frequency > _LEAST_FREQUENCY), doubt * miss, 0.0)
        return new, variance * _room_to_move(known, miss, frequency)


def _room_to_move(known: Value, miss: Value, frequency: Value) -> Value:
    """The shape of a fault's covariance: at speed, it may grow or shrink but hardly turn.

    A sensor's fault keeps its direction, while the error from a change of load turns with the flux. A fault that was
    free to turn would soak up a load step that had once been mistaken for it, and the speed would be left behind.
    """
    held = np.clip((frequency - _CREEPING_FREQUENCY) * (1 / (_TURNING_FREQUENCY - _CREEPING_FREQUENCY)), 0.0, 1.0)
    sideways = turn(known)
    return np.eye(2) - np.outer(sideways, sideways) * (held / (known @ known + _SETTLED_FAULT * miss + 1e-20))
