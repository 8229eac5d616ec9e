"""Sampling a linear system exactly, on floats and on symbols alike."""

import functools
import math

import numpy as np

from .._base.values import Array, Value
from .._symbols import MOST_SPELLED_OUT, is_traced, refusal

_TAYLOR_REACH = 0.03  # the norm up to which six terms give exp(a) - I to 1e-13
_FEWEST_HALVINGS, _MOST_HALVINGS = 20, 300
_HALVINGS_STEP = 10  # their number shapes the code, so it moves in steps: few changes of a parameter compile anew


def _norm(a: Value) -> Value:
    return np.max(np.sum(abs(a), axis=1))


def halvings_for(a: Array, period: float) -> int:
    """How often `held_change` must halve this period, or any shorter one."""
    size = float(_norm(a)) * period / _TAYLOR_REACH
    needed = math.log2(min(max(size, 2.0**_FEWEST_HALVINGS), 2.0**_MOST_HALVINGS))
    return _HALVINGS_STEP * math.ceil(needed / _HALVINGS_STEP)


def held_change(a: Value, b: Value, period: Value, halvings: int) -> Value:
    """The matrix that takes (x, u) to the change of x in one period, for x' = a x + b u with u held.

    It is the top of exp(M) - I, found by scaling and squaring. Kept apart from I, a slow mode loses no digits.
    Where the halvings do not suffice, as after a vast change of a parameter in exported C, it is NaN.
    """
    if np.size(a) <= MOST_SPELLED_OUT:
        return _by_squaring(a, b, period, halvings)
    if is_traced(a, b, period):
        raise refusal("a large system is sampled once, on its values")
    return _of_large(_Same(a), _Same(b), period, halvings)


class _Same:
    """A key for a block's array, which never changes."""

    def __init__(self, array: Array) -> None:
        self.array = array

    def __hash__(self) -> int:
        return id(self.array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.array is self.array


@functools.lru_cache(maxsize=8)
def _of_large(a: _Same, b: _Same, period: float, halvings: int) -> Value:
    return _by_squaring(a.array, b.array, period, halvings)


def _by_squaring(a: Value, b: Value, period: Value, halvings: int) -> Value:
    n, step = len(a), period * 2.0**-halvings
    small = np.concatenate([a, b], axis=1) * step
    excess = small
    for order in range(6, 1, -1):
        excess = small + small[:, :n] @ excess / order
    for _ in range(halvings):
        excess = 2 * excess + excess[:, :n] @ excess
    return excess * np.where(_norm(small[:, :n]) <= 4 * _TAYLOR_REACH, 1.0, np.nan)
