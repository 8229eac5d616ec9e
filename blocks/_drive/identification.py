"""The circuit from what can be measured or read off a motor."""

import math
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._base.errors import ParameterError, suggest
from .catalogue import RatedPoint, fit_double_cage

_LEAKAGE = 0.17  # per unit; cage motors lie between about 0.1 and 0.25


def positive(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ParameterError(f"Motor: {name} must be a positive number, not {value!r}.")
    return float(value)


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """For arithmetic on values that are each positive and finite, but may be of any size."""
    try:
        with np.errstate(over="raise"):
            yield
    except ArithmeticError:
        raise ParameterError(
            "Motor: a value is too large or too small to compute with. Check the exponents, and that all is in SI "
            "units."
        ) from None


def star_equivalent(connection: str) -> float:
    """What a winding's impedance is multiplied by."""
    factors = {"star": 1.0, "delta": 1 / 3}
    if connection not in factors:
        raise ParameterError(f"Motor: connection cannot be {connection!r}. {suggest(connection, factors)}")
    return factors[connection]


def _impedance(name: str, test: tuple[float, ...]) -> tuple[complex, float, float]:
    """Impedance per phase, angular frequency and rms current of a test."""
    if len(test) != 4:
        raise ParameterError(f"Motor: {name} must be (line voltage, line current, power, frequency).")
    voltage, current, power, frequency = (positive(f"each value of {name}", value) for value in test)
    factor = power / (math.sqrt(3) * voltage * current)
    if factor >= 1:
        raise ParameterError(f"Motor: {name} has a power factor of {factor:.3g}. Check its units: V, A, W, Hz.")
    return (
        voltage / (math.sqrt(3) * current) * complex(factor, math.sqrt(1 - factor**2)),
        2 * math.pi * frequency,
        current,
    )


def from_tests(
    line_resistance: float, no_load: tuple[float, ...], locked_rotor: tuple[float, ...], friction_loss: float
) -> dict[str, Any]:
    """Solves both tests together, so the magnetising current of the locked-rotor test is not neglected."""
    rs = positive("line_resistance", line_resistance) / 2
    idle, w_idle, current = _impedance("no_load", no_load)
    locked, w_locked, _ = _impedance("locked_rotor", locked_rotor)
    leakage = locked.imag / w_locked
    for _ in range(200):
        branch = idle - rs - 1j * w_idle * leakage
        magnetising = -1 / (w_idle * (1 / branch).imag)
        core = (1 / branch).real - friction_loss / (3 * (current * abs(branch)) ** 2)
        susceptance = 1 / (w_locked * magnetising)
        # The locked rotor's branch is a conductance g beside it, and has the resistance g / (g^2 + b^2).
        resistance = locked.real - rs
        if resistance <= 0 or magnetising <= 0 or 2 * resistance * susceptance >= 1:
            raise ParameterError(
                "Motor: the tests fit no induction motor. Check that line_resistance is measured between two "
                "terminals, and that no_load and locked_rotor are not swapped."
            )
        conductance = (1 + math.sqrt(1 - (2 * resistance * susceptance) ** 2)) / (2 * resistance)
        leakage = (locked.imag - susceptance / (conductance**2 + susceptance**2)) / w_locked
    lossy = core * abs(branch) > 1e-6
    rotor = 1 / (conductance - (core if lossy else 0.0))
    return {"Rs": rs, "RR": rotor, "leakage": leakage, "LM": magnetising, "Rc": 1 / core if lossy else None}


def from_nameplate(
    power: float,
    voltage: float,
    current: float,
    frequency: float,
    rpm: float,
    power_factor: float,
    ratios: Mapping[str, float],
) -> dict[str, Any]:
    """The T circuit through the rated point; with any `ratios` of the start and the breakdown, it has two cages."""
    taken = math.sqrt(3) * voltage * current * positive("power_factor", power_factor)
    total, w, _ = _impedance("the nameplate", (voltage, current, taken, frequency))
    pole_pairs = math.floor(60 * frequency / rpm)
    slip = 1 - rpm * pole_pairs / (60 * frequency)
    losses = taken - power / (1 - slip) if 0 < slip < 0.3 else 0.0
    leakage = _LEAKAGE * abs(total) / w
    if losses <= 0 or total.imag <= w * leakage:
        raise ParameterError(
            "Motor: the nameplate fits no induction motor. Check that power is in W at the shaft, that voltage "
            "and current belong to the same connection, and that rpm is the speed under load."
        )
    if ratios:
        point = RatedPoint(power_factor, slip, power_factor * (1 - losses / taken))
        return {"pole_pairs": pole_pairs, **fit_double_cage(point, ratios, abs(total), w)}
    rs = losses / 2 / (3 * current**2)
    branch = 1 / (total - rs - 1j * w * leakage)
    rotor = branch.real * (power / (1 - slip)) / (taken - losses / 2)  # the rest of the losses become Rc
    magnetising = -1 / (w * branch.imag)
    circuit = {"Rs": rs, "Rr": slip / rotor, "Ls": magnetising + leakage, "Lr": magnetising, "Lm": magnetising}
    return {"pole_pairs": pole_pairs, **circuit, "Rc": 1 / (branch.real - rotor)}


def as_t_circuit(found: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """`from_nameplate` also takes values of the inverse-Gamma circuit in place of its own guesses."""
    if not overrides.keys() & {"RR", "leakage", "LM"}:
        return overrides
    if "second_cage" in found:
        raise ParameterError("Motor: RR, leakage and LM are a single cage's. Leave out them or the starting figures.")
    rest = dict(overrides)
    magnetising = rest.pop("LM", found["Lm"])
    leakage = rest.pop("leakage", found["Ls"] - found["Lm"])
    return {"Rr": rest.pop("RR", found["Rr"]), "Ls": magnetising + leakage, "Lr": magnetising, "Lm": magnetising} | rest
