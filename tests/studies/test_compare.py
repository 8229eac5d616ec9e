import numpy as np
import pytest

import driveblocks as db
from driveblocks import estimators, studies
from driveblocks.studies._drives.yin_tests import YIN_TESTS, peak_error

STEP = "speed-load-step"


class Unstable(db.Block):
    voltage, current = db.Input("voltage", "alpha-beta"), db.Input("current", "alpha-beta")
    speed, flux = db.Output("speed"), db.Output("flux", "alpha-beta")
    x = db.State(1.0)

    def output(self, x):
        return x, np.array([1.0, 0.0])

    def update(self, x):
        return 2 * x


def test_in_the_loop_a_row_is_that_estimators_own_run(tmp_path):
    table = studies.compare({"mine": "ekf5", "bad": Unstable()}, STEP)
    good, bad = table
    result = studies.scenario(STEP, estimator="ekf5").run()
    error = result["estimator.speed"].values - result["motor.speed"].values
    flux = np.linalg.norm(result["estimator.flux"].values - result["motor.flux"].values, axis=1)
    expected = [np.sqrt(np.mean(e**2)) for e in (error, error[5400:], flux)] + [abs(error).max()]
    assert [good[k] for k in ("rms_error", "settled_error", "flux_error", "peak_error")] == pytest.approx(expected)
    assert good["step_ns"] >= 0
    assert (bad["estimator"], bad["status"]) == ("bad", "diverged") and np.isnan(bad["rms_error"])
    figure = table.plot(path=tmp_path / "c.svg")
    assert abs(figure.axes[1].lines[-1].get_ydata()).max() == pytest.approx(abs(error).max())
    assert "bad diverged" in (tmp_path / "c.svg").read_text()


def test_watchers_leave_the_loop_alone(motor):
    drive = studies.scenario(STEP, estimator="ekf5")
    wrong = estimators.EKF5(motor.replace(Rr=1.5 * motor.Rr))
    final = {"final": lambda result: result["motor.speed"].values[-1]}
    watched = studies.compare(["ekf5", wrong], drive, watch=True, metrics=final)
    closed = studies.compare(["ekf5", wrong], drive, metrics=final)
    assert watched["final"][0] == watched["final"][1] == pytest.approx(closed["final"][0])
    assert closed["final"][1] - closed["final"][0] == pytest.approx(closed["settled_error"][1], rel=0.02)
    assert watched["settled_error"][1] > 1
    assert "watcher" not in drive.diagram


def test_yins_tests_are_scored_as_in_the_paper():
    table = studies.compare("ekf5:published", ["yin:pulse-1-ms-lo", "yin:1.3-rr"], seed=2)
    paper = [peak_error(YIN_TESTS[name], "ekf5:published", range(2, 3)) for name in ("pulse 1 ms LO", "1.3 Rr")]
    assert 2 * table["peak_error"] == pytest.approx(paper)


def test_an_encoder_is_not_scored_as_an_estimate():
    (row,) = studies.compare("current-model", STEP, stop=0.5)
    assert np.isnan(row["rms_error"]) and 0 < row["flux_error"] < 0.05


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("ekf7", STEP), {}, "no estimator 'ekf7'"),
        (("ekf5", "speed-step"), {}, "Did you mean 'speed-load-step'"),
        (("ekf5", "yin:reversl"), {}, "Did you mean 'yin:reversal'"),
        (([], STEP), {}, "no estimator to compare"),
        (("ekf5", STEP), {"options": {"invertor": "pwm"}}, "Did you mean 'inverter'"),
        (("ekf5", "yin:reversal"), {"motor": "alonge-750w"}, "Leave out the motor"),
        (("mras", "yin:state-error-hi"), {}, "MRAS has none"),
        (("ekf5", db.Diagram()), {}, "no block 'estimator'"),
    ],
)
def test_bad_input_is_explained(arguments, options, message):
    with pytest.raises(db.DriveblocksError, match=message):
        studies.compare(*arguments, **options)


def test_a_class_or_a_function_is_built_for_each_scenarios_motor():
    makers = ["ekf6", estimators.EKF6, lambda motor: estimators.EKF6(motor)]
    own = studies.scenario(STEP, "yin-1100w")
    table = studies.compare(makers, ["alonge-reversal", "direct-on-line", own], stop=0.7, workers=1)
    errors = np.reshape(table["rms_error"], (3, 3))
    assert (errors == errors[:, :1]).all() and set(table["status"]) == {"ok"}
    swept = studies.sweep(STEP, {"motor": ["yin-1100w"]}, estimator=estimators.EKF6, stop=0.7, workers=1)
    assert swept["rms_error"][0] == pytest.approx(errors[2, 0])
    with pytest.raises(db.ParameterError, match="function of the motor alone"):
        studies.compare(lambda motor, gain: None, STEP)


def test_a_block_made_for_another_motor_is_pointed_out(motor, recwarn):
    studies.compare(estimators.EKF5(motor.replace(Rr=2 * motor.Rr, name="hot")), STEP, stop=0.05)
    assert not recwarn
    hidden = estimators.Bank([estimators.EKF5(motor), estimators.EKF5(motor)])
    with pytest.warns(UserWarning, match="another motor"):
        (row,) = studies.compare(hidden, "alonge-reversal", stop=0.05)
    assert "alonge-750w" in row["message"]
    with pytest.warns(UserWarning, match="another motor"):
        studies.sweep(STEP, {"motor": ["yin-1100w"]}, estimator=estimators.EKF5(motor), stop=0.05, workers=1)


def test_a_function_that_ignores_its_motor_is_pointed_out():
    def stubborn(motor):
        return estimators.EKF5(db.Motor.load("yin-1100w"))

    with pytest.warns(UserWarning, match="stubborn was made for another motor"):
        studies.compare(stubborn, STEP, stop=0.05)
    with pytest.raises(db.ParameterError, match="stubborn was made for another motor"):
        studies.scorecard(stubborn)
