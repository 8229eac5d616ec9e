"""The long part of a single-precision self-test, which shows what a thousand steps cannot: a slow drift."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...blocks import ZeroOrderHold
from ...blocks._base import Array, Value
from .._engine import Options, simulate
from .._results.errors import SimulationError
from .._wiring.wiring import End
from .harness import Harness
from .vectors import Vectors

_DURATION = 600.0  # s
_MOST_OPERATIONS = 3e8  # a few seconds' work for a microcontroller
_FEWEST_STEPS = 2**19  # fewer could hardly lose a thousandth
_NUDGE = 1e-7  # a float's rounding
_MOST_GAIN = 100.0  # an output that magnifies that by more over the whole run is not judged


@dataclass(frozen=True)
class Endurance:
    """The outputs at step number `last`, if the inputs stay at their last row. `judged` leaves out any that would
    differ by then for no other reason than the rounding of a parameter, as the phase of an oscillator does."""

    last: int
    outputs: Mapping[str, Array]
    full_scale: Mapping[str, float]
    judged: frozenset[str]


@dataclass(frozen=True)
class _Held:
    """A table whose last row goes on for ever."""

    rows: Array

    def __getitem__(self, span: slice) -> Array:
        return np.take(self.rows, np.arange(span.start, span.stop), axis=0, mode="clip")


def endure(harness: Harness, vectors: Vectors, operations: int) -> Endurance | None:
    """None for code that is too large for it, that magnifies rounding errors, or that diverges on steady inputs."""
    last = int(min(max(_DURATION / harness.period, _FEWEST_STEPS), _MOST_OPERATIONS / max(operations, 10)))
    span = max(int(clock.period / harness.period) for clock in harness.plan.rates.values() if clock)
    if last < max(_FEWEST_STEPS, 2 * vectors.steps, 100 * span) or vectors.states:
        return None
    try:
        found = _ending(harness, vectors.inputs, last, span)
        nudged = _ending(harness, {name: rows * (1 + _NUDGE) for name, rows in vectors.inputs.items()}, last, span)
    except SimulationError:
        return None
    outputs = {name: rows[-1] for name, rows in found.items()}
    full_scale = {name: max(vectors.full_scale[name], float(np.max(abs(row)))) for name, row in outputs.items()}
    judged = set()
    for name, (before, end) in found.items():
        by_inputs = np.max(abs(nudged[name][-1] - end)) / _NUDGE
        by_time = np.max(abs(end - before)) * last / span
        if by_inputs + by_time <= _MOST_GAIN * full_scale[name] and full_scale[name] < np.finfo(np.float32).max:
            judged.add(name)
    return Endurance(last, outputs, full_scale, frozenset(judged)) if judged else None


def _ending(harness: Harness, inputs: Mapping[str, Array], last: int, span: int) -> dict[str, Array]:
    """Each output at step number `last`, and first `span` steps before."""
    tables: dict[str, Value] = {name: _Held(rows) for name, rows in inputs.items()}
    diagram, period = harness.fed_with(tables), harness.period
    hold = ZeroOrderHold(period=float(span * period), tick_offset=float((last - span) * period))
    holds = {name: f"{harness.root} output {n}" for n, name in enumerate(harness.logged)}
    for name, path in holds.items():
        diagram.add(path, hold)
        diagram.connect(End(harness.root, name), [End(path, "u")])
    logs = [f"{path}.y" for path in holds.values()]
    result = simulate(diagram, Options(float((last + 0.5) * period), log=logs, step=float(period), progress=False))
    return {name: result[f"{path}.y"].values for name, path in holds.items()}
