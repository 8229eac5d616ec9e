"""Motors from which a search can start, made from the recordings alone."""

from collections.abc import Sequence

import numpy as np

from .._fitting.problem import Values
from .take import Take

_SHAPES = (
    {"Rs": 0.6, "Rr": 0.4, "leakage": 0.004, "Lm": 0.045},  # about 1 kW
    {"Rs": 0.57, "Rr": 0.43, "leakage": 0.010, "Lm": 0.19},  # 20 kW
    {"Rs": 0.57, "Rr": 0.43, "leakage": 0.028, "Lm": 0.65},  # 200 kW
)
"""Typical motors, for each ohm of Rs + Rr."""

_SIZES = (3e3, 30e3)  # var; the reactive powers between those motors
_LEVELS = 2.0 ** -np.arange(-1, 10)  # of the recording's volts per ampere: from a DC test to a large motor idling
_STATOR_SHARES = (0.4, 0.55, 0.7)  # of Rs + Rr
_MAGNETISING_RATIOS = (8, 14, 24)  # Lm over the leakage


def switched_on(takes: Sequence[Take]) -> list[Values]:
    """Motors with the resistance and leakage that an inrush shows. A large one is found from nowhere else."""
    inrushes = [found for take in takes if (found := take.inrush())]
    return [
        {"Rs": share * resistance, "Rr": (1 - share) * resistance, "leakage": leakage, "Lm": ratio * leakage}
        for resistance, leakage in inrushes
        for share in _STATOR_SHARES
        for ratio in _MAGNETISING_RATIOS
    ]


def running_normally(takes: Sequence[Take]) -> list[Values]:
    """The typical motor that draws the recorded reactive power at a small slip, if the voltage ever turns.

    A steady state fits a locked motor as well as a running one, and this is the likelier.
    """
    loads = [load for take in takes if not take.standstill and (load := take.lightest_load())]
    if not loads:
        return []
    inductance, power = max(loads)
    shape = _SHAPES[int(np.searchsorted(_SIZES, power))]
    return [_scaled(shape, inductance / shape["Lm"])]


def grids(takes: Sequence[Take]) -> list[list[Values]]:
    """For each size of motor, every level of impedance that could matter."""
    impedance = min(take.peak_voltage / take.peak_current for take in takes)
    return [[_scaled(shape, float(level) * impedance) for level in _LEVELS] for shape in _SHAPES]


def _scaled(shape: Values, ohms: float) -> Values:
    return {name: value * ohms for name, value in shape.items()}
