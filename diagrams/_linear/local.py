"""One method of one block about its operating point: its slopes, and where they do not tell the whole story."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ...blocks._base import Array, Value, split
from ...blocks._core import clone, pack
from ...blocks._symbols import CASADI_LOCK
from .._plan.calling import fit
from .._plan.sorting import Evaluation
from .rounding import rounds, slopes_through_rounding, with_rounding_held
from .signals import Probed
from .steps import Section

_NUDGE, _LEAST_NUDGE = 1e-13, 1e-15  # off a tie: as a share of the number, and for a number near zero


class Cut(NamedTuple):
    """A number that the method reads and answers to, although not in proportion."""

    column: int
    how: str


class Local:
    """`values` and `slopes` have a row for each element that the method gives, and last one for its next event."""

    def __init__(self, opened: Probed, evaluation: Evaluation, time: float, point: Array) -> None:
        path, self._method = evaluation.path, evaluation.method
        clock = opened.plan.rates[path]
        self._block = clone(opened.flat.blocks[path], period=float(clock.period) if clock else None)
        self._shapes, self._time, self._point = opened.plan.types.locals[path], time, point
        edges = np.cumsum([0, *map(math.prod, self._method.shapes)])
        self.spans = [slice(*pair) for pair in itertools.pairwise(edges)]
        """Where each of the method's targets lies among the rows."""
        self.values = self._on_floats(point)
        self.slopes = np.full((len(self.values), len(point)), np.nan)
        self._call: Callable[[Array], Array] = self._on_floats
        self._depends = np.ones(self.slopes.shape, dtype=bool)
        self._unrounded: Callable[[Array], Array] = self._on_floats
        """With each rounding held, so that only a switch can make it jump."""
        if self._method.function is not None and len(point):
            with CASADI_LOCK:
                self._derive(self._method.function)
        for column in np.flatnonzero(~np.isfinite(self.slopes).all(axis=0)):  # not traced, or 0 / 0
            known, quotient = self.slopes[:, column], self._section(column, slice(None)).difference_quotient()
            self.slopes[:, column] = np.where(np.isfinite(known), known, quotient)

    def look_closer(self, columns: Value, kept: Value, is_output: Value) -> list[Cut]:
        """Give a staircase its mean slope, and list what else the `kept` rows' slopes miss along these columns.

        A distant switch is listed only where it cuts the way: where nothing answers to the column, or where an
        output answers to nothing. Any other is a mode or a guard, about which the slopes hold.
        """
        cuts, deaf = [], np.zeros(len(self.slopes), dtype=bool)
        for span in self.spans:
            deaf[span] = not self.slopes[span].any()
        for column in columns:
            rows = kept & self._depends[:, column]
            level = rows & (self.slopes[:, column] == 0)
            sloping = rows & ~level
            answered = self.slopes[:-1, column].any()
            if answered:
                level &= is_output
            how = self._along_level(column, level, level & deaf if answered else level) if level.any() else ""
            if not how and sloping.any() and self._section(column, sloping, self._unrounded).jumps_here():
                how = "switches right at the operating point"
            if how:
                cuts.append(Cut(int(column), how))
        return cuts

    def _along_level(self, column: int, rows: Value, cut_off: Value) -> str:
        section = self._section(column, rows)
        below, above = section.edges()
        if (slope := section.staircase_slope(below, above)) is not None:
            self.slopes[rows, column] = slope
            return ""
        if not cut_off.any():
            return ""
        if (cut_off != rows).any():
            return self._along_level(column, cut_off, cut_off)
        if places := [edge.place for edge in (below, above) if edge and edge.is_jump]:
            nearest = min(places, key=lambda place: abs(place - self._point[column]))
            return f"switches at {round(nearest, 9) + 0.0:.4g}"
        return "has a corner at the operating point" if (below or above) and section.has_corner() else ""

    def _section(self, column: Value, rows: Value, call: Callable[[Array], Array] | None = None) -> Section:
        def along(x: float) -> Array:
            moved = self._point.copy()
            moved[column] = x
            return np.asarray((call or self._call)(moved)[rows])

        return Section(along, float(self._point[column]))

    def _on_floats(self, point: Array) -> Array:
        method, block = self._method, self._block
        values = split(point, {name: self._shapes[name] for name in method.call.reads})
        results, event = method.call(block, values, self._time, self._time)
        fitted = (fit(block, *item) for item in zip(method.call.targets, results, method.shapes, strict=True))
        return np.concatenate([*map(np.ravel, fitted), [event]])

    def _derive(self, traced: ca.Function) -> None:
        reads = traced.sx_in()[4:]
        fixed = [pack(self._block).numbers, self._block.period or 0.0, self._time, self._time]
        given = traced.call([*(ca.SX(ca.DM(value)) for value in fixed), *reads])
        x, results = ca.vcat(reads), ca.densify(ca.vcat(given[: len(self._method.shapes) + 1]))
        function = ca.Function("method", [x], [results])
        self._call = self._unrounded = _on_arrays(function)
        if rounds(function):
            self._unrounded = _on_arrays(with_rounding_held(function, self._point))
            self.slopes = slopes_through_rounding(function, self._point)
        else:
            self.slopes = _past_ties(ca.Function("slopes", [x], [ca.jacobian(results, x)]), self._point)
        self._depends = np.array(ca.DM(function.jac_sparsity(0, 0), 1)) != 0


def _on_arrays(function: ca.Function) -> Callable[[Array], Array]:
    return lambda point: np.array(function(point).nonzeros())


def _past_ties(jacobian: ca.Function, point: Array) -> Array:
    """Right on a tie, a comparison may pick a branch that holds on neither side, as in clip(u, 0, 0) at u = 0."""
    slopes = jacobian(point).full()
    for column, nudge in enumerate(np.diag(np.maximum(_NUDGE * abs(point), _LEAST_NUDGE))):
        ahead, behind = (jacobian(point + side * nudge).full()[:, column] for side in (1, -1))
        apart = abs(ahead - slopes[:, column])
        misled = (abs(ahead - behind) < 1e-6 * apart) & (apart > 1e-3 * abs(ahead) + 1e-9)
        slopes[misled, column] = ahead[misled]
    return np.asarray(slopes)
