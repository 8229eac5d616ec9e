from pathlib import Path

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies

SAMPLE = Path(__file__).parents[1] / "data" / "tuning-1.toml"


def gain_fit(level):
    """An estimate that is right when the gain is 1 / level."""
    d = db.Diagram(f"level {level}", period=0.01)
    d.add("truth", blocks.Constant(1.0))
    d.connect(d.add("source", blocks.Constant(level)).y, d.add("fit", blocks.Gain(1.0)).u)
    return studies.Scenario(d.name, d, 1.0)


FIT = {"signals": ("fit.y", "truth.y"), "parameters": "fit.gain"}


@pytest.fixture(scope="module")
def recording():
    return studies.Recording(studies.scenario("speed-load-step", estimator="ekf5").run())


@pytest.mark.parametrize("method", ["differential-evolution", "nelder-mead", "powell"])
def test_it_finds_a_known_optimum_and_owns_up_to_a_loss(method):
    tuning = studies.tune(gain_fit(4.0), held_out=gain_fit(1.1), method=method, evaluations=200, **FIT)
    assert tuning.parameters["fit.gain"] == pytest.approx(0.25, rel=1e-3)
    assert tuning.gain > 1000
    assert tuning.held_out_gain == pytest.approx(0.1 / (1 - 1.1 * 0.25), rel=1e-3)
    assert "HIGHER" in str(tuning)


def test_held_out_cases_do_not_steer_the_search():
    found = [studies.tune([gain_fit(4.0), gain_fit(other)], evaluations=30, **FIT) for other in (1.1, 9.0)]
    assert found[0].parameters == found[1].parameters
    assert [case["held_out"] for case in found[0].cases] == [False, True]


def test_bounds_hold_and_a_perfect_start_is_kept():
    bounded = studies.tune(gain_fit(4.0), **FIT | {"parameters": {"fit.gain": (0.5, 2)}})
    assert 0.5 <= bounded.parameters["fit.gain"] < 0.52
    kept = studies.tune(gain_fit(1.0), evaluations=10, **FIT)
    assert (kept.parameters, kept.gain) == ({"fit.gain": 1.0}, 1.0)


def test_a_recording_gives_away_its_rotor_resistance(recording, motor, tmp_path):
    wrong = motor.replace(Rr=1.4 * motor.Rr)
    options = {"motor": wrong, "parameters": "belief.Rr", "method": "nelder-mead"}
    steady = studies.tune(recording, "ekf5", metric="settled_error", held_out=[], **options)
    assert steady.parameters["estimator.motor.Rr"] == pytest.approx(motor.Rr, rel=1e-3)
    tuning = studies.tune(recording, "ekf5", **options)
    assert [case["scenario"].split()[-3:] for case in tuning.cases] == [["to", "0.9", "s"], ["after", "0.9", "s"]]
    assert tuning.held_out_gain > 2
    tuning.save(tmp_path / "t.toml")
    replayed = studies.replay(recording, wrong, tuning=tmp_path / "t.toml", settle=0.9001)
    assert replayed.errors["rms"] == pytest.approx(tuning.cases[1]["after"])


def test_a_tuned_q_keeps_its_period(tmp_path):
    tests = ["yin:steady-10pi", "yin:pulse-1-sample-lo"]
    tuning = studies.tune(tests, "ekf5:published", metric="peak_error", evaluations=20)
    Q = tuning.parameters["estimator.Q"]
    assert Q[0] == Q[1] and Q[2] == Q[3] and tuning.gain > 1
    tuning.save(tmp_path / "t.toml")
    assert studies.Tuning.load(tmp_path / "t.toml") == tuning
    (row,) = studies.compare(tmp_path / "t.toml", tests[1], seed=1)
    assert row["peak_error"] == tuning.cases[1]["after"]
    faster = studies.sensorless_drive(db.Motor.load("yin-1100w"), "ekf5:published", period=125e-6)
    block = tuning.apply(faster).get("estimator")
    assert np.diag(block._process_noise(block.period)) == pytest.approx(np.array(Q) / 2)


def test_format_1_opens_and_applies():
    tuning = studies.Tuning.load(SAMPLE)
    assert (tuning.estimator, tuning.motor) == ("ekf5:published", "yin-1100w")
    assert (tuning.gain, tuning.held_out_gain) == pytest.approx((8, 2.5))
    drive = tuning.apply(studies.sensorless_drive(db.Motor.load(tuning.motor), tuning.estimator))
    assert drive.get("estimator.Q").tolist() == [1e-4, 1e-4, 3e-4, 3e-4, 4.0]


def test_a_tuning_checks_what_it_is_applied_to(motor):
    tuning, own = studies.Tuning.load(SAMPLE), db.Motor.load("yin-1100w")
    with pytest.raises(db.ParameterError, match="the diagram has EKF6"):
        tuning.apply(studies.sensorless_drive(own, "ekf6"))
    with pytest.warns(UserWarning, match="method is 'euler', not 'rk4'"):
        tuning.apply(studies.sensorless_drive(own, "ekf5"))
    with pytest.warns(UserWarning, match="made for the motor"):
        tuning.apply(studies.sensorless_drive(motor, estimators.EKF5.published(motor)))
    drive = studies.sensorless_drive(motor, "ekf5")
    with pytest.raises(db.ParameterError, match="does not fit"):
        studies.Tuning({"load.after": 1.0, "estimator.Q": [1, 2]}).apply(drive)
    assert drive.get("load.after") == 14.6


def test_a_typed_file_needs_no_quotes(tmp_path):
    (tmp_path / "t.toml").write_text("[parameters]\nestimator.R = 0.5\nbelief.Rs.factor = 2\n")
    assert studies.Tuning.load(tmp_path / "t.toml").parameters == {"estimator.R": 0.5, "belief.Rs.factor": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Rs = 3.7", "not a tuning file"),
        ("format = 2\n[parameters]\na = 1", "Upgrade"),
        ("estimater = 'ekf5'\n[parameters]\na = 1", "Did you mean 'estimator'"),
        ("estimator = 'ekf9'\n[parameters]\na = 1", "no estimator 'ekf9'"),
        ("[parameters]\na = nan", "must be a number"),
        ("[parameters]", "needs parameters"),
        ("[parameters]\na = 1\n[[cases]]\nbefore = 1", "each of"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, message):
    (tmp_path / "t.toml").write_text(text)
    with pytest.raises(db.FileError, match=message):
        studies.Tuning.load(tmp_path / "t.toml")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "rms"}, "no metric"),
        ({"method": "bfgs"}, "no method"),
        ({"parameters": "estimator.method"}, "not a real number"),
        ({"parameters": {"belief.Rs": (3, 1)}}, "lowest and a higher"),
        ({"parameters": "belief.viscous_friction"}, "no scale"),
        ({"held_out": "speed-load-step"}, "both tuned on and held out"),
        ({"estimator": "current-model"}, "from an encoder"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(db.DriveblocksError, match=message):
        studies.tune("speed-load-step", **{"estimator": "ekf5", "held_out": []} | options)


def test_a_recording_needs_an_encoder(recording, motor):
    data = {"t": recording.t, "u_alpha": recording.voltage[:, 0], "u_beta": recording.voltage[:, 1]}
    data |= {"i_alpha": recording.current[:, 0], "i_beta": recording.current[:, 1]}
    with pytest.raises(db.DriveblocksError, match="no measured speed"):
        studies.tune(studies.Recording(data), "ekf5", motor=motor)


def test_tuning_on_a_measured_record_carries_over(reference_data):
    motor = reference_data / "motor-mill.toml"
    tuning = studies.tune(reference_data / "mill.csv", "ekf5:published", motor=motor, evaluations=48)
    assert tuning.held_out_gain > 1
