"""What `driveblocks export` exports, with a simulated drive's signals for its self-test."""

import math
from collections.abc import Mapping
from typing import Any

from .. import blocks, estimators, studies
from ..blocks import Block, Motor
from ..blocks._base import ParameterError
from ..blocks._drive import inertia_of
from ..diagrams import Diagram, Signal, SimulationError
from ..diagrams._wiring import ports_of, positive_time
from ..studies._settings import set_all

_STEPS = 2000  # the tables must fit in a small processor's flash
_RUN_UP = 0.2  # s, at rated torque, for a motor whose inertia is not known

WithVectors = tuple[Block | Diagram, dict[str, Signal]]


def with_full_nameplate(motor: Motor) -> Motor:
    """A missing rated current or torque is estimated from the circuit, which would fix the circuit at export."""
    if motor.rated is None:
        return motor
    current, torque = motor.rated.current or motor.base.current / math.sqrt(2), motor.base.torque
    return motor.replace(rated=motor.rated.replace(current=current, torque=torque))


def _short_drive(
    motor: Motor, estimator: str | Block | Diagram, period: float, **options: Any
) -> tuple[Diagram, float]:
    """Magnetise, accelerate and take a load, all within the self-test's steps, with noise on the currents."""
    stop, base = (_STEPS - 1) * positive_time("period", period), motor.base
    drive = studies.sensorless_drive(
        motor,
        estimator,
        period=period,
        reference=blocks.Step(0.2 * stop, base.speed / 2),
        load=blocks.Step(0.7 * stop, base.torque / 2),
        current_sensor=blocks.Sensor(noise=1e-3 * base.current),
        **options,
    )
    return drive, stop


def _record(drive: Diagram, stop: float, names: dict[str, str]) -> dict[str, Signal]:
    try:
        result = drive.run(stop, log=names.values(), progress=False)
    except SimulationError as error:
        raise ParameterError(
            f"The drive that gives the self-test its signals diverges at t = {error.time:g} s. "
            "Check that --period is in seconds, and shorten it."
        ) from None
    return {port: result[name] for port, name in names.items()}


def estimator_with_vectors(
    motor: Motor,
    estimator: str | Block | Diagram,
    period: float,
    timing: str | None = None,
    changes: Mapping[str, Any] | None = None,
) -> WithVectors:
    """The signals are those of a drive with an encoder, so they do not depend on how well the estimator does."""
    holder = Diagram("export")
    holder.add("estimator", estimators.Estimator(period=positive_time("period", period)))
    holder.replace("estimator", estimators.create(estimator, motor) if isinstance(estimator, str) else estimator)
    set_all(holder, {**({"estimator.input_timing": timing} if timing else {}), **(changes or {})})
    block = holder.blocks["estimator"]
    turning = motor.replace(inertia=motor.inertia or _RUN_UP * motor.base.torque / motor.base.speed)
    drive, stop = _short_drive(turning, "current-model", period)
    names = {"voltage": "controller.voltage", "current": "clarke.y", "speed": "motor.speed"}
    if unknown := [port for port in ports_of(block)[0] if port not in names]:
        raise ParameterError(
            f"An estimator's inputs are {', '.join(names)}, but this has {unknown[0]!r}. Export it from Python, "
            "with export_c."
        )
    return block, _record(drive, stop, {port: names[port] for port in ports_of(block)[0]})


def controller_with_vectors(
    motor: Motor,
    estimator: str | Block | Diagram,
    period: float,
    speed_period: float | None = None,
    delay: int = 0,
    changes: Mapping[str, Any] | None = None,
    direct_torque: bool = False,
) -> WithVectors:
    """The Clarke transform, estimator and controller of the ready-made drive, as one subsystem."""
    inertia_of(motor, "The controller")
    if direct_torque and speed_period is not None:
        raise ParameterError("--speed-period does not apply to direct torque control. Leave it out.")
    control = studies.DirectTorque() if direct_torque else studies.FieldOrientation(speed_period=speed_period)
    drive, stop = _short_drive(motor, estimator, period, control=control, delay=delay)
    set_all(drive, changes or {})
    name = estimator if isinstance(estimator, str) else type(estimator).__name__
    d = Diagram(f"{'direct torque' if direct_torque else 'field-oriented'} control with {name}", period=period)
    clarke, estimate, loops = (d.add(name, drive.blocks[name]) for name in ("clarke", "estimator", "controller"))
    d.connect(d.input("speed_reference", "speed"), loops.speed_reference)
    d.connect(d.input("current", "current", "abc"), clarke.u)
    if "speed" in ports_of(drive.blocks["estimator"])[0]:
        d.connect(d.input("speed", "speed"), estimate.speed)
    d.connect(clarke.y, estimate.current, loops.current)
    d.connect(loops.voltage, estimate.voltage)
    d.connect(estimate.speed, loops.speed)
    d.connect(estimate.flux, loops.flux)
    for name, source in (("duty", loops.duty), ("speed", estimate.speed), ("flux", estimate.flux)):
        d.output(name, source)
    names = {"speed_reference": "reference.y", "current": "sensor.y", "speed": "motor.speed"}
    return d, _record(drive, stop, {port: names[port] for port in ports_of(d)[0]})
