"""Judging each current reading before a filter uses it: how noisy the sensor is, and whether it is at fault.

A winding's current cannot jump. So a reading that jumps far from the prediction is the sensor's fault, and is left out
until it comes back. If instead the prediction has jumped from the readings, the estimate is what is wrong.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value

_LONGEST_GAP = 0.025  # s; a reading that stays away for longer is used again, since the load may have changed
_NOISE_TIME = 0.02  # s over which the noise is learnt
_FIRST_NOISE = 0.03  # of rated current, rms; high, so that a noisy sensor's first readings are not left out
_FIRST_WEIGHT = 4  # readings that this guess counts for
_NOISE_CLIP = 10.0  # times the variance; so that a fault does not pass for noise
_NOISE_GATE = 100.0  # times the variance: seven standard deviations of a difference of two readings
_SMALLEST_JUMP = 0.04  # of rated current; above the ripple of a switching inverter
_LEAKAGE_ROOM = 0.25  # of the expected rise, squared; for a leakage that is wrong by half
_ESTIMATE_JUMP = 4.0  # With a squared miss so many times the readings' own jump, it is the estimate that jumped.
_MOST_READINGS = 1e4  # are counted, which single precision can


class ScreenHistory(NamedTuple):
    readings: Value
    noise: Value
    fault_time: Value
    alpha: Value
    beta: Value
    """The last reading."""


class Verdict(NamedTuple):
    first: Value
    noise: Value
    """The variance of each component."""
    rise: Value
    """Since the reading before."""
    jumped: Value
    trusted: Value
    lasting: Value
    """The reading jumped away and has stayed there, so the sensor has a new offset."""
    wrong_estimate: Value
    memory: ScreenHistory


def screen(
    old: ScreenHistory,
    y: Value,
    present: Value,
    before: Value,
    predicted: Value,
    least_noise: Value,
    rated: Value,
    period: Value,
) -> Verdict:
    """Judge the reading `y`, where the model took the reading from `before` to `predicted` in this period."""
    first = present & (old.readings == 0)
    rise = np.where(first, 0.0, y - np.stack([old.alpha, old.beta]))
    expected = predicted - before
    jump = np.sum((rise - expected) ** 2)
    miss = np.sum((y - predicted) ** 2)
    noise = np.maximum(np.where(first, (_FIRST_NOISE * rated) ** 2, old.noise), least_noise)
    gate = _NOISE_GATE * noise + (_SMALLEST_JUMP * rated) ** 2 + _LEAKAGE_ROOM * (expected @ expected)
    jumped = jump > gate
    outlier = miss > gate
    fault_time = np.where(outlier & (jumped | (old.fault_time > 0)), old.fault_time + period, 0.0)
    trusted = present & ((fault_time == 0) | (fault_time > _LONGEST_GAP))
    wrong_estimate = outlier & (fault_time == 0) & (miss > _ESTIMATE_JUMP * jump)

    share = np.where(present, np.maximum(period / _NOISE_TIME, 1 / (old.readings + _FIRST_WEIGHT)), 0.0)
    sample = jump / 4  # two readings of two components each
    learnt = noise + share * (np.minimum(sample, _NOISE_CLIP * noise) - noise)
    new = ScreenHistory(np.minimum(old.readings + present, _MOST_READINGS), learnt, fault_time, y[0], y[1])
    return Verdict(first, noise, rise, jumped, trusted, trusted & (fault_time > 0), wrong_estimate, new)
