"""`identify`, from the arguments to the result."""

import dataclasses
import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...blocks import Motor, Rated
from ...blocks._base import FileError, ParameterError, PathLike
from .._fitting.evidence import Doubt
from .._fitting.problem import FAILURES, Values
from .._recordings.recording import Recording, RecordingWarning, Timing, checked_timing
from .._replay import survey
from . import advice, outcome
from .bench import CIRCUIT, Bench
from .check import Check, checked
from .report import Identification
from .search import LostError, Search
from .take import Take

_WIDEST = math.log(1.4)  # a value that is not known within this factor counts as not measured
_MISFIT_WEIGHT = 2.0  # each interval grows by this many times the share of a signal that the model misses


def identify(
    recordings: Any,
    pole_pairs: int | None = None,
    *,
    motor: Motor | PathLike | None = None,
    rated: Rated | None = None,
    voltage: Timing | None = None,
    standstill: bool | Sequence[bool] = False,
) -> Identification:
    """Find Rs, Rr, the leakage, Lm and the inertia from recorded voltages and currents, with no first guess.

    Args:
        recordings: a `Recording`, anything that one can be made from, such as a file's name, or a list of those.
            A measured speed is used where there is one.
        pole_pairs: needed unless `motor` is given. The terminals do not show it.
        motor: a starting motor, a built-in name or a file. It supplies the nameplate, and whatever the recordings
            cannot determine.
        rated: the nameplate. Without one, a voltage and a frequency are inferred, and marked as assumed.
        voltage: "sampled" for instantaneous readings, or "held" for commands that apply over the following interval.
            By default it is held where its name or the fit shows that.
        standstill: whether the shaft stood still, for all the recordings or for each. A locked rotor's steady state
            cannot be told from a running motor's without it.
    """
    start = None if motor is None else Motor.load(motor)
    pole_pairs = _pole_pairs(pole_pairs, start)
    voltage = None if voltage is None else checked_timing(voltage)
    if rated is not None and not isinstance(rated, Rated):
        raise ParameterError(f"rated must be a blocks.Rated(voltage, frequency), not {rated!r}.")
    sources = list(recordings) if isinstance(recordings, list | tuple) else [recordings]
    if not sources:
        raise ParameterError("identify needs at least one recording.")
    still = [standstill] * len(sources) if isinstance(standstill, bool) else standstill
    if not isinstance(still, Sequence) or len(still) != len(sources) or not all(isinstance(s, bool) for s in still):
        raise ParameterError(f"standstill must be True, False, or one of them for each of {len(sources)} recordings.")

    read = [each if isinstance(each, Recording) else Recording(each) for each in sources]
    takes = [Take(recording, voltage, is_still) for recording, is_still in zip(read, still, strict=True)]
    suspicions = _suspicions(takes, pole_pairs, start)
    benches = [Bench(take, number, pole_pairs) for number, take in enumerate(takes)]
    try:
        values, doubts, checks, notes = _estimate(benches, None if start is None else outcome.values_of(start))
    except (LostError, *FAILURES) as error:
        names = ", ".join(take.name for take in takes)
        raise FileError(
            f"No induction motor follows {names}. {' '.join(suspicions) or advice.CHECK_THE_RIG}"
        ) from error

    measured = [name for name, doubt in doubts.items() if doubt.total <= _WIDEST]
    nameplate = rated or (start and start.rated)
    found = outcome.motor_from(values, measured, pole_pairs, start, nameplate or outcome.likely_rating(checks))
    if not nameplate:
        found = found.replace(assumed=(*found.assumed, "rated.voltage", "rated.frequency"))
    if measured and not advice.warnings_for(checks, measured) and not (start and start.rated):
        suspicions = []  # a good fit disproves them, unless they compare the recording with a known motor
    doubtful = [
        *suspicions,
        *(note for take in takes for note in take.notes),
        *notes,
        *advice.warnings_for(checks, measured),
    ]
    for note in doubtful:
        warnings.warn(note, RecordingWarning, stacklevel=2)
    remarks = advice.remarks(checks, values, doubts, measured, start, found)
    return Identification(found, doubts, measured, read, checks, remarks, has_start=start is not None)


def _pole_pairs(given: Any, start: Motor | None) -> int:
    if given is None:
        if start is None:
            raise ParameterError(
                "Give the number of pole pairs with --pole-pairs N (in Python, pole_pairs=): 60 times the rated "
                "frequency over the rated rpm, rounded down."
            )
        return start.pole_pairs
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or not 1 <= int(given) <= 1000:
        raise ParameterError(f"pole_pairs must be a whole number, 1 or more, not {given!r}.")
    if start is not None and start.pole_pairs != given:
        raise ParameterError(f"pole_pairs is {given}, but the starting motor has {start.pole_pairs}. Correct one.")
    return int(given)


def _suspicions(takes: list[Take], pole_pairs: int, start: Motor | None) -> list[str]:
    """What the waveforms alone suggest is wrong with the wiring. What is certainly wrong is raised."""
    with warnings.catch_warnings(record=True) as caught, np.errstate(all="ignore"):
        warnings.simplefilter("always", RecordingWarning)
        for take in takes:
            survey.check_wiring(take.recording, start if start and start.rated else outcome.stand_in(take, pole_pairs))
    return [str(each.message) for each in caught]


def _estimate(benches: list[Bench], start: Values | None) -> tuple[Values, dict[str, Doubt], list[Check], list[str]]:
    """The values, the doubt about each of the motor's, how each recording is followed, and any warnings."""
    search = Search(benches, start)
    values, doubts, settled = search.run()
    checks = [checked(bench, values) for bench in benches]
    allowance = _MISFIT_WEIGHT * max(max(check.misfit, check.encoder_misfit) for check in checks)
    doubts = {
        name: dataclasses.replace(doubt, own=math.hypot(doubt.own, allowance))
        for name, doubt in doubts.items()
        if name in (*CIRCUIT, "inertia")
    }
    open_values = [name for name in CIRCUIT if doubts[name].total > _WIDEST]
    if start and 0 < len(open_values) < len(CIRCUIT):
        # The measured values should suit those that the motor will keep, as far as their intervals allow.
        suited = search.refit(values, open_values)
        shifted = {name: doubt.covering(values[name], suited[name]) for name, doubt in doubts.items()}
        for name, doubt in doubts.items():
            if name not in open_values and shifted[name].total <= min(2 * doubt.total, _WIDEST):
                values = values | {name: suited[name]}
                doubts[name] = shifted[name]
    return values, doubts, checks, [] if settled else ["The search did not settle, so the values may not be the best."]
