"""The rules for finding events, which both engines follow. They work on floats and on symbols.

Each *watched* value has a range, and a step may not carry it out of that range. The declared crossings come first,
and then the decisions that were found in the blocks' traces.
"""

from typing import NamedTuple

import numpy as np

from ...blocks._base import Value

_TINY = 1e-300  # just off zero, so that a value which comes to rest at zero has left its side
NEAR = 1e-7
"""Of a step. This near to an event a straight line is exact enough, and the event is found on it by bisection."""
NEXT_TRY = 0.004
"""Of a step that aimed at an event: enough to span what it left."""
PROBE = 1e-2
"""Of a step: how far ahead to look for whether a jump turned its crossing back."""
LONGEST_STREAK = 100
"""This many events of one value, each on the heels of the last, are chatter."""
MOST_TURN = 1.0
"""In rad: how far the argument of a sine may turn in one step."""
_NO_SHARE = 1e-9  # a value that leaves within this share of a step stood on its threshold, and tells nothing


def outside(value: Value, lower: Value, upper: Value) -> Value:
    return (value < lower) | (value > upper)


def share_inside(start: Value, end: Value, lower: Value, upper: Value) -> Value:
    """For each value, the share of the straight way to `end` that is in range; 2 where that tells nothing."""
    left = outside(end, lower, upper)
    share = (np.where(end < lower, lower, upper) - start) / np.where(left, end - start, 1.0)
    return np.where(left & (share > _NO_SHARE), share, 2.0)


class Sides(NamedTuple):
    """For each crossing: its side, and the range of its value in which nothing happens.

    A side is -1 or 1; 0 at zero; half of 1 or -1 at zero just after rising or falling to it; NaN before the start.
    """

    side: Value
    lower: Value
    upper: Value


def _on_side_of(value: Value, came: Value) -> Sides:
    """`came` is 1 where the value rose to where it is, and -1 where it fell."""
    above, below = value > 0, value < 0
    return Sides(
        np.where(above, 1.0, np.where(below, -1.0, 0.5 * came)),
        np.where(above, _TINY, np.where(below, -np.inf, 0.0)),
        np.where(below, -_TINY, np.where(above, np.inf, 0.0)),
    )


def _either(condition: Value, yes: Sides, no: Sides) -> Sides:
    return Sides(*(np.where(condition, a, b) for a, b in zip(yes, no, strict=True)))


def starting_sides(direction: str, at_start: bool) -> Sides:
    if at_start:
        return _on_side_of(-1.0 if direction == "rising" else 1.0, 0.0)
    return Sides(np.nan, np.inf, -np.inf)


def cross(value: Value, was: Sides) -> tuple[Value, Sides]:
    """1 where a value has risen through zero and -1 where it has fallen, and the new sides."""
    moved = outside(value, was.lower, was.upper)
    rose = moved & np.where(was.side == -1, value >= 0, (value > 0) & (was.side <= 0))
    fell = moved & np.where(was.side == 1, value <= 0, (value < 0) & (was.side >= 0))
    came = np.where(rose, 1.0, np.where(fell, -1.0, 0.0))
    return came, _either(moved | (value * was.side > 0), _on_side_of(value, came), was)


def rebound(fired: Value, sides: Sides, before: Value, onward: Value, after: Value, ahead: Value) -> Sides:
    """The sides after a jump, where `fired` is as `cross` gave it.

    An event is found a rounding error past zero. If the jump then halts the value or turns it back, as a bounce does,
    it might never return to its old side, and would pass through unseen. So it counts as on its old side, up to where
    it stands. `onward` is where it was heading before the jump, or NaN, and `ahead` where it is heading after it.
    """
    overshot = (fired * after >= 0) & (fired * (onward - before) > abs(after))
    turned = overshot & (fired * (ahead - after) <= 0)
    held_back = Sides(-fired, np.where(fired > 0, -np.inf, after), np.where(fired > 0, after, np.inf))
    return _either(fired != 0, _either(turned, held_back, _on_side_of(after, fired)), sides)


def widened(lower: Value, upper: Value, rounding: Value, muted: Value) -> tuple[Value, Value]:
    """The range to keep a decision in, so that its `rounding` is no event. One that is `muted` has no bounds."""
    slack = np.where(muted != 0, np.inf, rounding)
    return lower - slack, upper + slack


def tally(happened: Value, t: Value, streak: Value, last: Value, longest: Value) -> tuple[Value, Value]:
    """For each value, how many of its events in a row have been too close to be meant, and when the last was.

    Too close is within 1 us, but that kept in proportion to the longest step.
    """
    crowded = t - last < np.minimum(np.maximum(1e-6, 100 * NEAR * longest), 1e-3 * longest)
    return np.where(happened != 0, np.where(crowded, streak + 1, 0.0), streak), np.where(happened != 0, t, last)
