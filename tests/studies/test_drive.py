"""The ready-made drive, its options and its scenarios."""

import numpy as np
import pytest
from wiring import assert_engines_agree, speed_error

import driveblocks as db
from driveblocks import blocks, estimators, studies


def settled(result, name="motor.speed", span=0.2):
    return result[name].between(result.simulated_seconds - span, np.inf).values


def test_alonge_with_pwm_and_filter_settles_within_one_electrical_rad_s():
    result = studies.scenario("alonge-reversal").run(12.0)
    assert {"filter.y", "clarke.y"} <= set(result) and result.blocks["inverter"].model == "pwm"
    assert 2 * abs(speed_error(result, 7, 8)).max() < 1
    np.testing.assert_allclose(2 * result["motor.speed"].at([7.9, 12.0]), [100, -100], atol=1)


@pytest.mark.parametrize("name", estimators.names())
def test_any_estimator_can_replace_alonges(name):
    swapped = studies.scenario("alonge-reversal", inverter="average").diagram
    swapped.replace("estimator", estimators.create(name, swapped.get("estimator.motor")))
    built = studies.scenario("alonge-reversal", inverter="average", estimator=name).diagram
    result = swapped.run(0.6)
    np.testing.assert_array_equal(result["motor.speed"].values, built.run(0.6)["motor.speed"].values)
    feeders = {
        start for start, _, port in swapped.to_networkx(depth=0).in_edges("controller", keys=True) if port == "current"
    }
    assert feeders == {"estimator" if "estimator.filtered_current" in result else "clarke"}


def test_alonges_current_loop_can_be_rewired():
    drive = studies.scenario("alonge-reversal").diagram
    with pytest.raises(db.DiagramError, match=r"already fed by estimator\.filtered_current"):
        drive.connect("clarke.y", "controller.current")
    drive.disconnect("controller.current")
    drive.connect("clarke.y", "controller.current")
    assert drive.to_networkx(depth=0).has_edge("clarke", "controller", "current")


def test_direct_on_line_waits_for_a_motor_with_little_starting_torque():
    rated = blocks.Rated(400, 50, 340, 1282, 156.0)
    large = db.Motor.from_reactances(2, 0.0075, 0.0045, 0.085, 0.095, 3.1, 50, inertia=3.5, rated=rated)
    assert large.steady_state(0.0).torque < 0.2 * rated.torque
    speed = settled(studies.scenario("direct-on-line", large).run()).mean()
    assert large.steady_state(speed).torque == pytest.approx(rated.torque, rel=0.01) and speed > 150


def test_the_matched_filter_removes_the_bias_of_filtering_the_current(motor):
    drive = studies.sensorless_drive(motor, "ekf6", antialiasing=blocks.AntialiasingFilter(500))
    matched = abs(speed_error(drive.run(1.5), 1.3).mean())
    drive.replace("controller.matched_filter", blocks.Gain(1.0))
    assert matched < 0.05 and abs(speed_error(drive.run(1.5), 1.3).mean()) > 10 * matched


def test_field_weakening_reaches_twice_rated_speed_and_without_it_does_not(motor):
    result = studies.scenario("field-weakening").run()
    np.testing.assert_allclose(settled(result), 2 * motor.base.speed, rtol=0.005)
    passing = abs(result["motor.speed"].values / motor.base.speed - 1.15) < 0.35
    assert result["motor.torque"].values[passing].min() > 0.7 * motor.base.torque
    assert settled(studies.scenario("field-weakening", **{"control.field_weakening": False}).run()).max() < 190


def test_a_tenth_of_rated_speed_holds_under_load_in_both_directions_of_power(motor):
    result = studies.scenario("low-speed-regeneration").run()
    for window, torque in (((1.7, 2.25), 14.6), ((3.3, 5.25), -14.6)):
        assert result["motor.torque"].between(*window).values.mean() == pytest.approx(torque, rel=0.01)
        np.testing.assert_allclose(result["motor.speed"].between(*window).values, 0.1 * motor.base.speed, atol=0.5)


def test_dead_time_disturbs_a_plain_estimator_until_it_is_compensated():
    errors = [
        abs(speed_error(studies.scenario("dead-time", estimator="ekf6", compensate_dead_time=on).run(), 1.7)).max()
        for on in (False, True)
    ]
    assert errors[1] < 0.3 * errors[0] < 1


def test_the_drive_rides_through_an_encoder_failure():
    result = studies.scenario("encoder-failure").run()
    assert not settled(result, "encoder_fault.y", 0.5).any()
    np.testing.assert_allclose(settled(result, span=0.6), 78.54, atol=0.3)


@pytest.mark.parametrize(("compensated", "droop"), [(True, (-0.3, 0.3)), (False, (5, 10))])
def test_slip_compensation_removes_the_droop_of_volts_per_hertz(motor, compensated, droop):
    result = studies.scenario("volts-per-hertz", **{"control.slip_compensation": compensated}).run()
    assert droop[0] < 0.8 * motor.base.speed - settled(result).mean() < droop[1]


def test_limits_hold(motor):
    control = studies.FieldOrientation(current_limit=8.0)
    result = studies.sensorless_drive(motor, "ekf6", control=control, reference=300.0, load=0.0).run(1.0)
    assert 7.9 < np.hypot(*result["clarke.y"].values.T).max() < 8.1
    assert np.hypot(*result["controller.voltage"].values.T).max() == pytest.approx(400 * np.sqrt(2 / 3))


def test_the_current_loop_has_the_bandwidth_asked_for(motor):
    control = studies.FieldOrientation("indirect", current_bandwidth=50)
    result = studies.sensorless_drive(motor, "current-model", control=control, period=2e-5).run(0.01)
    assert result["clarke.y"].at(1 / (100 * np.pi))[0] == pytest.approx(0.632 * motor.base.flux / motor.Lm, rel=0.01)


def test_the_flux_follows_its_perturbation(motor):
    control = studies.FieldOrientation(flux=0.8, flux_perturbation=0.1, perturbation_frequency=10, flux_bandwidth=10)
    flux = np.hypot(
        *settled(studies.sensorless_drive(motor, "current-model", control=control).run(0.7), "motor.flux").T
    )
    assert np.ptp(flux) / 2 == pytest.approx(0.08 / np.sqrt(2), rel=0.06)


EVERYTHING = {
    "switched": lambda motor: {
        "inverter": "pwm",
        "double_update": True,
        "period": 125e-6,
        "delay": 1,
        "modulation": "sine",
        "dead_time": 2e-6,
        "device_drop": 1.0,
        "compensate_dead_time": True,
        "overmodulation": True,
        "dc_voltage": blocks.Sine(20, 300, offset=560),
        "antialiasing": blocks.AntialiasingFilter(2000, 3, "bessel"),
        "current_sensor": blocks.Sensor(0.01, [0.01, 0, 0], 0.002, 20, 12, 2),
        "control": studies.FieldOrientation(speed_period=1e-3, field_weakening=True),
        "plant": motor.replace(saturation_flux=1.5, Rc=2000.0),
        "shaft": blocks.TwoMassShaft(0.005, 2000, 0.2),
        "load": blocks.FanLoad(10, 100),
    },
    "averaged": lambda motor: {
        "control": studies.FieldOrientation("indirect", decoupling=False),
        "voltage_sensor": blocks.Sensor(0.5),
        "resistances": (blocks.Ramp(0.1, 0, motor.Rs), motor.Rr),
        "current_fault": blocks.Fault(0.002, 0.001, size=[1, 0, 0]),
        "encoder": blocks.Encoder(2048),
        "encoder_until": 0.003,
        "passive_load": True,
    },
}


@pytest.mark.parametrize("kind", EVERYTHING)
def test_all_options_work_together_and_on_both_engines(motor, kind):
    drive = studies.sensorless_drive(motor, **EVERYTHING[kind](motor))
    np.testing.assert_allclose(settled(drive.run(2.0)), 78.54, atol=1.5)
    drive.set("reference.time", 0.0)
    assert_engines_agree(drive, 0.005, 1e-4, tolerance=1e-10, log="*")


def test_the_engines_agree_on_the_whole_drive(motor):
    drive = studies.sensorless_drive(
        motor, "ekf6", period=5e-4, reference=blocks.Step(0.05, 60), load=blocks.Step(0.15, 10)
    )
    assert assert_engines_agree(drive, 0.2, 1e-5)["motor.speed"].values[-1] > 40


@pytest.mark.parametrize("name", studies.scenarios())
def test_every_scenario_takes_another_motor_and_estimator(name):
    test = studies.scenario(
        name, "rotor-resistance-50nm", estimator="mras" if name == "encoder-failure" else "rotor-observer"
    )
    result = test.run(min(test.stop, 4.0))
    if "reference.y" in result:
        assert settled(result).mean() == pytest.approx(settled(result, "reference.y").mean(), abs=1.6)
    else:
        assert settled(result, "motor.torque").mean() == pytest.approx(50, rel=0.01)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("speed-load", {}, "Did you mean 'speed-load-step'"),
        ("hot-motor", {"invertor": "pwm"}, "Did you mean 'inverter'"),
        ("alonge-reversal", {"invertor": "pwm"}, "Did you mean 'inverter'"),
        ("direct-on-line", {"inverter": "pwm"}, "no inverter"),
        ("dead-time", {"delay": -1}, "delay"),
        ("dead-time", {"dead_time": 2.0}, "in s"),
        ("dead-time", {"voltage_sensor": blocks.Sensor()}, "antialiasing"),
        ("dead-time", {"control": "direct"}, "FieldOrientation"),
        ("dead-time", {"current_sensor": 0.1}, r"Sensor\(noise"),
        ("dead-time", {"antialiasing": 2000}, "AntialiasingFilter"),
    ],
)
def test_wrong_options_are_explained(name, options, message):
    with pytest.raises(db.ParameterError, match=message):
        studies.scenario(name, **options)


def test_a_source_can_be_a_function_of_time(motor):
    result = studies.sensorless_drive(motor, "ekf6", reference=lambda t: 40 * t, load=0.0).run(2.0)
    assert result["motor.speed"].values[-1] == pytest.approx(80, abs=0.1)
