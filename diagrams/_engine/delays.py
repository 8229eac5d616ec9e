"""The past of a delayed input: a polynomial for each integration step, and the times at which a step that
shows it must end: where it jumped, and where it turned back, so that no pulse is stepped over.

All times are stored with the delay added, so they are the times at which they will show.
"""

import bisect
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np

from ...blocks._base import Array, Value
from .tasks import Allocator, Buffer, Callback, Slots, Task, larger

NODES = (0.5 - 0.5 * np.cos(np.arange(5) * np.pi / 4)).tolist()
"""Chebyshev's points, at which the input is taken in a step."""
_TO_POWERS = np.linalg.inv(np.vander(2 * np.array(NODES) - 1, increasing=True)).tolist()
_ERROR_OF_TOP_POWER = 1 / 80  # Chebyshev's last term is an eighth of it, and the first one left out is far smaller
_ROUNDING = 2e-15  # times this close, relatively, are one instant
_JUMP = 100  # times the tolerance: a smaller gap between two steps may be their error


def fit_polynomial(values: list[Value]) -> tuple[list[Value], Value]:
    """The coefficients, in rising powers of 2 share - 1, through the values at the nodes; and its error."""
    rises = [value - values[0] for value in values]  # so that a constant comes back exactly
    powers = [sum(weight * rise for weight, rise in zip(row, rises, strict=True)) for row in _TO_POWERS]
    return [values[0] + powers[0], *powers[1:]], _ERROR_OF_TOP_POWER * powers[-1]


def gap_allowed(tolerance: Value, peak: Value) -> Value:
    return _JUMP * tolerance * peak


def follow(maths: ModuleType, values: list[Value], gap: Value, trail: Value, heading: Value) -> tuple[Value, ...]:
    """How often each element turns back by more than `gap` along these values, and its new `trail` and `heading`.

    The trail is dragged after the value with that much play, and the heading is the sign of its last move. `maths` is
    NumPy or CasADi.
    """
    turns = 0
    for value in values:
        dragged = maths.fmin(maths.fmax(trail, value - gap), value + gap)
        move = maths.sign(dragged - trail)
        turns = turns + (move * heading < 0)
        trail, heading = dragged, maths.sign(2 * move + heading)
    return turns, trail, heading


def _evaluate(row: Any, width: int, share: Value) -> Value:
    value = 0 * row[2 : 2 + width]
    for power in reversed(range(len(NODES))):
        value = value * (2 * share - 1) + row[2 + power * width : 2 + (power + 1) * width]
    return value


def _key(t: Value, now: Value) -> tuple[Value, Value]:
    """A step that ends at a jump sees the value before it, and one that starts there the value after it."""
    return t * (1 - 2 * _ROUNDING), now * (1 + _ROUNDING)


def sooner(event: Value, until: Value) -> Value:
    """Whether an event comes before a time by more than rounding."""
    return event < until * (1 - _ROUNDING)


class DelayLine:
    """A row of `pieces` is a start, a length and the coefficients. A row of `jumps` is one stop and the next."""

    def __init__(self, memory: Allocator, width: int, pieces: Buffer, jumps: Buffer) -> None:
        self._memory, self.width = memory, width
        self.pieces, self.jumps = pieces, jumps
        self.delay = memory.allocate(fixed=True)
        self.last_value = memory.allocate(width)
        self.last_jump = memory.allocate(start=-1.0)
        self.trail, self.heading = memory.allocate(width), memory.allocate(width)
        self.recalled = memory.allocate(width)

    def first_rows(self, initial: Value) -> tuple[Array, Array]:
        """What the buffers hold before the run."""
        piece = np.zeros((1, self.pieces.width))
        piece[0, : 2 + self.width] = (-1.0, 1.0, *initial)
        return piece, np.array([[-2.0, -1.0]])

    def recall(self, task: Task, t: ca.SX, now: ca.SX) -> ca.SX:
        """The delayed value, in a task."""
        row = self._find(task, self.pieces, larger(*_key(t, now)))
        return _evaluate(row, self.width, ca.fmin(ca.fmax((t - row[0]) / row[1], 0), 1))

    def next_event(self, task: Task, now: ca.SX) -> ca.SX:
        """When the next jump or turn shows, or else how far the past reaches."""
        key = _key(now, now)[1]
        jump = self._find(task, self.jumps, key)[1]
        return ca.if_else(key < jump, jump, now + task[self.delay])

    def recall_from(self, pieces: Array, t: float, now: float) -> Value:
        """As `recall`, on the filled rows of the buffer."""
        row = pieces[row_at(pieces, max(_key(t, now)))]
        return _evaluate(row, self.width, min(max((t - row[0]) / row[1], 0.0), 1.0))

    def next_event_from(self, jumps: Array, now: float, delay: float) -> float:
        key = _key(now, now)[1]
        jump = jumps[row_at(jumps, key), 1]
        return float(jump if key < jump else now + delay)

    def _find(self, task: Task, buffer: Buffer, key: ca.SX) -> ca.SX:
        at: Slots = self._memory.allocate()
        row = self._memory.allocate(buffer.width)
        integers = (buffer.number, buffer.position[0], buffer.width, at[0], row[0])
        return task.call(Callback(-1, at, row, "find_row", integers), key)


def row_at(rows: Array, key: float) -> int:
    """The last row that starts at or before the key, or else the first."""
    return max(bisect.bisect_right(rows[:, 0], key) - 1, 0)  # np.searchsorted would copy the column
