"""The observers of flux and rotor resistance, against an independent implementation's figures."""

import math

import numpy as np
import pytest
from pytest import approx

import driveblocks as db
from driveblocks.studies._papers.resistance import Case, observers, ranks, traces

MOTOR = db.Motor.load("rotor-resistance-50nm")
BOTH, EULER = observers(MOTOR, published=False), observers(MOTOR, published=False, second_order=False)
FULL, SHORT = (5, 3), (4, 2)


def biases(found):
    return [trace.bias for trace in found.values()]


def spread(trace):
    return 100 * trace.error[trace.last].std()


def flux_error(trace):
    return 100 * (abs(trace.flux[trace.last]).mean() - 1)


@pytest.mark.parametrize(
    ("case", "frozen", "true"),
    [
        (Case(100, 50), FULL, FULL),
        (Case(100, 0), FULL, SHORT),
        (Case(0, 50), FULL, FULL),
        (Case(0, 0), SHORT, SHORT),
        *((Case(speed, load, flux="sine"), FULL, FULL) for speed in (0, 100) for load in (0, 50)),
        (Case(0, 0, flux="ramp"), FULL, SHORT),
        (Case(-0.706 * 50 / (6 * 1.13**2), 50), SHORT, SHORT),
    ],
)
def test_ranks(case, frozen, true):
    assert ranks(MOTOR, case, converged=False) == FULL
    assert ranks(MOTOR, case._replace(frozen=("flux", "Rr")), converged=False) == frozen
    assert ranks(MOTOR, case, converged=True) == true


def test_fig2():
    found = traces(100, 50, BOTH)
    assert found["COO"].settling() < found["ROO"].settling() < 0.1
    for trace in found.values():
        assert abs(trace.bias) < 1 and spread(trace) < 0.5 and abs(flux_error(trace)) < 0.5
        assert np.degrees(np.angle(trace.flux[trace.last]).mean()) == approx(-5.4, abs=0.3)


def test_fig3():
    found = traces(0, 0, BOTH, perturbation=0.1)
    complete, reduced = (trace.settling(0.5) for trace in found.values())
    assert complete < 0.05 and complete < reduced < 0.3
    for trace in found.values():
        assert abs(trace.error[4990]) > 0.2 and abs(trace.flux[4990]) == approx(1, abs=0.01)
        assert abs(trace.bias) < 1 and spread(trace) < 0.3


def test_the_resistance_is_lost_at_speed_with_no_load_unless_perturbed():
    for trace in traces(100, 0, BOTH).values():
        assert trace.settling() == math.inf and abs(flux_error(trace)) < 1
    assert biases(traces(100, 0, BOTH, perturbation=0.1)) == approx([0, 0], abs=3)


@pytest.mark.parametrize(
    ("period", "euler", "second_order"),
    [
        (50e-6, (-0.9, -0.3), (-0.04, 0.02)),
        (100e-6, (-1.8, -0.6), (-0.16, 0.08)),
        (200e-6, (-3.8, -1.3), (-0.65, 0.32)),
    ],
)
def test_the_bias_grows_with_the_period(period, euler, second_order):
    found = biases(
        traces(100, 50, BOTH | {f"{name} euler": o for name, o in EULER.items()}, period=period, cutoff=None)
    )
    assert found[:2] == approx(second_order, abs=0.1) and found[2:] == approx(euler, rel=0.3)


def test_the_bias_of_euler_and_of_unequal_filters():
    assert biases(traces(100, 50, EULER)) == approx([-3.9, -1.1], abs=1.5)
    assert biases(traces(100, 50, BOTH, filter_voltage=False)) == approx([6.6, 7.5], abs=1.5)


@pytest.mark.parametrize(("cutoff", "expected"), [(250, (0.04, 0.04)), (1000, (0.66, 0.57)), (2000, (2.8, 2.2))])
def test_aliased_ripple(cutoff, expected):
    found = [spread(trace) for trace in traces(100, 50, BOTH, cutoff=cutoff).values()]
    assert np.log2(found) == approx(np.log2(expected), abs=1)
