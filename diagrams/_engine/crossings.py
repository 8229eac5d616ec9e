"""The rules for finding events, which both engines follow. They work on floats and on symbols.

Each *watched* value has a range, and a step may not carry it out of that range. The declared crossings come first,
and then the decisions that were found in the blocks' traces.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...blocks._base import Value

_TINY = 1e-300  # just off zero, so that a value which comes to rest at zero has left its side
_NOISE = 1e-13  # of a watched value's largest; a decision's range is this much wider, so that rounding is no event
_MOST_NOISE = 1e-4  # of its threshold, or of 1, lest a value that was once huge never be seen near it again
_CLEAR_OF_NOISE = 10.0  # a bend that is less than this many times the rounding may be made of it
NEAR = 1e-7
"""Of a step. This near to an event a straight line is exact enough, and the event is found on it by bisection."""
PROBE = 1e-2
"""Of a step: how far ahead to look for whether a jump turned its crossing back."""
GROWTH, WARY_GROWTH = 8.0, 2.0
"""Of a step that was kept short and met no event; the second while a value is in doubt."""
MOST_DOUBTS = 2000
"""A value's *doubts* are the steps that were halved because it might have dipped out of its range. One that touches its
threshold takes about a hundred. After this many with no headway between, its dips are no longer looked for."""
_NOISY_DOUBTS = 500  # after this many it is taken to be noisier than rounding alone would make it
_CLEAR_IF_NOISY = 1e6  # in place of _CLEAR_OF_NOISE; it comes to the default tolerance
_CRAWL = 1 / 64  # of a step
LONGEST_STREAK = 100
"""This many events of one value, each on the heels of the last, are chatter."""
MOST_TURN = 1.0
"""In rad: how far the argument of a sine may turn in one step."""
_DIP_MARGIN = 4.0  # a value that bends is taken to bend this much more, since it may be a corner and not a parabola
_BEYOND_SAMPLES = 4.0  # of the spread of three samples' bends; with the margin, it bounds any quartic's
_NO_SHARE = 1e-9  # a value that leaves within this share of a step stood on its threshold, and tells nothing


def outside(value: Value, lower: Value, upper: Value) -> Value:
    return (value < lower) | (value > upper)


def share_inside(start: Value, end: Value, lower: Value, upper: Value) -> Value:
    """For each value, the share of the straight way to `end` that is in range; 2 where that tells nothing."""
    left = outside(end, lower, upper)
    share = (np.where(end < lower, lower, upper) - start) / np.where(left, end - start, 1.0)
    return np.where(left & (share > _NO_SHARE), share, 2.0)


def _larger(a: Value, b: Value) -> Value:
    """On symbols this is cheaper than `np.maximum`, which must pass on a NaN."""
    return np.where(b < a, a, b)


def _smaller(a: Value, b: Value) -> Value:
    return np.where(a < b, a, b)


def rounding(lower: Value, upper: Value, peak: Value) -> Value:
    """How much of each watched value may be rounding error."""
    threshold = _smaller(abs(lower), abs(upper))
    return _smaller(_NOISE * peak, _MOST_NOISE * _larger(threshold, 1.0))


def dips(
    shares: Sequence[float], lower: Value, upper: Value, least_bend: Value, start: Value, end: Value, *inside: Value
) -> Value:
    """Whether each value may have left its range and come back, given its samples `inside` at `shares` of the step.

    Each sample lies on a parabola through the ends. Between them, the value is taken to keep within two parabolas that
    bend further than any of those, and the further the more those disagree.
    """
    rise = end - start
    bends = [(at * rise - (value - start)) * (1 / (at * (1 - at))) for at, value in zip(shares, inside, strict=True)]
    most, least = functools.reduce(_larger, bends), functools.reduce(_smaller, bends)
    unknown = _BEYOND_SAMPLES * (most - least)
    level = _larger(abs(rise), least_bend)

    def reaches(bend: Value, towards: Value, margin: Value) -> Value:
        """Whether a parabola turns within the step, and there is further from its start than the margin."""
        return (bend > level) & ((bend + towards) * (bend + towards) > 4 * bend * margin)

    below = reaches(_DIP_MARGIN * (unknown + most), -rise, start - lower)
    return below | reaches(_DIP_MARGIN * (unknown - least), rise, upper - start)


def finest(lower: Value, upper: Value, peak: Value, doubts: Value) -> Value:
    """The least bend of each value that is believed."""
    clear = np.where(doubts < _NOISY_DOUBTS, _CLEAR_OF_NOISE, _CLEAR_IF_NOISY)
    return np.where(doubts < MOST_DOUBTS, clear * rounding(lower, upper, peak), np.inf)


def is_headway(h: Value, usual: Value, value: Value, lower: Value, upper: Value, peak: Value) -> Value:
    """For each value, whether a step of `h` was no crawl, and began well inside the range."""
    inside = _smaller(value - lower, upper - value)
    return (h > _CRAWL * usual) & (inside > _CLEAR_IF_NOISY * rounding(lower, upper, peak))


def doubts_after(doubts: Value, headway: Value) -> Value:
    """The counts fall back on `headway`, which an event is too, to the last mark passed."""
    mark = np.where(doubts < _NOISY_DOUBTS, 0.0, np.where(doubts < MOST_DOUBTS, _NOISY_DOUBTS, MOST_DOUBTS))
    return np.where(headway != 0, mark, doubts)


def in_doubt(doubts: Value) -> Value:
    return doubts > doubts_after(doubts, 1.0)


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


def widened(lower: Value, upper: Value, peak: Value, muted: Value) -> tuple[Value, Value]:
    """The range to keep a decision in. One that is `muted`, because it chatters, has no bounds."""
    slack = np.where(muted != 0, np.inf, rounding(lower, upper, peak))
    return lower - slack, upper + slack


def tally(happened: Value, t: Value, streak: Value, last: Value, longest: Value) -> tuple[Value, Value]:
    """For each value, how many of its events in a row have been too close to be meant, and when the last was.

    Too close is within 1 us, but that kept in proportion to the longest step.
    """
    crowded = t - last < np.minimum(np.maximum(1e-6, 100 * NEAR * longest), 1e-3 * longest)
    return np.where(happened != 0, np.where(crowded, streak + 1, 0.0), streak), np.where(happened != 0, t, last)
