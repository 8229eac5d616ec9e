"""Keeping the stator frequency from zero. An encoder closes the loop, so that only the controller is on test."""

import numpy as np
import pytest

from driveblocks import blocks, studies


def settle(motor, slips, load, orientation="direct", avoid=True):
    """The stator frequency in rated slips, and the flux as a share of rated, at a speed given in rated slips."""
    base = motor.base
    slip = motor.Rr * base.torque / (1.5 * motor.pole_pairs * base.flux**2)
    speed = slips * slip / motor.pole_pairs
    drive = studies.sensorless_drive(
        motor,
        "current-model",
        control=studies.FieldOrientation(orientation, avoid_zero_frequency=avoid),
        reference=blocks.Step(0.3, speed),
        load=blocks.Step(0.5, load * base.torque),
    )
    result = drive.run(3.0, log=["motor.flux", "motor.speed"])
    flux = result["motor.flux"].between(2.5, 3.0)
    turned = np.unwrap(np.arctan2(flux.values[:, 1], flux.values[:, 0]))
    assert result["motor.speed"].values[-1] == pytest.approx(speed, abs=0.02)
    return (turned[-1] - turned[0]) / (flux.t[-1] - flux.t[0]) / slip, np.hypot(*flux.values[-1]) / base.flux


@pytest.mark.parametrize("orientation", ["direct", "indirect"])
@pytest.mark.parametrize("load", [0.6, -0.6])
def test_less_flux_moves_the_frequency_off_zero(motor, orientation, load):
    frequency, share = settle(motor, -load, load, orientation)
    assert share == pytest.approx(0.72, abs=0.005)
    assert frequency == pytest.approx(load * (1 / 0.72**2 - 1), abs=0.02)


def test_the_frequency_is_never_nearer_to_zero_than_without(motor):
    for slips in np.linspace(-2.5, 1.5, 17):
        frequency, _ = settle(motor, slips, 0.8)
        assert abs(frequency) > max(abs(slips + 0.8) - 0.02, 0.3), slips


@pytest.mark.parametrize(("slips", "load"), [(0, 0.05), (5, 1), (-5, 1), (-1.65, 1.65)])
def test_the_flux_stays_full_when_idle_fast_or_short_of_current(motor, slips, load):
    assert settle(motor, slips, load)[1] > (0.9 if load > 1 else 0.995)
