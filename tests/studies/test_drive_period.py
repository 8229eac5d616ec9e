"""A drive's period has one owner."""

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies

ROUGH = {"inverter": "pwm", "dead_time": 2e-6, "device_drop": 1.0, "compensate_dead_time": True, "double_update": True}


def build(motor, **options):
    return studies.sensorless_drive(motor, "ekf5", encoder=blocks.Encoder(), encoder_until=0.25, **ROUGH, **options)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("how", ["set", "replace", "by hand"])
def test_a_changed_period_gives_the_drive_built_with_it(motor, how):
    changed, built = build(motor), build(motor, period=1e-4)
    studies.watch(changed, "watcher", estimators.EKF5(motor))
    studies.watch(built, "watcher", estimators.EKF5(motor))
    if how == "by hand":
        changed.set("estimator.period", 1e-4)
        changed.set("inverter.frequency", 5000)
    if how == "replace":
        changed.replace("controller", built.get("controller"))
    else:
        changed.set("controller.period", 1e-4)
    found, wanted = changed.run(0.3), built.run(0.3)
    for name in ("motor.speed", "estimator.speed", "watcher.speed", "encoder.speed"):
        np.testing.assert_allclose(found[name].values, wanted[name].values, atol=1e-6)


def test_what_was_set_apart_stays_and_a_refusal_changes_nothing(motor):
    drive = build(motor)
    with pytest.raises(db.ParameterError, match="dead_time"):
        drive.set("controller.period", 1e-6)
    assert drive.get("controller.period") == drive.get("estimator.period") == 250e-6
    drive.set("inverter.frequency", 16000)
    drive.set("controller.period", 125e-6)
    assert drive.get("inverter.frequency") == 16000


def test_a_period_left_behind_is_warned_of(motor):
    slow, behind = build(motor), build(motor)
    slow.set("estimator.period", 5e-4)
    behind.get("controller").period = 125e-6
    for drive in (slow, behind):
        with pytest.warns(UserWarning, match="but controller.period is"):
            drive.run(0.01)


def test_a_sweep_of_the_period_moves_the_whole_drive():
    by_path, rebuilt = (
        studies.sweep("speed-load-step", {name: [125e-6]}, estimator="ekf5", stop=0.3, workers=1)
        for name in ("controller.period", "period")
    )
    assert by_path["rms_error"] == pytest.approx(rebuilt["rms_error"])
