"""The solver sees what happens between its steps, the log does not mislead, and a NaN is traced to its maker."""

import numpy as np
import pytest
from wiring import ENGINES, add, chain

import driveblocks as db
from driveblocks import blocks, studies

pytestmark = pytest.mark.filterwarnings("error")
W = 2 * np.pi * 20


def area(d, stop, **options):
    return d.run(stop, log="area.y", **options)["area.y"].values[-1]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (lambda t: np.sin(W * t) ** 2, 0.5),
        (lambda t: 1.0 * (np.sin(W * t) > 0.9999), np.arccos(0.9999) / np.pi),
        (lambda t: np.maximum(np.sin(W * t) - 0.999, 0), (np.sqrt(1 - 0.999**2) - 0.999 * np.arccos(0.999)) / np.pi),
        (lambda t: 1.0 * ((20 * t + 0.3) % 1 < 1e-3), 1e-3),
        (lambda t: 1.0 * (20 * t - np.floor(20 * t) > 0.999), 1e-3),
        (lambda t: np.where((t > 0.41) & (t < 0.41001), 1e5, 0.0), 1.0),
        (lambda t: np.where(abs(t - 0.41) < 1e-6, 1e6, 0.0), 2.0),
        (lambda t: np.exp(-(((t - 0.41) / 1e-4) ** 2)), 1e-4 * np.sqrt(np.pi)),
        (lambda t: np.tanh((t - 0.41) * 1e5) - np.tanh((t - 0.411) * 1e5), 2e-3),
        (lambda t: np.interp(t, [0.41, 0.4101, 0.4102], [0, 1e4, 0]), 1.0),
        (lambda t: np.sign(np.sin(W * t) + 0.99999), 1 - 2 * np.arccos(0.99999) / np.pi),
    ],
)
def test_a_source_in_one_long_step(engine, function, exact):
    d = chain(source=db.block(function)(), area=blocks.Integrator())
    assert area(d, 1.0, engine=engine, step=1.0) == pytest.approx(exact, rel=2e-5)


def test_the_energy_of_a_fast_sine_of_a_state():
    wave = db.block(lambda u: 2 * np.sin(u) ** 2)
    d = chain(rate=blocks.Constant(800 * np.pi), angle=blocks.Integrator(), wave=wave(), area=blocks.Integrator())
    assert area(d, 100.0) == pytest.approx(100, rel=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_decision_on_an_oscillating_state(engine):
    peak = db.block(lambda u: 1.0 * (u > 0.9999))
    swing = blocks.StateSpace([[0, 1], [-1, 0]], [0, 0], [1, 0], initial=[0, 1])
    d = chain(zero=blocks.Constant(0.0), swing=swing, peak=peak(), area=blocks.Integrator())
    assert area(d, 30.0, engine=engine, step=30.0, tolerance=1e-10) == pytest.approx(10 * np.arccos(0.9999), rel=1e-4)


def comparator(duty):
    carrier = blocks.Profile(np.arange(21) * 50e-6, 1.0 - np.arange(21) % 2)
    return chain(carrier=carrier, on=db.block(lambda u: 1.0 * (u < duty))(), area=blocks.Integrator())


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("duty", [1e-4, 0.1, 0.999])
def test_a_comparator_on_a_carrier(engine, duty):
    assert area(comparator(duty), 1e-3, engine=engine, step=1e-4) == pytest.approx(1e-3 * duty, rel=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_sliding_mode_is_followed_and_reported(engine):
    d = chain(area=blocks.Integrator(0.01), friction=db.block(lambda u: 0.3 - np.sign(u))())
    d.connect("friction.y", "area.u")
    with pytest.warns(UserWarning, match="'friction' chatters from t = 0.014"):
        assert abs(area(d, 0.015, engine=engine, step=1e-3, tolerance=1e-4)) < 1e-4


def test_a_sliding_mode_that_would_never_end_names_its_block():
    d = chain(area=blocks.Integrator(1.0), friction=db.block(lambda u: 0.3 - np.sign(u))())
    d.connect("friction.y", "area.u")
    with pytest.warns(UserWarning), pytest.raises(db.SimulationError, match="'friction' chatters"):
        d.run(1e4)


def test_rounding_about_a_corner_is_no_chatter():
    d = chain(one=blocks.Constant(1.0), lag=blocks.LowPass(10.0))
    add(d, "error", blocks.Sum("+-"), u1="one.y", u2="lag.y")
    add(d, "area", blocks.Integrator(), u=add(d, "size", blocks.Abs(), u="error.y").y)
    assert area(d, 100.0) == pytest.approx(1 / (20 * np.pi), rel=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_pwm_drive_logs_the_mean_voltage(motor, engine):
    drive = studies.sensorless_drive(motor, "ekf6", inverter="pwm", reference=50.0)
    result = drive.run(0.004, engine=engine, log=["inverter.voltage", "controller.duty"])
    duty = result["controller.duty"].values[:-1]
    expected = drive.get("inverter.dc_voltage") * (duty - duty.mean(axis=1, keepdims=True))
    np.testing.assert_allclose(result["inverter.voltage"].values[1:], expected, atol=1e-8)
    assert len(np.unique(drive.run(0.004, step=1e-6)["inverter.voltage"].values.round(6))) <= 5  # the pulses


@pytest.mark.parametrize("engine", ENGINES)
def test_a_mean_holds_the_pulses_of_a_signal_that_is_only_logged(engine):
    d = chain(saw=db.block(lambda t: 1000 * t % 1)(), area=blocks.Integrator())
    add(d, "on", db.block(lambda u: 1.0 * (u < 0.13))(), u="saw.y")
    d.add("gate", blocks.Pulse(frequency=1000.0, duty=0.3))
    add(d, "cut", db.block(lambda a, b: a * b)(), a="saw.y", b="gate.y")
    for name, mean in (("on.y", 0.13), ("cut.y", 0.3**2 / 2)):
        result = d.run(0.006, engine=engine, step=0.002, log=name)
        np.testing.assert_allclose(result[name].values[1:], mean, rtol=1e-7)


def test_a_pwm_drive_balances_its_power(motor):
    drive = studies.sensorless_drive(motor, "ekf6", inverter="pwm", reference=100.0, load=blocks.Step(0.6, 14.6))
    result = drive.run(1.5, log=["motor.input_power", "motor.shaft_power", "motor.losses"])
    given, taken, lost = (result[name].between(1.3, 1.5).values.mean() for name in result)
    assert given == pytest.approx(taken + lost, rel=2e-3)


def test_a_log_that_is_too_coarse_is_reported():
    with pytest.warns(UserWarning, match=r"'wave' repeats at 400 Hz, but wave\.y is logged only every 0.05 s"):
        chain(wave=blocks.Sine(1.0, 400.0)).run(500.0)
    d = comparator(0.1)
    d.add("clock", blocks.Constant(0.0, period=1e-4))
    with pytest.warns(UserWarning, match=r"'on' repeats at 1e\+04 Hz"):
        d.run(1e-3)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("period", [None, 0.1])
def test_a_divergence_names_the_block_that_made_the_nan(engine, period):
    root = db.block(lambda u: np.sqrt(u))
    d = chain(
        fall=blocks.Ramp(-1.0, before=0.55, period=period), root=root(), gain=blocks.Gain(2.0), area=blocks.Integrator()
    )
    with pytest.raises(db.SimulationError, match=r"root\.y became NaN") as caught:
        area(d, 1.0, engine=engine, step=0.25)
    assert (caught.value.block, caught.value.time) == ("root", pytest.approx(0.6 if period else 0.55))
