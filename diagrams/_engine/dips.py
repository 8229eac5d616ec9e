"""Whether a watched value may have left its range within a step and come back. Both engines follow these rules.

A step is halved while that is in doubt, and each value counts its *doubts*. One that touches its threshold takes about
a hundred. The count falls back on *headway*: an event, or a step that is no crawl.

`maths` is NumPy, or CasADi for columns of symbols. Truth values are joined by arithmetic, which both understand.
"""

import functools
from collections.abc import Sequence
from types import ModuleType

from ...blocks._base import Value

MOST_DOUBTS = 2000
"""After this many, a value's dips are no longer looked for, and the result says so."""
_NOISY_DOUBTS = 500  # after this many it is taken to be noisier than rounding alone would make it
_CRAWL = 1 / 64  # of the usual step
_GROWTH, _WARY_GROWTH = 8.0, 2.0  # of a step that was kept short and met no event; the second while there are doubts
_NOISE = 1e-13  # of a watched value's largest
_MOST_NOISE = 1e-4  # of its threshold, or of 1, lest a value that was once huge never be seen near it again
_CLEAR_OF_NOISE = 10.0  # a bend that is less than this many times the rounding may be made of it
_CLEAR_IF_NOISY = 1e6  # the same for a noisy value; it comes to the default tolerance
_MARGIN = 4.0  # a value that bends is taken to bend this much more, which also leads the steps up to a narrow feature
_BEYOND_SAMPLES = 4.0  # of the spread of three samples' bends; with the margin, it bounds any quartic's


def rounding(maths: ModuleType, lower: Value, upper: Value, peak: Value) -> Value:
    """How much of each watched value may be rounding error, given its range and the largest that it has been."""
    threshold = maths.fmin(maths.fabs(lower), maths.fabs(upper))
    return maths.fmin(_NOISE * peak, _MOST_NOISE * maths.fmax(threshold, 1.0))


class Dips:
    """The rules for values with these ranges and peaks, and with these doubts so far."""

    def __init__(self, maths: ModuleType, lower: Value, upper: Value, peak: Value, doubts: Value) -> None:
        self._maths, self._lower, self._upper, self._doubts = maths, lower, upper, doubts
        self._rounding = rounding(maths, lower, upper, peak)
        self._is_noisy, self._is_given_up = doubts >= _NOISY_DOUBTS, doubts >= MOST_DOUBTS
        self._mark = maths.fmax(_NOISY_DOUBTS * self._is_noisy, MOST_DOUBTS * self._is_given_up)

    def doubted(self, start: Value, end: Value, shares: Sequence[float], inside: Sequence[Value]) -> Value:
        """Whether each value may have dipped, given its samples `inside` at `shares` of the step.

        Each sample lies on a parabola through the ends. Between them, the value is taken to keep within two parabolas
        that bend further than any of those, and the further the more those disagree.
        """
        maths, rise = self._maths, end - start
        samples = zip(shares, inside, strict=True)
        bends = [(at * rise - (value - start)) * (1 / (at * (1 - at))) for at, value in samples]
        most, least = functools.reduce(maths.fmax, bends), functools.reduce(maths.fmin, bends)
        unknown = _BEYOND_SAMPLES * (most - least)
        believed = self._rounding * (_CLEAR_OF_NOISE + _CLEAR_IF_NOISY * self._is_noisy)
        level = maths.fmax(maths.fabs(rise), believed)

        def reaches(bend: Value, towards: Value, margin: Value) -> Value:
            """Whether a parabola turns within the step, and there is further from its start than the margin."""
            reach = bend + towards
            return (bend > level) * (reach * reach > 4 * bend * margin)

        below = reaches(_MARGIN * (unknown + most), -rise, start - self._lower)
        above = reaches(_MARGIN * (unknown - least), rise, self._upper - start)
        return maths.fmax(below, above) * (self._doubts < MOST_DOUBTS)

    def after_event(self, happened: Value) -> Value:
        """The doubts, which on headway fall back to the last mark that they have passed."""
        return self._doubts - happened * (self._doubts - self._mark)

    def after_step(self, h: Value, usual: Value, start: Value) -> tuple[Value, Value]:
        """The doubts once a step of `h` is accepted, and whether each value is still in doubt.

        It is no headway for a value that began it within noise of its threshold.
        """
        inside = self._maths.fmin(start - self._lower, self._upper - start)
        doubts = self.after_event((h > _CRAWL * usual) * (inside > _CLEAR_IF_NOISY * self._rounding))
        return doubts, doubts > self._mark


def growth(in_doubt: Value) -> Value:
    """How much longer than the last the next step may be."""
    return _GROWTH + in_doubt * (_WARY_GROWTH - _GROWTH)
