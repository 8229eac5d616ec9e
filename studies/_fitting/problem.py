"""Least squares on runs of diagrams."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from ...blocks._base import Array, ParameterError
from ...diagrams import Diagram, Result, SimulationError
from ...diagrams._engine import Options, simulate
from ...diagrams._wiring import wiring_of
from .._settings.knobs import Knob, absolute, assign

Values: TypeAlias = dict[str, float]

STEP = 1e-4
"""For finite differences, in an unknown's own measure: far above the error of a run, and far below any curvature."""

FAILURES = (SimulationError, ParameterError)
"""What a trial may meet at values that make no sense. The search then takes a shorter step."""


@dataclass(frozen=True)
class Unknown:
    """A number to find. It is measured from `start`: in steps of `scale`, or with no scale by its logarithm.

    `spread` is the standard deviation, in that measure, of what is believed before any data are seen.
    """

    name: str
    start: float
    scale: float | None = None
    spread: float = math.inf
    low: float = -math.inf
    high: float = math.inf

    def value(self, x: float) -> float:
        if self.scale is None:
            return self.start * math.exp(min(x, 700.0))  # beyond that, it overflows
        return self.start + self.scale * x

    def measure(self, value: float) -> float:
        if self.scale is None:
            return math.log(value / self.start) if value > 0 else -math.inf
        return (value - self.start) / self.scale


@dataclass
class Experiment:
    """One diagram. `knobs` says where each named value goes, and `residual` what a run leaves unexplained."""

    diagram: Diagram
    knobs: Mapping[str, Knob]
    residual: Callable[[Result], Array]
    options: dict[str, Any]
    _traced: bool = field(default=False, init=False)

    def with_values(self, values: Mapping[str, float]) -> Diagram:
        diagram = self.diagram.copy()
        settings = {knob: values[name] for name, knob in self.knobs.items() if name in values}
        assign(diagram, absolute(diagram, settings))
        return diagram

    def run(self, values: Mapping[str, float]) -> Result:
        options = Options(**{"progress": False, "retrace": not self._traced, **self.options})
        result = simulate(wiring_of(self.with_values(values)), options)
        self._traced = True
        return result


class Problem:
    """Experiments that share unknowns. Their residuals are scaled so that noise alone gives them a variance of 1."""

    def __init__(self, experiments: Sequence[Experiment], unknowns: Iterable[Unknown]) -> None:
        self.experiments = experiments
        self.unknowns = list(unknowns)
        self._last: tuple[Values, list[Array]] | None = None

    def residuals(self, values: Values) -> list[Array]:
        """One for each experiment."""
        if self._last is None or self._last[0] != values:
            self._last = dict(values), [each.residual(each.run(values)) for each in self.experiments]
        return self._last[1]

    def jacobian(self, values: Values, step: float = STEP) -> Array:
        """The residuals' slopes, with a column for each unknown. An experiment runs only for its own unknowns."""
        parts = self.residuals(values)
        ends = np.cumsum([0, *map(len, parts)])
        slopes = np.zeros((ends[-1], len(self.unknowns)), order="F")
        for column, unknown in enumerate(self.unknowns):
            for number, experiment in enumerate(self.experiments):
                if unknown.name in experiment.knobs:
                    slope = _slope(experiment, values, parts[number], unknown, step)
                    slopes[ends[number] : ends[number + 1], column] = slope
        return slopes

    def solve(self, values: Values, *, tolerance: float, trials: int, stiffness: float = 1.0) -> tuple[Values, bool]:
        """The best values near those given, and whether the search settled.

        Args:
            values: where to begin, with any further values that the experiments take.
            tolerance: the search ends when a step gains less than this share of the sum of squares.
            trials: the most steps to try.
            stiffness: a factor on the pull of each unknown towards its start.
        """
        from scipy.optimize import least_squares

        if not self.unknowns:
            return values, True
        origin = np.array([each.measure(values[each.name]) for each in self.unknowns])
        pull = stiffness / np.array([each.spread for each in self.unknowns])
        size = sum(map(len, self.residuals(values))) + len(origin)

        # scipy takes its first trust radius from the point that it begins at, so that point is made all ones.
        def values_at(z: Array) -> Values:
            places = zip(self.unknowns, origin + (z - 1), strict=True)
            return values | {each.name: min(max(each.value(float(x)), each.low), each.high) for each, x in places}

        def residual(z: Array) -> Array:
            try:
                return np.concatenate([*self.residuals(values_at(z)), pull * (origin + z - 1)])
            except FAILURES:
                return np.full(size, np.inf)

        def jacobian(z: Array) -> Array:
            return np.vstack([self.jacobian(values_at(z)), np.diag(pull)])

        low = np.array([each.measure(each.low) for each in self.unknowns]) - origin + 1
        high = np.array([each.measure(each.high) for each in self.unknowns]) - origin + 1
        first = np.clip(np.ones(len(origin)), low, high)
        with np.errstate(all="ignore"):
            found = least_squares(
                residual, first, jacobian, (low, high), ftol=tolerance, xtol=1e-10, gtol=None, max_nfev=trials
            )
        return values_at(found.x), bool(found.success)


def _slope(experiment: Experiment, values: Values, residual: Array, unknown: Unknown, step: float) -> Array:
    """A one-sided difference, to the other side if the first is out of bounds or fails."""
    here = unknown.measure(values[unknown.name])
    for shift in (step, -step):
        value = unknown.value(here + shift)
        if unknown.low <= value <= unknown.high:
            try:
                slope = (experiment.residual(experiment.run(values | {unknown.name: value})) - residual) / shift
            except FAILURES:
                continue
            if np.isfinite(slope).all():
                return slope
    return np.zeros(len(residual))
