"""Speed and flux straight from the terminals, to start a filter on a motor that is already turning.

Let e be the rotor flux's slope by the stator's equation, and z = (Lm / Tr) i - e. The rotor's equation says
z = (1 / Tr - j w) flux, so z' = (1 / Tr - j w) e whatever the supply: w follows by least squares, with no initial
guess. Both signals pass one low-pass filter first, which keeps that relation and tames the current's derivative.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value
from ...blocks._drive import Base, Circuit
from ...blocks._symbols import cross, norm, rotate

SIZE = 6
"""Of the state: e, z, and the means of the fit's numerator and denominator."""

SETTLING_TIME = 0.06
_FILTER_TIME, _FIT_TIME = 4e-3, 1e-2
_FAINT = 0.02  # a back-EMF below this share of rated says little about the speed


class Guess(NamedTuple):
    electrical_speed: Value
    flux: Value
    clear: Value
    """Whether the back-EMF is large enough to overrule a filter."""


def follow(state: Value, c: Circuit, voltage: Value, current: Value, rise: Value, period: Value) -> Value:
    """The state after a period of this mean `voltage`, in which the `current` rose by `rise`."""
    mean = current - 0.5 * rise
    e = (voltage - c.Rs * mean - c.leakage / period * rise) * (1 / c.coupling)
    signals = np.concatenate([e, c.rotor_rate * c.Lm * mean - e])
    change = period / (_FILTER_TIME + period) * (signals - state[:4])
    middle = state[:2] + 0.5 * change[:2]
    fit = np.stack([cross(change[2:], middle) * (1 / period), middle @ middle])
    return np.concatenate([state[:4] + change, state[4:] + period / (_FIT_TIME + period) * (fit - state[4:])])


def guess(state: Value, c: Circuit, base: Base, current: Value, period: Value) -> Guess:
    rated = base.electrical_speed * base.flux
    speed = state[4] * state[5] / (state[5] ** 2 + (_FAINT * rated) ** 4)
    slow = (_FAINT * base.electrical_speed) ** 2  # towards rest, the flux is taken from the current instead
    at_rest = current * (base.flux / np.maximum(norm(current), base.flux / c.Lm))
    filtered = rotate(state[2:4], np.stack([c.rotor_rate, speed])) + slow * at_rest
    flux = filtered * (1 / (c.rotor_rate**2 + speed**2 + slow)) + (_FILTER_TIME + 0.5 * period) * state[:2]
    return Guess(speed, flux, state[5] > (3 * _FAINT * rated) ** 2)
