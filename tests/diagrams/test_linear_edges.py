"""linearize through rounding and switching, and frequency_response through dead time."""

import math

import numpy as np
import pytest
from wiring import add, chain, fed

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.blocks._core import Stream
from driveblocks.diagrams import frequency_response, linearize

pytestmark = pytest.mark.filterwarnings("error", "ignore::driveblocks.SlowBlockWarning")
SQUARES = np.arange(20.0) ** 2


def slope(function, at):
    return linearize(fed(db.block(function)(), u=at), "u.y", "b.y").D.item()


def evaluate(system, hertz):
    z = np.exp(2j * np.pi * hertz * system.dt)
    return (system.C @ np.linalg.solve(z * np.eye(len(system.A)) - system.A, system.B) + system.D).item()


@pytest.mark.parametrize("at", [0.0, 2.5, -7.3])
@pytest.mark.parametrize(
    ("function", "wanted"),
    [
        (lambda u: 3 * np.floor(u), 3),
        (lambda u: np.ceil(u / 1e-9) * 1e-9, 1),
        (lambda u: np.round(u, 2), 1),
        (lambda u: np.trunc(u), 1),
        (lambda u: u // 0.25, 4),
        (lambda u: u - u % 0.1, 1),
        (lambda u: 0.5 * u + np.rint(u), 1.5),
        (lambda u: 2 * (u % 6.0), 2),
        (lambda u: u + 2 * (u - 6 * np.floor(u / 6)), 3),
        (lambda u: u - 6 * np.round(u / 6), 1),
        (lambda u: u + 2 * (u - 6 * np.rint(u / 6)), 3),
        (lambda u: u - 6 * (u // 6), 1),
        (lambda u: 0.5 * u + u // 0.25, 4.5),
        (lambda u: np.floor(u) - 6 * np.floor(np.floor(u) / 6), 1),
        (lambda u: np.floor(100 * (u % 6.0)) / 100, 1),
        (lambda u: math.floor(float(u) * 8) / 4, 2),
        (lambda u: np.clip(u, 50, 60), 0),
        (lambda u: u - np.clip(u, 0, 0), 1),
    ],
)
def test_rounding_passes_and_wrapping_keeps_its_slope(function, wanted, at):
    assert slope(function, at) == pytest.approx(wanted, rel=1e-6)


def test_a_table_indexed_by_a_signal_has_its_mean_slope():
    assert slope(lambda u: SQUARES[np.floor(u).astype(int)], 5.5) == pytest.approx(10, rel=1e-6)


@pytest.mark.parametrize(
    ("function", "at", "message"),
    [
        (lambda u: np.sign(u), 0.3, "b.u switches at 0"),
        (lambda u: np.sign(u), 0.0, "b.u switches at 0"),
        (lambda u: np.round(u, 3) + np.sign(u), 0.0, "b.u switches right at"),
        (lambda u: u % 6.0 + np.where(u < 2, 0, 5), 2.0, "b.u switches right at"),
        (lambda u: np.where(u > 2, 1.0, -1.0), 0.0, "b.u switches at 2"),
        (lambda u: 1.0 if u > 2 else -1.0, 0.0, "b.u switches at 2"),
        (lambda u: u + np.sign(u), 0.0, "switches right at"),
        (lambda u: abs(u), 0.0, "has a corner"),
    ],
)
def test_what_switches_is_warned_of(function, at, message):
    with pytest.warns(UserWarning, match=message):
        slope(function, at)


def test_a_switch_counts_only_where_the_disturbance_reaches_its_control_and_the_output():
    d = fed(blocks.Switch(), u1=2.0, control=1.0, u2=3.0)
    assert linearize(d, "u1.y", "b.y").D.item() == 1
    add(d, "aside", blocks.Gain(2.0), u="control.y")
    assert linearize(d, "control.y", "aside.y").D.item() == 2
    with pytest.warns(UserWarning, match="b.control switches at 0"):
        linearize(d, "control.y", "b.y")


def test_an_encoder_is_a_difference_over_its_window_even_at_the_start():
    system = linearize(fed(blocks.Encoder(100, 4, period=1e-3), angle=0.3), "angle.y", "b.speed")
    assert evaluate(system, 30.0) == pytest.approx((1 - np.exp(-2j * np.pi * 30 * 4e-3)) / 4e-3)


def test_a_drive_with_a_converter_is_the_drive_without(motor):
    def response(**options):
        drive = studies.sensorless_drive(motor, "ekf6", reference=0.0, load=0.0, **options)
        return evaluate(linearize(drive, "reference.y", "motor.speed", at=1.0), 2.0)

    assert response(current_sensor=blocks.Sensor(0.01, limit=20, bits=10)) == pytest.approx(response(), abs=1e-6)


def test_recorded_data_is_part_of_the_operating_point():
    class Rows(Stream):
        def rows(self, block, first, shape, random):
            return np.arange(first, first + shape[0], dtype=float)

    class Playback(db.Block):
        y = db.Output("any")
        row = Rows(())

        def output(self, row):
            return row

    d = chain(data=Playback(period=0.1), square=db.block(lambda u: u * u)())
    assert linearize(d, "data.y", "square.y", at=0.5).D.item() == 10


@pytest.mark.parametrize(("direct", "feedback"), [(0.0, 0.0), (1.0, 0.0), (1.0, 0.5)])
def test_a_response_is_not_settled_before_its_echoes(direct, feedback):
    d = fed(blocks.Sum(), u1=0.0)
    add(d, "late", blocks.Delay(100, period=2e-3), u="b.y")
    d.connect(add(d, "back", blocks.Gain(feedback), u="late.y").y, "b.u2")
    add(d, "out", blocks.Sum(), u1=add(d, "direct", blocks.Gain(direct), u="u1.y").y, u2="late.y")
    d.set("u1.period", 2e-3)
    hertz = np.array([5.0, 51.0, 201.0])
    lag = np.exp(-2j * np.pi * hertz * 0.2)
    found = frequency_response(d, "u1.y", "out.y", hertz).response
    np.testing.assert_allclose(found, direct + lag / (1 - feedback * lag), rtol=3e-3)


def test_a_sine_that_is_lost_on_the_way_is_warned_of():
    d = fed(blocks.DeadZone(), u=0.0)
    with pytest.warns(UserWarning, match="Nothing of the sine reached b.y"):
        frequency_response(d, "u.y", "b.y", 1.0, amplitude=0.5)
    add(d, "apart", blocks.Constant(1.0))
    assert frequency_response(d, "u.y", "apart.y", 1.0).response == 0


@pytest.mark.parametrize("period", [None, 0.1])
def test_a_relay_is_warned_of(period):
    d = fed(blocks.Relay(), u=blocks.Constant(0.0, period=period))
    add(d, "lag", blocks.TransferFunction([1], [1, 1]), u="b.y")
    with pytest.warns(UserWarning, match="b.u switches at 0.5; b jumps at events"):
        assert not linearize(d, "u.y", "lag.y", at=0.5).B.any()


def test_a_response_waits_for_a_transport_delay():
    d = fed(blocks.TransportDelay(0.2), u=0.0)
    add(d, "both", blocks.Sum(), u1="u.y", u2="b.y")
    found = frequency_response(d, "u.y", "both.y", 51.0).response[0]
    assert found == pytest.approx(1 + np.exp(-2j * np.pi * 51 * 0.2), abs=1e-4)
