"""Jumps in time that the integrator must land on."""

import numpy as np

from .._base.values import Value
from .._symbols import indexed, is_traced

_ROUNDING = 2e-15  # times this close, relatively, are one instant: 3 * 0.1 s is reached at 0.3 s


class Events:
    """Given to a block method that has an argument named `events`.

    Each question asked of it makes an event, so the answer stays the same for a whole integration step.
    """

    def __init__(self, now: Value) -> None:
        self._now = now * (1 + _ROUNDING)
        self._next: Value = np.inf

    def after(self, time: Value) -> Value:
        """Whether a time has been reached.

        Args:
            time: in s; an array of times gives an answer for each.
        """
        reached = np.less_equal(time, self._now)
        self._expect(np.where(reached, np.inf, time))
        return reached

    def cycle_start(self, frequency: Value, delay: Value = 0.0) -> Value:
        """When the running cycle began.

        Args:
            frequency: of the cycles, in Hz.
            delay: when the first cycle starts, in s.
        """
        count = np.floor((self._now - delay) * frequency)
        self._expect(delay + (count + 1) / frequency)
        return delay + count / frequency

    def _expect(self, times: Value) -> None:
        if not is_traced(times, self._next):  # the same, without a loop in Python
            self._next = np.fmin.reduce(np.ravel(times), initial=self._next)
            return
        for time in np.ravel(times):
            self._next = np.where(time < self._next, time, self._next)


def count_reached(events: Events, times: Value) -> Value:
    """How many of these rising times have been reached. It makes the events that `after` would, by one search."""
    count = np.searchsorted(times, events._now, "right")
    events.after(indexed(times, np.minimum(count, len(times) - 1)))
    return count


def next_event(events: Events) -> Value:
    """The earliest time still ahead among those that the block asked about."""
    return events._next
