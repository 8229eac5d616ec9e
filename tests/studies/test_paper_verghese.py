"""The flux observers, against the paper's formulas and an independent implementation's figures."""

import numpy as np
import pytest
from pytest import approx

import driveblocks as db
from driveblocks.estimators import (
    CurrentModel,
    FullOrderObserver,
    RotorObserver,
    StatorObserver,
    VoltageModel,
    analysis,
)
from driveblocks.studies._drives.paper_drives import verghese_bench

MOTOR = db.Motor.load("verghese-60hz")
TR, T = MOTOR.Lr / MOTOR.Rr, 1e-4
WRONG = MOTOR.replace(Rr=1.5 * MOTOR.Rr)
OBSERVERS = {
    "current": CurrentModel(MOTOR),
    "rotor": RotorObserver(MOTOR),
    "stator 2": StatorObserver(MOTOR),
    "stator -1": StatorObserver(MOTOR, -MOTOR.Lm / TR),
    "stator 0": StatorObserver(MOTOR, 0.0),
    "voltage": VoltageModel(MOTOR),
    "uncorrected": FullOrderObserver.uncorrected(MOTOR),
    "full": FullOrderObserver.published(MOTOR),
    "held": RotorObserver.published(MOTOR, period=T),
    "averaged": RotorObserver(MOTOR, period=T),
    "euler": RotorObserver(MOTOR, period=T, method="euler"),
    "current euler": CurrentModel(MOTOR, period=T, method="euler"),
    **{f"wrong {g}": RotorObserver(WRONG, (1 - 1 / g) * MOTOR.Lr / MOTOR.Lm) for g in (1, 2, 10)},
    "wrong full": FullOrderObserver(WRONG),
}


class Bench:
    def __init__(self, speed, swing=0.0):
        self.result = verghese_bench(MOTOR, speed, OBSERVERS, swing=swing).run(1.2, step=T)
        self.t, self.flux = self.result["motor.flux"].t, self.vector("motor.flux")

    def vector(self, name):
        return self.result[name].values @ [1, 1j]

    def error(self, name):
        return self.vector(f"{name}.flux") - self.flux

    def pole(self, name):
        """Fitted to the error from 0.2 to 0.5 s."""
        error = self.error(name)[2000:5000]
        return np.polyfit(self.t[2000:5000], np.log(abs(error)) + 1j * np.unwrap(np.angle(error)), 1)[0]


@pytest.fixture(scope="module")
def running():
    return Bench(377.0)


@pytest.mark.parametrize(
    ("name", "time_constant", "frequency"),
    [
        ("current", 0.182, 377),
        ("rotor", 0.091, 754),
        ("stator 2", 0.091, 754),
        ("stator -1", 0.364, 188.5),
        ("full", 0.091, 754),
    ],
)
def test_decay_and_frequency(running, name, time_constant, frequency):
    for pole in (running.pole(name), analysis.error_poles(OBSERVERS[name], 377)[0]):
        assert (-1 / pole.real, pole.imag) == approx((time_constant, frequency), rel=0.005)


@pytest.mark.parametrize("name", ["stator 0", "voltage"])
def test_the_voltage_model_keeps_its_error(running, name):
    assert running.error(name)[-1] == approx(running.error(name)[0], rel=1e-4)
    assert analysis.decay_bound(OBSERVERS[name], [0, 377]).time_constant == np.inf


def test_the_lyapunov_bounds_hold_while_the_speed_swings():
    bench = Bench(190.0, swing=187.0)
    for name, expected in (("current", 0.182), ("rotor", 0.091), ("uncorrected", 0.361), ("full", 0.091)):
        bound, size = analysis.decay_bound(OBSERVERS[name], [3, 377]), abs(bench.error(name))
        if name in ("uncorrected", "full"):
            current = bench.vector(f"{name}.filtered_current") - bench.vector("clarke.y")
            stator = (MOTOR.Ls - MOTOR.Lm**2 / MOTOR.Lr) * current + MOTOR.Lm / MOTOR.Lr * bench.error(name)
            size = np.hypot(size, abs(stator))
        else:
            assert -1 / bench.pole(name).real == approx(expected, rel=0.005)
        assert bound.time_constant == approx(expected, rel=0.005)
        assert (size <= 1.001 * bound.overshoot * size[0] * np.exp(-bench.t / bound.time_constant) + 1e-6).all()


def test_the_printed_eigenvalues_and_gains():
    poles = analysis.error_poles(OBSERVERS["uncorrected"], [0, 377]).ravel()
    assert poles.real == approx([-2.771, -181.9, -91.69, -93.03], rel=0.002)
    assert poles.imag == approx([0, 0, 22.65, 354.35], rel=0.002)
    assert OBSERVERS["full"].gains == approx([118.78, 11, -0.45846, 0.030139], rel=0.001)
    poles = analysis.error_poles(OBSERVERS["full"], [0, 377]).ravel()
    assert poles.real == approx([-10.99, -54.95] * 2, rel=0.005) and poles.imag == approx([0, 0, 754, 3770], rel=0.005)


@pytest.mark.parametrize(("speed", "peak"), [(0.0, 20.0), (377.0, 72.1)])
def test_peak_current_error_for_each_weber(speed, peak):
    bench = Bench(speed)
    error = bench.vector("full.filtered_current") - bench.vector("clarke.y")
    assert abs(error).max() / abs(bench.error("full")[0]) == approx(peak, rel=0.02)


def test_exact_sampling(running):
    assert abs(analysis.error_poles(OBSERVERS["held"], 377, period=T)) == approx([0.998902], abs=1e-6)
    held, averaged = (running.error(name)[-1] / running.flux[-1] for name in ("held", "averaged"))
    assert 100 * abs(held) == approx(1.77, abs=0.1) and np.degrees(np.angle(1 + held)) == approx(-1.0, abs=0.1)
    assert 100 * abs(averaged) < 0.1


def test_euler_diverges(running):
    def modulus(speed, period):
        return abs(analysis.error_poles(OBSERVERS["euler"], speed, period=period)[0])

    assert modulus(377, T) == approx(1.001743, abs=1e-6)
    assert running.pole("euler").real == approx(17.4, rel=0.01)
    free = np.diff(
        running.error("current euler") / running.flux
    )  # without the lasting error, which turns with the flux
    assert np.log(abs(free[-1] / free[-10_001])) == approx(1.61, rel=0.01)
    assert modulus(0.99 * 234, T) < 1 < modulus(1.01 * 234, T)
    assert modulus(377, 0.99 * 38.7e-6) < 1 < modulus(377, 1.01 * 38.7e-6)


def test_sensitivity_to_the_rotor_resistance():
    found = [100 * abs(analysis.steady_flux_error(OBSERVERS[f"wrong {g}"], MOTOR, [367, 0], 10)) for g in (1, 2, 10)]
    np.testing.assert_allclose(found, [[38.6, 38.6], [2.80, 51.9], [1.52, 60.2]], rtol=0.01)
    assert abs(analysis.steady_flux_error(OBSERVERS["wrong 2"], MOTOR, 377, 0)) < 1e-12
    bench = Bench(367.0)
    for name in ("wrong 1", "wrong 2", "wrong 10", "wrong full"):
        expected = analysis.steady_flux_error(OBSERVERS[name], MOTOR, 367, 120 * np.pi - 367)
        assert bench.error(name)[-1] / bench.flux[-1] == approx(expected, rel=1e-3)


def test_random_gains_give_the_poles_of_26_and_35_on_any_motor():
    random, motor = np.random.default_rng(0), db.Motor.load("yin-1100w")
    for k1, k2, speed in random.normal(size=(10, 3)) * [1, 1, 100]:
        q, h = -motor.Rr / motor.Lr + 2j * speed, (k1 + 1j * k2) * motor.Lr / motor.Rr / motor.Lm
        rotor, stator = (
            analysis.error_poles(kind(motor, k1, k2), speed)[0] for kind in (RotorObserver, StatorObserver)
        )
        assert rotor == approx(q / (1 - (k1 + 1j * k2) * motor.Lm / motor.Lr)) and stator == approx(-h / (1 - h) * q)


@pytest.mark.parametrize("period", [50e-6, 500e-6])
def test_the_full_order_observer_is_sampled_exactly(period):
    observer = OBSERVERS["full"]
    expected = np.exp(period * analysis.error_poles(observer, 377))
    np.testing.assert_allclose(analysis.error_poles(observer, 377, period=period), expected, rtol=1e-8)
