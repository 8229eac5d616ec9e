"""All that a drive's processor does between the estimator and the inverter."""

import math

from ... import blocks
from ...blocks._base import ParameterError
from ...blocks._drive import Motor, nameplate, voltage_reach
from ...diagrams import Diagram
from .field_orientation import FieldOrientation, Lag, add_field_orientation, add_wired


def default_bus(motor: Motor) -> float:
    """The peak of the rated line voltage, as behind a diode rectifier."""
    return math.sqrt(2) * nameplate(motor, "A default bus voltage").voltage


def controller(
    motor: Motor,
    control: FieldOrientation | blocks.VoltsPerHertz | None = None,
    *,
    period: float = 250e-6,
    modulator: blocks.Modulator | None = None,
    delay: int = 0,
    antialiasing: blocks.AntialiasingFilter | None = None,
    compensation: blocks.DeadTimeCompensation | None = None,
) -> Diagram:
    """A sampled subsystem from `speed_reference`, `current` and, for field orientation, `speed` and `flux`.

    It gives `duty` for the inverter, and `voltage` for an estimator: what the machine will get over the coming
    period, if the duty ratios reach it `delay` ticks late, as seen through the `antialiasing` filter. A modulator
    that reads the bus voltage adds the input `dc_voltage`.
    """
    control, modulator = control or FieldOrientation(), modulator or blocks.Modulator(default_bus(motor))
    if not isinstance(delay, int) or delay < 0:
        raise ParameterError(f"delay must be a whole number of ticks, 0 or more, not {delay!r}.")
    d = Diagram("controller", period=period)
    reference = d.input("speed_reference", "speed")
    if isinstance(control, FieldOrientation):
        d.input("speed", "speed")
        if control.orientation == "direct":
            d.input("flux", "flux", "alpha-beta")
    current = d.input("current", "current", "alpha-beta")
    bus = {"dc_voltage": d.input("dc_voltage", "voltage")} if isinstance(modulator.dc_voltage, str) else {}

    if isinstance(control, FieldOrientation):
        reach = voltage_reach(modulator.method, modulator.overmodulation)
        if bus:
            limit = add_wired(d, "voltage_limit", blocks.Gain(reach, "voltage"), u=bus["dc_voltage"]).y
        else:
            limit = d.add("voltage_limit", blocks.Constant(reach * float(modulator.dc_voltage))).y
        lag = Lag(delay, antialiasing.delay if antialiasing else 0.0)
        command = add_field_orientation(d, motor, control, period, lag, limit)
    elif isinstance(control, blocks.VoltsPerHertz):
        command = add_wired(d, "volts_per_hertz", control, speed_reference=reference, current=current).voltage
    else:
        raise ParameterError(f"control must be a FieldOrientation or a VoltsPerHertz, not {control!r}.")

    modulated = add_wired(d, "modulator", modulator, voltage=command, **bus)
    duty, voltage = modulated.duty, modulated.applied_voltage
    if compensation:
        duty = add_wired(d, "dead_time_compensation", compensation, duty=duty, current=current).duty
    if delay:
        voltage = add_wired(d, "voltage_delay", blocks.Delay(delay), u=voltage).y
    if antialiasing:
        voltage = add_wired(d, "matched_filter", blocks.MatchedFilter(antialiasing), u=voltage).y
    d.output("duty", duty)
    d.output("voltage", voltage)
    return d
