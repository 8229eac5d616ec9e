"""Between a `Motor` and the values that are fitted.

The terminals show four values, those of the inverse-Gamma circuit. The T circuit has a fifth, Lm / Lr, which no
recording can show: it is taken from the starting motor, or else is 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...blocks import Motor, Rated
from .._fitting.problem import Values
from .check import Check
from .take import Take

_USUAL = Rated(400.0, 50.0)
_HIGH_SPEED = 150.0  # Hz; a motor fed faster than this is not a 50 Hz one in field weakening
_IN_FILE = {"Rs": ["Rs"], "Rr": ["Rr"], "leakage": ["Ls"], "Lm": ["Ls", "Lr", "Lm"], "inertia": ["inertia"]}


def values_of(motor: Motor) -> Values:
    found = motor.to_inverse_gamma()
    return {"Rs": motor.Rs, "Rr": found["RR"], "leakage": found["leakage"], "Lm": found["LM"]}


def motor_from(values: Values, measured: Sequence[str], pole_pairs: int, start: Motor | None, rated: Rated) -> Motor:
    """What was not measured stays as in `start`. Without one it is the fit's guess, or for the inertia, absent."""
    if start is None:
        guess = (values[name] for name in ("Rs", "Rr", "leakage", "Lm"))
        start = Motor.from_inverse_gamma(pole_pairs, *guess)
    coupling = start.Lm / start.Lr
    circuit = values_of(start) | {name: values[name] for name in measured}
    changes: dict[str, float | None] = {name: values[name] for name in ("Rs", "inertia") if name in measured}
    if "Rr" in measured:
        changes["Rr"] = circuit["Rr"] / coupling**2
    if "Lm" in measured:  # it is that at the working flux, so saturation is already in it
        changes |= {"Lm": circuit["Lm"] / coupling, "Lr": circuit["Lm"] / coupling**2, "saturation_flux": None}
    if "Lm" in measured or "leakage" in measured:
        changes["Ls"] = circuit["Lm"] + circuit["leakage"]
    if {"Rr", "leakage", "Lm"} & set(measured):  # the start's cages were those of another rotor
        changes["second_cage"] = None
    ours = {*changes} | {key for keys in _IN_FILE.values() for key in keys}
    unknown = [name for name in _IN_FILE if name not in measured and (name != "inertia" or start.inertia)]
    assumed = [key for name in unknown for key in _IN_FILE[name]]
    assumed += [key for key in start.assumed if key not in ours and (rated is start.rated or "rated." not in key)]
    return start.replace(**changes, rated=rated, assumed=tuple(dict.fromkeys(assumed)))


def likely_rating(checks: Sequence[Check]) -> Rated:
    """The mains on which the motor ran, or else the voltage that gives its working flux at a usual frequency."""
    running = [
        check
        for check in checks
        if 0 < 0.5 * check.bench.take.frequency < abs(check.speed).max() * check.bench.settings["pole_pairs"]
    ]
    if not running:
        return _USUAL
    check = max(running, key=lambda check: check.stator_flux)
    take = check.bench.take
    hertz = take.frequency / (2 * math.pi)
    if take.is_on_mains:
        hertz = round(float(np.median(abs(take.supply.frequency))) / (2 * math.pi), -1)
        peak = float(np.percentile(take.supply.voltage, 90))
    else:
        hertz = round(hertz) if hertz > _HIGH_SPEED else _USUAL.frequency
        peak = check.stator_flux * 2 * math.pi * hertz
    return Rated(float(f"{peak * math.sqrt(3 / 2):.3g}"), hertz)


def stand_in(take: Take, pole_pairs: int) -> Motor:
    """A motor rated at a recording's own sizes, for the checks of its wiring."""
    hertz = take.frequency / (2 * math.pi) or _USUAL.frequency
    rated = Rated(take.peak_voltage * math.sqrt(3 / 2), hertz, take.peak_current / math.sqrt(2), torque=1.0)
    return Motor.from_inverse_gamma(pole_pairs, 1.0, 1.0, 0.01, 0.2, rated=rated)
