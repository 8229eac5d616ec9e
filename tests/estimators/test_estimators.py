"""The motor's estimators in the drive."""

import numpy as np
import pytest
from wiring import assert_engines_agree, large_motor, six_pole_motor, speed_error

import driveblocks as db
from driveblocks import blocks, estimators, studies

SMALL = db.Motor.from_reactances(
    2, 19.0, 15.5, 17.0, 17.0, 270.0, 50, inertia=0.0015, rated=blocks.Rated(400, 50, 1.4, 3.4)
)
MOTORS = [*map(db.Motor.load, db.Motor.names()), large_motor(), six_pole_motor(), SMALL]
# With the same fields given for all, one compile serves every motor.
ALIKE = [
    m.replace(
        coulomb_friction=m.coulomb_friction or 1e-9,
        rated=blocks.Rated(m.rated.voltage, m.rated.frequency, m.base.current / 2**0.5, m.base.torque, m.base.speed),
    )
    for m in MOTORS
]


@pytest.mark.parametrize("name", estimators.names())
def test_defaults_close_the_loop_on_any_motor_and_period(name):
    for motor in ALIKE:
        for period in (50e-6, 250e-6, 500e-6):
            result = (test := studies.scenario("speed-load-step", motor, estimator=name, period=period)).run()
            settled, where = (test.stop - 0.1, test.stop), (motor.name or motor.Rs, period)
            assert abs(result["motor.speed"].between(*settled).values / motor.base.speed - 0.5).max() < 0.01, where
            assert abs(speed_error(result, *settled)).max() < 0.01 * motor.base.speed, where
            flux_error = result["estimator.flux"].values[-1] - result["motor.flux"].values[-1]
            assert np.hypot(*flux_error) < 0.05 * motor.base.flux, where


@pytest.mark.parametrize("name", estimators.names())
def test_each_swaps_in_skips_missing_samples_and_agrees_on_both_engines(motor, name):
    fault = blocks.Fault(0.004, 0.001, "missing")
    drive = studies.sensorless_drive(motor, reference=50.0, current_fault=fault, current_sensor=blocks.Sensor(0.005))
    drive.replace("estimator", estimators.create(name, motor))
    result = assert_engines_agree(drive, 0.01, 1e-5, tolerance=1e-11)
    assert np.isnan(result["clarke.y"].values).any()
    assert np.isfinite(result["estimator.flux"].values).all()


def test_watchers_see_the_drive_and_do_not_touch_it(motor):
    drive = studies.sensorless_drive(motor, "ekf6")
    alone = drive.run(1.5)
    studies.watch(drive, "twin", estimators.EKF6(motor))
    studies.watch(drive, "encoder_fed", estimators.RotorObserver(motor))
    studies.watch(drive, "wrong", estimators.MRAS(motor.replace(Rr=1.3 * motor.Rr)))
    result = drive.run(1.5)
    np.testing.assert_array_equal(result["motor.speed"].values, alone["motor.speed"].values)
    np.testing.assert_array_equal(result["twin.speed"].values, alone["estimator.speed"].values)
    np.testing.assert_allclose(result["encoder_fed.flux"].values[-1], result["motor.flux"].values[-1], atol=0.005)
    slip = motor.Rr * 14.6 / (3 * motor.base.flux**2) / 2
    assert speed_error(result, 1.4, estimator="wrong").mean() == pytest.approx(-0.3 * slip, rel=0.02)


def test_prediction_is_accurate_where_euler_is_not(motor):
    def bias(**options):
        result = studies.scenario("direct-on-line", estimator=estimators.EKF5(motor, **options)).run()
        return abs(speed_error(result, 0.9).mean())

    assert bias() < 0.01 < 0.3 < bias(method="euler")


def test_a_replacement_keeps_the_input_timing(motor):
    drive = studies.sensorless_drive(
        motor, "ekf5", antialiasing=blocks.AntialiasingFilter(1000), voltage_sensor=blocks.Sensor()
    )
    drive.replace("estimator", estimators.EKF6(motor))
    assert drive.get("estimator.input_timing") == "sampled"
    assert abs(speed_error(drive.run(1.5), 1.4)).max() < 0.1


def test_a_changed_default_q_keeps_its_units(motor):
    drive = studies.sensorless_drive(motor, "ekf5", period=1e-4)
    before = drive.run(1.0)["estimator.speed"].values
    drive.set("estimator.Q", drive.get("estimator.Q"))
    np.testing.assert_array_equal(drive.run(1.0)["estimator.speed"].values, before)


def test_the_published_markov_update_collapses_and_the_default_does_not():
    motor = db.Motor.load("yin-1100w")
    least = []
    for forgetting in (0.0, 0.1):
        drive = studies.sensorless_drive(motor, estimators.MCMMEKF.published(motor, forgetting=forgetting))
        least.append(drive.run(0.1, log="estimator.transition")["estimator.transition"].values[-1].min())
    assert least[0] < 1e-20 and least[1] > 1e-5


def test_the_delayed_state_filter_is_a_kalman_filter_on_the_stacked_state():
    motor, period = db.Motor.load("rotor-resistance-50nm"), 1e-4
    drive = studies.sensorless_drive(motor, "current-model", period=period, reference=50.0, load=20.0)
    studies.watch(drive, "roo", estimators.DelayedStateEKF.published(motor, x0=[0.1, -0.1, 1.0]))
    result = drive.run(0.05, log=["roo.state", "roo.covariance", "clarke.y", "controller.voltage", "motor.speed"])
    i, u, w = result["clarke.y"].values, result["controller.voltage"].values, 2 * result["motor.speed"].values
    kr, leakage, turn = motor.Lm / motor.Lr, motor.Ls - motor.Lm**2 / motor.Lr, np.array([[0, -1], [1, 0]])
    x, P, e = np.array([0.1, -0.1, 1.0]), np.diag([2e3, 2e3, 1.0]), np.zeros(2)
    H = np.c_[np.eye(2, 3), -np.eye(2, 3)]
    for k in range(len(w) - 1):
        A, F = -x[2] / motor.Lr * np.eye(2) + w[k] * turn, np.eye(3)
        F[:2] += period * np.c_[A, (motor.Lm * i[k] - x[:2]) / motor.Lr]
        stacked = np.r_[x[:2] + period * (A @ x[:2] + kr * x[2] * i[k]), x[2], x]
        spread = np.r_[F, np.eye(3)] @ P @ np.r_[F, np.eye(3)].T + (1e4 * e @ e + 1e-2) * np.diag([1, 1, 1, 0, 0, 0])
        e = (period * (u[k] - motor.Rs * i[k]) - leakage * (i[k + 1] - i[k])) / kr - H @ stacked
        gain = spread @ H.T @ np.linalg.inv(H @ spread @ H.T + 8 * spread[:2, :2] + 1e-2 * np.eye(2))
        x, P = (stacked + gain @ e)[:3], (spread - gain @ H @ spread)[:3, :3]
        np.testing.assert_allclose(result["roo.state"].values[k + 1], x, atol=1e-9)
        np.testing.assert_allclose(result["roo.covariance"].values[k + 1], P, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("speed", [12.0, 25.0, -12.0])
def test_the_adaptive_observer_is_stable_when_generating_slowly(motor, speed):
    load = blocks.Profile([1, 2], [0, -np.sign(speed) * 14.6])
    result = studies.sensorless_drive(motor, "adaptive-observer", reference=blocks.Step(0.3, speed), load=load).run(
        12.0
    )
    assert abs(speed_error(result, 10)).max() < 0.05
