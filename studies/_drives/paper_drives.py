"""The drives of the papers, with the choices that they leave open filled in."""

import math
from typing import Any

from ... import blocks, estimators
from ...blocks import Block, Motor
from ...blocks._drive.motor import circuit, nameplate
from ...diagrams import Diagram
from ...diagrams._diagram import ports_of
from .drive import sensorless_drive
from .field_orientation import FieldOrientation

_ALONGE = "alonge-750w"


def _alonge_drive(motor: Motor, times: list[float], speeds: list[float], options: dict[str, Any]) -> Diagram:
    """Speeds are electrical. Another motor gets the same shares of its rated values, and the default tuning."""
    paper, base = Motor.load(_ALONGE).base, motor.base
    own = motor.name == _ALONGE
    settings: dict[str, Any] = {
        "estimator": estimators.EKF6.published(motor) if own else "ekf6",
        "period": 1 / 12000,
        "reference": blocks.Profile(times, [speed / motor.pole_pairs for speed in speeds]),
        "load": blocks.Profile([2, 2, 8, 8], [share * base.torque / paper.torque for share in (0, 4, 4, 0)]),
        "control": FieldOrientation(
            flux=0.8 * base.flux / paper.flux,
            current_bandwidth=40,
            flux_bandwidth=10,
            speed_bandwidth=10,
            current_limit=7 * base.current / paper.current,
            delay_compensation=False,
        ),
        "dc_voltage": 540 * base.voltage / paper.voltage,
        "inverter": "pwm",
    } | options
    if settings["inverter"] == "pwm":
        settings.setdefault("antialiasing", blocks.AntialiasingFilter(2000))
    d = sensorless_drive(motor, **settings)
    if "filtered_current" in ports_of(d.blocks["estimator"])[1]:  # all four loops close through the estimator
        d.disconnect("controller.current")
        d.connect("estimator.filtered_current", "controller.current")
    return d


def alonge_reversal(motor: Motor, **options: Any) -> tuple[Diagram, float]:
    """Alonge et al., Fig. 2: a step to 100 electrical rad/s, load, reversal, and a ramp to rest."""
    return _alonge_drive(motor, [0.5, 0.5, 10, 10, 16, 18], [0, 100, 100, -100, -100, 0], options), 20.0


def alonge_low_speed(motor: Motor, **options: Any) -> tuple[Diagram, float]:
    """Alonge et al., Fig. 3: 3 electrical rad/s, with load from 2 to 8 s."""
    return _alonge_drive(motor, [0.5, 0.5], [0, 3], options), 10.0


def yin_drive(motor: Motor, estimator: str | Block, **options: Any) -> Diagram:
    """Indirect field orientation at 250 us with one tick of delay, and 0.01 A rms of noise on each axis."""
    c, flux = circuit(motor), 0.9
    twice_rated = 2 * (nameplate(motor, "Yin's drive").torque or motor.base.torque) / (c.torque_constant * flux)
    control = FieldOrientation(
        "indirect",
        flux=flux,
        current_bandwidth=200,
        speed_bandwidth=8,
        speed_zero=5 / (2 * math.pi * 8),
        current_limit=math.hypot(flux / c.Lm, twice_rated),
    )
    sensor = blocks.Sensor(noise=0.01 * math.sqrt(1.5))  # on each phase; Clarke's transform averages some away
    own: dict[str, Any] = {"control": control, "dc_voltage": 600.0, "delay": 1, "current_sensor": sensor}
    return sensorless_drive(motor, estimator, **own | options)
