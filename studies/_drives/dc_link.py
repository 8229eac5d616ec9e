"""The mains, the rectifier, the capacitor and the braking chopper as one subsystem."""

import math

from ... import blocks
from ...blocks import Motor
from ...blocks._core import Parameters, parameter
from ...blocks._drive import nameplate
from ...diagrams import Diagram
from .field_orientation import add_wired

_CAPACITANCE = 5.0  # per unit; 340 uF on 5 A at 400 V, where drives have 100 to 150 uF for each kW
_INDUCTANCE = 0.04  # per unit; with that capacitor it resonates at 2.2 times the mains' frequency, far from the ripple
_RESISTANCE = 0.01  # per unit, of the inductor and the mains
_CHOPPER_ON = 1.2  # of the mains' peak, so that mains 10% high leave it off
_CHOPPER_BAND = 0.03  # of that voltage
_BRAKING_POWER = 2.0  # of the rated apparent power; over what the current limit allows


class DCLink(Parameters):
    """Settings of a drive's supply: mains, a diode rectifier with its inductor, a capacitor and a braking chopper.

    Each that is left out is scaled from the motor. The capacitor starts charged to the mains' peak.
    """

    capacitance: float | None = parameter(default=None, unit="F", above=0, doc="By default 5 per unit.")
    inductance: float | None = parameter(default=None, unit="H", above=0, doc="By default 0.04 per unit.")
    resistance: float | None = parameter(
        default=None, unit="ohm", at_least=0, kw_only=True, doc="In series with the inductor; by default 0.01 per unit."
    )
    mains_voltage: float | None = parameter(
        default=None, unit="V", above=0, kw_only=True, doc="Line to line, rms; by default the motor's."
    )
    mains_frequency: float | None = parameter(
        default=None,
        unit="Hz",
        above=0,
        kw_only=True,
        doc="The frequency of the mains; by default the motor's rated one.",
    )
    chopper: bool = parameter(default=True, kw_only=True, doc="Whether there is a braking chopper.")
    chopper_voltage: float | None = parameter(
        default=None,
        unit="V",
        above=0,
        kw_only=True,
        doc="It switches on here, and off 3% lower; by default at 1.2 times the mains' peak.",
    )
    chopper_resistance: float | None = parameter(
        default=None, unit="ohm", above=0, kw_only=True, doc="By default it takes twice the rated apparent power."
    )


def mains_peak(motor: Motor, link: DCLink) -> float:
    """Of the line voltage: the bus voltage with no load."""
    return math.sqrt(2) * (link.mains_voltage or nameplate(motor, "A DC link").voltage)


def chopper_voltage(motor: Motor, link: DCLink) -> float:
    return link.chopper_voltage or _CHOPPER_ON * mains_peak(motor, link)


def bus_of(motor: Motor, link: DCLink, period: float, *, mains_vary: bool) -> Diagram:
    """From the inverter's DC `current` to the bus's `voltage`. If the `mains` vary, their share is an input."""
    base = motor.base
    peak = mains_peak(motor, link)
    ohms = base.voltage / base.current
    apparent_power = 1.5 * base.voltage * base.current
    frequency = link.mains_frequency or nameplate(motor, "A DC link").frequency
    supply = 2 * math.pi * frequency
    rectifier = blocks.DiodeRectifier(
        link.inductance or _INDUCTANCE * ohms / supply,
        _RESISTANCE * ohms if link.resistance is None else link.resistance,
    )
    capacitor = blocks.BusCapacitor(link.capacitance or _CAPACITANCE / (ohms * supply), peak)

    d = Diagram("DC link")
    drawn = d.input("current", "current")
    phases = d.add("grid", blocks.ThreePhaseSource(peak / math.sqrt(2), frequency)).voltage
    if mains_vary:
        phases = add_wired(d, "terminals", blocks.Product(), u1=phases, u2=d.input("mains")).y
    bridge = add_wired(d, "rectifier", rectifier, voltage=phases)
    net = add_wired(d, "net_current", blocks.Sum("+--" if link.chopper else "+-"), u1=bridge.dc_current, u2=drawn)
    voltage = add_wired(d, "capacitor", capacitor, current=net.y).voltage
    d.connect(voltage, bridge.dc_voltage)
    d.output("voltage", voltage)
    d.output("mains_current", bridge.current)
    if link.chopper:
        on = chopper_voltage(motor, link)
        if (1 - _CHOPPER_BAND) * on <= peak:
            raise link.refuse(
                f"a chopper_voltage of {on:g} V would burn the mains, whose peak is {peak:.4g} V. Raise it above "
                f"{peak / (1 - _CHOPPER_BAND):.4g} V."
            )
        duty = add_wired(d, "comparator", blocks.Relay(on, (1 - _CHOPPER_BAND) * on, period=period), u=voltage).y
        resistor = blocks.BrakingChopper(link.chopper_resistance or on**2 / (_BRAKING_POWER * apparent_power))
        chopper = add_wired(d, "chopper", resistor, dc_voltage=voltage, duty=duty)
        d.connect(chopper.current, net.u3)
        d.output("braking_energy", chopper.energy)
    return d
