"""Yin's tests with the published filters: the drive, the scores, and an independent implementation's figures."""

import math
from dataclasses import replace

import pytest
from pytest import approx

from driveblocks.studies._drives.paper_drives import YIN_FLUX
from driveblocks.studies._drives.yin_tests import HIGH, LOW, YIN_TESTS, peak_error, yin_diagram
from driveblocks.studies._papers.yin_filters import BEST_MATCH, MOTOR, PRINTED, REPAIRED
from driveblocks.studies._papers.yin_runs import HOT_STATOR, TESTS, Trace, dip, upset, worst_peaks

ONE_SEED = range(1)
# The independent implementation has linear iron, never runs out of voltage, and decelerates in 0.9 s.
LINEAR = {"plant": MOTOR, "dc_voltage": 800.0, "control.field_weakening": False}
CHECKED = TESTS | {"decel, no fault": replace(YIN_TESTS["decel, no fault"], then=((2.0, HIGH), (2.9, LOW)))}


@pytest.mark.parametrize(
    ("test", "single", "bank"),
    [
        ("decel, no fault", 12.9, 20.6),
        ("1.3 Rs", 73.2, 57.5),
        (HOT_STATOR, 2.75, 2.98),
        ("1.3 Lm", 3.88, 3.26),
        ("fast ramp", 21.3, 30.8),
        ("load step 100pi", 14.2, 29.8),
        ("load step 1pi", 4.87, 7.03),
    ],
)
def test_the_errors_that_noise_does_not_decide(test, single, bank):
    found = [peak_error(CHECKED[test], REPAIRED[name], ONE_SEED, **LINEAR) for name in ("EKF", "IMM")]
    assert found == approx([single, bank], rel=0.05)


@pytest.mark.parametrize("test", ["pulse 1 sample HI", "pulse 1 ms LO"])
def test_the_interacting_bank_rides_out_a_pulse(test):
    single, bank = (peak_error(YIN_TESTS[test], f"{name}:published") for name in ("ekf5", "imm-ekf"))
    assert single > 3 * bank


def test_the_bank_loses_the_motor_on_a_load_step_at_low_speed():
    single, bank = (worst_peaks("load step 10pi", REPAIRED[name]).speed for name in ("EKF", "IMM"))
    assert single == approx(18.7, rel=0.05) and bank == math.inf
    assert worst_peaks("load step 10pi", REPAIRED["IMM"], **{"control.orientation": "direct"}).speed < 30


@pytest.mark.parametrize("test", ["reversal", "1.3 Rs", "fast ramp"])
def test_the_drive_is_one_that_a_380_volt_motor_could_have(test):
    assert yin_diagram(TESTS[test], PRINTED["MC"]).get("inverter.dc_voltage") == approx(380 * math.sqrt(2))
    assert abs(Trace(TESTS[test], PRINTED["MC"]).flux).max() < 1.2


def test_the_plant_has_the_printed_inductance_at_the_flux_reference():
    trace = Trace(TESTS["steady 10pi"], PRINTED["EKF"])
    assert abs(trace.flux[-1]) == approx(YIN_FLUX, rel=0.01)
    assert trace.peak(trace.current_error) < 0.05  # five times the noise


def test_a_fault_in_the_ramp_is_scored_without_the_lag():
    run = upset("state error DEC", PRINTED["EKF"])
    before = (run.trace.t > 2.3) & (run.trace.t < 2.499)
    assert abs(run.trace.speed_error[before]).min() > 2 and abs(run.speed[before]).max() < 1e-6
    assert run.trace.peak(run.speed) > 1


def test_only_the_best_match_has_the_dip_of_fig_6():
    assert dip(PRINTED["MC"])[0] == math.inf
    assert 14.2 / 2 < dip(BEST_MATCH["MC"])[0] < 14.2 * 2
