"""The runs of Yin's tests, and their scores. Speeds are electrical, as in the paper."""

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...blocks import Block
from ...blocks._base import Array
from ...blocks._symbols import as_complex
from ...diagrams import SimulationError
from ...estimators._analysis import as_vectors
from .._drives.yin_tests import HIGH, ONSET, PI, SEEDS, YIN_TESTS, YinTest, yin_diagram
from .worksheet import phasor
from .yin_filters import MOTOR

HOT_STATOR = "1.3 Rs in the plant"
HEAVY_LOAD = "10 N m at 100pi"
TESTS = YIN_TESTS | {
    HOT_STATOR: YinTest(2 * PI, (3.0, 5.0), plant={"Rs": 1.3}),
    HEAVY_LOAD: YinTest(HIGH, (ONSET, 4.0), load_step=10.0),
}
_LOST = 0.1 * HIGH  # a motor that ends further than this from its reference is out of control
_SPEEDS = ["reference.y", "motor.speed", "estimator.speed"]
_VECTORS = ["motor.flux", "estimator.flux", "motor.current", "estimator.filtered_current"]


class Trace:
    """One run, to the end of its test's window. Errors are estimate minus truth, and vectors are complex.

    All have the same noise, so that the difference between a run with a fault and one without is the fault's alone.
    """

    def __init__(self, test: YinTest, block: Block, onset: int = 0, **options: Any) -> None:
        drive = yin_diagram(test, block, onset, **options)
        result = drive.run(test.window[1], log=_SPEEDS + _VECTORS, seed=0, progress=False)
        self.t = result["motor.speed"].t
        self.scored = self.t >= test.window[0]
        self.reference, self.speed, self.estimate = (MOTOR.pole_pairs * result[name].values for name in _SPEEDS)
        self.speed_error = self.estimate - self.speed
        self.flux = phasor(result["motor.flux"])
        self.flux_error = phasor(result["estimator.flux"]) - self.flux
        current = as_complex(as_vectors(result["motor.current"].values))
        self.current_error = phasor(result["estimator.filtered_current"]) - current

    @property
    def is_lost(self) -> bool:
        return bool(abs(self.speed[-1] - self.reference[-1]) > _LOST)

    def peak(self, values: Array) -> float:
        return float(abs(values[self.scored]).max())


class Upset(NamedTuple):
    """The errors by which a run is scored."""

    trace: Trace
    speed: Array
    """In a ramp, only what a fault adds to it, since the filters' lag would hide that."""
    flux: Array
    """With a fault, only what that adds to it."""


class Peaks(NamedTuple):
    speed: float
    flux: float


@functools.lru_cache(maxsize=32)
def _without_fault(place: str, block: Block, **options: Any) -> Trace:
    return Trace(replace(TESTS[f"state error {place}"], state_error=False), block, **options)


def upset(name: str, block: Block, onset: int = 0, **options: Any) -> Upset:
    test = TESTS[name]
    trace = Trace(test, block, onset, **options)
    if not (test.pulse or test.state_error):
        return Upset(trace, trace.speed_error, trace.flux_error)
    place = name.split()[-1]
    calm = _without_fault(place, block, **options)
    lag = calm.speed_error if place == "DEC" else 0.0
    return Upset(trace, trace.speed_error - lag, trace.flux_error - calm.flux_error)


@functools.cache
def worst_peaks(name: str, block: Block, **options: Any) -> Peaks:
    """Over the onsets of a fault, which meet the flux at different angles. Both are infinite if the drive is lost."""
    lost = Peaks(math.inf, math.inf)
    try:
        runs = [upset(name, block, onset, **options) for onset in range(SEEDS if TESTS[name].spread else 1)]
    except SimulationError:
        return lost
    if any(run.trace.is_lost for run in runs):
        return lost
    return Peaks(max(run.trace.peak(run.speed) for run in runs), max(run.trace.peak(run.flux) for run in runs))


def dip(block: Block, **options: Any) -> tuple[float, float]:
    """Fig. 6: how far the speed falls after the load step, and how long it takes to come back within 1%."""
    trace = Trace(TESTS[HEAVY_LOAD], block, **options)
    if trace.is_lost:
        return math.inf, math.inf
    astray = abs(trace.speed - HIGH) > 0.01 * HIGH
    return HIGH - trace.speed[trace.scored].min(), np.max(trace.t[astray], initial=ONSET) - ONSET
