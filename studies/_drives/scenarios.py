"""Named experiments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import blocks, estimators
from ...blocks import Block, Motor
from ...blocks._base import ParameterError, PathLike, suggest
from ...blocks._drive import nameplate
from ...diagrams import Diagram, Result
from .direct_torque import PERIOD, DirectTorque
from .drive import drive_with, step_times
from .estimator_choice import Maker, estimator_for
from .field_orientation import FieldOrientation, add_wired, run_up_time
from .paper_drives import alonge_low_speed, alonge_reversal
from .protection import coast_time


@dataclass(frozen=True)
class Scenario:
    """A diagram, and for how many seconds to run it.

    Args:
        name: its label in tables and plots.
        diagram: the model, which may be changed before it is run.
        stop: how long to run it, in s.
    """

    name: str
    diagram: Diagram
    stop: float

    def run(self, stop: float | None = None, **options: Any) -> Result:
        """Run the diagram.

        Args:
            stop: in s; by default the scenario's own end.
            **options: those of `Diagram.run`.
        """
        return self.diagram.run(self.stop if stop is None else stop, **options)


Built = tuple[Diagram, float]


def _drive(motor: Motor, options: dict[str, Any], **own: Any) -> Diagram:
    return drive_with(motor, own, options)


def _lab(motor: Motor) -> dict[str, Any]:
    """A switched inverter with compensated dead time, one tick of delay and a noisy 12-bit converter."""
    current = motor.base.current
    sensor = blocks.Sensor(noise=1e-3 * current, limit=3 * current, bits=12)
    return {"inverter": "pwm", "dead_time": 2e-6, "compensate_dead_time": True, "delay": 1, "current_sensor": sensor}


def _speed_load_step(motor: Motor, **options: Any) -> Built:
    """Magnetise, step to half of rated speed, then apply rated load."""
    return _drive(motor, options), step_times(motor)[2]


def _mains_run_up(motor: Motor) -> float:
    """How long the motor's own steady torque takes to 90% of rated speed. A large motor has little at rest."""
    speeds = 0.9 * motor.base.speed * (np.arange(50) + 0.5) / 50
    torques = np.maximum(motor.steady_state(speeds).torque / motor.base.torque, 0.01)
    return 0.9 * run_up_time(motor) * float(np.mean(1 / torques))


def _direct_on_line(motor: Motor, estimator: str | Block | Maker | None = None, **options: Any) -> Built:
    """Start on the mains, then apply rated load; an estimator, if one is named, only watches."""
    if options:
        raise ParameterError(f"direct-on-line has no inverter or controller, so {min(options)!r} does not apply.")
    rated = nameplate(motor, "direct-on-line")
    loaded = round(max(0.6, 3 * run_up_time(motor), 2 * _mains_run_up(motor)), 1)
    d = Diagram()
    grid = d.add("grid", blocks.ThreePhaseSource(rated.voltage, rated.frequency))
    load = d.add("load", blocks.Step(loaded, motor.base.torque))
    add_wired(d, "motor", blocks.InductionMachine(motor), voltage=grid.voltage, load_torque=load.y)
    if estimator is not None:
        voltage = add_wired(d, "voltage_clarke", blocks.Clarke(), u=grid.voltage).y
        current = add_wired(d, "clarke", blocks.Clarke(), u="motor.current").y
        d.add("estimator", estimators.Estimator(period=1e-4, input_timing="sampled"))
        d.replace("estimator", estimator_for(estimator, motor))
        d.connect(voltage, "estimator.voltage")
        d.connect(current, "estimator.current")
        d.connect("motor.speed", "estimator.speed", optional=True)
    return d, round(loaded / 0.6, 1)


def _field_weakening(motor: Motor, **options: Any) -> Built:
    """Run up to twice rated speed on the lab inverter, then apply a quarter of rated load."""
    started = step_times(motor)[0]
    base = motor.base
    loaded = started + max(1.3, round(5 * run_up_time(motor), 1))
    own = {"reference": blocks.Step(started, 2 * base.speed), "load": blocks.Step(loaded, base.torque / 4)}
    drive = _drive(motor, options, control=FieldOrientation(field_weakening=True), **own, **_lab(motor))
    return drive, round(loaded + max(1.0, 2 * run_up_time(motor)), 1)


def _low_speed_regeneration(motor: Motor, **options: Any) -> Built:
    """At 10% of rated speed, rated load and then its reverse; lab inverter, stator 20% more resistive."""
    started, loaded, settled = step_times(motor)
    base = motor.base
    span = 2 * (settled - loaded)
    load = blocks.Profile(loaded + span * np.array([0, 0.1, 1, 1.2]), base.torque * np.array([0, 1, 1, -1]))
    own = {"reference": blocks.Step(started, 0.1 * base.speed), "load": load, "plant": motor.replace(Rs=1.2 * motor.Rs)}
    return _drive(motor, options, **own, **_lab(motor)), round(loaded + 3 * span, 2)


def _hot_motor(motor: Motor, **options: Any) -> Built:
    """At 20% of rated speed and rated load, Rs and Rr rise by 30% over ten seconds."""
    started, _, settled = step_times(motor)
    warming = tuple(blocks.Profile([settled, settled + 10], [r, 1.3 * r]) for r in (motor.Rs, motor.Rr))
    reference = blocks.Step(started, 0.2 * motor.base.speed)
    return _drive(motor, options, reference=reference, resistances=warming), settled + 12


def _dead_time(motor: Motor, **options: Any) -> Built:
    """At 20% of rated speed, 2 us of dead time and 1 V of device drop that nothing compensates."""
    started, _, settled = step_times(motor)
    own = _lab(motor) | {"compensate_dead_time": False, "device_drop": 1.0}
    return _drive(motor, options, reference=blocks.Step(started, 0.2 * motor.base.speed), **own), settled + 0.5


def _encoder_failure(motor: Motor, **options: Any) -> Built:
    """Under rated load, the encoder fails and the speed loop changes over to the estimate."""
    settled = step_times(motor)[2]
    return _drive(motor, options, encoder=blocks.Encoder(1024), encoder_until=settled), settled + 0.5


def _volts_per_hertz(motor: Motor, **options: Any) -> Built:
    """A V/Hz ramp to 80% of rated speed, then rated load; the estimator only watches."""
    started = step_times(motor)[0]
    ramp = max(0.8, round(2 * run_up_time(motor), 1))
    own = {
        "reference": blocks.Profile([started, started + ramp], [0, 0.8 * motor.base.speed]),
        "load": blocks.Step(started + ramp + 0.5, motor.base.torque),
    }
    return _drive(motor, options, control=blocks.VoltsPerHertz(motor), **own), round(started + ramp + 2, 1)


def _dtc(motor: Motor, **options: Any) -> Built:
    """Direct torque control at 40 kHz: magnetise, step to half of rated speed, then apply rated load."""
    return _drive(motor, options, control=DirectTorque(), period=PERIOD), step_times(motor)[2]


def _braking(motor: Motor, **options: Any) -> Built:
    """Behind a diode rectifier, brake from 90% to 20% of rated speed into the chopper, then take half load."""
    started, loaded, settled = step_times(motor)
    base = motor.base
    braked = round(loaded + run_up_time(motor), 2)
    span = settled - loaded
    own = {
        "reference": blocks.Profile([started, started, braked, braked], base.speed * np.array([0, 0.9, 0.9, 0.2])),
        "load": blocks.Step(round(braked + span, 2), base.torque / 2),
    }
    return _drive(motor, options, dc_link=True, protection=True, **own), round(braked + 2 * span, 2)


def _power_dip(motor: Motor, **options: Any) -> Built:
    """Driving a fan, the mains fail for 0.2 s: the drive trips, coasts, and catches the motor with no encoder."""
    started, loaded, settled = step_times(motor)
    base = motor.base
    failed = round(loaded + 2 * run_up_time(motor), 2)
    own = {
        "reference": blocks.Step(started, 0.7 * base.speed),
        "load": blocks.FanLoad(base.torque, base.speed),
        "mains": blocks.Profile(failed + np.array([0, 0, 0.2, 0.2]), [1, 0, 0, 1]),
    }
    caught = failed + max(0.3, coast_time(motor)) + 0.4
    return _drive(motor, options, dc_link=True, protection=True, **own), round(caught + settled - loaded, 2)


_USUAL = "motulator-2200w"
_SCENARIOS: dict[str, tuple[Callable[..., Built], str]] = {
    "speed-load-step": (_speed_load_step, _USUAL),
    "direct-on-line": (_direct_on_line, _USUAL),
    "alonge-reversal": (alonge_reversal, "alonge-750w"),
    "alonge-low-speed": (alonge_low_speed, "alonge-750w"),
    "field-weakening": (_field_weakening, _USUAL),
    "low-speed-regeneration": (_low_speed_regeneration, _USUAL),
    "hot-motor": (_hot_motor, _USUAL),
    "dead-time": (_dead_time, _USUAL),
    "encoder-failure": (_encoder_failure, _USUAL),
    "volts-per-hertz": (_volts_per_hertz, _USUAL),
    "dtc": (_dtc, _USUAL),
    "braking": (_braking, _USUAL),
    "power-dip": (_power_dip, _USUAL),
}


def scenarios() -> dict[str, str]:
    """Each scenario's name, with a line on what it does."""
    return {name: (build.__doc__ or "").partition("\n")[0] for name, (build, _) in _SCENARIOS.items()}


def scenario(name: str, motor: Motor | PathLike | None = None, **options: Any) -> Scenario:
    """Build a ready-made scenario.

    Args:
        name: one of `scenarios()`.
        motor: in place of the scenario's own.
        **options: those of `sensorless_drive`, such as `estimator` and `inverter`; they override the scenario's. A
            dotted one, such as "control.speed_bandwidth", changes one parameter of an option.

    Example:
        >>> result = studies.scenario("speed-load-step", estimator="mras").run()
        >>> result["motor.current"].components
        ('a', 'b', 'c')
    """
    if name not in _SCENARIOS:
        raise ParameterError(f"There is no scenario {name!r}. {suggest(name, _SCENARIOS)}")
    build, usual = _SCENARIOS[name]
    diagram, stop = build(Motor.load(usual if motor is None else motor), **options)
    diagram.name = name
    return Scenario(name, diagram, stop)
