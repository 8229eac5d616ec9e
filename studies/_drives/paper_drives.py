"""The drives of the papers, with the choices that they leave open filled in."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import blocks, estimators
from ...blocks import Block, Motor
from ...blocks._drive import circuit_of, nameplate
from ...blocks._symbols import rotate, unit_vector
from ...diagrams import Diagram
from ...diagrams._wiring import End, wiring_of
from .controller import controller
from .drive import drive_with
from .field_orientation import FieldOrientation, add_wired

_ALONGE = "alonge-750w"

YIN_FLUX = 0.9  # Wb
_YIN_SPEED_BANDWIDTH = 8.0  # Hz, as in the paper's Fig. 17
_YIN_SPEED_ZERO = 5.0  # rad/s, of the speed PI
_YIN_NOISE = 0.01  # A rms, on each axis
_YIN_KNEE = 1.15  # Wb, at which the magnetising current has doubled; 1.17 times the flux on the rated mains
_YIN_KNEE_EXPONENT = 20.0  # so sharp that the paper's Lm holds within 1% at the flux reference


def _alonge_drive(motor: Motor, times: list[float], speeds: list[float], options: dict[str, Any]) -> Diagram:
    """Speeds are electrical. Another motor gets the same shares of its rated values, and the default tuning."""
    paper = Motor.load(_ALONGE).base
    base = motor.base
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
    }
    if options.get("inverter", "pwm") == "pwm":
        settings["antialiasing"] = blocks.AntialiasingFilter(2000)
    d = drive_with(motor, settings, options)
    # All four loops close through the estimator, if it filters the current.
    wiring_of(d).prefer(End("estimator", "filtered_current"), End("controller", "current"))
    return d


def alonge_reversal(motor: Motor, **options: Any) -> tuple[Diagram, float]:
    """Alonge et al., Fig. 2: a step to 100 electrical rad/s, load, reversal, and a ramp to rest."""
    return _alonge_drive(motor, [0.5, 0.5, 10, 10, 16, 18], [0, 100, 100, -100, -100, 0], options), 20.0


def alonge_low_speed(motor: Motor, **options: Any) -> tuple[Diagram, float]:
    """Alonge et al., Fig. 3: 3 electrical rad/s, with load from 2 to 8 s."""
    return _alonge_drive(motor, [0.5, 0.5], [0, 3], options), 10.0


def yin_drive(motor: Motor, estimator: str | Block, **options: Any) -> Diagram:
    """Indirect field orientation at 250 us with one tick of delay, on the rectified mains.

    The paper's filters lag in ramps, which turns torque current into flux. So the plant saturates, as iron does.
    """
    c = circuit_of(motor)
    rated_torque = nameplate(motor, "Yin's drive").torque or motor.base.torque
    most_torque_current = 2 * rated_torque / (c.torque_constant * YIN_FLUX)
    control = FieldOrientation(
        "indirect",
        flux=YIN_FLUX,
        current_bandwidth=200,
        speed_bandwidth=_YIN_SPEED_BANDWIDTH,
        speed_zero=_YIN_SPEED_ZERO / (2 * math.pi * _YIN_SPEED_BANDWIDTH),
        current_limit=math.hypot(YIN_FLUX / c.Lm, most_torque_current),
        field_weakening=True,  # rated load at 50 Hz needs more voltage than the bus has
    )
    own: dict[str, Any] = {
        "estimator": estimator,
        "control": control,
        "plant": motor.replace(saturation_flux=_YIN_KNEE, saturation_exponent=_YIN_KNEE_EXPONENT),
        "delay": 1,
        "current_sensor": blocks.Sensor(noise=_YIN_NOISE * math.sqrt(1.5)),  # Clarke's transform averages some away
    }
    return drive_with(motor, own, options)


def verghese_bench(motor: Motor, speed: float, observers: Mapping[str, Block], *, swing: float = 0.0) -> Diagram:
    """A machine in steady state on its rated mains, turned at `speed`, and observers that start from nothing.

    `swing` adds a 5 Hz sine to the speed.
    """
    rated = nameplate(motor, "Verghese's bench")
    c = circuit_of(motor)
    supply = 2 * math.pi * rated.frequency
    current, voltage = c.phasors(supply, supply - c.pole_pairs * speed)
    flux = motor.base.voltage / voltage
    i = ((current * flux).real, (current * flux).imag)
    psi = (flux.real, flux.imag)
    d = Diagram("flux observers")
    grid = d.add("grid", blocks.ThreePhaseSource(rated.voltage, rated.frequency)).voltage
    shaft = d.add("shaft", blocks.Sine(swing, 5.0, offset=speed)).y
    machine = blocks.ElectricalMachine(motor, initial_current=i, initial_flux=psi)
    phases = add_wired(d, "motor", machine, voltage=grid, speed=shaft).current
    measured = {
        "voltage": add_wired(d, "voltage_clarke", blocks.Clarke(), u=grid).y,
        "current": add_wired(d, "clarke", blocks.Clarke(), u=phases).y,
    }
    for name, observer in observers.items():
        add_wired(d, name, observer.replace(initial_current=i, input_timing="sampled"), **measured)
        d.connect(shaft, f"{name}.speed", optional=True)
    return d


RESISTANCE_FLUX = 1.13  # Wb
RESISTANCE_START = 0.1  # s: the observers start once the analogue filters have settled


def resistance_drive(
    speed: float,
    load: float,
    observers: Mapping[str, Block],
    *,
    perturbation: float = 0.0,
    period: float = 1e-4,
    cutoff: float | None = 500.0,
    filter_voltage: bool = True,
) -> Diagram:
    """The rotor-resistance paper's drive: oriented on the true flux, in steady state, with observers watching.

    They start at `RESISTANCE_START`, with the flux on the alpha axis; `perturbation` is the share of a 10 Hz sine
    on the flux from 0.5 s later. With no `cutoff` there are no filters, and the inverter is averaged.
    """
    motor = Motor.load("rotor-resistance-50nm")
    c = circuit_of(motor)
    flux = RESISTANCE_FLUX
    control = FieldOrientation(
        flux=flux,
        current_bandwidth=200,
        flux_bandwidth=20,
        speed_bandwidth=5,
        current_limit=60,
        flux_perturbation=perturbation,
        perturbation_time=RESISTANCE_START + 0.5,
    )
    i_d = flux / c.Lm
    i_q = load / (c.torque_constant * flux)
    axis = unit_vector(-RESISTANCE_START * (c.pole_pairs * speed + c.slip(i_q, flux)))
    machine = blocks.InductionMachine(
        motor, initial_current=rotate(np.array([i_d, i_q]), axis), initial_flux=flux * axis, initial_speed=speed
    )
    d = Diagram("rotor resistance")
    firmware = controller(motor, control, period=period, modulator=blocks.Modulator(600.0, "sine"))
    for name, start in {"flux": i_d, "speed": i_q, "d": c.resistance * i_d, "q": c.resistance * i_q}.items():
        firmware.set(f"{name}_pi.initial", start)
    duty = add_wired(d, "controller", firmware, speed_reference=d.add("reference", blocks.Constant(speed)).y).duty
    bridge = blocks.Inverter(600.0, "pwm" if cutoff else "average", 1 / period)
    applied = add_wired(d, "inverter", bridge, duty=duty).voltage
    plant = add_wired(d, "motor", machine, voltage=applied, load_torque=d.add("load", blocks.Constant(load)).y)
    measured = {
        "voltage": d["controller"].voltage,
        "current": add_wired(d, "clarke", blocks.Clarke(), u=plant.current).y,
    }
    for source, port in ((measured["current"], "current"), (plant.flux, "flux"), (plant.speed, "speed")):
        d.connect(source, f"controller.{port}")
    if cutoff:
        analogue = {"current": measured["current"]}
        if filter_voltage:
            analogue["voltage"] = add_wired(d, "applied", blocks.Clarke(), u=applied).y
        for name, source in analogue.items():
            measured[name] = add_wired(d, f"{name}_filter", blocks.AntialiasingFilter(cutoff), u=source).y
    timing = {"input_timing": "sampled" if cutoff and filter_voltage else "held", "tick_offset": RESISTANCE_START}
    for name, observer in observers.items():
        add_wired(d, name, observer.replace(period=period, **timing), speed=plant.speed, **measured)
    return d
