"""The default estimator on imperfect drives. The full Monte Carlo is in benchmarks/rough_drives.py."""

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, estimators, studies
from driveblocks.studies._batch.scorecards import judged
from driveblocks.studies._drives import rough
from driveblocks.studies._drives.yin_tests import HIGH, LOW, YIN_TESTS, peak_error, soft_pulse_error
from driveblocks.studies._settings.knobs import assign

SIZES = rough.ErrorSizes()
CORNERS = [flaws for flaws, _ in rough.corners(SIZES)[::10]]
SMALL = db.Motor.load("motulator-2200w")
MEDIUM = db.Motor(2, 0.2379, 0.1792, 0.072065, 0.072904, 0.070453, 0.24, blocks.Rated(400, 50, 32.85, 120.8))
LARGE = db.Motor(2, 0.0075, 0.0055, 0.00772, 0.00774, 0.00755, 3.5, blocks.Rated(400, 50, 335, 1283))
OUTPUTS = ["speed", "Rs", "Lm", "Rr", "error_voltage", "current_offset", "leakage", "saturation", "speed_trusted"]
LOADED = rough.Point("idle", a=0.1, hold=5.0)


def run(motor, flaws, point, avoid=True, excitation=0.0, **changes):
    """The error in % of rated speed, and the result. All calls that avoid zero frequency share one compile."""
    control = studies.FieldOrientation(
        field_weakening=True, avoid_zero_frequency=avoid, flux_perturbation=excitation, perturbation_frequency=2.0
    )
    drive = rough.rough_drive(motor, SIZES, control=control, estimator=estimators.RobustEKF(motor, **changes))
    asked = rough.course(motor, flaws, point)
    assign(drive, rough.changes(drive, motor, flaws, asked))
    log = ["motor.speed", *(f"estimator.{name}" for name in OUTPUTS)]
    result = drive.run(asked.window[1], log=log, decimate=8, tolerance=1e-4)
    return judged(result, motor, asked)[0], result


def last(result, name):
    return result[f"estimator.{name}"].values[-1]


@pytest.mark.parametrize("flaws", CORNERS)
def test_it_learns_each_error(flaws):
    result = run(SMALL, flaws, LOADED)[1]
    a, b, c = flaws.offset * SMALL.base.current
    assert last(result, "error_voltage") == pytest.approx(0.3 * 2e-6 / 250e-6 * 400 * 2**0.5, abs=0.15)
    assert last(result, "current_offset") == pytest.approx([(2 * a - b - c) / 3, (b - c) / 3**0.5], abs=0.01)
    assert last(result, "leakage") / 0.021 == pytest.approx(flaws.leakage, abs=0.1)  # it starts 0.2 off
    assert last(result, "Rs") == pytest.approx(flaws.Rs * SMALL.Rs, rel=0.03)
    assert last(result, "Lm") == pytest.approx(flaws.Lm * SMALL.Lm, rel=0.03)
    weakened = run(SMALL, flaws, rough.Point("weakening"))[1]  # the curve shows only at another flux
    assert last(weakened, "saturation") == pytest.approx(0.2 / 1.2, abs=0.02)


@pytest.mark.parametrize(
    ("motor", "flaws", "point"),
    [
        (MEDIUM, CORNERS[2], rough.Point("weakening")),  # it must start
        (LARGE, CORNERS[0], rough.Point("generating", a=8 / 13)),  # it must not surge
        (LARGE, CORNERS[3], rough.Point("flying")),  # it must not brake
        (SMALL, CORNERS[1], rough.Point("zero-frequency")),
        (MEDIUM, CORNERS[3], rough.Point("zero-speed")),
        (SMALL, CORNERS[1]._replace(inertia=1.0), rough.Point("idle", a=0.03, hold=100.0)),  # it must not drift
    ],
)
def test_it_holds_a_drive_with_every_error_at_its_worst(motor, flaws, point):
    assert run(motor, flaws, point)[0] < 0.5


@pytest.mark.parametrize("motor", [SMALL, MEDIUM])
def test_it_follows_rr_only_while_the_flux_swings(motor):
    hot, point = CORNERS[1]._replace(Rr=1.3, inertia=1.0), rough.Point("idle", a=0.3, hold=7.0)
    blind, still = run(motor, hot, point)
    seeing, excited = run(motor, hot, point, excitation=0.03)
    assert last(still, "Rr") == pytest.approx(motor.Rr)
    assert last(still, "Lm") == pytest.approx(hot.Lm * motor.Lm, rel=0.04)  # the wrong Rr spoils nothing else
    assert last(excited, "Rr") == pytest.approx(1.3 * motor.Rr, rel=0.05)
    assert seeing < blind / 3


def test_a_spread_of_zero_keeps_a_parameter_fixed():
    off = dict.fromkeys(("error_voltage_std", "offset_std", "leakage_std", "saturation_std"), 0.0)
    result = run(SMALL, CORNERS[0], LOADED, **off)[1]
    assert not result["estimator.error_voltage"].values.any()
    assert not result["estimator.saturation"].values.any()
    assert last(result, "leakage") == pytest.approx(0.021)


def test_it_says_when_the_speed_cannot_be_seen():
    at_zero = rough.Point("zero-frequency", hold=2.0)
    trusted = run(SMALL, rough.Flaws(), at_zero, avoid=False)[1]["estimator.speed_trusted"]
    assert trusted.values[0] == 0  # no flux yet
    assert trusted.between(2.3, 2.8).values.all()
    assert not trusted.between(4.0, 5.5).values.any()
    assert run(SMALL, rough.Flaws(), at_zero)[1]["estimator.speed_trusted"].between(4.0, 5.5).values.all()


def test_it_finds_no_inverter_on_the_mains(reference_data):
    result = studies.replay(reference_data / "mill.csv", reference_data / "motor-mill.toml")
    assert abs(result["estimator.error_voltage"].values).max() < 0.05
    assert result["estimator.speed_trusted"].between(0.5, 4.0).values.all()
    assert result.errors["rms"] < 1.1 * 0.393  # rad/s; that of a filter of the eight states alone


@pytest.mark.parametrize("speed", [HIGH, LOW])
@pytest.mark.parametrize(("size", "edge", "hold"), [(2.0, 0.005, 0.01), (2.0, 0.0, 0.2), (0.2, 0.0, 0.01)])
def test_it_rides_out_soft_long_and_small_faults_as_well_as_yin_s_bank(speed, size, edge, hold):
    ours, theirs = (
        soft_pulse_error(name, speed, [size, 0.0], edge, hold, start=1.5)
        for name in ("robust-ekf", "mc-mm-ekf:published")
    )
    assert ours < theirs


@pytest.mark.parametrize(("edge", "hold"), [(0.0, 0.01), (0.005, 0.05)])
def test_it_tells_a_small_fault_from_a_load_step_in_any_direction(edge, hold):
    sizes = [0.2 * np.array([np.cos(angle), np.sin(angle)]) for angle in np.arange(6) * np.pi / 6]
    ours, theirs = (
        max(soft_pulse_error(name, LOW, size, edge, hold, seed) for seed, size in enumerate(sizes))
        for name in ("robust-ekf", "mc-mm-ekf:published")
    )
    assert ours < theirs


def test_it_does_not_take_a_load_step_on_a_slow_light_shaft_for_a_fault():
    light = db.Motor(1, 5.1, 3.9, 0.571, 0.571, 0.553, 0.004, blocks.Rated(400, 50, 3.1, 5.0))
    for flaws in CORNERS:
        assert run(light, flaws._replace(inertia=0.3), rough.Point("idle", a=0.06, hold=5.0))[0] < 0.5


def test_the_tuning_and_the_outputs_keep_their_eight_states(motor):
    default = estimators.RobustEKF(motor)
    assert default.Q.shape == default.P0.shape == default.x0.shape == (8,)
    fixed = [1, 1, 1, 1, 1, 1, 0, 0]
    drive = studies.sensorless_drive(motor, plant=motor.replace(Rs=1.1 * motor.Rs))
    studies.Tuning({"estimator.Q": default.Q * fixed, "estimator.P0": default.P0 * fixed}, "robust-ekf").apply(drive)
    result = drive.run(1.0, log=[f"estimator.{name}" for name in ("state", "std", "covariance", "speed", "flux")])
    state, covariance = last(result, "state"), last(result, "covariance")
    assert state[6:].tolist() == [motor.Rs, motor.Lm]
    assert state[2:5] == pytest.approx([*last(result, "flux"), 2 * last(result, "speed")])
    assert covariance.shape == (8, 8)
    assert last(result, "std") ** 2 == pytest.approx(np.diagonal(covariance))


@pytest.mark.parametrize(
    ("name", "loads", "noise", "rms", "peak"),  # in rad/s: those of a filter of the eight states, which seeks no faults
    [("yin-1100w", (2.0, 7.0), 0.01, 0.212, 1.19), ("motulator-2200w", (4.0, 14.0), 0.02, 0.238, 1.68)],
)
def test_it_does_not_take_load_steps_on_the_mains_for_faults(name, loads, noise, rms, peak):
    motor = db.Motor.load(name)
    rig = db.Diagram()
    rig.add("grid", blocks.ThreePhaseSource(motor.rated.voltage, 50))
    rig.add("load", blocks.Pulse(frequency=1.5, low=loads[0], high=loads[1]))
    rig.add("motor", blocks.InductionMachine(motor, initial_speed=150))
    rig.add("probe", blocks.Sensor(noise=noise, period=2e-4))
    rig.connect("grid.voltage", "motor.voltage")
    rig.connect("load.y", "motor.load_torque")
    rig.connect("motor.current", "probe.u")
    result = rig.run(3.0)
    u, i, speed = (result[signal].between(1.0, 3.0) for signal in ("grid.voltage", "probe.y", "motor.speed"))
    columns = ("t", "ua", "ub", "uc", "ia", "ib", "speed")
    signals = dict(zip(columns, (u.t, *u.values.T, *i.values.T[:2], speed.values), strict=True))
    errors = studies.replay(signals, motor, voltage="sampled").errors
    assert errors["rms"] < 1.1 * rms
    assert errors["peak"] < 1.1 * peak


def test_it_does_not_take_a_load_step_at_speed_for_a_fault():
    assert peak_error(YIN_TESTS["load step 100pi"], "robust-ekf", range(2)) < 1.1 * 3.4  # as above; electrical rad/s
