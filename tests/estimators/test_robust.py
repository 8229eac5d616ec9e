"""What the default estimator promises. Speeds in Yin's tests are electrical."""

import numpy as np
import pytest
from wiring import add, large_motor, speed_error

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.studies._drives.yin_tests import PAPER_FIGURES, SCORED, YIN_TESTS, YinTest, peak_error


def test_it_beats_the_paper_s_twelve_figures_and_its_best_filter_fivefold():
    ours = {name: peak_error(YIN_TESTS[name], "robust-ekf") for name in SCORED}
    theirs = [peak_error(YIN_TESTS[name], "mc-mm-ekf:published") for name in SCORED]
    assert [name for name, figure in PAPER_FIGURES.items() if ours[name] >= figure] == []
    # A run that the published filter loses counts only as 100 rad/s.
    assert np.mean(np.log(list(ours.values()))) < np.mean(np.log(np.minimum(theirs, 100))) - np.log(5)


@pytest.mark.parametrize("name", ["1.3 Rr", "1.3 Rs", "load step 1pi", "reversal"])
def test_it_holds_with_ten_times_the_noise(name):
    assert peak_error(YIN_TESTS[name], "robust-ekf", current_sensor=blocks.Sensor(0.1 * 1.5**0.5)) < 12


@pytest.mark.parametrize("inertia_known", [True, False])
def test_it_locks_on_to_a_running_motor_and_leaves_rs_alone_at_speed(motor, inertia_known):
    for plant in (motor, large_motor()):
        for direction, load in ((1, 1), (-1, -0.5), (1, -1)):
            d, base = db.Diagram(), plant.base
            d.add("grid", blocks.ThreePhaseSource(400, 50 * direction))
            d.add("load", blocks.Step(1.0, load * base.torque))
            machine = blocks.InductionMachine(plant, initial_speed=direction * base.speed)
            add(d, "motor", machine, voltage="grid.voltage", load_torque="load.y")
            add(d, "u", blocks.Clarke(), u="grid.voltage")
            add(d, "sensor", blocks.Sensor(0.005 * base.current, period=2e-4), u="motor.current")
            add(d, "i", blocks.Clarke(), u="sensor.y")
            belief = plant if inertia_known else plant.replace(inertia=None, **{"rated.current": None})
            late = estimators.RobustEKF(belief, period=2e-4, tick_offset=3.0, input_timing="sampled")
            add(d, "estimator", late, voltage="u.y", current="i.y")
            result = d.run(4.0)
            assert abs(speed_error(result, 3.15)).max() < 0.005 * base.speed
            np.testing.assert_allclose(result["estimator.Rs"].values, plant.Rs, rtol=0.002)


@pytest.mark.parametrize("share", [-0.9, 0.3, 0.7])
def test_the_drive_catches_a_coasting_motor(motor, share):
    for plant in (motor, large_motor()):
        speed = share * plant.base.speed
        machine = blocks.InductionMachine(plant, initial_speed=speed)
        result = studies.sensorless_drive(plant, plant=machine, reference=speed, load=0.0).run(3.0)
        assert abs(result["motor.speed"].between(2.5, 3).values - speed).max() < 0.01 * plant.base.speed


def test_it_finds_its_way_back_when_thrown_off(motor):
    drive = studies.sensorless_drive(motor, "ekf6")
    thrown = estimators.RobustEKF(motor, state_error=[0, 0, 0.9, -0.9, -500, 0, 0, 0], state_error_time=1.2)
    studies.watch(drive, "thrown", thrown)
    result = drive.run(1.6)
    assert abs(speed_error(result, 1.2, 1.21, "thrown")).max() > 100
    assert abs(speed_error(result, 1.4, estimator="thrown")).max() < 0.5


def test_it_follows_a_warming_stator_but_cannot_see_the_rotor(motor):
    result = studies.scenario("hot-motor").run()
    assert result["estimator.Rs"].values[-1] == pytest.approx(1.3 * motor.Rs, rel=0.02)
    slip = motor.Rr * 14.6 / (3 * motor.base.flux**2) / 2
    assert speed_error(result)[-1] == pytest.approx(0.3 * slip, rel=0.05)


def test_it_does_not_drift_at_half_a_hertz_with_no_load():
    assert peak_error(YinTest(np.pi, (2.5, 90.0)), "robust-ekf", range(1)) < 1


def test_an_invisible_parameter_s_variance_stops_short_of_subnormal_numbers(motor):
    drive = studies.sensorless_drive(motor, reference=blocks.Step(0.2, 140.0), load=0.0)
    covariance = drive.run(60.0, log="estimator.covariance", decimate=4000)["estimator.covariance"].values
    assert 1e-9 < covariance[-1, 6, 6] / motor.Rs**2 < 1e-7
