"""A double-cage circuit from a catalogue's figures, and how near a motor comes to them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ParameterError
from .._base.text import aligned
from .._base.values import Array
from .cages import Cages

RATIOS = ("starting_torque", "breakdown_torque", "starting_current")
_WORST_ROUNDING = 0.1  # current, power factor and efficiency that disagree by more are not of one motor
_SLIPS = np.geomspace(1, 1e-3, 1500)  # from standstill; close enough to find the peak within 1e-5
_BREAKDOWN_SLIP = 0.4  # where a motor that starts with more than its breakdown torque has that peak, or before
_LARGE_MISS = 0.02  # beyond it a miss weighs ever more, so that what cannot be met is shared evenly
_PULL = 0.003  # towards a typical motor; it settles what the figures leave open, and hardly moves them


class _Shape(NamedTuple):
    """What the rated point leaves free."""

    copper_share: float
    """Of the losses outside the rotor, the share in Rs; the rest is in Rc."""
    stator_leakage: float
    rotor_leakage: float
    """Both are reactances, per unit of the rated impedance."""
    cage_ratio: float
    """The second cage's resistance over the least that it could have."""


_TYPICAL = _Shape(0.5, 0.08, 0.09, 4.0)
_LEAST = _Shape(0.1, 0.01, 0.002, 1.05)
_MOST = _Shape(0.95, 0.3, 0.4, 100.0)


class RatedPoint(NamedTuple):
    """The machine at rated load, per unit of its impedance there and of its apparent power."""

    power_factor: float
    slip: float
    gap_power: float


@dataclass(frozen=True)
class NameplateFit:
    """Each figure of a nameplate as `wanted` and as `reached` by the circuit, by name. Print it for a table."""

    wanted: Mapping[str, float]
    reached: Mapping[str, float]

    @property
    def misses(self) -> dict[str, float]:
        """Reached over wanted, less one."""
        return {name: self.reached[name] / value - 1 for name, value in self.wanted.items()}

    def __repr__(self) -> str:
        rows = [
            {"figure": name, "wanted": self.wanted[name], "reached": self.reached[name], "miss": f"{miss:+z.1%}"}
            for name, miss in self.misses.items()
        ]
        return aligned(["figure", "wanted", "reached", "miss"], rows)


def reconciled(
    power: float, voltage: float, current: float | None, power_factor: float | None, efficiency: float | None
) -> tuple[float, float]:
    """The current and the power factor to build on. If all three are given, these two share the rounding."""
    if efficiency is None and current is not None and power_factor is not None:
        return current, power_factor
    if efficiency is not None:
        active = power / (math.sqrt(3) * voltage * efficiency)
        if current is not None and power_factor is not None:
            mismatch = active / (current * power_factor)
            if abs(mismatch - 1) > _WORST_ROUNDING:
                raise ParameterError(
                    f"Motor: the power, voltage, current and power factor give an efficiency of "
                    f"{efficiency * mismatch:.3g}, not {efficiency:g}. Check that power is in W at the shaft, and "
                    "that voltage and current belong to the same connection."
                )
            return current * math.sqrt(mismatch), power_factor * math.sqrt(mismatch)
        if current is not None:
            return current, active / current
        if power_factor is not None:
            return active / power_factor, power_factor
    raise ParameterError("Motor: from_nameplate needs at least two of current, power_factor and efficiency.")


def ratios(curve: Callable[[Array], tuple[Array, Array]], wanted: Mapping[str, float]) -> dict[str, float]:
    """The three figures of a curve that gives torque and current, over rated, against the slip."""
    torque, current = curve(_SLIPS)
    starts_higher = wanted.get("starting_torque", 0.0) > wanted.get("breakdown_torque", math.inf)
    breakdown = torque[_SLIPS <= _BREAKDOWN_SLIP].max() if starts_higher else torque.max()
    return dict(zip(RATIOS, map(float, (torque[0], breakdown, current[0])), strict=True))


class _Circuit(NamedTuple):
    """Per unit. It meets the rated point, whatever its shape; one that cannot has a susceptance below zero."""

    stator: complex
    core_conductance: float
    magnetising_susceptance: float
    Rr: float
    cages: Cages

    @classmethod
    def through(cls, point: RatedPoint, shape: _Shape) -> "_Circuit":
        total = complex(point.power_factor, math.sqrt(1 - point.power_factor**2))
        stator = complex(shape.copper_share * (point.power_factor - point.gap_power), shape.stator_leakage)
        gap = 1 / (total - stator)
        conductance = point.gap_power * abs(gap) ** 2  # the rotor's
        room = max(1 - (2 * conductance * shape.rotor_leakage) ** 2, 0.0)
        rotor = complex((1 + math.sqrt(room)) / (2 * conductance), shape.rotor_leakage)
        Rr = point.slip * rotor.real
        outer = shape.cage_ratio * point.slip / (1 / rotor).real
        cages = Cages.equivalent_to(Rr, shape.rotor_leakage, outer, point.slip)
        branch = gap - 1 / rotor
        return cls(stator, branch.real, -branch.imag, Rr, cages)

    def curve(self, slips: Array, point: RatedPoint) -> tuple[Array, Array]:
        rotor = slips * self.cages.admittance(slips)
        gap = rotor + complex(self.core_conductance, -self.magnetising_susceptance)
        current = 1 / (self.stator + 1 / gap)
        return abs(current / gap) ** 2 * rotor.real / point.gap_power, abs(current)


def fit_double_cage(point: RatedPoint, wanted: Mapping[str, float], ohms: float, supply: float) -> dict[str, Any]:
    """The circuit through the rated point that comes nearest to some of the `RATIOS`, by least squares.

    `ohms` is the rated impedance, and `supply` the rated frequency in rad/s.
    """
    from scipy.optimize import least_squares

    least_susceptance = 0.1 * math.sqrt(1 - point.power_factor**2)  # leakage cannot take all the reactive power

    def misses(logarithms: Array) -> Array:
        circuit = _Circuit.through(point, _Shape(*np.exp(logarithms)))
        reached = ratios(lambda slips: circuit.curve(slips, point), wanted)
        shortfall = 1e4 * max(least_susceptance - circuit.magnetising_susceptance, 0.0)
        figures = np.array([reached[name] / value - 1 for name, value in wanted.items()])
        figures = figures * np.sqrt(1 + (figures / _LARGE_MISS) ** 4)
        return np.array([*figures, shortfall, *(_PULL * (logarithms - np.log(_TYPICAL)))])

    # The breakdown torque can be either of two peaks, so one start may end in the wrong valley.
    starts = (_TYPICAL, _Shape(0.5, 0.05, 0.2, 4.0), _Shape(0.5, 0.1, 0.05, 10.0))
    fits = [least_squares(misses, np.log(start), bounds=(np.log(_LEAST), np.log(_MOST))) for start in starts]
    shape = _Shape(*np.exp(min(fits, key=lambda fit: fit.cost).x))
    circuit = _Circuit.through(point, shape)
    henries = ohms / supply
    Lm = henries / circuit.magnetising_susceptance
    return {
        "Rs": ohms * circuit.stator.real,
        "Rr": ohms * circuit.Rr,
        "Ls": Lm + henries * shape.stator_leakage,
        "Lr": Lm + henries * shape.rotor_leakage,
        "Lm": Lm,
        "Rc": ohms / circuit.core_conductance,
        "second_cage": circuit.cages.outer_resistance / circuit.Rr,
    }
