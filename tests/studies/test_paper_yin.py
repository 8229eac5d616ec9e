"""Yin's tests with the published filters, against an independent implementation's figures."""

import pytest
from pytest import approx

from driveblocks.studies._drives.yin_tests import YIN_TESTS, peak_error

ONE_SEED = range(1)


@pytest.mark.parametrize(
    ("test", "single", "bank"),
    [
        ("decel, no fault", 12.9, 20.6),
        ("1.3 Rs", 73.2, 57.5),
        ("1.3 Lm", 3.88, 3.26),
        ("fast ramp", 21.3, 30.8),
        ("load step 100pi", 14.2, 29.8),
        ("load step 1pi", 4.87, 7.03),
    ],
)
def test_the_errors_that_noise_does_not_decide(test, single, bank):
    found = [peak_error(YIN_TESTS[test], f"{name}:published", ONE_SEED) for name in ("ekf5", "imm-ekf")]
    assert found == approx([single, bank], rel=0.05)


@pytest.mark.parametrize("test", ["pulse 1 sample HI", "pulse 1 ms LO"])
def test_the_interacting_bank_rides_out_a_pulse(test):
    single, bank = (peak_error(YIN_TESTS[test], f"{name}:published") for name in ("ekf5", "imm-ekf"))
    assert single > 3 * bank


def test_the_bank_loses_the_motor_on_a_load_step_at_low_speed():
    single, bank = (peak_error(YIN_TESTS["load step 10pi"], f"{n}:published", ONE_SEED) for n in ("ekf5", "imm-ekf"))
    assert single == approx(18.7, rel=0.05) and bank > 700
