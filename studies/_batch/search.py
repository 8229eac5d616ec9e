"""The space that `tune` searches, and scipy's optimisers on it."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ...blocks import Block
from ...blocks._base import Array, ParameterError
from ...blocks._core import rules_of
from ...diagrams import Diagram
from ...diagrams._plan import flatten, plan_for
from ...diagrams._wiring import wiring_of
from .._settings.knobs import Knob, absolute, is_parameter, knob
from .subjects import listed

Method = Literal["differential-evolution", "nelder-mead", "powell"]

_COVARIANCES = ("Q", "R", "P0")
_COVARIANCE_SPAN, _SPAN = 1e4, 10.0
_NOT_GAINS = (*rules_of(Block), "Q_period", "state_error_time", "x0", "state_error")


class Axis(NamedTuple):
    """One number to search for, on a scale from 0 to 1 that is logarithmic if its range is positive."""

    knob: Knob
    low: float
    high: float
    start: float

    def value(self, share: float) -> float:
        if self.low > 0:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + (self.high - self.low) * share)

    def share(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Space:
    """The parameters of a diagram that are tuned, as the unit cube."""

    def __init__(self, diagram: Diagram, parameters: str | Iterable[str] | Mapping[str, Any] | None) -> None:
        names = _usual(diagram) if parameters is None else listed(parameters)
        if not names:
            raise ParameterError("There is nothing to tune. Name parameters, such as 'estimator.bandwidth'.")
        bounds = parameters if isinstance(parameters, Mapping) else {}
        self._diagram = diagram
        self.axes = [axis for name in dict.fromkeys(names) for axis in _axes(diagram, name, bounds.get(name))]
        self.start = np.array([axis.share(axis.start) for axis in self.axes])
        self._units = dict(_periods(diagram, {axis.knob.path for axis in self.axes}))

    def changes(self, point: Array) -> dict[str, Any]:
        """The values by path that a point stands for."""
        values = {axis.knob: axis.value(share) for axis, share in zip(self.axes, point, strict=True)}
        return self._units | absolute(self._diagram, values)

    def unchanged(self) -> dict[str, Any]:
        return {path: self._diagram.get(path) for path in self.changes(self.start)} | self._units


def _usual(diagram: Diagram) -> list[str]:
    """A Kalman filter's Q and R; otherwise the estimator's gains."""
    block = diagram.blocks.get("estimator")
    if not isinstance(block, Block):
        return []
    names = [name for name in rules_of(type(block)) if name not in _NOT_GAINS]
    if "Q" in names and "R" in names:
        return ["estimator.Q", "estimator.R"]
    values = {name: getattr(block, name) for name in names}
    return [f"estimator.{n}" for n, v in values.items() if isinstance(v, float | np.ndarray) and np.all(v > 0)]


def _axes(diagram: Diagram, name: str, bounds: Any) -> Iterator[Axis]:
    if not isinstance(name, str) or ("." not in name and not is_parameter(diagram, name)):
        raise ParameterError(f"Cannot tune {name!r}. Give a parameter's path, such as 'estimator.Q' or 'belief.Rs'.")
    whole = knob(diagram, name)
    value = diagram.get(whole.path)
    if not isinstance(value, float | np.ndarray):
        raise ParameterError(f"Cannot tune {name}: it is {value!r}, not a real number. Sweep it, or give it a value.")
    values = np.asarray(value)
    parts = [whole] if whole.elements or whole.relative else [whole._replace(elements=e) for e in _groups(values)]
    if bounds is None:
        span = _COVARIANCE_SPAN if whole.path.rpartition(".")[2] in _COVARIANCES else _SPAN
        if not (parts := [part for part in parts if np.any(values[part.part])]):
            raise ParameterError(f"{name} is zero, which gives no scale to search on. Give its lowest and highest.")
        yield from (Axis(part._replace(relative=True), 1 / span, span, 1.0) for part in parts)
        return
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ParameterError(f"The range of {name} must be a lowest and a higher value, not {bounds!r}.")
    if _is_matrix(values) and not (whole.elements or whole.relative):
        raise ParameterError(f"{name} is a full matrix. Give a range for {name}.factor, or for single elements.")
    yield from (Axis(part, low, high, 1.0 if part.relative else float(np.mean(values[part.part]))) for part in parts)


def _is_matrix(values: Array) -> bool:
    return values.ndim > 2 or (values.ndim == 2 and len(values) > 1 and np.array_equal(values, values.T))


def _groups(values: Array) -> Iterator[tuple[Any, ...]]:
    """Equal neighbours, such as the alpha and the beta of one quantity, stay equal. A matrix is scaled whole."""
    if not values.ndim or _is_matrix(values):
        yield ()
        return
    for row in np.ndindex(values.shape[:-1]):
        first = 0
        for _, run in itertools.groupby(values[row]):
            last = first + len(list(run))
            yield (*row, (first, last))
            first = last


def _periods(diagram: Diagram, paths: set[str]) -> Iterator[tuple[str, float]]:
    """Q is added at every tick, so it is kept with the period that it is meant for."""
    for path in sorted(paths):
        block, _, name = path.rpartition(".")
        if name == "Q" and hasattr(owner := diagram.get(block), "Q_period"):
            clock = None if owner.Q_period else plan_for(flatten(wiring_of(diagram))).rates.get(block)
            if period := owner.Q_period or (clock and float(clock.period)):
                yield f"{block}.Q_period", period


def population(dimensions: int, evaluations: int) -> int:
    return max(5, min(max(4 * dimensions, 10), evaluations // 4))


def minimise(
    costs: Callable[[Sequence[Array]], Array], start: Array, method: Method, evaluations: int, seed: int
) -> None:
    """Search the unit cube. `costs` takes many points at once, and keeps the best."""
    from scipy import optimize, stats

    bounds = [(0.0, 1.0)] * len(start)
    if method == "differential-evolution":
        size = population(len(start), evaluations)
        first = stats.qmc.LatinHypercube(len(start), seed=np.random.default_rng([seed, 0])).random(size)
        first[: size // 2] = start + (first[: size // 2] - start) / 3  # half of them near what works now
        first[0] = start
        optimize.differential_evolution(
            lambda columns: costs(list(columns.T)),
            bounds,
            init=first,
            maxiter=evaluations // size - 1,
            tol=0,
            atol=1e-4,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=np.random.default_rng([seed, 1]),
        )
        return
    options: dict[str, Any] = {"maxfev": evaluations}
    if method == "nelder-mead":
        options["initial_simplex"] = [start, *(start + np.diag(np.where(start < 0.8, 0.15, -0.15)))]
    optimize.minimize(lambda point: costs([point])[0], start, method=method, bounds=bounds, options=options)
