"""An estimator on a recording, from the arguments to the result."""

import numbers
import time
from typing import Any

from ...blocks import Block, Motor
from ...blocks._base import ParameterError, PathLike
from ...blocks._core import QUANTITIES
from ...diagrams import Diagram, Result, Signal, SimulationError
from ...diagrams._wiring import ports_of
from .._recordings.recording import Timing
from .._settings.tuning import Tuning
from .lock import locked_at
from .report import Replay
from .setup import Setup, set_up
from .smoother import smooth_run

_DIAGNOSTICS = ("filtered_current", "innovation")
_LONG = 2_000_000


def replay(
    recording: Any,
    motor: Motor | PathLike,
    estimator: str | Block | Diagram | None = None,
    *,
    voltage: Timing | None = None,
    smooth: bool = False,
    tuning: Tuning | PathLike | None = None,
    settle: float | None = None,
) -> Replay:
    """Run an estimator on recorded voltages and currents.

    Args:
        recording: a `Recording`, or anything that one can be made from, such as a file's name.
        motor: a `Motor`, a built-in name or a file.
        estimator: a name, by default the tuning's or "robust-ekf". A Kalman filter given by name allows for the
            recording's noise and starts from its first samples; a block is used as it is.
        voltage: "sampled" for instantaneous readings, or "held" for values that apply over the following interval.
            By default it is held where its name or the current's response shows that, and otherwise sampled.
        smooth: use the later samples too. The `estimator` signals are then smoothed, and the filter's own speed
            is `filter.speed`.
        tuning: a `Tuning` or its file.
        settle: the seconds at the start that the errors leave out: by default none if the motor starts without
            current, and otherwise 1 s or half of the recording.

    Example:
        >>> log = studies.scenario("direct-on-line").run(log="*")
        >>> found = studies.replay(log, "motulator-2200w")
        >>> abs(float(found.errors["bias"])) < 1
        True
    """
    if settle is not None and (not isinstance(settle, numbers.Real) or not settle >= 0):
        raise ParameterError(f"settle must be a number of seconds, 0 or more, not {settle!r}.")
    setup = set_up(recording, motor, estimator, voltage=voltage, tuning=tuning)
    played, began = setup.recording, time.perf_counter()
    if settle is not None and settle >= setup.stop:
        raise ParameterError(f"settle is {settle:g} s, but {played.name} lasts only {setup.stop:g} s.")
    try:
        run = smooth_run(setup) if smooth else setup.diagram.run(setup.stop, log=_logged(setup))
    except SimulationError as error:
        if error.__cause__ is not None:  # a user's block failed, and the error says how
            raise
        message = (
            f"{played.name}: the estimate diverged at t = {played.t[0] + error.time:.9g} s. Check the recording "
            "there, the units of its channels and the motor's parameters."
        )
        raise SimulationError(message, error.result, error.block, error.signal, error.time) from None
    locked: float | None = float(played.t[0])
    if "estimator.flux" in run:
        locked = locked_at(setup, run["estimator.speed"].values, run["estimator.flux"].values)
    settings = {"recording": played.name, "motor": setup.motor.name, "estimator": setup.estimator}
    return Replay(
        _signals(setup, run),
        setup,
        setup.settle if settle is None else settle,
        locked,
        name=setup.diagram.name,
        settings=run.settings
        | settings
        | {"voltage": setup.timing, "smooth": bool(smooth), "current_noise": setup.noise},
        blocks=run.blocks,
        simulated_seconds=setup.stop,
        compile_seconds=run.compile_seconds,
        run_seconds=time.perf_counter() - began - run.compile_seconds,
    )


def _logged(setup: Setup) -> list[str]:
    """The estimator's usual outputs. On a long recording, the two that only repeat the current are left out."""
    outputs = ports_of(setup.diagram.blocks["estimator"])[1]
    if "speed" not in outputs:
        raise ParameterError(f"{setup.estimator} has no output named speed. An estimator gives speed and flux.")
    left_out = _DIAGNOSTICS if len(setup.recording) > _LONG else ()
    return [f"estimator.{name}" for name, port in outputs.items() if port.logged and name not in left_out]


def _signals(setup: Setup, run: Result) -> list[Signal]:
    played = setup.recording
    found = [Signal(s.name, played.t, s.values, s.quantity, s.frame, held=s.held) for s in run.values()]
    if played.speed is not None:
        found.append(Signal("motor.speed", played.t, played.speed, QUANTITIES["speed"]))
    return found
