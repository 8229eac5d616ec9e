"""When a drive trips, and how it starts again."""

from ... import blocks
from ...blocks import Motor
from ...blocks._core import Parameters, parameter

_OVERCURRENT = 2.5  # of the rated peak; the default current limit is 1.5
_OVERVOLTAGE = 1.4  # of the nominal bus: 790 V on 400 V mains, where capacitors are rated for 800
_UNDERVOLTAGE = 0.7
_COASTING = 3.0  # rotor time constants; an estimator that starts afresh takes the flux for zero


class Protection(Parameters):
    """Settings of a drive's trips. Each that is left out is scaled from the motor and the nominal bus voltage.

    Overcurrent and overvoltage hold the gates open until the drive's `enable` has been taken away and given again.
    After undervoltage the drive restarts by itself.
    """

    overcurrent: float | None = parameter(
        default=None, unit="A", above=0, doc="In any phase; by default 2.5 times the rated peak."
    )
    overvoltage: float | None = parameter(default=None, unit="V", above=0, doc="By default 1.4 times the nominal bus.")
    undervoltage: float | None = parameter(default=None, unit="V", above=0, doc="By default 0.7 times the nominal bus.")
    restart_delay: float = parameter(
        default=0.1,
        unit="s",
        at_least=0,
        infinite=True,
        kw_only=True,
        doc="How long the bus must be back after undervoltage before the drive restarts; inf for no restart.",
    )
    coast_time: float | None = parameter(
        default=None,
        unit="s",
        at_least=0,
        kw_only=True,
        doc="The least for which the gates stay open; by default 3 rotor time constants, which leave 5% of the flux.",
    )
    catch_time: float = parameter(
        default=0.2,
        unit="s",
        at_least=0,
        kw_only=True,
        doc="After a restart, the time with no torque in which the flux builds and the estimator finds the speed.",
    )


def coast_time(motor: Motor) -> float:
    """The default."""
    return _COASTING * motor.Lr / motor.Rr


def trip_for(motor: Motor, settings: Protection | None, bus: float) -> blocks.Trip:
    """With no settings it watches nothing, and only follows its enable."""
    if settings is None:
        return blocks.Trip(coast_time=coast_time(motor), catch_time=Protection().catch_time)
    return blocks.Trip(
        settings.overcurrent or _OVERCURRENT * motor.base.current,
        settings.overvoltage or _OVERVOLTAGE * bus,
        settings.undervoltage or _UNDERVOLTAGE * bus,
        settings.restart_delay,
        coast_time(motor) if settings.coast_time is None else settings.coast_time,
        settings.catch_time,
    )
