"""Estimators and their analysis on wild samples, extreme poles and extreme speeds."""

import numpy as np
import pytest
from scipy import linalg
from wiring import add, fed

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.blocks._core import clone
from driveblocks.estimators import analysis

T = 250e-6


def spiked(motor, bank, current=0.0, voltage=0.0, ticks=1):
    d = studies.sensorless_drive(motor, "ekf6")
    add(d, "current", blocks.Fault(0.5, ticks * T, size=[current, 0.0], period=T), u="clarke.y")
    add(d, "voltage", blocks.Fault(0.5, ticks * T, size=[0.0, voltage], period=T), u="controller.voltage")
    add(d, "bank", bank, current="current.y", voltage="voltage.y")
    result = d.run(1.5)
    return result, abs(result["bank.speed"].values[-1] - result["motor.speed"].values[-1])


@pytest.mark.parametrize("name", ["mm-ekf", "mc-mm-ekf"])
def test_a_motors_bank_survives_a_wild_sample_of_any_size(motor, name):
    for size in (-100.0, 140.0, 707.0, -1e4, 1e9, 1e300):
        for where in ("current", "voltage"):
            result, error = spiked(motor, estimators.create(name, motor), **{where: size})
            assert error < 0.01
            np.testing.assert_allclose(result["bank.probabilities"].values.sum(axis=1), 1)


def test_a_diverged_member_starts_again_from_the_others(motor):
    wary = estimators.EKF5(motor, R=1e3)
    bank = estimators.Bank([estimators.EKF5(motor), wary], "static")
    result, error = spiked(motor, bank, current=1e4)
    assert error < 0.1 and np.isfinite(result["bank.probabilities"].values).all()
    assert spiked(motor, bank, current=1e300)[1] < 0.01
    with pytest.raises(db.SimulationError, match="bank"):
        spiked(motor, bank, voltage=1e30)


def test_readings_that_stay_out_of_range_are_not_passed_over(motor):
    with pytest.raises(db.SimulationError, match="bank"):
        spiked(motor, estimators.MMEKF(motor), current=1e9, ticks=100)


@pytest.mark.parametrize("gains", [{"poles": (2, 10)}, {"poles": (3, 3)}, {"poles": (1, 1e4)}, {"gains": np.zeros(4)}])
@pytest.mark.parametrize("period", [1e-9, 1e-4, 1e-2, 10.0])
def test_the_full_order_observer_is_sampled_exactly(motor, gains, period):
    observer = clone(estimators.FullOrderObserver(motor, **gains), period=period)
    z = np.array([1.0, -2.0, 0.3, 0.8])
    for speed in (0.0, 40.0, -3000.0):
        inputs = {"voltage": np.array([100.0, 50.0]), "current": np.array([2.0, 1.0]), "speed": speed}
        driven = observer._slope(np.zeros(4), inputs)
        rows = np.column_stack([*(observer._slope(unit, inputs) - driven for unit in np.eye(4)), driven])
        wanted = linalg.expm(period * np.vstack([rows, np.zeros(5)]))[:4] @ np.append(z, 1)
        np.testing.assert_allclose(observer._advance(z, inputs, inputs), wanted, rtol=0, atol=1e-7 * abs(wanted).max())


def test_a_spindle_at_500_hz_is_not_taken_to_stand_still(motor):
    d = fed(blocks.ElectricalMachine(motor), speed=np.pi * 500)
    d.connect(add(d, "grid", blocks.ThreePhaseSource(4000.0, 500.0)).voltage, "b.voltage")
    result = d.run(0.5, step=1e-4)

    class Run(dict):
        blocks = {"motor": result.blocks["b"]}

    run = Run({"motor.flux": result["b.flux"], "motor.speed": result["speed.y"]})
    assert all(end < 0.1 for _, end in analysis.unobservable_intervals(run))


def test_a_window_of_too_many_ticks_is_refused(motor):
    with pytest.raises(db.ParameterError, match="shorter window"):
        analysis.observability_at(estimators.EKF5(motor), 10.0, 1.0, period=1e-30)
