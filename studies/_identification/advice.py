"""What to tell the user beside the numbers."""

import math
from collections.abc import Mapping, Sequence

from ...blocks import Motor
from .._fitting.evidence import Doubt
from .._fitting.problem import Values
from .check import Check

POOR_FIT = 0.05
"""The share of the current that a plain circuit may miss on a real motor, with its harmonics, without a warning."""

CHECK_THE_RIG = "Check the channels, their signs and units, that no probe clips, and the pole pairs."

TESTS = {
    "Rs": "Record a DC voltage step between two terminals at standstill, or a start from rest.",
    "Rr": "Record a start from rest, a run under load with an encoder, or a DC voltage step at standstill.",
    "leakage": "Record the moment of switching on, for a start or a voltage step, or a locked rotor with --standstill.",
    "Lm": "Record a start until the speed has settled, or a run at rated flux and no load with an encoder.",
    "inertia": "Record a start from rest, or a quick change of speed under a steady load.",
}
"""For each value, a test that would determine it."""

_SATURATED = 0.05  # smaller shares of saturation and of skin effect are not worth a remark
_SKIN = 0.1
_MAINS = 2 * math.pi * 50


def warnings_for(checks: Sequence[Check], measured: Sequence[str]) -> list[str]:
    found = [
        f"{check.bench.take.name}: the circuit misses {check.misfit:.0%} of the current, beyond its noise, and the "
        f"intervals are widened for that. {CHECK_THE_RIG}"
        for check in checks
        if check.misfit > POOR_FIT
    ]
    found += [
        f"{check.bench.take.name}: the measured speed is {check.encoder_misfit:.0%} away from what the voltage and "
        "current show. Check the pole pairs, and the speed's unit and sign; or leave it out with --channel speed=none."
        for check in checks
        if check.encoder_misfit > POOR_FIT
    ]
    if not measured:
        found.append("Nothing could be measured: every value of the motor is assumed.")
    return found


def remarks(
    checks: Sequence[Check],
    values: Values,
    doubts: Mapping[str, Doubt],
    measured: Sequence[str],
    start: Motor | None,
    motor: Motor,
) -> list[str]:
    found = []
    for name in measured:
        doubt = doubts[name]
        others = [other for other, part in doubt.borrowed.items() if other in TESTS and part > 0.5 * doubt.total]
        if others:
            factor = math.exp(2 * doubts[others[0]].unknown.spread)
            found.append(
                f"The interval of {name} takes the assumed {' and '.join(others)} to be right within a factor of "
                f"{factor:.2g}."
            )
    if "Lm" in measured and (values["saturation"] > _SATURATED or (start and start.saturation_flux)):
        flux = checks[0].bench.settings["working_flux"] * motor.Lr / motor.Lm
        found.append(f"The iron saturates. Lm is that at a rotor flux of {flux:.3g} Wb; no saturation is saved.")
    if measured and values.get("skin", 0.0) > _SKIN:
        rise = values["skin"] / (1 + (_MAINS * values["skin_time"]) ** -2)
        found.append(
            f"The rotor has deep bars or two cages: its resistance is {1 + rise:.2g} times as high at 50 Hz. Rr and "
            "the leakage are those of running, so this motor starts more slowly than the real one."
        )
    if start and start.second_cage and not motor.second_cage:
        found.append("The starting motor's second cage is left out, as it need not suit the measured values.")
    if "rated.voltage" in motor.assumed and motor.rated and not (start and start.rated):
        found.append(
            f"The rating is assumed to be {motor.rated.voltage:g} V at {motor.rated.frequency:g} Hz. Default gains "
            "scale with it, so give the nameplate's with --rated VOLTS HZ (in Python, rated=)."
        )
    return found
