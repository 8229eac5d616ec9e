"""The ready-made drive with a DC link, gates that open, direct torque control and a torque command."""

import json
import subprocess

import numpy as np
import pytest
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main
from driveblocks.diagrams import mean, step_figures


def spells(result):
    """The times at which the gates opened or closed."""
    gates = result["controller.gates"]
    return gates.t[1:][np.diff(gates.values) != 0]


@pytest.mark.parametrize("inverter", ["average", "pwm"])
def test_energy_balances_from_the_mains_to_the_shaft(motor, inverter):
    """Through a run-up, braking into the chopper, a dip of the mains and a restart."""
    dip = blocks.Profile([1.2, 1.2, 1.6, 1.6], [1, 0, 0, 1])
    options = {
        "inverter": inverter,
        "dead_time": 2e-6,
        "device_drop": 1.5,
        "mains": dip,
        "load": blocks.FanLoad(9, 150),
    }
    drive = studies.scenario("braking", estimator="ekf6", plant=motor.replace(Rc=2000.0), **options).diagram
    drive.set("controller.trip.undervoltage", 480.0)
    link = drive.blocks["bus"]
    add(link, "taken", blocks.block(lambda u, i: u @ i)(), u="terminals.y", i="rectifier.current")
    link.output("taken", "taken.y")
    link.output("losses", "rectifier.losses")
    flows = ["bus.taken", "bus.losses", "inverter.losses", "motor.losses", "motor.shaft_power"]
    for number, name in enumerate(flows):
        add(drive, f"meter{number}", blocks.Integrator(), u=name)
    stores = ["bus.rectifier.stored_energy", "bus.capacitor.stored_energy", "motor.stored_energy", "bus.braking_energy"]
    result = drive.run(2.0, log=[*stores, "meter*", "controller.gates"])
    taken, *spent = (result[f"meter{number}.y"].values for number in range(len(flows)))
    kept = [result[name].values - result[name].values[0] for name in stores]
    assert len(spells(result)) == 2 and min(each[-1] for each in [*spent, kept[-1]]) > 0.002 * taken[-1]
    assert abs(taken - sum(spent) - sum(kept)).max() < 1e-5 * taken[-1]


def test_the_chopper_holds_the_bus_and_without_it_the_drive_trips():
    test = studies.scenario("braking", estimator="ekf6")
    result = test.run()
    assert 678 < result["bus.voltage"].values.max() < 685 and not len(spells(result))
    assert result["motor.speed"].values[-1] == pytest.approx(result["reference.y"].values[-1], abs=0.05)
    assert result["bus.voltage"].values.shape == result["estimator.speed"].values.shape
    test.diagram.set("bus.chopper.resistance", 1e6)
    result = test.run()
    assert result["controller.fault"].values[-1] == 2 and result["bus.voltage"].values.max() > 792
    table = studies.sweep(test, {"bus.chopper.resistance": [60.0, 1e6]})
    assert list(table["status"]) == ["ok", "lost"] and "overvoltage" in table["message"][1]


def test_after_a_power_dip_the_default_estimator_catches_the_coasting_motor(motor):
    result = studies.scenario("power-dip").run()
    opened, closed = spells(result)
    speed = result["motor.speed"]
    assert result["controller.fault"].at(opened) == 3 and result["bus.voltage"].at(opened) < 396
    assert abs(result["motor.current"].between(opened + 0.005, closed).values).max() < 1e-4
    t = np.array([closed, closed + 0.2])
    drag = motor.base.torque / motor.base.speed**2 / motor.inertia  # the fan's: dw/dt = -drag w^2
    coasting = 1 / (1 / speed.at(opened + 0.005) + drag * (t - opened - 0.005))
    assert speed.at(t[0]) == pytest.approx(coasting[0], rel=1e-4)
    assert speed.at(t[1]) == pytest.approx(coasting[1], abs=0.03 * motor.base.speed)  # the catch hardly brakes it
    assert abs((result["estimator.speed"] - speed).between(closed + 0.1, 9).values).max() < 0.01 * motor.base.speed
    assert abs(result["motor.current"].values).max() < 1.52 * motor.base.current
    assert speed.values[-1] == pytest.approx(result["reference.y"].values[-1], abs=0.05)


def test_the_command_line_tells_of_the_trip_and_scores_only_with_closed_gates(capsys):
    main(["run", "power-dip", "--json", "--set", "dc_link.capacitance=5e-4"])
    summary = json.loads(capsys.readouterr().out)
    assert [spell["cause"] for spell in summary["gates_open"]] == ["undervoltage"] and summary["bus_voltage"][0] < 396
    assert summary["speed_error_rms"] < 3
    scored = studies.sweep("power-dip", {"dc_link.capacitance": [5e-4]})
    assert scored["rms_error"][0] == pytest.approx(summary["speed_error_rms"])


def test_overcurrent_stands_until_the_enable_is_cycled_and_the_loops_do_not_wind_up(motor):
    drive = studies.sensorless_drive(
        motor,
        "ekf6",
        load=blocks.FanLoad(5, 150),
        protection=True,
        enable=blocks.Profile([3.0, 3.0, 3.1, 3.1], [1, 0, 0, 1]),
        current_sensor=blocks.Sensor(offset=[0.1, 0, 0]),
        current_fault=blocks.Fault(0.6, 0.001, size=[40, 0, 0]),
    )
    result = drive.run(4.3)
    np.testing.assert_allclose(spells(result), [0.6, 3.1])
    assert result["controller.fault"].at([0.59, 2.9, 3.05]).tolist() == [0, 1, 0]
    assert abs(result["motor.current"].between(0.61, 3.1).values).max() < 1e-4
    assert abs(result["motor.current"].values).max() < 1.55 * motor.base.current
    assert mean(result["motor.speed"], 4.1) == pytest.approx(motor.base.speed / 2, abs=0.2)


def test_a_trip_waits_for_the_bus_then_for_the_flux_and_then_for_the_catch():
    bus = blocks.Profile([1, 1, 2, 2, 4, 4, 12, 12, 13, 13], [500, 300, 300, 420, 420, 500, 500, 0, 0, 500])
    trip = blocks.Trip(10, 800, 400, restart_delay=1.0, coast_time=3.0, catch_time=2.0, period=0.25)
    result = fed(trip, enable=1.0, current=[0, 0], dc_voltage=bus).run(20)
    for name, times in {"fault": [1, 5, 12, 14], "gates": [1, 5, 12, 15], "running": [1, 7, 12, 17]}.items():
        signal = result[f"b.{name}"]
        assert signal.t[1:][np.diff(signal.values) != 0].tolist() == times, name


def test_direct_torque_control_holds_the_true_flux_and_torque_within_their_bands(motor):
    result = studies.scenario("dtc", estimator="ekf6").run(
        log=["motor.*", "clarke.y", "controller.*", "controller.*.y"]
    )
    stator_flux = np.hypot(*(result["motor.flux"].values + 0.021 * result["clarke.y"].values).T)
    t, torque = result["motor.torque"].t, result["motor.torque"].values
    flux_step = 2 / 3 * 400 * np.sqrt(2) * 25e-6
    assert abs(stator_flux - 1.0396)[t > 0.15].max() < 0.0104 + flux_step
    steady = (t > 0.15) & (abs(t - 0.201) > 0.002)  # but for the rise to the step's torque
    error = (torque - result["controller.speed_pi.y"].values)[steady]
    torque_step = 1.5 * 2 * 0.95 * flux_step / 0.021
    assert abs(error).max() < 0.73 + torque_step
    assert set(np.unique(result["controller.duty"].values)) == {0, 1}
    assert np.hypot(*result["clarke.y"].values.T).max() < 1.5 * motor.base.current + 2 * flux_step / 0.021
    assert mean(result["motor.speed"], 1.4) == pytest.approx(motor.base.speed / 2, abs=0.05)


@pytest.mark.parametrize(("flux", "torque", "ahead"), [(1, 1, 1), (-1, 1, 2), (1, -1, -1), (-1, -1, -2), (1, 0, 0)])
def test_the_switching_table_is_the_classical_one(flux, torque, ahead):
    turning = blocks.Sine(1.0, 1.0, [np.pi / 2 + 0.01, 0.01])
    table = blocks.SwitchingTable(0.1, 0.1, period=0.01)
    sources = {"flux_error": flux, "torque_error": torque, "stator_flux": turning, "dc_voltage": 1.5}
    voltage = fed(table, **sources).run(1.0)["b.applied_voltage"]
    sector = np.round((2 * np.pi * voltage.t + 0.01) / (np.pi / 3))
    np.testing.assert_allclose(voltage.values @ [1, 1j], np.exp(1j * np.pi / 3 * (sector + ahead)), atol=1e-12)


def test_direct_torque_control_exports_to_c(tmp_path, c_compiler):
    options = ["--control", "dtc", "--estimator", "voltage-model", "--motor", "motulator-2200w", "--period", "25e-6"]
    main(["export", "controller", *options, "--out", str(tmp_path)])
    subprocess.run(
        [*c_compiler, "-std=c99", *map(str, tmp_path.glob("*.c")), "-lm", "-o", tmp_path / "check"], check=True
    )
    assert "passed" in subprocess.check_output([tmp_path / "check"], text=True)


@pytest.mark.parametrize(
    ("control", "period", "within"),
    [
        (studies.FieldOrientation(mode="torque"), 250e-6, 0.02),
        (studies.FieldOrientation("indirect", mode="torque"), 250e-6, 0.1),
        (studies.DirectTorque(mode="torque"), 25e-6, 0.73),
    ],
    ids=["direct", "indirect", "dtc"],
)
def test_in_torque_mode_the_torque_follows_its_reference_up_to_the_current_limit(motor, control, period, within):
    reference = blocks.Profile([0.6, 0.6, 0.8, 0.8], [0, 7, 7, -100])
    drive = studies.sensorless_drive(
        motor.replace(inertia=0.2), "current-model", control=control, period=period, reference=reference
    )
    result = drive.run(0.9)
    assert result["reference.y"].unit == "N m"
    assert mean(result["motor.torque"], 0.7, 0.8) == pytest.approx(7, abs=within)
    assert mean(result["motor.torque"], 0.85) == pytest.approx(-1.5 * 2 * 0.95 * np.sqrt(10.61**2 - 4.24**2), rel=0.05)
    if isinstance(control, studies.FieldOrientation):
        assert step_figures(result["motor.torque"], 0.6, 0.8).rise_time < 2e-3


def test_the_options_add_nothing_when_left_out(motor):
    drive = studies.sensorless_drive(motor, "ekf6")
    assert list(drive.blocks) == [
        "reference",
        "controller",
        "inverter",
        "motor",
        "load",
        "sensor",
        "clarke",
        "estimator",
    ]
    assert (dir(drive["inverter"]), dir(drive["controller"])) == (
        ["duty", "voltage"],
        ["current", "duty", "flux", "speed", "speed_reference", "voltage"],
    )


def test_the_chopper_and_the_bus_sensor_follow_the_controllers_period(motor):
    drive = studies.sensorless_drive(motor, dc_link=True)
    drive.set("controller.period", 1e-4)
    assert drive.get("bus.comparator.period") == drive.get("bus_sensor.period") == 1e-4


def test_direct_torque_control_warns_of_a_long_period(motor):
    with pytest.warns(UserWarning, match="period=2.5e-05"):
        studies.sensorless_drive(motor, control=studies.DirectTorque())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("braking", {"dc_voltage": 600.0}, "mains_voltage"),
        ("braking", {"dc_link": 1e-3}, r"DCLink\(capacitance"),
        ("braking", {"dc_link.chopper_voltage": 500.0}, "would burn the mains"),
        ("braking", {"protection.undervoltage": 900.0}, "below overvoltage"),
        ("braking", {"control.mode": "torque"}, "reference in N m"),
        ("speed-load-step", {"mains": 0.5}, "dc_link=True"),
        ("dtc", {"dead_time": 2e-6}, "no carrier"),
    ],
)
def test_wrong_options_are_explained(name, options, message):
    with pytest.raises(db.ParameterError, match=message):
        studies.scenario(name, **options)
