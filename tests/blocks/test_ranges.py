"""Library blocks and the motor at zero, negative, tiny and huge values, against closed forms and scipy."""

import numpy as np
import pytest
from scipy import linalg, signal
from wiring import add, chain, fed

import driveblocks as db
from driveblocks import blocks
from driveblocks.blocks._drive import circuit_of
from driveblocks.blocks._generic.exponential import halvings_for, held_change


def first(block, port="y", **sources):
    return fed(block, **sources).run(1e-3)[f"b.{port}"].values[0]


@pytest.mark.parametrize("fast", [1e2, 1e8, 1e15, 1e30])
@pytest.mark.parametrize("inherited", [False, True])
def test_a_sampled_system_with_a_very_fast_pole(fast, inherited):
    d = fed(blocks.TransferFunction(fast, [1, fast + 1, fast], period=None if inherited else 0.1), u=1.0)
    d.period = 0.1
    y = d.run(1.0)["b.y"]
    np.testing.assert_allclose(y.values, 1 - (fast * np.exp(-y.t) - np.exp(-fast * y.t)) / (fast - 1), atol=1e-11)


def test_a_very_slow_pole_and_a_very_fast_rotation():
    slow = fed(blocks.TransferFunction(1, [1e12, 1], period=1e-6), u=1.0).run(1e-3)["b.y"]
    np.testing.assert_allclose(slow.values, slow.t / 1e12, rtol=1e-9)
    turning = blocks.StateSpace([[0, -1e7], [1e7, 0]], [0, 0], [1, 0], initial=[1, 0], period=0.125)
    y = fed(turning, u=0.0).run(1.0)["b.y"]
    np.testing.assert_allclose(y.values, np.cos(1e7 * y.t), atol=1e-7)


def test_random_systems_of_any_size_are_sampled_as_scipy_does():
    random = np.random.default_rng(0)
    for size in 10.0 ** np.arange(-9, 13, 3):
        root, b = random.normal(size=(4, 4)), random.normal(size=(4, 2)) * size
        a = (root - root.T - root @ root.T - np.eye(4)) * size
        wanted = linalg.expm(np.block([[a, b], [np.zeros((2, 6))]]))[:4]
        np.testing.assert_allclose(np.eye(4, 6) + held_change(a, b, 1.0, halvings_for(a, 1.0)), wanted, atol=1e-11)
    with np.errstate(all="ignore"):
        assert np.isnan(held_change(a, b, 1.0, 20)).all()


def test_a_matched_filter_far_above_the_sample_rate_passes_the_command():
    assert first(blocks.MatchedFilter(blocks.AntialiasingFilter(1e12, 3), period=1e-3), u=2.0) == pytest.approx(2)


@pytest.mark.parametrize("kind", ["butterworth", "bessel"])
@pytest.mark.parametrize(("cutoff", "order"), [(1e-6, 1), (1e9, 7)])
def test_analogue_filters_scale_with_their_cutoff(kind, cutoff, order):
    poles = signal.besselap(order, "mag") if kind == "bessel" else signal.buttap(order)
    y = fed(blocks.AntialiasingFilter(cutoff, order, kind), u=1.0).run(2 / cutoff, step=0.02 / cutoff)["b.y"]
    np.testing.assert_allclose(y.values, signal.step(poles, T=2 * np.pi * cutoff * y.t)[1], atol=1e-5)


@pytest.mark.parametrize("kind", ["back-calculation", "freeze"])
@pytest.mark.parametrize("kp", [1e-12, 1e-3, 6e-3, 1.0, -1e-3])
@pytest.mark.parametrize("error", [30.0, 1e9])
def test_a_pi_stays_at_its_limit_and_leaves_it_when_the_error_turns(kp, error, kind):
    if kp < 0 and error > 30:
        error = 40.0  # a proportional part that outweighs the limit would rightly hold the output down
    y = fed(blocks.PI(kp, 10.0, 1.0, kind, period=1e-3), u=blocks.Step(1.0, -1.0, error)).run(1.5)["b.y"]
    assert y.between(0.01, 0.999).values.min() > (0.999 if kp > 0 else 0.95)
    assert y.at(1.01) < 0.99 and y.at(1.5) == pytest.approx(-1, abs=2e-3)


def test_limits_below_zero_count_as_zero(motor):
    assert first(blocks.PI(1.0, 1.0, "input", period=1e-3), u=5.0, limit=-2.0) == 0
    assert first(blocks.Headroom(), u=1.0, limit=-2.0) == 0
    assert first(blocks.Headroom(), u=-3.0, limit=5.0) == 4
    assert first(blocks.TorqueCurrentLimit(motor, 10.0), u=1.0, flux=-0.1) == 0
    weakening = blocks.FieldWeakening(motor, period=1e-3)
    assert 0 <= first(weakening, u=1.0, speed=100.0, voltage=[0, 0], limit=-5.0) < 1e-9


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200])
def test_a_magnitude_neither_overflows_nor_vanishes(size):
    assert first(blocks.Magnitude(), u=[3 * size, -4 * size]) == pytest.approx(5 * size, abs=0)
    assert first(blocks.Magnitude(), u=-size) == size


@pytest.mark.parametrize("angle", [0.0, -0.9, 2.0, np.pi, -40.0, 1e4])
def test_delay_compensation_turns_by_any_angle(angle):
    y = first(blocks.DelayCompensation(1.0, period=1e-3), u=[0, 2], electrical_speed=angle * 1e3)
    assert abs(complex(*y) / 2j - np.exp(1j * angle)) < (1e-10 if abs(angle) < 1 else 3e-5)


def test_an_encoder_may_start_at_any_angle():
    speed = fed(blocks.Encoder(2**20, 4, period=1e-3), angle=blocks.Ramp(-8.0, before=100.0)).run(0.01)["b.speed"]
    np.testing.assert_allclose(speed.values, -8 * np.minimum(np.arange(11) / 4, 1), atol=1e-3)


def test_volts_per_hertz_is_stable_at_a_long_period(motor):
    d = fed(blocks.VoltsPerHertz(motor, period=1.0), speed_reference=0.0, current=[1, 0])
    d.set("current.value", [1.0, 1e-3])
    assert np.isfinite(d.run(500.0)["b.voltage"].values).all()


@pytest.mark.parametrize("duty", [0.0, 1e-9, 1.0])
def test_pulses_of_no_and_of_full_width(duty):
    area = chain(b=blocks.Pulse(30.0, duty, time=-0.1), area=blocks.Integrator()).run(1.0)["area.y"]
    assert area.values[-1] == pytest.approx(duty, rel=1e-5, abs=1e-15)


@pytest.mark.parametrize("cutoff", [1e-12, 1e12])
def test_a_sampled_low_pass_at_any_cutoff(cutoff):
    y = fed(blocks.LowPass(cutoff, period=0.1), u=1.0).run(1.0)["b.y"]
    np.testing.assert_allclose(y.values, -np.expm1(-2 * np.pi * cutoff * y.t), rtol=1e-12)


@pytest.mark.parametrize(("speed", "turning"), [(100.0, 230.0), (-60.0, -90.0), (0.0, 15.0)])
def test_decoupling_leaves_only_the_resistive_drop(motor, speed, turning):
    """In a steady state, the T circuit's stator voltage is Rs i + j w (Ls i + Lm i_r)."""
    flux, slip = 0.9, turning - motor.pole_pairs * speed
    rotor = -1j * slip * flux / motor.Rr
    current = (flux - motor.Lr * rotor) / motor.Lm
    voltage = motor.Rs * current + 1j * turning * (motor.Ls * current + motor.Lm * rotor)
    d = fed(
        blocks.Decoupling(motor), current=[current.real, current.imag], flux=flux, speed=speed, electrical_speed=turning
    )
    result = d.run(1e-3)
    found = complex(result["b.d"].values[0], result["b.q"].values[0])
    assert found == pytest.approx(voltage - circuit_of(motor).resistance * current)


@pytest.mark.parametrize("voltage", [0.0, 1e-9, 20.0, 1e9])
@pytest.mark.parametrize("frequency", [0.0, -50.0, 1e-9, 1e9])
@pytest.mark.parametrize("Rs", [1e-30, 3.7])
def test_the_steady_state_on_any_supply(motor, voltage, frequency, Rs):
    m, speed, w = motor.replace(Rs=Rs), np.array([-300.0, 0.0, 100.0]), 2 * np.pi * frequency
    slip = w - m.pole_pairs * speed
    ratio = -1j * slip * m.Lm / (m.Rr + 1j * slip * m.Lr)  # of the rotor's current to the stator's
    impedance = m.Rs + 1j * w * (m.Ls + m.Lm * ratio)
    current = voltage / np.sqrt(3) / abs(impedance)
    found = m.steady_state(speed, voltage, frequency)
    np.testing.assert_allclose(found.current, current, rtol=1e-9)
    np.testing.assert_allclose(found.torque, -3 * m.pole_pairs * m.Lm * current**2 * ratio.imag, rtol=1e-9)
    np.testing.assert_allclose(found.power_factor, impedance.real / abs(impedance), atol=1e-9)


def test_dc_braking_with_saturation_is_what_the_machine_does(motor):
    iron = motor.replace(saturation_flux=0.6, Rc=800.0)
    d = fed(blocks.ElectricalMachine(iron), speed=3.0)
    d.connect(add(d, "grid", blocks.ThreePhaseSource(30.0, 0.0)).voltage, "b.voltage")
    assert d.run(3.0)["b.torque"].values[-1] == pytest.approx(iron.steady_state(3.0, 30.0, 0).torque, rel=1e-5)
    with pytest.raises(db.ParameterError, match="negative frequency"):
        motor.steady_state(0.0, -400.0)


def test_a_period_of_zero_is_not_taken_for_none():
    with pytest.raises(db.ParameterError, match="period must be"):
        db.Diagram().period = 0
