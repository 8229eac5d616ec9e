"""The cases of a sweep: every point of a grid, with the same draws and the same noise at each."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...blocks._base import ParameterError
from .distributions import draw
from .fingerprint import fingerprint
from .subjects import distinct, label_of, prepared
from .workers import whole

_MOST_CASES = 5_000_000


class Level(NamedTuple):
    """One value of a name, what the table shows for it, and what tells it from other values."""

    value: Any
    label: Any
    identity: str


class SweepCase(NamedTuple):
    number: int
    levels: tuple[Level, ...]
    seed: int


def _levels(name: str, values: Any) -> list[Level]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        raise ParameterError(f"{name} needs a list of values or a distribution. For one value, write [{values!r}].")
    items = list(values.values() if isinstance(values, Mapping) else values)
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not items:
        raise ParameterError(f"{name} has no values. Give at least one.")
    if isinstance(values, Mapping):
        labels: list[Any] = [str(label) for label in values]
    elif all(isinstance(item, int | float) for item in items):
        labels = items
    else:
        labels = distinct(map(label_of, items))
    items = [prepared(name, item) for item in items]
    return [Level(item, label, fingerprint(item)) for item, label in zip(items, labels, strict=True)]


class Cases:
    """Each is made when it is asked for. The grid's `names` come first."""

    def __init__(self, vary: Mapping[str, Any], samples: int | None, seed: int) -> None:
        if not isinstance(vary, Mapping) or not all(isinstance(name, str) for name in vary):
            raise ParameterError(f"vary must be a dict such as {{'plant.Rs': [3.0, 4.0]}}, not {vary!r}.")
        if "seed" in vary:
            raise ParameterError("To vary the noise, give samples: each has its own seed.")
        drawn = {name: values for name, values in vary.items() if hasattr(values, "ppf")}
        grid = {name: _levels(name, values) for name, values in vary.items() if name not in drawn}
        if samples is None and not vary:
            raise ParameterError("There is nothing to sweep. Give values to vary, or samples of the noise.")
        count = whole("samples", samples, 1) if samples is not None else 100 if drawn else 1
        if (total := count * math.prod(map(len, grid.values()))) > _MOST_CASES:
            raise ParameterError(
                f"{total} cases are too many for one table, which takes {_MOST_CASES}. Split the sweep."
            )
        self.names, self.count = [*grid, *drawn], total
        self._grid, self._samples, self._seed = list(grid.values()), count, seed
        self._draws = [draw(name, each, count, seed) for name, each in drawn.items()]

    def case(self, number: int) -> SweepCase:
        point, sample = divmod(number, self._samples)
        levels: list[Level] = []
        for axis in reversed(self._grid):
            point, place = divmod(point, len(axis))
            levels.insert(0, axis[place])
        for draws in self._draws:
            value = draws[sample]
            levels.append(Level(value, value, repr(value)))
        return SweepCase(number, tuple(levels), self._seed + sample)
