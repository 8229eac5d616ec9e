"""What the default estimator does once a change of load or a fault of the sensor has become likely.

Between alarms the filter can then be quiet. The evidence is held against the level that the innovations have lately
had, so it suits a clean drive and a rough one alike.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._symbols import cross, turn
from .._filters.gaussian import as_factor
from .causes import Causes, Winding
from .imperfect import AT, SIZE, States

_SCORE_TIME = 0.004  # s over which innovations are averaged, to tell the model's errors from the sensor's noise
_USUAL_TIME = 0.5  # s over which their usual level is learnt. No fault is called before it has passed.
_FIRST_TIME = 0.1  # s in which it is learnt from every sample
_USUAL_CLIP = 3.0  # After that, a sample counts as at most so many times the usual, or a fault would hide itself.
_LEAST_USUAL = 0.05  # of what the covariance predicts; for signals with no noise
_CLEAN_USUAL = 0.075  # a little over the level that a sensor's noise alone gives
_ROUGH_USUAL = 0.125  # From here on the model's own errors may pass for a fault, so no correction is undone.
_LEAST_LOAD = 0.018  # of a load alarm, there and wherever no fault may be called; a still load pays only against faults

# Within milliseconds the model errs far less than the filter allows for. These are shares of what it allows:
_CLEAN_NOISE = 0.012  # on a clean drive,
_ROUGH_NOISE = 2.5  # for each unit of a high usual level,
_CROSSING_NOISE = 0.13  # and while a phase's current is near zero.

# Faults expected in a second:
_FAULT_RATE = 3.5  # at any time,
_ALERT_RATE = 30.0  # just after another,
_RETURN_RATE = 20.0  # and while the innovations point against one that is there, which is then likely to be ending.
_KNOWN_FAULT = 25.0  # times the sensor's variance; a fault whose square is larger is there

# Odds at which a cause is half believed:
_LOAD_ODDS = 30.0  # a millisecond after those of 1, in a step of rated load
_UNDO_ODDS = 5.0  # low, since a correction that was wrongly undone is soon made again
_FAULT_ODDS = 150.0  # high, since from these on a fault is called, and the sensor is doubted for a while

_ADOPTION_TIME = 0.002  # s in which the estimate takes up the speed that a change of load implies
_LOAD_ADOPTION = 0.1  # of that rate, for the load itself, which shows later and less clearly
_MOST_LOAD = 10.0  # usual changes of load; a shaft lighter than believed may give as much, and nothing gives more
_MOST_LAG = 6e-4  # s for which such a load has acted, in the largest error of speed that is taken up at once
_ALERT_CALM = 8.0  # A load alarm is weaker by 1 plus this just after a fault.

_HINDSIGHT = 0.018  # s for which corrections can be undone; about the longest that a soft fault takes to show
_UNDO_TIME = 4.4e-4  # s in which they are
_UNDO_FREQUENCY = 0.2  # of rated, at which half as fast. At speed the flux turns away, and a fault does little harm.

_ALERT_TIME = 0.11  # s for which a fault is remembered
_ALERT_DOUBT = 0.6  # the share of each squared innovation that is put down to the sensor at first
_TURNING_FREQUENCY = 0.5  # of rated; from there on, the flux turns far enough within a load step to tell it by
_CREEPING_FREQUENCY = 0.15  # and below this it hardly turns
_SETTLED_FAULT = 0.087  # of the squared innovation; a fault whose square is larger has shown its direction
_LEAST_FREQUENCY = 0.03  # of rated. More slowly, a fault of the sensor cannot be told from one of the estimate.
_PATIENCE = 0.06  # s of alarm, after which the estimate is more likely wrong than the sensor
_TURN_COST = 0.03  # s of patience for each radian by which a fault turns with the flux, as no sensor's does
_LOAD_COST = 20.0  # s of it each second, just after a usual change of load, which lays the model's errors bare
_RECOVERY = 0.1  # s of patience regained in each second without alarm

MOVED = AT.load + 1
"""So many of the first states have their corrections remembered."""


class Response(NamedTuple):
    undo: Value
    adopt: Value
    """From 0 to 1: how firmly the recent corrections are taken back, and a change of load is taken up."""
    load: Value
    """The strength of the load alarm."""
    fault: Value
    """The covariance by which the sensor's offset may just have changed."""

    def shift(self, causes: Causes, winding: Winding, corrections: Value, period: Value) -> Value:
        """Of the state. `corrections` is what those of late have come to."""
        undone = self.undo * (period / (_UNDO_TIME + period)) * corrections
        speed, load = causes.of_load(winding, _MOST_LOAD, _MOST_LAG)
        adopted = self.adopt * (period / (_ADOPTION_TIME + period))
        # The reading stays explained, since the fault takes over what the current gives back.
        given_back = States(fault=undone[AT.current]).vector() - np.concatenate([undone, np.zeros(SIZE - MOVED)])
        return given_back + adopted * States(electrical_speed=speed, load=_LOAD_ADOPTION * load).vector()


class Alarms(NamedTuple):
    along: Value
    across: Value
    """Means of the innovations along and across the flux."""
    usual: Value
    """Their usual square, over that of a consistent filter."""
    age: Value
    spent: Value
    """Of the patience."""
    alert: Value
    """1 in a fault, and falling to 0 after."""

    def model_noise(self, S: Value, sensor: Value, crossings: Value) -> Value:
        """The variance by which the model's current errs in a period. `S` and `sensor` are those of one component."""
        allowed = (S - sensor) ** 2 / S  # as in a steady Kalman filter
        return allowed * (_CLEAN_NOISE + _ROUGH_NOISE * self.usual**2 / (1 + self.usual)) + _CROSSING_NOISE * crossings

    def fault_rate(self, known: Value, sensor: Value) -> Value:
        """`known` is the fault as estimated so far, in the frame of the flux."""
        against = np.minimum(self.along * known[0] + self.across * known[1], 0.0)
        square = self.along**2 + self.across**2
        returning = against**2 / (square * (known @ known + _KNOWN_FAULT * sensor) + 1e-30)
        return _FAULT_RATE + _ALERT_RATE * self.alert + _RETURN_RATE * returning

    def listened(self, innovation: Value, S: Value, period: Value) -> "Alarms":
        """After an innovation in the frame of the flux, whose components have the variance `S`."""
        age = np.minimum(self.age + period, _USUAL_TIME)
        share = period / (_SCORE_TIME + period)
        mean = (1 - share) * np.stack([self.along, self.across]) + share * innovation
        square = (mean @ mean) * (1 / share - 0.5) / S
        counted = np.where(age < _FIRST_TIME, square, np.minimum(square, _USUAL_CLIP * (self.usual + _LEAST_USUAL)))
        usual = self.usual + period / age * (counted - self.usual)
        return self._replace(along=mean[0], across=mean[1], usual=usual, age=age)

    def raised(
        self, causes: Causes, known: Value, miss: Value, left_out: Value, frequency: Value, period: Value
    ) -> tuple["Alarms", Response]:
        """`known` is the fault as estimated so far, and `miss` the squared innovation.

        `frequency` is the stator's, as a share of rated.
        """
        suspect = causes.fault.probability > _FAULT_ODDS / (1 + _FAULT_ODDS)
        spent = np.clip(self.spent + np.where(suspect, period, -_RECOVERY * period), 0, 2 * _PATIENCE)
        heeded = (spent < _PATIENCE) & (self.age >= _USUAL_TIME) & (frequency > _LEAST_FREQUENCY)
        fading = np.maximum(self.alert - period / _ALERT_TIME, 0.0)
        alert = np.where((suspect & heeded) | left_out, 1.0, np.where(heeded, fading, 0.0))
        doubt = _ALERT_DOUBT * alert * miss * _room_to_move(known, miss, frequency)

        rough = np.clip((self.usual - _CLEAN_USUAL) * (1 / (_ROUGH_USUAL - _CLEAN_USUAL)), 0.0, 1.0)
        undo = as_factor(heeded) * (1 - rough) * _belief(causes.fault.probability, _UNDO_ODDS)
        undo = undo / (1 + (frequency * (1 / _UNDO_FREQUENCY)) ** 2)

        load = _belief(causes.load.probability, _LOAD_ODDS) / (1 + _ALERT_CALM * alert)
        least = _LEAST_LOAD * np.where(heeded, rough, 1.0)
        return self._replace(spent=spent, alert=alert), Response(undo, load, load + least, doubt)

    def corrected(
        self, known: Value, change: Value, new_load: Value, winding: Winding, sensor: Value, period: Value
    ) -> "Alarms":
        """After the `known` fault was moved by `change`, and the recent corrections have added `new_load`."""
        after = known + change
        angle = cross(known, after) / (0.5 * (known @ known + after @ after) + _KNOWN_FAULT * sensor)
        loading = new_load**2 / (winding.load_step**2 + 1e-30)
        spent = self.spent + _TURN_COST * np.sign(winding.frequency) * angle + _LOAD_COST * period * loading
        return self._replace(spent=spent)


def remembered(corrections: Value, G: Value, period: Value) -> Value:
    """What the recent corrections come to a period later, where `G` is the Jacobian of the step."""
    return G[:MOVED, :MOVED] @ corrections * (_HINDSIGHT / (_HINDSIGHT + period))


def _belief(probability: Value, odds: Value) -> Value:
    """From 0 to 1, and a half at these odds."""
    return probability / (probability + odds * (1 - probability))


def _room_to_move(known: Value, miss: Value, frequency: Value) -> Value:
    """The shape of a fault's covariance: at speed, it may grow or shrink but hardly turn.

    A sensor's fault keeps its direction, while the error from a change of load turns with the flux. A fault that was
    free to turn would soak up a load step that had once been mistaken for it, and the speed would be left behind.
    """
    held = np.clip((frequency - _CREEPING_FREQUENCY) * (1 / (_TURNING_FREQUENCY - _CREEPING_FREQUENCY)), 0.0, 1.0)
    sideways = turn(known)
    return np.eye(2) - np.outer(sideways, sideways) * (held / (known @ known + _SETTLED_FAULT * miss + 1e-20))
