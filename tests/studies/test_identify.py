"""`identify` and its command, on motors whose values are known. benchmarks/identify.py has the fifty trials."""

import json

import numpy as np
import pytest
from motor_tests import MOTORS, mains, mains_start, recorded, truth
from scipy.integrate import solve_ivp

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main

MOTOR = MOTORS["2.2 kW"]
CIRCUIT = {"Rs", "Rr", "leakage", "Lm"}
ALPHA = np.array([1, -0.5, -0.5])
SLOW = 1e-3  # s; few samples keep these tests quick


def write(path, columns):
    np.savetxt(path, np.column_stack(list(columns.values())), "%.8g", ",", header=",".join(columns), comments="")
    return str(path)


def assert_measured(found, motor, names, within):
    """Each is close, and the truth is within twice its 95% interval, which chance does not upset."""
    right, values = truth(motor), truth(found.motor)
    assert set(found.intervals) == set(names)
    for name in names:
        low, high = found.intervals[name]
        assert abs(np.log(values[name] / right[name])) < min(within, np.log(high / low)), name


def steady(load, **options):
    return recorded(MOTOR, mains(MOTOR), 2.8, load=blocks.Step(1.5, load), start=2.5, period=SLOW, **options)


def test_the_command_writes_a_motor_that_replays_and_a_picture(tmp_path, capsys):
    columns = mains_start(MOTOR, 0, period=2.5e-4, encoder=True)
    columns["i_a"][300] += 200.0
    columns["CH3"] = columns.pop("i_c")
    file, out = write(tmp_path / "start.csv", columns), tmp_path / "motor.toml"
    flags = ["--channel", "i_c=CH3", "--channel", "speed=none"]
    assert main(["identify", file, "--pole-pairs", "2", "--out", str(out), "--json", *flags]) == 0
    report, motor = json.loads(capsys.readouterr().out), db.Motor.load(out)
    assert truth(motor) == pytest.approx(truth(MOTOR), rel=0.02)
    assert report["values"] == pytest.approx(truth(motor))
    assert set(report["intervals"]) == {*CIRCUIT, "inertia"}
    assert any("spikes of the current" in warning for warning in report["warnings"])
    assert motor.assumed == ("rated.voltage", "rated.frequency")
    assert (motor.rated.voltage, motor.rated.frequency) == pytest.approx((400, 50), abs=1)
    assert f"{report['intervals']['Rr'][0]:.5g} to" in out.read_text("utf-8")
    assert (tmp_path / "motor.png").stat().st_size > 5000
    loaded = steady(10.0, encoder=True)  # sampled so slowly that the true motor has a bias too
    biases = [studies.replay(loaded, each).errors["bias"] for each in (motor, MOTOR)]
    assert biases[0] == pytest.approx(biases[1], abs=0.15)


def test_a_large_motor_that_barely_starts_is_found_from_a_wrong_motor():
    motor = MOTORS["200 kW"]
    with pytest.warns(studies.RecordingWarning, match="rated peak"):
        found = studies.identify(mains_start(motor, 9, period=SLOW, noise=0.001), motor=MOTORS["18.5 kW"])
    assert_measured(found, motor, [*CIRCUIT, "inertia"], 0.03)
    assert found.motor.Lm / found.motor.Lr == pytest.approx(0.070453 / 0.072904)


def test_one_steady_state_without_an_encoder_measures_nothing():
    with pytest.warns(studies.RecordingWarning, match="Nothing could be measured"):
        found = studies.identify(steady(10.0), 2)
    assert found.intervals == {}
    assert set(found.undetermined) == {*CIRCUIT, "inertia"}
    assert {"Rs", "Rr", "Ls", "Lr", "Lm"} <= set(found.motor.assumed)
    assert found.motor.inertia is None


def test_what_is_not_measured_keeps_its_starting_value():
    start = MOTORS["1.1 kW"].replace(viscous_friction=0.01, assumed=("Rs", "rated.torque"))
    found = studies.identify(recorded(MOTOR, blocks.Constant(20 * ALPHA), 3.0, start=2.5, period=SLOW), motor=start)
    assert_measured(found, MOTOR, ["Rs"], 0.01)
    assert found.motor.replace(Rs=start.Rs, assumed=start.assumed) == start
    assert set(found.motor.assumed) == {"Rr", "Ls", "Lr", "Lm", "inertia", "rated.torque"}
    assert "assumed: as in the starting motor" in found.summary()


def test_the_three_classic_tests_fix_the_circuit_together():
    direct = recorded(MOTOR, blocks.Constant(20 * ALPHA), 2.8, start=2.5, period=SLOW)
    locked = recorded(MOTOR.replace(inertia=1e9), mains(MOTOR, 0.2), 2.3, start=2.0, period=SLOW)
    found = studies.identify([direct, locked, steady(0.0)], 2, voltage="sampled", standstill=[True, True, False])
    assert_measured(found, MOTOR, CIRCUIT, 0.03)


def test_a_drive_with_dead_time():
    drive = studies.sensorless_drive(MOTOR, period=5e-4, dead_time=2e-6, current_sensor=blocks.Sensor(noise=0.02))
    found = studies.identify(drive.run(0.6), 2, rated=MOTOR.rated)
    assert_measured(found, MOTOR, [*CIRCUIT, "inertia"], 0.04)
    assert found.motor.assumed == ()


def test_a_fast_recording_of_a_400_hz_motor():
    motor = db.Motor.from_inverse_gamma(2, 0.5, 0.4, 6e-4, 8e-3, inertia=1e-4)
    found = studies.identify(recorded(motor, blocks.ThreePhaseSource(200, 400), 0.08, period=1e-5), 2)
    assert_measured(found, motor, [*CIRCUIT, "inertia"], 0.03)
    assert found.motor.rated.frequency == 400


def test_a_double_cage_gives_the_values_of_running():
    """The start is solved here from the three windings' own equations."""
    resistances, leakages = np.array([0.238, 0.21, 1.2]), np.array([1.6e-3, 3.6e-3, 1e-3])
    magnetising, inertia = 0.0705, 0.24
    inverse = np.linalg.inv(magnetising + np.diag(leakages))

    def supply(t):
        return 326.6 * np.exp(100j * np.pi * t)

    def slopes(t, x):
        flux, speed = x[:3], x[3].real
        current = inverse @ flux
        torque = 3 * (flux[0].conjugate() * current[0]).imag
        return [*([supply(t), *(2j * speed * flux[1:])] - resistances * current), (torque - 0.6 * speed) / inertia]

    t = np.arange(0, 0.7, SLOW)
    x = solve_ivp(slopes, (0, 0.7), np.zeros(4, complex), t_eval=t, rtol=1e-6, atol=1e-8).y
    u, i = supply(t), (inverse @ x[:3])[0] + np.random.default_rng(0).normal(0, 0.3, (len(t), 2)) @ [1, 1j]
    plate = {"power": 18500, "voltage": 400, "current": 32.85, "frequency": 50, "rpm": 1462, "power_factor": 0.896}
    start = db.Motor.from_nameplate(**plate, starting_torque=2.0)
    columns = {"t": t, "u_alpha": u.real, "u_beta": u.imag, "i_alpha": i.real, "i_beta": i.imag}
    found = studies.identify(columns, motor=start)
    assert start.second_cage is not None
    assert found.motor.second_cage is None
    assert not {"Rs", "Rr", "Ls", "Lr", "Lm", "second_cage"} & set(found.motor.assumed)
    shares = resistances[:0:-1] / resistances[1:].sum()  # of the rotor's current, at a small slip
    Ls, Lr = magnetising + leakages[0], magnetising + shares**2 @ leakages[1:]
    running = db.Motor(2, resistances[0], shares**2 @ resistances[1:], Ls, Lr, magnetising, inertia)
    assert truth(found.motor) == pytest.approx(truth(running), rel=0.03)
    assert any("deep bars" in note for note in found.notes)


def test_reversed_probes_give_no_motor(tmp_path, capsys):
    file, out = write(tmp_path / "start.csv", mains_start(MOTOR, 1, period=SLOW)), tmp_path / "motor.toml"
    assert main(["identify", file, "--pole-pairs", "2", "--scale", "current=-1", "--out", str(out)]) == 1
    assert "probes may be reversed" in capsys.readouterr().err
    assert not out.exists()


def test_the_volts_per_hertz_start_of_modelica(reference_data):
    t, alpha, beta, _ = np.loadtxt(reference_data / "modelica-vf-start.csv", delimiter=",", skiprows=1).T
    angle = 2 * np.pi * np.where(t < 1, 25 * t**2, 50 * t - 25) - np.pi / 2
    u = 100 * np.sqrt(2) * np.minimum(t, 1) * np.exp(1j * angle)
    found = studies.identify({"t": t, "u_alpha": u.real, "u_beta": u.imag, "i_alpha": alpha, "i_beta": beta}, 2)
    inductance = 3 / (100 * np.pi)
    motor = db.Motor(2, 0.03, 0.04, inductance, inductance, inductance * np.sqrt(1 - 0.0667), 0.58)
    assert_measured(found, motor, [*CIRCUIT, "inertia"], 0.01)


def test_the_mill_from_its_first_half_replays_its_second(reference_data):
    file = reference_data / "mill.csv"
    found = studies.identify(studies.Recording(file, stop=2.0), 2)
    assert set(found.undetermined) == {"Rs", "inertia"}
    authors = truth(db.Motor.load(reference_data / "motor-mill.toml"))
    assert all(low < authors[name] < high for name, (low, high) in found.intervals.items())
    assert abs(studies.replay(studies.Recording(file, start=2.0), found.motor).errors["bias"]) < 2 * np.pi / 30


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"pole_pairs": None}, "--pole-pairs"),
        ({}, {"pole_pairs": 1.5}, "whole number"),
        ({}, {"pole_pairs": 3, "motor": MOTOR}, "starting motor has 2"),
        ({}, {"standstill": [True, False]}, "each of 1"),
        ({}, {"rated": (400, 50)}, "Rated"),
        ({}, {"voltage": "hold"}, "'held' or 'sampled'"),
        ({"i_b": "i_c", "i_c": "i_b"}, {}, "opposite phase order"),
        ({"i_a": "zero", "i_b": "zero", "i_c": "zero"}, {}, "no current"),
    ],
)
def test_bad_input_is_explained(change, options, message):
    columns = steady(10.0)
    sources = columns | {"zero": 0 * columns["t"]}
    with pytest.raises(db.DriveblocksError, match=message):
        studies.identify(columns | {key: sources[name] for key, name in change.items()}, **{"pole_pairs": 2} | options)
