"""Judging each current reading before a filter uses it: how noisy the sensor is, and whether it is at fault.

A winding's current cannot jump. So a reading that jumps away from the prediction is the sensor's fault, and is
left out until it comes back. One that drifts away is believed: then the estimate is what is wrong.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value

_LONGEST_FAULT = 0.025  # s; a reading that stays away for longer is believed
_NOISE_TIME = 0.02  # s
_FIRST_NOISE, _SMALLEST_FAULT = 0.03, 0.04  # shares of rated current


class ScreenHistory(NamedTuple):
    readings: Value
    """How many there have been, counted up to a limit."""
    noise: Value
    fault_time: Value
    alpha: Value
    beta: Value


class Verdict(NamedTuple):
    first: Value
    noise: Value
    """The variance of each component."""
    rise: Value
    """Since the reading before."""
    jumped: Value
    outlier: Value
    trusted: Value
    memory: Value


def screen(
    memory: Value, y: Value, present: Value, before: Value, predicted: Value, least: Value, rated: Value, period: Value
) -> Verdict:
    """Judge the reading `y`, where the model took the current from `before` to `predicted` in this period."""
    old = ScreenHistory(*memory)
    first = present & (old.readings == 0)
    rise, expected = np.where(first, 0.0, y - memory[3:]), predicted - before
    jump, miss = np.sum((rise - expected) ** 2), np.sum((y - predicted) ** 2)
    noise = np.maximum(np.where(first, (_FIRST_NOISE * rated) ** 2, old.noise), least)
    # Seven standard deviations of a difference of two readings, and room for a wrong leakage inductance.
    gate = 100 * noise + (_SMALLEST_FAULT * rated) ** 2 + 0.25 * (expected @ expected)
    jumped, outlier = jump > gate, miss > gate
    fault_time = np.where(outlier & (jumped | (old.fault_time > 0)), old.fault_time + period, 0.0)
    share = np.where(present, np.maximum(period / _NOISE_TIME, 1 / (old.readings + 4)), 0.0)
    learnt = noise + share * (np.minimum(jump / 4, 10 * noise) - noise)
    new = ScreenHistory(np.minimum(old.readings + present, 1e4), learnt, fault_time, *y)
    trusted = present & ((fault_time == 0) | (fault_time > _LONGEST_FAULT))
    return Verdict(first, noise, rise, jumped, outlier, trusted, np.stack(tuple(new)))
