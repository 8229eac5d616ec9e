"""A motor's nameplate, and the scales that follow from it."""

import math
from typing import Any, NamedTuple

from .._core.parameters import Parameters, given, parameter
from .circuit import Circuit

_LEAKAGE_SHARE = 0.15  # of the rotor flux; about what rated torque puts across a usual motor's leakage


class Values(Parameters):
    """Equal when all but the name is."""

    def _values(self) -> tuple[Any, ...]:
        return tuple(value for name, value in given(self).items() if name != "name")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Values) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())


class Rated(Values):
    """Nameplate data, from which default gains and tunings are scaled."""

    voltage: float = parameter(unit="V", above=0, doc="The supply's rms voltage from line to line.")
    frequency: float = parameter(unit="Hz", above=0, doc="The supply's frequency.")
    current: float | None = parameter(
        default=None,
        unit="A",
        above=0,
        doc="The rms line current at rated load. If it is not given, it is estimated from the circuit.",
    )
    torque: float | None = parameter(
        default=None, unit="N m", above=0, doc="The shaft's torque at rated load; by default power over speed."
    )
    speed: float | None = parameter(
        default=None,
        unit="rad/s",
        above=0,
        doc="The mechanical speed at rated load: rpm times pi / 30. By default it is taken as synchronous.",
    )
    power: float | None = parameter(default=None, unit="W", above=0, doc="The shaft's power at rated load.")
    power_factor: float | None = parameter(
        default=None, above=0, at_most=1, kw_only=True, doc="The power factor at rated load."
    )
    efficiency: float | None = parameter(
        default=None, above=0, at_most=1, kw_only=True, doc="The efficiency at rated load, as a share such as 0.9."
    )
    starting_torque: float | None = parameter(
        default=None, above=0, kw_only=True, doc="The torque at rest on the rated supply, over the rated torque."
    )
    breakdown_torque: float | None = parameter(
        default=None, above=1, kw_only=True, doc="The peak torque on the rated supply, over the rated torque."
    )
    starting_current: float | None = parameter(
        default=None, above=1, kw_only=True, doc="The current at rest on the rated supply, over the rated current."
    )


class Base(NamedTuple):
    """Rated values as peaks of space vectors, from which default gains and tunings are scaled."""

    voltage: float
    current: float
    flux: float
    electrical_speed: float
    speed: float
    torque: float


def base_of(rated: Rated, c: Circuit, Ls: float) -> Base:
    """What the nameplate lacks is estimated from the circuit, as `Motor.base` tells."""
    voltage = rated.voltage * math.sqrt(2 / 3)
    frequency = 2 * math.pi * rated.frequency
    flux = voltage / frequency * c.Lm / Ls
    speed = rated.speed or frequency / c.pole_pairs
    magnetising = flux / c.Lm
    current = math.sqrt(2) * (rated.current or 0.0)

    if current > 1.1 * magnetising:
        torque_current = math.sqrt(current**2 - magnetising**2)
    else:
        torque_current = _LEAKAGE_SHARE * c.coupling * flux / c.leakage
    torque = rated.torque or (rated.power / speed if rated.power else c.torque_constant * flux * torque_current)
    current = current or math.hypot(magnetising, torque / (c.torque_constant * flux))
    return Base(voltage, current, flux, frequency, speed, torque)
