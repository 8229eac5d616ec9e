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
"""In s; six times the fit's time."""

_FILTER_TIME = 4e-3  # s; it passes the rated frequency, and little of the noise
_FIT_TIME = 1e-2  # s; half a cycle of the mains
_FAINT = 0.02  # a back-EMF below this share of rated says little about the speed
_CLEAR = 0.06  # and one above this share is enough to overrule a filter


class Guess(NamedTuple):
    electrical_speed: Value
    flux: Value
    clear: Value
    """Whether the back-EMF is large enough to overrule a filter."""


def follow(state: Value, c: Circuit, voltage: Value, current: Value, rise: Value, period: Value) -> Value:
    """The state after a period of this mean `voltage`, in which the `current` rose by `rise`."""
    filtered = state[:4]
    means = state[4:]
    mean_current = current - 0.5 * rise
    e = (voltage - c.Rs * mean_current - c.leakage / period * rise) * (1 / c.coupling)
    z = c.rotor_rate * c.Lm * mean_current - e
    change = period / (_FILTER_TIME + period) * (np.concatenate([e, z]) - filtered)
    middle_e = filtered[:2] + 0.5 * change[:2]
    fit = np.stack([cross(change[2:], middle_e) * (1 / period), middle_e @ middle_e])
    return np.concatenate([filtered + change, means + period / (_FIT_TIME + period) * (fit - means)])


def guess(state: Value, c: Circuit, base: Base, current: Value, period: Value) -> Guess:
    e = state[:2]
    z = state[2:4]
    numerator = state[4]
    denominator = state[5]
    rated_emf = base.electrical_speed * base.flux
    speed = numerator * denominator / (denominator**2 + (_FAINT * rated_emf) ** 4)
    slow = (_FAINT * base.electrical_speed) ** 2  # towards rest, the flux is taken from the current instead
    at_rest = current * (base.flux / np.maximum(norm(current), base.flux / c.Lm))
    filtered = rotate(z, np.stack([c.rotor_rate, speed])) + slow * at_rest
    flux = filtered * (1 / (c.rotor_rate**2 + speed**2 + slow)) + (_FILTER_TIME + 0.5 * period) * e
    return Guess(speed, flux, denominator > (_CLEAR * rated_emf) ** 2)
