"""The reduced-order observer, against motulator's and against its own error dynamics."""

import numpy as np
import pytest
from wiring import speed_error

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.estimators import ReducedOrderObserver


@pytest.mark.parametrize(
    ("use_inertia", "rms", "peak", "within"), [(False, 0.645, 4.22, 0.02), (True, 0.169, 1.98, 0.1)]
)
def test_it_errs_as_motulator_s_does(reference_data, motor, use_inertia, rms, peak, within):
    observer = ReducedOrderObserver(motor, use_inertia=use_inertia)
    errors = studies.replay(reference_data / "motulator-step.csv", motor, estimator=observer).errors
    assert (errors["rms"], errors["peak"]) == pytest.approx((rms, peak), rel=within)


def test_a_ramp_leaves_the_lag_of_its_bandwidth(motor):
    drive = studies.sensorless_drive(motor, "current-model", reference=blocks.Ramp(100.0, 0.5), load=0.0)
    studies.watch(drive, "watcher", ReducedOrderObserver(motor, bandwidth=10.0))
    lag = -speed_error(drive.run(1.5), 1.3, estimator="watcher").mean()
    assert lag == pytest.approx(100 / (2 * np.pi * 10), rel=0.02)


@pytest.mark.parametrize(("speed", "load"), [(8.0, 14.6), (-16.0, 14.6), (-2.0, 14.6), (16.0, -10.0)])
@pytest.mark.parametrize("factor", [0.9, 1.1])
def test_rs_is_found_when_motoring_generating_and_plugging(motor, speed, load, factor):
    plant = motor.replace(Rs=factor * motor.Rs)
    drive = studies.sensorless_drive(
        motor, "current-model", plant=plant, reference=blocks.Step(0.3, speed), load=blocks.Step(0.5, load)
    )
    studies.watch(drive, "watcher", ReducedOrderObserver(motor, adapt_Rs=True))
    result = drive.run(15.0, log=["watcher.*", "motor.speed"], decimate=40)
    assert result["watcher.Rs"].values[-1] == pytest.approx(plant.Rs, rel=0.005)
    assert abs(speed_error(result, 14.0, estimator="watcher")).max() < 0.1


def test_what_it_needs_is_asked_for(motor):
    with pytest.raises(db.ParameterError, match="use_inertia needs the motor's inertia"):
        estimators.create("reduced-order-observer", motor.replace(inertia=None), use_inertia=True)
    d = db.Diagram()
    d.add("observer", ReducedOrderObserver(motor))
    d.connect(d.add("zero", blocks.Constant([0.0, 0.0])).y, "observer.voltage", "observer.current")
    with pytest.raises(db.DiagramError, match="period"):
        d.run(0.1)
