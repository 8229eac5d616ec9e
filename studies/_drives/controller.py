"""All that a drive's processor does between the estimator and the inverter."""

import math
from typing import TypeAlias

from ... import blocks
from ...blocks._base import ParameterError
from ...blocks._drive import Motor, nameplate, voltage_reach
from ...diagrams import Diagram
from .direct_torque import DirectTorque, add_direct_torque, warn_if_slow
from .field_orientation import FieldOrientation, Lag, Permits, add_field_orientation, add_wired

Control: TypeAlias = FieldOrientation | DirectTorque | blocks.VoltsPerHertz


def default_bus(motor: Motor) -> float:
    """The peak of the rated line voltage, as behind a diode rectifier."""
    return math.sqrt(2) * nameplate(motor, "A default bus voltage").voltage


def mode_of(control: Control | None) -> str:
    """What the reference is: "speed" or "torque"."""
    return control.mode if isinstance(control, FieldOrientation | DirectTorque) else "speed"


def controller(
    motor: Motor,
    control: Control | None = None,
    *,
    period: float = 250e-6,
    modulator: blocks.Modulator | None = None,
    delay: int = 0,
    antialiasing: blocks.AntialiasingFilter | None = None,
    compensation: blocks.DeadTimeCompensation | None = None,
    trip: blocks.Trip | None = None,
) -> Diagram:
    """A sampled subsystem from `speed_reference`, `current` and, except for V/Hz, `speed` and `flux`.

    It gives `duty` for the inverter, and `voltage` for an estimator: what the machine will get over the coming period.
    In torque mode the first input is `torque_reference`.

    Args:
        motor: what the controller believes, and scales its gains from.
        control: a `FieldOrientation`, which is the default, a `DirectTorque` or a `VoltsPerHertz`.
        period: in s.
        modulator: by default space-vector, on the peak of the rated line voltage. One that reads the bus voltage adds
            the input `dc_voltage`; direct torque control takes only that voltage from it.
        delay: the ticks after which the duty ratios reach the machine. `voltage` and the gains allow for them.
        antialiasing: the filter ahead of the current's sensor. `voltage` gets the same lag.
        compensation: corrects the duty ratios for the inverter's dead time.
        trip: adds the input `enable` and the outputs `gates` and `fault`. The loops then rest while the gates are open,
            and give no torque until it is `running` again.
    """
    control = control or FieldOrientation()
    modulator = modulator or blocks.Modulator(default_bus(motor))
    if not isinstance(delay, int) or delay < 0:
        raise ParameterError(f"delay must be a whole number of ticks, 0 or more, not {delay!r}.")
    d = Diagram("controller", period=period)
    mode = mode_of(control)
    reference = d.input(f"{mode}_reference", mode)
    is_direct_torque = isinstance(control, DirectTorque)
    if isinstance(control, FieldOrientation) or (is_direct_torque and mode == "speed"):
        d.input("speed", "speed")
    if is_direct_torque or (isinstance(control, FieldOrientation) and control.orientation == "direct"):
        d.input("flux", "flux", "alpha-beta")
    current = d.input("current", "current", "alpha-beta")
    bus = {"dc_voltage": d.input("dc_voltage", "voltage")} if isinstance(modulator.dc_voltage, str) else {}
    if not bus and (trip or is_direct_torque):
        supply = d.add("bus", blocks.Constant(modulator.dc_voltage)).y
    elif bus:
        supply = bus["dc_voltage"]
    permits = None
    if trip:
        watch = add_wired(d, "trip", trip, enable=d.input("enable"), current=current, dc_voltage=supply)
        permits = Permits(watch.gates, watch.running)

    if isinstance(control, DirectTorque):
        warn_if_slow(motor, period)
        modulated = add_direct_torque(d, motor, control, supply, permits.torque if permits else None)
    elif isinstance(control, FieldOrientation):
        reach = voltage_reach(modulator.method, modulator.overmodulation)
        if bus:
            limit = add_wired(d, "voltage_limit", blocks.Gain(reach, "voltage"), u=bus["dc_voltage"]).y
        else:
            limit = d.add("voltage_limit", blocks.Constant(reach * float(modulator.dc_voltage))).y
        lag = Lag(delay, antialiasing.delay if antialiasing else 0.0)
        command = add_field_orientation(d, motor, control, period, lag, limit, permits)
        modulated = add_wired(d, "modulator", modulator, voltage=command, **bus)
    elif isinstance(control, blocks.VoltsPerHertz):
        command = add_wired(d, "volts_per_hertz", control, speed_reference=reference, current=current).voltage
        modulated = add_wired(d, "modulator", modulator, voltage=command, **bus)
    else:
        raise ParameterError(f"control must be a FieldOrientation, a DirectTorque or a VoltsPerHertz, not {control!r}.")

    duty = modulated.duty
    voltage = modulated.applied_voltage
    if compensation:
        duty = add_wired(d, "dead_time_compensation", compensation, duty=duty, current=current).duty
    if delay:
        voltage = add_wired(d, "voltage_delay", blocks.Delay(delay), u=voltage).y
    if permits:
        unknown = d.add("no_voltage", blocks.Constant([0.0, 0.0])).y
        voltage = add_wired(d, "gated_voltage", blocks.Switch(0.5), u1=voltage, control=permits.current, u2=unknown).y
    if antialiasing:
        voltage = add_wired(d, "matched_filter", blocks.MatchedFilter(antialiasing), u=voltage).y
    d.output("duty", duty)
    d.output("voltage", voltage)
    if permits:
        d.output("gates", permits.current)
        d.output("fault", "trip.fault")
    return d
