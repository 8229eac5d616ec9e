"""Classical direct torque control, wired from library blocks."""

import math
import warnings
from typing import Literal

import numpy as np

from ... import blocks
from ...blocks._core import Parameters, parameter
from ...blocks._drive import Motor, circuit_of, inertia_of
from ...diagrams import Diagram, Node, Port
from .field_orientation import OVERLOAD, SPEED_ZERO, add_wired, speed_bandwidth

PERIOD = 25e-6  # s; the ripple is a whole period's change, so it needs ten times field orientation's rate
_MOST_STEP = 0.35  # of rated current in one period; beyond it the ripple swamps the bands
_FLUX_BAND = 0.01  # of the flux
_TORQUE_BAND = 0.05  # of rated torque


class DirectTorque(Parameters):
    """Settings of classical direct torque control. Each that is left out is scaled from the motor.

    It switches only at its ticks, so give the drive a `period` of about 25 us.
    """

    flux: float | None = parameter(
        default=None, unit="Wb", above=0, kw_only=True, doc="The stator's; by default rated voltage over frequency."
    )
    flux_band: float | None = parameter(
        default=None, unit="Wb", at_least=0, kw_only=True, doc="To either side; by default 1% of the flux."
    )
    torque_band: float | None = parameter(
        default=None, unit="N m", at_least=0, kw_only=True, doc="To either side; by default 5% of rated torque."
    )
    current_limit: float | None = parameter(
        default=None, unit="A", above=0, kw_only=True, doc="A peak, ripple aside; by default 1.5 times rated."
    )
    speed_bandwidth: float | None = parameter(
        default=None, unit="Hz", above=0, kw_only=True, doc="By default that of field orientation."
    )
    mode: Literal["speed", "torque"] = parameter(
        default="speed", kw_only=True, doc='What the reference is. "torque" leaves out the speed loop.'
    )


class _Limiter(blocks.Block):
    """Keeps `u` within +-`limit`."""

    u = blocks.Input("torque")
    limit = blocks.Input("torque")
    y = blocks.Output("torque")

    def output(self, u: blocks.Value, limit: blocks.Value) -> blocks.Value:
        return np.clip(u, -limit, limit)

    def caption(self) -> str:
        return "±limit"


def warn_if_slow(motor: Motor, period: float) -> None:
    step = motor.base.voltage * period / circuit_of(motor).leakage
    if step > _MOST_STEP * motor.base.current:
        warnings.warn(
            f"Direct torque control switches only at its ticks, and in {period:g} s the current moves by {step:.3g} "
            f"A. Give period={PERIOD:g} or so.",
            stacklevel=4,
        )


def add_direct_torque(d: Diagram, motor: Motor, settings: DirectTorque, bus: Port, running: Port | None) -> Node:
    """Add the loops to a controller that has the input ports below; gives the switching table."""
    base = motor.base
    flux = settings.flux or base.voltage / base.electrical_speed
    stator = add_wired(d, "stator", blocks.StatorFlux(motor), flux="flux", current="current")
    wanted = d.add("flux_reference", blocks.Constant(flux)).y
    limiter = blocks.DirectTorqueLimits(motor, settings.current_limit or OVERLOAD * base.current)
    limits = add_wired(d, "limits", limiter, u=wanted, flux="flux")
    most = limits.torque
    if running is not None:
        most = add_wired(d, "permitted_torque", blocks.Product(), u1=most, u2=running).y
    if settings.mode == "torque":
        torque = add_wired(d, "torque_limit", _Limiter(), u="torque_reference", limit=most).y
    else:
        rate = 2 * math.pi * (settings.speed_bandwidth or speed_bandwidth(motor))
        kp = rate * inertia_of(motor, "A speed loop")
        error = add_wired(d, "speed_error", blocks.Sum("+-"), u1="speed_reference", u2="speed").y
        torque = add_wired(
            d, "speed_pi", blocks.PI(kp, kp * rate * SPEED_ZERO, "input", "freeze"), u=error, limit=most
        ).y
    table = blocks.SwitchingTable(
        _FLUX_BAND * flux if settings.flux_band is None else settings.flux_band,
        _TORQUE_BAND * base.torque if settings.torque_band is None else settings.torque_band,
    )
    return add_wired(
        d,
        "table",
        table,
        flux_error=add_wired(d, "flux_error", blocks.Sum("+-"), u1=limits.y, u2=stator.magnitude).y,
        torque_error=add_wired(d, "torque_error", blocks.Sum("+-"), u1=torque, u2=stator.torque).y,
        stator_flux=stator.stator_flux,
        dc_voltage=bus,
    )
