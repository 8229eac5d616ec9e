"""Estimators on recordings: measured, simulated elsewhere, and simulated here."""

import json
import re

import numpy as np
import pytest
from motor_tests import MOTORS, mains, recorded
from recordings import steady, write

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks._cli import main
from driveblocks.studies import Recording, RecordingWarning
from driveblocks.studies._replay import smoother, survey

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")
RPM = 30 / np.pi


@pytest.fixture(scope="module")
def drive_run(motor):
    return studies.sensorless_drive(motor, current_sensor=blocks.Sensor(noise=0.02)).run(0.4)


@pytest.mark.parametrize("inertia", [None, 0.01])
def test_the_measured_mill_from_any_row(reference_data, inertia):
    motor = db.Motor.load(reference_data / "motor-mill.toml").replace(inertia=inertia)
    columns = Recording.load(reference_data / "mill.csv").columns
    for row in (0, *np.random.default_rng(5).integers(1, 15000, 4)):
        result = studies.replay({name: values[row:] for name, values in columns.items()}, motor)
        cycles = [
            np.convolve(result[f"{b}.speed"].values[8000:], np.ones(133), "valid") for b in ("estimator", "motor")
        ]
        assert result.errors_from == pytest.approx(columns["t"][row] + 1)
        assert abs(result.errors["bias"]) * RPM < 3
        assert np.corrcoef(cycles)[0, 1] > 0.9


def test_better_than_motulators_own_observer_and_smoothing_better_still(reference_data):
    arguments = (Recording.load(reference_data / "motulator-step.csv"), reference_data / "motor-2k2.toml")
    plain, smooth = studies.replay(*arguments), studies.replay(*arguments, smooth=True)
    assert (plain.settings["voltage"], plain.errors_from) == ("held", 0)
    assert smooth.errors["rms"] < plain.errors["rms"] < 0.169
    np.testing.assert_allclose(smooth["filter.speed"].values, plain["estimator.speed"].values, atol=1e-7)


@pytest.mark.parametrize("suffix", ["csv", "mat", "npz"])
def test_a_drives_own_log_returns_its_estimate(drive_run, motor, tmp_path, suffix):
    drive_run.save(tmp_path / f"run.{suffix}")
    result = studies.replay(tmp_path / f"run.{suffix}", motor)
    np.testing.assert_allclose(result["estimator.speed"].values, drive_run["estimator.speed"].values, atol=1e-8)
    np.testing.assert_array_equal(result["motor.speed"].values, drive_run["motor.speed"].values)


def test_a_held_voltage_is_recognised_under_plain_names(drive_run, motor):
    table = {
        "t": drive_run["clarke.y"].t,
        "u": drive_run["controller.voltage"].values,
        "i": drive_run["sensor.y"].values,
    }
    result = studies.replay(table, motor)
    assert (result.settings["voltage"], result.errors) == ("held", {})
    np.testing.assert_allclose(result["estimator.speed"].values, drive_run["estimator.speed"].values, atol=1e-8)


def test_the_wrong_timing_biases_the_speed(motor):
    table = steady(motor)
    right, wrong = (studies.replay(table, motor, "ekf5", voltage=timing) for timing in (None, "held"))
    assert right.settings["voltage"] == "sampled"
    assert 5 * abs(right.errors["bias"]) < abs(wrong.errors["bias"])


def test_a_sensorless_estimator_never_sees_the_speed(motor):
    table = steady(motor)
    given = studies.replay(table | {"speed": table["speed"] - 3}, motor, settle=0.5)
    blind = studies.replay(Recording(table, channels={"speed": None}), motor)
    np.testing.assert_allclose(given["estimator.speed"].values, blind["estimator.speed"].values, atol=1e-9)
    assert given.errors == pytest.approx({"bias": 3, "rms": 3, "peak": 3}, abs=0.05)


def test_an_estimator_with_an_encoder(motor):
    table = steady(motor)
    assert studies.replay(table, motor, "current-model").errors == {}
    with pytest.raises(db.FileError, match="current-model needs an encoder"):
        studies.replay(Recording(table, channels={"speed": None}), motor, "current-model")


def test_noise_is_measured_and_allowed_for_unless_the_filter_is_the_users(motor):
    table = steady(motor, noise=0.3)
    result = studies.replay(table, motor, "ekf5")
    assert result.settings["current_noise"] == pytest.approx(0.3, rel=0.05)
    np.testing.assert_allclose(result.diagram.get("estimator.R"), 0.09, rtol=0.1)
    assert studies.replay(table, motor, estimators.EKF5(motor, R=0.5)).diagram.get("estimator.R")[0] == 0.5


def test_a_tuning_names_the_estimator_and_sets_it(motor, tmp_path):
    studies.Tuning({"estimator.R": 0.123}, "ekf5").save(tmp_path / "tuning.toml")
    result = studies.replay(steady(motor), motor, tuning=tmp_path / "tuning.toml")
    assert (result.settings["estimator"], result.diagram.get("estimator.R")[0]) == ("ekf5", 0.123)


def test_the_smoother_equals_the_textbook_one_in_any_segments(drive_run, motor, monkeypatch):
    recording, block = Recording(drive_run, start=0.15, stop=0.3), estimators.EKF5(motor)
    whole = studies.replay(recording, motor, block, smooth=True)
    log = whole.diagram.run(recording.duration, log=["estimator.state", "estimator.covariance"])
    x, P, T = log["estimator.state"].values, log["estimator.covariance"].values, recording.period
    smoothed = x.copy()
    for k in reversed(range(len(x) - 200, len(x) - 1)):
        u = recording.voltage[k]
        ends = [[block._linearised_step(x[k] + sign * step, u, T) for step in np.eye(5) * 1e-3] for sign in (1, -1)]
        G = np.subtract(*ends).T / 2e-3
        gain = P[k] @ G.T @ np.linalg.inv(G @ P[k] @ G.T + block._process_noise(T))
        smoothed[k] += gain @ (smoothed[k + 1] - block._advance(x[k], u, T))
    assert abs(smoothed - x)[:, 4].max() > 0.5
    np.testing.assert_allclose(whole["estimator.speed"].values[-200:], smoothed[-200:, 4] / 2, atol=1e-6)
    monkeypatch.setattr(smoother, "SEGMENT", 150)
    parts = studies.replay(recording, motor, block, smooth=True)
    np.testing.assert_allclose(parts["estimator.flux"].values, whole["estimator.flux"].values, atol=1e-9)
    with pytest.raises(db.ParameterError, match="cannot be smoothed"):
        studies.replay(recording, motor, "mras", smooth=True)


def test_raw_pwm_is_averaged_down(motor):
    drive = studies.sensorless_drive(motor, inverter="pwm", period=1 / 4300)
    run = drive.run(0.45, step=1e-6, log=["inverter.voltage", "motor.current", "motor.speed"])
    table = {name: run[signal].values for name, signal in zip(("u", "i", "speed"), run, strict=True)}
    result = studies.replay(Recording(table, period=1e-6), motor, settle=0.35)
    assert (result.recording.period, result.settings["voltage"]) == (125e-6, "held")
    assert result.errors["rms"] < 0.2
    with pytest.warns(RecordingWarning) as caught:
        studies.replay(Recording({name: values[::97] for name, values in table.items()}, period=97e-6), motor)
    assert "looks like raw PWM" in str(caught[0].message)


@pytest.mark.parametrize("count", [4, 5])
def test_averaging_adds_no_delay(motor, count):
    recording = Recording(steady(motor, period=25e-6, seconds=0.05)).averaged(count * 25e-6)
    middle = 326.6 * np.exp(100j * np.pi * (recording.t + recording.period / 2))
    assert abs(recording.voltage @ [1, 1j] - middle)[:-1].max() < 0.1


def test_faults_of_wiring_and_units_are_refused(motor):
    table = steady(motor)
    for changes, message in [
        ({"i_b": table["i_c"], "i_c": table["i_b"]}, "opposite phase order: from t = 0 s"),
        ({"i_b": -table["i_b"], "i_c": table["i_b"] - table["i_a"]}, "one reversed probe"),
        ({"speed": table["speed"] * RPM}, "'speed' is 9.12 times the synchronous.*--unit speed=rpm"),
        ({"t": table["t"] * 1e3}, "0.125 s apart.*--unit t=ms"),
    ]:
        with pytest.raises(db.FileError, match=message):
            studies.replay(table | changes, motor)


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ({"current": -1}, "current leads the voltage"),
        ({"i_b": 0.1}, "do not sum to zero"),
        ({"current": 1e-3}, "the current reaches"),
        ({"voltage": 0.02}, "ratio of voltage to frequency"),
        ({"current": 0.1}, "times what that flux needs"),
        ({"voltage": 3**0.5}, "the flux is 1.[67] times rated"),
        ({"speed": -1}, "counts the other way"),
        ({"speed": 2}, "electrical speed"),
    ],
)
def test_doubts_are_warned_of(motor, scale, message):
    with pytest.warns(RecordingWarning) as caught:
        studies.replay(Recording(steady(motor), scale=scale), motor)
    assert any(re.search(message, str(warning.message)) for warning in caught)


@pytest.mark.parametrize("seconds", [0.025, 0.06])
def test_the_offset_of_an_inrush_is_no_imbalance(seconds):
    large = MOTORS["200 kW"]
    table = recorded(large, mains(large), seconds)
    survey.check_wiring(Recording(table), large)
    with pytest.warns(RecordingWarning, match="far from balanced"):
        survey.check_wiring(Recording(table | {"i_b": 0 * table["t"], "i_c": -table["i_a"]}), large)


def test_an_estimate_that_never_locks_or_loses_its_lock(motor):
    with pytest.warns(RecordingWarning, match="never locked: from t = 0 to 0.599"):
        assert studies.replay(steady(motor), motor, "voltage-model").locked_at is None
    table = steady(motor, seconds=1.2)
    for phase in "abc":
        table[f"i_{phase}"][4800:] *= 8
    with pytest.warns(RecordingWarning, match=r"lost its lock at t = 0\.6"):
        assert studies.replay(table, motor).locked_at < 0.2


def test_the_command(motor, tmp_path, capsys):
    table = steady(motor)
    table |= {"t": table["t"] * 1e3 + 5000, "CH1": table.pop("i_a") / 10}
    out, plot = tmp_path / "out.csv", tmp_path / "plot.svg"
    command = ["replay", write(tmp_path / "rig.csv", table), "--motor", "motulator-2200w", "--unit", "t=ms"]
    command += ["--channel", "i_a=CH1", "--scale", "i_a=10"]
    assert main([*command, "--out", str(out), "--plot", str(plot)]) == 0
    printed, saved = capsys.readouterr().out, db.Result.load(out)
    assert all(text in printed for text in ("i_a     <- 'CH1' (A, times 10)", "bias", "rms", "peak"))
    assert (saved["estimator.speed"].t[0], saved["estimator.speed"].values[-1]) == pytest.approx((5, 150), abs=0.05)
    assert "speed error" in plot.read_text(encoding="utf-8")
    assert main([*command, "--json", "--start", "5.1", "--average", "250e-6"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["samples"], report["period"], report["warnings"]) == (2000, 250e-6, [])
    assert report["speed_error"]["rms"] < 0.1
    for extra, message in [
        (["--out", str(tmp_path / "out.xlsx")], "must end in .csv, .mat or .npz"),
        (["--out", command[1]], "the recording itself"),
        (["--plot", str(tmp_path / "absent" / "a.png")], "does not exist"),
        (["--estimator", "ekf7"], "Did you mean"),
        (["--estimator", "voltage-model"], "never locked"),
    ]:
        assert main([*command, *extra]) == 1
        assert message in capsys.readouterr().err
