"""The diagram that plays a recording to an estimator."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import estimators
from ...blocks import Block, Motor
from ...blocks._base import FileError, ParameterError, PathLike
from ...blocks._core import given
from ...diagrams import Diagram
from ...diagrams._wiring import ports_of
from ...estimators._filters import KalmanFilter, Tuned
from .._recordings.channels import option
from .._recordings.recording import Recording, RecordingWarning, Timing, checked_timing, playback
from .._settings.tuning import Tuning
from . import survey

_AVERAGED_PERIOD = 125e-6
_FEWEST_SAMPLES_AN_EDGE = 16


@dataclass
class Setup:
    """A replay, ready to run for `stop` seconds, and again after `diagram.set`.

    The blocks are `recording`, `estimator` and, if the speed was measured, `motor`, whose one output is `speed`.
    The diagram's time starts at 0. Errors count from `settle` seconds, which is 0 unless the motor was running.
    """

    diagram: Diagram
    recording: Recording
    motor: Motor
    estimator: str
    timing: Timing
    timing_reason: str
    noise: float
    settle: float

    @property
    def stop(self) -> float:
        return self.recording.duration


def set_up(
    recording: Any,
    motor: Motor | PathLike,
    estimator: str | Block | Diagram | None = None,
    *,
    voltage: Timing | None = None,
    tuning: Tuning | PathLike | None = None,
) -> Setup:
    """The arguments are those of `replay`."""
    motor = Motor.load(motor)
    voltage = None if voltage is None else checked_timing(voltage)
    tuning = tuning if tuning is None or isinstance(tuning, Tuning) else Tuning.load(tuning)
    if estimator is None:
        estimator = (tuning and tuning.estimator) or "robust-ekf"
    if not isinstance(estimator, str | Block | Diagram):
        raise ParameterError(f"estimator must be a name from estimators.names() or a block, not {estimator!r}.")
    block = estimators.create(estimator, motor) if isinstance(estimator, str) else estimator
    if not isinstance(recording, Recording):
        recording = Recording(recording)
        recording.columns.clear()  # nobody else holds it, and they are most of its memory
    recording, timing, reason = _timed(recording, motor, voltage or getattr(block, "input_timing", None))
    with np.errstate(all="ignore"):
        survey.check_wiring(recording, motor)
        noise, running = survey.current_noise(recording), survey.running_state(recording, motor)
    by_default = isinstance(estimator, str) and ":" not in estimator
    if by_default and isinstance(block, Tuned) and not isinstance(block, estimators.RobustEKF):  # that adapts by itself
        block = _adapted(block, 0.0 if recording._own else noise, running)

    d = Diagram(f"replay of {recording.name}")
    d.add("recording", playback(recording, "voltage", "current"))
    if recording.speed is not None:
        d.add("motor", playback(recording, "speed"))
    if isinstance(block, Block):
        if block.period is not None and not np.isclose(block.period, recording.period, rtol=1e-6, atol=0):
            raise ParameterError(
                f"The estimator's period is {block.period:g} s, but the recording's is {recording.period:g} s. "
                "Leave the estimator's out, or use recording.averaged."
            )
        block = block.replace(period=None, **{"input_timing": timing} if "input_timing" in given(block) else {})
    d.add("estimator", Block(period=recording.period))
    d.replace("estimator", block)
    for port in ("voltage", "current"):
        d.connect(f"recording.{port}", f"estimator.{port}")
    name = estimator if isinstance(estimator, str) else type(estimator).__name__
    if "speed" in ports_of(block)[0]:
        if recording.speed is None:
            raise FileError(
                f"{name} needs an encoder, but no speed was found in {recording.name}. Name its column with "
                f"{option('channel', 'speed', 'NAME')}, or choose a sensorless estimator."
            )
        d.connect("motor.speed", "estimator.speed")
    if tuning:
        tuning.apply(d)
    settle = 0.0 if running is None else min(1.0, recording.duration / 2)
    return Setup(d, recording, motor, name, timing, reason, noise, settle)


def _timed(recording: Recording, motor: Motor, voltage: Timing | None) -> tuple[Recording, Timing, str]:
    """The recording, averaged if it is raw PWM, with the timing of its voltage and the reason for it."""
    _ = recording.voltage, recording.current  # a missing channel is the first thing to report
    survey.check_period(recording)
    if recording._averaged:
        return recording, "held", "as it is a mean"
    if spacing := survey.time_between_edges(recording, motor):
        if spacing < _FEWEST_SAMPLES_AN_EDGE * recording.period:
            warnings.warn(
                f"{recording.name}: the voltage looks like raw PWM, but samples {recording.period:.3g} s apart give "
                "the widths of its pulses only roughly, which can spoil the estimate, above all at low speed. Record "
                "faster, through a low-pass filter, or log the commanded voltage.",
                RecordingWarning,
                stacklevel=4,
            )
        # A mean needs about a hundred samples to be accurate, and a cycle of the supply about forty means.
        longest = min(2 * np.pi / motor.base.electrical_speed / 40, recording.duration / 10)
        period = min(max(100 * recording.period, _AVERAGED_PERIOD), longest)
        if period >= 2 * recording.period:
            return recording.averaged(period, voltage=voltage), "held", "as it is a mean of PWM"
    if voltage:
        return recording, voltage, "as given"
    if "u_dc" in recording._choices and survey.looks_sampled(recording, motor):
        return recording, "sampled", "going by the motor's equations, though duty ratios are usually held"
    if recording._timing:
        return recording, recording._timing, "going by its name"
    if survey.looks_held(recording, motor):
        return recording, "held", "going by the current's response"
    return recording, "sampled", "assumed; if it is a controller's command, it is held"


def _adapted(block: Tuned, noise: float, running: Any) -> Tuned:
    """A default tuning that allows for this recording's noise, and starts where its motor is."""
    changes = {}
    if noise**2 > (least := np.min(block.R)):
        changes["R"] = block.R * (noise**2 / least)
    if running is not None:
        rest = block.x0[len(running) :] if isinstance(block, KalmanFilter) else []
        changes["x0"] = np.concatenate([running, rest])
    return block.replace(**changes)
