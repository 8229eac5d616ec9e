"""What a block does along one of its inputs, found by calling it: for where a derivative says too little."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...blocks._base import Array

# Distances are shares of the input's size, or of 1 if that is more.
_GAP = 1e-12  # to which an edge is located
_DISTANCES = _GAP * 4.0 ** np.arange(31)  # at which one is looked for, up to a million
_DIFFERENCE = 1e-6  # the step of a difference quotient
_EVEN = 0.01  # the steps of a staircase are of one width to within this share


class Edge(NamedTuple):
    """Where a level stretch ends, and the values just beyond."""

    place: float
    beyond: Array
    is_jump: bool


class Section:
    """Some of a method's results as a function of one number that it reads, about the operating point `at`."""

    def __init__(self, function: Callable[[float], Array], at: float) -> None:
        self._function, self._at, self._scale = function, at, max(abs(at), 1.0)

    def difference_quotient(self) -> Array:
        """Central, or one-sided for a result that steps on the other side."""
        step, here = _DIFFERENCE * self._scale, self._function(self._at)
        ahead = (self._function(self._at + step) - here) / step
        behind = (here - self._function(self._at - step)) / step
        gentler = np.where(abs(ahead) < abs(behind), ahead, behind)
        return np.where(abs(ahead - behind) > 1e3 * abs(gentler), gentler, (ahead + behind) / 2)

    def jumps_here(self) -> bool:
        return self._jumps(self._at - _GAP * self._scale, self._at + _GAP * self._scale)

    def has_corner(self) -> bool:
        """For results of no slope: whether they have one just to either side."""
        here = self._value(self._at)
        for side in (self._scale, -self._scale):
            near, far = (_size(self._value(self._at + side * step) - here) / step for step in (1e-8, 1e-6))
            if 0.9 * far < near < 1.1 * far:
                return True
        return False

    def edges(self) -> list[Edge | None]:
        """For results that are level here: the nearest edge below, and that above."""
        return [self._edge(self._at, side) for side in (-1, 1)]

    def staircase_slope(self, below: Edge | None, above: Edge | None) -> Array | None:
        """The mean slope, if these edges and the next ones out are even steps in one direction."""
        if not (below and above and below.is_jump and above.is_jump):
            return None
        width, here = above.place - below.place, self._value(self._at)
        if ((above.beyond - here) * (here - below.beyond) < 0).any():
            return None
        for edge, side in ((below, -1), (above, 1)):
            further = self._edge(edge.place, side)
            if not (further and further.is_jump and abs(abs(further.place - edge.place) / width - 1) < _EVEN):
                return None
        return (above.beyond - below.beyond) / (2 * width)

    def _value(self, x: float) -> Array:
        """NaN outside the block's range, which the search must not be stopped by."""
        try:
            return self._function(x)
        except Exception:
            return np.nan * self._function(self._at)

    def _jumps(self, a: float, b: float) -> bool:
        """Whether the change between two close places stays when they are a hundred times further apart."""
        first, last = self._value(a), self._value(b)
        change, wider = abs(last - first), abs(self._value(a + 100 * (b - a)) - first)
        return bool(((change > 0.5 * wider) & (change > 1e-9 * np.maximum(abs(first), abs(last)))).any())

    def _edge(self, start: float, side: int) -> Edge | None:
        level = self._value(start)

        def differs(x: float) -> bool:
            return not (abs(self._value(x) - level) <= 1e-13 * abs(level)).all()

        inside = start
        for outside in start + side * self._scale * _DISTANCES:
            if differs(outside):
                break
            inside = outside
        else:
            return None
        while abs(outside - inside) > _GAP * max(self._scale, abs(outside)):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if differs(middle) else (middle, outside)
        return Edge(outside, self._value(outside), self._jumps(inside, outside))


def _size(values: Array) -> float:
    return float(np.max(abs(values)))
