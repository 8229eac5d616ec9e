"""What one step of an estimator costs, measured with nothing else in the diagram."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...blocks import Block
from ...blocks._base import Array
from ...diagrams import Diagram, Result, SimulationError
from ...diagrams._engine import Options, simulate
from ...diagrams._wiring import ports_of, wiring_of
from .._recordings.source import Playback, Samples

_STEPS, _REPEATS = 20_000, 7
_LONG_ENOUGH = 0.5  # s of timing, after which more repeats add nothing


class Bench(NamedTuple):
    """An estimator, with its period and the inputs that it met in a run."""

    estimator: Block | Diagram
    period: float
    inputs: dict[str, Array]


def input_signals(diagram: Diagram, name: str) -> dict[str, str]:
    """The signal on each of a block's inputs."""
    return {end.port: str(start) for end, start in wiring_of(diagram).sources().items() if end.block == name}


def bench_of(diagram: Diagram, name: str, output: str, result: Result) -> Bench | None:
    """None for a continuous estimator, which takes no steps of its own, and for a run too short to time."""
    times = result[output].t[:_STEPS]
    if not result[output].held or len(times) < 100:
        return None
    inputs = {port: result[signal].at(times) for port, signal in input_signals(diagram, name).items()}
    return Bench(diagram.blocks[name], float(times[1] - times[0]), inputs)


def step_cost(bench: Bench) -> float:
    """In ns: the fastest of a few runs on the recorded inputs, less that of a run of two ticks."""
    d = Diagram(period=bench.period)
    d.add("estimator", bench.estimator)
    for port, values in bench.inputs.items():
        source = Playback((("y", "any", None),), Samples({"y": np.nan_to_num(values)}, bench.period))
        d.connect(d.add(f"{port} input", source).y, f"estimator.{port}")
    steps = min(map(len, bench.inputs.values()), default=_STEPS) - 2
    log = f"estimator.{next(iter(ports_of(bench.estimator)[1]))}"
    times: Mapping[int, list[float]] = {1: [], steps: []}
    try:
        while len(times[1]) < _REPEATS and sum(times[steps]) < _LONG_ENOUGH:
            for count, found in times.items():
                options = Options(count * bench.period, log=log, progress=False, retrace=not times[1])
                found.append(simulate(wiring_of(d), options).run_seconds)
    except SimulationError:
        return math.nan
    return max(min(times[steps]) - min(times[1]), 0.0) / (steps - 1) * 1e9
